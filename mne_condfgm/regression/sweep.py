"""One pass of exact block updates, and how far from optimal it leaves each block."""

import numpy as np

from .jit import helper
from .rows import absorb, subtract_rows


@helper
def sweep(
    gram: np.ndarray,
    values: np.ndarray,
    coef: np.ndarray,
    gradient: np.ndarray,
    norms: np.ndarray,
    steps: np.ndarray,
    drift: np.ndarray,
    penalty: float,
    damping: float,
) -> float:
    """Step towards each block's minimiser in turn; return the sum of the new norms.

    ``coef``, its negative ``gradient`` and its blocks' ``norms`` are updated, and
    ``steps`` is filled. ``values`` is the diagonal of ``gram``, shape (n_blocks,
    n_slices, width). ``drift`` is zero before and after.
    """
    n_blocks, n_slices, width, n_responses = coef.shape
    squares, total_norm = np.empty((n_slices, width)), 0.0
    for k in range(n_blocks):
        # A block's columns are orthogonal, so its update needs one scalar: its norm.
        total = 0.0
        for s in range(n_slices):
            for a in range(width):
                column, value = np.uint64(k * width + a), values[k, s, a]
                square = 0.0
                for r in range(n_responses):
                    pull = gradient[k, s, a, r] + drift[s, r, column]
                    pull += value * coef[k, s, a, r]
                    steps[k, s, a, r] = pull
                    square += pull * pull
                squares[s, a] = square
                total += square
        norm, share = 0.0, 1.0
        if total > penalty * penalty:
            norm, share = _new_norm(squares, values, k, penalty, norms[k]), damping
        total = 0.0
        for s in range(n_slices):
            for a in range(width):
                shrink, square = norm / (values[k, s, a] * norm + penalty), 0.0
                for r in range(n_responses):
                    step = share * (shrink * steps[k, s, a, r] - coef[k, s, a, r])
                    new = coef[k, s, a, r] + step
                    steps[k, s, a, r], coef[k, s, a, r] = step, new
                    square += new * new
                total += square
        if norm > 0 or norms[k] > 0:
            subtract_rows(gram, k, steps, drift)
        norms[k] = np.sqrt(total)
        total_norm += norms[k]
    absorb(drift, gradient)
    return total_norm


@helper
def _new_norm(
    squares: np.ndarray, values: np.ndarray, k: int, penalty: float, norm: float
) -> float:
    """Solve Σ squares / (values·norm + λ)² = 1 by Newton's method on its −½ power."""
    for _ in range(50):
        level, slope = 0.0, 0.0
        for s in range(squares.shape[0]):
            for a in range(squares.shape[1]):
                inverse = 1 / (values[k, s, a] * norm + penalty)
                term = squares[s, a] * inverse * inverse
                level += term
                slope += term * values[k, s, a] * inverse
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
