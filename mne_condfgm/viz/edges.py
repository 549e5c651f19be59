"""Which edges a figure shows and how they look, whatever its layout."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from mne_connectivity import Connectivity

from ..inputs.signals.signals import node_indices

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

    from ..result import CondFGMResult

NEUTRAL = "#333333"
RED, BLUE = "#b2182b", "#2166ac"
_DASHED = (0, (2.5, 1.2))


@dataclass(frozen=True)
class Edges:
    """The edges to draw, weakest first.

    Attributes
    ----------
    pairs : ndarray of int, shape (n_edges, 2)
    values : ndarray, shape (n_edges,)
        Strengths, or log10 rates with gained and lost edges at ±inf.
    is_differential : bool
    title : str
    """

    pairs: np.ndarray
    values: np.ndarray
    is_differential: bool
    title: str

    @classmethod
    def of(
        cls,
        result: CondFGMResult,
        term: str | Connectivity | None,
        n_lines: int | None = None,
        seeds: Any = None,
    ) -> Edges:
        """Take a term, None for the population, or a graph of this result."""
        term, graph, name = _resolve(result, term)
        if graph is not None:
            values, present = graph, graph != 0
        else:
            values, present = result._weights(term), result.adjacency(term)
        if term is not None:
            labels = result._change(term).labels
            values = np.select(
                [labels == "gained", labels == "lost"], [np.inf, -np.inf], values
            )
        total = int(np.triu(present).sum())
        if seeds is not None:
            indices = node_indices(seeds, result.ch_names, "seeds")
            is_seed = np.isin(np.arange(len(present)), indices)
            present = present & (is_seed | is_seed[:, None])
        pairs = np.argwhere(np.triu(present))
        sizes = values if term is None else result._change(term).strength
        pairs = pairs[np.lexsort([sizes[*pairs.T], abs(values[*pairs.T])])]
        if n_lines is not None:
            if not isinstance(n_lines, Integral) or n_lines < 0:
                raise ValueError(
                    f"n_lines must be None or at least 0, got {n_lines!r}."
                )
            pairs = pairs[max(len(pairs) - n_lines, 0) :]
        count = (
            count_edges(total)
            if len(pairs) == total
            else f"{len(pairs)} of {count_edges(total)}"
        )
        title = f"{name}\n{count}, {describe_test(result, term)}"
        return cls(pairs, values[*pairs.T], term is not None, title)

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

    def annotate(self, axes: Axes, as_lines: bool = True) -> None:
        """Add the title and the keys, or say that there is nothing to draw."""
        axes.set_title(self.title, fontsize="medium", parse_math=False)
        if len(self.pairs) == 0:
            box = {"facecolor": "white", "edgecolor": "0.6", "boxstyle": "round"}
            place: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 10}
            y = -0.05 if as_lines else 0.5  # In the legend's place it hides no sensor.
            axes.text(0.5, y, "No edges", transform=axes.transAxes, bbox=box, **place)
            return
        if as_lines:
            self._add_legend(axes)
        if self.is_differential or not as_lines:
            self._add_colorbar(axes)

    def _add_legend(self, axes: Axes) -> None:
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
        axes.legend(
            handles=keys,
            loc="upper center",
            bbox_to_anchor=(0.5, 0.0),
            ncols=2,
            frameon=False,
            fontsize="small",
        )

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


def count_edges(count: int) -> str:
    """Return "1 edge" or "2 edges"."""
    return f"{count} edge" + "s" * (count != 1)


def describe_test(result: CondFGMResult, term: str | None) -> str:
    """Say what stands behind a graph's edges."""
    method = result.method
    if method.alpha is None:
        return "untested"
    if term is None:
        return f"Wald test, FDR ≤ {method.alpha:g}"
    if result._fit.tests[result.terms.index(term)].smallest_p > method.alpha:
        return f"too few groups or permutations to reach {method.alpha:g}"
    return f"{method.correction.upper()} ≤ {method.alpha:g}"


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
    result: CondFGMResult, term: str | Connectivity | None
) -> tuple[str | None, np.ndarray | None, str]:
    """Return a term or a matrix of strengths, and a name."""
    if isinstance(term, Connectivity):
        about: Mapping[str, Any] = json.loads(term.attrs.get("condfgm", "{}"))
        if list(term.names) != result.ch_names or about.get("kind") in (
            None,
            "pvalues",
        ):
            raise ValueError("Pass a term's name, or a graph from this result's at().")
        if about["kind"] == "conditional":
            where = ", ".join(
                f"{name} = {value}" for name, value in about["at"].items()
            )
            return None, term.get_data("dense"), f"Graph at {where or 'the reference'}"
        term = about.get("term")
    return term, None, "Population" if term is None else str(term)
