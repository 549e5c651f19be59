"""From the tallies of all batches to corrected p-values."""

from dataclasses import dataclass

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


def combine(
    batches: list[Batch],
    tallies: list[Tally],
    pairs: np.ndarray,
    n_nodes: int,
    correction: str,
    scheme: Scheme,
) -> TermTest:
    """Put one term's tallies together."""
    n_permutations, smallest_p = batches[-1].permutations.stop, scheme.smallest_p
    observed, reached = np.zeros(len(pairs), int), np.zeros(len(pairs), int)
    histogram = np.zeros(N_LEVELS, int)
    largest = np.zeros((n_permutations, N_LARGEST), np.int16)
    for batch, tally in zip(batches, tallies):
        observed[batch.rows] = tally.observed
        reached[batch.rows] += tally.reached
        histogram[: len(tally.histogram)] += tally.histogram
        rows = slice(batch.permutations.start, batch.permutations.stop)
        largest[rows] = keep_largest(np.hstack([largest[rows], tally.largest]))
    statistics = _overall_statistics(observed, largest)
    overall = max(float(np.mean(statistics >= statistics[0])), smallest_p)
    if correction == "fwer":
        below = np.searchsorted(np.sort(largest[:, 0]), observed)
        corrected = 1 - below / (1 + n_permutations)
        corrected = np.maximum(corrected, smallest_p)
    else:
        # One null for all pairs resolves p far below 1 / n_permutations.
        histogram += np.bincount(observed, minlength=N_LEVELS)
        pooled = np.cumsum(histogram[::-1])[::-1][observed] / histogram.sum()
        # With the overall p-value as a floor, the chance of any edge under no effect
        # is at most alpha however the pairs depend on each other.
        corrected = np.maximum(false_discovery_control(pooled), overall)
    uncorrected = np.maximum((1 + reached) / (1 + n_permutations), smallest_p)

    def square(values: np.ndarray) -> np.ndarray:
        matrix = np.ones((n_nodes, n_nodes))
        matrix[*pairs.T] = matrix[*pairs.T[::-1]] = values
        return matrix

    floor = max(smallest_p, 1 / (1 + n_permutations))
    return TermTest(
        square(corrected),
        square(uncorrected),
        overall,
        statistics,
        scheme.within,
        floor,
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
