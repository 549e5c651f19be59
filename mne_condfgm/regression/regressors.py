"""Scores and covariates laid out as the slices of :mod:`.problem`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import iadd

import numpy as np

from ..functional.chunks import cross_spectra
from .problem import Gram, Problem, as_blocks, as_real_matrix, block_columns

_CHUNK = 2**20  # Values of the design matrix that are built at a time.


@dataclass(frozen=True)
class Regressors:
    """Every node's scores times every covariate; block ``c·p + k`` is ``x_c·a_k``.

    Attributes
    ----------
    scores : ndarray, shape (n_observations, n_nodes, n_components)
    covariates : ndarray, shape (n_observations, 1 + n_terms)
    structure : {"diagonal", "frequency", "full"}
    by_fold : ndarray, shape (n_folds, n_slices, n_columns, n_columns) | None
        Each fold's :meth:`scatter`, which spares every node a pass over the rows.
        With it, ``scores`` may have no rows.
    """

    scores: np.ndarray
    covariates: np.ndarray
    structure: str
    by_fold: np.ndarray | None = None

    @property
    def width(self) -> int:
        """The number of columns in a block."""
        widths = {"diagonal": 1, "frequency": 2, "full": self.scores.shape[2]}
        return widths[self.structure]

    @property
    def n_responses(self) -> int:
        """The number of responses in a slice."""
        return self.width if self.structure == "full" else 1

    @property
    def rows_each(self) -> int:
        """The number of rows that one observation gives a slice."""
        return 2 if self.structure == "frequency" else 1

    def columns(self, blocks: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        """Return the design, shape (n_slices, n_rows, len(blocks) * width)."""
        terms, nodes = np.divmod(blocks, self.scores.shape[1])
        values = self._take(rows, nodes)
        values *= self.covariates[rows].take(terms, axis=1)[..., None]
        n, n_blocks, n_components = values.shape
        if self.structure == "full":
            return values.reshape(1, n, -1)
        if self.structure == "diagonal":
            return np.ascontiguousarray(values.transpose(2, 0, 1))
        # A complex regression, as two real rows that share two coefficients.
        cosine, sine = values.reshape(n, n_blocks, n_components // 2, 2).T.mT
        out = np.empty((n_components // 2, n, 2, n_blocks, 2))
        out[:, :, 0, :, 0], out[:, :, 0, :, 1] = cosine, sine
        out[:, :, 1, :, 0], out[:, :, 1, :, 1] = sine, -cosine
        return out.reshape(len(out), 2 * n, -1)

    def _take(
        self, rows: np.ndarray | slice, nodes: np.ndarray | list[int]
    ) -> np.ndarray:
        n, n_nodes, n_components = self.scores.shape
        places = np.arange(n)[rows, None] * n_nodes + np.asarray(nodes, int)
        return self.scores.reshape(-1, n_components).take(places, axis=0)

    def _products(self, blocks: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return XᵀX of :meth:`columns`, in the form of :meth:`scatter`."""
        if self.structure == "full":
            design = self.columns(blocks, rows)
            return design.mT @ design
        terms, nodes = np.divmod(blocks, self.scores.shape[1])
        used, places = np.unique(nodes, return_inverse=True)  # Transposing is slow.
        design = self.slices(rows, used).take(places, axis=2)
        design *= self.covariates[rows].take(terms, axis=1)
        return cross_spectra(design[:, :, None]) * len(rows)

    def slices(self, rows: np.ndarray, nodes: np.ndarray | list[int]) -> np.ndarray:
        """Return some scores as (n_slices, n_rows, len(nodes) * n_responses).

        A cosine and its sine are one complex number.
        """
        scores = self._take(rows, nodes)
        if self.structure == "full":
            return scores.reshape(1, len(scores), -1)
        scores = scores.view(complex) if self.structure == "frequency" else scores
        return np.ascontiguousarray(scores.transpose(2, 0, 1))

    def scatter(
        self, blocks: np.ndarray, folds: np.ndarray | None = None
    ) -> np.ndarray:
        """Return XᵀX of some blocks for each fold; without ``folds``, in any pieces.

        A block has ``n_responses`` columns here: for frequencies the matrix is complex,
        and :func:`~.problem.as_real_matrix` gives that of :meth:`columns`.
        """
        if self.by_fold is not None:
            columns = block_columns(blocks, self.n_responses)
            places = columns[:, None] * self.by_fold.shape[3] + columns
            return self.by_fold.reshape(*self.by_fold.shape[:2], -1).take(
                places, axis=2
            )
        folds = np.zeros(len(self.scores), int) if folds is None else folds
        step = max(_CHUNK // max(len(blocks) * self.scores.shape[2], 1), 1024)

        def of(rows: np.ndarray) -> np.ndarray:
            pieces = np.array_split(rows, len(rows) // step + 1)
            return reduce(iadd, (self._products(blocks, piece) for piece in pieces))

        return np.stack(
            [of(np.flatnonzero(folds == k)) for k in range(folds.max() + 1)]
        )

    def as_matrices(self, coef: np.ndarray) -> np.ndarray:
        """Turn (n_blocks, n_slices, width, n_responses) into (n_blocks, M, M).

        A block is multiplied from the left: ``target ≈ predictor @ block``.
        """
        n_blocks, n_slices, size = *coef.shape[:2], self.scores.shape[2]
        if self.structure == "frequency":
            turned = coef[:, :, ::-1] * np.array([[-1], [1]])
            coef = np.concatenate([coef, turned], axis=3)
        matrices = np.einsum("ksab,st->ksatb", coef, np.eye(n_slices))
        return matrices.reshape(n_blocks, size, size)

    def gram(self) -> Gram:
        """Return XᵀX / n for all blocks."""
        n, (_, n_nodes, n_components) = len(self.covariates), self.scores.shape
        if self.by_fold is not None:
            return Gram.turning(
                as_real_matrix(self.by_fold.sum(axis=0) / n), self.width
            )
        blocks = np.arange(n_nodes * self.covariates.shape[1])
        step = max(_CHUNK // (len(blocks) * n_components), 1024)
        scaled = replace(self, covariates=self.covariates / np.sqrt(n))

        def pieces() -> Iterator[np.ndarray]:
            for start in range(0, n, step):
                yield scaled.columns(blocks, slice(start, start + step))

        return Gram.of(pieces, self.width, is_orthogonal=self.structure != "full")

    def problem(self, gram: Gram, node: int, predictors: np.ndarray) -> Problem:
        """Pose the regression of ``node`` on a boolean mask of nodes."""
        node_rows = gram.matrix[:, node * self.width : (node + 1) * self.width]
        cross = (
            gram.axes[node, :, : self.n_responses] @ node_rows
        )  # The response, unturned.
        allowed = np.tile(predictors, self.covariates.shape[1])
        return Problem(
            gram=gram, cross=as_blocks(cross.mT, self.width), allowed=allowed
        )
