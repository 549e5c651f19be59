"""Orthonormal bases on the unit interval."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.interpolate import BSpline
from scipy.linalg import eigh

_MOST_DEGREE = 5


@dataclass(frozen=True)
class Fourier:
    """A cosine and a sine for each harmonic; harmonic 0 is the constant alone."""

    harmonics: tuple[int, ...]

    @property
    def function_harmonics(self) -> np.ndarray:
        """The harmonic of each function, shape (size,)."""
        return np.repeat(self.harmonics, [2 if h else 1 for h in self.harmonics])

    @property
    def size(self) -> int:
        """The number of functions."""
        return len(self.function_harmonics)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        """Return the functions at ``points``, shape (n_points, size)."""
        harmonics = self.function_harmonics
        is_sine = np.r_[False, np.diff(harmonics) == 0]
        angles = 2 * np.pi * np.outer(points, harmonics) - is_sine * np.pi / 2
        return np.cos(angles) * np.where(harmonics > 0, np.sqrt(2), 1.0)

    def without_trends(
        self, functions: np.ndarray, points: np.ndarray, duration: float
    ) -> np.ndarray:
        """Make what :meth:`evaluate` gave blind to polynomials that are far slower.

        Drift leaves an epoch's two ends apart, and that step has power at every
        frequency. A line follows drift through one second, and a cubic through two.
        """
        most = int(np.clip(2 * round(duration) - 1, 1, _MOST_DEGREE))
        trends = np.linalg.qr(legvander(2 * points - 1, most))[0]
        harmonics = self.function_harmonics
        degrees = np.where(harmonics > 0, np.maximum(harmonics // 2, 1), -1)
        is_slower = np.arange(trends.shape[1])[:, None] <= degrees
        return functions - trends @ (trends.T @ functions * is_slower)

    def waves(self) -> np.ndarray:
        """Return what takes coefficients to Fourier's, shape (size, n_harmonics)."""
        harmonics = self.function_harmonics
        is_sine = np.r_[False, np.diff(harmonics) == 0]
        is_own = harmonics[:, None] == np.array(self.harmonics)
        return is_own * np.where(is_sine, -1j, 1)[:, None]

    def roughness(self, order: int) -> np.ndarray:
        """Return the inner products of the derivatives, shape (size, size)."""
        return np.diag((2 * np.pi * self.function_harmonics) ** (2 * order))


@dataclass(frozen=True)
class Splines:
    """Cubic B-splines on even knots, made orthonormal and ordered smoothest first."""

    size: int

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        """Return the functions at ``points``, shape (n_points, size)."""
        return self._splines()(points) @ self._rotation()

    def roughness(self, order: int) -> np.ndarray:
        """Return the inner products of the derivatives, shape (size, size)."""
        rotation = self._rotation()
        return rotation.T @ self._products(order) @ rotation

    def _splines(self) -> BSpline:
        knots = np.r_[0, 0, 0, np.linspace(0, 1, self.size - 2), 1, 1, 1]
        return BSpline(knots, np.eye(self.size), 3)

    def _rotation(self) -> np.ndarray:
        vectors = eigh(self._products(1), self._products(0))[1]
        return vectors * np.sign(vectors[0])

    def _products(self, order: int) -> np.ndarray:
        # Four Gauss points an interval are exact for products of cubics.
        nodes, weights = np.polynomial.legendre.leggauss(4)
        n = self.size - 3
        points = (np.arange(n)[:, None] + (nodes + 1) / 2).ravel() / n
        values = self._splines()(points, nu=order)
        return (values.T * np.tile(weights, n) / (2 * n)) @ values


Basis = Fourier | Splines
