"""One penalty on a working set: sweeps, mixed by Anderson acceleration."""

import numpy as np

from .jit import helper, inlined
from .rows import absorb, padded_rows, subtract_rows
from .sweep import assess, sweep

_MEMORY = 10  # Sweeps that an Anderson step combines.


@inlined
def descend(
    blocks: np.ndarray,
    full_gram: np.ndarray,
    full_gradient: np.ndarray,
    anchor: np.ndarray,
    full_coef: np.ndarray,
    width: int,
    penalty: float,
    tol: float,
    max_iter: int,
    damping: float,
) -> int:
    """Improve ``blocks`` of ``full_coef`` in place; return the number of sweeps.

    ``full_gradient`` is the negative gradient at the point ``anchor``; all three have
    shape (n_blocks, n_values). Only changes of the gradient pass through the Gram
    matrix here, so single precision is enough. The caller checks in double.
    """
    n_blocks, n_slices, n_values = len(blocks), len(full_gram), full_coef.shape[1]
    shape = (n_blocks, n_slices, width, n_values // (n_slices * width))
    size = n_blocks * n_values
    gram, values = _compact(full_gram, blocks, width)
    drift = padded_rows(n_slices, shape[3], n_blocks * width)
    drift.fill(0)
    # A state is the coefficients, then the gradient: it is linear in them, so that
    # the weights of an Anderson step mix both.
    state, trial = np.empty(2 * size), np.empty(2 * size)
    coef, gradient = state[:size].reshape(shape), state[size:].reshape(shape)
    now = state.reshape(2, n_blocks, n_values)
    mixed = trial.reshape(2, n_blocks, n_values)
    states, steps = np.empty((_MEMORY, 2 * size)), np.empty((_MEMORY, size))
    for w in range(n_blocks):
        k = blocks[w]
        for v in range(n_values):
            now[0, w, v], now[1, w, v] = full_coef[k, v], full_gradient[k, v]
            mixed[0, w, v] = full_coef[k, v] - anchor[k, v]
    for w in range(n_blocks):
        subtract_rows(gram, w, trial[:size].reshape(shape), drift)
    absorb(drift, gradient)

    products = np.empty((_MEMORY, _MEMORY))
    norms, gaps = np.empty(n_blocks), np.empty(n_blocks)
    stored, n_sweeps = 0, 0
    while n_sweeps < max_iter:
        if stored == 0:  # At the start, and after a mix that made things worse.
            violation, _ = assess(now[0], now[1], penalty, norms, gaps)
            if violation <= tol and n_sweeps > 0:
                break
        n_sweeps += 1
        slot = stored % _MEMORY
        step = steps[slot].reshape(shape)
        total = sweep(
            gram, values, coef, gradient, norms, step, drift, penalty, damping
        )
        for v in range(2 * size):
            states[slot, v] = state[v]
        stored += 1
        count = min(stored, _MEMORY)
        np.dot(_anderson_weights(steps[:count], products, slot), states[:count], trial)
        violation, mixed_total = assess(mixed[0], mixed[1], penalty, norms, gaps)
        fall = 0.0  # Twice the fall of the quadratic part, from its two slopes.
        for w in range(n_blocks):
            own = 0.0
            for v in range(n_values):
                own += (mixed[1, w, v] + now[1, w, v]) * (mixed[0, w, v] - now[0, w, v])
            fall += own
        if not fall >= 2 * penalty * (mixed_total - total * (1 + 1e-14)):
            stored = 0
            continue
        for v in range(2 * size):
            state[v] = trial[v]
        if violation <= tol:
            break
    for w in range(n_blocks):
        for v in range(n_values):
            full_coef[blocks[w], v] = now[0, w, v]
    return n_sweeps


@helper
def _compact(
    full_gram: np.ndarray, blocks: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the blocks' Gram matrix, padded to whole vectors, and its diagonal."""
    n_slices, n = len(full_gram), len(blocks) * width
    gram = padded_rows(n_slices, n, n)
    values = np.empty((len(blocks), n_slices, width))
    columns = np.empty(gram.shape[2], np.uint64)
    for c in range(len(columns)):  # The padding repeats a column, and is never read.
        columns[c] = blocks[c // width] * width + c % width if c < n else 0
    for s in range(n_slices):
        for c in range(n):
            row = columns[c]
            values[c // width, s, c % width] = full_gram[s, row, row]
            for other in range(len(columns)):
                gram[s, c, other] = full_gram[s, row, columns[other]]
    return gram, values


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
