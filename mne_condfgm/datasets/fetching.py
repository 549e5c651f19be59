"""Find files in a local folder, or download them."""

import hashlib
import os
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import mne

_SETTING = "MNE_CONDFGM_DATA"
Folder = str | os.PathLike[str] | None


def data_folder(path: Folder) -> Path:
    """Return the given folder, else the configured one, else the user's cache."""
    import pooch

    chosen = path or mne.get_config(_SETTING) or pooch.os_cache("mne-condfgm")
    return Path(chosen).expanduser()


def published_checksums(study: str) -> dict[str, str]:
    """Return the sha256 of each file of a study, by the file's name."""
    lines = files(__package__).joinpath(f"{study}.sha256").read_text().splitlines()
    return {name: digest for digest, name in map(str.split, lines)}


def checksum(file: Path, algorithm: str) -> str:
    """Return a file's "sha256", or its "git" blob id."""
    content = file.read_bytes()
    if algorithm == "git":
        return hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest()
    return hashlib.sha256(content).hexdigest()


def fetch(
    folder: Path, url: str, checksums: Mapping[str, str], algorithm: str, download: bool
) -> None:
    """Make sure that ``folder`` holds each file with its checksum."""
    for name, expected in checksums.items():
        file = folder / name
        if file.is_file():
            if checksum(file, algorithm) != expected:
                raise ValueError(
                    f"{file} does not have the published checksum. Delete it, and it "
                    "will be downloaded again."
                )
        elif download:
            _download(url + name, file, expected, algorithm)
        else:
            raise FileNotFoundError(
                f"There is no {file}. Pass download=True to get it."
            )


def _download(url: str, file: Path, expected: str, algorithm: str) -> None:
    import pooch

    def download_and_check(url: str, output: str, *arguments: Any, **_: Any) -> None:
        # pooch moves the temporary file into place only if this returns.
        pooch.HTTPDownloader(timeout=30)(url, output, *arguments)
        if checksum(Path(output), algorithm) != expected:
            raise ValueError(
                f"The download of {url} does not have the published checksum, and was "
                "discarded. Try again."
            )

    file.parent.mkdir(parents=True, exist_ok=True)
    try:
        pooch.Pooch(file.parent, "", {file.name: None}, {file.name: url}).fetch(
            file.name, downloader=download_and_check
        )
    except OSError as error:
        raise ConnectionError(
            f"Could not download {url} ({type(error).__name__}). Check the network, or "
            f"copy the file into {file.parent}; path= or {_SETTING} choose the folder."
        ) from error
