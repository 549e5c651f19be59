"""What a fit found, as plain frozen data. Figures, files and the result read this."""

from dataclasses import dataclass, field

import numpy as np

from .causes import BandPower, Explanation
from .direction import Course, following_effects
from .functional.basis import Fourier
from .functional.projection import Projection
from .functional.smoothing import Smoothing
from .graphs import Blocks, Change, without_echoes
from .inference.model import LinearModel
from .inputs.covariates.coding import Coding
from .inputs.signals.nodes import node_indices
from .inputs.signals.sensors import Sensors
from .messages import Log, listing
from .method import Method


@dataclass(frozen=True)
class Provenance:
    """Everything about a fit that was not estimated.

    Attributes
    ----------
    names : list of str
    sensors : Sensors | None
    coding : Coding
    smoothing : Smoothing | None
    method : Method
    seed, n_observations, n_groups : int
    is_rank_deficient, is_masked : bool
    log : Log
    versions : dict of str to str
    test_kind : {"departures", "flips", "subjects", "residuals"}
        The kind of test. Files of format 3 hold one that flips couplings, of format 2
        one that permutes them, and of format 1 one on a pooled model's residuals.
    coupling : {"all", "lagged"}
    is_aligned : bool
        Whether polarities were aligned.
    chunk_length : int | None
        The most epochs in one estimate, if that had to be capped.
    bands : list of str
        The bands that were corrected together; empty for a single fit.
    n_families : int | None
        The number of families, if they hold several subjects.
    hidden : {"check", "adjust", "ignore"}
    preparation : list of str
        Sentences on how the recordings were cut and cleaned as they were read.
    recordings : list of dict | None
        What was used of each; None if that was not saved.
    """

    names: list[str]
    sensors: Sensors | None
    coding: Coding
    smoothing: Smoothing | None
    method: Method
    seed: int
    n_observations: int
    n_groups: int
    is_rank_deficient: bool
    is_masked: bool
    log: Log
    versions: dict[str, str]
    test_kind: str = "departures"
    coupling: str = "all"
    is_aligned: bool = False
    chunk_length: int | None = None
    bands: list[str] = field(default_factory=list)
    n_families: int | None = None
    hidden: str = "ignore"
    preparation: list[str] = field(default_factory=list)
    recordings: list[dict] | None = None


@dataclass(frozen=True)
class NodeFits:
    """The course of each node's selection; NaN for a node that was not regressed.

    Attributes
    ----------
    penalty, threshold, violation, r2 : ndarray, shape (n_nodes,)
    lambdas : ndarray, shape (n_nodes, n_lambdas)
    criterion : ndarray, shape (n_nodes, n_lambdas, n_thresholds)
    """

    penalty: np.ndarray
    threshold: np.ndarray
    violation: np.ndarray
    r2: np.ndarray
    lambdas: np.ndarray
    criterion: np.ndarray


@dataclass(frozen=True)
class TermTest:
    """The permutation test of one term.

    Attributes
    ----------
    corrected, uncorrected : ndarray, shape (n_nodes, n_nodes)
        Symmetric; 1 on the diagonal and for pairs that were not tested.
    overall : float
        The p-value of "this term changes no pair".
    statistics : ndarray, shape (1 + n_permutations,)
        The overall statistic: observed, then permuted.
    within : bool
        Whether labels were swapped within subjects.
    smallest_p : float
        The least overall p-value that these subjects and permutations allow.
    detectable : float
        The least effect in a typical pair that is found 80% of the time; inf if none
        is, and NaN in a file of format 1 or 2.
    """

    corrected: np.ndarray
    uncorrected: np.ndarray
    overall: float
    statistics: np.ndarray
    within: bool
    smallest_p: float
    detectable: float = np.nan


