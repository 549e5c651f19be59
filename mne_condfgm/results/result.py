"""The result of a fit."""

import json
from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from mne_connectivity import Connectivity
from numpy.typing import ArrayLike

from ..estimate import Estimate
from ..inference.pvalues import holm
from ..method import Method
from . import figures, paragraph, planning, tables, text
from .comparison import compare
from .figures.report import add_to_report
from .io import write_estimates

if TYPE_CHECKING:
    import mne
    import networkx


class CondFGMResult:
    """The population graph and the differential graph of each term.

    It comes from :func:`conditional_fgm`, its two siblings or :func:`read_condfgm`.
    Every member returns a fresh copy, so changing one changes nothing else. Only
    ``estimate``, the data that the figures read, is internal.
    """

    def __init__(self, estimate: Estimate) -> None:
        self.estimate = estimate

    @property
    def ch_names(self) -> list[str]:
        """The nodes."""
        return list(self.estimate.about.names)

    @property
    def terms(self) -> list[str]:
        """The terms, such as ``"group[patient]"``; the population is not one."""
        return self.estimate.about.coding.terms

    @property
    def method(self) -> Method:
        """The settings that were used."""
        return self.estimate.about.method

    @property
    def coupling(self) -> str:
        """What counts as an edge: "all" coupling, or its "lagged" part."""
        return self.estimate.about.coupling

    @property
    def structure(self) -> str:
        """The form of the blocks: "diagonal", "frequency" or "full"."""
        return self.estimate.projection.structure

    @property
    def n_components(self) -> int:
        """The number of components of each node."""
        return self.estimate.projection.n_components

    @property
    def warnings(self) -> list[str]:
        """The warnings that the fit gave."""
        return list(self.estimate.about.log.warnings)

    @property
    def versions(self) -> dict[str, str]:
        """The versions of the libraries that computed the fit."""
        return dict(self.estimate.about.versions)

    @property
    def population(self) -> Connectivity:
        """The graph at the reference levels and the continuous covariates' means.

        An edge's strength is the norm of its block, above 0; other pairs are 0.
        """
        return self._connectivity(self.estimate.weights(None), "population")

    @property
    def differential(self) -> dict[str, Connectivity]:
        """For each term, log10 of the variation rate, clipped to ±2.

        Above 0 an edge is strengthened, below 0 weakened; other pairs are 0. After a
        test, the sign is that of the edge's effect. A continuous covariate's rate is
        for one standard deviation above its mean.
        """
        return {
            term: self._connectivity(
                self.estimate.weights(term), "differential", term=term
            )
            for term in self.terms
        }

    @property
    def pvalues(self) -> dict[str, Connectivity]:
        """For each term, the corrected p-values; empty if the test did not run."""
        return {
            term: self._connectivity(term_test.corrected, "pvalues", term=term)
            for term, term_test in zip(self.terms, self.estimate.tests)
        }

    @property
    def overall_pvalues(self) -> dict[str, float]:
        """For each term, the p-value of "it changes no pair"; empty without a test."""
        return {
            term: term_test.overall
            for term, term_test in zip(self.terms, self.estimate.tests)
        }

    @property
    def factor_pvalues(self) -> dict[str, float]:
        """For each covariate or interaction, one p-value for all its terms.

        The keys are like ``"diagnosis"`` and ``"diagnosis:age"``.
        """
        if self.estimate.tests:
            self.estimate.require_findings(None)
        return dict(self.estimate.factor_pvalues)

    @property
    def node_pvalues(self) -> dict[str, pd.Series]:
        """For each term, whether a channel's connections change; corrected."""
        index = pd.Index(self.ch_names, name="channel")
        return {
            term: pd.Series(
                self.estimate.require_findings(term).node_pvalues,
                index,
                name=term,
                copy=True,
            )
            for term in self.overall_pvalues
        }

    @property
    def detectable_effects(self) -> dict[str, float]:
        """For each term, the least effect that this study finds 80% of the time.

        It is for a change in one typical pair, and infinite if there are too few
        subjects to find any.
        """
        return {
            t: term_test.detectable
            for t, term_test in zip(self.terms, self.estimate.tests)
        }

    def corrected_pvalues(self, by: str = "factor") -> dict[str, float]:
        """Correct the overall p-values across covariates, by Holm's rule.

        Use it to screen several covariates in one model.

        Parameters
        ----------
        by : {"factor", "term"}
            Correct :attr:`factor_pvalues` or :attr:`overall_pvalues`.

        Returns
        -------
        pvalues : dict of str to float
        """
        if by not in ("factor", "term"):
            raise ValueError(f"by must be 'factor' or 'term', got {by!r}.")
        pvalues = self.factor_pvalues if by == "factor" else self.overall_pvalues
        return dict(zip(pvalues, holm(np.array(list(pvalues.values()))).tolist()))

    @property
    def neighbors(self) -> np.ndarray:
        """Whether, for column c, the regression of j selected k: ``[c, j, k]``.

        The shape is (1 + n_terms, n_nodes, n_nodes), with the population first. This
        is the selection before it is symmetrised and tested.
        """
        return self.estimate.neighbors.copy()

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each regressed node.

        The columns are ``penalty``, ``threshold``, ``explained_variance`` (by its
        components), ``heldout_r2``, ``violation`` (of the optimality conditions,
        the worst on the path) and ``converged``.
        """
        nodes = self.estimate.nodes
        table = pd.DataFrame(
            {
                "penalty": nodes.penalty,
                "threshold": nodes.threshold,
                "explained_variance": self.estimate.projection.explained.sum(axis=1),
                "heldout_r2": nodes.r2,
                "violation": nodes.violation,
                "converged": nodes.violation <= self.method.tol,
            },
            index=pd.Index(self.ch_names, name="channel"),
        )
        return table[self.estimate.blocks.regressed]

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
        return self.estimate.adjacency(term)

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
        x = self.estimate.about.coding.row(values)
        at = {name: str(value) for name, value in values.items()}
        strength = self.estimate.blocks.strength(x)
        return self._connectivity(strength, "conditional", at=at, x=x.tolist())

    def coefficients(self, term: str | None = None) -> np.ndarray:
        """Return the blocks, with ``scores[j] ≈ Σ x_term · scores[k] @ blocks[j, k]``.

        Parameters
        ----------
        term : str | None
            None is the population.

        Returns
        -------
        blocks : ndarray, shape (n_nodes, n_nodes, n_components, n_components)
            For scores as ``method.scaling`` scales them; zero off the graph. With
            ``coupling="lagged"`` they hold the lagged part alone.
        """
        blocks, n_nodes = self.estimate.blocks, len(self.ch_names)
        dense = np.zeros((n_nodes, n_nodes, *blocks.values.shape[2:]))
        dense[*blocks.pairs.T] = blocks.values[:, self.estimate.column(term)]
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
        return self.estimate.components(
            channel, np.atleast_1d(np.asarray(times, float))
        )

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
        times = np.atleast_1d(np.asarray(times, float))
        return self.estimate.kernel(target, predictor, times, term)

    def to_data_frame(self, all_pairs: bool = False) -> pd.DataFrame:
        """Return a row for each edge of each graph.

        The effects of edges run high, because they were selected for being large.
        Intervals keep their 95% for pairs that were chosen beforehand.

        Parameters
        ----------
        all_pairs : bool
            Also list the pairs that are no edges; their ``strength`` is 0.

        Returns
        -------
        edges : pandas.DataFrame
            :doc:`/results` explains the columns.
        """
        return tables.edges(self.estimate, all_pairs)

    def subnetworks(self, term: str, alpha: float | None = None) -> pd.DataFrame:
        """Return the connected sets of pairs that change with a term.

        A set's p-value is family-wise, and says that something in the set changes.
        It is not a p-value for each of its pairs.

        Parameters
        ----------
        term : str
        alpha : float | None
            The largest p-value to list. By default the method's; 1 lists all sets.

        Returns
        -------
        subnetworks : pandas.DataFrame
            ``channels``, ``pairs``, ``n_pairs`` and ``p_corrected``, best first.
        """
        return tables.subnetworks(self.estimate, term, alpha)

    def band_power(self) -> pd.DataFrame:
        """Return how each channel's power in the band changes with each term.

        The subjects' mean power, in dB, is tested with the edges' design, sign flips
        and correction, which runs over the channels of all bands.

        Returns
        -------
        power : pandas.DataFrame
            ``term``, ``channel``, the ``effect`` in dB with its 95% interval from
            ``ci_low`` to ``ci_high``, and ``p_corrected``.
        """
        return tables.band_power(self.estimate)

    def explanations(self, term: str) -> pd.DataFrame:
        """Return what else than coupling could have made a term's edges.

        Parameters
        ----------
        term : str

        Returns
        -------
        explanations : pandas.DataFrame
            A row for each ``cause``: "louder sources", "noise", "batches", "latent
            factors" and "repeated people". It says whether the cause ``is_found``, the
            ``edges_left`` with that cause alone held fixed, and gives ``advice``.
        """
        return tables.explanations(self.estimate, term)

    def recordings(self) -> pd.DataFrame:
        """Return what was read, and what was left out.

        Returns
        -------
        recordings : pandas.DataFrame
            A row for each recording, or for each subject of one that holds several:
            ``path``, ``subject``, the entities and the covariates that it got,
            ``n_epochs`` in use, ``n_rejected`` by amplitude, ``epochs_left_out`` with
            the reasons, ``channels_interpolated``, and the ``channels_left_out`` of
            everybody because they are bad or absent in it.
        """
        return tables.recordings(self.estimate)

    def subjects(self) -> pd.DataFrame:
        """Return a row for each subject, in the order of the data.

        Returns
        -------
        subjects : pandas.DataFrame
            ``subject``, ``n_epochs``, ``batch`` (1 for all if none was found),
            ``is_outlier``, and any two channels that look ``swapped``.
        """
        return tables.subjects(self.estimate)

    def subject_values(self, all_pairs: bool = False) -> pd.DataFrame:
        """Return each subject's own coupling, in each of its conditions, by edge.

        Parameters
        ----------
        all_pairs : bool
            List every tested pair, and not only the edges of some graph and the
            pairs of its subnetworks.

        Returns
        -------
        values : pandas.DataFrame
            ``ch_1``, ``ch_2``, ``subject``, the covariates, and the partial
            coherency: ``coupling`` along the pair's mean phase, and its real and
            imaginary parts ``zero_lag`` and ``lagged`` (above 0: ``ch_1`` leads).
        """
        return tables.subject_values(self.estimate, all_pairs)

    def compare(self, covariate: str, level: Any, reference: Any) -> pd.DataFrame:
        """Test one level of a factor against any other, from the subjects' values.

        The correction is over pairs, within this comparison and this band.

        Parameters
        ----------
        covariate : str
        level, reference : str
            An effect above 0 is a stronger coupling at ``level``.

        Returns
        -------
        edges : pandas.DataFrame
            The test's columns of :meth:`to_data_frame`, for the pairs that differ.
            ``edges.attrs["overall_pvalue"]`` is the overall p-value.
        """
        return compare(self.estimate, covariate, level, reference)

    def power(
        self,
        term: str,
        effect: float | Sequence[float],
        n_subjects: int | Sequence[int],
        pair: Sequence[str | int] | None = None,
    ) -> pd.DataFrame:
        """Return the chance that a study like this one finds an edge.

        The new study has this one's design, recordings and correction, and its
        subjects differ as much as these do. One pair changes in it.

        Parameters
        ----------
        term : str
        effect : float | list of float
            The change in partial coherence, as in :meth:`to_data_frame`. Take the
            smallest that would matter: those of this study's edges run high.
        n_subjects : int | list of int
            Total numbers of subjects, over all groups.
        pair : tuple of str | None
            Two channels. By default the mean over all pairs.

        Returns
        -------
        power : pandas.DataFrame
            ``n_subjects``, ``effect`` and ``power``.
        """
        return planning.power(self.estimate, term, effect, n_subjects, pair)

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

        graph = networkx.Graph()
        names = self.ch_names
        weights = self.estimate.weights(term)
        labels = None if term is None else self.estimate.change(term).labels
        graph.add_nodes_from(names)
        for j, k in np.argwhere(np.triu(self.adjacency(term))):
            change = {} if labels is None else {"change": str(labels[j, k])}
            graph.add_edge(names[j], names[k], weight=float(weights[j, k]), **change)
        return graph

    def save(
        self,
        fname: str | PathLike[str],
        overwrite: bool = False,
        *,
        subject_values: bool = False,
    ) -> None:
        """Write everything to one HDF5 file, for :func:`read_condfgm`.

        Parameters
        ----------
        fname : path-like
            Such as ``"study-condfgm.h5"``.
        overwrite : bool
            Whether to replace a file. If writing fails, the old one stays whole.
        subject_values : bool
            Also save each subject's id, covariates and couplings, which
            :meth:`subject_values`, :meth:`subjects`, :meth:`recordings`, their plots
            and :meth:`compare` need.
        """
        write_estimates({"": self.estimate}, fname, overwrite, subject_values)

    plot = figures.plot
    plot_sensors = figures.plot_sensors
    plot_subnetworks = figures.plot_subnetworks
    plot_subjects = figures.plot_subjects
    plot_edge = figures.plot_edge
    plot_band_power = figures.plot_band_power
    plot_sources = figures.plot_sources
    plot_power = figures.plot_power
    plot_matrix = figures.plot_matrix
    plot_circle = figures.plot_circle
    plot_degree = figures.plot_degree
    plot_cross_validation = figures.plot_cross_validation
    plot_components = figures.plot_components
    plot_kernel = figures.plot_kernel
    plot_permutations = figures.plot_permutations

    def methods_text(self) -> str:
        """Return a paragraph for a paper's methods, written from the settings used."""
        return paragraph.methods(self.estimate)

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
        add_to_report({"": self.estimate}, report, title)

    def __repr__(self) -> str:
        return text.as_repr("CondFGMResult", text.summary(self.estimate))

    def _repr_html_(self) -> str:
        return text.as_table(text.summary(self.estimate))

    def _connectivity(
        self, matrix: np.ndarray, kind: str, **about: Any
    ) -> Connectivity:
        about |= {
            "kind": kind,
            "tested": self.method.alpha is not None,
            "coupling": self.coupling,
        }
        return Connectivity(
            matrix.astype(np.float64).ravel(),
            n_nodes=len(matrix),
            names=self.ch_names,
            indices="all",
            method="condfgm",
            n_epochs_used=self.estimate.about.n_observations,
            condfgm=json.dumps(about),  # The one kind of attribute that is saved whole.
        )
