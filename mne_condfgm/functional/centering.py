"""Means and amplitudes, which must not be mistaken for connections."""

import numpy as np
from scipy.sparse import csr_array

# Subjects get a mean of their own once they typically have this many epochs.
_ROWS_FOR_OWN_MEAN = 4
# An observation counts with at most this many times the typical energy.
_ENERGY_LIMIT = 6.0


def summing_matrix(labels: np.ndarray) -> csr_array:
    """Return the matrix that sums rows by label, shape (n_labels, n_rows)."""
    return csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))


def has_own_means(cells: np.ndarray) -> bool:
    """Tell whether the cells are large enough to be centred one by one."""
    return bool(np.median(np.bincount(cells)) >= _ROWS_FOR_OWN_MEAN)


def center(
    coef: np.ndarray,
    covariates: np.ndarray,
    cells: np.ndarray,
    weights: np.ndarray | None = None,
) -> np.ndarray:
    """Remove evoked responses.

    Parameters
    ----------
    coef : ndarray, shape (n_observations, n_nodes, n_basis)
    covariates : ndarray, shape (n_observations, 1 + n_terms)
    cells : ndarray of int, shape (n_observations,)
        Rows with one label have the same subject and the same factor levels.
    weights : ndarray, shape (n_observations,)
        How much each row counts towards the means.
    """
    flat = coef.reshape(len(coef), -1)
    weights = np.ones(len(coef)) if weights is None else weights
    root = np.sqrt(weights)
    fitted = covariates @ (np.linalg.pinv(covariates * root[:, None]) * root @ flat)
    flat = np.subtract(flat, fitted, out=fitted)
    if has_own_means(cells):
        sums = summing_matrix(cells) * weights
        means = sums @ flat / sums.sum(axis=1)[:, None]
        means[np.bincount(cells) == 1] = 0
        for row, cell in zip(flat, cells):  # In place: a copy would be large.
            row -= means[cell]
    return flat.reshape(coef.shape)


def energies(coef: np.ndarray) -> np.ndarray:
    """Return each observation's energy, with every node on the same footing."""
    energy = np.einsum("npr,npr->np", coef, coef)
    typical = np.maximum(np.median(energy, axis=0), 1e-12 * energy.mean(axis=0))
    return (energy / typical).mean(axis=1)


def outlier_weights(energy: np.ndarray) -> np.ndarray:
    """Return weights that cap each observation's energy."""
    limit = _ENERGY_LIMIT * np.median(energy)
    return limit / np.maximum(energy, limit)


def leveling_factors(energy: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return factors that give every label the same typical energy, outliers capped."""
    energy = np.maximum(energy, 1e-12 * np.median(energy))
    factors = np.empty(len(energy))
    for label in np.unique(labels):
        rows = labels == label
        factors[rows] = outlier_weights(energy[rows]) / np.median(energy[rows])
    return np.sqrt(factors)
