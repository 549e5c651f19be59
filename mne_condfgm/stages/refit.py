"""Least squares on fixed supports: solved by node, then taken over the shards."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ..functional.projection import Projection
from ..inputs.covariates.design import Design
from ..parallel import Runner, Step
from ..regression import refit
from ..regression.node import Model, regressors_for
from .model import Regressions
from .shards import joined, order_of, total

# Least squares on one node is too short for a task; many would make large copies.
_NODES_PER_TASK, _VALUES_PER_TASK = 16, 2**22
Solved = list[list[refit.Solution]]


def refit_steps(
    regressions: Regressions,
    design: Design,
    nodes: np.ndarray,
    support: np.ndarray,
    lagged_only: bool,
    with_errors: bool = True,
) -> list[Step]:
    """Return steps that each give the refits of some nodes, as a dict.

    ``support`` has shape (1 + n_terms, n_nodes, n_nodes).
    """
    values, steps = regressions.values, []
    n_cells = np.bincount(values.owners[design.first_rows]).max()
    n_groups = int(design.groups.max()) + 1
    for solved in _solved(regressions, nodes, support, n_cells):
        spreads = [
            Step(
                _spread, solved, *shard, design.cells[r], design.groups[r], lagged_only
            )
            for shard, r in zip(_shards(regressions), values.rows)
            if with_errors
        ]
        steps.append(
            Step(_refits, regressions.model, solved, spreads, n_groups, lagged_only)
        )
    return steps


def residuals(
    regressions: Regressions, support: np.ndarray, runner: Runner
) -> np.ndarray:
    """Return all residuals under real blocks, shape (n_rows, n_nodes, M)."""
    rows = regressions.values.rows
    steps = [
        Step(_residuals, solved, *shard)
        for solved in _solved(regressions, np.arange(support.shape[1]), support, 1)
        for shard in _shards(regressions)
    ]
    parts = runner.fetch("Residuals", steps)
    shards = [np.concatenate(parts[i :: len(rows)], axis=1) for i in range(len(rows))]
    return joined(shards, order_of(rows))


def _solved(
    regressions: Regressions, nodes: np.ndarray, support: np.ndarray, n_cells: int
) -> Iterator[list[Step]]:
    """Yield the solutions of as many nodes as a task takes over one shard."""
    projection = regressions.projection
    size = projection.n_components ** (1 + (projection.structure == "full"))
    each = n_cells * size * max(support.any(axis=0).sum(axis=1).max(), 1)
    most = 1 if projection.on_target else _NODES_PER_TASK * len(regressions.values.rows)
    for batch in _cut(nodes, int(np.clip(_VALUES_PER_TASK / each, 1, most))):
        yield [
            Step(_solve, regressions.model, some, support.swapaxes(0, 1)[some])
            for some in _cut(batch, _NODES_PER_TASK)
        ]


def _cut(nodes: np.ndarray, size: int) -> list[np.ndarray]:
    return [nodes[start : start + size] for start in range(0, len(nodes), size)]


def _shards(regressions: Regressions) -> list[tuple[Step, np.ndarray, Step]]:
    values, projection = regressions.values, Step(_projection, regressions.model)
    return [
        (step, regressions.covariates[rows], projection)
        for step, rows in zip(values.steps, values.rows)
    ]


def _projection(model: Model) -> Projection:
    return model.projection


def _solve(
    model: Model, nodes: np.ndarray, supports: np.ndarray
) -> list[refit.Solution]:
    regressors = model.regressors(nodes[0])
    return [refit.solve(regressors, *each) for each in zip(nodes.tolist(), supports)]


def _spread(
    solved: Solved,
    values: np.ndarray,
    covariates: np.ndarray,
    projection: Projection,
    cells: np.ndarray,
    groups: np.ndarray,
    lagged_only: bool,
) -> np.ndarray:
    solutions = list(chain(*solved))
    regressors = regressors_for(values, covariates, projection, solutions[0].node)
    return refit.spread(regressors, solutions, cells, groups, lagged_only)


def _refits(
    model: Model,
    solved: Solved,
    spreads: list[np.ndarray],
    n_groups: int,
    lagged_only: bool,
) -> dict[int, refit.Refit]:
    solutions, spread = list(chain(*solved)), total(spreads) if spreads else None
    found = refit.refits(model.layout(), solutions, spread, n_groups, lagged_only)
    return {solution.node: one for solution, one in zip(solutions, found)}


def _residuals(
    solved: Solved, values: np.ndarray, covariates: np.ndarray, projection: Projection
) -> np.ndarray:
    solutions = list(chain(*solved))
    regressors = regressors_for(values, covariates, projection, solutions[0].node)
    errors = refit.residuals(regressors, solutions).swapaxes(1, 2)
    return errors.reshape(len(errors), len(solutions), -1)
