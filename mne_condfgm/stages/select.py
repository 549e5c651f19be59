"""Step 6: one cross-validated group lasso for each node."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from ..estimate import NodeFits
from ..functional.projection import Projection
from ..messages import listing, note, warn
from ..method import Method
from ..parallel import Runner, Step
from ..regression.node import select_node
from ..regression.selection import Selection
from .model import Regressions, build_model
from .plan import Settings
from .represent import Representation
from .study import Study


@dataclass(frozen=True)
class Selected:
    """The regressions of one band.

    Attributes
    ----------
    regressions : Regressions
    selections : dict of int to Selection
    neighbors : ndarray of bool, shape (n_columns, n_nodes, n_nodes)
    nodes : NodeFits
    """

    regressions: Regressions
    selections: dict[int, Selection]
    neighbors: np.ndarray
    nodes: NodeFits


def start_selection(
    study: Study,
    band: Representation,
    settings: Settings,
    runner: Runner,
    pooled: bool = False,
) -> Callable[[], Selected]:
    """Regress the nodes; if ``pooled``, without a look at the covariates."""
    design, method = study.design, settings.method
    strata = np.zeros_like(design.strata) if pooled else design.strata
    search = settings.search(design.groups, strata)
    covariates = design.matrix[:, : 1 if pooled else None]
    built = build_model(band.coef, covariates, band.projection, search.folds, runner)
    shared = runner.send(search)
    regressed = np.flatnonzero(settings.regressed | pooled).tolist()
    steps = runner.keep(
        [
            Step(select_node, built.model, shared, node, settings.allowed[node])
            for node in regressed
        ]
    )

    def finish() -> Selected:
        found = runner.fetch("Pooled regressions" if pooled else "Regressions", steps)
        if not pooled:
            _report_projection(built.projection, method)
        return _selected(built, regressed, found, study.signals.names, method)

    return finish


def _selected(
    regressions: Regressions,
    regressed: list[int],
    found: list[Selection],
    names: list[str],
    method: Method,
) -> Selected:
    def stacked(name: str, fill: float) -> np.ndarray:
        values = np.array([getattr(one, name) for one in found])
        array = np.full((len(names), *values.shape[1:]), fill)
        array[regressed] = values
        return array

    nodes = NodeFits(*(stacked(one.name, np.nan) for one in fields(NodeFits)))
    _report_paths(nodes, regressed, names, method)
    neighbors = np.ascontiguousarray(stacked("support", False).swapaxes(0, 1))
    return Selected(regressions, dict(zip(regressed, found)), neighbors, nodes)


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
