"""What is permuted for each term: whole groups, or the contrast within each group."""

from dataclasses import dataclass
from math import lgamma

import numpy as np
from scipy.linalg import orth
from scipy.sparse import csr_array

from ..functional.centering import summing_matrix


@dataclass(frozen=True)
class Scheme:
    """The test of one term, reduced to one independent value for each group.

    Attributes
    ----------
    within : bool
        Whether the term is tested by its variation within groups.
    reducer : sparse array, shape (n_groups, n_cells)
        Takes cell values to group means, or to each group's own contrast.
    nuisance : ndarray, shape (n_groups, n_nuisance)
        An orthonormal basis of what is held fixed.
    covariate : ndarray, shape (n_groups,)
        The term with the other covariates taken out; ones if ``within``.
    overlap : ndarray, shape (n_groups, n_other_terms)
        If ``within``: each group's contrast of ``others``.
    others : ndarray, shape (n_cells, n_other_terms)
        If ``within``: an orthonormal basis of the other terms inside the groups.
    means : ndarray, shape (n_groups, n_means)
        An orthonormal basis of the means that were estimated across groups.
    smallest_p : float
        One over the number of distinct rearrangements.
    """

    within: bool
    reducer: csr_array
    nuisance: np.ndarray
    covariate: np.ndarray
    overlap: np.ndarray
    others: np.ndarray
    means: np.ndarray
    smallest_p: float

    def group_values(self, cells: np.ndarray) -> np.ndarray:
        """Reduce (n_cells, n_values) to (n_groups, n_values), free of the nuisance."""
        values = self.reducer.astype(cells.dtype) @ cells
        if self.within:
            fit = self.others.T.astype(cells.dtype) @ cells
            values -= self.overlap.astype(cells.dtype) @ fit
        else:
            nuisance = self.nuisance.astype(cells.dtype)
            values -= nuisance @ (nuisance.T @ values)
        return values

    def contrasts(
        self, rng: np.random.Generator | None, count: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw rearrangements; without ``rng``, return the observed arrangement.

        Returns
        -------
        weights, variance_weights : ndarray, shape (count, n_groups)
            The statistic is ``(weights @ v)² / (variance_weights @ v²)``.
        """
        weights = np.tile(self.covariate, (count, 1))
        if self.within:
            if rng is not None:
                weights *= rng.choice([-1, 1], weights.shape)
            # Flipped signs bring back some of the other terms, which the values
            # lack; this restores the variance that the observed statistic has.
            left = 1 - ((weights @ self.overlap) ** 2).sum(axis=1, keepdims=True)
            return weights, np.maximum(left, 0.05) * self._variance_weights(weights)
        if rng is not None:
            weights = rng.permuted(weights, axis=1)
        weights -= weights @ self.nuisance @ self.nuisance.T
        return weights, self._variance_weights(weights)

    def _variance_weights(self, weights: np.ndarray) -> np.ndarray:
        """Allow for groups that had the same estimated mean removed.

        Their products covary by the square of the hat matrix's entry. That adds about
        1 / n to the variance under the true labels and nothing under permuted ones:
        little for one pair, but over thousands it would look like an effect.
        """
        squares, leverage = weights**2, (self.means**2).sum(axis=1)
        outer = (self.means[:, :, None] * self.means[:, None]).reshape(
            len(leverage), -1
        )
        shared = ((weights @ outer) ** 2).sum(axis=1) - squares @ leverage**2
        own = np.maximum(squares @ (1 - leverage) ** 2, 1e-30)
        return squares * (1 + shared / own)[:, None]


def make_scheme(
    covariates: np.ndarray,
    groups: np.ndarray,
    term: int,
    partners: np.ndarray,
    shares_means: bool,
) -> Scheme:
    """Work out how to test one column.

    Parameters
    ----------
    covariates : ndarray, shape (n_cells, 1 + n_terms)
        A cell is the rows that share their group and all their covariates.
    groups : ndarray of int, shape (n_cells,)
    term : int
        A column of ``covariates``.
    partners : ndarray, shape (n_cells, n_partners)
        What the term interacts with. Its own effect is the one where they are 0.
    shares_means : bool
        Whether means were estimated across groups, not for each on its own.
    """
    sums = summing_matrix(groups)
    averager = csr_array(sums / np.bincount(groups)[:, None])
    others, inside = _split(covariates - (averager @ covariates)[groups], term)
    at_zero = csr_array(sums * _intercept_weights(partners, groups))
    nuisance, between = _split(at_zero @ covariates, term)
    varying = np.flatnonzero(sums @ inside**2 > 1e-12)
    n_groups = len(between)
    # A term that varies inside just a few groups is better told apart between them.
    if len(varying) >= min(8, n_groups / 2) or (len(varying) and not between.any()):
        reducer = csr_array(sums * (inside / np.linalg.norm(inside)))[varying]
        return Scheme(
            True,
            reducer,
            np.empty((len(varying), 0)),
            np.ones(len(varying)),
            reducer @ others,
            others,
            np.full((len(varying), int(shares_means)), len(varying) ** -0.5),
            2.0 ** (1 - len(varying)),
        )
    none = np.empty((n_groups, 0))
    means = orth(np.c_[nuisance, between]) if shares_means else none
    return Scheme(
        False, at_zero, nuisance, between, none, none, means, _smallest_p(between)
    )


def _intercept_weights(partners: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return cell weights that give each group's own value at partners = 0."""
    sizes = np.bincount(groups)
    weights = 1 / sizes[groups]
    for group in np.flatnonzero(sizes > 1) if partners.size else ():
        own = partners[groups == group]
        own = own[:, np.ptp(own, axis=0) > 0]
        slopes = np.linalg.pinv(own - own.mean(axis=0), 1e-9)
        weights[groups == group] -= own.mean(axis=0) @ slopes
    return weights


def _split(matrix: np.ndarray, column: int) -> tuple[np.ndarray, np.ndarray]:
    """Return an orthonormal basis of the other columns, and what they leave."""
    matrix = np.where(abs(matrix) > 1e-12, matrix, 0.0)
    basis = orth(np.delete(matrix, column, axis=1), rcond=1e-9)
    rest = matrix[:, column] - basis @ (basis.T @ matrix[:, column])
    return basis, np.where(abs(rest) > 1e-9, rest, 0.0)


def _smallest_p(covariate: np.ndarray) -> float:
    values = np.sort(covariate.round(9))
    counts = np.unique(values, return_counts=True)[1]
    log_count = lgamma(len(values) + 1) - sum(lgamma(n + 1) for n in counts)
    # The test is two-sided, so an arrangement and its mirror image tie.
    ties = 2 if np.allclose(values, -values[::-1]) else 1
    return min(ties * float(np.exp(-log_count)), 1.0)
