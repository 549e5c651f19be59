"""Test the subjects' couplings across subjects, over all bands at once."""

import math
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from ...estimate import Findings, Subjects, TermTest
from ...functional.centering import has_own_means
from ...inference.amounts import expected_variances, variance_sample
from ...inference.evidence import Rearrangements, batches
from ...inference.networks import node_pvalues, subnetworks
from ...inputs.covariates.coding import Coding
from ...inputs.covariates.design import schemes_for
from ...inputs.signals.nodes import Pairs
from ...messages import note, warn
from ...method import Method
from ...parallel import Delayed, Runner, register_sizes, task
from ..couple import Couplings
from ..read.study import Study
from . import findings

register_sizes(findings.PairStatistics, Rearrangements)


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
    subjects : Subjects
    """

    tests: list[TermTest]
    findings: list[Findings]
    factor_pvalues: dict[str, float]
    parts: list[tuple[float, float]]
    subjects: Subjects


def test(
    study: Study,
    bands: list[Couplings],
    method: Method,
    pairs: Pairs,
    lagged_only: bool,
    seed: int,
    runner: Runner,
) -> list[Tests]:
    """Test each column of the design, and each factor of several as a whole."""
    if not bands:
        return []
    subjects, coding = _subjects(study, bands, pairs, runner), study.design.coding
    singles = [(column,) for column in range(1 + len(coding.terms))]
    factors = {name: tuple(columns) for name, columns in coding.effects.items()}
    started = {
        columns: test_columns(
            list(columns), subjects, coding, bands, method, lagged_only, seed, runner
        )
        for columns in dict.fromkeys([*singles, *factors.values()])
    }
    values = [band.values.compute(runner) for band in bands]
    found = {key: runner.compute(own, "Permutations") for key, own in started.items()}
    _report([found[one][0].test for one in singles], coding.terms, method, lagged_only)
    overall = {
        name: found[own][0]
        if len(own) > 1
        else [one.test.overall for one in found[own]]
        for name, own in factors.items()
    }
    return [
        Tests(
            tests=[found[one][index].test for one in singles],
            findings=[found[one][index].findings for one in singles],
            factor_pvalues={name: pvalues[index] for name, pvalues in overall.items()},
            parts=band.parts,
            subjects=replace(subjects, couplings=values[index]),
        )
        for index, band in enumerate(bands)
    ]


def _subjects(
    study: Study, bands: list[Couplings], pairs: Pairs, runner: Runner
) -> Subjects:
    """Describe the cells, as yet without their couplings."""
    design, first = study.design, study.design.first_rows
    counts = np.bincount(design.cells) * study.n_epochs / study.lengths
    variances = np.ones(len(counts))
    if study.cap is not None:  # Otherwise chance alone decides who is noisier.
        sample = variance_sample(math.comb(len(pairs.tested), 2))
        samples = [band.values.on_columns(sample, np.asarray) for band in bands]
        variances = expected_variances(runner.compute(samples), counts)
    return Subjects(
        names=design.group_names or study.who(range(len(study.rows))),
        groups=design.groups[first],
        covariates=design.matrix[first],
        columns={name: own[first].tolist() for name, own in design.columns.items()},
        couplings=np.empty(0),
        tested=pairs.tested,
        shares_means=not has_own_means(study.mean_cells),
        variances=variances,
    )


def test_columns(
    columns: list[int],
    subjects: Subjects,
    coding: Coding,
    bands: list[Couplings],
    method: Method,
    lagged_only: bool,
    seed: int,
    runner: Runner,
) -> list[Delayed]:
    """Start one test: an ``Outcome`` for each band, or a factor's list of p-values."""
    is_one, is_term, tested = len(columns) == 1, columns != [0], subjects.tested
    schemes = schemes_for(
        columns,
        subjects.covariates,
        subjects.groups,
        coding,
        subjects.shares_means,
        subjects.variances,
    )
    kinds = [lagged_only] + [True] * (
        is_one and bands[0].has_phases and not lagged_only
    )
    hypothesis = runner.share(
        findings.Hypothesis(
            schemes=schemes,
            covariate=subjects.covariates[:, columns[0]] if is_one else None,
            is_term=is_term,
            kinds=kinds,
            variances=subjects.variances,
            pairs=np.argwhere(np.triu(tested)),
            n_nodes=len(tested),
            method=method,
        )
    )
    drawn = task(
        Rearrangements.draw,
        schemes=schemes,
        n_permutations=method.n_permutations,
        seed=seed,
    )
    (drawn,) = runner.persist([drawn])
    places = np.flatnonzero(tested[np.triu_indices(len(tested), 1)])
    by_band = [_by_batch(band, places, hypothesis, drawn, runner) for band in bands]
    graphs = [band.residuals and band.residuals.graph for band in bands]
    evidence = [
        task(
            findings.gather_evidence,
            hypothesis,
            *chain(*by_band),
            graphs=graphs,
            kind=k,
        )
        for k in range(len(kinds))
    ]
    if not is_one:
        return runner.persist([task(findings.factor_pvalues, hypothesis, evidence[0])])
    decisions = [task(findings.decide, hypothesis, own) for own in evidence]
    lagged = decisions[-1] if kinds[-1] else None
    nodes, networks = (
        task(findings.locate, hypothesis, evidence[0], call=call) if is_term else None
        for call in (node_pvalues, subnetworks)
    )
    outcomes = []
    for index, (band, own) in enumerate(zip(bands, by_band)):
        of_edges = None
        if is_term and not lagged_only:
            of_edges = task(
                findings.edge_effects,
                hypothesis,
                decisions[0],
                *band.values.arrays,
                band=index,
                columns=places,
                order=np.argsort(np.concatenate(band.values.rows)),
            )
        known = hypothesis, decisions[0], lagged, nodes, networks, of_edges
        outcomes.append(task(findings.conclude, *known, *own, band=index))
    return runner.persist(outcomes)


def _by_batch(
    band: Couplings,
    places: np.ndarray,
    hypothesis: Delayed,
    drawn: Delayed,
    runner: Runner,
) -> list[Delayed]:
    """Start the statistics of the pairs at ``places``, a batch in each task."""
    n_cells = len(band.values)
    n_values = 2 * n_cells * (1 + len(band.parts))
    if band.residuals:
        n_rows, _, size = band.residuals.errors.shape
        n_values += size * max(n_rows, n_cells * size)
    known = hypothesis, drawn, band.shared_residuals
    tasks = [
        band.values.on_columns(places[own], findings.pair_statistics, *known, batch=own)
        for own in batches(len(places), n_values)
    ]
    return runner.persist(tasks, "Permutations")


def _report(
    tests: list[TermTest], terms: list[str], method: Method, lagged_only: bool
) -> None:
    for term, own in zip(terms, tests[1:]):
        note(
            f"Term {term!r} is permuted {'within' if own.within else 'between'} groups."
        )
    names = ["the population graph", *map(repr, terms)]
    for name, own in list(zip(names, tests))[not lagged_only :]:
        if own.smallest_p > (method.alpha or 1):
            is_short = own.smallest_p <= 1 / (1 + method.n_permutations)
            cause = "permutations" if is_short else "groups"
            cure = "Raise n_permutations" if is_short else "Add subjects"
            warn(
                f"There are too few {cause} for {name} to reach "
                f"alpha={method.alpha}: the smallest possible p-value is "
                f"{own.smallest_p:.3g}, so its empty graph says nothing. {cure}. If "
                "the recordings are sessions of one person, pass groups= with the "
                "same id for all of them."
            )
