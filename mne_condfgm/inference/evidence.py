"""The statistic of each pair: observed, permuted and resampled. A task runs this."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr
from scipy.stats import chi2

from ..regression.refit import effective_freedom
from .permutations import Scheme

# Evidence is about −log p, in whole steps, which keeps all permutations' small.
STEPS_PER_NAT = 50
N_RESAMPLES = 200
_Z_LOW, _Z_HIGH, _Z_STEP = -2.0, 25.0, 0.005
_NATS = -log_ndtr(-np.arange(_Z_LOW, _Z_HIGH + _Z_STEP, _Z_STEP)).astype(np.float32)
# The prior weights of the whole band, its parts, and a full block if there is one.
_VIEW_WEIGHTS = (1.0, 0.1, 1.0)
_ROWS = 128  # Arrangements in one matrix product.
_VALUES_PER_TASK = 2**21


@dataclass(frozen=True)
class Rearrangements:
    """Those of one term, or of several that are tested together.

    Attributes
    ----------
    schemes : list of Scheme
    contrasts : list of tuple of ndarray
        What :meth:`Scheme.contrasts` gave for each.
    """

    schemes: list[Scheme]
    contrasts: list[tuple[np.ndarray, np.ndarray]]

    @classmethod
    def draw(
        cls, schemes: list[Scheme], n_permutations: int, seed: int
    ) -> "Rearrangements":
        """Draw the rearrangements, which all pairs and all bands then share."""
        drawn = [s.contrasts(n_permutations, N_RESAMPLES, seed) for s in schemes]
        return cls(schemes=schemes, contrasts=drawn)


def batches(n_pairs: int, n_values: int) -> list[slice]:
    """Split pairs by the size of the data alone, never by the workers at hand."""
    step = int(np.clip(_VALUES_PER_TASK // n_values, 8, 256))
    return [slice(start, start + step) for start in range(0, n_pairs, step)]


def as_views(couplings: np.ndarray, lagged_only: bool) -> list[np.ndarray]:
    """Split (n_cells, 1 + n_parts, n_pairs) into real views: the band, its parts."""
    views = [couplings[:, :1], couplings[:, 1:]][: 1 + (couplings.shape[1] > 2)]
    if lagged_only or not np.iscomplexobj(couplings):
        return [view.imag if lagged_only else view for view in views]
    return [np.concatenate([view.real, view.imag], axis=1) for view in views]


def presence(
    couplings: np.ndarray, variances: np.ndarray, lagged_only: bool
) -> np.ndarray:
    """Return each pair's p-value of "the mean over all cells is zero".

    Cells count by their precision, or the noisy ones would move both this mean and
    the contrast that is tested.
    """
    values = as_views(couplings[:, :1], lagged_only)[0] / variances[:, None, None]
    ratios = values.sum(axis=0) ** 2 / ((values**2).sum(axis=0) + 1e-300)
    return chi2.sf(ratios.sum(axis=0), len(ratios))


def favor(is_connected: np.ndarray) -> np.ndarray:
    """Return prior weights, in steps, that put half the error rate on these pairs.

    A connection that changes is nearly always seen when all subjects are pooled. That
    needs no labels, so the permutations stay valid. If most are connected, none gains.
    """
    odds = np.sum(~is_connected) / max(is_connected.sum(), 1)
    return (is_connected * np.log(max(odds, 1)) * STEPS_PER_NAT).astype(np.int16)


def pair_evidence(
    drawn: Rearrangements, views: list[np.ndarray], crossed: np.ndarray | None = None
) -> np.ndarray:
    """Return the evidence of each pair's strongest view, in steps.

    Parameters
    ----------
    drawn : Rearrangements
    views : list of ndarray, shape (n_cells, n_values, n_pairs)
        From :func:`as_views`. Each value is standardised.
    crossed : ndarray, shape (n_cells, n_values, n_pairs) | None
        A further view, which is taken as it is.

    Returns
    -------
    evidence : ndarray of int16, shape (1 + n_permutations + N_RESAMPLES, n_pairs)
    """
    nats = [
        _view_evidence(drawn, view, True) + np.float32(np.log(weight))
        for view, weight in zip(views, _VIEW_WEIGHTS)
    ]
    if crossed is not None:
        prior = np.float32(np.log(_VIEW_WEIGHTS[2]))
        nats.append(_view_evidence(drawn, crossed, False) + prior)
    return (np.max(nats, axis=0) * STEPS_PER_NAT).astype(np.int16)


def _view_evidence(
    drawn: Rearrangements, view: np.ndarray, rescale: bool
) -> np.ndarray:
    """Return −log p of a heteroskedasticity-robust score statistic, roughly."""
    n_cells, n_values, n_pairs = view.shape
    flat = view.reshape(n_cells, -1)
    values = np.stack([scheme.group_values(flat) for scheme in drawn.schemes])
    values = values.reshape(len(values), -1, n_values, n_pairs)
    if rescale:
        values /= np.sqrt((values**2).mean(axis=(0, 1))) + np.float32(1e-12)
    freedom = effective_freedom(np.ascontiguousarray(values.transpose(0, 3, 1, 2)))
    squares = np.einsum("sgfp,sgfp->sgp", values, values)
    shape = (len(drawn.contrasts[0][0]), n_pairs)
    observed, expected = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    for own, square, (weights, variances) in zip(values, squares, drawn.contrasts):
        expected += variances @ square
        for start in range(0, len(weights), _ROWS):
            sums = weights[start : start + _ROWS] @ own.reshape(len(own), -1)
            sums = sums.reshape(-1, n_values, n_pairs)
            observed[start : start + _ROWS] += np.einsum("bfp,bfp->bp", sums, sums)
    # Wilson-Hilferty: the cube root of a scaled χ² is nearly normal.
    tiny, spread = np.float32(1e-20), (2 / (9 * freedom.sum(axis=0))).astype(np.float32)
    roots = np.exp(np.log(observed / (expected + tiny) + tiny) / 3)  # Beats cbrt.
    z = np.clip((roots - 1 + spread) / np.sqrt(spread), _Z_LOW, _Z_HIGH)
    return _NATS.take(((z - _Z_LOW) / _Z_STEP).astype(np.int32))
