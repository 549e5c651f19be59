"""Where the nodes are, kept apart from the rest of an ``Info``."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import mne
import numpy as np

from ...messages import listing
from .nodes import plain_name

SOURCES = "source"


@dataclass(frozen=True)
class Sensors:
    """What it takes to draw the nodes, and nothing about a participant.

    Attributes
    ----------
    kind : str
        The MNE channel type, or "source".
    positions : ndarray, shape (n_nodes, 3)
        In metres, with x to the right and y to the front; NaN where missing.
    colors : ndarray, shape (n_nodes, 4) | None
        The RGBA colours of labels.
    """

    kind: str
    positions: np.ndarray
    colors: np.ndarray | None = None

    @classmethod
    def of_nodes(cls, places: Any, names: list[str]) -> "Sensors":
        """Take Labels, an array of positions, or a dict of either by name."""
        if isinstance(places, Mapping):
            if absent := [name for name in names if name not in places]:
                raise ValueError(f"positions lacks the nodes {listing(absent)}.")
            places = [places[name] for name in names]
        colors = None
        if isinstance(places, list | tuple) and all(map(is_label, places)):
            by_name = {label.name: label for label in places}
            if by_name.keys() >= set(names):
                places = [by_name[name] for name in names]
            if all(label.color is not None for label in places):
                colors = np.array([(*label.color, 1.0)[:4] for label in places])
            places = [_center(label) for label in places]
        positions = np.array(places)
        if positions.shape != (len(names), 3) or positions.dtype.kind not in "fiu":
            raise ValueError(
                f"positions must be {len(names)} MNE Labels or numbers of shape "
                f"({len(names)}, 3), one for each node; got shape {positions.shape}."
            )
        return cls(kind=SOURCES, positions=positions.astype(float), colors=colors)

    def take(self, nodes: list[int]) -> "Sensors":
        """Keep some nodes."""
        colors = None if self.colors is None else self.colors[nodes]
        return Sensors(kind=self.kind, positions=self.positions[nodes], colors=colors)

    def averaged(self, members: list[list[int]]) -> "Sensors":
        """Return one sensor at the centre of each set."""
        centers = [self.positions[indices].mean(axis=0) for indices in members]
        return Sensors(kind=self.kind, positions=np.array(centers))


def is_label(item: Any) -> bool:
    """Tell whether this is one of MNE's labels."""
    return isinstance(item, mne.Label | mne.BiHemiLabel)


def _center(label: Any) -> np.ndarray:
    sides = [label.lh, label.rh] if isinstance(label, mne.BiHemiLabel) else [label]
    points = np.vstack([side.pos for side in sides])
    return points.mean(axis=0) if points.any() else np.full(3, np.nan)


def channel_positions(info: mne.Info) -> np.ndarray:
    """Return every channel's place in head coordinates, shape (n_channels, 3)."""
    positions = np.array([channel["loc"][:3] for channel in info["chs"]], float)
    positions[~positions.any(axis=1)] = np.nan
    if info["dev_head_t"] is not None:
        meg = mne.pick_types(info, meg=True, exclude=())
        positions[meg] = mne.transforms.apply_trans(info["dev_head_t"], positions[meg])
    return positions


def standard_positions(names: list[str]) -> np.ndarray:
    """Return the 10-05 places of a cap's names on a sphere; NaN for other names.

    All are NaN unless most are known: BioSemi's A1 to D32 have a C3 elsewhere.
    """
    bare = (re.sub(r"(?i)-(ref|le|avg)$", "", name.strip()) for name in names)
    places = np.array([_ten_five().get(plain_name(n), [np.nan] * 3) for n in bare])
    return places if np.isfinite(places).mean() > 0.5 else places * np.nan


@cache
def _ten_five() -> dict[str, np.ndarray]:
    montage = mne.channels.make_standard_montage("spherical_1005")
    return {plain_name(k): v for k, v in montage.get_positions()["ch_pos"].items()}
