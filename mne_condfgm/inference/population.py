"""Which refitted blocks stand out from their sampling error."""

import numpy as np
from scipy.stats import chi2, false_discovery_control
from scipy.stats import f as f_distribution

from ..regression.refit import Refit


def has_dependence(
    scores: np.ndarray, n_means: int, tested: np.ndarray, alpha: float
) -> bool:
    """Test whether any two nodes depend on each other, with no selection before it.

    Each pair gets Pillai's trace, and Simes's rule combines them.

    Parameters
    ----------
    scores : ndarray, shape (n_observations, n_slices, n_nodes, size)
        Real or complex, and centred.
    n_means : int
        The degrees of freedom that centring took.
    tested : ndarray of bool, shape (n_nodes, n_nodes)
    alpha : float
    """
    n, _, n_nodes, size = scores.shape
    # A complex slice has two real values, but the constant has no sine.
    parts = 1 + (scores[:100].imag != 0).any(axis=(0, 2, 3))
    squares = np.zeros(tested.shape)
    for own, count in zip(scores.swapaxes(0, 1), parts):
        flat = own.reshape(n, -1)
        scatter = (flat.conj().T @ flat).reshape(n_nodes, size, n_nodes, size)
        values, vectors = np.linalg.eigh(np.einsum("jajb->jab", scatter))
        is_used = values > 1e-12 * values.max(axis=1, keepdims=True)
        white = vectors * (is_used / np.sqrt(np.where(is_used, values, 1)))[:, None]
        blocks = white.conj().mT[:, None] @ scatter.swapaxes(1, 2) @ white
        squares += count * max(n - n_means, 1) * (abs(blocks) ** 2).sum(axis=(2, 3))
        pvalues = chi2.sf(squares[np.triu(tested)], parts.sum() * size**2)
        if false_discovery_control(pvalues).min() <= alpha:
            return True  # Further slices could only add to it.
    return False


def confirmed_edges(
    refits: dict[int, Refit],
    tested: np.ndarray,
    changing: np.ndarray,
    weakens: np.ndarray,
    alpha: float,
) -> np.ndarray:
    """Return the population edges that pass a Wald test, shape (n_nodes, n_nodes).

    The correction counts every tested pair, with p = 1 for those that were not
    selected, because selection has already looked at them all. A pair that is known to
    change has been singled out by the permutation test, and needs no correction.
    One that ``weakens`` must have been there, or it would be reported as gained.
    """
    logs, counts = np.zeros(tested.shape), np.zeros(tested.shape)
    for node, refit in refits.items():
        squares = (refit.blocks[:, 0] ** 2).sum(axis=(1, 2))
        ratios = squares / np.maximum(refit.noise[:, 0, 0], 1e-300)
        pvalues = f_distribution.sf(ratios, *_freedom(refit))
        logs[node, refit.predictors] = np.log(np.maximum(pvalues, 1e-300))
        counts[node, refit.predictors] = 1
    pvalues = np.exp((logs + logs.T) / np.maximum(counts + counts.T, 1))
    upper = np.triu(tested)
    edges = np.zeros_like(tested)
    edges[upper] = false_discovery_control(pvalues[upper]) <= alpha
    return np.where(changing, (pvalues <= alpha) | weakens, edges | edges.T)


def weakening(refits: dict[int, Refit], n_nodes: int) -> np.ndarray:
    """Return the pairs whose blocks some term makes weaker."""
    growth = np.zeros((next(iter(refits.values())).blocks.shape[1], n_nodes, n_nodes))
    for node, refit in refits.items():
        products = refit.blocks * (refit.blocks + 2 * refit.blocks[:, :1])
        growth[:, node, refit.predictors] = products.sum(axis=(2, 3)).T
    return (growth + growth.mT)[1:].min(axis=0, initial=0) < 0


def presence_floors(refit: Refit, alpha: float) -> np.ndarray:
    """Return the floors of :class:`~mne_condfgm.graphs.Blocks` for one node."""
    changes = refit.blocks[:, 1:].any(axis=(1, 2, 3))
    critical = f_distribution.isf(alpha, *_freedom(refit))
    return refit.noise * (critical * changes)[:, None, None]


def _freedom(refit: Refit) -> tuple[np.ndarray, np.ndarray]:
    return refit.freedom, refit.freedom * refit.n_spare
