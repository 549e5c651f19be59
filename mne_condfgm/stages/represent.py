"""Step 4: prepare the coefficients, and choose components and blocks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..functional.basis import Basis, Fourier
from ..functional.projection import Projection, fit_projection, node_scatters
from ..inputs.covariates.design import number_rows
from ..parallel import Runner, Step
from ..regression.node import select_node
from .model import build_model
from .plan import Settings
from .prepare import prepare
from .reduce import Curves
from .shards import Shards, total
from .study import Study

# When the structure is chosen, full blocks get this many components at most ...
MOST_FULL_COMPONENTS = 10
# ... and so many nodes try each structure, on so many rows.
_N_PROBES, _PROBE_ROWS = 20, 2400


@dataclass(frozen=True)
class Representation:
    """One band, as the model assumes it: with a mean of zero and full rank.

    Attributes
    ----------
    coef : Shards
        Of shape (n_rows, n_nodes, n_basis).
    covariances : ndarray, shape (n_nodes, n_basis, n_basis)
    basis : Basis | None
    choose : callable
        Waits for the trial of block structures, and returns the best.
    """

    coef: Shards
    covariances: np.ndarray
    basis: Basis | None
    choose: Callable[[], Projection]

    @cached_property
    def projection(self) -> Projection:
        """The components and the form of the blocks."""
        return self.choose()


def represent(
    study: Study, curves: Curves, settings: Settings, runner: Runner
) -> Representation:
    """Prepare one band under ``settings.method``."""
    method = settings.method
    coef = prepare(study, curves.coef, method, settings.seed, runner)
    (sums,) = runner.fetch("", [Step(total, coef.each(node_scatters))])
    covariances = sums / len(coef)
    basis = curves.smoothing.basis if curves.smoothing else None
    structures, most = [method.structure], {}
    if method.structure == "auto":
        structures = ["frequency"] * isinstance(basis, Fourier) + ["diagonal", "full"]
        most = {"full": MOST_FULL_COMPONENTS}
    candidates = [
        fit_projection(covariances, len(coef), basis, method, name, most.get(name))
        for name in structures
    ]
    choose = _start_trial(candidates, coef, covariances, study, settings, runner)
    return Representation(coef, covariances, basis, choose)


def _start_trial(
    candidates: list[Projection],
    coef: Shards,
    covariances: np.ndarray,
    study: Study,
    settings: Settings,
    runner: Runner,
) -> Callable[[], Projection]:
    """Fit some nodes without the covariates, to see which structure predicts best."""
    if len(candidates) == 1:
        return lambda: candidates[0]
    rows = np.arange(len(coef))
    if len(rows) > _PROBE_ROWS:
        rng = np.random.default_rng([settings.seed, 3])
        rows = np.sort(rng.choice(rows, _PROBE_ROWS, replace=False))
    groups = number_rows(study.design.groups[rows, None])
    method = settings.method
    method = replace(  # A coarse search is enough to rank them.
        method,
        n_lambdas=min(method.n_lambdas, 10),
        threshold_factors=method.threshold_factors[::3],
        tol=max(method.tol, 0.02),
        alpha=method.alpha or 0.05,
    )
    search = replace(settings, method=method).search(groups, 0 * groups)
    # Spread by spectral shape, which neither the order of nodes nor units change.
    spectra = np.einsum("prr->pr", covariances)
    order = np.argsort(spectra.max(axis=1) / spectra.sum(axis=1), kind="stable")
    nodes = np.unique(order[np.linspace(0, len(order) - 1, _N_PROBES).astype(int)])
    sample = Shards.whole(runner.keep([coef.sample(rows)])[0], len(rows))
    shared, ones, trials = runner.send(search), np.ones((len(rows), 1)), []
    for projection in reversed(candidates):  # The slowest starts first.
        model = build_model(sample, ones, projection, search.folds, runner).model
        steps = [
            Step(select_node, model, shared, int(node), settings.allowed[node])
            for node in nodes
        ]
        trials.append(runner.keep(steps))

    def choose() -> Projection:
        shares = []
        for projection in candidates:
            fits = runner.fetch(f"Trying {projection.structure} blocks", trials.pop())
            # The share of each curve's variance: comparable across representations.
            explained = projection.explained[nodes]
            shares.append(sum(e @ (1 - f.unexplained) for e, f in zip(explained, fits)))
        return candidates[int(np.argmax(np.array(shares) >= max(shares) - 1e-9))]

    return choose
