"""Recordings on disk."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from ...messages import listing

_BIDS_TYPES = {"ECG": "ecg", "EMG": "emg", "MISC": "misc", "TRIG": "stim"}
_BIDS_TYPES |= {"EOG": "eog", "HEOG": "eog", "VEOG": "eog", "RESP": "resp"}
_BIDS_TYPES |= {"SEEG": "seeg", "ECOG": "ecog", "DBS": "dbs", "GSR": "gsr"}


def is_path(item: Any) -> bool:
    """Tell whether this is a path or a ``BIDSPath``."""
    return isinstance(item, str | os.PathLike)


@dataclass(frozen=True)
class File:
    """A recording that any process may open, if it sees the same file.

    Attributes
    ----------
    path : Path
    size : int
        In bytes. It tells this file from another of the same name on a worker.
    bids_path : mne_bids.BIDSPath | None
    """

    path: Path
    size: int
    bids_path: Any = None

    def open(self) -> Any:
        """Return ``Epochs``, ``Evoked`` or ``Raw``, not preloaded if possible."""
        if self.path.stat().st_size != self.size:
            raise FileNotFoundError(f"{self.path} has changed since the fit began.")
        name = self.path.name.lower()
        if re.search(r"[-_]epo\.fif", name):
            return mne.read_epochs(self.path, preload=False)
        if re.search(r"[-_]ave\.fif", name):
            return _only_evoked(self.path)
        if self.bids_path is not None:
            from mne_bids import read_raw_bids

            return read_raw_bids(self.bids_path)
        try:
            return _with_sidecar(mne.io.read_raw(self.path), self.path)
        except (ValueError, TypeError):  # These formats also hold epochs.
            if name.endswith(".set"):
                return mne.read_epochs_eeglab(self.path)
            if ".fif" in name and mne.what(self.path) == "epochs":
                return mne.read_epochs(self.path, preload=False)
            raise


def locate(items: list[Any]) -> list[Any]:
    """Replace paths by files, and name all that are missing."""
    paths = {
        index: Path(item).expanduser().absolute()
        for index, item in enumerate(items)
        if is_path(item)
    }
    if missing := [str(path) for path in paths.values() if not path.exists()]:
        raise FileNotFoundError(
            f"These recordings do not exist: {listing(missing)}. Mend the paths, or "
            "leave them out."
        )
    files = list(items)
    for index, path in paths.items():
        bids_path = items[index] if hasattr(items[index], "entities") else None
        files[index] = File(path, path.stat().st_size, bids_path)
    return files


def _only_evoked(path: Path) -> mne.Evoked:
    averages = mne.read_evokeds(path)
    if len(averages) != 1:
        raise ValueError("it has several conditions; choose one with mne.read_evokeds")
    return averages[0]


def _with_sidecar(raw: mne.io.BaseRaw, path: Path) -> mne.io.BaseRaw:
    """Take types and bad channels from BIDS, since EDF and others cannot hold them."""
    sidecar = path.with_name(f"{path.name.rpartition('_')[0]}_channels.tsv")
    if not sidecar.is_file():
        return raw
    table = pd.read_csv(sidecar, sep="\t", dtype=str, keep_default_na=False)
    rows = [row for row in table.to_dict("records") if row["name"] in raw.ch_names]
    kinds = {row["name"]: _BIDS_TYPES.get(row.get("type", "").upper()) for row in rows}
    raw.set_channel_types(
        {name: kind for name, kind in kinds.items() if kind}, on_unit_change="ignore"
    )
    bads = [row["name"] for row in rows if row.get("status", "").lower() == "bad"]
    raw.info["bads"] = list(dict.fromkeys([*raw.info["bads"], *bads]))
    return raw
