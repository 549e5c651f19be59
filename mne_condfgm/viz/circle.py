"""Graphs on mne-connectivity's circle."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .edges import Edges, finish, open_axes
from .head import name_size, regions_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from mne_connectivity import Connectivity

    from ..result import CondFGMResult

_REGION_COLORS = {
    "frontal": "#7fbf7b",
    "central": "#f1c453",
    "posterior": "#af8dc3",
}


def plot_circle(
    result: CondFGMResult,
    term: str | Connectivity | None = None,
    *,
    n_lines: int | None = None,
    seeds: str | int | Sequence[str | int] | None = None,
    axes: Axes | None = None,
    show: bool = True,
) -> Figure:
    """Draw a graph on a circle, with the left of the head on the left.

    Frontal channels are green, central ones yellow, posterior ones purple and those
    of the midline grey.

    Parameters
    ----------
    result : CondFGMResult
    term : str | mne_connectivity.Connectivity | None
        As in :func:`~mne_condfgm.viz.plot_sensors`.
    n_lines : int | None
        Draw only this many of the strongest edges.
    seeds : str | int | list | None
        Draw only the edges of these channels.
    axes : matplotlib.projections.polar.PolarAxes | None
    show : bool

    Returns
    -------
    figure : matplotlib.figure.Figure
    """
    from matplotlib.patches import PathPatch
    from mne_connectivity.viz import plot_connectivity_circle

    edges = Edges.of(result, term, n_lines, seeds)
    axes = open_axes(axes, (7, 6.6), "polar")
    if axes.name != "polar":
        raise ValueError("plot_circle needs axes made with projection='polar'.")
    order, regions = regions_of(result)
    # Down the left side and the midline, then back up the right side.
    n_rest = sum(not region.startswith("right") for region in regions)
    slots = np.r_[0:n_rest, len(order) - 1 : n_rest - 1 : -1]
    rank = np.argsort(order)
    colors = [_REGION_COLORS.get(regions[i].rpartition(" ")[2], "0.7") for i in rank]
    # The library draws in order of value, and fails on no edges. It gets ranks and
    # one spare edge; its curves are then styled, or removed, here.
    pairs = np.vstack([edges.pairs, [0, 1]])
    known = len(axes.patches)
    plot_connectivity_circle(
        np.arange(1.0, len(pairs) + 1),
        result.ch_names,
        indices=tuple(pairs.T),
        node_angles=90 + 360 * (slots[rank] + 0.5) / len(order),
        node_colors=colors,
        facecolor="white",
        textcolor="black",
        node_edgecolor="white",
        node_linewidth=0.5,
        vmin=0,
        vmax=len(pairs),
        colorbar=False,
        fontsize_names=name_size(len(order) // 2),
        padding=2.0,
        ax=axes,
        interactive=False,
        show=False,
    )
    curves = [patch for patch in axes.patches[known:] if isinstance(patch, PathPatch)]
    curves.pop().remove()
    for curve, color, width, style in zip(curves, *edges.styles().values()):
        curve.set(edgecolor=color, linewidth=width, linestyle=style)
    for text in axes.texts:
        text.set_parse_math(False)
    edges.annotate(axes)
    return finish(axes, show)
