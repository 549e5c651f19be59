"""Which edges a figure shows and how they look, whatever its layout."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from mne_connectivity import Connectivity

from ..estimate import Estimate
from ..inputs.signals.nodes import node_indices
from ..text import count_edges, describe_test

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

NEUTRAL = "#333333"
RED, BLUE = "#b2182b", "#2166ac"
_DASHED = (0, (2.5, 1.2))
# A graph with over this many edges for each node is cut to so many by default.
_DENSE, _READABLE = 3, 2


class _Result(Protocol):
    estimate: Estimate


Fitted: TypeAlias = _Result | Estimate


def estimate_of(result: Fitted) -> Estimate:
    """Return the data behind a result."""
    if not isinstance(result, Estimate) and not hasattr(result, "estimate"):
        raise TypeError(
            f"Expected a CondFGMResult, got {type(result).__name__}. Of several bands, "
            "choose one, such as results['alpha']."
        )
    return result if isinstance(result, Estimate) else result.estimate


@dataclass(frozen=True)
class Edges:
    """The edges to draw, weakest first.

    Attributes
    ----------
    pairs : ndarray of int, shape (n_edges, 2)
        If ``is_lagged``, the channel that leads comes first.
    values : ndarray, shape (n_edges,)
        Strengths, or log10 rates with gained and lost edges at ±inf.
    is_differential, is_lagged : bool
    title : str
    term : str | None
    """

    pairs: np.ndarray
    values: np.ndarray
    is_differential: bool
    is_lagged: bool
    title: str
    term: str | None

    @classmethod
    def of(
        cls,
        estimate: Estimate,
        term: str | Connectivity | None,
        n_lines: int | str | None = None,
        seeds: Any = None,
    ) -> Edges:
        """Take a term, None for the population, or a graph of this result."""
        term, graph, name, x = _resolve(estimate, term)
        if graph is not None:
            values, present = graph, graph != 0
        else:
            values, present = estimate.weights(term), estimate.adjacency(term)
        if term is not None:
            labels = estimate.change(term).labels
            values = np.select(
                [labels == "gained", labels == "lost"], [np.inf, -np.inf], values
            )
        total = int(np.triu(present).sum())
        if seeds is not None:
            indices = node_indices(seeds, estimate.about.names, "seeds")
            is_seed = np.isin(np.arange(len(present)), indices)
            present = present & (is_seed | is_seed[:, None])
        pairs = np.argwhere(np.triu(present))
        sizes = values if term is None else estimate.change(term).strength
        pairs = pairs[np.lexsort([sizes[*pairs.T], abs(values[*pairs.T])])]
        if n_lines == "auto":
            is_dense = term is None and len(pairs) > _DENSE * len(present)
            n_lines = _READABLE * len(present) if is_dense else None
        if n_lines is not None:
            if not isinstance(n_lines, Integral) or n_lines < 0:
                raise ValueError(
                    f"n_lines must be 'auto', None or at least 0, got {n_lines!r}."
                )
            pairs = pairs[max(len(pairs) - n_lines, 0) :]
        count = (
            count_edges(total)
            if len(pairs) == total
            else f"{len(pairs)} of {count_edges(total)}"
        )
        is_lagged = estimate.about.coupling == "lagged"
        if is_lagged:
            lead = estimate.lead(term) if x is None else estimate.lead_at(np.array(x))
            pairs = np.where(lead[*pairs.T, None] < 0, pairs[:, ::-1], pairs)
        if len(pairs) < total:
            count += f" ({total - len(pairs)} left out)"
        title = (
            f"{name}{', lagged' * is_lagged}\n{count}, {describe_test(estimate, term)}"
        )
        n_left = None if term is None else estimate.n_surviving(term)
        if n_left is not None and n_left < total / 2:
            title += f"\n{n_left} left with hidden structure held fixed"
        return cls(pairs, values[*pairs.T], term is not None, is_lagged, title, term)

    @property
    def limit(self) -> float:
        """The end of the scale, which gained and lost edges do not stretch."""
        sizes = abs(self.values[np.isfinite(self.values)])
        if not self.is_differential:
            return float(sizes.max(initial=0)) or 1.0
        return max(float(sizes.max()), 0.05) if len(sizes) else 1.0

    @property
    def clipped(self) -> np.ndarray:
        """The values, with gained and lost edges just beyond the scale."""
        return np.clip(self.values, -1.01 * self.limit, 1.01 * self.limit)

    def scale(self) -> ScalarMappable:
        """Return the colour scale. It has no white, so a small change still shows."""
        from matplotlib import colormaps
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import ListedColormap, Normalize

        if not self.is_differential:
            greys = colormaps["Greys"](np.linspace(0.3, 0.95, 256))
            return ScalarMappable(Normalize(0, self.limit), ListedColormap(greys))
        shades = np.linspace(0.35, 0.75, 128)
        colors = np.vstack(
            [colormaps["Blues"](shades[::-1]), colormaps["Reds"](shades)]
        )
        colormap = ListedColormap(colors).with_extremes(under="#08458a", over="#980c13")
        return ScalarMappable(Normalize(-self.limit, self.limit), colormap)

    def styles(self) -> dict[str, list[Any]]:
        """Return each edge's colour, width and line style."""
        # Crowded graphs get finer lines.
        widest = float(np.clip(40 / np.sqrt(len(self.pairs) + 1), 1.2, 3.5))
        if not self.is_differential:
            widths = widest * (0.12 + 0.88 * self.values / self.limit)
            return {
                "colors": [NEUTRAL] * len(widths),
                "linewidths": list(widths),
                "linestyles": ["solid"] * len(widths),
            }
        return {
            "colors": list(self.scale().to_rgba(self.clipped)),
            "linewidths": [0.65 * widest] * len(self.pairs),
            "linestyles": [_DASHED if value < 0 else "solid" for value in self.values],
        }

    def annotate(
        self, axes: Axes, as_lines: bool = True, keys: Sequence[Any] = ()
    ) -> None:
        """Add the title and the keys, or say that there is no edge."""
        axes.set_title(self.title, fontsize="medium", parse_math=False)
        if len(self.pairs) == 0:
            box = {"facecolor": "white", "edgecolor": "0.6", "boxstyle": "round"}
            place: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 10}
            y = -0.05 if as_lines else 0.5  # In the legend's place it hides no sensor.
            axes.text(0.5, y, "No edges", transform=axes.transAxes, bbox=box, **place)
            if keys:
                add_legend(axes, keys, -0.1)
            return
        if as_lines:
            add_legend(axes, [*self._keys(), *keys])
        if self.is_differential or not as_lines:
            self._add_colorbar(axes)

    def add_arrows(self, axes: Axes, middles: Sequence[np.ndarray]) -> None:
        """Point from leader to follower, given two points along each lagged edge."""
        if not self.is_lagged:
            return
        size = float(np.clip(90 / np.sqrt(len(self.pairs) + 1), 9, 18))
        for (tail, tip), color in zip(middles, self.styles()["colors"]):
            arrow = {
                "arrowstyle": "-|>",
                "color": color,
                "lw": 0,
                "mutation_scale": size,
            }
            arrow |= {"shrinkA": 0, "shrinkB": 0}
            axes.annotate("", tip, tail, arrowprops=arrow, zorder=3.5)

    def _keys(self) -> list[Any]:
        from matplotlib.lines import Line2D

        if self.is_differential:
            keys = [
                Line2D([], [], color=RED, lw=2, label="strengthened"),
                Line2D([], [], color=BLUE, lw=2, ls=_DASHED, label="weakened"),
            ]
        else:
            widths = self.styles()["linewidths"]
            keys = [
                Line2D(
                    [],
                    [],
                    color=NEUTRAL,
                    lw=widths[i],
                    label=f"strength {self.values[i]:.2g}",
                )
                for i in sorted({0, len(widths) - 1})
            ]
        if self.is_lagged:
            label = "leads (which is not causing)"
            keys.append(Line2D([], [], color=NEUTRAL, lw=1, marker=">", label=label))
        return keys

    def _add_colorbar(self, axes: Axes) -> None:
        bar = axes.figure.colorbar(
            self.scale(),
            ax=axes,
            shrink=0.6,
            extend="both" if self.is_differential else "neither",
            label="log$_{10}$ variation rate" if self.is_differential else "Strength",
        )
        if self.is_differential:
            for text, y, va in (("gained", 1.07, "bottom"), ("lost", -0.07, "top")):
                place: dict[str, Any] = {"ha": "center", "va": va, "size": "small"}
                bar.ax.text(0.5, y, text, transform=bar.ax.transAxes, **place)


