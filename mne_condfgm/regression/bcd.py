"""Block coordinate descent on the Gram matrix: the default solver.

Each block's minimiser is found exactly. Sweeps run over a working set and are mixed
by Anderson acceleration; each penalty starts from an extrapolation of the path so far.
Kernels are plain loops because array expressions take numba far longer to compile.
"""

import numpy as np

from .jit import helper, inlined, kernel
from .problem import Problem
from .sweep import subtract_rows, sweep

_MEMORY = 10  # Sweeps that an Anderson step combines.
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
    start : ndarray, shape (n_slices, n_responses, n_columns)
        Where the first penalty starts.
    tol : float
        The violation at which to stop.
    max_iter : int
        The most sweeps at one penalty.
    max_blocks : int
        The path ends with the first solution that has more non-zero blocks.

    Returns
    -------
    path : ndarray, shape (n_solved, n_slices, n_responses, n_columns)
    violations : ndarray, shape (n_solved,)
        The largest distance of a block's gradient from the subdifferential of the
        penalty, as a share of λ. It is 0 at the optimum and has no units.
    """
    gram = problem.gram
    path = np.zeros((len(lambdas), *start.shape))
    path[0] = start
    violations = np.zeros(len(lambdas))
    n_solved = _path(
        gram.matrix,
        gram.values,
        gram.vectors,
        problem.cross,
        problem.allowed,
        problem.cross.copy(),
        np.zeros_like(start),
        lambdas,
        tol,
        max_iter,
        max_blocks,
        path,
        violations,
    )
    return path[:n_solved], violations[:n_solved]


@kernel()
def _path(
    gram: np.ndarray,
    values: np.ndarray,
    vectors: np.ndarray,
    cross: np.ndarray,
    allowed: np.ndarray,
    gradient: np.ndarray,
    anchor: np.ndarray,
    lambdas: np.ndarray,
    tol: float,
    max_iter: int,
    max_blocks: int,
    path: np.ndarray,
    violations: np.ndarray,
) -> int:
    """Fill ``path`` and ``violations``, growing a working set at each penalty.

    ``gradient`` is kept as the exact negative gradient at the point ``anchor``.
    """
    n_slices, n_responses, n_columns = cross.shape
    n_blocks, _, width = values.shape
    block = np.empty((n_slices, n_responses, width))
    norms, gaps = np.empty(n_blocks), np.empty(n_blocks)
    pulls, last_pulls = np.empty(n_blocks), np.empty(n_blocks)
    sums, working = np.empty((3, n_columns)), np.empty(n_blocks, np.int64)
    damping = 1.0
    for i in range(len(lambdas)):
        penalty, coef = lambdas[i], path[i]
        if i > 0:
            _extrapolate(path, lambdas, i)
        _assess(coef, gradient, penalty, norms, gaps, sums)
        size = 0
        for k in range(n_blocks):
            # A block enters once its gradient's norm reaches λ: foresee that.
            is_due = i > 1 and 2 * pulls[k] - last_pulls[k] > -0.005
            if allowed[k] and (norms[k] > 0 or is_due):
                working[size] = k
                size += 1
            last_pulls[k] = pulls[k]
        n_left = max_iter
        while True:
            n_sweeps = _descend(
                working[:size], gram, values, vectors, gradient, anchor, coef,
                penalty, 0.99 * tol, n_left, damping,
            )  # fmt: skip
            n_left -= n_sweeps
            if n_sweeps >= _SLOW_SWEEPS:
                damping = _DAMPING
            for s in range(n_slices):
                for r in range(n_responses):
                    for c in range(n_columns):
                        gradient[s, r, c] = cross[s, r, c]
                        anchor[s, r, c] = coef[s, r, c]
            for w in range(size):
                for s in range(n_slices):
                    for r in range(n_responses):
                        for a in range(width):
                            block[s, r, a] = coef[s, r, working[w] * width + a]
                subtract_rows(gram, working[w] * width, block, gradient)
            _assess(coef, gradient, penalty, norms, gaps, sums)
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
                if gaps[worst] > 0:
                    working[size], gaps[worst] = worst, 0.0
                    size += 1
        if n_active > max_blocks:
            return i + 1
    return len(lambdas)


@helper
def _extrapolate(path: np.ndarray, lambdas: np.ndarray, i: int) -> None:
    """Start ``path[i]`` on the parabola in λ through the last three solutions."""
    a, b, c = i - 1, max(i - 2, 0), max(i - 3, 0)
    slope, bend, ratio = 0.0, 0.0, 0.0
    if lambdas[a] != lambdas[b]:
        slope = (lambdas[i] - lambdas[a]) / (lambdas[a] - lambdas[b])
    if lambdas[b] != lambdas[c]:
        bend = slope * (lambdas[i] - lambdas[b]) / (lambdas[a] - lambdas[c])
        ratio = (lambdas[a] - lambdas[b]) / (lambdas[b] - lambdas[c])
    for s in range(path.shape[1]):
        for r in range(path.shape[2]):
            for v in range(path.shape[3]):
                last, before, first = (
                    path[a, s, r, v],
                    path[b, s, r, v],
                    path[c, s, r, v],
                )
                step = slope * (last - before)
                if first != 0:  # A block that has just entered has a kink behind it.
                    step += bend * (last - before - ratio * (before - first))
                path[i, s, r, v] = last + step if last != 0 else 0.0


@inlined
def _descend(
    blocks: np.ndarray,
    full_gram: np.ndarray,
    values: np.ndarray,
    vectors: np.ndarray,
    full_gradient: np.ndarray,
    anchor: np.ndarray,
    full_coef: np.ndarray,
    penalty: float,
    tol: float,
    max_iter: int,
    damping: float,
) -> int:
    """Solve on compact copies of the working set; return the number of sweeps.

    Only changes of the gradient pass through the Gram matrix here, so single
    precision, which is twice as fast, is enough. The caller checks in double.
    """
    n_slices, n_responses, _ = full_coef.shape
    width = values.shape[2]
    n = len(blocks) * width
    shape, size = (n_slices, n_responses, n), n_slices * n_responses * n
    columns = np.empty(n, np.int64)
    for c in range(n):
        columns[c] = blocks[c // width] * width + c % width
    padded = -(-n // 16) * 16  # Whole vectors: the odd ends of short rows are slow.
    gram = np.empty((n_slices, n, padded), np.float32)
    drift = np.empty((n_slices, n_responses, padded), np.float32)
    change = np.empty((n_slices, n_responses, width), np.float32)
    # A state is the coefficients, then the gradient: it is linear in them, so that
    # the weights of an Anderson step mix both.
    state, trial = np.empty(2 * size), np.empty(2 * size)
    coef, gradient = state[:size].reshape(shape), state[size:].reshape(shape)
    for s in range(n_slices):
        for r in range(n_responses):
            for c in range(padded):
                drift[s, r, c] = 0
        for c in range(n):
            row = np.uint64(columns[c])
            for other in range(n):
                gram[s, c, other] = full_gram[s, row, np.uint64(columns[other])]
            for other in range(n, padded):
                gram[s, c, other] = 0
            for r in range(n_responses):
                coef[s, r, c] = full_coef[s, r, row]
                gradient[s, r, c] = full_gradient[s, r, row]
    for first in range(0, n, width):
        for s in range(n_slices):
            for r in range(n_responses):
                for a in range(width):
                    change[s, r, a] = (
                        coef[s, r, first + a] - anchor[s, r, columns[first + a]]
                    )
        subtract_rows(gram, first, change, drift)

    states, steps = np.empty((_MEMORY, 2 * size)), np.empty((_MEMORY, size))
    products, sums = np.empty((_MEMORY, _MEMORY)), np.empty((3, n))
    norms, gaps = np.empty(len(blocks)), np.empty(len(blocks))
    _assess(coef, gradient, penalty, norms, gaps, sums)
    stored, n_sweeps = 0, 0
    while n_sweeps < max_iter:
        n_sweeps += 1
        slot = stored % _MEMORY
        for v in range(size):
            steps[slot, v] = state[v]
        sweep(
            blocks,
            gram,
            values,
            vectors,
            coef,
            gradient,
            drift,
            norms,
            penalty,
            damping,
        )
        for s in range(n_slices):
            for r in range(n_responses):
                for c in range(n):
                    gradient[s, r, c] += drift[s, r, c]
                    drift[s, r, c] = 0
        for v in range(size):
            steps[slot, v] -= state[v]
        violation, total = _assess(coef, gradient, penalty, norms, gaps, sums)
        if violation <= tol:
            break
        for v in range(2 * size):
            states[slot, v] = state[v]
        stored += 1
        count = min(stored, _MEMORY)
        np.dot(_anderson_weights(steps[:count], products, slot), states[:count], trial)
        mixed = trial[:size].reshape(shape), trial[size:].reshape(shape)
        violation, mixed_total = _assess(mixed[0], mixed[1], penalty, norms, gaps, sums)
        gain = penalty * (total * (1 + 1e-14) - mixed_total)
        for v in range(size):  # The fall of a quadratic, from its two slopes.
            slopes = trial[np.uint64(size + v)] + state[np.uint64(size + v)]
            gain += 0.5 * slopes * (trial[v] - state[v])
        if not gain >= 0:
            stored = 0
            continue
        for v in range(2 * size):
            state[v] = trial[v]
        if violation <= tol:
            break
    for s in range(n_slices):
        for r in range(n_responses):
            for c in range(n):
                full_coef[s, r, columns[c]] = coef[s, r, c]
    return n_sweeps


@helper
def _anderson_weights(
    steps: np.ndarray, products: np.ndarray, newest: int
) -> np.ndarray:
    """Return the weights, summing to 1, that give the shortest mix of the steps."""
    count = len(steps)
    system, weights = np.empty((count, count)), np.empty(count)
    np.dot(steps, steps[newest], weights)
    for m in range(count):
        products[m, newest] = products[newest, m] = weights[m]
    for m in range(count):
        for other in range(count):
            system[m, other] = products[m, other]
        system[m, m] *= 1 + 1e-10
        weights[m] = 1.0
    for m in range(count):  # Gauss-Jordan: the system is tiny and positive definite.
        for row in range(count):
            if row != m:
                factor = system[row, m] / system[m, m]
                weights[row] -= factor * weights[m]
                for other in range(m, count):
                    system[row, other] -= factor * system[m, other]
    total = 0.0
    for m in range(count):
        weights[m] /= system[m, m]
        total += weights[m]
    for m in range(count):
        weights[m] /= total
    return weights


@helper
def _assess(
    coef: np.ndarray,
    gradient: np.ndarray,
    penalty: float,
    norms: np.ndarray,
    gaps: np.ndarray,
    sums: np.ndarray,
) -> tuple[float, float]:
    """Fill each block's norm and violation; return the worst one and the norms' sum.

    A zero block's gap is negative by as much as it is from entering.
    """
    n_slices, n_responses, n_columns = coef.shape
    width = n_columns // max(len(norms), 1)
    for c in range(n_columns):
        sums[0, c] = sums[1, c] = 0.0
    for s in range(n_slices):
        for r in range(n_responses):
            for c in range(n_columns):
                sums[0, c] += coef[s, r, c] ** 2
    total_norm, violation = 0.0, 0.0
    for k in range(len(norms)):
        square = 0.0
        for a in range(width):
            square += sums[0, k * width + a]
        norms[k] = np.sqrt(square)
        total_norm += norms[k]
        for a in range(width):
            sums[2, k * width + a] = penalty / norms[k] if square > 0 else 0.0
    for s in range(n_slices):
        for r in range(n_responses):
            for c in range(n_columns):
                sums[1, c] += (gradient[s, r, c] - sums[2, c] * coef[s, r, c]) ** 2
    for k in range(len(norms)):
        square = 0.0
        for a in range(width):
            square += sums[1, k * width + a]
        gaps[k] = np.sqrt(square) / penalty - (norms[k] == 0)
        violation = max(violation, gaps[k])
    return violation, total_norm
