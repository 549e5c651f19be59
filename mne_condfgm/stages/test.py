"""The stages that turn a selection into tested graphs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..functional.basis import Fourier
from ..functional.centering import has_own_means
from ..graphs import Blocks
from ..inference.evidence import make_batches, observe_batch, tally_batch
from ..inference.features import Residuals, Standardized, Views
from ..inference.permutations import make_scheme
from ..inference.population import confirmed_edges, presence_floors
from ..inference.pvalues import NullDistribution, TermTest, head_starts
from ..parallel.runner import Shared
from ..regression.node import Model, refit_nodes, residual_curves
from ..regression.refit import Refit
from .select import Pipeline, Pooled

# The test crosses this many components even if full blocks were not chosen.
_N_CROSSED = 5
# The second look has less power, and only needs to show that something is there.
_SECOND_LOOK_WEIGHT = 2.5
# Least squares on one node is too short for a task; many would make large copies.
_NODES_PER_TASK, _ROWS_PER_TASK = 8, 2**14


def run_tests(pipeline: Pipeline, pooled: Pooled, graph: np.ndarray) -> list[TermTest]:
    """Test every pair for every term, on the residuals of the pooled graph."""
    design, method, runner = pipeline.study.design, pipeline.method, pipeline.runner
    views = _views(pipeline, pooled, graph)
    first = np.unique(views.cells, return_index=True)[1]
    schemes = [
        make_scheme(
            design.matrix[first],
            design.groups[first],
            term,
            partners[first],
            views.covariates is not None,
        )
        for term, partners in enumerate(design.partners, start=1)
    ]
    shared_schemes, shared_views = runner.send(schemes), runner.send(views)
    pairs = np.argwhere(np.triu(pipeline.tested))
    weights = head_starts(graph[*pairs.T])

    def on_residuals(
        label: str, task: Callable, model: Shared, support: np.ndarray, batches: list
    ) -> list[Any]:
        calls = _by_few_nodes(np.arange(len(graph)), support, len(views.cells))
        parts = runner.share_each(_standardize_nodes, [model, shared_views], calls)
        runner.release(model)
        residuals = runner.share(Residuals.build, [shared_views, *parts])
        runner.release(*parts)
        shared = [residuals, shared_schemes]
        answers = runner.map(label, task, shared, [(batch,) for batch in batches])
        runner.release(residuals)
        return list(zip(*answers))

    size = views.n_features * len(views.cells)
    batches = make_batches(pairs, weights, size, method.n_permutations, pipeline.seed)
    tallies = on_residuals(
        "Permutations", tally_batch, pooled.model, graph[None], batches
    )
    nulls = [
        NullDistribution.combine(batches, own, scheme, method.correction)
        for scheme, own in zip(schemes, tallies)
    ]
    evidence = np.array([null.observed for null in nulls])
    # The pooled model fits no subject exactly, so a strong change shows faintly in
    # the pairs around it. A second look, with the changes in the model, is free of
    # that, and can only lower a pair's evidence.
    level = max(method.alpha or 0, 0.05)
    is_found = np.array([null.corrected(null.observed) <= level for null in nulls])
    if (again := is_found.any(axis=0)).any():
        support = np.zeros((1 + len(nulls), *graph.shape), bool)
        support[:, *pairs.T] = np.vstack([again, is_found])
        support[0] |= graph
        support |= support.mT
        model = pipeline.model(pooled.projection, with_gram=False)
        batches = make_batches(
            pairs[again], weights[again] / _SECOND_LOOK_WEIGHT, size, 1, pipeline.seed
        )
        second = on_residuals("Second look", observe_batch, model, support, batches)
        second_evidence = _SECOND_LOOK_WEIGHT * np.array(
            [np.concatenate(x) for x in second]
        )
        evidence[:, again] = np.minimum(evidence[:, again], second_evidence)
    return [null.test(own, pairs, len(graph)) for null, own in zip(nulls, evidence)]


def _by_few_nodes(nodes: np.ndarray, support: np.ndarray, n_rows: int) -> list[tuple]:
    """Split nodes into tasks, each with its part of the support, nodes first."""
    step = int(np.clip(_ROWS_PER_TASK // n_rows, 1, _NODES_PER_TASK))
    parts = (nodes[start : start + step] for start in range(0, len(nodes), step))
    return [(part, support.swapaxes(0, 1)[part]) for part in parts]


def _standardize_nodes(
    model: Model, views: Views, nodes: np.ndarray, supports: np.ndarray
) -> Standardized:
    return views.standardize(residual_curves(model, nodes, supports))


def _views(pipeline: Pipeline, pooled: Pooled, graph: np.ndarray) -> Views:
    study, structure = pipeline.study, pooled.projection.structure
    components = pipeline.project("diagonal").loadings[0]
    frequencies = components[:, :0]
    if study.smoothing and isinstance(study.smoothing.basis, Fourier):
        frequencies = pipeline.project("frequency").loadings[0]
    n_crossed = pooled.projection.n_components if structure == "full" else _N_CROSSED
    n_crossed = min(n_crossed, components.shape[1])
    cells, null = study.design.cells, study.nulls.shared
    is_centered = has_own_means(study.design.factor_cells)
    covariates = None if is_centered else study.design.matrix
    return Views(
        components, frequencies, n_crossed, structure, cells, graph, null, covariates
    )


def confirmed_blocks(
    pipeline: Pipeline, model: Shared, candidates: np.ndarray, tests: list[TermTest]
) -> Blocks:
    """Refit with the significant changes, less the population edges that fail."""
    alpha, runner = pipeline.method.alpha, pipeline.runner
    assert alpha is not None
    support = np.stack([candidates, *(test.corrected <= alpha for test in tests)])
    changing = support[1:].sum(axis=0) > 0
    groups = pipeline.study.design.groups
    shared = [model, runner.send(groups)]

    def refit(label: str, is_due: np.ndarray) -> dict[int, Refit]:
        calls = _by_few_nodes(np.flatnonzero(is_due), support, len(groups))
        parts = runner.map(label, refit_nodes, shared, calls)
        return {node: one for part in parts for node, one in part.items()}

    support[0] = checked = (candidates | changing) & pipeline.tested
    refits = refit("Checking edges", pipeline.regressed)
    support[0] = confirmed_edges(refits, pipeline.tested, changing, alpha)
    if (is_stale := pipeline.regressed & (support[0] != checked).any(axis=1)).any():
        refits |= refit("Refitting", is_stale)
    pairs = [(j, k) for j, one in refits.items() for k in one.predictors]
    return Blocks(
        np.array(pairs, int).reshape(-1, 2),
        np.concatenate([refit.blocks for refit in refits.values()]),
        np.concatenate([presence_floors(r, alpha) for r in refits.values()]),
        pipeline.regressed,
        "and",  # Supports are symmetric: this only asks at() for both directions.
    )
