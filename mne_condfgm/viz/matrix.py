"""Graphs as matrices."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .edges import Edges, estimate_of, finish, open_axes
from .head import name_size, regions_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from mne_connectivity import Connectivity

    from .edges import Fitted


def plot_matrix(
    result: Fitted,
    term: str | Connectivity | None = None,
    *,
    n_lines: int | str | None = None,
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
    estimate = estimate_of(result)
    edges = Edges.of(estimate, term, None if n_lines == "auto" else n_lines)
    order, regions = regions_of(estimate)
    matrix = np.full((len(order), len(order)), np.nan)
    matrix[*edges.pairs.T] = edges.clipped
    axes = open_axes(axes, (7.6, 6.4))
    if edges.is_lagged:
        axes.set(ylabel="Leads (which is not causing)", xlabel="Follows")
    else:
        matrix[*edges.pairs.T[::-1]] = edges.clipped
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
    names = [estimate.about.names[order[tick]] for tick in ticks]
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
