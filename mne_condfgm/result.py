"""The result of a fit."""

import json
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from mne_connectivity import Connectivity
from numpy.typing import ArrayLike

from . import viz
from .graphs import Change
from .inputs.signals.signals import node_indices
from .messages import listing
from .method import Method
from .provenance import Provenance
from .stages.run import Fit
from .viz.report import add_to_report, methods_text, summary, summary_html

if TYPE_CHECKING:
    import mne
    import networkx

_COLUMNS = {
    "term": str,
    "ch_1": str,
    "ch_2": str,
    "strength": float,
    "variation_rate": float,
    "change": object,
    "directions_disagree": bool,
    "p_uncorrected": float,
    "p_corrected": float,
}


class CondFGMResult:
    """The population graph and the differential graph of each term.

    It comes from :func:`conditional_fgm`, its two siblings or :func:`read_condfgm`.
    Every member returns a fresh copy, so changing one changes nothing else.
    """

    def __init__(self, fit: Fit, provenance: Provenance) -> None:
        self._fit, self._about = fit, provenance

    @property
    def ch_names(self) -> list[str]:
        """The nodes."""
        return list(self._about.names)

    @property
    def terms(self) -> list[str]:
        """The terms, such as ``"group[patient]"``; the population is not one."""
        return self._about.coding.terms

    @property
    def method(self) -> Method:
        """The settings that were used."""
        return self._about.method

    @property
    def structure(self) -> str:
        """The form of the blocks: "diagonal", "frequency" or "full"."""
        return self._fit.projection.structure

    @property
    def n_components(self) -> int:
        """The number of components of each node."""
        return self._fit.projection.n_components

    @property
    def warnings(self) -> list[str]:
        """The warnings that the fit gave."""
        return list(self._about.record.warnings)

    @property
    def versions(self) -> dict[str, str]:
        """The versions of the libraries that computed the fit."""
        return dict(self._about.versions)

    @property
    def population(self) -> Connectivity:
        """The graph at the reference levels and the continuous covariates' means.

        An edge's strength is the norm of its block, above 0; other pairs are 0.
        """
        return self._connectivity(self._weights(None), "population")

    @property
    def differential(self) -> dict[str, Connectivity]:
        """For each term, log10 of the variation rate, clipped to ±2.

        Above 0 an edge is strengthened, below 0 weakened; other pairs are 0. A
        continuous covariate's rate is for one standard deviation above its mean.
        """
        return {
            term: self._connectivity(self._weights(term), "differential", term=term)
            for term in self.terms
        }

    @property
    def pvalues(self) -> dict[str, Connectivity]:
        """For each term, the corrected p-values; empty if the test did not run."""
        return {
            term: self._connectivity(test.corrected, "pvalues", term=term)
            for term, test in zip(self.terms, self._fit.tests)
        }

    @property
    def overall_pvalues(self) -> dict[str, float]:
        """For each term, the p-value of "it changes no pair"; empty without a test.

        For a within-subject term it can be too small; see :doc:`/performance`.
        """
        return {term: test.overall for term, test in zip(self.terms, self._fit.tests)}

    @property
    def neighbors(self) -> np.ndarray:
        """Whether, for column c, the regression of j selected k: ``[c, j, k]``.

        The shape is (1 + n_terms, n_nodes, n_nodes), with the population first. This
        is the selection before it is symmetrised and tested.
        """
        return self._fit.neighbors.copy()

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each regressed node.

        The columns are ``penalty``, ``threshold``, ``explained_variance`` (by its
        components), ``heldout_r2``, ``violation`` (of the optimality conditions,
        the worst on the path) and ``converged``.
        """
        nodes = self._fit.nodes
        table = pd.DataFrame(
            {
                "penalty": nodes.penalty,
                "threshold": nodes.threshold,
                "explained_variance": self._fit.projection.explained.sum(axis=1),
                "heldout_r2": nodes.r2,
                "violation": nodes.violation,
                "converged": nodes.violation <= self.method.tol,
            },
            index=pd.Index(self.ch_names, name="channel"),
        )
        return table[self._fit.blocks.regressed]

    def adjacency(self, term: str | None = None) -> np.ndarray:
        """Return a graph's edges.

        Parameters
        ----------
        term : str | None
            None is the population.

        Returns
        -------
        adjacency : ndarray of bool, shape (n_nodes, n_nodes)
        """
        return (
            self._weights(None) if term is None else self._change(term).strength
        ) > 0

    def at(self, /, **values: Any) -> Connectivity:
        """Return the graph at some values of the covariates.

        Parameters
        ----------
        **values
            In your own units and labels, such as ``group="patient", age=70``.
            Covariates that are left out are at their reference level or mean.

        Returns
        -------
        graph : mne_connectivity.Connectivity
            Strengths, as in :attr:`population`.
        """
        strength = self._fit.blocks.strength(self._about.coding.row(values))
        at = {name: str(value) for name, value in values.items()}
        return self._connectivity(strength, "conditional", at=at)

    def coefficients(self, term: str | None = None) -> np.ndarray:
        """Return the blocks, with ``scores[j] ≈ Σ x_term · scores[k] @ blocks[j, k]``.

        Parameters
        ----------
        term : str | None
            None is the population.

        Returns
        -------
        blocks : ndarray, shape (n_nodes, n_nodes, n_components, n_components)
            For scores as ``method.scaling`` scales them; zero off the graph.
        """
        blocks, n_nodes = self._fit.blocks, len(self.ch_names)
        dense = np.zeros((n_nodes, n_nodes, *blocks.values.shape[2:]))
        dense[*blocks.pairs.T] = blocks.values[:, self._column(term)]
        return dense

    def components(self, channel: str | int, times: ArrayLike) -> np.ndarray:
        """Evaluate a channel's components, which have a mean square of 1.

        Parameters
        ----------
        channel : str | int
        times : array-like, shape (n_times,)
            In seconds.

        Returns
        -------
        components : ndarray, shape (n_times, n_components)
        """
        functions = self._smoothing().functions(np.atleast_1d(np.asarray(times, float)))
        return functions @ self._fit.projection.loadings[self._node(channel)]

    def kernel(
        self,
        target: str | int,
        predictor: str | int,
        times: ArrayLike,
        term: str | None = None,
    ) -> np.ndarray:
        """Evaluate β, with ``target(t) ≈ ∫ β(t, t′) predictor(t′) dt′``.

        Parameters
        ----------
        target, predictor : str | int
            Channels.
        times : array-like, shape (n_times,)
            In seconds.
        term : str | None
            None is the population.

        Returns
        -------
        kernel : ndarray, shape (n_times, n_times)
            In 1/s, with t along the rows.
        """
        blocks, projection = self._fit.blocks, self._fit.projection
        j, k = self._node(target), self._node(predictor)
        is_pair = (blocks.pairs == (j, k)).all(axis=1)
        block = blocks.values[is_pair, self._column(term)].sum(axis=0)
        k = j if projection.on_target else k
        left = self.components(j, times) * projection.scale[j]
        right = self.components(k, times) / projection.scale[k]
        return left @ block.T @ right.T / self._smoothing().window[1]

    def to_data_frame(self) -> pd.DataFrame:
        """Return a row for each edge of each graph.

        Returns
        -------
        edges : pandas.DataFrame
            ``term`` ("population" or a term), ``ch_1``, ``ch_2``, ``strength`` (the
            norm of the term's block) and, for differential edges,
            ``variation_rate`` (not clipped), ``change`` (strengthened, weakened,
            gained or lost), ``directions_disagree`` (the pair's two regressions
            differ in the direction of change), ``p_uncorrected``, ``p_corrected``.
        """
        rows: list[tuple] = []
        names, strength = self.ch_names, self._weights(None)
        for j, k in np.argwhere(np.triu(strength)):
            unset = (np.nan, None, False, np.nan, np.nan)
            rows.append(("population", names[j], names[k], strength[j, k], *unset))
        for index, term in enumerate(self.terms):
            change = self._change(term)
            columns = [change.strength, change.rate, change.labels, change.disagrees]
            if self._fit.tests:
                test = self._fit.tests[index]
                columns += [test.uncorrected, test.corrected]
            else:
                columns += [np.full_like(strength, np.nan)] * 2
            for j, k in np.argwhere(np.triu(change.strength)):
                values = (column[j, k].item() for column in columns)
                rows.append((term, names[j], names[k], *values))
        return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)

    def to_networkx(self, term: str | None = None) -> "networkx.Graph":
        """Return a graph for networkx.

        Parameters
        ----------
        term : str | None
            None is the population.

        Returns
        -------
        graph : networkx.Graph
            Edges have ``weight``, the value in :attr:`population` or
            :attr:`differential`; differential ones have ``change`` too.
        """
        import networkx

        graph, names, weights = networkx.Graph(), self.ch_names, self._weights(term)
        labels = None if term is None else self._change(term).labels
        graph.add_nodes_from(names)
        for j, k in np.argwhere(np.triu(self.adjacency(term))):
            change = {} if labels is None else {"change": str(labels[j, k])}
            graph.add_edge(names[j], names[k], weight=float(weights[j, k]), **change)
        return graph

    def save(self, fname: str | PathLike[str], overwrite: bool = False) -> None:
        """Write everything to one HDF5 file, for :func:`read_condfgm`.

        Parameters
        ----------
        fname : path-like
            Such as ``"study-condfgm.h5"``.
        overwrite : bool
            Whether to replace a file. If writing fails, the old one stays whole.
        """
        from .io import write_condfgm

        write_condfgm(self._fit, self._about, fname, overwrite)

    plot = viz.plot
    plot_sensors = viz.plot_sensors
    plot_matrix = viz.plot_matrix
    plot_circle = viz.plot_circle
    plot_degree = viz.plot_degree
    plot_cross_validation = viz.plot_cross_validation
    plot_components = viz.plot_components
    plot_kernel = viz.plot_kernel
    plot_permutations = viz.plot_permutations

    def methods_text(self) -> str:
        """Return a paragraph for a paper's methods, written from the settings used."""
        return methods_text(self)

    def add_to_report(
        self, report: "mne.Report", title: str = "Conditional graphs"
    ) -> None:
        """Add the figures, the edges, any warnings and the methods to a report.

        Parameters
        ----------
        report : mne.Report
        title : str
            The name of the section.
        """
        add_to_report(self, report, title)

    def __repr__(self) -> str:
        return f"<CondFGMResult | {'; '.join(f'{k}: {v}' for k, v in summary(self))}>"

    def _repr_html_(self) -> str:
        return summary_html(self)

    def _column(self, term: str | None) -> int:
        if term is not None and term not in self.terms:
            raise ValueError(
                f"Unknown term {term!r}. Use None for the population, or one of: "
                f"{listing(self.terms) or 'none'}."
            )
        return 0 if term is None else 1 + self.terms.index(term)

    def _node(self, channel: str | int) -> int:
        return node_indices([channel], self.ch_names, "The channel argument")[0]

    def _smoothing(self) -> Any:
        if self._about.smoothing is None:
            raise ValueError(
                "A fit of scores has no time axis. Use coefficients(), or fit curves."
            )
        return self._about.smoothing

    def _change(self, term: str) -> Change:
        return self._fit.blocks.change(self._column(term))

    def _weights(self, term: str | None) -> np.ndarray:
        blocks = self._fit.blocks
        if term is None:
            return blocks.strength(blocks.point(0))
        return self._change(term).weights

    def _connectivity(
        self, matrix: np.ndarray, kind: str, **about: Any
    ) -> Connectivity:
        about |= {"kind": kind, "tested": self.method.alpha is not None}
        return Connectivity(
            matrix.astype(np.float64).ravel(),
            n_nodes=len(matrix),
            names=self.ch_names,
            indices="all",
            method="condfgm",
            n_epochs_used=self._about.n_observations,
            condfgm=json.dumps(about),  # The one kind of attribute that is saved whole.
        )
