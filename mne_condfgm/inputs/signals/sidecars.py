"""``channels.tsv`` and ``events.tsv``, for the files that mne-bids cannot read as is.

Those lie outside a dataset, are in another format, or have sidecars that a spreadsheet
saved. mne-bids still applies the sidecars, so that one rule holds for all.
"""

import io
import tempfile
from pathlib import Path
from typing import Any

import mne
import pandas as pd

# No public function applies sidecars to a recording that is already open.
from mne_bids.read import _handle_channels_reading, _handle_events_reading

_COLUMNS = ("name", "type", "status", "onset", "duration", "trial_type", "value")


class UnreadableSidecar(ValueError):
    """The recording is whole, and a file that describes it is not."""


def find_sidecars(path: Path, bids_path: Any, is_raw: bool) -> dict[str, Path]:
    """Return the two that can change a fit, if they lie beside the file or above it."""
    found: dict[str, Path] = {}
    for suffix in ["channels"] + ["events"] * (is_raw and bids_path is not None):
        sidecar = path.with_name(f"{path.name.rpartition('_')[0]}_{suffix}.tsv")
        if not sidecar.is_file():
            sidecar = bids_path and bids_path.find_matching_sidecar(
                suffix, ".tsv", on_error="ignore"
            )
        found |= {suffix: Path(sidecar)} if sidecar else {}
    return found


def is_tidy(sidecar: Path) -> bool:
    """Tell whether a sidecar is written as BIDS asks."""
    try:
        tidy = _table(sidecar).to_csv(sep="\t", index=False)
    except ValueError:
        return False
    return _text(sidecar).strip().splitlines() == tidy.strip().splitlines()


def with_sidecars(recording: Any, sidecars: dict[str, Path]) -> Any:
    """Return a copy of an MNE object that has the sidecars' marks and types."""
    recording = recording.copy()
    for suffix, sidecar in sidecars.items():
        try:
            with tempfile.TemporaryDirectory() as folder:
                _apply(recording, suffix, _table(sidecar), Path(folder) / sidecar.name)
        except Exception as error:  # mne-bids has no error class of its own.
            raise UnreadableSidecar(
                f"{sidecar.name} ({type(error).__name__}: {error})"
            ) from error
    return recording


def _apply(recording: Any, suffix: str, table: pd.DataFrame, copy: Path) -> None:
    if suffix == "events":
        table.to_csv(copy, sep="\t", index=False)
        _handle_events_reading(copy, recording)
        return
    # Go by name, and let a channel that is not listed stay as it is.
    if strangers := sorted(set(table["name"]) - set(recording.ch_names)):
        mne.utils.warn(f"Its channels.tsv lists {strangers}, which the file lacks.")
    table = table.drop_duplicates("name").set_index("name")
    listed = [name for name in recording.ch_names if name in table.index]
    if listed:
        table.loc[listed].to_csv(copy, sep="\t")
        _handle_channels_reading(copy, recording)


def _text(sidecar: Path) -> str:
    content = sidecar.read_bytes()
    is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    return content.decode("utf-16" if is_wide else "utf-8-sig", "replace")


def _table(sidecar: Path) -> pd.DataFrame:
    text = _text(sidecar)
    separator = max("\t;,", key=text.partition("\n")[0].count)
    options: Any = {"dtype": str, "keep_default_na": False, "index_col": False}
    table = pd.read_csv(io.StringIO(text), sep=separator, **options).map(str.strip)
    names = {name: "_".join(name.lower().split()) for name in table}
    table = table.rename(columns={k: v for k, v in names.items() if v in _COLUMNS})
    return table[(table != "").any(axis=1)]
