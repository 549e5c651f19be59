"""Build the regressions of one representation, where the tasks will run."""

from dataclasses import dataclass

import numpy as np

from ..functional.centering import rows_by_label
from ..functional.projection import Projection
from ..parallel import Runner, Step
from ..regression.node import Model, scatter_of_rows
from .shards import Shards, total

_ROWS_PER_TASK = 2048


@dataclass(frozen=True)
class Regressions:
    """One model, as tasks find it.

    Attributes
    ----------
    model : Step
        Its value is a :class:`~mne_condfgm.regression.node.Model`.
    values : Shards
        Scores; basis coefficients when each target has its own components.
    covariates : ndarray, shape (n_rows, 1 + n_terms)
    projection : Projection
    """

    model: Step
    values: Shards
    covariates: np.ndarray
    projection: Projection


def build_model(
    coef: Shards,
    covariates: np.ndarray,
    projection: Projection,
    folds: np.ndarray,
    runner: Runner,
) -> Regressions:
    """Sum each fold's XᵀX once for all nodes, unless the rows are smaller."""
    values, structure = coef, projection.structure
    if not projection.on_target:
        steps = coef.each(_scores, runner.send(projection))
        values = Shards(runner.keep(steps), coef.rows)
    n_values = len(projection.scale) * covariates.shape[1]
    if structure == "full":
        n_values *= projection.n_components
    if projection.on_target or len(folds) < 2 * n_values:
        model = Step(Model.from_rows, values.together(), covariates, projection)
    else:
        by_fold = [
            [
                values.on_rows(rows, scatter_of_rows, covariates[rows], structure)
                for rows in values.split(fold, _ROWS_PER_TASK)
            ]
            for fold in rows_by_label(folds)
        ]
        sums = [own[0] if len(own) == 1 else Step(total, own) for own in by_fold]
        model = Step(Model.from_folds, sums, covariates, projection)
    runner.keep([model])
    return Regressions(model, values, covariates, projection)


def _scores(coef: np.ndarray, projection: Projection) -> np.ndarray:
    return projection.scores(coef)