@dataclass(frozen=True)
class Findings:
    """What the subjects' couplings say about one term, or about the population.

    Attributes
    ----------
    coupling : ndarray of complex, shape (n_nodes, n_nodes)
        The term's slope, or the mean at the reference. It is Hermitian, and
        ``[j, k]`` has an imaginary part above 0 where j leads k.
    axis : ndarray of complex, shape (n_nodes, n_nodes)
        The direction of ``effect``, as a number of size 1: mostly the mean phase. All
        terms share it.
    effect, margin : ndarray, shape (1 + n_parts, n_nodes, n_nodes)
        The slope along that axis, with half its 95% interval: for the
        whole band, and then for each of its parts.
    stability, p_lagged, p_hidden, p_loudness : ndarray, shape (n_nodes, n_nodes)
    node_pvalues : ndarray, shape (n_nodes,)
    subnetworks : ndarray of int, shape (n_nodes, n_nodes)
        Each pair's subnetwork, or −1.
    subnetwork_pvalues : ndarray, shape (n_subnetworks,)
    """

    coupling: np.ndarray
    axis: np.ndarray
    effect: np.ndarray
    margin: np.ndarray
    stability: np.ndarray
    p_lagged: np.ndarray
    p_hidden: np.ndarray
    p_loudness: np.ndarray
    node_pvalues: np.ndarray
    subnetworks: np.ndarray
    subnetwork_pvalues: np.ndarray


@dataclass(frozen=True)
class Structure:
    """What the subjects' couplings show beyond the table. Arrays have a row for each.

    Attributes
    ----------
    n_epochs, batches : ndarray of int
    is_outlier : ndarray of bool
    swapped : ndarray of int, shape (n_subjects, 2)
        Two nodes that look swapped, or −1.
    scores : ndarray, shape (n_subjects, 2)
        The leading principal components.
    order : ndarray of int
        The subjects in the order of recording, as far as that is known.
    columns : ndarray, shape (n_subjects, n_columns)
        What holds the structure fixed.
    order_name : str
    found : {"", "clusters", "order"}
        What the batches come from.
    has_looked : bool
        False if there were too few subjects.
    """

    n_epochs: np.ndarray
    batches: np.ndarray
    is_outlier: np.ndarray
    swapped: np.ndarray
    scores: np.ndarray
    order: np.ndarray
    columns: np.ndarray
    order_name: str
    found: str
    has_looked: bool


@dataclass(frozen=True)
class Subjects:
    """The values that were tested. A cell is a subject under one set of covariates.

    Attributes
    ----------
    names : list of str
    columns : dict of str to list
        Each covariate's value in each cell, in the user's units and labels.
    model : LinearModel
    couplings, departures : ndarray, shape (n_cells, 1 + n_parts, n_pairs)
        What is reported and what is tested, for the pairs j < k, row by row. Up to
        format 3 they were the same.
    tested : ndarray of bool, shape (n_nodes, n_nodes)
    structure : Structure | None
        None if it was not looked for.
    """

    names: list[str]
    columns: dict[str, list]
    model: LinearModel
    couplings: np.ndarray
    departures: np.ndarray
    tested: np.ndarray
    structure: Structure | None = None


