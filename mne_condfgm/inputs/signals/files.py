"""Recordings on disk. Those with BIDS names are read by mne-bids."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import mne_bids

from ...messages import listing
from .bids import bids_path_of
from .sidecars import find_sidecars, is_tidy, with_sidecars
from .windows import are_bad, are_cuts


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
    """

    path: Path
    size: int

    def check(self) -> None:
        """Raise an ``OSError`` unless this process can read the file."""
        if self.path.stat().st_size != self.size:
            raise FileNotFoundError(f"{self.path} has changed since the fit began.")
        if not os.access(self.path, os.R_OK):
            raise PermissionError(f"{self.path} may not be read.")

    def open(self) -> Any:
        """Return ``Epochs``, ``Evoked`` or ``Raw``, not preloaded if possible."""
        self.check()
        bare, bids_path = _read_bare(self.path), bids_path_of(self.path)
        is_raw = isinstance(bare, mne.io.BaseRaw)
        sidecars, described = find_sidecars(self.path, bids_path, is_raw), None
        if bids_path is not None and all(map(is_tidy, sidecars.values())):
            described = _read_bids(self.path, bids_path, is_raw)
        if described is None and sidecars and not isinstance(bare, list):
            described = with_sidecars(bare, sidecars)
        return bare if described is None else _with_own_cuts(described, bare)


def _read_bare(path: Path) -> Any:
    """Read the file alone; several averages are a list. Idle projectors stay so."""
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


def _read_bids(path: Path, bids_path: mne_bids.BIDSPath, is_raw: bool) -> Any:
    """Return None for a file outside a dataset, or one that mne-bids cannot open."""
    is_in_place = bids_path.directory / bids_path.basename == path
    if not is_in_place or not (is_raw or path.suffix == ".set"):
        return None
    readers = [mne_bids.read_raw_bids] * is_raw + [mne_bids.read_epochs_bids]
    for read in readers:
        try:
            return read(bids_path)
        except Exception as error:  # Such as channels.tsv in another order.
            if "read_epochs_bids" not in str(error):
                break
    return None


def _with_own_cuts(described: Any, bare: Any) -> Any:
    """Sidecars overrule the file's own marks, but cannot undo a cut."""
    overruled = [
        name for name in bare.info["bads"] if name not in described.info["bads"]
    ]
    if isinstance(described, mne.io.BaseRaw):
        own, given = bare.annotations, described.annotations
        if are_bad(own).sum() > are_bad(given).sum():
            overruled += sorted(set(own.description[are_bad(own)]))
        cuts, shift = own[are_cuts(own)], described.first_time - bare.first_time
        if len(cuts) > are_cuts(given).sum():
            given.append(cuts.onset + shift, 0, "boundary")
    if overruled:
        mne.utils.warn(  # It is heard as the header is read, and silent from then on.
            f"The file marks {listing(overruled)} as bad and its sidecars do not, so "
            "they are used. Mark them there too."
        )
    return described
