"""Couplings across components, from the residuals of the pooled regressions."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array


@dataclass(frozen=True)
class Residuals:
    """What the regressions without covariates leave.

    Attributes
    ----------
    errors : ndarray, shape (n_rows, n_nodes, n_components)
    averager : sparse array, shape (n_cells, n_rows)
    """

    errors: np.ndarray
    averager: csr_array


def standardized(errors: np.ndarray) -> np.ndarray:
    """Give each row of each node's residuals (n_rows, n_nodes, M) a power of 1."""
    power = (errors**2).mean(axis=2, keepdims=True)
    return (errors / np.sqrt(power + 1e-12)).astype(np.float32)


def crossed_couplings(residuals: Residuals, pairs: np.ndarray) -> np.ndarray:
    """Return each cell's influence on the partial correlations of a full block.

    For residuals a and b with the pooled correlation ρ that is ``a·b − ρ(a² + b²)/2``.
    The last value is the part along the pooled block, which grows or shrinks when an
    edge comes or goes; it gets the variance of a third of the others.

    Parameters
    ----------
    residuals : Residuals
        Their errors are :func:`standardized`.
    pairs : ndarray of int, shape (n_pairs, 2)

    Returns
    -------
    values : ndarray, shape (n_cells, M² + 1, n_pairs)
    """

    def averaged(values: np.ndarray) -> np.ndarray:
        means = residuals.averager @ values.reshape(len(values), -1)
        return means.reshape(-1, *values.shape[1:])

    a, b = (residuals.errors[:, ends].swapaxes(1, 2) for ends in pairs.T)
    values = np.stack(
        [averaged(component[:, None] * b) for component in a.swapaxes(0, 1)], axis=1
    )
    power = (averaged(a**2)[:, :, None] + averaged(b**2)[:, None]) / 2
    pooled = values.sum(axis=0) / power.sum(axis=0)
    values = (values - pooled * power).reshape(len(values), -1, len(pairs))
    pooled = pooled.reshape(-1, len(pairs))
    along = np.einsum("cfp,fp->cp", values, pooled / np.linalg.norm(pooled, axis=0))
    return np.concatenate([values, along[:, None] * (len(pooled) / 3) ** 0.5], axis=1)
