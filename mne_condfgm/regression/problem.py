"""The group-lasso problem in Gram form, shared by both solvers.

A problem is a stack of *slices*: regressions that share nothing but the penalty.
Each has ``n_blocks * width`` columns and ``n_responses`` responses, and a block's
norm runs over all slices. The three block structures are three shapes:

=========  ===============  =====  ===========
structure  slices           width  n_responses
=========  ===============  =====  ===========
full       1                M      M
diagonal   M                1      1
frequency  one a frequency  2      1
=========  ===============  =====  ===========

The objective is ``½ tr(B G Bᵀ) − tr(B Cᵀ) + λ Σ_k ‖B_k‖``, with ``G = XᵀX / n`` and
``C = YᵀX / n``: the paper's, less a constant.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Gram:
    """A Gram matrix with the eigendecomposition of its diagonal blocks.

    Attributes
    ----------
    matrix : ndarray, shape (n_slices, n_columns, n_columns)
    values : ndarray, shape (n_blocks, n_slices, width)
    vectors : ndarray, shape (n_blocks, n_slices, width, width)
    """

    matrix: np.ndarray
    values: np.ndarray
    vectors: np.ndarray

    @classmethod
    def from_matrix(cls, matrix: np.ndarray, width: int) -> "Gram":
        """Decompose the diagonal blocks of ``matrix``."""
        n_blocks = matrix.shape[1] // width
        blocks = matrix.reshape(len(matrix), n_blocks, width, n_blocks, width)
        values, vectors = np.linalg.eigh(np.einsum("skakb->ksab", blocks))
        # One memory layout, so that the kernels are compiled once.
        arrays = matrix, np.maximum(values, 0.0), vectors
        return cls(*map(np.ascontiguousarray, arrays))


@dataclass(frozen=True)
class Problem:
    """The regression of one node.

    Attributes
    ----------
    gram : Gram
    cross : ndarray, shape (n_slices, n_responses, n_columns)
    allowed : ndarray of bool, shape (n_blocks,)
        The blocks that may be non-zero, so that one Gram matrix serves every node.
    """

    gram: Gram
    cross: np.ndarray
    allowed: np.ndarray

    @property
    def width(self) -> int:
        """The number of columns in a block."""
        return self.gram.values.shape[2]

    @property
    def lambda_max(self) -> float:
        """The least penalty at which the solution is zero."""
        return float(block_norms(self.cross, self.width)[self.allowed].max(initial=0))


def block_norms(coef: np.ndarray, width: int) -> np.ndarray:
    """Reduce (..., n_slices, n_responses, n_columns) to norms (..., n_blocks)."""
    squares = np.einsum("...src,...src->...c", coef, coef)
    return np.sqrt(squares.reshape(*squares.shape[:-1], -1, width) @ np.ones(width))


def block_columns(blocks: np.ndarray, width: int) -> np.ndarray:
    """Return the column indices of the given block indices."""
    return (blocks[:, None] * width + np.arange(width)).ravel()
