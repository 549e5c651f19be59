"""Step 8: test the subjects' couplings across subjects, over all bands at once."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..estimate import Findings, Subjects, TermTest, as_matrices
from ..inference import effects, networks
from ..inference.couplings import crossed_couplings
from ..inference.evidence import (
    Question,
    as_views,
    batches,
    favor,
    head_starts,
    pair_evidence,
)
from ..inference.permutations import Scheme
from ..inference.pvalues import Pairwise, correct, overall_pvalues, overall_statistics
from ..inputs.covariates.coding import Coding
from ..method import Method
from ..parallel import Runner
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

    @property
    def pairs(self) -> np.ndarray:
        """The tested pairs, shape (n_pairs, 2)."""
        return np.argwhere(np.triu(self.subjects.tested))

    def tested(self, couplings: np.ndarray) -> np.ndarray:
        """Keep the couplings of the tested pairs."""
        is_tested = self.subjects.tested[np.triu_indices(len(self.subjects.tested), 1)]
        return couplings if is_tested.all() else couplings[..., is_tested]

    def question(self, columns: list[int]) -> Question:
        """Pose the test of some columns."""
        cells = self.subjects.covariates, self.subjects.groups
        schemes = schemes_for(
            columns,
            *cells,
            self.coding,
            self.subjects.shares_means,
            self.subjects.variances,
        )
        return Question.pose(schemes, self.method.n_permutations, self.seed)


def run_tests(inquiry: Inquiry, bands: list[Coupled], runner: Runner) -> list[Tested]:
    """Answer every question, for each band."""
    n_rows, answers = 1 + inquiry.method.n_permutations, {}
    for column in inquiry.columns:
        question = inquiry.question([column])
        main, lagged = _evidence(inquiry, question, bands, column > 0, True, runner)
        answers[column] = _answer(
            inquiry, question.schemes[0], column, bands, main, lagged
        )
    factors = {}
    for name, columns in inquiry.factors.items():
        if len(columns) == 1:
            factors[name] = [test.overall for test, _ in answers[columns[0]]]
            continue
        question = inquiry.question(columns)
        evidence = _evidence(inquiry, question, bands, True, False, runner)[0][
            :, :n_rows
        ]
        smallest_p = min(scheme.smallest_p for scheme in question.schemes)
        factors[name] = overall_pvalues(
            overall_statistics(evidence), smallest_p
        ).tolist()
    return [
        Tested(
            [answer[band][0] for answer in answers.values()],
            [answer[band][1] for answer in answers.values()],
            {name: pvalues[band] for name, pvalues in factors.items()},
        )
        for band in range(len(bands))
    ]


def weigh_batch(
    question: Question,
    residuals: tuple[np.ndarray, csr_array] | None,
    couplings: np.ndarray,
    pairs: np.ndarray,
    kinds: list[bool],
) -> list[np.ndarray]:
    """Return some pairs' evidence, for each of ``kinds``: lagged only, or not."""
    crossed = residuals and crossed_couplings(*residuals, pairs)
    return [
        pair_evidence(
            question, as_views(couplings, lagged), None if lagged else crossed
        )
        for lagged in kinds
    ]


