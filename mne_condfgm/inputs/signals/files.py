"""Recordings on disk."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne
import mne_bids

from .bids import bids_path_of
from .sidecars import is_epoched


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
    raw : Raw | None
        The file as this process has opened it, since that can mean scanning all of it.
        It is not sent to other processes.
    """

    path: Path
    size: int
    raw: mne.io.BaseRaw | None = field(default=None, compare=False, repr=False)

    def __reduce__(self) -> tuple:
        return File, (self.path, self.size)

    def check(self) -> None:
        """Raise an ``OSError`` unless this process can read the file."""
        if self.path.stat().st_size != self.size:
            raise FileNotFoundError(f"{self.path} has changed since the fit began.")
        if not os.access(self.path, os.R_OK):
            raise PermissionError(f"{self.path} may not be read.")

    def open(self) -> Any:
        """Return ``Epochs``, ``Evoked`` or ``Raw`` as the file alone describes it.

        It is not preloaded if possible. Several averages are a list.
        """
        self.check()
        if self.raw is not None:
            return self.raw
        recording = _read_bare(self.path)
        if isinstance(recording, mne.io.BaseRaw) and is_epoched(self.path):
            return mne_bids.read_epochs_bids(bids_path_of(self.path))
        return recording


def _read_bare(path: Path) -> Any:
    """Choose MNE's reader. Idle projectors stay so."""
    name = path.name.lower()
    if re.search(r"[-_]epo\.fif", name):
        return mne.read_epochs(path, proj=False, preload=False)
    if re.search(r"[-_]ave\.fif", name):
        averages = mne.read_evokeds(path, proj=False)
        return averages[0] if len(averages) == 1 else averages
    try:
        shielded = {"allow_maxshield": True} if ".fif" in name else {}
        return mne.io.read_raw(path, **shielded)
    except (ValueError, TypeError):  # These formats also hold epochs.
        if name.endswith(".set"):
            return mne.read_epochs_eeglab(path)
        if ".fif" in name and mne.what(path) == "epochs":
            return mne.read_epochs(path, proj=False, preload=False)
        raise
