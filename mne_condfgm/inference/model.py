"""One linear model of the cells, and its reduction to one value for each unit.

Whatever can be estimated within subjects is, and the rest from their means.
"""

from dataclasses import dataclass, replace
from math import lgamma

import numpy as np
from scipy.linalg import polar
from scipy.sparse import csr_array

from ..functional.centering import averaging_matrix, summing_matrix

# Subjects' means get this weight, so they settle only what their cells cannot.
_WEIGHT_OF_MEANS = 1e-4
# A mix of units that keeps less of its variance has been used up by the other columns.
_USED_UP = 0.05


@dataclass(frozen=True)
class Scheme:
    """The test of one column, as a regression with one value for each unit.

    Attributes
    ----------
    estimator : ndarray, shape (n_cells,)
        Takes the cells' values to the column's coefficient.
    sums : sparse array, shape (n_units, n_cells)
    basis, removed : ndarray, shapes (n_units, n) and (n, n_cells)
        The units' values are ``(sums - basis @ removed) @ cells``.
    covariate : ndarray, shape (n_units,)
        Takes the units' values to the coefficient.
    nuisance : ndarray, shape (n_units, n_nuisance)
        An orthonormal basis of what the other columns have used up.
    is_used : ndarray of bool
        Which of the study's units bear on the column.
    within : bool
        Whether it is estimated within subjects.
    signs : ndarray, shape (n_units,) | None
        Each unit's side of the contrast, if evoked responses were shared across units.
    smallest_p : float
        One over the number of distinct rearrangements.
    """

    estimator: np.ndarray
    sums: csr_array
    basis: np.ndarray
    removed: np.ndarray
    covariate: np.ndarray
    nuisance: np.ndarray
    is_used: np.ndarray
    within: bool
    signs: np.ndarray | None
    smallest_p: float

    @property
    def freedom(self) -> int:
        """The degrees of freedom of the units' values under no effect."""
        return len(self.covariate) - self.nuisance.shape[1]

    def unit_values(self, cells: np.ndarray) -> np.ndarray:
        """Reduce (n_cells, n_values) to (n_units, n_values), free of other columns."""
        values = self.sums.astype(cells.dtype) @ cells
        values -= self.basis.astype(cells.dtype) @ (
            self.removed.astype(cells.dtype) @ cells
        )
        return values

    def association(self, cells: np.ndarray) -> np.ndarray:
        """Return how far values (n_cells, n_values) follow the term, as |z|."""
        products = self.covariate[:, None] * self.unit_values(cells)
        rounding = (
            1e-6 * np.linalg.norm(self.covariate) * abs(cells).max(axis=0) + 1e-300
        )
        return abs(products.sum(axis=0)) / (np.linalg.norm(products, axis=0) + rounding)