def _evidence(
    inquiry: Inquiry,
    question: Question,
    bands: list[Coupled],
    is_term: bool,
    with_lagged: bool,
    runner: Runner,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the evidence (n_bands, n_arrangements, n_pairs), and the lagged part's."""
    pairs, kinds = inquiry.pairs, [inquiry.lagged_only]
    has_phases = np.iscomplexobj(bands[0].couplings)
    if with_lagged and has_phases and not inquiry.lagged_only:
        kinds.append(True)
    shape = (len(kinds), len(bands), len(question.contrasts[0][0]), len(pairs))
    evidence, shared = np.empty(shape, np.int16), runner.send(question)
    for index, band in enumerate(bands):
        couplings, errors = inquiry.tested(band.couplings), band.errors
        n_values = 2 * couplings[..., 0].size
        if errors is not None:
            n_values += errors.shape[2] * max(
                len(errors), len(couplings) * errors.shape[2]
            )
        residuals = runner.send(None if errors is None else (errors, inquiry.averager))
        parts = batches(len(pairs), n_values)
        calls = [(couplings[..., part], pairs[part], kinds) for part in parts]
        found = runner.map("Permutations", weigh_batch, [shared, residuals], calls)
        runner.release(residuals)
        for part, own in zip(parts, found):
            evidence[:, index, :, part] = own
        for own, lagged in zip(evidence[:, index], kinds) if is_term else ():
            if band.graph is None or lagged:
                own += head_starts(couplings, inquiry.subjects.variances, lagged)
            else:
                own += favor(band.graph[*pairs.T])
    runner.release(shared)
    return evidence[0], evidence[-1] if kinds[-1] else None


def _answer(
    inquiry: Inquiry,
    scheme: Scheme,
    column: int,
    bands: list[Coupled],
    evidence: np.ndarray,
    lagged: np.ndarray | None,
) -> list[tuple[TermTest, Findings]]:
    """Turn one column's evidence into each band's p-values and effects."""
    method, pairs, n_nodes = inquiry.method, inquiry.pairs, len(inquiry.subjects.tested)
    n_rows = 1 + method.n_permutations
    permuted, resampled = evidence[:, :n_rows], evidence[:, n_rows:]

    def corrected(own: np.ndarray) -> Pairwise:
        return correct(
            own[:, :n_rows], method.correction, method.alpha or 0, scheme.smallest_p
        )

    def square(values: np.ndarray, fill: float) -> np.ndarray:
        return as_matrices(values, pairs, n_nodes, fill)

    pvalues = corrected(evidence)
    p_lagged = np.full(pvalues.corrected.shape, np.nan)
    if lagged is not None:
        p_lagged = (pvalues if inquiry.lagged_only else corrected(lagged)).corrected
    nodes = np.ones((len(bands), n_nodes))
    sets = [(np.full(len(pairs), -1), np.empty(0))] * len(bands)
    if column:
        nodes = networks.node_pvalues(permuted, pairs, n_nodes)
        sets = networks.subnetworks(permuted, pairs, n_nodes)
    answers, covariate = [], inquiry.subjects.covariates[:, column]
    for i, band in enumerate(bands):
        couplings = inquiry.tested(band.couplings)
        axis = effects.phases(
            couplings, inquiry.subjects.variances, inquiry.lagged_only
        )
        if column and not inquiry.lagged_only:
            is_edge = pvalues.corrected[i] <= (method.alpha or 0)
            own = couplings[..., is_edge], axis[is_edge]
            axis[is_edge] = effects.axes(scheme, covariate, *own)
        sizes = [
            effects.slopes(scheme, covariate, (part * axis.conj()).real)
            for part in couplings.swapaxes(0, 1)
        ]
        slope = effects.slopes(scheme, covariate, couplings[:, 0].astype(complex))[0]
        test = TermTest(
            square(pvalues.corrected[i], 1),
            square(pvalues.uncorrected[i], 1),
            float(pvalues.overall[i]),
            pvalues.statistics[i],
            scheme.within,
            max(scheme.smallest_p, 1 / n_rows),
        )
        effect, margin = square(np.array(sizes, np.float32).swapaxes(0, 1), np.nan)
        findings = Findings(
            square(slope, 0),
            square(axis, 0),
            effect,
            margin,
            square((resampled[i] >= pvalues.critical).mean(axis=0), np.nan),
            square(p_lagged[i], np.nan),
            np.maximum(nodes[i], scheme.smallest_p),
            square(sets[i][0], -1),
            np.maximum(sets[i][1], scheme.smallest_p),
        )
        answers.append((test, findings))
    return answers
