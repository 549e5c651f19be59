"""Graphs on the head."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np

from .edges import Edges, finish, open_axes
from .head import draw_head, has_positions, require_positions, route
from .matrix import plot_matrix

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from mne_connectivity import Connectivity

    from ..result import CondFGMResult


def plot_sensors(
    result: CondFGMResult,
    term: str | Connectivity | None = None,
    *,
    n_lines: int | None = None,
    seeds: str | int | Sequence[str | int] | None = None,
    show_names: bool | None = None,
    axes: Axes | None = None,
    show: bool = True,
) -> Figure:
    """Draw a graph on the head, one line for each edge.

    Population edges are grey, and wider when stronger. Differential edges are solid
    red when strengthened and dashed blue when weakened.

    Parameters
    ----------
    result : CondFGMResult
    term : str | mne_connectivity.Connectivity | None
        A term, a graph from :meth:`~mne_condfgm.CondFGMResult.at`, or None for the
        population.
    n_lines : int | None
        Draw only this many of the strongest edges.
    seeds : str | int | list | None
        Draw only the edges of these channels.
    show_names : bool | None
        Whether to name the channels. By default, if there are at most 70.
    axes : matplotlib.axes.Axes | None
    show : bool

    Returns
    -------
    figure : matplotlib.figure.Figure
    """
    from matplotlib.collections import LineCollection
    from matplotlib.patheffects import withStroke

    edges = Edges.of(result, term, n_lines, seeds)
    require_positions(result)
    axes = open_axes(axes, (6, 5.6))
    places = draw_head(result, axes)
    if len(edges.pairs):
        lines = LineCollection(
            [route(places, *pair) for pair in edges.pairs], zorder=3, **edges.styles()
        )
        axes.add_collection(lines)
    if len(places) <= 70 if show_names is None else show_names:
        for name, place in zip(result.ch_names, places):
            axes.annotate(
                name,
                place,
                (0, 3.5),
                textcoords="offset points",
                ha="center",
                va="bottom",
                size=8 if len(places) <= 32 else 6.5,
                zorder=5,
                parse_math=False,
                path_effects=[withStroke(linewidth=2, foreground="white")],
            )
    edges.annotate(axes)
    return finish(axes, show)


def plot(
    result: CondFGMResult,
    *,
    n_lines: int | None = None,
    axes: Sequence[Axes] | None = None,
    show: bool = True,
) -> Figure:
    """Draw the population and every term: on heads, or as matrices without positions.

    Parameters
    ----------
    result : CondFGMResult
    n_lines : int | None
        Draw only this many of the strongest edges of each graph.
    axes : list of matplotlib.axes.Axes | None
        One for the population and one for each term.
    show : bool

    Returns
    -------
    figure : matplotlib.figure.Figure
    """
    import matplotlib.pyplot as plt

    terms = [None, *result.terms]
    if axes is None:
        n_columns = 2 if len(terms) == 4 else min(len(terms), 3)
        n_rows = -(-len(terms) // n_columns)
        figure = plt.figure(figsize=(5.2 * n_columns, 5 * n_rows), layout="constrained")
        axes = [figure.add_subplot(n_rows, n_columns, i + 1) for i in range(len(terms))]
    panels = list(np.ravel(np.array(axes, object)))
    if len(panels) != len(terms):
        raise ValueError(f"Give {len(terms)} axes: the population's, then each term's.")
    draw = plot_sensors if has_positions(result) else plot_matrix
    for term, panel in zip(terms, panels):
        draw(result, term, n_lines=n_lines, axes=panel, show=False)
    return finish(panels[0], show)


def plot_degree(
    result: CondFGMResult,
    term: str | Connectivity | None = None,
    *,
    axes: Axes | None = None,
    show: bool = True,
) -> Figure:
    """Draw a topomap of how many edges each channel has.

    Parameters
    ----------
    result : CondFGMResult
    term : str | mne_connectivity.Connectivity | None
        As in :func:`~mne_condfgm.viz.plot_sensors`.
    axes : matplotlib.axes.Axes | None
    show : bool

    Returns
    -------
    figure : matplotlib.figure.Figure
    """
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    edges = Edges.of(result, term)
    places = draw_head(result, Figure().add_subplot())
    degrees = np.bincount(edges.pairs.ravel(), minlength=len(places))
    axes = open_axes(axes, (5.5, 4.8))
    image, _ = mne.viz.plot_topomap(
        degrees.astype(float),
        places,
        axes=axes,
        cmap="YlGn",
        vlim=(0, max(degrees.max(), 1)),
        contours=0,
        sensors=False,
        image_interp="nearest",  # Counts do not exist between sensors.
        show=False,
    )
    axes.scatter(
        places[:, 0], places[:, 1], s=10, c="white", edgecolors="black", linewidths=0.5
    )
    ticks = MaxNLocator(integer=True)
    axes.figure.colorbar(image, ax=axes, shrink=0.6, label="Degree", ticks=ticks)
    axes.set_title(edges.title, fontsize="medium", parse_math=False)
    return finish(axes, show)
