"""Least squares on a fixed support, with errors that allow for repeated epochs."""

from dataclasses import dataclass

import numpy as np

from ..functional.centering import rows_by_label, summing_matrix
from .problem import as_blocks
from .regressors import Regressors

_ROWS = 256  # Observations that are worked on at a time.


@dataclass(frozen=True)
class Refit:
    """One node's unpenalised regression, by predictor.

    Attributes
    ----------
    predictors : ndarray of int, shape (n_predictors,)
    blocks : ndarray, shape (n_predictors, 1 + n_terms, n_components, n_components)
        Zero outside the support.
    noise : ndarray, shape (n_predictors, 1 + n_terms, 1 + n_terms)
        ``x @ noise @ x`` is the squared norm that sampling error alone gives the
        block at covariates ``x``.
    freedom : ndarray, shape (n_predictors,)
        The effective degrees of freedom of that error.
    n_spare : float
        The number of groups, less what the fit and the mean have used up.
    """

    predictors: np.ndarray
    blocks: np.ndarray
    noise: np.ndarray
    freedom: np.ndarray
    n_spare: float


def residuals(
    regressors: Regressors, nodes: np.ndarray, supports: np.ndarray
) -> np.ndarray:
    """Return what supports (len(nodes), 1 + n_terms, n_nodes) leave of some nodes.

    The shape is (n_observations, n_slices, len(nodes), n_responses).
    """
    fits = [_solve(regressors, *each)[0] for each in zip(nodes, supports)]
    return _errors(regressors, nodes, supports, fits)


def estimate(regressors: Regressors, node: int, support: np.ndarray) -> Refit:
    """Refit one node from the Gram matrix alone, which leaves its noise at zero."""
    coef = as_blocks(_solve(regressors, node, support)[0], regressors.width)
    return _by_predictor(regressors, support, coef, np.zeros((len(coef), 1, 2)))


def refit(
    regressors: Regressors,
    nodes: np.ndarray,
    supports: np.ndarray,
    cells: np.ndarray,
    groups: np.ndarray,
    lagged_only: bool = False,
) -> list[Refit]:
    """Refit some nodes, with sandwich errors that are clustered by group.

    Parameters
    ----------
    regressors : Regressors
    nodes : ndarray of int
    supports : ndarray of bool, shape (len(nodes), 1 + n_terms, n_nodes)
    cells, groups : ndarray of int, shape (n_observations,)
        The rows of a cell share their group and their covariates.
    lagged_only : bool
        Keep only the part of each frequency block that is a quarter cycle off.
    """
    fits, inverses = zip(*(_solve(regressors, *each) for each in zip(nodes, supports)))
    used = np.flatnonzero(supports.any(axis=(0, 1)))
    errors = _errors(regressors, nodes, supports, list(fits))
    products = _cell_products(regressors.slices(), used, errors, cells)
    first = np.unique(cells, return_index=True)[1]
    sums, covariates = summing_matrix(groups[first]), regressors.covariates[first]
    n_groups, results = sums.shape[0], []
    for index, (support, coef, inverse) in enumerate(zip(supports, fits, inverses)):
        terms, predictors = np.nonzero(support)
        own = products[..., index, :].take(np.searchsorted(used, predictors), axis=2)
        own = own * covariates[:, None, terms, None, None]
        if own.dtype.kind == "c":
            own = np.concatenate([own.real, own.imag], axis=3)
        gradients = (sums @ own.reshape(len(own), -1)).reshape(n_groups, *coef.shape)
        # How far each group pulls each coefficient.
        pulls = inverse @ np.moveaxis(gradients, 0, -1).reshape(
            *coef.shape[:2], coef.shape[2] * n_groups
        )
        coef, pulls = (as_blocks(x, regressors.width) for x in (coef, pulls))
        if lagged_only:
            coef[:, :, 0], pulls = 0, pulls[:, :, 1:]
        size = int(np.prod(pulls.shape[1:])) // n_groups
        pulls = pulls.reshape(len(pulls), size, n_groups)
        results.append(_by_predictor(regressors, support, coef, pulls))
    return results


def effective_freedom(values: np.ndarray) -> np.ndarray:
    """Return Satterthwaite's degrees of freedom of ‖Σ rows‖².

    ``values`` has shape (..., n_rows, n_features), with independent rows of mean
    zero. Each row's product with itself is left out, which removes the bias.
    """
    n_rows, n_features = values.shape[-2:]
    squares = np.einsum("...nf,...nf->...n", values, values)
    own = (squares**2).sum(axis=-1)
    scatter = values.mT @ values if n_features < n_rows else values @ values.mT
    spread = np.einsum("...ab,...ab->...", scatter, scatter) - own
    ratio = (squares.sum(axis=-1) ** 2 - own) / np.maximum(spread, 1e-30)
    return np.clip(ratio, 1, n_features)