@dataclass(frozen=True)
class LinearModel:
    """The design of the test. A cell is a subject under one set of covariates.

    Attributes
    ----------
    matrix : ndarray, shape (n_cells, n_columns)
        Ones, the terms, and then the columns that are only held fixed.
    subjects, units : ndarray of int, shape (n_cells,)
        Units are independent: subjects, or families.
    sessions : ndarray of int, shape (n_cells,)
        All 0, unless the cells are the epochs of one person's several sessions.
    variances : ndarray, shape (n_cells,)
        How noisy each cell is expected to be.
    shares_means : bool
        Whether evoked responses were estimated across subjects.
    """

    matrix: np.ndarray
    subjects: np.ndarray
    units: np.ndarray
    sessions: np.ndarray
    variances: np.ndarray
    shares_means: bool

    def holding(self, columns: np.ndarray) -> "LinearModel":
        """Also hold fixed some columns, shape (n_subjects, n_columns)."""
        return replace(self, matrix=np.c_[self.matrix, columns[self.subjects]])

    def schemes(self, columns: list[int]) -> list[Scheme]:
        """Work out how to test some columns together; 0 asks if the mean is zero."""
        model = (
            self._of_sessions(columns)
            if self.sessions.any() and columns != [0]
            else self
        )
        if len(columns) > 1:
            # Uncorrelated contrasts, turned so that no reference level is favoured.
            estimators = model.estimators(model.matrix)[columns]
            left, sizes, right = np.linalg.svd(estimators, full_matrices=False)
            anchor = np.random.default_rng(0).standard_normal(estimators.T.shape)
            matrix = model.matrix.copy()
            matrix[:, columns] = (
                matrix[:, columns] @ (left * sizes) @ polar(right @ anchor)[0]
            )
            model = replace(model, matrix=matrix)
        return [model._scheme(column, columns) for column in columns]

    def _of_sessions(self, columns: list[int]) -> "LinearModel":
        """Let sessions be the subjects of what is constant in them, else fix them."""
        tested, sessions = self.matrix[:, columns], self.sessions
        if np.allclose(tested, (averaging_matrix(sessions) @ tested)[sessions]):
            units = np.empty(sessions.max() + 1, int)
            units[sessions] = (
                self.units if self.units.max() < self.subjects.max() else sessions
            )
            return replace(
                self, subjects=sessions, units=units[sessions], shares_means=False
            )
        dummies = summing_matrix(sessions).toarray().T
        return replace(self, matrix=np.c_[self.matrix, dummies])

    def estimators(self, matrix: np.ndarray) -> np.ndarray:
        """Return what takes the cells' values to coefficients, (n_columns, n_cells)."""
        averager = averaging_matrix(self.subjects)
        spreads = np.sqrt(averager @ self.variances * np.bincount(self.subjects))
        weights = (_WEIGHT_OF_MEANS / spreads)[self.subjects, None]

        def weighted(rows: np.ndarray) -> np.ndarray:
            means = (averager @ rows)[self.subjects]
            return rows - means + weights * means

        return weighted(np.linalg.pinv(weighted(matrix), 1e-10).T).T

    def _covariance_times(self, rows: np.ndarray) -> np.ndarray:
        """Multiply by a working covariance, under which kin correlate by a half."""
        averager = averaging_matrix(self.subjects)
        gains = averager @ self.variances * np.bincount(self.subjects) - 1
        product = rows + (gains[:, None] * (averager @ rows))[self.subjects]
        if self.units.max() < self.subjects.max():
            product += (summing_matrix(self.units) @ rows)[self.units]
        return product

    def _scheme(self, column: int, tested: list[int]) -> Scheme:
        """Reduce one of the ``tested`` columns, under the null that all are zero."""
        estimator, by_unit = (
            self.estimators(self.matrix)[column],
            summing_matrix(self.units),
        )
        squares = by_unit @ (
            estimator * self._covariance_times(estimator[:, None])[:, 0]
        )
        is_used = squares > 1e-10 * squares.max()
        spreads = np.sqrt(squares[is_used])
        sums = csr_array(
            by_unit[np.flatnonzero(is_used)] * estimator / spreads[:, None]
        )

        # Fitting the other columns ties the units together, in a few directions. Those
        # that it uses up are the nuisance, and the rest get back their variance of 1.
        others = np.delete(self.matrix, tested, axis=1)
        fit, fitted = self.estimators(others), sums @ others
        covariances = self._covariance_times(fit.T)
        shared = sums @ covariances
        both = np.c_[
            fitted / (abs(others).max(axis=0) + 1e-300),
            shared / (abs(covariances).max(axis=0) + 1e-300),
        ]
        left, sizes, _ = np.linalg.svd(both, full_matrices=False)
        basis = left[:, sizes > 1e-6]
        f, g = basis.T @ fitted, basis.T @ shared
        kept, turn = np.linalg.eigh(
            np.eye(len(f)) - f @ g.T - g @ f.T + f @ fit @ covariances @ f.T
        )
        basis, is_spent = basis @ turn, kept < _USED_UP
        roots = np.sqrt(np.where(is_spent, 0, kept))
        gains = np.divide(1, roots, out=np.zeros_like(roots), where=~is_spent)
        projected = (sums.T @ basis).T
        removed = projected - gains[:, None] * (projected - basis.T @ fitted @ fit)

        within = (
            abs(summing_matrix(self.subjects) @ estimator).max()
            < 1e-4 * abs(estimator).max()
        )
        n_free, totals = len(spreads) - is_spent.sum(), by_unit @ estimator
        smallest_p = 2.0 ** (1 - len(spreads)) if n_free > 1 else 1.0
        if (
            column
            and abs(totals).sum() > 0.99 * abs(estimator).sum()
            and np.ptp(self.variances) == 0
        ):
            smallest_p = max(
                smallest_p, _least_of_permutations(totals / abs(totals).max())
            )
        signs = np.where(within | (totals[is_used] > 0), 1, -1)
        return Scheme(
            estimator=estimator,
            sums=sums,
            basis=basis,
            removed=removed,
            covariate=spreads + basis @ ((roots - 1) * (basis.T @ spreads)),
            nuisance=basis[:, is_spent],
            is_used=is_used,
            within=bool(within),
            signs=signs if self.shares_means else None,
            smallest_p=smallest_p,
        )


def _least_of_permutations(covariate: np.ndarray) -> float:
    """Flips must not claim more than the distinct orders of the labels could."""
    values = np.sort(covariate.round(6))
    counts = np.unique(values, return_counts=True)[1]
    log_count = lgamma(len(values) + 1) - sum(lgamma(n + 1) for n in counts)
    # The test is two-sided, so an arrangement and its mirror image tie.
    ties = 2 if np.allclose(values, -values[::-1]) else 1
    return min(ties * float(np.exp(-log_count)), 1.0)
