"""EEG during mental arithmetic (PhysioNet eegmat 1.0.0, ODC-By 1.0)."""

from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from .fetching import Folder, data_folder, fetch, published_checksums

_URL = "https://physionet.org/files/eegmat/1.0.0/"
_TABLE = "subject-info.csv"
_SUFFIXES = {"rest": 1, "task": 2}
_NEW_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_N_SUBJECTS = 36


def fetch_eegmat(
    path: Folder = None,
    *,
    condition: str = "task",
    subjects: Sequence[int] | None = None,
    download: bool = True,
) -> Path:
    """Make sure that eegmat's EDF files and subject table are on this machine.

    Parameters
    ----------
    path : path-like | None
        The folder that has the files, or has or is to get a folder ``eegmat``. By
        default ``MNE_CONDFGM_DATA`` (environment or MNE config), else a cache.
    condition : {"task", "rest"}
        During mental arithmetic, or before it.
    subjects : list of int | None
        Numbers from 0 to 35. By default all.
    download : bool
        Whether missing files may be downloaded.

    Returns
    -------
    folder : pathlib.Path
    """
    folder = data_folder(path)
    if folder.name != "eegmat" and not (folder / _TABLE).is_file():
        folder /= "eegmat"
    checksums = published_checksums("eegmat")
    names = [_TABLE, *_file_names(condition, subjects).values()]
    fetch(folder, _URL, {name: checksums[name] for name in names}, "sha256", download)
    return folder


def load_eegmat(
    path: Folder = None,
    *,
    condition: str = "task",
    subjects: Sequence[int] | None = None,
    duration: float = 2.0,
    download: bool = True,
) -> tuple[list[mne.Epochs], pd.DataFrame]:
    """Load 36 people doing mental arithmetic, on 19 channels at 500 Hz.

    The data are by Zyma, Tukaev, Seleznov and others (PhysioNet "eegmat" 1.0.0,
    ODC-By 1.0). They were cleaned by ICA, so some recordings are rank deficient.

    Parameters
    ----------
    path, condition, subjects, download
        As in :func:`fetch_eegmat`.
    duration : float
        The length of an epoch in seconds.

    Returns
    -------
    epochs : list of mne.Epochs
        One for each subject, with a montage, not preloaded.
    covariates : pandas.DataFrame
        ``age``, ``sex``, ``subtractions`` and ``performance`` (good or poor), with
        a row for each subject.
    """
    folder = fetch_eegmat(
        path, condition=condition, subjects=subjects, download=download
    )
    names = _file_names(condition, subjects)
    montage = mne.channels.make_standard_montage("spherical_1005")
    epochs = []
    for name in names.values():
        raw = mne.io.read_raw_edf(
            folder / name, exclude=["EEG A2-A1", "ECG ECG"], verbose="error"
        )
        raw.rename_channels(lambda old: _NEW_NAMES.get(old[4:], old[4:]))
        raw.set_montage(montage)
        raw.crop(tmax=raw.times[-1] - 2)  # Files end with 2 s of padding.
        epochs.append(
            mne.make_fixed_length_epochs(raw, duration, verbose="error").drop_bad(
                verbose="error"
            )
        )
    table = pd.read_csv(folder / _TABLE, index_col="Subject").loc[list(names)]
    covariates = {
        "age": table["Age"],
        "sex": table["Gender"],
        "subtractions": table["Number of subtractions"],
        "performance": np.where(table["Count quality"] == 1, "good", "poor"),
    }
    return epochs, pd.DataFrame(covariates).rename_axis("subject")


def _file_names(condition: str, subjects: Sequence[int] | None) -> dict[str, str]:
    if condition not in _SUFFIXES:
        raise ValueError(f"condition must be 'task' or 'rest', got {condition!r}.")
    numbers = range(_N_SUBJECTS) if subjects is None else subjects
    if any(number not in range(_N_SUBJECTS) for number in numbers):
        raise ValueError(f"subjects must be numbers from 0 to 35, got {subjects!r}.")
    ids = [f"Subject{number:02d}" for number in numbers]
    return {subject: f"{subject}_{_SUFFIXES[condition]}.edf" for subject in ids}
