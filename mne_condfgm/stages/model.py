"""Build the regressions of one representation, where the tasks will run."""

import numpy as np

from ..functional.centering import rows_by_label
from ..functional.projection import Projection
from ..parallel import Runner, Shared
from ..regression.node import Model, scatter_of_rows

_ROWS_PER_TASK = 4096


def build_model(
    coef: Shared,
    covariates: np.ndarray,
    projection: Projection,
    folds: np.ndarray,
    runner: Runner,
) -> Shared:
    """Sum each fold's XᵀX once for all nodes, unless the rows are smaller."""
    n_values = len(projection.scale) * covariates.shape[1]
    if projection.structure == "full":
        n_values *= projection.n_components
    by_fold = None
    if not projection.on_target and len(folds) >= 2 * n_values:
        parts = [
            rows
            for fold in rows_by_label(folds)
            for rows in np.array_split(fold, len(fold) // _ROWS_PER_TASK + 1)
        ]
        calls = [(rows, covariates[rows], projection) for rows in parts]
        sums = runner.map("Moments", scatter_of_rows, [coef], calls)
        by_fold = np.zeros((folds.max() + 1, *sums[0].shape))
        for rows, own in zip(parts, sums):
            by_fold[folds[rows[0]]] += own
    return runner.share(Model.build, [coef], covariates, projection, by_fold)