def _by_predictor(
    regressors: Regressors, support: np.ndarray, coef: np.ndarray, pulls: np.ndarray
) -> Refit:
    """Gather blocks, and their ``pulls`` of shape (n_blocks, n_values, n_groups)."""
    terms, nodes = np.nonzero(support)
    predictors, first, slots = np.unique(nodes, return_index=True, return_inverse=True)
    (n_rows, _, size), (_, n_values, n_groups) = regressors.scores.shape, pulls.shape
    blocks = np.zeros((len(predictors), len(support), size, size))
    blocks[slots, terms] = regressors.as_matrices(coef)
    flat = np.zeros((len(predictors), len(support), n_values * n_groups))
    flat[slots, terms] = pulls.reshape(len(pulls), n_values * n_groups)
    # Residuals are too small by what the fit has used up, of rows and of groups.
    left = max(
        1 - len(terms) * regressors.width / (n_rows * regressors.rows_each), 0.05
    )
    inflation = n_groups / (n_groups - 1) / left
    return Refit(
        predictors,
        blocks,
        # A complex coefficient stands twice in its block.
        inflation * regressors.rows_each * flat @ flat.mT,
        effective_freedom(pulls[first].mT),
        max(n_groups * left - 1, 1.0),
    )


def _solve(
    regressors: Regressors, node: int, support: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return coefficients (n_slices, n_columns, n_responses) and (XᵀX)⁻¹."""
    scatter = regressors.scatter(np.append(np.flatnonzero(support), node)).sum(axis=0)
    n = scatter.shape[1] - regressors.width
    # Too small to bias anything, this keeps a degenerate support solvable.
    ridge = 1e-10 * scatter[:, :n, :n].max(initial=0) + 1e-300
    inverse = np.linalg.inv(scatter[:, :n, :n] + ridge * np.eye(n))
    return inverse @ scatter[:, :n, n : n + regressors.n_responses], inverse


def _errors(
    regressors: Regressors,
    nodes: np.ndarray,
    supports: np.ndarray,
    fits: list[np.ndarray],
) -> np.ndarray:
    """Subtract the predictions of all ``nodes``, in one pass over the observations."""
    scores, n_columns = regressors.slices(), supports.shape[1]
    used = np.flatnonzero(supports.any(axis=(0, 1)))
    _, n_slices, _, size = scores.shape
    shape = (n_slices, len(used), size, n_columns, len(nodes), size)
    weights = np.zeros(shape, scores.dtype)
    for index, (support, coef) in enumerate(zip(supports, fits)):
        terms, predictors = np.nonzero(support)
        blocks = as_blocks(coef, regressors.width)
        if regressors.structure == "frequency":
            blocks = blocks[:, :, :1] - 1j * blocks[:, :, 1:]
        weights[:, np.searchsorted(used, predictors), :, terms, index] = blocks
    weights = weights.reshape(n_slices, -1, n_columns * len(nodes) * size)
    errors = scores[:, :, nodes]
    for start in range(0, len(scores), _ROWS):
        rows = slice(start, start + _ROWS)
        design = _nodes(scores[rows], used).swapaxes(0, 1)
        n = design.shape[1]
        parts = np.ascontiguousarray(design).reshape(n_slices, n, -1) @ weights
        parts = parts.reshape(n_slices, n, n_columns, len(nodes), size)
        errors[rows] -= np.einsum("sncjr,nc->nsjr", parts, regressors.covariates[rows])
    return errors


def _nodes(scores: np.ndarray, used: np.ndarray) -> np.ndarray:
    return scores if len(used) == scores.shape[-2] else scores.take(used, axis=-2)


def _cell_products(
    scores: np.ndarray, used: np.ndarray, errors: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    """Sum predictor × error: (n_cells, n_slices, n_used, size, n_targets, size)."""
    _, n_slices, n_targets, size = errors.shape
    members = rows_by_label(cells)
    shape = (len(members), n_slices, len(used) * size, n_targets * size)
    products, lengths = np.empty(shape, errors.dtype), np.array(list(map(len, members)))
    for alike in rows_by_label(lengths):  # Cells of one length are one stack.
        n_stacks = min(lengths[alike].sum() // _ROWS + 1, len(alike))
        for some in np.array_split(alike, n_stacks):
            rows = np.array([members[cell] for cell in some])
            left, right = (
                x.reshape(*rows.shape, n_slices, -1).swapaxes(1, 2)
                for x in (_nodes(scores[rows], used), errors[rows])
            )
            products[some] = np.ascontiguousarray(left).mT @ right.conj()
    return products.reshape(*shape[:2], len(used), size, n_targets, size)
