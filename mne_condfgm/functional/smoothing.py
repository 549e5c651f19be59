"""Penalised least-squares smoothing, from sums that are taken in one pass."""

from dataclasses import dataclass

import numpy as np

from .basis import Basis

# Penalties are stated for a sum of squares over this many samples.
_REFERENCE_SAMPLES = 100


@dataclass(frozen=True)
class Moments:
    """All that smoothing needs to know of curves that share their sample times.

    Attributes
    ----------
    products : ndarray, shape (n_observations, n_nodes, n_basis)
        Each curve's mean product with each basis function.
    gram : ndarray, shape (n_basis, n_basis)
        The mean products of the basis functions.
    power, variance : float
        The curves' mean squares about zero and about their own means, summed.
    n_times : int
    """

    products: np.ndarray
    gram: np.ndarray
    power: float
    variance: float
    n_times: int

    @classmethod
    def of(cls, curves: np.ndarray, functions: np.ndarray) -> "Moments":
        """Reduce (n_observations, n_nodes, n_times) on (n_times, n_basis)."""
        n_times = len(functions)
        flat = curves.reshape(-1, n_times)
        power = float(np.vdot(flat, flat)) / n_times
        return cls(
            (flat @ functions / n_times).reshape(*curves.shape[:2], -1),
            functions.T @ functions / n_times,
            power,
            power - float((flat.mean(axis=1) ** 2).sum()),
            n_times,
        )

    def smoother(self, penalty: np.ndarray) -> np.ndarray:
        """Return the matrix that takes ``products`` to basis coefficients."""
        system = self.gram + penalty / _REFERENCE_SAMPLES
        # Penalties span many orders of magnitude: even the diagonal out first.
        scale = np.sqrt(np.diag(system))
        scale = np.outer(scale, scale)
        return np.linalg.pinv(system / scale, hermitian=True) / scale

    def smooth(self, penalty: np.ndarray) -> np.ndarray:
        """Return basis coefficients, shape (n_observations, n_nodes, n_basis)."""
        return self.products @ self.smoother(penalty)

    def scatter(self) -> np.ndarray:
        """Return the summed outer products of ``products``."""
        flat = self.products.reshape(-1, len(self.gram))
        return flat.T @ flat


def variance_kept(parts: list[Moments], basis: Basis) -> float:
    """Return the share of the variance over time that the basis spans."""
    constant = basis.evaluate(np.linspace(0, 1, 4 * basis.size))
    has_constant = np.ptp(constant[:, 0]) < 1e-8
    lost = 0.0
    for part in parts:
        fitted = np.sum(part.smoother(0 * part.gram) * part.scatter())
        lost += (part.power if has_constant else part.variance) - fitted
    return float(np.clip(1 - lost / sum(part.variance for part in parts), 0, 1))


def choose_roughness(parts: list[Moments], roughness: np.ndarray) -> float:
    """Return the weight with the least generalised cross-validation score."""
    stiffness = np.linalg.eigvalsh(roughness)
    if stiffness[-1] <= 0:
        return 0.0
    # From leaving the roughest function alone to flattening nearly all.
    weights = _REFERENCE_SAMPLES / stiffness[-1] * np.logspace(-3, 7, 41)
    rss, freedom = np.zeros(len(weights)), np.zeros(len(weights))
    for part in parts:
        scatter, n_curves = part.scatter(), part.products[..., 0].size
        for i, weight in enumerate(weights):
            smoother = part.smoother(weight * roughness)
            gain = np.sum((2 * smoother - smoother @ part.gram @ smoother) * scatter)
            rss[i] += part.n_times * (part.power - gain)
            freedom[i] += n_curves * (part.n_times - np.sum(smoother * part.gram))
    return float(weights[np.argmin(rss / freedom**2)])
