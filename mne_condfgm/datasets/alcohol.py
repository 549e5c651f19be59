"""The alcohol study of the UCI EEG Database, as the paper's case study uses it."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd

from ..messages import warn
from .fetching import Folder, data_folder, fetch

_URL = (
    "https://raw.githubusercontent.com/boxinz17/FuDGE/"
    "f814374a05cbdee36b02b5691ef277afbeae9460/EEG/generated_data/"
)
_BLOB_IDS = {
    "alco_array.Rdata": "acf59573f6135ddd5a991be7b98f0bd547e7b0cf",
    "contrl_array.Rdata": "d6e691eb0656de92263b8e0dbf5f718f7e181494",
}
_SUBSET = "alcohol_erps.npz"
_CHANNELS = """
    FP1 FP2 F7 F8 AF1 AF2 FZ F4 F3 FC6 FC5 FC2 FC1 T8 T7 CZ C3 C4 CP5 CP6 CP1 CP2 P3 P4
    PZ P8 P7 PO2 PO1 O2 O1 X AF7 AF8 F5 F6 FT7 FT8 FPZ FC4 FC3 C6 C5 F2 F1 TP8 TP7 AFZ
    CP3 CP4 P5 P6 C1 C2 PO7 PO8 FCZ POZ OZ P2 P1 CPZ nd Y
"""


def load_alcohol(
    path: Folder = None, *, download: bool = True
) -> tuple[mne.EpochsArray, pd.DataFrame]:
    """Load one average visual response of each of 77 alcoholics and 45 controls.

    The data are by Henri Begleiter, Neurodynamics Laboratory, SUNY Health Center at
    Brooklyn, as averaged by Zhao, Wang and Kolar: unfiltered, 1 s at 256 Hz.

    Parameters
    ----------
    path : path-like | None
        The folder that has the two ``.Rdata`` files, or has or is to get a folder
        ``alcohol``. By default ``MNE_CONDFGM_DATA`` (environment or MNE config),
        else a cache. If it has only ``alcohol_erps.npz``, a subset of the study,
        that is loaded with a warning.
    download : bool
        Whether missing files may be downloaded.

    Returns
    -------
    epochs : mne.Epochs
        In volts, with a montage. X, Y and nd are not on the scalp and are typed
        misc. ``info["description"]`` says which data these are.
    covariates : pandas.DataFrame
        ``group``, with control as the reference level.
    """
    root = data_folder(path)
    is_here = root.name == "alcohol" or any(
        (root / name).is_file() for name in _BLOB_IDS
    )
    folder = root if is_here else root / "alcohol"
    if (root / _SUBSET).is_file() and not all(
        (folder / n).is_file() for n in _BLOB_IDS
    ):
        with np.load(root / _SUBSET) as file:
            data, group, sfreq = file["data"], file["group"], float(file["sfreq"])
            names = file["ch_names"].tolist()
        source = f"a subset of {len(data)} subjects at {sfreq:g} Hz"
        warn(
            f"Loading {_SUBSET}, {source}. For all 122, give a path without that file."
        )
    else:
        fetch(folder, _URL, _BLOB_IDS, "git", download)
        arrays = [_read_array(folder / name) for name in _BLOB_IDS]
        data, sfreq, names = np.concatenate(arrays), 256.0, _CHANNELS.split()
        group = np.repeat(["alcoholic", "control"], [len(array) for array in arrays])
        source = f"all {len(data)} subjects at 256 Hz"
    montage = mne.channels.make_standard_montage("spherical_1005")
    spellings = {name.upper(): name for name in montage.ch_names}
    kinds = ["eeg" if name in spellings else "misc" for name in names]
    info = mne.create_info([spellings.get(n, n) for n in names], sfreq, kinds)
    info.set_montage(montage, verbose="error")
    info["description"] = f"UCI EEG Database alcohol study, {source}"
    covariates = pd.DataFrame(
        {"group": pd.Categorical(group, ["control", "alcoholic"])}
    )
    volts = data.astype(float) * 1e-6
    return mne.EpochsArray(
        volts, info, metadata=covariates.copy(), verbose=False
    ), covariates


def _read_array(file: Path) -> np.ndarray:
    import rdata

    (array,) = rdata.read_rda(file, default_encoding="utf8").values()
    return np.asarray(array)