def add_legend(axes: Axes, keys: Sequence[Any], top: float = 0.0) -> None:
    """Put keys under the axes."""
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, top)}
    axes.legend(
        handles=keys, ncols=2, frameon=False, fontsize="small", columnspacing=1, **place
    )


def open_axes(
    axes: Axes | None, size: tuple[float, float], projection: str | None = None
) -> Axes:
    """Return the user's axes, or those of a new figure."""
    import matplotlib.pyplot as plt

    if axes is None:
        return plt.figure(figsize=size, layout="constrained").add_subplot(
            projection=projection
        )
    if not isinstance(axes, plt.Axes):
        raise TypeError(f"axes must be one matplotlib Axes, got {type(axes).__name__}.")
    return axes


def finish(axes: Axes, show: bool) -> Figure:
    """Show the figure if that is wanted and possible, and return it."""
    import matplotlib.pyplot as plt

    if show and plt.get_backend().lower() != "agg":
        plt.show()
    return axes.figure.figure


def _resolve(
    estimate: Estimate, term: str | Connectivity | None
) -> tuple[str | None, np.ndarray | None, str, list[float] | None]:
    """Return a term or a matrix of strengths, a name, and the covariates of at()."""
    if isinstance(term, Connectivity):
        about: Mapping[str, Any] = json.loads(term.attrs.get("condfgm", "{}"))
        if list(term.names) != estimate.about.names or about.get("kind") in (
            None,
            "pvalues",
        ):
            raise ValueError("Pass a term's name, or a graph from this result's at().")
        if about["kind"] == "conditional":
            where = ", ".join(
                f"{name} = {value}" for name, value in about["at"].items()
            )
            name = f"Graph at {where or 'the reference'}"
            return None, term.get_data("dense"), name, about.get("x")
        term = about.get("term")
    return term, None, "Population" if term is None else str(term), None
