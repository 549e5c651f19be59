"""Step 6: one cross-validated group lasso for each node."""

from dataclasses import dataclass, fields

import numpy as np

from ..estimate import NodeFits
from ..functional.projection import Projection
from ..messages import listing, note, warn
from ..method import Method
from ..parallel import Runner, Shared
from ..regression.node import select_node
from ..regression.selection import Search, Selection
from .model import build_model
from .plan import Settings
from .represent import Representation
from .study import Study

# Least squares on one node is too short for a task; many would make large copies.
_NODES_PER_TASK, _VALUES_PER_TASK = 16, 2**22


@dataclass(frozen=True)
class Selected:
    """The regressions of one band.

    Attributes
    ----------
    model : Shared
    selections : dict of int to Selection
    neighbors : ndarray of bool, shape (n_columns, n_nodes, n_nodes)
    nodes : NodeFits
    """

    model: Shared
    selections: dict[int, Selection]
    neighbors: np.ndarray
    nodes: NodeFits


def select(
    study: Study,
    band: Representation,
    settings: Settings,
    runner: Runner,
    pooled: bool = False,
) -> Selected:
    """Regress the nodes; if ``pooled``, without a look at the covariates."""
    design, method, names = study.design, settings.method, study.signals.names
    strata = np.zeros_like(design.strata) if pooled else design.strata
    search = Search.draw(
        method, design.groups, strata, np.random.default_rng([settings.seed, 1])
    )
    covariates = design.matrix[:, : 1 if pooled else None]
    model = build_model(band.coef, covariates, band.projection, search.folds, runner)
    shared = runner.send(search)
    regressed = np.flatnonzero(settings.regressed | pooled).tolist()
    calls = [(node, settings.allowed[node]) for node in regressed]
    label = "Pooled regressions" if pooled else "Regressions"
    found = runner.map(label, select_node, [model, shared], calls)
    runner.release(shared)

    def stacked(name: str, fill: float) -> np.ndarray:
        values = np.array([getattr(one, name) for one in found])
        array = np.full((len(names), *values.shape[1:]), fill)
        array[regressed] = values
        return array

    nodes = NodeFits(*(stacked(one.name, np.nan) for one in fields(NodeFits)))
    if not pooled:
        _report_projection(band.projection, method)
    _report_paths(nodes, regressed, names, method)
    neighbors = np.ascontiguousarray(stacked("support", False).swapaxes(0, 1))
    return Selected(model, dict(zip(regressed, found)), neighbors, nodes)


def by_few_nodes(
    nodes: np.ndarray, support: np.ndarray, projection: Projection, n_cells: int
) -> list[tuple]:
    """Split nodes into tasks, each with its part of the support, nodes first."""
    size = projection.n_components ** (1 + (projection.structure == "full"))
    each = n_cells * size * max(support.any(axis=0).sum(axis=1).max(), 1)
    step = int(np.clip(_VALUES_PER_TASK / each, 1, _NODES_PER_TASK))
    step = 1 if projection.on_target else step
    parts = (nodes[start : start + step] for start in range(0, len(nodes), step))
    return [(part, support.swapaxes(0, 1)[part]) for part in parts]


def _report_projection(projection: Projection, method: Method) -> None:
    share, size = projection.explained.sum(axis=1).mean(), projection.n_components
    note(
        f"Using {projection.structure} blocks on {size} components, which explain "
        f"{share:.0%} of the smoothed variance."
    )
    if isinstance(method.n_components, int) and size < method.n_components:
        warn(
            f"The basis has only {size} functions, so n_components="
            f"{method.n_components} was lowered to that. Widen the band or the epochs."
        )


def _report_paths(
    nodes: NodeFits, regressed: list[int], names: list[str], method: Method
) -> None:
    if stalled := [names[j] for j in regressed if not nodes.violation[j] <= method.tol]:
        warn(
            f"The solver did not converge for channels {listing(stalled)}, so "
            "their edges may be wrong. Raise max_iter or lambda_min in Method."
        )
    if (is_above := nodes.lambdas[:, 0] <= nodes.lambdas[:, -1]).any():
        warn(
            "Every penalty is too large for channels "
            f"{listing(np.array(names)[is_above])}, "
            f"so they get no edges: lambda_min={method.lambda_min:g} depends on the "
            "units of the data. Rescale them, or use method='paper' or 'auto'."
        )
