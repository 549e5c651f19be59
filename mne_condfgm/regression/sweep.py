"""One pass of exact block updates, and the gradient's upkeep."""

import numpy as np

from .jit import helper


@helper
def sweep(
    blocks: np.ndarray,
    gram: np.ndarray,
    values: np.ndarray,
    vectors: np.ndarray,
    coef: np.ndarray,
    gradient: np.ndarray,
    drift: np.ndarray,
    norms: np.ndarray,
    penalty: float,
    damping: float,
) -> None:
    """Step towards each block's minimiser in turn.

    The negative gradient is ``gradient + drift``, and only ``drift`` is updated.
    ``norms`` holds guesses of the blocks' norms.
    """
    n_slices, n_responses, _ = coef.shape
    width = values.shape[2]
    shape = (n_slices, n_responses, width)
    pulls, target, change = (
        np.empty(shape),
        np.empty(shape),
        np.empty(shape, np.float32),
    )
    squares = np.empty((n_slices, width))
    for w in range(len(blocks)):
        k, first = blocks[w], np.uint64(w * width)
        size, pull = 0.0, 0.0
        for s in range(n_slices):
            for r in range(n_responses):
                for a in range(width):
                    c = first + np.uint64(a)
                    pulls[s, r, a] = gradient[s, r, c] + drift[s, r, c]
                    pull += pulls[s, r, a] ** 2
                    size += coef[s, r, c] ** 2
        if size == 0 and pull <= penalty * penalty:
            continue
        # In the block's eigenbasis the update needs one scalar: the new norm.
        total = 0.0
        for s in range(n_slices):
            for e in range(width):
                square = 0.0
                for r in range(n_responses):
                    value = 0.0
                    for a in range(width):
                        own = values[k, s, e] * coef[s, r, first + np.uint64(a)]
                        value += vectors[k, s, a, e] * (pulls[s, r, a] + own)
                    target[s, r, e] = value
                    square += value * value
                squares[s, e] = square
                total += square
        norm, share = 0.0, 1.0
        if total > penalty * penalty:
            norm, share = _new_norm(squares, values, k, penalty, norms[w]), damping
        for s in range(n_slices):
            for e in range(width):
                squares[s, e] = norm / (values[k, s, e] * norm + penalty)
            for r in range(n_responses):
                for a in range(width):
                    c = first + np.uint64(a)
                    value = 0.0
                    for e in range(width):
                        value += vectors[k, s, a, e] * squares[s, e] * target[s, r, e]
                    step = share * (value - coef[s, r, c])
                    change[s, r, a] = step
                    coef[s, r, c] += step
        subtract_rows(gram, w * width, change, drift)


@helper
def _new_norm(
    squares: np.ndarray, values: np.ndarray, k: int, penalty: float, norm: float
) -> float:
    """Solve Σ squares / (values·norm + λ)² = 1 by Newton's method on its −½ power."""
    for _ in range(50):
        level, slope = 0.0, 0.0
        for s in range(squares.shape[0]):
            for e in range(squares.shape[1]):
                inverse = 1 / (values[k, s, e] * norm + penalty)
                term = squares[s, e] * inverse * inverse
                level += term
                slope += term * values[k, s, e] * inverse
        step = level * (np.sqrt(level) - 1) / slope
        norm = max(norm + step, 0.0)
        if abs(step) <= 1e-6 * norm:  # Convergence is quadratic: the rest is 1e-12.
            break
    return norm


@helper
def subtract_rows(
    gram: np.ndarray, first: int, change: np.ndarray, gradient: np.ndarray
) -> None:
    """Update the gradient for a change in the block that starts at ``first``."""
    n_slices, n_responses, width = change.shape
    for s in range(n_slices):
        for r in range(n_responses):
            a = 0
            while a + 5 <= width:  # Five rows a pass: memory traffic is the limit.
                row = first + a
                d0, d1, d2 = change[s, r, a], change[s, r, a + 1], change[s, r, a + 2]
                d3, d4 = change[s, r, a + 3], change[s, r, a + 4]
                for c in range(gradient.shape[2]):
                    gradient[s, r, c] -= (
                        d0 * gram[s, row, c]
                        + d1 * gram[s, row + 1, c]
                        + d2 * gram[s, row + 2, c]
                        + d3 * gram[s, row + 3, c]
                        + d4 * gram[s, row + 4, c]
                    )
                a += 5
            for rest in range(a, width):
                row, d0 = first + rest, change[s, r, rest]
                for c in range(gradient.shape[2]):
                    gradient[s, r, c] -= d0 * gram[s, row, c]
