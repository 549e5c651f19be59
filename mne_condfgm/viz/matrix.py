"""Graphs as matrices."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .edges import Edges, finish, open_axes
from .head import name_size, regions_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from mne_connectivity import Connectivity

    from ..result import CondFGMResult


def plot_matrix(
    result: CondFGMResult,
    term: str | Connectivity | None = None,
    *,
    n_lines: int | None = None,
    axes: Axes | None = None,
    show: bool = True,
) -> Figure:
    """Draw a graph as a matrix, with channels ordered by scalp region.

    Parameters
    ----------
    result : CondFGMResult
    term : str | mne_connectivity.Connectivity | None
        As in :func:`~mne_condfgm.viz.plot_sensors`.
    n_lines : int | None
        Draw only this many of the strongest edges.
    axes : matplotlib.axes.Axes | None
    show : bool

    Returns
    -------
    figure : matplotlib.figure.Figure
    """
    edges = Edges.of(result, term, n_lines)
    order, regions = regions_of(result)
    matrix = np.full((len(order), len(order)), np.nan)
    matrix[*edges.pairs.T] = matrix[*edges.pairs.T[::-1]] = edges.clipped
    axes = open_axes(axes, (7.6, 6.4))
    scale = edges.scale()
    low, high = scale.get_clim()
    axes.imshow(
        matrix[np.ix_(order, order)],
        scale.cmap,
        vmin=low,
        vmax=high,
        interpolation="nearest",
    )
    ticks = np.arange(0, len(order), -(-len(order) // 70))
    names = [result.ch_names[order[tick]] for tick in ticks]
    size = name_size(len(ticks))
    axes.set_xticks(ticks, names, size=size, rotation=90, parse_math=False)
    axes.set_yticks(ticks, names, size=size, parse_math=False)
    axes.tick_params(length=0)
    starts = [i for i, name in enumerate(regions) if i == 0 or name != regions[i - 1]]
    for start in starts[1:]:
        axes.axhline(start - 0.5, color="0.75", lw=0.6)
        axes.axvline(start - 0.5, color="0.75", lw=0.6)
    if regions[0]:
        side = axes.secondary_yaxis("right")
        centers = (np.array(starts) + np.array([*starts[1:], len(order)]) - 1) / 2
        side.set_yticks(
            centers, [regions[i].replace(" ", "\n") for i in starts], size=7
        )
        side.tick_params(length=0)
    edges.annotate(axes, as_lines=False)
    return finish(axes, show)
