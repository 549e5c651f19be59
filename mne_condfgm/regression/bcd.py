"""Block coordinate descent on the Gram matrix: the default solver.

Each block's minimiser is found exactly. Sweeps run over a working set and are mixed
by Anderson acceleration; each penalty starts from an extrapolation of the path so far.
Kernels are plain loops because array expressions take numba far longer to compile.
"""

import numpy as np

from .descent import descend
from .jit import helper, kernel
from .problem import Problem
from .rows import absorb, places_in, subtract_rows
from .sweep import assess

# Whole steps overshoot when channels are collinear. From the first penalty that
# takes this many sweeps, steps are shortened, and then they mix better.
_SLOW_SWEEPS = 12
_DAMPING = 0.55


def solve_path(
    problem: Problem,
    lambdas: np.ndarray,
    start: np.ndarray,
    tol: float,
    max_iter: int,
    max_blocks: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Solve the group lasso at each penalty.

    Parameters
    ----------
    problem : Problem
    lambdas : ndarray, shape (n_lambdas,)
        Penalties, largest first.
    start : ndarray, shape (n_blocks, n_slices, width, n_responses)
        Where the first penalty starts.
    tol : float
        The violation at which to stop.
    max_iter : int
        The most sweeps at one penalty.
    max_blocks : int
        The path ends with the first solution that has more non-zero blocks.

    Returns
    -------
    path : ndarray, shape (n_solved, n_blocks, n_slices, width, n_responses)
    violations : ndarray, shape (n_solved,)
        The largest distance of a block's gradient from the subdifferential of the
        penalty, as a share of λ. It is 0 at the optimum and has no units.
    """
    path = np.zeros((len(lambdas), *start.shape))
    path[0] = start
    violations = np.zeros(len(lambdas))
    n_blocks, n_slices, width, n_responses = start.shape
    cross = problem.cross.reshape(n_blocks, -1)
    n_solved = _path(
        problem.gram.matrix,
        cross,
        problem.allowed,
        cross.copy(),
        np.zeros_like(cross),
        np.zeros((n_slices, n_responses, n_blocks * width)),
        lambdas,
        tol,
        max_iter,
        max_blocks,
        path.reshape(len(path), n_blocks, -1),
        violations,
    )
    return path[:n_solved], violations[:n_solved]


@kernel()
def _path(
    gram: np.ndarray,
    cross: np.ndarray,
    allowed: np.ndarray,
    gradient: np.ndarray,
    anchor: np.ndarray,
    drift: np.ndarray,
    lambdas: np.ndarray,
    tol: float,
    max_iter: int,
    max_blocks: int,
    path: np.ndarray,
    violations: np.ndarray,
) -> int:
    """Fill ``path`` and ``violations``, growing a working set at each penalty.

    ``gradient`` is kept as the exact negative gradient at the point ``anchor``.
    Each block's values are flattened.
    """
    n_blocks, n_values = cross.shape
    width, places = drift.shape[2] // n_blocks, places_in(drift, n_values)
    norms, gaps = np.empty(n_blocks), np.empty(n_blocks)
    pulls, last_pulls = np.empty(n_blocks), np.empty(n_blocks)
    working, damping = np.empty(n_blocks, np.int64), 1.0
    assess(path[0], gradient, lambdas[0], norms, gaps)
    for i in range(len(lambdas)):
        penalty, coef = lambdas[i], path[i]
        size = 0
        for k in range(n_blocks):
            # A block enters once its gradient's norm reaches λ: foresee that.
            is_due = i > 1 and 2 * pulls[k] - last_pulls[k] > -0.005
            if allowed[k] and (norms[k] > 0 or is_due):
                working[size] = k
                size += 1
            last_pulls[k] = pulls[k]
        if i > 0:
            _extrapolate(path, lambdas, i, working[:size])
        n_left = max_iter
        while True:
            n_sweeps = descend(
                working[:size], gram, gradient, anchor, coef,
                width, penalty, 0.99 * tol, n_left, damping,
            )  # fmt: skip
            n_left -= n_sweeps
            if n_sweeps >= _SLOW_SWEEPS:
                damping = _DAMPING
            for k in range(n_blocks):
                for v in range(n_values):
                    gradient[k, v], anchor[k, v] = cross[k, v], coef[k, v]
            for w in range(size):
                subtract_rows(gram, working[w], coef, drift)
            absorb(drift, places, gradient)
            assess(coef, gradient, penalty, norms, gaps)
            violation, n_active = 0.0, 0
            for k in range(n_blocks):
                pulls[k] = gaps[k] = gaps[k] if allowed[k] else -1.0
                violation = max(violation, gaps[k])
                n_active += norms[k] > 0
            violations[i] = violation
            if violation <= tol or n_left <= 0:
                break
            # Add the worst few: with collinear channels, most others then go quiet.
            for w in range(size):
                gaps[working[w]] = 0.0
            for _ in range(4 + size // 2):
                worst = 0
                for k in range(n_blocks):
                    worst = k if gaps[k] > gaps[worst] else worst
                if gaps[worst] <= 0:
                    break
                working[size], gaps[worst] = worst, 0.0
                size += 1
        if n_active > max_blocks:
            return i + 1
    return len(lambdas)


@helper
def _extrapolate(
    path: np.ndarray, lambdas: np.ndarray, i: int, blocks: np.ndarray
) -> None:
    """Start ``path[i]`` on the parabola in λ through the last three solutions."""
    a, b, c = i - 1, max(i - 2, 0), max(i - 3, 0)
    slope, bend, ratio = 0.0, 0.0, 0.0
    if lambdas[a] != lambdas[b]:
        slope = (lambdas[i] - lambdas[a]) / (lambdas[a] - lambdas[b])
    if lambdas[b] != lambdas[c]:
        bend = slope * (lambdas[i] - lambdas[b]) / (lambdas[a] - lambdas[c])
        ratio = (lambdas[a] - lambdas[b]) / (lambdas[b] - lambdas[c])
    for k in blocks:
        for v in range(path.shape[2]):
            last, before, first = path[a, k, v], path[b, k, v], path[c, k, v]
            step = slope * (last - before)
            if first != 0:  # A block that has just entered has a kink behind it.
                step += bend * (last - before - ratio * (before - first))
            path[i, k, v] = last + step if last != 0 else 0.0
