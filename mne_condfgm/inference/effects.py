"""How large a term's effect on the subjects' couplings is, and how sure."""

import numpy as np
from scipy.special import stdtrit

from .model import Scheme


def phases(
    couplings: np.ndarray, variances: np.ndarray, lagged_only: bool
) -> np.ndarray:
    """Return the phase of each pair's mean over cells, as a number of size 1.

    A coupling times its conjugate has a real part that grows with the strength. Cells
    count by their precision, as in the slopes, which makes the two independent.
    """
    mean = (1 / variances @ couplings[:, 0]).astype(complex)
    mean = 1j * mean.imag if lagged_only else mean
    mean = np.where(mean == 0, 1j if lagged_only else 1, mean)
    return mean / abs(mean)


def axes(scheme: Scheme, couplings: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Return the direction in the complex plane along which edges' effects are given.

    It is a pair's ``mean`` phase, which no label decides. An edge that changes across
    that phase would show no effect, and gets the zero-lag or the lagged axis instead.
    ``couplings`` has shape (n_cells, 1 + n_parts, n_edges).
    """
    choices = np.array(
        [mean, np.copysign(1, mean.real), 1j * np.copysign(1, mean.imag)]
    )
    turned = (couplings[:, None] * choices[:, None].conj()).real
    effect, margin = slopes(scheme, turned.reshape(len(turned), turned[0].size))
    clarity = (abs(effect) / (margin + 1e-30)).reshape(turned.shape[1:])
    best = clarity.max(axis=1)
    is_across = (clarity[0, 0] < 1) & (best.max(axis=0) > 1.25 * best[0])
    return np.where(is_across, np.choose(best.argmax(axis=0), choices), mean)


def slopes(scheme: Scheme, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regress values (n_cells, n_values) on a column, with the others held fixed.

    Returns the slopes and the half-widths of their 95% intervals. These let every
    unit have its own variance (HC2), with Satterthwaite's degrees of freedom.
    """
    estimates, weights = scheme.estimator @ cells, scheme.covariate
    if scheme.freedom < 2:
        return estimates, np.full(len(estimates), np.inf)
    expected = weights / (weights @ weights)
    errors = scheme.unit_values(cells) - np.outer(expected, estimates)
    leverage = weights * expected + (scheme.nuisance**2).sum(axis=1)
    shares = weights**2 / np.maximum(1 - leverage, 0.05)
    freedom = max(np.sum(weights**2) ** 2 / (shares @ weights**2), 1)
    return estimates, stdtrit(freedom, 0.975) * np.sqrt(shares @ abs(errors) ** 2)
