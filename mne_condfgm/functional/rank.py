"""Find channel mixtures that carry no signal, and fill them with noise.

After an average reference, ICA or interpolation, some channel is an exact mix of
others, so its regression needs all of them and the graph fills up. Independent
noise of an ordinary size in the empty directions breaks that tie.
"""

from dataclasses import dataclass

import numpy as np

_EXACT = 1e-5  # A singular value this far below the largest is rounding error.
_SMALL = 1e-2  # Below this, one is empty too if it follows a sudden drop:
_DROP = 10.0  # quantised files and later filters leave a little behind.


@dataclass(frozen=True)
class NullSpaces:
    """Orthonormal empty directions, each of shape (n_nodes, n_directions).

    Attributes
    ----------
    shared : ndarray
        Those of all the data.
    own : dict of int to ndarray
        The further ones of each group that has any.
    """

    shared: np.ndarray
    own: dict[int, np.ndarray]

    def __bool__(self) -> bool:
        return bool(self.shared.size or self.own)


def null_space(covariance: np.ndarray) -> np.ndarray:
    """Return the empty directions of a covariance, shape (n_nodes, n_directions)."""
    n_nodes = len(covariance)
    scale = np.sqrt(np.diag(covariance))
    is_flat = scale <= 1e-12 * scale.max()
    scale = np.where(is_flat, scale.max() or 1.0, scale)
    correlation = covariance / np.outer(scale, scale)
    values = np.sqrt(np.maximum(np.linalg.eigvalsh(correlation), 0))
    n_null = int(np.sum(values <= _EXACT * values[-1]))
    for i in range(n_null, (n_nodes + n_null) // 2):
        if values[i] < min(_SMALL * values[-1], values[i + 1] / _DROP):
            n_null = i + 1
    if n_null == 0:
        return np.empty((n_nodes, 0))
    vectors = np.linalg.eigh(correlation)[1][:, :n_null]
    return np.linalg.qr(vectors / scale[:, None])[0]


class RankScan:
    """Accumulate spatial covariances as blocks of epochs are read.

    Parameters
    ----------
    groups : ndarray of int, shape (n_observations,)
    n_nodes : int
    """

    def __init__(self, groups: np.ndarray, n_nodes: int) -> None:
        self.pooled = np.zeros((n_nodes, n_nodes))
        self._groups = groups
        self._sizes = np.bincount(groups)
        self._unread = self._sizes.copy()
        self._open: dict[int, np.ndarray] = {}
        self._found: dict[int, np.ndarray] = {}
        self._sample: list[np.ndarray] = []
        self._row = 0

    def add(self, curves: np.ndarray) -> None:
        """Take the next rows, shape (n_observations, n_nodes, n_times)."""
        for epoch in curves:
            group = int(self._groups[self._row])
            self._row += 1
            n_nodes, n_times = epoch.shape
            if n_times > n_nodes:  # Offsets would dwarf the signal.
                epoch = epoch - epoch.mean(axis=1, keepdims=True)
            epoch = epoch / (np.linalg.norm(epoch) or 1.0)
            covariance = epoch @ epoch.T
            self.pooled += covariance
            if len(self._sample) < 4:
                self._sample.append(epoch)
            if not _suffices(self._sizes[group] * n_times, n_nodes):
                continue
            self._open[group] = self._open.get(group, 0) + covariance
            self._unread[group] -= 1
            if self._unread[group] == 0:
                self._found[group] = null_space(self._open.pop(group))

    def null_spaces(self) -> NullSpaces:
        """Return what was found, once every row is in."""
        n_nodes = len(self.pooled)
        # A short or narrow-band epoch has a low rank for want of samples alone.
        n_times = min(epoch.shape[1] for epoch in self._sample)
        sample = np.vstack([epoch[:, :n_times] for epoch in self._sample])
        values = np.linalg.svd(sample, compute_uv=False)
        samples_per_epoch = np.sum(values > _SMALL * values[0])
        shared = np.empty((n_nodes, 0))
        if _suffices(self._row * samples_per_epoch, n_nodes):
            shared = null_space(self.pooled)
        own = {}
        for group, found in self._found.items():
            extra = found.shape[1] - shared.shape[1]
            if extra > 0 and _suffices(self._sizes[group] * samples_per_epoch, n_nodes):
                rest = found - shared @ (shared.T @ found)
                own[group] = np.linalg.svd(rest, full_matrices=False)[0][:, :extra]
        return NullSpaces(shared, own)


def _suffices(n_samples: int, n_nodes: int) -> bool:
    return bool(n_samples >= 1.5 * n_nodes)


def fill(
    coef: np.ndarray, nulls: NullSpaces, groups: np.ndarray, rng: np.random.Generator
) -> None:
    """Add noise, in place, to the empty directions of centred coefficients.

    Parameters
    ----------
    coef : ndarray, shape (n_observations, n_nodes, n_basis)
    nulls : NullSpaces
    groups : ndarray of int, shape (n_observations,)
    rng : Generator
    """
    _, n_nodes, n_basis = coef.shape
    flat = coef.reshape(-1, n_basis)
    values, vectors = np.linalg.eigh(flat.T @ flat / np.vdot(flat, flat))
    # The noise gets the data's own spectrum, with a total variance of 1.
    color = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    covariance = sum(epoch @ epoch.T for epoch in coef) / len(coef)
    spatial, directions = np.linalg.eigh(covariance)
    kept = slice(nulls.shared.shape[1], None)
    typical = float(np.median(spatial[kept]))
    shared_variance = typical
    if nulls.shared.shape[1] == 1 and spatial[kept][0] > 1e-8 * typical:
        precision = directions[:, kept] / spatial[kept] @ directions[:, kept].T
        shared_variance = _sparsest_variance(precision, nulls.shared[:, 0], typical)
    shared = np.sqrt(shared_variance) * nulls.shared @ nulls.shared.T
    # Noise is dealt out by variance, so that the order of channels cannot matter.
    ranks = np.argsort(np.argsort(np.diag(covariance)))
    for epoch, group in zip(coef, groups):
        noise = rng.standard_normal((n_nodes, n_basis))[ranks] @ color
        epoch += shared @ noise
        if (own := nulls.own.get(group)) is not None:
            epoch += np.sqrt(typical) * own @ (own.T @ noise)


def _sparsest_variance(
    precision: np.ndarray, null: np.ndarray, typical: float
) -> float:
    """Return the variance along ``null`` that leaves most pairs unconnected.

    Filling adds ``null nullᵀ / variance`` to the precision matrix, so the least
    absolute off-diagonal is reached at a weighted median.
    """
    upper = np.triu_indices(len(null), 1)
    outer = np.outer(null, null)[upper]
    weights = np.abs(outer)
    # A median needs many pairs, most of them unconnected.
    if weights.sum() <= 40 * weights.max():
        return typical
    ratios = -precision[upper] / np.where(weights > 0, outer, 1.0)
    best = np.quantile(ratios, 0.5, weights=weights, method="inverted_cdf")
    return float(1 / np.clip(best, 0.1 / typical, 10 / typical))
