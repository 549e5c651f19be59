"""Step 5: centre and level the coefficients, and choose components and blocks."""

from dataclasses import dataclass, replace

import numpy as np

from ..functional import centering, rank
from ..functional.basis import Basis, Fourier
from ..functional.projection import Projection, fit_projection, node_covariances
from ..inputs.covariates.design import number_rows
from ..messages import listing, note, warn
from ..method import Method
from ..parallel import Runner, Shared
from ..regression.node import select_node
from ..regression.selection import Search
from .model import build_model
from .plan import Settings
from .reduce import Curves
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
    coef : Shared
        An array of shape (n_rows, n_nodes, n_basis).
    n_rows : int
    covariances : ndarray, shape (n_nodes, n_basis, n_basis)
    basis : Basis | None
    projection : Projection
    """

    coef: Shared
    n_rows: int
    covariances: np.ndarray
    basis: Basis | None
    projection: Projection


def represent(
    study: Study, curves: Curves, settings: Settings, runner: Runner
) -> Representation:
    """Prepare one band under ``settings.method``."""
    method = settings.method
    coef = _prepare(
        study, curves.coef, method, np.random.default_rng([settings.seed, 0])
    )
    covariances = node_covariances(coef)
    basis = curves.smoothing.basis if curves.smoothing else None
    structures, most = [method.structure], {}
    if method.structure == "auto":
        structures = ["frequency"] * isinstance(basis, Fourier) + ["diagonal", "full"]
        most = {"full": MOST_FULL_COMPONENTS}
    candidates = [
        fit_projection(covariances, len(coef), basis, method, name, most.get(name))
        for name in structures
    ]
    if len(candidates) > 1:
        candidates = [_best(candidates, coef, covariances, study, settings, runner)]
    return Representation(
        runner.send(coef), len(coef), covariances, basis, candidates[0]
    )


def _best(
    candidates: list[Projection],
    coef: np.ndarray,
    covariances: np.ndarray,
    study: Study,
    settings: Settings,
    runner: Runner,
) -> Projection:
    """Fit some nodes without the covariates; keep the structure that predicts best."""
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
    search = Search.draw(
        method, groups, 0 * groups, np.random.default_rng([settings.seed, 1])
    )
    # Spread by spectral shape, which neither the order of nodes nor units change.
    spectra = np.einsum("prr->pr", covariances)
    order = np.argsort(spectra.max(axis=1) / spectra.sum(axis=1), kind="stable")
    nodes = np.unique(order[np.linspace(0, len(order) - 1, _N_PROBES).astype(int)])
    calls = [(int(node), settings.allowed[node]) for node in nodes]
    shared, shares = [runner.send(coef[rows]), runner.send(search)], []
    for projection in candidates:
        ones = np.ones((len(rows), 1))
        model = build_model(shared[0], ones, projection, search.folds, runner)
        label = f"Trying {projection.structure} blocks"
        fits = runner.map(label, select_node, [model, shared[1]], calls)
        runner.release(model)
        # The share of each curve's variance: comparable across representations.
        shares.append(
            sum(
                projection.explained[j] @ (1 - f.unexplained)
                for j, f in zip(nodes, fits)
            )
        )
    runner.release(*shared)
    return candidates[int(np.argmax(np.array(shares) >= max(shares) - 1e-9))]


def _prepare(
    study: Study, raw: np.ndarray, method: Method, rng: np.random.Generator
) -> np.ndarray:
    design, is_leveled = study.design, method.scaling == "whiten"
    covariates, cells = (
        design.matrix,
        study.mean_cells if is_leveled else design.factor_cells,
    )
    if method.centering == "pooled":
        covariates, cells = covariates[:, :1], np.arange(len(cells))
    coef = centering.center(raw, covariates, cells)
    _refuse_constant(study, raw, coef)
    energy = centering.energies(coef)
    _warn_of_dominance(study, energy)
    if is_leveled:
        # An outlier shifts the means, and with them every other observation.
        for _ in range(2):
            weights = centering.outlier_weights(energy)
            if weights.min() < 1:
                del coef
                coef = centering.center(raw, covariates, cells, weights)
                energy = centering.energies(coef)
        labels = cells if centering.has_own_means(cells) else design.strata
        coef *= centering.leveling_factors(energy, labels)[:, None, None]
    if study.nulls and method.rank == "fill":
        note(f"{_describe_rank(study)} The empty directions are filled.")
        rank.fill(coef, study.nulls, study.parts, rng)
    elif study.nulls:
        warn(
            f"{_describe_rank(study)} The graph will fill up with false edges. Use "
            "method='auto', or Method(..., rank='fill')."
        )
    if is_leveled and covariates.shape[1] > 1 and not centering.has_own_means(cells):
        centering.recenter(coef, covariates)
    return coef


def _refuse_constant(study: Study, raw: np.ndarray, centered: np.ndarray) -> None:
    before, after = (np.einsum("npr,npr->p", c, c) for c in (raw, centered))
    if (is_constant := after <= 1e-24 * before).any():
        raise ValueError(
            f"Channels {listing(np.array(study.signals.names)[is_constant])} "
            "are the same in "
            "every epoch once the evoked response is removed. Leave them out."
        )


def _describe_rank(study: Study) -> str:
    n_nodes, nulls = len(study.signals.names), study.nulls
    rank_of_all = n_nodes - nulls.shared.shape[1]
    parts = [f"rank {rank_of_all} of {n_nodes} throughout"] if nulls.shared.size else []
    if nulls.own:
        lowest = rank_of_all - max(null.shape[1] for null in nulls.own.values())
        who = study.who(np.flatnonzero(np.isin(study.parts, list(nulls.own))))
        parts.append(f"rank down to {lowest} of {n_nodes} in {listing(who)}")
    return (
        f"The data are rank deficient ({'; '.join(parts)}), as after an average "
        "reference, ICA or interpolation."
    )


def _warn_of_dominance(study: Study, energy: np.ndarray) -> None:
    design = study.design
    shares = np.bincount(design.groups, energy) / energy.sum()
    if design.group_names and len(shares) > 2:
        for group in np.flatnonzero(shares > max(0.25, 10 * np.median(shares))):
            warn(
                f"Group {design.group_names[group]!r} holds {shares[group]:.0%} of the "
                "variance and can dominate the fit. Check its units, artifacts and "
                "number of epochs."
            )
    if len(shares) == len(energy) and design.group_names:
        return
    for row in np.flatnonzero(energy > max(0.1 * energy.sum(), 25 * np.median(energy))):
        warn(
            f"{energy[row] / energy.sum():.0%} of the variance is in "
            f"{study.signals.layout.describe(study.rows[row])}, which can "
            "dominate the fit. "
            "Look for an artifact there, and drop it."
        )
