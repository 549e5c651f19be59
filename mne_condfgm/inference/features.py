"""How each pair's partial correlation shows in each cell of observations.

For standardised residuals a and b with pooled correlation ρ, ``a·b − ρ(a² + b²)/2``
is the influence function of ρ: its mean moves when the coupling does, and stays at
zero when only the amplitudes do. The covariates serve only to remove means.
"""

from dataclasses import dataclass, replace

import numpy as np

# Spill is estimated for this many empty directions at most, and only if there are
# this many unconnected pairs for each unknown.
_MOST_DIRECTIONS = 4
_PAIRS_PER_UNKNOWN = 2

Standardized = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Views:
    """How to look at the residuals.

    Attributes
    ----------
    components, frequencies : ndarray, shape (n_basis, n_components)
        Loadings of the pooled FPCA, and of (cosine, sine) pairs if there are any.
    n_crossed : int
        How many components are also crossed with each other.
    structure : str
        The block structure that predicted best.
    cells : ndarray of int, shape (n_observations,)
    graph : ndarray of bool, shape (n_nodes, n_nodes)
        The pooled graph.
    null : ndarray, shape (n_nodes, n_directions)
        The directions that are empty in all the data.
    covariates : ndarray, shape (n_observations, 1 + n_terms) | None
        What means were removed by; None if each subject had a mean of its own.
    """

    components: np.ndarray
    frequencies: np.ndarray
    n_crossed: int
    structure: str
    cells: np.ndarray
    graph: np.ndarray
    null: np.ndarray
    covariates: np.ndarray | None

    @property
    def n_features(self) -> int:
        """About how many values a pair has for each observation."""
        return self.components.shape[1] + self.frequencies.shape[1] + self.n_crossed**2

    @property
    def starts(self) -> np.ndarray:
        """Where each cell starts once the observations are sorted by cell."""
        return np.r_[0, np.cumsum(np.bincount(self.cells))[:-1]]

    def standardize(self, curves: np.ndarray) -> Standardized:
        """Project residual curves of shape (n_nodes, n_observations, n_basis).

        Returns real scores and complex spectra, each of shape (n_nodes,
        n_components, n_observations) and sorted by cell.
        """
        order = np.argsort(self.cells, kind="stable")
        covariates = None if self.covariates is None else self.covariates[order]

        def project(loadings: np.ndarray) -> np.ndarray:
            values = loadings.T @ curves[:, order].mT
            if values.size:
                values[:] = _standardize(values, self.starts, covariates)
            return values

        waves = self.frequencies[:, ::2] + 1j * self.frequencies[:, 1::2]
        return (
            project(self.components.astype(np.float32)),
            project(waves.astype(np.complex64)),
        )


