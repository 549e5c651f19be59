"""Each subject's own partial coherency, borrowing from the pool as far as it must.

A chunk with the cross-spectrum S from n rows is shrunk to ``w·S + (1 − w)·pool``, with
``w = n / (n + 4p)``, and inverted to K. Its value is ``unit(K·S·K) − 2·unit(K)``,
where ``unit`` scales a matrix to a diagonal of ones. That is one Newton step from the
shrunk estimate to the chunk's own, which undoes the pull of the pool to first order.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ..functional.chunks import (
    chunk_starts,
    cross_spectra,
    epoch_weights,
    even_bins,
    mean_power,
    scaled,
)

# The other sensors explain a strong source almost wholly, and its lags with it. A
# little noise on each sensor limits that, and being real, it cannot make a lag.
LAGGED_LOAD = 0.03
_POOL_ROWS_PER_NODE = 4
_MOST_PARTS = 5
_STACK_VALUES = 2**19


@dataclass(frozen=True)
class Cells:
    """The rows of some cells, one cell after another.

    Attributes
    ----------
    spectra : ndarray, shape (n_rows, n_bins, n_nodes)
        Fourier coefficients, or real scores.
    sizes, lengths, n_epochs : ndarray of int, shape (n_cells,)
        A cell's rows, the rows of one of its chunks, and the epochs that those stand
        for. The last two differ where epochs were condensed, with their weights.
    recenter : bool
        Whether each chunk loses its own mean.
    """

    spectra: np.ndarray
    sizes: np.ndarray
    lengths: np.ndarray
    n_epochs: np.ndarray
    recenter: bool

    def chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
        """Yield stacks of like chunks: their cells, their rows, and their epochs."""
        firsts = np.cumsum(self.sizes) - self.sizes
        _, n_bins, n_nodes = self.spectra.shape
        for length, n_epochs in sorted(set(zip(self.lengths, self.n_epochs))):
            alike = (self.lengths == length) & (self.n_epochs == n_epochs)
            cells, starts = np.array(
                [
                    (cell, firsts[cell] + start)
                    for cell in np.flatnonzero(alike)
                    for start in chunk_starts(self.sizes[cell], length)
                ]
            ).T
            step = max(_STACK_VALUES // (n_nodes * max(n_nodes, length * n_bins)), 1)
            for at in range(0, len(cells), step):
                rows = self.spectra[starts[at : at + step, None] + np.arange(length)]
                if self.recenter and length > 1:
                    rows -= rows.mean(axis=1, keepdims=True)
                yield cells[at : at + step], even_bins(rows), n_epochs

    def shares(self) -> np.ndarray:
        """Return what one chunk counts for in each cell."""
        return 1 / np.array(
            [len(chunk_starts(*c)) for c in zip(self.sizes, self.lengths)]
        )


@dataclass(frozen=True)
class Weighted:
    """The epoch weights of some cells.

    Attributes
    ----------
    weights : list of ndarray, shape (n_chunks, n_epochs)
        One for each stack of :meth:`Cells.chunks`.
    spectrum : ndarray, shape (n_nodes, n_nodes)
        The sum of all chunks' weighted cross-spectra.
    """

    weights: list[np.ndarray]
    spectrum: np.ndarray


def weigh_epochs(cells: Cells) -> Weighted:
    """Weight each epoch by the inverse of its energy."""
    sums, weights = [], []
    for _, rows, n_epochs in cells.chunks():
        is_condensed = rows.shape[1] < n_epochs
        weights.append(np.ones(rows.shape[:2]) if is_condensed else epoch_weights(rows))
        sums.append(cross_spectra(_weighted(rows, weights[-1])).sum(axis=0))
    return Weighted(weights=weights, spectrum=np.sum(sums, axis=0))


def pooled_spectrum(*weighted: Weighted) -> np.ndarray:
    """Return the cross-spectrum of all cells, with a mean power of 1."""
    sums = reduce(np.add, (one.spectrum for one in weighted))
    return sums * len(sums) / np.trace(sums).real


def _weighted(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weight the epochs, and give each node of each chunk a power of 1.

    One epoch cannot tell a node's power, and a wrong scale would undo the conditioning.
    """
    rows *= np.sqrt(weights)[..., None, None]
    return scaled(rows, mean_power(rows, "cp" if rows.shape[1] > 1 else "c"))


