"""Resting EEG with open and closed eyes, of people with epilepsy and of controls."""

from datetime import UTC, datetime
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from .fetching import Folder, data_folder, fetch, published_checksums

_URL = (
    "https://raw.githubusercontent.com/SatvikTripathi/epilepsy-detection-using-ML/"
    "03f1ec04f2fd47999b99de0905c98f05de7c5821/EEGs_Guinea-Bissau/"
)
_TABLE_URL = (
    "https://raw.githubusercontent.com/GowthamKulal/AUTOMATED-ANALYSIS-OF-SEIZURE-"
    "SEMIOLOGY-AND-LOCALIZATION-OF-FOCAL-EPILEPSY-/"
    "d0b28f52850ccf92e85bcabb51d0cfb84f7c2317/"
)
_TABLE, _EXTRACT = "metadata_guineabissau.csv", "extract.npz"
_CHANNELS = "AF3 AF4 F3 F4 F7 F8 FC5 FC6 O1 O2 P7 P8 T7 T8"
_SFREQ = 128
# In seconds. The eyes change at 180, and some people take a while.
_FIRST, _SECOND, _LENGTH = 120, 200, 60


def load_epilepsy(
    path: Folder = None, *, duration: float = 1.0, download: bool = True
) -> tuple[list[mne.EpochsArray], pd.DataFrame]:
    """Load 51 people with epilepsy and 46 controls, on 14 channels at 128 Hz.

    The data are by van Hees and others (2018), from Guinea-Bissau: Zenodo record
    1252141, of which a mirror is downloaded. Look there for the terms of use. Each
    person gives a minute with closed eyes and one with open eyes, unfiltered. A few
    changed late, and 13 controls began with open eyes.

    48 of the 51 patients were recorded on one day, and 3 of the controls. So the group
    cannot be told from whatever else was different that day.

    Parameters
    ----------
    path : path-like | None
        The folder that has the files, or has or is to get a folder ``epilepsy``. By
        default ``MNE_CONDFGM_DATA`` (environment or MNE config), else a cache. An
        ``extract.npz`` of the same minutes takes the place of the recordings.
    duration : float
        The length of an epoch in seconds.
    download : bool
        Whether missing files may be downloaded.

    Returns
    -------
    epochs : list of mne.Epochs
        One for each person, with a montage and a date. The metadata column ``eyes``
        has open as the reference level.
    covariates : pandas.DataFrame
        ``group``, with control as the reference level; the index holds the ids.
    """
    n_times = round(duration * _SFREQ)
    if not 2 <= n_times <= _LENGTH * _SFREQ:
        raise ValueError(f"duration={duration} must be above 0, and at most 60 s.")
    folder = data_folder(path)
    if folder.name != "epilepsy" and not (folder / _TABLE).is_file():
        folder /= "epilepsy"
    checksums = published_checksums("epilepsy")
    fetch(folder, _TABLE_URL, {_TABLE: checksums.pop(_TABLE)}, "sha256", download)
    table = pd.read_csv(folder / _TABLE, index_col="subject.id")
    if (folder / _EXTRACT).is_file():
        with np.load(folder / _EXTRACT) as file:
            signals = dict(zip(file["subject"], file["data"] / 1.95))
    else:
        fetch(folder, _URL, checksums, "sha256", download)
        signals = {n: _read(folder / f"signal-{n}.csv.gz") for n in table.index}
    info = mne.create_info(_CHANNELS.split(), _SFREQ, "eeg")
    info.set_montage("spherical_1005")
    epochs = [_cut(signals[n], person, info, n_times) for n, person in table.iterrows()]
    group = pd.Categorical(table["Group"].str.lower(), ["control", "epilepsy"])
    ids = pd.Index([f"sub-{number:02}" for number in table.index], name="subject")
    return epochs, pd.DataFrame({"group": group}, ids)


def _read(file: Path) -> np.ndarray:
    """Return both minutes and the time between them in µV, (n_channels, n_times)."""
    data = pd.read_csv(file)[_CHANNELS.split()].to_numpy()
    return data[_FIRST * _SFREQ : (_SECOND + _LENGTH) * _SFREQ].T


def _cut(
    signal: np.ndarray, person: pd.Series, info: mne.Info, n_times: int
) -> mne.EpochsArray:
    steps = np.arange(_LENGTH * _SFREQ // n_times) * n_times
    starts = np.r_[steps, steps + (_SECOND - _FIRST) * _SFREQ]
    eyes = np.repeat(person["Eyes.condition"].split("-")[::3], len(steps))
    date = datetime.strptime(person["startTime"], "%d-%m-%Y %H:%M").replace(tzinfo=UTC)
    return mne.EpochsArray(
        1e-6 * np.stack([signal[:, start : start + n_times] for start in starts]),
        info.copy().set_meas_date(date),
        np.c_[starts, 0 * starts, 1 + (eyes == "closed")],
        event_id={"open": 1, "closed": 2},
        metadata=pd.DataFrame({"eyes": pd.Categorical(eyes, ["open", "closed"])}),
        verbose=False,
    )
