"""Step 9: settle the edges, and refit their blocks."""

from dataclasses import replace

import numpy as np

from ..estimate import coupling_sizes
from ..functional.centering import has_own_means
from ..graphs import Blocks, symmetrize
from ..inference.population import (
    confirmed_edges,
    has_dependence,
    presence_floors,
    weakening,
)
from ..parallel import Runner, Step
from ..regression.refit import Refit
from .plan import Settings
from .refit import refit_steps
from .select import Selected
from .study import Study
from .test import Tested


def selected_blocks(selected: Selected, settings: Settings) -> Blocks:
    """Return the paper's estimate: group-lasso blocks above their thresholds."""
    pairs, values, floors = [], [], []
    for node, selection in selected.selections.items():
        terms, nodes = np.nonzero(selection.support)
        predictors, slots = np.unique(nodes, return_inverse=True)
        n_columns = len(selection.support)
        blocks = np.zeros((len(predictors), n_columns, *selection.blocks.shape[1:]))
        blocks[slots, terms] = selection.blocks
        floor = np.zeros((len(predictors), n_columns, n_columns))
        floor[:, 0, 0] = selection.threshold**2
        pairs.append(np.column_stack([np.full_like(predictors, node), predictors]))
        values.append(blocks)
        floors.append(floor)
    return Blocks(
        np.concatenate(pairs),
        np.concatenate(values),
        np.concatenate(floors),
        settings.regressed,
        settings.method.rule,
    )


def tested_blocks(
    study: Study,
    selected: Selected,
    tested: Tested,
    settings: Settings,
    n_bands: int,
    runner: Runner,
) -> Blocks:
    """Refit with the significant changes, less the population edges that fail.

    A pooled regression fits no real subject well, so it gives a changed block its
    shape, and the subjects' own couplings say how far that grows or shrinks. Full
    blocks hold more than those couplings do, and keep their own size.
    """
    alpha, design, is_lagged = (
        settings.method.alpha,
        study.design,
        settings.coupling == "lagged",
    )
    assert alpha is not None
    support = np.stack([test.corrected <= alpha for test in tested.tests])
    passed, changing = support[0].copy(), support[1:].sum(axis=0) > 0
    candidates = symmetrize(
        selected.neighbors[0], settings.regressed, settings.method.rule
    )
    support[0] = checked = (
        candidates | changing | (passed & is_lagged)
    ) & settings.tested
    regressions = selected.regressions

    def refit(label: str, *due: tuple[np.ndarray, bool]) -> dict[int, Refit]:
        """Refit sets of nodes, each with or without its errors."""
        steps = [
            step
            for is_due, with_errors in due
            for step in refit_steps(
                regressions,
                design,
                np.flatnonzero(is_due),
                support,
                is_lagged,
                with_errors,
            )
        ]
        return {j: one for own in runner.fetch(label, steps) for j, one in own.items()}

    refits = refit("Checking edges", (settings.regressed, True))
    sizes = coupling_sizes(tested.findings, settings.coupling)
    weakens = (support[1:] & (sizes[1:] < sizes[0])).sum(axis=0) > 0
    if is_full := regressions.projection.structure == "full":
        weakens = weakening(refits, len(passed))
    if is_lagged:
        # Zero-lag neighbours stay in the regressions, and only leave the graph.
        was_there = (tested.tests[0].uncorrected <= alpha) | weakens
        edges = passed | (changing & was_there)
        refits = {j: _showing(one, edges[j], changing[j]) for j, one in refits.items()}
    else:
        support[0] = confirmed_edges(refits, settings.tested, changing, weakens, alpha)
        n_means = study.mean_cells.max() + 1
        n_means = n_means if has_own_means(study.mean_cells) else len(support)
        call = int(n_means), settings.tested, alpha / n_bands
        if not runner.fetch("", [Step(has_dependence, regressions.model, *call)])[0]:
            support[0] &= changing
        is_stale = settings.regressed & (support[0] != checked).any(axis=1)
        # Only a node with a change needs its errors again, for at().
        has_change = changing.sum(axis=1) > 0
        due = (is_stale & has_change, True), (is_stale & ~has_change, False)
        refits |= refit("Refitting", *due)
    pairs = [(j, k) for j, one in refits.items() for k in one.predictors]
    blocks = Blocks(
        np.array(pairs, int).reshape(-1, 2),
        np.concatenate([one.blocks for one in refits.values()]),
        np.concatenate([presence_floors(one, alpha) for one in refits.values()]),
        settings.regressed,
        "and",  # Supports are symmetric: this only asks at() for both directions.
    )
    return blocks if is_full else blocks.following(sizes)


def _showing(refit: Refit, is_edge: np.ndarray, is_changing: np.ndarray) -> Refit:
    """Keep one node's blocks with the given nodes, as edges or as changes alone."""
    blocks = refit.blocks.copy()
    blocks[~is_edge[refit.predictors], 0] = 0
    kept = (is_edge | is_changing)[refit.predictors]
    return replace(
        refit,
        predictors=refit.predictors[kept],
        blocks=blocks[kept],
        noise=refit.noise[kept],
        freedom=refit.freedom[kept],
    )
