"""From a study's coefficients to what the model assumes: zero mean and full rank."""

import numpy as np

from ..functional import centering, rank
from ..messages import listing, note, warn
from ..method import Method
from .study import Study


def prepare(study: Study, method: Method, rng: np.random.Generator) -> np.ndarray:
    """Return centred coefficients, shape (n_observations, n_nodes, n_basis)."""
    design = study.design
    covariates, cells = design.matrix, design.factor_cells
    if method.centering == "pooled":
        covariates, cells = covariates[:, :1], np.arange(len(cells))
    coef = centering.center(study.coef, covariates, cells)
    _refuse_constant(study, coef)
    energy = centering.energies(coef)
    _warn_of_dominance(study, energy)
    if method.scaling == "whiten":
        # An outlier shifts the means, and with them every other observation.
        for _ in range(2):
            weights = centering.outlier_weights(energy)
            if weights.min() < 1:
                del coef
                coef = centering.center(study.coef, covariates, cells, weights)
                energy = centering.energies(coef)
        labels = cells if centering.has_own_means(cells) else design.strata
        coef *= centering.leveling_factors(energy, labels)[:, None, None]
    if study.nulls and method.rank == "fill":
        note(f"{_describe_rank(study)} The empty directions are filled with noise.")
        rank.fill(coef, study.nulls, design.groups, rng)
    elif study.nulls:
        warn(
            f"{_describe_rank(study)} The graph will fill up with false edges. Use "
            "method='auto', or Method(..., rank='fill')."
        )
    return coef


def _refuse_constant(study: Study, centered: np.ndarray) -> None:
    before, after = (np.einsum("npr,npr->p", c, c) for c in (study.coef, centered))
    if (is_constant := after <= 1e-24 * before).any():
        raise ValueError(
            f"Channels {listing(np.array(study.names)[is_constant])} are the same in "
            "every epoch once the evoked response is removed. Leave them out."
        )


def _describe_rank(study: Study) -> str:
    n_nodes, nulls = len(study.names), study.nulls
    rank_of_all = n_nodes - nulls.shared.shape[1]
    parts = [f"rank {rank_of_all} of {n_nodes} throughout"] if nulls.shared.size else []
    if nulls.own:
        lowest = rank_of_all - max(null.shape[1] for null in nulls.own.values())
        names = study.design.group_names
        who = [names[group] if names else int(study.rows[group]) for group in nulls.own]
        kind = "groups" if names else "epochs"
        parts.append(f"rank down to {lowest} of {n_nodes} in {kind} {listing(who)}")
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
            f"{study.layout.describe(study.rows[row])}, which can dominate the fit. "
            "Look for an artifact there, and drop it."
        )
