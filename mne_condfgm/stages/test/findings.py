"""The tasks of the test: from couplings to evidence, and from that to findings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import false_discovery_control

from ...estimate import Findings, TermTest, as_matrices
from ...inference import effects
from ...inference.crossed import Residuals, crossed_couplings
from ...inference.evidence import Null, favor, pair_evidence, presence
from ...inference.model import Scheme
from ...inference.pvalues import Pairwise, correct
from ...method import Method


@dataclass(frozen=True)
class Hypothesis:
    """That some columns of the design change no pair, and how that is tested.

    Attributes
    ----------
    schemes : list of Scheme
    pvalues_only : bool
        Whether only p-values are asked for.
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
    pvalues_only: bool
    is_term: bool
    kinds: list[bool]
    variances: np.ndarray
    pairs: np.ndarray
    n_nodes: int
    method: Method

    @property
    def smallest_p(self) -> float:
        """The least p-value that the subjects allow."""
        return min(scheme.smallest_p for scheme in self.schemes)

    def permuted(self, evidence: np.ndarray) -> np.ndarray:
        """Leave the resamples out."""
        return evidence[:, : 1 + self.method.n_permutations]

    def square(self, values: np.ndarray, fill: float) -> np.ndarray:
        """Lay (..., n_pairs) out as matrices."""
        return as_matrices(values, self.pairs, self.n_nodes, fill)


@dataclass(frozen=True)
class Effects:
    """The effects of one column; the fields are as in ``Findings``, by pair."""

    coupling: np.ndarray
    axis: np.ndarray
    effect: np.ndarray
    margin: np.ndarray


@dataclass(frozen=True)
class PairStatistics:
    """A batch of pairs in one band. The pairs are the last axis of every array.

    Attributes
    ----------
    evidence, presence : list of ndarray
        One for each kind.
    effects : Effects | None
        None if only p-values are asked for.
    """

    evidence: list[np.ndarray]
    presence: list[np.ndarray]
    effects: Effects | None


@dataclass(frozen=True)
class Decision:
    """The p-values, and the share of resamples in which each pair passes."""

    pvalues: Pairwise
    stability: np.ndarray


@dataclass(frozen=True)
class Outcome:
    """One column in one band."""

    test: TermTest
    findings: Findings


def pair_statistics(
    couplings: np.ndarray,
    hypothesis: Hypothesis,
    null: Null,
    residuals: Residuals | None,
    batch: slice,
) -> PairStatistics:
    """Do all that needs the subjects' values of some pairs."""
    pairs = hypothesis.pairs[batch]
    crossed = crossed_couplings(residuals, pairs) if residuals else None
    kinds, variances = hypothesis.kinds, hypothesis.variances
    return PairStatistics(
        evidence=pair_evidence(couplings, null, kinds, crossed),
        presence=[presence(couplings, variances, lagged) for lagged in kinds],
        effects=None if hypothesis.pvalues_only else _effects(couplings, hypothesis),
    )


def _effects(
    couplings: np.ndarray, hypothesis: Hypothesis, are_edges: bool = False
) -> Effects:
    (scheme,) = hypothesis.schemes
    axis = effects.phases(couplings, hypothesis.variances, hypothesis.kinds[0])
    if are_edges:
        axis = effects.axes(scheme, couplings, axis)
    by_part = [
        effects.slopes(scheme, (part * axis.conj()).real)
        for part in couplings.swapaxes(0, 1)
    ]
    effect, margin = np.array(by_part, np.float32).swapaxes(0, 1)
    slope = scheme.estimator @ couplings[:, 0]
    return Effects(coupling=slope, axis=axis, effect=effect, margin=margin)


