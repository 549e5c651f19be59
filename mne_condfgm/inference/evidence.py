"""The statistic of each pair, observed and permuted: what a dask task runs."""

from dataclasses import dataclass

import numpy as np

from ..regression.refit import effective_freedom
from .features import Residuals
from .permutations import Scheme

# Evidence is about −log p, counted in whole steps so that null distributions are
# histograms, which add up exactly in any order.
STEPS_PER_NAT = 50
N_LEVELS = 100 * STEPS_PER_NAT
N_LARGEST = 64
_BATCH = 250  # Permutations in one matrix product.
_PERMUTATIONS_PER_TASK = 2000
_VALUES_PER_TASK = 2**21


@dataclass(frozen=True)
class Batch:
    """Some pairs under some permutations.

    Attributes
    ----------
    rows : slice
        Where the pairs stand among all that are tested.
    pairs : ndarray of int, shape (n_pairs, 2)
    head_start : ndarray, shape (n_pairs,)
        The log of each pair's prior weight.
    permutations : range
    seed : int
    """

    rows: slice
    pairs: np.ndarray
    head_start: np.ndarray
    permutations: range
    seed: int


@dataclass(frozen=True)
class Tally:
    """What a batch found for one term.

    Attributes
    ----------
    observed : ndarray of int, shape (n_pairs,)
    reached : ndarray of int, shape (n_pairs,)
        How often each pair's own permuted evidence was at least as high.
    histogram : ndarray of int, shape (at most N_LEVELS,)
        The permuted evidence of all pairs.
    largest : ndarray of int, shape (n_permutations, at most N_LARGEST)
    """

    observed: np.ndarray
    reached: np.ndarray
    histogram: np.ndarray
    largest: np.ndarray


def make_batches(
    pairs: np.ndarray,
    head_start: np.ndarray,
    n_values: int,
    n_permutations: int,
    seed: int,
) -> list[Batch]:
    """Split the test by the size of the data alone, never by the workers at hand."""
    step = int(np.clip(_VALUES_PER_TASK // n_values, 8, 256))
    return [
        Batch(
            rows := slice(start, start + step),
            pairs[rows],
            head_start[rows],
            range(first, min(first + _PERMUTATIONS_PER_TASK, n_permutations)),
            seed,
        )
        for start in range(0, len(pairs), step)
        for first in range(0, n_permutations, _PERMUTATIONS_PER_TASK)
    ]


def tally_batch(
    residuals: Residuals, schemes: list[Scheme], batch: Batch
) -> list[Tally]:
    """Test one batch for every term."""
    families = residuals.families(batch.pairs)
    return [_tally(_Statistic(families, scheme, batch), batch) for scheme in schemes]


def observe_batch(
    residuals: Residuals, schemes: list[Scheme], batch: Batch
) -> list[np.ndarray]:
    """Return each term's observed evidence alone."""
    families = residuals.families(batch.pairs)
    return [_Statistic(families, scheme, batch)(None, 1)[0] for scheme in schemes]


def _tally(levels: "_Statistic", batch: Batch) -> Tally:
    observed = levels(None, 1)[0]
    # Seeds follow the permutation's number, so all pairs see the same permutations.
    stop = batch.permutations.stop
    null = np.concatenate(
        [
            levels(np.random.default_rng([batch.seed, i]), min(_BATCH, stop - i))
            for i in batch.permutations[::_BATCH]
        ]
    )
    return Tally(
        observed,
        (null >= observed).sum(axis=0),
        np.bincount(null.ravel()),
        keep_largest(null),
    )


def keep_largest(levels: np.ndarray) -> np.ndarray:
    """Return the largest few of each row, largest first."""
    ranked = np.sort(levels.astype(np.int32), axis=1)  # int32 sorts far faster.
    return ranked[:, : -N_LARGEST - 1 : -1].astype(np.int16)


class _Statistic:
    """Heteroskedasticity-robust score tests of all families; the strongest counts."""

    def __init__(
        self, families: list[np.ndarray], scheme: Scheme, batch: Batch
    ) -> None:
        self._scheme, self._head_start = scheme, batch.head_start.astype(np.float32)
        self._values, squares, freedom = [], [], []
        for family in families:
            n_pairs, n_features, n_cells = family.shape
            values = scheme.group_values(family.T.reshape(n_cells, -1))
            self._values.append(values)
            values = values.reshape(-1, n_features, n_pairs)
            squares.append(np.einsum("gfp,gfp->gp", values, values))
            by_pair = np.ascontiguousarray(values.transpose(2, 0, 1))
            freedom.append(effective_freedom(by_pair))
        self._squares = np.stack(squares)
        self._spread = (2 / (9 * np.stack(freedom)))[:, None].astype(np.float32)

    def __call__(self, rng: np.random.Generator | None, count: int) -> np.ndarray:
        """Return the evidence in steps, shape (count, n_pairs); observed if no rng."""
        weights, variance_weights = self._scheme.contrasts(rng, count)
        weights = weights.astype(np.float32)
        ratios = variance_weights.astype(np.float32) @ self._squares
        for ratio, values in zip(ratios, self._values):
            sums = (weights @ values).reshape(len(weights), -1, ratio.shape[1])
            ratio[:] = np.einsum("bfp,bfp->bp", sums, sums) / (ratio + 1e-20)
        # Wilson-Hilferty: the cube root of a scaled χ² is nearly normal.
        roots = np.exp(np.log(ratios + np.float32(1e-20)) / 3)  # Faster than cbrt.
        z = (roots - 1 + self._spread) / np.sqrt(self._spread)
        evidence = np.maximum(z.max(axis=0), 0) ** 2 / 2 + self._head_start
        return np.minimum(evidence * STEPS_PER_NAT, N_LEVELS - 1).astype(np.int16)
