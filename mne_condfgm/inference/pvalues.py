"""From the tallies of all batches to corrected p-values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.stats import false_discovery_control

from .evidence import N_LARGEST, N_LEVELS, STEPS_PER_NAT, Batch, Tally, keep_largest
from .permutations import Scheme


@dataclass(frozen=True)
class TermTest:
    """The permutation test of one term.

    Attributes
    ----------
    corrected, uncorrected : ndarray, shape (n_nodes, n_nodes)
        Symmetric; 1 on the diagonal and for pairs that were not tested.
    overall : float
        The p-value of "this term changes no pair".
    statistics : ndarray, shape (1 + n_permutations,)
        The overall statistic: observed, then permuted.
    within : bool
        Whether labels were swapped within groups.
    smallest_p : float
        The least overall p-value that these groups and permutations allow.
    """

    corrected: np.ndarray
    uncorrected: np.ndarray
    overall: float
    statistics: np.ndarray
    within: bool
    smallest_p: float


def head_starts(in_population: np.ndarray) -> np.ndarray:
    """Return log weights that put half of the error rate on the pooled graph.

    A connection that changes is nearly always seen when all subjects are pooled.
    That graph is found without the labels, so the permutations stay valid.
    """
    return np.log1p(in_population * len(in_population) / max(in_population.sum(), 1))


@dataclass(frozen=True)
class NullDistribution:
    """One term's tallies, put together.

    Attributes
    ----------
    observed, reached : ndarray of int, shape (n_pairs,)
    histogram : ndarray of int, shape (N_LEVELS,)
    largest : ndarray of int, shape (n_permutations, N_LARGEST)
        These four are as in :class:`~.evidence.Tally`.
    scheme : Scheme
    correction : {"fdr", "fwer"}
    """

    observed: np.ndarray
    reached: np.ndarray
    histogram: np.ndarray
    largest: np.ndarray
    scheme: Scheme
    correction: str

    @classmethod
    def combine(
        cls,
        batches: list[Batch],
        tallies: Sequence[Tally],
        scheme: Scheme,
        correction: str,
    ) -> "NullDistribution":
        """Add up the batches."""
        n_pairs = batches[-1].rows.start + len(batches[-1].pairs)
        observed, reached = np.zeros(n_pairs, int), np.zeros(n_pairs, int)
        histogram = np.zeros(N_LEVELS, int)
        largest = np.zeros((batches[-1].permutations.stop, N_LARGEST), np.int16)
        for batch, tally in zip(batches, tallies):
            observed[batch.rows] = tally.observed
            reached[batch.rows] += tally.reached
            histogram[: len(tally.histogram)] += tally.histogram
            rows = slice(batch.permutations.start, batch.permutations.stop)
            largest[rows] = keep_largest(np.hstack([largest[rows], tally.largest]))
        # The observed arrangement is one of the permutations.
        histogram += np.bincount(observed, minlength=N_LEVELS)
        return cls(observed, reached, histogram, largest, scheme, correction)

    @cached_property
    def statistics(self) -> np.ndarray:
        """The overall statistic: observed, then permuted."""
        return _overall_statistics(self.observed, self.largest)

    @property
    def overall(self) -> float:
        """The p-value of "this term changes no pair"."""
        share = float(np.mean(self.statistics >= self.statistics[0]))
        return max(share, self.scheme.smallest_p)

    def corrected(self, evidence: np.ndarray) -> np.ndarray:
        """Return the corrected p-value of each pair's evidence."""
        if self.correction == "fwer":
            below = np.searchsorted(np.sort(self.largest[:, 0]), evidence)
            share = (1 + len(self.largest) - below) / (1 + len(self.largest))
            return np.maximum(share, self.scheme.smallest_p)
        # One null for all pairs resolves p far below 1 / n_permutations.
        pooled = np.cumsum(self.histogram[::-1])[::-1][evidence] / self.histogram.sum()
        # With the overall p-value as a floor, the chance of any edge under no effect
        # is at most alpha however the pairs depend on each other.
        return np.maximum(false_discovery_control(pooled), self.overall)

    def test(self, evidence: np.ndarray, pairs: np.ndarray, n_nodes: int) -> TermTest:
        """Lay the p-values of ``pairs`` out as matrices."""
        count, smallest_p = 1 + len(self.largest), self.scheme.smallest_p
        uncorrected = np.maximum((1 + self.reached) / count, smallest_p)
        matrices = np.ones((2, n_nodes, n_nodes))
        matrices[:, *pairs.T] = self.corrected(evidence), uncorrected
        matrices = np.minimum(matrices, matrices.mT)
        return TermTest(
            matrices[0],
            matrices[1],
            self.overall,
            self.statistics,
            self.scheme.within,
            max(smallest_p, 1 / count),
        )


def _overall_statistics(observed: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """Look at the 1st, 2nd, 4th, ... largest evidence: few strong changes or many."""
    first = keep_largest(observed[None])[0]
    ranks = 2 ** np.arange(
        int(np.log2(max(min(len(first), len(observed) // 4), 1))) + 1
    )
    values = np.vstack([first[ranks - 1], largest[:, ranks - 1]]) / STEPS_PER_NAT
    spread = np.maximum(values.std(axis=0), 1 / STEPS_PER_NAT)
    return ((values - values.mean(axis=0)) / spread).max(axis=1)
