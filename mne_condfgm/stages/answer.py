"""The tasks of step 8: from couplings to evidence, and from that to findings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.stats import false_discovery_control

from ..estimate import Findings, TermTest, as_matrices
from ..inference import effects
from ..inference.couplings import crossed_couplings
from ..inference.evidence import Question, as_views, favor, pair_evidence, presence
from ..inference.permutations import Scheme
from ..inference.pvalues import Pairwise, correct, overall_pvalues, overall_statistics
from ..method import Method


@dataclass(frozen=True)
class Brief:
    """What all the tasks of one question know.

    Attributes
    ----------
    schemes : list of Scheme
    covariate : ndarray, shape (n_cells,) | None
        The column that is tested; None for several together.
    is_term : bool
        False for the population.
    kinds : list of bool
        For each kind of evidence, whether it is of the lagged part only. The first
        decides the edges.
    variances : ndarray, shape (n_cells,)
    pairs : ndarray of int, shape (n_pairs, 2)
    n_nodes : int
    method : Method
    """

    schemes: list[Scheme]
    covariate: np.ndarray | None
    is_term: bool
    kinds: list[bool]
    variances: np.ndarray
    pairs: np.ndarray
    n_nodes: int
    method: Method

    @property
    def smallest_p(self) -> float:
        """The least p-value that the groups allow."""
        return min(scheme.smallest_p for scheme in self.schemes)

    def permuted(self, evidence: np.ndarray) -> np.ndarray:
        """Leave the resamples out."""
        return evidence[:, : 1 + self.method.n_permutations]


@dataclass(frozen=True)
class Weighed:
    """A batch of pairs in one band. The pairs are the last axis of every array.

    Attributes
    ----------
    evidence, presence : list of ndarray
        One for each kind.
    sizes : tuple of ndarray
        As from :func:`measure`; empty for several columns.
    """

    evidence: list[np.ndarray]
    presence: list[np.ndarray]
    sizes: tuple[np.ndarray, ...]


def weigh_batch(
    couplings: np.ndarray,
    brief: Brief,
    question: Question,
    residuals: tuple[np.ndarray, csr_array] | None,
    batch: slice,
) -> Weighed:
    """Do all that needs the subjects' values of some pairs."""
    crossed = residuals and crossed_couplings(*residuals, brief.pairs[batch])
    return Weighed(
        [
            pair_evidence(
                question, as_views(couplings, lagged), None if lagged else crossed
            )
            for lagged in brief.kinds
        ],
        [presence(couplings, brief.variances, lagged) for lagged in brief.kinds],
        measure(couplings, brief, False),
    )


def measure(
    couplings: np.ndarray, brief: Brief, are_edges: bool
) -> tuple[np.ndarray, ...]:
    """Return some pairs' complex slopes, axes, effects and margins."""
    if brief.covariate is None:
        return ()
    known = brief.schemes[0], brief.covariate
    axis = effects.phases(couplings, brief.variances, brief.kinds[0])
    if are_edges:
        axis = effects.axes(*known, couplings, axis)
    sizes = [
        effects.slopes(*known, (part * axis.conj()).real)
        for part in couplings.swapaxes(0, 1)
    ]
    slope = effects.slopes(*known, couplings[:, 0].astype(complex))[0]
    return slope, axis, *np.array(sizes, np.float32).swapaxes(0, 1)


def gather_evidence(
    brief: Brief, bands: list[list[Weighed]], graphs: tuple, kind: int
) -> np.ndarray:
    """Return one kind, with its prior weights: (n_bands, n_arrangements, n_pairs).

    ``graphs`` holds each band's pooled graph under full blocks, and otherwise None.
    """
    shape = len(bands), len(bands[0][0].evidence[kind]), len(brief.pairs)
    evidence = np.empty(shape, np.int16)
    for own, batches, graph in zip(evidence, bands, graphs):
        np.concatenate([one.evidence[kind] for one in batches], axis=1, out=own)
        if brief.is_term and (graph is None or brief.kinds[kind]):
            pvalues = np.concatenate([one.presence[kind] for one in batches])
            own += favor(false_discovery_control(pvalues) <= 0.05)
        elif brief.is_term:
            own += favor(graph[*brief.pairs.T])
    return evidence


def factor_pvalues(brief: Brief, evidence: np.ndarray) -> list[float]:
    """Return each band's overall p-value."""
    statistics = overall_statistics(brief.permuted(evidence))
    return overall_pvalues(statistics, brief.smallest_p).tolist()


def decide(brief: Brief, evidence: np.ndarray) -> tuple[Pairwise, np.ndarray]:
    """Return the p-values, and the share of resamples in which each pair passes."""
    permuted, method = brief.permuted(evidence), brief.method
    pvalues = correct(permuted, method.correction, method.alpha or 0, brief.smallest_p)
    return pvalues, (evidence[:, permuted.shape[1] :] >= pvalues.critical).mean(axis=1)


def locate(brief: Brief, evidence: np.ndarray, test: Callable) -> Any:
    """Run one of the tests in :mod:`~mne_condfgm.inference.networks`."""
    return test(brief.permuted(evidence), brief.pairs, brief.n_nodes)


def edges_of(
    brief: Brief, decided: tuple[Pairwise, np.ndarray], band: int, columns: np.ndarray
) -> np.ndarray:
    """Return those of the tested pairs' ``columns`` that are edges."""
    return columns[decided[0].corrected[band] <= (brief.method.alpha or 0)]


def findings(
    brief: Brief,
    band: int,
    batches: list[Weighed],
    of_edges: tuple[np.ndarray, ...],
    decided: list[tuple[Pairwise, np.ndarray]],
    located: list,
) -> tuple[TermTest, Findings]:
    """Put one band's answer together.

    ``of_edges`` replaces the edges' sizes. For a term, ``located`` holds the node
    p-values and the subnetworks of all bands.
    """
    (pvalues, stability), method, least = decided[0], brief.method, brief.smallest_p

    def square(values: np.ndarray, fill: float) -> np.ndarray:
        return as_matrices(values, brief.pairs, brief.n_nodes, fill)

    sizes = [np.concatenate(own, -1) for own in zip(*(one.sizes for one in batches))]
    for every, own in zip(sizes, of_edges):
        every[..., pvalues.corrected[band] <= (method.alpha or 0)] = own
    p_lagged = np.full(len(brief.pairs), np.nan)
    if brief.kinds[-1]:
        p_lagged = decided[-1][0].corrected[band]
    nodes, sets = np.ones(brief.n_nodes), (np.full(len(brief.pairs), -1), np.empty(0))
    if located:
        nodes, sets = located[0][band], located[1][band]
    test = TermTest(
        square(pvalues.corrected[band], 1),
        square(pvalues.uncorrected[band], 1),
        float(pvalues.overall[band]),
        pvalues.statistics[band],
        brief.schemes[0].within,
        max(least, 1 / (1 + method.n_permutations)),
    )
    slope, axis, effect, margin = sizes
    return test, Findings(
        square(slope, 0),
        square(axis, 0),
        square(effect, np.nan),
        square(margin, np.nan),
        square(stability[band], np.nan),
        square(p_lagged, np.nan),
        np.maximum(nodes, least),
        square(sets[0], -1),
        np.maximum(sets[1], least),
    )
