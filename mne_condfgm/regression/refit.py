"""Least squares on a fixed support, with errors that allow for repeated epochs."""

from dataclasses import dataclass

import numpy as np

from ..functional.centering import summing_matrix
from .problem import as_blocks
from .regressors import Regressors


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


def residuals(regressors: Regressors, node: int, support: np.ndarray) -> np.ndarray:
    """Return what the support leaves of a node, (n_observations, n_components)."""
    return regressors.as_scores(_least_squares(regressors, node, support)[1])


def refit(
    regressors: Regressors, node: int, support: np.ndarray, groups: np.ndarray
) -> Refit:
    """Refit a support of shape (1 + n_terms, n_nodes), with sandwich errors."""
    coef, errors, influence, leverage = _least_squares(regressors, node, support)
    errors = errors / np.sqrt(np.maximum(1 - leverage, 0.05))[..., None]
    terms, nodes = np.nonzero(support)
    predictors, slots = np.unique(nodes, return_inverse=True)
    size, width = regressors.scores.shape[2], regressors.width
    blocks = np.zeros((len(predictors), len(support), size, size))
    blocks[slots, terms] = regressors.as_matrices(as_blocks(coef, width))
    sums = summing_matrix(np.repeat(groups, regressors.rows_each))
    n_groups = sums.shape[0]
    # Rows' leverage makes up for fitting to single rows, not to whole groups.
    inflation = n_groups / (n_groups - 1) if n_groups < len(groups) else 1.0
    noise = np.zeros((len(predictors), len(support), len(support)))
    freedom = np.ones(len(predictors))
    for slot in range(len(predictors)):
        own = np.flatnonzero(slots == slot)
        pulls = np.empty((len(own), n_groups, coef[:, :width].size))
        for pull, block in zip(pulls, own):
            part = influence[..., block * width : (block + 1) * width]
            products = np.einsum("sna,snr->nsar", part, errors)
            pull[:] = sums @ products.reshape(len(products), -1)
        flat = pulls.reshape(len(own), -1)
        # A complex coefficient stands twice in its block.
        noise[slot][np.ix_(terms[own], terms[own])] = (
            inflation * regressors.rows_each * flat @ flat.T
        )
        freedom[slot] = effective_freedom(pulls[0])
    n_spare = max(n_groups * (1 - float(leverage.mean())) - 1, 1.0)
    return Refit(predictors, blocks, noise, freedom, n_spare)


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


def _least_squares(
    regressors: Regressors, node: int, support: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return coefficients, residuals, X (XᵀX)⁻¹ and leverages, slice by slice."""
    design = regressors.columns(np.flatnonzero(support), slice(None))
    response = regressors.response(node)
    gram = design.mT @ design
    # Too small to bias anything, this keeps a degenerate support solvable.
    gram += (1e-10 * gram.max(initial=0) + 1e-300) * np.eye(gram.shape[1])
    influence = design @ np.linalg.inv(gram)
    coef = influence.mT @ response
    leverage = np.einsum("snc,snc->sn", influence, design)
    return coef, response - design @ coef, influence, leverage
