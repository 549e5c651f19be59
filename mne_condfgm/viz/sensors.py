"""Graphs on the head."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np

from .edges import Edges, estimate_of, finish, open_axes
from .head import along, draw_head, has_positions, name_nodes, require_positions, route
from .matrix import plot_matrix
from .networks import mark_networks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from mne_connectivity import Connectivity

    from ..estimate import Estimate
    from .edges import Fitted


def plot_sensors(
    result: Fitted,
    term: str | Connectivity | None = None,
    *,
    n_lines: int | str | None = "auto",
    seeds: str | int | Sequence[str | int] | None = None,
    show_names: bool | None = None,
    axes: Axes | None = None,
    show: bool = True,
) -> Figure:
    """Draw a graph on the head, one line for each edge.

    Population edges are grey, and wider when stronger. Differential edges are solid
    red when strengthened and dashed blue when weakened. Behind them are the pairs of
    significant subnetworks, and channels whose connections change are filled. Lagged
    edges point away from the channel that leads. Regions are drawn from above.

    Parameters
    ----------
    result : CondFGMResult
    term : str | mne_connectivity.Connectivity | None
        A term, a graph from :meth:`~mne_condfgm.CondFGMResult.at`, or None for the
        population.
    n_lines : int | "auto" | None
        Draw only this many of the strongest edges; None draws all. "auto" cuts a
        dense population graph to two edges for each channel, and the title says so.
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

    estimate = estimate_of(result)
    edges = Edges.of(estimate, term, n_lines, seeds)
    require_positions(estimate)
    axes = open_axes(axes, (6, 6.2))
    places = draw_head(estimate, axes)
    routes = [route(places, *pair) for pair in edges.pairs]
    if routes:
        axes.add_collection(LineCollection(routes, zorder=3, **edges.styles()))
    edges.add_arrows(axes, [along(points, 0.58, 0.62) for points in routes])
    if len(places) <= 70 if show_names is None else show_names:
        name_nodes(estimate, axes, places)
    keys = []
    if edges.term is not None and estimate.findings and seeds is None:
        keys = mark_networks(estimate, edges.term, axes, places, as_backdrop=True)
    edges.annotate(axes, keys=keys)
    return finish(axes, show)


def plot(
    result: Fitted,
    *,
    n_lines: int | str | None = "auto",
    axes: Sequence[Axes] | None = None,
    show: bool = True,
) -> Figure:
    """Draw the population and every term: on heads, or as matrices without positions.

    Parameters
    ----------
    result : CondFGMResult
    n_lines : int | "auto" | None
        As in :func:`~mne_condfgm.viz.plot_sensors`.
    axes : list of matplotlib.axes.Axes | None
        One for the population and one for each term.
    show : bool

    Returns
    -------
    figure : matplotlib.figure.Figure
    """
    import matplotlib.pyplot as plt

    estimate = estimate_of(result)
    terms = [None, *estimate.about.coding.terms]
    if axes is None:
        n_columns = 2 if len(terms) == 4 else min(len(terms), 3)
        n_rows = -(-len(terms) // n_columns)
        figure = plt.figure(
            figsize=(5.2 * n_columns, 5.7 * n_rows), layout="compressed"
        )
        axes = [figure.add_subplot(n_rows, n_columns, i + 1) for i in range(len(terms))]
    panels = list(np.ravel(np.array(axes, object)))
    if len(panels) != len(terms):
        raise ValueError(f"Give {len(terms)} axes: the population's, then each term's.")
    draw = plot_sensors if has_positions(estimate) else plot_matrix
    for term, panel in zip(terms, panels):
        draw(estimate, term, n_lines=n_lines, axes=panel, show=False)
    return finish(panels[0], show)


def plot_grid(
    estimates: dict[str, Estimate], n_lines: int | str | None, show: bool
) -> Figure:
    """Draw a column for each band, and a row for the population and each term."""
    import matplotlib.pyplot as plt

    n_rows = 1 + len(next(iter(estimates.values())).about.coding.terms)
    size = (5.1 * len(estimates), 5.2 * n_rows)
    _, grid = plt.subplots(
        n_rows, len(estimates), figsize=size, squeeze=False, layout="compressed"
    )
    for (band, estimate), column in zip(estimates.items(), grid.T):
        plot(estimate, n_lines=n_lines, axes=column, show=False)
        for axes in column:
            axes.title.set_text(f"{band}: {axes.get_title()}")
    return finish(grid[0, 0], show)


def plot_degree(
    result: Fitted,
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

    estimate = estimate_of(result)
    edges = Edges.of(estimate, term)
    places = draw_head(estimate, Figure().add_subplot())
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