def band_parts(n_bins: int) -> list[np.ndarray]:
    """Split a band's bins into a few runs."""
    return np.array_split(np.arange(n_bins), min(n_bins, _MOST_PARTS))


def cell_couplings(
    pool: np.ndarray, cells: Cells, weights: list[np.ndarray], load: float
) -> np.ndarray:
    """Return each cell's coupling over the whole band, and then in each of its parts.

    The shape is (n_cells, 1 + n_parts, n_pairs), for the pairs j < k. An imaginary
    part above 0 means that j leads k. ``load`` is added to the diagonal of every
    cross-spectrum, like independent noise on each node.
    """
    _, n_bins, n_nodes = cells.spectra.shape
    j, k = np.triu_indices(n_nodes, 1)
    parts, shares = band_parts(n_bins), cells.shares()
    kind = np.complex64 if np.iscomplexobj(cells.spectra) else np.float32
    values = np.zeros((len(cells.sizes), 1 + len(parts), len(j)), kind)
    for (own, rows, n_epochs), own_weights in zip(cells.chunks(), weights):
        rows, n_rows = _weighted(rows, own_weights), n_epochs * n_bins
        weight = n_rows / (n_rows + _POOL_ROWS_PER_NODE * n_nodes)
        shrunk = weight * cross_spectra(rows) + (1 - weight) * pool
        precision = np.linalg.inv(shrunk + (load + 1e-9) * np.eye(n_nodes))
        scale = np.sqrt(np.einsum("cjj->cj", precision).real)
        errors = (rows.reshape(len(rows), -1, n_nodes) @ precision.mT).reshape(
            rows.shape
        )
        noise = load * precision @ precision if load else np.zeros((len(rows), 1, 1))
        power = mean_power(errors, "cp")[:, 0, 0]
        root = np.sqrt(power + np.einsum("cjj->cj", noise).real + 1e-300)
        added = noise / (root[:, None] * root[..., None]) if load else None
        whole, by_part = _residual_coherency(
            errors * (1 / root[:, None, None]), kind, (j, k), added
        )
        whole -= 2 * (precision[:, j, k] / (scale[:, j] * scale[:, k]))[:, None]
        chunks = np.concatenate([whole, whole + by_part], axis=1)
        for cell, chunk in zip(own, chunks):
            values[cell] += np.float32(shares[cell]) * chunk
    return values


def _residual_coherency(
    errors: np.ndarray, kind: Any, pairs: tuple, added: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coherency of unit residuals, and how each part differs from it."""
    (n_chunks, _, n_bins, n_nodes), (j, k) = errors.shape, pairs
    parts, errors = band_parts(n_bins), errors.astype(kind)
    by_part = np.stack([cross_spectra(errors[:, :, part]) for part in parts], axis=1)
    if added is not None:
        by_part += added[:, None]
    powers = np.einsum("cbjj->cbj", by_part).real
    by_part = by_part.reshape(n_chunks, len(parts), -1).take(j * n_nodes + k, axis=2)
    sizes = np.array([len(part) / n_bins for part in parts], np.float32)
    whole = (sizes @ by_part)[:, None]
    # A part of the band that is merely louder has the same coupling.
    by_part -= whole * (powers.take(j, axis=2) + powers.take(k, axis=2)) / 2
    return whole, by_part


def use_residuals(values: np.ndarray, cells: Cells) -> np.ndarray:
    """Take the zero-lag differences between single epochs from residuals.

    One epoch borrows nearly all of its K, and one K for the whole band fits no
    component exactly, so a strong change would show in the pairs around it. The pooled
    regressions have a filter for each component. ``cells`` holds their residuals.
    """
    n_nodes, shares = cells.spectra.shape[2], cells.shares()
    own = np.zeros(values.shape, np.float32)
    for members, rows, _ in cells.chunks():
        rows = scaled(rows, mean_power(rows, "cp"))
        whole, by_part = _residual_coherency(
            rows, values.dtype, np.triu_indices(n_nodes, 1)
        )
        for cell, chunk in zip(
            members, np.concatenate([whole, whole + by_part], axis=1)
        ):
            own[cell] += shares[cell] * chunk.real
    values = values.copy()
    values.real = values.real.mean(axis=0) + own - own.mean(axis=0)
    return values
