"""Block coordinate descent on the Gram matrix: the default solver.

Each block's minimiser is found exactly. Sweeps run over a working set and are mixed
by Anderson acceleration; each penalty starts from an extrapolation of the path so far.
Kernels are plain loops because array expressions take numba far longer to compile.
"""

import numpy as np

from .jit import helper, inlined, kernel
from .problem import Problem

_MEMORY = 10  # Sweeps that an Anderson step combines.
# Whole steps overshoot when channels are collinear. From the first penalty that
# takes this many sweeps, steps are shortened, and then they mix better.
_SLOW_SWEEPS = 16
_DAMPING = 0.75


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
        lambdas,
        tol,
        max_iter,
        max_blocks,
        path,
        violations,
    )
    return path[:n_solved], violations[:n_solved]


@kernel
def _path(
    gram: np.ndarray,
    values: np.ndarray,
    vectors: np.ndarray,
    cross: np.ndarray,
    allowed: np.ndarray,
    lambdas: np.ndarray,
    tol: float,
    max_iter: int,
    max_blocks: int,
    path: np.ndarray,
    violations: np.ndarray,
) -> int:
    """Fill ``path`` and ``violations``, growing a working set at each penalty."""
    n_blocks, _, width = values.shape
    gradient = np.empty(cross.shape)
    norms = np.empty(n_blocks)
    # A block's pull is its gradient's norm over λ: it enters the model at 1.
    pull = np.zeros(n_blocks)
    last_pull = np.ones(n_blocks)
    working = np.empty(n_blocks, np.int64)
    damping = 1.0
    for i in range(len(lambdas)):
        penalty, coef = lambdas[i], path[i]
        if i > 0:
            _extrapolate(path, lambdas, i)
        _block_norms(coef, norms)
        size = 0
        for k in range(n_blocks):
            if allowed[k] and (norms[k] > 0 or 2 * pull[k] - last_pull[k] > 0.995):
                working[size] = k
                size += 1
            last_pull[k] = pull[k] if i > 0 else 1.0
        while True:
            violations[i], n_sweeps = _solve_on(
                working[:size],
                gram,
                values,
                vectors,
                cross,
                coef,
                penalty,
                tol,
                max_iter,
                damping,
            )
            if n_sweeps >= _SLOW_SWEEPS:
                damping = _DAMPING
            _gradient(gram, cross, coef, width, gradient)
            _block_norms(gradient, norms)
            for k in range(n_blocks):
                pull[k] = norms[k] / penalty
                norms[k] = pull[k] if allowed[k] else 0.0
            grown = _add_violators(working, size, norms, 1 + tol)
            if grown == size:
                break
            size = grown
        _block_norms(coef, norms)
        n_active = 0
        for k in range(n_blocks):
            n_active += norms[k] > 0
        if n_active > max_blocks:
            return i + 1
    return len(lambdas)