def gather_evidence(
    hypothesis: Hypothesis, *batches: PairStatistics, graphs: list, kind: int
) -> np.ndarray:
    """Return one kind, with its prior weights: (n_bands, n_arrangements, n_pairs).

    ``batches`` run through one band after another. ``graphs`` holds each band's pooled
    graph under full blocks, and otherwise None.
    """
    shape = len(graphs), len(batches[0].evidence[kind]), len(hypothesis.pairs)
    evidence = np.empty(shape, np.int16)
    ends = np.cumsum([len(one.presence[kind]) for one in batches])
    for band, (own, graph) in enumerate(zip(evidence, graphs)):
        mine = [batches[i] for i in np.flatnonzero((ends - 1) // shape[2] == band)]
        np.concatenate([one.evidence[kind] for one in mine], axis=1, out=own)
        if hypothesis.is_term and (graph is None or hypothesis.kinds[kind]):
            pvalues = np.concatenate([one.presence[kind] for one in mine])
            own += favor(false_discovery_control(pvalues) <= 0.05)
        elif hypothesis.is_term:
            own += favor(graph[*hypothesis.pairs.T])
    return evidence


def pvalues_of(hypothesis: Hypothesis, evidence: np.ndarray) -> Pairwise:
    """Correct over the pairs of all bands."""
    method, permuted = hypothesis.method, hypothesis.permuted(evidence)
    return correct(
        permuted, method.correction, method.alpha or 0, hypothesis.smallest_p
    )


def decide(hypothesis: Hypothesis, evidence: np.ndarray) -> Decision:
    """Find the p-values, and how stable each pair is."""
    pvalues = pvalues_of(hypothesis, evidence)
    resampled = evidence[:, 1 + hypothesis.method.n_permutations :]
    return Decision(
        pvalues=pvalues, stability=(resampled >= pvalues.critical).mean(axis=1)
    )


def locate(hypothesis: Hypothesis, evidence: np.ndarray, call: Callable) -> Any:
    """Run one of the tests in :mod:`~mne_condfgm.inference.networks`."""
    return call(hypothesis.permuted(evidence), hypothesis.pairs, hypothesis.n_nodes)


def edge_effects(
    hypothesis: Hypothesis,
    decision: Decision,
    *shards: np.ndarray,
    band: int,
    columns: np.ndarray,
    order: np.ndarray,
) -> Effects:
    """Measure a band's edges, each along the axis on which it changes."""
    edges = columns[decision.pvalues.corrected[band] <= (hypothesis.method.alpha or 0)]
    couplings = np.concatenate([shard.take(edges, -1) for shard in shards])[order]
    return _effects(couplings, hypothesis, are_edges=True)


def conclude(
    hypothesis: Hypothesis,
    decision: Decision,
    lagged: Decision | None,
    nodes: np.ndarray | None,
    networks: list | None,
    of_edges: Effects | None,
    *batches: PairStatistics,
    band: int,
) -> Outcome:
    """Put one band's results together; ``of_edges`` replaces the edges' effects."""
    pvalues, method, square = decision.pvalues, hypothesis.method, hypothesis.square
    least, n_pairs = hypothesis.smallest_p, len(hypothesis.pairs)
    sizes = {}
    for name, fill in (
        ("coupling", 0),
        ("axis", 0),
        ("effect", np.nan),
        ("margin", np.nan),
    ):
        every = np.concatenate([getattr(one.effects, name) for one in batches], axis=-1)
        if of_edges:
            is_edge = pvalues.corrected[band] <= (method.alpha or 0)
            every[..., is_edge] = getattr(of_edges, name)
        sizes[name] = square(every, fill)
    p_lagged = lagged.pvalues.corrected[band] if lagged else np.full(n_pairs, np.nan)
    by_node = np.ones(hypothesis.n_nodes) if nodes is None else nodes[band]
    members, by_set = (
        networks[band] if networks else (np.full(n_pairs, -1), np.empty(0))
    )
    return Outcome(
        test=TermTest(
            corrected=square(pvalues.corrected[band], 1),
            uncorrected=square(pvalues.uncorrected[band], 1),
            overall=float(pvalues.overall[band]),
            statistics=pvalues.statistics[band],
            within=hypothesis.schemes[0].within,
            smallest_p=max(least, 1 / (1 + method.n_permutations)),
        ),
        findings=Findings(
            **sizes,
            stability=square(decision.stability[band], np.nan),
            p_lagged=square(p_lagged, np.nan),
            p_hidden=square(np.full(n_pairs, np.nan), np.nan),
            node_pvalues=np.maximum(by_node, least),
            subnetworks=square(members, -1),
            subnetwork_pvalues=np.maximum(by_set, least),
        ),
    )
