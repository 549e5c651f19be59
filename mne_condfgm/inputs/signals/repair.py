"""Restore channels that are bad, or that cleaning has deleted, from the others."""

from dataclasses import dataclass

import mne
import numpy as np

from .curves import Reader
from .sensors import channel_positions, standard_positions


@dataclass(frozen=True)
class Repair:
    """Bad channels as mixes of good ones.

    Attributes
    ----------
    bads, goods : ndarray of int
        A bad channel that the recording lacks is numbered after its last.
    weights : ndarray, shape (n_bads, n_goods)
    n_channels : int
        With those that it lacks.
    """

    bads: np.ndarray
    goods: np.ndarray
    weights: np.ndarray
    n_channels: int

    @classmethod
    def of(cls, info: mne.Info) -> "Repair | None":
        """Take MNE's interpolation, for the bad channels that it can restore."""
        info, origin = info.copy(), "auto"
        eeg = mne.pick_types(info, eeg=True, exclude=())
        if len(eeg) and np.isnan(channel_positions(info)[eeg]).all():
            origin = (0, 0, 0)  # type: ignore[assignment]
            for i, place in zip(
                eeg, standard_positions([info.ch_names[i] for i in eeg])
            ):
                info["chs"][i]["loc"][:3] = place
        placed = np.flatnonzero(np.isfinite(channel_positions(info)).all(axis=1))
        is_bad = np.isin(info.ch_names, info["bads"])[placed]
        if not is_bad.any() or np.sum(~is_bad) < 3:
            return None
        weights = _interpolation(mne.pick_info(info, placed), origin)
        if weights is None:  # Such as a depth electrode with no good contact left.
            weights = np.eye(len(placed))
            for bad in np.flatnonzero(is_bad):
                kept = np.sort(np.r_[np.flatnonzero(~is_bad), bad])
                alone = _interpolation(mne.pick_info(info, placed[kept]), origin)
                if alone is not None:
                    weights[bad, kept] = alone[np.searchsorted(kept, bad)]
        # MNE skips some types.
        is_mended = is_bad & (weights.diagonal() == 0) & weights.any(axis=1)
        is_used = weights[is_mended].any(axis=0)
        return cls(
            bads=placed[is_mended],
            goods=placed[is_used],
            weights=weights[np.ix_(is_mended, is_used)],
            n_channels=info["nchan"],
        )

    def read(self, reader: Reader, epochs: np.ndarray) -> np.ndarray:
        """Return what ``reader`` does, with the bad channels replaced."""
        curves = reader(epochs)
        curves = np.pad(
            curves, [(0, 0), (0, self.n_channels - curves.shape[1]), (0, 0)]
        )
        curves[:, self.bads] = self.weights @ curves[:, self.goods]
        return curves


def _interpolation(info: mne.Info, origin: object) -> np.ndarray | None:
    """Return what ``interpolate_bads`` does as a matrix, or None if it fails."""
    for center in (origin, (0, 0, 0.04)):  # Few points do not give the head's centre.
        probe = mne.io.RawArray(np.eye(info["nchan"]), info.copy())
        try:
            weights = probe.interpolate_bads(origin=center).get_data()
        except (ValueError, RuntimeError, IndexError):
            continue
        return weights if np.isfinite(weights).all() else None
    return None
