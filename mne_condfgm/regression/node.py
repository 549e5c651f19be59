"""The work of one node: what a dask task runs."""

from dataclasses import dataclass

import numpy as np

from ..functional.projection import Projection
from .problem import Gram
from .refit import Refit, estimate, refit, residuals
from .regressors import Regressors
from .selection import Search, Selection, select


@dataclass(frozen=True)
class Model:
    """All the regressions of one representation; it is built where they run.

    Attributes
    ----------
    values : ndarray, shape (n_observations, n_nodes, n_components or n_basis)
        Scores; basis coefficients when each target has its own components.
    covariates : ndarray, shape (n_observations, 1 + n_terms)
    projection : Projection
    by_fold : ndarray | None
        As in :class:`~.regressors.Regressors`.
    gram : Gram | None
        One Gram matrix for all nodes, when they share their scores.
    """

    values: np.ndarray
    covariates: np.ndarray
    projection: Projection
    by_fold: np.ndarray | None
    gram: Gram | None

    @classmethod
    def build(
        cls,
        coef: np.ndarray,
        covariates: np.ndarray,
        projection: Projection,
        by_fold: np.ndarray | None,
    ) -> "Model":
        """Project centred basis coefficients."""
        if projection.on_target:
            return cls(coef, covariates, projection, None, None)
        scores = projection.scores(coef)
        gram = Regressors(scores, covariates, projection.structure, by_fold).gram()
        return cls(scores, covariates, projection, by_fold, gram)

    def regressors(self, node: int) -> Regressors:
        """Return the regressors as ``node`` sees them."""
        scores, structure = self.values, self.projection.structure
        if self.projection.on_target:
            scores = self.projection.scores(scores, node)
        return Regressors(scores, self.covariates, structure, self.by_fold)


def scatter_of_rows(
    coef: np.ndarray, rows: np.ndarray, covariates: np.ndarray, projection: Projection
) -> np.ndarray:
    """Return XᵀX of all blocks on some rows, whose ``covariates`` are given."""
    scores = projection.scores(coef[rows])
    blocks = np.arange(coef.shape[1] * covariates.shape[1])
    return Regressors(scores, covariates, projection.structure).scatter(blocks)[0]


def select_node(
    model: Model, search: Search, node: int, predictors: np.ndarray
) -> Selection:
    """Select a node's neighbours among a boolean mask of predictors."""
    regressors = model.regressors(node)
    problem = regressors.problem(model.gram or regressors.gram(), node, predictors)
    return select(regressors, problem, node, search)


def refit_nodes(
    model: Model,
    labels: tuple[np.ndarray, np.ndarray],
    nodes: np.ndarray,
    supports: np.ndarray,
    lagged_only: bool,
    with_errors: bool,
) -> list[Refit]:
    """Refit nodes that see the same regressors; ``labels`` are cells and groups."""
    if not with_errors:
        return [
            estimate(model.regressors(nodes[0]), *each) for each in zip(nodes, supports)
        ]
    return refit(model.regressors(nodes[0]), nodes, supports, *labels, lagged_only)


def residual_scores(
    model: Model, nodes: np.ndarray, supports: np.ndarray
) -> np.ndarray:
    """Return residuals under real blocks, (n_observations, len(nodes), M)."""
    errors = residuals(model.regressors(nodes[0]), nodes, supports).swapaxes(1, 2)
    return errors.reshape(len(errors), len(nodes), -1)
