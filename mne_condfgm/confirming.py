"""The stages that turn a selection into tested graphs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .functional.basis import Fourier
from .functional.centering import has_own_means
from .graphs import Blocks
from .inference.evidence import make_batches, observe_batch, tally_batch
from .inference.features import Residuals, Standardized, Views
from .inference.permutations import make_scheme
from .inference.population import confirmed_edges, presence_floors
from .inference.pvalues import NullDistribution, TermTest, head_starts
from .parallel import Shared
from .pipeline import Pipeline, Pooled
from .regression.node import Model, refit_node, residual_curves
from .regression.refit import Refit

# The test crosses this many components even if full blocks were not chosen.
_N_CROSSED = 5
# The second look has less power, and only needs to show that something is there.
_SECOND_LOOK_WEIGHT = 2.5
# Residuals are taken for a few nodes at a time, to keep copies small.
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
    step = int(np.clip(_ROWS_PER_TASK // len(views.cells), 1, _NODES_PER_TASK))
    node_sets = [range(len(graph))[i : i + step] for i in range(0, len(graph), step)]
    pairs = np.argwhere(np.triu(pipeline.tested))
    weights = head_starts(graph[*pairs.T])

    def on_residuals(
        label: str, task: Callable, model: Shared, support: np.ndarray, batches: list
    ) -> list[Any]:
        calls = [(nodes, support[:, nodes].swapaxes(0, 1)) for nodes in node_sets]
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


def _standardize_nodes(
    model: Model, views: Views, nodes: range, supports: np.ndarray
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
    shared = [model, runner.send(pipeline.study.design.groups)]
    nodes = np.flatnonzero(pipeline.regressed).tolist()

    def refit(label: str, nodes: list[int]) -> dict[int, Refit]:
        calls = [(node, support[:, node].copy()) for node in nodes]
        return dict(zip(nodes, runner.map(label, refit_node, shared, calls)))

    support[0] = checked = (candidates | changing) & pipeline.tested
    refits = refit("Checking edges", nodes)
    support[0] = confirmed_edges(refits, pipeline.tested, changing, alpha)
    if stale := [node for node in nodes if (support[0, node] != checked[node]).any()]:
        refits |= refit("Refitting", stale)
    pairs = [(j, k) for j in nodes for k in refits[j].predictors]
    return Blocks(
        np.array(pairs, int).reshape(-1, 2),
        np.concatenate([refit.blocks for refit in refits.values()]),
        np.concatenate([presence_floors(r, alpha) for r in refits.values()]),
        pipeline.regressed,
        "and",  # Supports are symmetric: this only asks at() for both directions.
    )
