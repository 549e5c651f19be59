"""What is permuted for each term: whole groups, or the contrast within each group."""

from dataclasses import dataclass
from math import lgamma

import numpy as np
from scipy.linalg import orth
from scipy.sparse import csr_array

from ..functional.centering import averaging_matrix, rows_by_label, summing_matrix


@dataclass(frozen=True)
class Scheme:
    """The test of one column, reduced to one independent value for each group.

    Attributes
    ----------
    within : bool
        Whether the term is tested by its variation within groups.
    flips : bool
        Whether groups have their signs flipped, and not their places changed.
    reducer : sparse array, shape (n_groups, n_cells)
        Takes cell values to group means, or to each group's own contrast.
    nuisance : ndarray, shape (n_groups, n_nuisance)
        An orthonormal basis of what is held fixed.
    covariate : ndarray, shape (n_groups,)
        The term with the other covariates taken out. If ``within``, 1 for the groups
        in which it varies.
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
    flips: bool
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

    def association(self, cells: np.ndarray) -> np.ndarray:
        """Return how far values (n_cells, n_values) follow the term, as |z|."""
        products = self.covariate[:, None] * self.group_values(cells)
        rounding = 1e-9 * abs(cells).max(axis=0) + 1e-300
        return abs(products.sum(axis=0)) / (np.linalg.norm(products, axis=0) + rounding)

    def contrasts(
        self, n_permutations: int, n_resamples: int, seed: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the observed arrangement, random ones, and bootstrap resamples.

        Schemes with the same seed rearrange the groups alike.

        Returns
        -------
        weights, variance_weights : ndarray of float32
            The shape is (1 + n_permutations + n_resamples, n_groups). The statistic
            is ``(weights @ v)² / (variance_weights @ v²)``.
        """
        rng, n_groups = np.random.default_rng([seed, 2]), len(self.covariate)
        counts = rng.multinomial(n_groups, np.full(n_groups, 1 / n_groups), n_resamples)
        weights = np.tile(self.covariate, (1 + n_permutations, 1))
        if self.flips:
            weights[1:] *= rng.choice([-1, 1], weights[1:].shape)
        else:
            weights[1:] = rng.permuted(weights[1:], axis=1)
        weights -= weights @ self.nuisance @ self.nuisance.T
        # Flipped signs bring back some of the other terms, which the values lack;
        # this restores the variance that the observed statistic has.
        left = 1 - ((weights @ self.overlap) ** 2).sum(axis=1, keepdims=True)
        variances = np.maximum(left, 0.05) * self._variance_weights(weights)
        variances /= np.maximum(1 - (self.nuisance**2).sum(axis=1), 0.05)  # HC2.
        weighted = counts[:, None] * self.nuisance.T
        slopes = np.linalg.pinv(weighted @ self.nuisance, 1e-9) @ (
            weighted @ self.covariate[:, None]
        )
        resampled = self.covariate - slopes[..., 0] @ self.nuisance.T
        return (
            np.vstack([weights, counts * resampled], dtype=np.float32),
            np.vstack([variances, counts * resampled**2], dtype=np.float32),
        )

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
    variances: np.ndarray | None = None,
) -> Scheme:
    """Work out how to test one column.

    Parameters
    ----------
    covariates : ndarray, shape (n_cells, 1 + n_terms)
        A cell is the rows that share their group and all their covariates.
    groups : ndarray of int, shape (n_cells,)
    term : int
        A column of ``covariates``. Column 0 asks whether the mean is zero.
    partners : ndarray, shape (n_cells, n_partners)
        What the term interacts with. Its own effect is the one where they are 0.
    shares_means : bool
        Whether means were estimated across groups, not for each on its own.
    variances : ndarray, shape (n_cells,) | None
        How noisy each cell is expected to be. Groups that differ in this cannot
        change places: they are divided by their standard deviation, and flipped.
    """
    sums = summing_matrix(groups)
    averager = averaging_matrix(groups)
    others, inside = _split(covariates - (averager @ covariates)[groups], term)
    at_zero = csr_array(sums * _intercept_weights(partners, groups))
    nuisance, between = _split(at_zero @ covariates, term)
    varying = np.flatnonzero(sums @ inside**2 > 1e-12)
    n_groups = len(between)
    none = np.empty((n_groups, 0))
    # A term that varies inside just a few groups is better told apart between them.
    if len(varying) >= min(8, n_groups / 2) or (len(varying) and not between.any()):
        reducer = csr_array(sums * (inside / np.linalg.norm(inside)))
        varies = np.isin(np.arange(n_groups), varying).astype(float)
        means = varies[:, None][:, :shares_means] / np.sqrt(len(varying))
        smallest_p = 2.0 ** (1 - len(varying))
        return Scheme(
            True,
            True,
            reducer,
            none,
            varies,
            reducer @ others,
            others,
            means,
            smallest_p,
        )
    smallest_p = (
        _smallest_p(between) if term else 2.0 ** (1 - np.count_nonzero(between))
    )
    flips = term == 0
    if variances is not None and np.ptp(variances) > 0:
        flips = True
        at_zero = csr_array(at_zero / np.sqrt(averager @ variances)[:, None])
        nuisance, between = _split(at_zero @ covariates, term)
    means = orth(np.c_[nuisance, between]) if shares_means else none
    return Scheme(
        False, flips, at_zero, nuisance, between, none, none, means, smallest_p
    )


def joint_schemes(
    covariates: np.ndarray,
    groups: np.ndarray,
    terms: list[int],
    partners: np.ndarray,
    shares_means: bool,
    variances: np.ndarray | None = None,
) -> list[Scheme]:
    """Test several columns at once, as orthonormal ones that no reference favours."""
    rest = np.delete(covariates, terms, axis=1)
    # Lengths and angles are measured where the test looks: inside groups if it can.
    averager = averaging_matrix(groups)
    view = covariates - (averager @ covariates)[groups]
    if not all(
        make_scheme(covariates, groups, term, partners, False).within for term in terms
    ):
        view = averager @ covariates
        if variances is not None:
            view /= np.sqrt(averager @ variances)[:, None]
    basis = orth(np.delete(view, terms, axis=1).round(12), rcond=1e-9)
    own = view[:, terms] - basis @ (basis.T @ view[:, terms])
    columns = covariates[:, terms] @ np.linalg.pinv(np.linalg.qr(own, mode="r"), 1e-9)
    return [
        make_scheme(
            np.c_[rest, column],
            groups,
            rest.shape[1],
            partners,
            shares_means,
            variances,
        )
        for column in columns.T
    ]


def _intercept_weights(partners: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return cell weights that give each group's own value at partners = 0."""
    sizes = np.bincount(groups)
    weights = 1 / sizes[groups]
    for rows in rows_by_label(groups) if partners.size and sizes.max() > 1 else ():
        own = partners[rows]
        own = own[:, np.ptp(own, axis=0) > 0]
        slopes = np.linalg.pinv(own - own.mean(axis=0), 1e-9)
        weights[rows] -= own.mean(axis=0) @ slopes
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