@dataclass(frozen=True)
class _Products:
    """The products ``left[j] · right[k]*`` of one view, averaged over each cell.

    ``left`` and ``right`` broadcast to (n_nodes, ..., n_observations), sorted by cell.
    """

    left: np.ndarray
    right: np.ndarray
    starts: np.ndarray
    null: np.ndarray | None = None
    spill: np.ndarray | None = None

    def influence(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return (n_pairs, n_features, n_cells), and the pooled correlations."""
        j, k = pairs.T
        a, b = self.left[j], self.right[k]
        values = _cell_means(a * b.conj(), self.starts)
        power = _cell_means(_squares(a), self.starts)
        power = power + _cell_means(_squares(b), self.starts)
        pooled = values.sum(axis=-1, keepdims=True)
        pooled /= power.sum(axis=-1, keepdims=True) + np.float32(1e-20)
        values -= pooled * power
        if self.null is not None and self.spill is not None:
            values -= np.einsum("pr...,pr->p...", self.spill[0, j], self.null[k])
            values -= np.einsum("pr...,pr->p...", self.spill[1, k], self.null[j])
        values = values.reshape(len(pairs), -1, len(self.starts))
        pooled = 2 * pooled.reshape(len(pairs), -1, 1)
        if values.dtype.kind == "c":
            values = np.concatenate([values.real, values.imag], axis=1)
            pooled = np.concatenate([pooled.real, pooled.imag], axis=1)
        return values, pooled

    def without_spill(self, null: np.ndarray, graph: np.ndarray) -> "_Products":
        """Remove what an empty direction v spreads over all pairs.

        When v is missing from the data, as under an average reference, a change in
        some edges adds ``α_j v_k + v_j β_k`` to every pair (j, k). α and β are found
        by least squares on the pairs that the pooled graph leaves unconnected.
        """
        n_nodes, n_directions = null.shape
        is_free = ~graph & ~np.eye(n_nodes, dtype=bool)
        has_data = is_free.sum() >= 2 * null.size * _PAIRS_PER_UNKNOWN
        if not (0 < n_directions <= _MOST_DIRECTIONS and has_data):
            return self
        weights = is_free[:, None] * null.T
        own = np.einsum("jrk,ks,jl->jrls", weights, null, np.eye(n_nodes))
        mixed = np.einsum("jrk,js->jrks", weights, null)
        own, mixed = (part.reshape(null.size, -1) for part in (own, mixed))
        # The ridge settles α + cv, β − cv, which fit alike, and hubs.
        system = np.block([[own, mixed], [mixed.T, own]]) + 0.01 * np.eye(2 * null.size)
        weights = weights.astype(np.float32)
        products = (
            self.left[:, None] * np.tensordot(weights, self.right, 1).conj(),
            np.tensordot(weights, self.left, 1) * self.right[:, None].conj(),
        )
        sums = np.stack([_cell_means(product, self.starts) for product in products])
        spill = np.linalg.inv(system).astype(np.float32) @ sums.reshape(len(system), -1)
        return replace(
            self, null=null.astype(np.float32), spill=spill.reshape(sums.shape)
        )


@dataclass(frozen=True)
class Residuals:
    """Standardised residuals of the model without covariates, by block structure."""

    views: dict[str, _Products]
    structure: str

    @classmethod
    def build(cls, views: Views, *parts: Standardized) -> "Residuals":
        """Join what :meth:`Views.standardize` gave for successive nodes."""
        scores, spectra = map(np.concatenate, zip(*parts))
        sides = {"diagonal": (scores, scores)}
        if (n := views.n_crossed) > 1:
            sides["full"] = scores[:, :n, None], scores[:, None, :n]
        if spectra.size:
            sides["frequency"] = spectra, spectra
        products = {
            name: _Products(*both, views.starts).without_spill(views.null, views.graph)
            for name, both in sides.items()
        }
        return cls(
            products, views.structure if views.structure in sides else "diagonal"
        )

    def families(self, pairs: np.ndarray) -> list[np.ndarray]:
        """Return families of features, each (n_pairs, n_features, n_cells).

        One family is sensitive to each kind of change: any change in the components,
        the frequencies or the crossed components; the same zero-lag change in all;
        the same lagged change in all; and the pooled block growing or shrinking.
        """
        families = []
        for name, view in self.views.items():
            values, pooled = view.influence(pairs)
            families.append(values)
            if name == "diagonal":
                families.append(values.sum(axis=1, keepdims=True))
            if name == "frequency":
                lagged = values[:, values.shape[1] // 2 :]
                families.append(lagged.sum(axis=1, keepdims=True))
            if name == self.structure:
                families.append(pooled.mT @ values)
        return families


def _squares(values: np.ndarray) -> np.ndarray:
    return (values * values.conj()).real


def _cell_means(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    if len(starts) == values.shape[-1]:
        return values
    sizes = np.diff(starts, append=values.shape[-1]).astype(np.float32)
    return np.add.reduceat(values, starts, axis=-1) / sizes


def _recenter(values: np.ndarray, covariates: np.ndarray) -> None:
    """Estimate the nodes' means again, in place, with noisy rows counting less.

    One noisy subject leaves a trace in the mean of its group, and so in every other
    member. Quiet members would share that trace, which looks like a group effect.
    """
    for _ in range(5):
        energy = _squares(values).mean(axis=1).astype(float)
        energy += 0.1 * np.median(energy, axis=1, keepdims=True) + 1e-30
        weighted = covariates / energy[..., None]
        hat = np.linalg.solve(weighted.mT @ covariates, covariates.T)
        values -= values @ weighted @ hat


def _standardize(
    values: np.ndarray, starts: np.ndarray, covariates: np.ndarray | None
) -> np.ndarray:
    """Give each node's components unit variance, and then each of its cells."""
    variance = _squares(values).mean(axis=2, keepdims=True)
    # A component that the model left out holds rounding error alone.
    is_used = variance > 1e-9 * variance.max(axis=1, keepdims=True)
    values = values * is_used / np.sqrt(np.where(is_used, variance, np.float32(1)))
    if covariates is not None:
        _recenter(values, covariates)
    power = _cell_means(_squares(values).mean(axis=1, keepdims=True), starts)
    sizes = np.diff(starts, append=values.shape[2])
    return values / np.repeat(np.sqrt(power + np.float32(1e-12)), sizes, axis=2)