@inlined
def _add_violators(
    working: np.ndarray, size: int, pull: np.ndarray, limit: float
) -> int:
    """Add the worst few: with collinear channels, most of the rest then go quiet."""
    for w in range(size):
        pull[working[w]] = 0.0
    for _ in range(4 + size // 2):
        worst = 0
        for k in range(len(pull)):
            if pull[k] > pull[worst]:
                worst = k
        if pull[worst] <= limit:
            break
        working[size] = worst
        pull[worst] = 0.0
        size += 1
    return size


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
def _solve_on(
    blocks: np.ndarray,
    gram: np.ndarray,
    values: np.ndarray,
    vectors: np.ndarray,
    cross: np.ndarray,
    coef: np.ndarray,
    penalty: float,
    tol: float,
    max_iter: int,
    damping: float,
) -> tuple[float, int]:
    """Solve on compact copies of the working set, and write back into ``coef``."""
    n_slices, n_responses, _ = coef.shape
    width = values.shape[2]
    n = len(blocks) * width
    columns = np.empty(n, np.uint64)
    for c in range(n):
        columns[c] = blocks[c // width] * width + c % width
    sub_gram = np.empty((n_slices, n, n))
    sub_cross = np.empty((n_slices, n_responses, n))
    sub_coef = np.empty((n_slices, n_responses, n))
    for s in range(n_slices):
        for c in range(n):
            row = columns[c]
            for other in range(n):
                sub_gram[s, c, other] = gram[s, row, columns[other]]
            for r in range(n_responses):
                sub_cross[s, r, c] = cross[s, r, row]
                sub_coef[s, r, c] = coef[s, r, row]
    outcome = _descend(
        blocks,
        sub_gram,
        values,
        vectors,
        sub_cross,
        sub_coef,
        penalty,
        tol,
        max_iter,
        damping,
    )
    for s in range(n_slices):
        for r in range(n_responses):
            for c in range(n):
                coef[s, r, columns[c]] = sub_coef[s, r, c]
    return outcome


@inlined
def _descend(
    blocks: np.ndarray,
    gram: np.ndarray,
    values: np.ndarray,
    vectors: np.ndarray,
    cross: np.ndarray,
    coef: np.ndarray,
    penalty: float,
    tol: float,
    max_iter: int,
    damping: float,
) -> tuple[float, int]:
    """Sweep until the violation is within ``tol``; return it and the count."""
    size = coef.size
    gradient = np.empty(coef.shape)
    _gradient(gram, cross, coef, values.shape[2], gradient)
    trial, trial_gradient = np.empty(coef.shape), np.empty(coef.shape)
    flat, flat_gradient = coef.reshape(size), gradient.reshape(size)
    flat_trial, flat_trial_gradient = trial.reshape(size), trial_gradient.reshape(size)
    # The last sweeps: where each ended, the gradient there, and the step it took.
    ends, gradients = np.empty((_MEMORY, size)), np.empty((_MEMORY, size))
    steps, products = np.empty((_MEMORY, size)), np.empty((_MEMORY, _MEMORY))
    norms, sums = np.zeros(len(blocks)), np.empty((2, coef.shape[2]))
    violation, stored, n_sweeps = np.inf, 0, 0
    while violation > tol and n_sweeps < max_iter:
        n_sweeps += 1
        slot = stored % _MEMORY
        for v in range(size):
            steps[slot, v] = flat[v]
        _sweep(blocks, gram, values, vectors, coef, gradient, norms, penalty, damping)
        objective, violation = _assess(cross, coef, gradient, penalty, norms, sums)
        if violation <= tol:
            break
        for v in range(size):
            steps[slot, v] = flat[v] - steps[slot, v]
            ends[slot, v] = flat[v]
            gradients[slot, v] = flat_gradient[v]
        stored += 1
        weights = _anderson_weights(steps, products, slot, min(stored, _MEMORY))
        # The gradient is linear in the coefficients, so the same weights mix it.
        _mix(ends, weights, flat_trial)
        _mix(gradients, weights, flat_trial_gradient)
        mixed, gap = _assess(cross, trial, trial_gradient, penalty, norms, sums)
        if mixed <= objective + 1e-14 * abs(objective):
            for v in range(size):
                flat[v] = flat_trial[v]
                flat_gradient[v] = flat_trial_gradient[v]
            violation = gap
        else:
            stored = 0
    return violation, n_sweeps


@helper
def _anderson_weights(
    steps: np.ndarray, products: np.ndarray, newest: int, count: int
) -> np.ndarray:
    """Return the weights, summing to 1, that give the shortest mix of the steps."""
    for m in range(count):
        total = 0.0
        for v in range(steps.shape[1]):
            total += steps[m, v] * steps[newest, v]
        products[m, newest] = products[newest, m] = total
    system, weights = np.empty((count, count)), np.ones(count)
    for m in range(count):
        for other in range(count):
            system[m, other] = products[m, other]
        system[m, m] *= 1 + 1e-10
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
def _mix(rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    for v in range(len(out)):
        out[v] = 0.0
    for m in range(len(weights)):
        weight = weights[m]
        for v in range(len(out)):
            out[v] += weight * rows[m, v]


@helper
def _sweep(
    blocks: np.ndarray,
    gram: np.ndarray,
    values: np.ndarray,
    vectors: np.ndarray,
    coef: np.ndarray,
    gradient: np.ndarray,
    norms: np.ndarray,
    penalty: float,
    damping: float,
) -> None:
    """Minimise over each block in turn; ``norms`` holds guesses of their norms."""
    n_slices, n_responses, _ = coef.shape
    width = values.shape[2]
    target = np.empty((n_slices, n_responses, width))
    change = np.empty((n_slices, n_responses, width))
    squares = np.empty((n_slices, width))
    for w in range(len(blocks)):
        k, first = blocks[w], np.uint64(w * width)
        size, pull = 0.0, 0.0
        for s in range(n_slices):
            for r in range(n_responses):
                for a in range(width):
                    size += coef[s, r, first + np.uint64(a)] ** 2
                    pull += gradient[s, r, first + np.uint64(a)] ** 2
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
                        c = first + np.uint64(a)
                        value += vectors[k, s, a, e] * (
                            gradient[s, r, c] + values[k, s, e] * coef[s, r, c]
                        )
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
                    value = 0.0
                    for e in range(width):
                        value += vectors[k, s, a, e] * squares[s, e] * target[s, r, e]
                    c = first + np.uint64(a)
                    change[s, r, a] = share * (value - coef[s, r, c])
                    coef[s, r, c] += change[s, r, a]
        _subtract_rows(gram, w * width, change, gradient)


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
def _subtract_rows(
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


@helper
def _gradient(
    gram: np.ndarray, cross: np.ndarray, coef: np.ndarray, width: int, out: np.ndarray
) -> None:
    """Set ``out`` to the negative gradient ``cross − coef @ gram``."""
    n_slices, n_responses, n_columns = coef.shape
    for s in range(n_slices):
        for r in range(n_responses):
            for c in range(n_columns):
                out[s, r, c] = cross[s, r, c]
    block = np.empty((n_slices, n_responses, width))
    for k in range(n_columns // width):
        active = False
        for s in range(n_slices):
            for r in range(n_responses):
                for a in range(width):
                    block[s, r, a] = coef[s, r, k * width + a]
                    active |= block[s, r, a] != 0
        if active:
            _subtract_rows(gram, k * width, block, out)


@helper
def _block_norms(coef: np.ndarray, out: np.ndarray) -> None:
    squares = np.zeros(coef.shape[2])
    for s in range(coef.shape[0]):
        for r in range(coef.shape[1]):
            for c in range(coef.shape[2]):
                squares[c] += coef[s, r, c] ** 2
    width = coef.shape[2] // len(out)
    for k in range(len(out)):
        total = 0.0
        for a in range(width):
            total += squares[k * width + a]
        out[k] = np.sqrt(total)


@helper
def _assess(
    cross: np.ndarray,
    coef: np.ndarray,
    gradient: np.ndarray,
    penalty: float,
    norms: np.ndarray,
    sums: np.ndarray,
) -> tuple[float, float]:
    """Return the objective and the violation, and fill ``norms``."""
    n_slices, n_responses, n_columns = coef.shape
    if n_columns == 0:
        return 0.0, 0.0
    width = n_columns // len(norms)
    _block_norms(coef, norms)
    objective = 0.0
    for k in range(len(norms)):
        objective += penalty * norms[k]
        for a in range(width):
            sums[0, k * width + a] = penalty / norms[k] if norms[k] > 0 else 0.0
            sums[1, k * width + a] = 0.0
    for s in range(n_slices):
        for r in range(n_responses):
            for c in range(n_columns):
                objective -= 0.5 * coef[s, r, c] * (cross[s, r, c] + gradient[s, r, c])
                sums[1, c] += (gradient[s, r, c] - sums[0, c] * coef[s, r, c]) ** 2
    violation = 0.0
    for k in range(len(norms)):
        total = 0.0
        for a in range(width):
            total += sums[1, k * width + a]
        gap = np.sqrt(total) / penalty
        violation = max(violation, gap if norms[k] > 0 else gap - 1)
    return objective, violation
