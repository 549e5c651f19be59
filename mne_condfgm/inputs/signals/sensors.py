"""Sensor positions, kept apart from the rest of an ``Info``."""

from dataclasses import dataclass, replace

import mne
import numpy as np


@dataclass(frozen=True)
class Sensors:
    """What it takes to draw the channels, and nothing about a participant.

    Attributes
    ----------
    kind : str
        The MNE channel type.
    positions : ndarray, shape (n_nodes, 3)
        In metres, in head coordinates where they are known; NaN where missing.
    """

    kind: str
    positions: np.ndarray

    @classmethod
    def from_info(cls, info: mne.Info, names: list[str]) -> "Sensors":
        """Read the positions of the named channels."""
        picks = [info.ch_names.index(name) for name in names]
        kind = str(info.get_channel_types(picks)[0])
        positions = np.array([info["chs"][pick]["loc"][:3] for pick in picks], float)
        positions[~positions.any(axis=1)] = np.nan
        if kind in ("mag", "grad") and info["dev_head_t"] is not None:
            positions = mne.transforms.apply_trans(info["dev_head_t"], positions)
        return cls(kind, positions)

    def averaged(self, members: list[list[int]]) -> "Sensors":
        """Return one sensor at the centre of each set."""
        centers = [self.positions[indices].mean(axis=0) for indices in members]
        return replace(self, positions=np.array(centers))
