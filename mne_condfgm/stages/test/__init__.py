"""Test the subjects' couplings across subjects, over all bands at once."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...causes import BandPower, Explanation
from ...estimate import Findings, Subjects, TermTest
from ...functional.centering import has_own_means
from ...inference.amounts import expected_variances, variance_sample
from ...inference.model import LinearModel
from ...inference.power import make_pilot
from ...inputs.signals.nodes import Pairs
from ...messages import warn
from ...method import Method
from ...parallel import Runner
from ..couple import Couplings
from ..read.study import Study
from ..represent import Representation
from .band_power import band_powers
from .checks import (
    bent_models,
    warn_of_bends,
    warn_of_collinearity,
    warn_of_leverage,
    warn_of_size,
)
from .confounds import warn_of_subjects
from .explain import Inquiry, explain
from .findings import Outcome, in_batches, start_findings
from .look import look, look_for_people
from .permutation import Procedure, start_pvalues
from .verdict import describe_people

_FLIPS_OF_BENDS = 499


@dataclass(frozen=True)
class Tests:
    """The tests of one band.

    Attributes
    ----------
    tests : list of TermTest
    findings : list of Findings
        Both have the population's, and then each term's.
    factor_pvalues : dict of str to float
    parts : list of tuple of float
    explanations : list of Explanation
        One for each term.
    band_power : BandPower
    subjects : Subjects
    """

    tests: list[TermTest]
    findings: list[Findings]
    factor_pvalues: dict[str, float]
    parts: list[tuple[float, float]]
    explanations: list[Explanation]
    band_power: BandPower
    subjects: Subjects


def test(
    study: Study,
    represented: list[Representation],
    bands: list[Couplings],
    method: Method,
    pairs: Pairs,
    lagged_only: bool,
    hidden: str,
    is_aligned: bool,
    seed: int,
    runner: Runner,
) -> list[Tests]:
    """Test each column of the design, and each factor of several as a whole."""
    if not bands:
        return []
    design, coding, alpha = study.design, study.design.coding, method.alpha or 0
    model = replace(
        design.model,
        variances=_variances(study, bands, runner),
        shares_means=not has_own_means(study.mean_cells),
    )
    warn_of_collinearity(model, coding)
    procedure = Procedure(
        alpha=alpha,
        correction=method.correction,
        n_permutations=method.n_permutations,
        seed=seed,
        lagged_only=lagged_only,
    )
    values = [band.couplings.compute(runner) for band in bands]
    departures = [band.departures.compute(runner) for band in bands]
    structure, latent, people = None, np.empty((0, 0)), None
    if hidden == "adjust":
        structure, latent = look(study, values, departures, is_aligned, seed)
    main = model.holding(structure.columns) if structure else model
    columns = range(1 + len(coding.terms))
    batched = [
        in_batches(band, pairs.tested, main, len(coding.terms), lagged_only, runner)
        for band in bands
    ]
    singles = [
        start_findings(batched, main, column, pairs.tested, procedure, runner)
        for column in columns
    ]
    start = partial(start_pvalues, [band.departures for band in batched], runner=runner)
    factors = {
        name: start(main, own, procedure)
        for name, own in coding.effects.items()
        if len(own) > 1
    }
    quick = replace(procedure, n_permutations=_FLIPS_OF_BENDS)
    bends = {
        name: start(bent, [bent.matrix.shape[1] - 1], quick)
        for name, bent in bent_models(main, coding, design.columns).items()
    }
    if hidden == "check":  # On a cluster, the tests above run meanwhile.
        structure, latent = look(study, values, departures, is_aligned, seed)
    if hidden != "ignore":
        people = look_for_people(study)
    powers = band_powers(represented, main, len(coding.terms), procedure, runner)

    outcomes = [runner.compute(own, "Permutations") for own in singles]
    tests = _with_detectable(
        outcomes, main, values, departures, pairs.tested, lagged_only, alpha
    )
    warn_of_size(tests[0], coding, method, lagged_only)
    warn_of_leverage(study, main, tests[0], alpha)
    bent = {name: runner.compute([own])[0].overall.min() for name, own in bends.items()}
    warn_of_bends(bent, outcomes[1:], coding, alpha)
    if structure:
        warn_of_subjects(study, structure, is_asked=hidden == "adjust")
    if people is not None and people.max() < model.units.max() and not coding.terms:
        warn(describe_people(study, people))
    inquiry = Inquiry(
        study=study,
        bands=bands,
        departures=[band.departures for band in batched],
        tested=pairs.tested,
        model=model,
        hidden=hidden,
        structure=structure,
        factors=latent,
        people=people,
        procedure=procedure,
        runner=runner,
    )
    explanations = []
    for column in columns[1:]:
        outcomes[column], explained = explain(inquiry, main, column, outcomes[column])
        explanations.append(explained)

    overall = {
        name: runner.compute([factors[name]])[0].overall.tolist()
        if name in factors
        else [one.test.overall for one in outcomes[own[0]]]
        for name, own in coding.effects.items()
    }
    return [
        Tests(
            tests=tests[index],
            findings=[own[index].findings for own in outcomes],
            factor_pvalues={name: own[index] for name, own in overall.items()},
            parts=band.parts,
            explanations=[term[index] for term in explanations],
            band_power=powers[index],
            subjects=Subjects(
                names=study.subject_names,
                columns={name: own.tolist() for name, own in design.columns.items()},
                model=model,
                couplings=values[index],
                departures=departures[index],
                tested=pairs.tested,
                structure=structure,
            ),
        )
        for index, band in enumerate(bands)
    ]


def _with_detectable(
    outcomes: list[list[Outcome]],
    model: LinearModel,
    values: list[np.ndarray],
    departures: list[np.ndarray],
    tested: np.ndarray,
    lagged_only: bool,
    alpha: float,
) -> list[list[TermTest]]:
    """Return each band's tests, with the least effect that each term could show."""
    pilot = partial(
        make_pilot,
        model,
        tested=tested[np.triu_indices(len(tested), 1)],
        pair=None,
        n_bands=len(values),
        lagged_only=lagged_only,
        alpha=alpha,
    )
    return [
        [population.test]
        + [
            replace(one.test, detectable=pilot(column, *own).detectable())
            for column, one in enumerate(terms, 1)
        ]
        for own, (population, *terms) in zip(zip(values, departures), zip(*outcomes))
    ]


def _variances(study: Study, bands: list[Couplings], runner: Runner) -> np.ndarray:
    """Return how noisy each cell is, as far as its number of epochs tells."""
    counts = study.counts
    if study.cap is None:  # Then chance alone decides who is noisier.
        return np.ones(len(counts))
    sample = variance_sample(math.comb(len(study.signals.names), 2))
    samples = [band.departures.on_columns(sample, np.asarray) for band in bands]
    return expected_variances(runner.compute(samples), counts)
