"""Which refitted blocks stand out from their sampling error."""

import numpy as np
from scipy.stats import f as f_distribution
from scipy.stats import false_discovery_control

from ..regression.refit import Refit


def confirmed_edges(
    refits: dict[int, Refit],
    tested: np.ndarray,
    changing: np.ndarray,
    alpha: float,
) -> np.ndarray:
    """Return the population edges that pass a Wald test, shape (n_nodes, n_nodes).

    The correction counts every tested pair, with p = 1 for those that were not
    selected, because selection has already looked at them all. A pair that is known to
    change has been singled out by the permutation test, and needs no correction.
    """
    logs, counts = np.zeros(tested.shape), np.zeros(tested.shape)
    growth = np.zeros((len(next(iter(refits.values())).noise.T), *tested.shape))
    for node, refit in refits.items():
        squares = (refit.blocks[:, 0] ** 2).sum(axis=(1, 2))
        ratios = squares / np.maximum(refit.noise[:, 0, 0], 1e-300)
        pvalues = f_distribution.sf(ratios, *_freedom(refit))
        logs[node, refit.predictors] = np.log(np.maximum(pvalues, 1e-300))
        counts[node, refit.predictors] = 1
        products = refit.blocks * (refit.blocks + 2 * refit.blocks[:, :1])
        growth[:, node, refit.predictors] = products.sum(axis=(2, 3)).T
    pvalues = np.exp((logs + logs.T) / np.maximum(counts + counts.T, 1))
    upper = np.triu(tested)
    edges = np.zeros_like(tested)
    edges[upper] = false_discovery_control(pvalues[upper]) <= alpha
    # An edge that weakens must have been there, or it would be reported as gained.
    weakens = ((growth + growth.mT)[1:] < 0).any(axis=0)
    return np.where(changing, (pvalues <= alpha) | weakens, edges | edges.T)


def presence_floors(refit: Refit, alpha: float) -> np.ndarray:
    """Return the floors of :class:`~mne_condfgm.graphs.Blocks` for one node."""
    changes = refit.blocks[:, 1:].any(axis=(1, 2, 3))
    critical = f_distribution.isf(alpha, *_freedom(refit))
    return refit.noise * (critical * changes)[:, None, None]


def _freedom(refit: Refit) -> tuple[np.ndarray, np.ndarray]:
    return refit.freedom, refit.freedom * refit.n_spare