@dataclass(frozen=True)
class Estimate:
    """One fit.

    Attributes
    ----------
    about : Provenance
    projection : Projection
    neighbors : ndarray of bool, shape (1 + n_terms, n_nodes, n_nodes)
    nodes : NodeFits
    blocks : Blocks
    tests : list of TermTest
        One for each term, or none if the test did not run.
    findings : list of Findings
        The population's and each term's, or none.
    factor_pvalues : dict of str to float
    parts : list of tuple of float
        The first and last frequency of each part of the band; without frequencies,
        the components' numbers.
    subjects : Subjects | None
    explanations : list of Explanation
    band_power : BandPower | None
        Both come with the test, from format 4 on.
    """

    about: Provenance
    projection: Projection
    neighbors: np.ndarray
    nodes: NodeFits
    blocks: Blocks
    tests: list[TermTest]
    findings: list[Findings] = field(default_factory=list)
    factor_pvalues: dict[str, float] = field(default_factory=dict)
    parts: list[tuple[float, float]] = field(default_factory=list)
    subjects: Subjects | None = None
    explanations: list[Explanation] = field(default_factory=list)
    band_power: BandPower | None = None

    def column(self, term: str | None) -> int:
        """Return a term's column of the design; None is the population's."""
        terms = self.about.coding.terms
        if term is not None and term not in terms:
            raise ValueError(
                f"Unknown term {term!r}. Use None for the population, or one of: "
                f"{listing(terms) or 'none'}."
            )
        return 0 if term is None else 1 + terms.index(term)

    def node(self, channel: str | int) -> int:
        """Return a channel's index."""
        return node_indices([channel], self.about.names, "The channel argument")[0]

    def change(self, term: str) -> Change:
        """Describe a term's differential graph."""
        change = self.blocks.change(self.column(term))
        if not self.findings:
            return change
        found = self.require_findings(term)
        return following_effects(
            change,
            self.course(term),
            axis=found.axis,
            effect=found.effect[0],
            margin=found.margin[0],
            is_full=self.projection.structure == "full",
        )

    def course(self, term: str) -> Course:
        """Return the mean couplings that a term compares."""
        slopes = np.array([found.coupling for found in self.findings], complex)
        slopes = 1j * slopes.imag if self.about.coupling == "lagged" else slopes
        return Course.of(
            slopes, self.findings[0].margin[0], self.about.coding, self.column(term)
        )

    def weights(self, term: str | None) -> np.ndarray:
        """Return the population's strengths, or a term's log10 rates."""
        if term is None:
            return self.blocks.strength(self.blocks.point(0))
        return self.change(term).weights

    def adjacency(self, term: str | None) -> np.ndarray:
        """Return a graph's edges, shape (n_nodes, n_nodes)."""
        return (self.weights(None) if term is None else self.change(term).strength) > 0

    def measure(self, term: str | None) -> np.ndarray:
        """Name what each pair's effect is a change of, shape (n_nodes, n_nodes)."""
        axis, smoothing = self.require_findings(term).axis, self.about.smoothing
        if smoothing is None or not isinstance(smoothing.basis, Fourier):
            return np.full(axis.shape, "partial correlation")
        parts = [axis.real == 0, axis.imag == 0]
        return np.select(parts, ["lagged ", "zero-lag "], "") + "partial coherence"

    def lead_at(self, x: np.ndarray) -> np.ndarray:
        """Return the lagged coupling at covariates ``x``: above 0, j leads k."""
        return self._settled(self._lagged_at(x), self.blocks.strength(x) > 0)

    def lead(self, term: str | None) -> np.ndarray:
        """Do as :meth:`lead_at` for a graph: a term's is where it is stronger."""
        before = self._lagged_at(self.blocks.point(0))
        after = self._lagged_at(self.blocks.point(0, self.column(term)))
        edges = self.require_findings(term).p_lagged <= (self.about.method.alpha or 0)
        return self._settled(np.where(abs(after) > abs(before), after, before), edges)

    def _lagged_at(self, x: np.ndarray) -> np.ndarray:
        return np.tensordot(x, [found.coupling.imag for found in self.findings], 1)

    def _settled(self, lead: np.ndarray, edges: np.ndarray) -> np.ndarray:
        return without_echoes(lead, edges, self.findings[0].coupling.real)

    def components(self, channel: str | int, times: np.ndarray) -> np.ndarray:
        """Evaluate a channel's components, shape (n_times, n_components)."""
        functions = self.require_smoothing().functions(times)
        return functions @ self.projection.loadings[self.node(channel)]

    def kernel(
        self,
        target: str | int,
        predictor: str | int,
        times: np.ndarray,
        term: str | None,
    ) -> np.ndarray:
        """Evaluate one block as a function of two times."""
        j, k = self.node(target), self.node(predictor)
        is_pair = (self.blocks.pairs == (j, k)).all(axis=1)
        block = self.blocks.values[is_pair, self.column(term)].sum(axis=0)
        k = j if self.projection.on_target else k
        left = self.components(j, times) * self.projection.scale[j]
        right = self.components(k, times) / self.projection.scale[k]
        return left @ block.T @ right.T / self.require_smoothing().window[1]

    def require_smoothing(self) -> Smoothing:
        """Return the smoothing, or say why there is none."""
        if self.about.smoothing is None:
            raise ValueError(
                "A fit of scores has no time axis. Use coefficients(), or fit curves."
            )
        return self.about.smoothing

    def require_findings(self, term: str | None) -> Findings:
        """Return a graph's findings, or say why there are none."""
        column = self.column(term)
        if self.about.method.alpha is None:
            raise ValueError("This needs the test. Fit with Method(..., alpha=0.05).")
        if not self.findings:
            raise ValueError(
                "This result was saved in format 1, whose test had no subjects' "
                "values to give this from. Fit it again."
            )
        return self.findings[column]

    def require_subjects(self) -> Subjects:
        """Return the subjects' values, or say why there are none."""
        self.require_findings(None)
        if self.subjects is None:
            raise ValueError(
                "This result was saved without the subjects' values. Fit it again, "
                "and keep them with save(..., subject_values=True)."
            )
        return self.subjects

    def require_structure(self) -> Structure:
        """Return what the look at the subjects found, or say why there was none."""
        if (structure := self.require_subjects().structure) is None:
            raise ValueError(
                "This fit did not look at its subjects. Fit again with hidden='check'."
            )
        return structure

    def require_band_power(self) -> BandPower:
        """Return the test of the nodes' power, or say why there is none."""
        self.require_findings(None)
        if self.band_power is None:
            raise ValueError(
                "This result was saved by a release that did not test power or look "
                "for louder sources. Fit it again."
            )
        return self.band_power

    def require_explanation(self, term: str) -> Explanation:
        """Return what could explain a term's edges, or say why that is not known."""
        self.require_band_power()
        if term is None:
            raise ValueError("Only differential edges are explained: name a term.")
        return self.explanations[self.column(term) - 1]

    def is_loudness(self, term: str | None) -> np.ndarray:
        """Return the edges that go once louder sources and noise are evened out."""
        if term is None or not self.findings:
            return np.zeros((len(self.about.names),) * 2, bool)
        fails = self.require_findings(term).p_loudness > (self.about.method.alpha or 0)
        return self.adjacency(term) & fails

    def as_tested(self, model: LinearModel) -> LinearModel:
        """Add to a model what this fit's test held fixed beside the table."""
        if self.about.hidden != "adjust":
            return model
        return model.holding(self.require_structure().columns)

    def n_surviving(self, term: str) -> int | None:
        """Count the edges that pass with hidden structure held fixed, if known."""
        if (
            not self.findings
            or np.isnan(pvalues := self.require_findings(term).p_hidden).all()
        ):
            return None
        passes = pvalues <= (self.about.method.alpha or 0)
        return int(np.triu(self.adjacency(term) & passes).sum())


def coupling_sizes(findings: list[Findings], coupling: str) -> np.ndarray:
    """Return the mean coupling's size at the reference, and where each term is 1."""
    values = np.array([found.coupling for found in findings])
    values[1:] += values[0]
    return abs(values.imag if coupling == "lagged" else values)


def as_matrices(
    values: np.ndarray, pairs: np.ndarray, n_nodes: int, fill: float
) -> np.ndarray:
    """Lay (..., n_pairs) out as Hermitian matrices (..., n_nodes, n_nodes)."""
    matrices = np.full((*values.shape[:-1], n_nodes, n_nodes), fill, values.dtype)
    matrices[..., *pairs.T], matrices[..., *pairs.T[::-1]] = values, values.conj()
    return matrices
