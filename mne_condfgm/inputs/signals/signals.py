"""What every kind of input becomes: named curves that are read block by block."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...messages import listing, note
from .sensors import Sensors

BLOCK_VALUES = 2**22


@dataclass(frozen=True)
class Layout:
    """Where each observation came from.

    Attributes
    ----------
    selections : list of ndarray
        For each recording, the original numbers of the epochs that it still has.
    originals : list of ndarray of bool
        For each recording, which original events were ever its epochs.
    is_list : bool
        Whether the user gave a list of recordings.
    metadata : DataFrame | None
    subjects : list of str | None
        Each recording's ``info["subject_info"]["his_id"]``, if all have one.
    """

    selections: list[np.ndarray]
    originals: list[np.ndarray]
    is_list: bool = False
    metadata: pd.DataFrame | None = None
    subjects: list[str] | None = None

    @classmethod
    def plain(cls, n_rows: int) -> "Layout":
        """Return the layout of an array."""
        return cls([np.arange(n_rows)], [np.ones(n_rows, bool)])

    @property
    def items(self) -> np.ndarray:
        """The recording of each observation."""
        sizes = [len(selection) for selection in self.selections]
        return np.repeat(np.arange(len(sizes)), sizes)

    def describe(self, row: int) -> str:
        """Name an observation for a message."""
        if not self.is_list:
            return f"epoch {row}"
        items = self.items
        first = np.searchsorted(items, items[row])
        return f"epoch {row - first} of recording {items[row]}"


@dataclass(frozen=True)
class Signals:
    """Curves that have not been read yet.

    Attributes
    ----------
    names : list of str
    layout : Layout
    blocks : callable
        Yields curves (n_observations, n_nodes, n_times), which must not be changed,
        with their sample times as shares of the window.
    n_times : int
        The fewest samples of any observation; for scores, their number.
    window : tuple of float | None
        Start and duration in seconds. None for scores.
    is_regular : bool
        Whether all observations share evenly spaced times.
    sensors : Sensors | None
    rows : ndarray of int | None
        The observations that ``blocks`` yields, if not all.
    """

    names: list[str]
    layout: Layout
    blocks: Callable[[], Iterator[tuple[np.ndarray, np.ndarray]]]
    n_times: int
    window: tuple[float, float] | None
    is_regular: bool = True
    sensors: Sensors | None = None
    rows: np.ndarray | None = None

    def read(self, wanted: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the wanted observations, in blocks of finite float64."""
        rows = np.arange(len(self.layout.items)) if self.rows is None else self.rows
        is_wanted, start = np.isin(rows, wanted), 0
        for curves, points in self.blocks():
            span = slice(start, start := start + len(curves))
            if not is_wanted[span].all():
                curves = curves[is_wanted[span]]
            if not (is_finite := np.isfinite(curves).all(axis=2)).all():
                row, node = np.argwhere(~is_finite)[0]
                where = self.layout.describe(rows[span][is_wanted[span]][row])
                raise ValueError(
                    f"Channel {self.names[node]!r} has NaN or inf in {where}. Drop "
                    "that epoch, or mark the channel as bad."
                )
            if len(curves):
                yield np.ascontiguousarray(curves, float), points

    def pick(self, picks: Any) -> "Signals":
        """Keep the nodes of an array that have these names or indices."""
        if picks is None:
            return self
        kept = node_indices(picks, self.names, "picks")
        return replace(
            self,
            names=check_names([self.names[i] for i in kept], len(kept)),
            blocks=lambda: (
                (curves[:, kept], points) for curves, points in self.blocks()
            ),
        )


def check_names(names: Any, n_nodes: int) -> list[str]:
    """Return node names as distinct Python strings."""
    if n_nodes < 2:
        raise ValueError(
            f"A graph needs at least two channels, got {n_nodes}. Pick more channels."
        )
    if names is None:
        return [str(i) for i in range(n_nodes)]
    texts = [str(name) for name in ([names] if isinstance(names, str) else names)]
    if len(texts) != n_nodes:
        raise ValueError(f"Got {len(texts)} names for {n_nodes} nodes. Give one each.")
    if repeated := [name for name, count in Counter(texts).items() if count > 1]:
        raise ValueError(f"The names {listing(repeated)} repeat. Make them unique.")
    return texts


def node_indices(wanted: Any, names: list[str], argument: str) -> list[int]:
    """Turn a name, an index or a sequence of them into indices."""
    indices = []
    for item in [wanted] if np.ndim(wanted) == 0 else wanted:
        is_index = isinstance(item, int | np.integer) and not isinstance(item, bool)
        if is_index and 0 <= item < len(names):
            indices.append(int(item))
        elif isinstance(item, str) and item in names:
            indices.append(names.index(item))
        else:
            raise ValueError(
                f"{argument} names {listing([item])}, which is not among the channels "
                f"in use (bad ones are left out): {listing(names)}."
            )
    if not indices:
        raise ValueError(f"{argument} is empty. Name at least one channel.")
    return indices


def average_regions(signals: Signals, regions: Mapping[str, Sequence[str]]) -> Signals:
    """Replace channels by the means of named sets of them."""
    if not isinstance(regions, Mapping):
        raise TypeError("regions must be a dict such as {'frontal': ['F3', 'F4']}.")
    names = check_names(list(regions), len(regions))
    members = [
        sorted(set(node_indices(channels, signals.names, f"The region {name!r}")))
        for name, channels in regions.items()
    ]
    uses = Counter(signals.names[i] for indices in members for i in indices)
    if twice := [name for name, count in uses.items() if count > 1]:
        raise ValueError(
            f"Channels {listing(twice)} are in several regions, which would connect "
            "those regions by itself. Put each channel in one region."
        )
    if unused := [name for name in signals.names if name not in uses]:
        note(f"Leaving out channels that are in no region: {listing(unused)}.")

    def read() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for curves, points in signals.blocks():
            means = [curves[:, indices].mean(axis=1) for indices in members]
            yield np.stack(means, axis=1), points

    sensors = signals.sensors and signals.sensors.averaged(members)
    return replace(signals, names=names, blocks=read, sensors=sensors)


def allowed_pairs(names: list[str], mask: Any) -> np.ndarray:
    """Return which pairs may be edges, shape (n_nodes, n_nodes)."""
    allowed = ~np.eye(len(names), dtype=bool)
    if mask is None:
        return allowed
    if isinstance(mask, pd.DataFrame):
        if absent := [n for n in names if n not in mask.index or n not in mask.columns]:
            raise ValueError(f"mask needs a row and a column for {listing(absent)}.")
        mask = mask.loc[names, names]
    mask = np.asarray(mask)
    if mask.shape != allowed.shape or not np.isin(mask, (0, 1)).all():
        raise ValueError(
            f"mask must be boolean with shape {allowed.shape}, a row for each channel "
            f"in use; got {mask.dtype} with shape {mask.shape}."
        )
    if (mask != mask.T).any():
        raise ValueError("mask must be symmetric. Pass mask | mask.T.")
    allowed &= mask.astype(bool)
    if not allowed.any():
        raise ValueError("mask allows no pair. Set the pairs to consider to True.")
    return allowed
