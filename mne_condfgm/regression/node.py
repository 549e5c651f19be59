"""The work of one node: what a dask task runs."""

from dataclasses import dataclass

import numpy as np

from ..functional.projection import Projection
from .problem import Gram
from .refit import Refit, refit, residuals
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
    gram : Gram | None
        One Gram matrix for all nodes, when they share their scores.
    """

    values: np.ndarray
    covariates: np.ndarray
    projection: Projection
    gram: Gram | None

    @classmethod
    def build(
        cls,
        coef: np.ndarray,
        covariates: np.ndarray,
        projection: Projection,
        with_gram: bool,
    ) -> "Model":
        """Project centred basis coefficients."""
        if projection.on_target:
            return cls(coef, covariates, projection, None)
        scores = projection.scores(coef)
        regressors = Regressors(scores, covariates, projection.structure)
        gram = regressors.gram() if with_gram else None
        return cls(scores, covariates, projection, gram)

    def regressors(self, node: int) -> Regressors:
        """Return the regressors as ``node`` sees them."""
        scores = self.values
        if self.projection.on_target:
            scores = self.projection.scores(scores, node)
        return Regressors(scores, self.covariates, self.projection.structure)


def select_node(
    model: Model, search: Search, node: int, predictors: np.ndarray
) -> Selection:
    """Select a node's neighbours among a boolean mask of predictors."""
    regressors = model.regressors(node)
    problem = regressors.problem(model.gram or regressors.gram(), node, predictors)
    return select(regressors, problem, node, search)


def refit_nodes(
    model: Model, groups: np.ndarray, nodes: np.ndarray, supports: np.ndarray
) -> dict[int, Refit]:
    """Refit some nodes on supports of shape (len(nodes), 1 + n_terms, n_nodes)."""
    return {
        node: refit(model.regressors(node), node, support, groups)
        for node, support in zip(nodes.tolist(), supports)
    }


def residual_curves(
    model: Model, nodes: np.ndarray, supports: np.ndarray
) -> np.ndarray:
    """Return some nodes' residuals as basis coefficients, with scales near 1.

    Parameters
    ----------
    model : Model
    nodes : ndarray of int
    supports : ndarray of bool, shape (len(nodes), 1 + n_terms, n_nodes)

    Returns
    -------
    curves : ndarray of float32, shape (len(nodes), n_observations, n_basis)
    """
    projection = model.projection
    n_basis = projection.loadings.shape[1]
    curves = np.empty((len(nodes), len(model.values), n_basis), np.float32)
    for own, node, support in zip(curves, nodes, supports):
        scale = projection.scale[node] / projection.scale[node].max()
        scores = residuals(model.regressors(node), node, support)
        own[:] = scores * scale @ projection.loadings[node].T
    return curves
