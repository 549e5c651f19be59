"""Step 8: test the subjects' couplings across subjects, over all bands at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..estimate import Findings, Subjects, TermTest
from ..inference.evidence import Question, batches
from ..inference.networks import node_pvalues, subnetworks
from ..inputs.covariates.coding import Coding
from ..method import Method
from ..parallel import Runner, Step
from . import answer
from .couple import Coupled
from .questions import schemes_for


@dataclass(frozen=True)
class Tested:
    """One band's answers.

    Attributes
    ----------
    tests : list of TermTest
    findings : list of Findings
        Both have one for each column that was asked for.
    factor_pvalues : dict of str to float
    """

    tests: list[TermTest]
    findings: list[Findings]
    factor_pvalues: dict[str, float]


@dataclass(frozen=True)
class Inquiry:
    """What is tested, and how.

    Attributes
    ----------
    subjects : Subjects
        Any band's: only their design is read.
    coding : Coding
    columns : list of int
        The columns to test one by one.
    factors : dict of str to list of int
        The sets of columns to test together.
    method : Method
    lagged_only : bool
    seed : int
    averager : sparse array, shape (n_cells, n_rows) | None
        Needed for bands with residuals.
    """

    subjects: Subjects
    coding: Coding
    columns: list[int]
    factors: dict[str, list[int]]
    method: Method
    lagged_only: bool
    seed: int
    averager: csr_array | None = None

    def brief(self, columns: list[int], has_phases: bool) -> answer.Brief:
        """Work out the test of some columns."""
        subjects, is_one = self.subjects, len(columns) == 1
        schemes = schemes_for(
            columns,
            subjects.covariates,
            subjects.groups,
            self.coding,
            subjects.shares_means,
            subjects.variances,
        )
        also_lagged = is_one and has_phases and not self.lagged_only
        return answer.Brief(
            schemes,
            subjects.covariates[:, columns[0]] if is_one else None,
            columns != [0],
            [self.lagged_only] + [True] * also_lagged,
            subjects.variances,
            np.argwhere(np.triu(subjects.tested)),
            len(subjects.tested),
            self.method,
        )


def start_tests(
    inquiry: Inquiry, bands: list[Coupled], runner: Runner
) -> Callable[[], list[Tested]]:
    """Ask every question, in each band."""
    residuals = [
        None if band.errors is None else runner.send((band.errors, inquiry.averager))
        for band in bands
    ]
    questions = [[column] for column in inquiry.columns]
    questions += [columns for columns in inquiry.factors.values() if len(columns) > 1]
    asked = [_ask(inquiry, own, bands, residuals, runner) for own in questions]

    def finish() -> list[Tested]:
        found = {}
        for columns in questions:  # On threads, one's evidence is gone before the next.
            weighed, ends = asked.pop(0)
            runner.wait("Permutations", weighed)
            found[tuple(columns)] = runner.fetch("", ends)
        factors = {
            name: found[tuple(columns)][0]
            if len(columns) > 1
            else [test.overall for test, _ in found[tuple(columns)]]
            for name, columns in inquiry.factors.items()
        }
        answers = [found[(column,)] for column in inquiry.columns]
        return [
            Tested(
                [own[band][0] for own in answers],
                [own[band][1] for own in answers],
                {name: pvalues[band] for name, pvalues in factors.items()},
            )
            for band in range(len(bands))
        ]

    return finish


def _ask(
    inquiry: Inquiry,
    columns: list[int],
    bands: list[Coupled],
    residuals: list[Step | None],
    runner: Runner,
) -> tuple[list[Step], list[Step]]:
    """Start one question; return its batches of pairs, and its last steps."""
    brief = inquiry.brief(columns, bands[0].has_phases)
    shared, tested = runner.send(brief), inquiry.subjects.tested
    places = np.flatnonzero(tested[np.triu_indices(len(tested), 1)])
    question = Step(
        Question.pose, brief.schemes, inquiry.method.n_permutations, inquiry.seed
    )
    weighed = [
        [
            band.couplings.on_columns(
                places[batch], answer.weigh_batch, shared, question, own, batch
            )
            for batch in batches(len(places), _values_per_pair(band))
        ]
        for band, own in zip(bands, residuals)
    ]
    graphs = tuple(band.graph for band in bands)
    evidence = [
        Step(answer.gather_evidence, shared, weighed, graphs, kind)
        for kind in range(len(brief.kinds))
    ]
    if len(columns) > 1:
        ends = [Step(answer.factor_pvalues, shared, evidence[0])]
    else:
        decided, ends = [Step(answer.decide, shared, own) for own in evidence], []
        located = [
            Step(answer.locate, shared, evidence[0], test)
            for test in (node_pvalues, subnetworks)
            if brief.is_term
        ]
        for i, band in enumerate(bands):
            sizes: Step | tuple = ()
            if brief.is_term and not inquiry.lagged_only:
                edges = Step(answer.edges_of, shared, decided[0], i, places)
                sizes = band.couplings.on_columns(edges, answer.measure, shared, True)
            known = weighed[i], sizes, decided, located
            ends.append(Step(answer.findings, shared, i, *known))
    every = [step for own in weighed for step in own]
    runner.keep(every + ends)
    return every, ends


def _values_per_pair(band: Coupled) -> int:
    n_cells = len(band.couplings)
    n_values = 2 * n_cells * (1 + len(band.parts))
    if band.errors is not None:
        n_rows, _, size = band.errors.shape
        n_values += size * max(n_rows, n_cells * size)
    return n_values
