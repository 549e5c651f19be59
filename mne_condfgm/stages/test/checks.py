"""Say when a design is too small, or a straight line does not fit it."""

from dataclasses import replace

import numpy as np

from ...estimate import TermTest
from ...inference.model import LinearModel
from ...inputs.covariates.coding import Coding, Continuous
from ...messages import note, warn
from ...method import Method
from .findings import Outcome

# The overall p-values at which a bend is told: always, and if it may fake a finding.
_CLEAR_BEND, _LIKELY_BEND = 0.005, 0.05


def bent_models(
    model: LinearModel, coding: Coding, columns: dict[str, np.ndarray]
) -> dict[str, LinearModel]:
    """Return, for each continuous covariate, the model with its square added."""
    models = {}
    for name, variable in coding.variables.items():
        if not isinstance(variable, Continuous) or name != variable.column:
            continue
        square = coding.code([((name, None), (name, None))], columns, model.subjects)
        left = square - model.matrix @ np.linalg.lstsq(model.matrix, square)[0]
        if np.linalg.norm(left) > 1e-5 * np.linalg.norm(square):
            models[name] = replace(model, matrix=np.c_[model.matrix, square])
    return models


def warn_of_bends(
    pvalues: dict[str, float], terms: list[list[Outcome]], coding: Coding, alpha: float
) -> None:
    """Name the covariates whose square changes some pair."""
    least = [min(band.test.overall for band in term) for term in terms]
    significant = [term for term, p in zip(coding.products, least) if p <= alpha]
    for name, pvalue in pvalues.items():
        is_at_stake = any(name not in dict(term) for term in significant)
        if pvalue <= (_LIKELY_BEND if is_at_stake else _CLEAR_BEND):
            warn(
                f"The couplings bend along {name!r} (p = {pvalue:.2g}), but the model "
                "has a straight line for it. What that leaves can pass for the effect "
                f"of another term. Write spline({name}) in its place."
            )


def warn_of_size(
    tests: list[TermTest], coding: Coding, method: Method, lagged_only: bool
) -> None:
    """Say how each term is tested, and which cannot reach ``alpha``."""
    for term, own in zip(coding.terms, tests[1:]):
        note(
            f"Term {term!r} is tested {'within' if own.within else 'between'} subjects."
        )
    names = ["the population graph", *map(repr, coding.terms)]
    for name, product, own in list(zip(names, [(), *coding.products], tests))[
        not lagged_only :
    ]:
        if own.smallest_p > (method.alpha or 1):
            is_short = own.smallest_p <= 1 / (1 + method.n_permutations)
            cause = "permutations" if is_short else "subjects"
            cure = (
                "Raise n_permutations"
                if is_short
                else "Add subjects, blocks or sessions"
            )
            # Nobody asked for a lesser share, and the fit stands without it.
            (note if coding.is_lesser(product) else warn)(
                f"There are too few {cause} for {name} to reach "
                f"alpha={method.alpha}: the smallest possible p-value is "
                f"{own.smallest_p:.3g}, so its empty graph says nothing. {cure}."
            )
