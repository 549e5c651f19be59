"""How each pair's partial correlation shows in each cell of observations.

For standardised residuals a and b with pooled correlation ρ, ``a·b − ρ(a² + b²)/2``
is the influence function of ρ: its mean moves when the coupling does, and stays at
zero when only the amplitudes do. Nothing here looks at the covariates' values.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Residuals:
    """Standardised residuals of the model without covariates, in three views.

    Attributes
    ----------
    components : ndarray, shape (n_nodes, n_components, n_observations)
        Pooled FPCA scores. Observations are sorted by cell.
    frequencies : ndarray of complex, shape (n_nodes, n_frequencies, n_observations)
        Empty without a Fourier basis.
    n_leading : int
        How many components are also crossed with each other.
    structure : str
        The block structure that predicted best.
    starts : ndarray of int, shape (n_cells,)
        The first observation of each cell.
    """

    components: np.ndarray
    frequencies: np.ndarray
    n_leading: int
    structure: str
    starts: np.ndarray

    @classmethod
    def build(
        cls,
        curves: np.ndarray,
        component_loadings: np.ndarray,
        frequency_loadings: np.ndarray,
        n_leading: int,
        structure: str,
        cells: np.ndarray,
    ) -> "Residuals":
        """Project curves (n_nodes, n_observations, n_basis) on (n_basis, M) each."""
        order = np.argsort(cells, kind="stable")
        starts = np.r_[0, np.cumsum(np.bincount(cells))[:-1]]
        ordered = curves[:, order].mT
        components = component_loadings.T.astype(np.float32) @ ordered
        pairs = frequency_loadings.T.astype(np.float32) @ ordered
        frequencies = pairs[:, ::2] + 1j * pairs[:, 1::2]
        return cls(
            _standardize(components, starts),
            _standardize(frequencies, starts),
            n_leading,
            structure,
            starts,
        )

    def families(self, pairs: np.ndarray) -> list[np.ndarray]:
        """Return families of features, each (n_pairs, n_features, n_cells).

        One family is sensitive to each kind of change: a number in every
        component, frequency or pair of components; the same zero-lag change in all;
        the same lagged change in all; and the pooled block growing or shrinking.
        """
        a, b = self.components[pairs[:, 0]], self.components[pairs[:, 1]]
        views = {"diagonal": self._influence(a, b)}
        sums = [views["diagonal"][0].sum(axis=1, keepdims=True)]
        n = self.n_leading
        if n > 1:
            values, pooled = self._influence(a[:, :n, None], b[:, None, :n])
            shape = (len(pairs), n * n, -1)
            views["full"] = values.reshape(shape), pooled.reshape(shape)
        if self.frequencies.size:
            a, b = self.frequencies[pairs[:, 0]], self.frequencies[pairs[:, 1]]
            values, pooled = self._influence(a, b)
            views["frequency"] = (
                np.concatenate([values.real, values.imag], axis=1),
                np.concatenate([pooled.real, pooled.imag], axis=1),
            )
            sums.append(values.imag.sum(axis=1, keepdims=True))
        values, pooled = views.get(self.structure, views["diagonal"])
        sums.append(pooled.mT @ values)
        return sums + [values for values, _ in views.values()]

    def _influence(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's influence, and the pooled correlation."""
        values = _cell_means(a * b.conj(), self.starts)
        powers = [_cell_means(abs(side) ** 2, self.starts) for side in (a, b)]
        power = powers[0] + powers[1]
        pooled = values.sum(axis=-1, keepdims=True)
        pooled /= power.sum(axis=-1, keepdims=True) + np.float32(1e-20)
        values -= pooled * power
        return values, 2 * pooled


def _cell_means(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    if len(starts) == values.shape[-1]:
        return values
    sizes = np.diff(starts, append=values.shape[-1]).astype(np.float32)
    return np.add.reduceat(values, starts, axis=-1) / sizes


def _standardize(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Give each component unit variance, then each node in each cell."""
    if values.size == 0:
        return values
    variance = (abs(values) ** 2).mean(axis=2, keepdims=True)
    # A component that the model left out holds rounding error alone.
    is_used = variance > 1e-9 * variance.max(axis=1, keepdims=True)
    values = values * is_used / np.sqrt(np.where(is_used, variance, np.float32(1)))
    power = _cell_means((abs(values) ** 2).mean(axis=1, keepdims=True), starts)
    sizes = np.diff(starts, append=values.shape[2])
    return values / np.repeat(np.sqrt(power + np.float32(1e-12)), sizes, axis=2)
