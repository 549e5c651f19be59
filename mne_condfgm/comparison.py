"""Compare any two levels of a factor, from the subjects' couplings."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .estimate import Estimate
from .inputs.covariates.coding import Coding, Factor
from .inputs.covariates.columns import label
from .messages import listing
from .parallel import open_runner
from .parallel.shards import Shards
from .stages.couple import Couplings
from .stages.test import test_columns
from .tables import by_pair, found_columns, pvalue_columns


def compare(
    estimate: Estimate, covariate: str, level: Any, reference: Any
) -> pd.DataFrame:
    """Code the factor with another reference, and test the level's column."""
    subjects, about = estimate.require_subjects(), estimate.about
    if estimate.projection.structure == "full":
        raise ValueError(
            "Under full blocks the test needs the epochs themselves. Fit again with "
            f"reference_levels={{{covariate!r}: {reference!r}}}."
        )
    coding = _recoded(about.coding, covariate, label(level), label(reference))
    columns = {name: np.array(values) for name, values in subjects.columns.items()}
    subjects = replace(
        subjects, covariates=coding.matrix(columns, len(subjects.groups))
    )
    term = f"{covariate}[{label(level)}]"
    wanted = [0, 1 + coding.terms.index(term)]
    is_lagged = about.coupling == "lagged"
    with open_runner(None, None) as runner:
        band = Couplings(
            values=Shards.whole(runner.share(subjects.couplings), len(subjects.groups)),
            has_phases=np.iscomplexobj(subjects.couplings),
            parts=estimate.parts,
        )
        population, own = (
            runner.compute(
                test_columns(
                    [c],
                    subjects,
                    coding,
                    [band],
                    about.method,
                    is_lagged,
                    about.seed,
                    runner,
                )
            )[0]
            for c in wanted
        )
    # An estimate of this one term, with no blocks, for the columns to be read from.
    alone = replace(
        estimate,
        about=replace(
            about, coding=replace(coding, products=[coding.products[wanted[1] - 1]])
        ),
        blocks=replace(estimate.blocks, values=0 * estimate.blocks.values[:, :2]),
        findings=[population.findings, own.findings],
    )
    test = own.test
    columns = pvalue_columns(test) | found_columns(alone, term)
    table = by_pair(columns, test.corrected <= (about.method.alpha or 0), about.names)
    table.attrs["overall_pvalue"] = test.overall
    return table


def _recoded(coding: Coding, covariate: str, level: str, reference: str) -> Coding:
    factor = coding.variables.get(covariate)
    if not isinstance(factor, Factor) or covariate not in coding.effects:
        known = [
            n for n in coding.effects if isinstance(coding.variables.get(n), Factor)
        ]
        raise ValueError(
            f"{covariate!r} is not a factor of the model, which has: "
            f"{listing(known) or 'none'}."
        )
    if level == reference or not {level, reference} <= set(factor.levels):
        raise ValueError(f"Name two different levels of {listing(factor.levels)}.")
    old = {(covariate, reference): (covariate, factor.levels[0])}
    levels = (reference, *(other for other in factor.levels if other != reference))
    return Coding(
        coding.variables | {covariate: Factor(levels)},
        [tuple(old.get(part, part) for part in term) for term in coding.products],  # type: ignore[arg-type]
    )
