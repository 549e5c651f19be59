"""Held-out errors of least-squares refits on many nested supports."""

import numpy as np

from .jit import kernel
from .problem import block_columns
from .regressors import Regressors


def heldout_errors(
    regressors: Regressors,
    node: int,
    supports: np.ndarray,
    folds: np.ndarray,
    ridge: float,
) -> np.ndarray:
    """Refit each support without each fold, and sum the squared errors on the folds.

    Parameters
    ----------
    regressors : Regressors
    node : int
    supports : ndarray of bool, shape (n_supports, n_blocks)
    folds : ndarray of int, shape (n_observations,)
    ridge : float
        Added to the diagonal of the training XᵀX.

    Returns
    -------
    errors : ndarray, shape (n_supports, n_slices, n_responses)
    """
    # With the commonest blocks first and the supports sorted, neighbours begin
    # alike, and that part of the Cholesky factor is kept from one to the next.
    counts = supports.sum(axis=0)
    blocks = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    supports = supports[:, blocks]
    order = np.array(sorted(range(len(supports)), key=lambda i: supports[i].tobytes()))
    width = regressors.n_responses
    columns = block_columns(np.nonzero(supports[order])[1], width)
    ends = np.cumsum(supports[order].sum(axis=1)) * width

    by_fold = regressors.scatter(np.append(blocks, node), folds)
    _, n_slices, n_columns, _ = by_fold.shape
    errors = np.zeros((len(supports), n_slices, width))
    _refit_all(
        by_fold.sum(axis=0), by_fold, columns, ends, n_columns - width, ridge, errors
    )
    return errors[np.argsort(order)]


@kernel(reorder_sums=True)
def _refit_all(
    total: np.ndarray,
    by_fold: np.ndarray,
    columns: np.ndarray,
    ends: np.ndarray,
    first_response: int,
    ridge: float,
    errors: np.ndarray,
) -> None:
    """Add up ``errors``; support i has the ``columns`` that stop at ``ends[i]``.

    The matrices are real or complex.
    """
    n_responses, most, kind = errors.shape[2], first_response, by_fold.dtype
    factor, heldout = np.empty((most, most), kind), np.empty((most, most), kind)
    inverse_pivots, current = np.empty(most), np.empty(most, np.int64)
    forward = np.empty((n_responses, most), kind)
    coef = np.empty((n_responses, most), kind)
    for fold in range(by_fold.shape[0]):
        for s in range(by_fold.shape[1]):
            start, size = 0, 0
            for i in range(len(ends)):
                kept, limit = 0, min(size, ends[i] - start)
                while kept < limit and current[kept] == columns[start + kept]:
                    kept += 1
                size = ends[i] - start
                for row in range(kept, size):
                    new = current[row] = columns[start + row]
                    for c in range(row + 1):
                        heldout[row, c] = by_fold[fold, s, new, current[c]]
                        value = total[s, new, current[c]] - heldout[row, c]
                        for v in range(c):
                            value -= factor[row, v] * factor[c, v].conjugate()
                        if c < row:
                            factor[row, c] = value * inverse_pivots[c]
                        elif value.real + ridge > 1e-10 * total[s, new, new].real:
                            inverse_pivots[row] = 1 / np.sqrt(value.real + ridge)
                        else:  # Spanned by the columns before it: leave it out.
                            inverse_pivots[row] = 0.0
                    for r in range(n_responses):
                        y = first_response + r
                        value = total[s, new, y] - by_fold[fold, s, new, y]
                        for v in range(row):
                            value -= factor[row, v] * forward[r, v]
                        forward[r, row] = value * inverse_pivots[row]
                start = ends[i]
                for r in range(n_responses):
                    y = first_response + r
                    for v in range(size):
                        coef[r, v] = forward[r, v]
                    for row in range(size - 1, -1, -1):
                        value = coef[r, row] = coef[r, row] * inverse_pivots[row]
                        for v in range(row):
                            coef[r, v] -= value * factor[row, v].conjugate()
                    error = by_fold[fold, s, y, y].real
                    for row in range(size):
                        value = 0.5 * heldout[row, row] * coef[r, row]
                        value -= by_fold[fold, s, current[row], y]
                        for v in range(row):
                            value += heldout[row, v] * coef[r, v]
                        error += 2 * (value * coef[r, row].conjugate()).real
                    errors[i, s, r] += error
