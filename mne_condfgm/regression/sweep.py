"""One pass of exact block updates, and how far from optimal it leaves each block."""

import numpy as np

from .jit import helper
from .rows import absorb, subtract_rows, width_of


@helper
def sweep(
    gram: np.ndarray,
    diagonal: np.ndarray,
    coef: np.ndarray,
    gradient: np.ndarray,
    norms: np.ndarray,
    steps: np.ndarray,
    drift: np.ndarray,
    places: np.ndarray,
    penalty: float,
    damping: float,
) -> float:
    """Step towards each block's minimiser in turn; return the sum of the new norms.

    ``coef``, its negative ``gradient`` and its blocks' ``norms`` are updated, and
    ``steps`` is filled. All but the norms have shape (n_blocks, n_values), as has the
    ``diagonal`` of ``gram``. ``drift`` is zero before and after.
    """
    n_blocks, n_values = coef.shape
    flat_drift, width = drift.reshape(drift.size), width_of(drift, n_values)
    pulls, scratch, total_norm = np.empty(n_values), np.empty((2, n_values)), 0.0
    for k in range(n_blocks):
        # A block's columns are orthogonal, so its update needs one scalar: its norm.
        total, first = 0.0, np.uint64(k * width)
        for v in range(n_values):
            pull = gradient[k, v] + flat_drift[first + places[v]]
            pulls[v] = pull = pull + diagonal[k, v] * coef[k, v]
            total += pull * pull
        norm, share = 0.0, 1.0
        if total > penalty * penalty:
            norm = _new_norm(pulls, diagonal, k, penalty, norms[k], scratch)
            share = damping
        for v in range(n_values):
            shrink = norm / (diagonal[k, v] * norm + penalty)
            steps[k, v] = share * (shrink * pulls[v] - coef[k, v])
        total = 0.0
        for v in range(n_values):
            coef[k, v] += steps[k, v]
            total += coef[k, v] ** 2
        if norm > 0 or norms[k] > 0:
            subtract_rows(gram, k, steps, drift)
        norms[k] = np.sqrt(total)
        total_norm += norms[k]
    absorb(drift, places, gradient)
    return total_norm


@helper
def _new_norm(
    pulls: np.ndarray,
    diagonal: np.ndarray,
    k: int,
    penalty: float,
    norm: float,
    scratch: np.ndarray,
) -> float:
    """Solve Σ (pull / (diagonal·norm + λ))² = 1 by Newton's method on its −½ power."""
    for _ in range(50):
        for v in range(len(pulls)):  # Apart from the sums, the divisions vectorise.
            inverse = 1 / (diagonal[k, v] * norm + penalty)
            scratch[0, v] = term = (pulls[v] * inverse) ** 2
            scratch[1, v] = term * diagonal[k, v] * inverse
        level, slope = 0.0, 0.0
        for v in range(len(pulls)):
            level += scratch[0, v]
            slope += scratch[1, v]
        step = level * (np.sqrt(level) - 1) / slope
        norm = max(norm + step, 0.0)
        if abs(step) <= 1e-3 * norm:  # What is left is the square of that.
            break
    return norm


@helper
def assess(
    coef: np.ndarray,
    gradient: np.ndarray,
    penalty: float,
    norms: np.ndarray,
    gaps: np.ndarray,
) -> tuple[float, float]:
    """Fill each block's norm and violation; return the worst one and the norms' sum.

    ``coef`` and ``gradient`` have shape (n_blocks, n_values). A zero block's gap is
    negative by as much as it is from entering.
    """
    n_blocks, n_values = coef.shape
    total_norm, violation = 0.0, 0.0
    for k in range(n_blocks):
        square = 0.0
        for v in range(n_values):
            square += coef[k, v] ** 2
        norms[k] = np.sqrt(square)
        total_norm += norms[k]
    for k in range(n_blocks):
        scale, square = penalty / norms[k] if norms[k] > 0 else 0.0, 0.0
        for v in range(n_values):
            square += (gradient[k, v] - scale * coef[k, v]) ** 2
        gaps[k] = np.sqrt(square) / penalty - (norms[k] == 0)
        violation = max(violation, gaps[k])
    return violation, total_norm
