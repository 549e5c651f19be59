"""Algorithm 1 from step 3 on, with the test."""

from dataclasses import dataclass, replace

import numpy as np

from ..functional.projection import Projection
from ..graphs import Blocks, symmetrize
from ..inference.pvalues import TermTest
from ..messages import listing, note, warn
from ..method import Method
from ..regression.selection import Selection
from .select import Pipeline
from .test import confirmed_blocks, run_tests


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

    @classmethod
    def stack(cls, selections: dict[int, Selection], n_nodes: int) -> "NodeFits":
        """Gather the selections' fields of the same names."""
        arrays = {}
        for name in cls.__dataclass_fields__:
            values = np.array([getattr(one, name) for one in selections.values()])
            arrays[name] = np.full((n_nodes, *values.shape[1:]), np.nan)
            arrays[name][list(selections)] = values
        return cls(**arrays)


@dataclass(frozen=True)
class Fit:
    """Everything that was estimated.

    Attributes
    ----------
    projection : Projection
    neighbors : ndarray of bool, shape (1 + n_terms, n_nodes, n_nodes)
    nodes : NodeFits
    blocks : Blocks
    tests : list of TermTest
        One for each term, or none if the test did not run.
    """

    projection: Projection
    neighbors: np.ndarray
    nodes: NodeFits
    blocks: Blocks
    tests: list[TermTest]


def fit(pipeline: Pipeline) -> Fit:
    """Represent, test, select and weigh."""
    method, terms = pipeline.method, pipeline.study.design.coding.terms
    pooled = pipeline.choose_structure() if method.structure == "auto" else None
    projection = pooled.projection if pooled else pipeline.project(method.structure)
    _report_projection(projection, method)

    tests, pooled_graph = [], np.zeros_like(pipeline.allowed)
    if method.alpha is not None and terms:
        tester = pipeline.under(_for_testing(method))
        if pooled is None or tester is not pipeline:
            pooled = tester.choose_structure()
        pooled_graph = tester.pooled_graph(pooled)
        tests = run_tests(tester, pooled, pooled_graph)
        _report_tests(tests, terms, method)
    elif pooled is not None:
        pipeline.runner.release(pooled.model)

    model = pipeline.model(projection)
    selections = pipeline.select(
        model, np.flatnonzero(pipeline.regressed), "Regressions"
    )
    neighbors = pipeline.neighbors(selections)
    nodes = NodeFits.stack(selections, len(pipeline.allowed))
    _report_paths(nodes, pipeline.study.names, method)
    if method.alpha is None:
        blocks = pipeline.selected_blocks(selections)
    else:
        candidates = symmetrize(neighbors[0], pipeline.regressed, method.rule)
        if method.rule == "or":
            candidates |= pooled_graph
        blocks = confirmed_blocks(pipeline, model, candidates, tests)
    return Fit(projection, neighbors, nodes, blocks, tests)


def _for_testing(method: Method) -> Method:
    """Return the settings that the test's error rates rest on, whatever the preset."""
    auto = Method()
    names = ["centering", "scaling", "rank"]
    if method.scaling != auto.scaling:
        names += ["n_lambdas", "lambda_min", "lambda_min_relative", "patience"]
        names += ["folds", "ridge", "criterion", "structure"]
    if method.projection not in ("pooled", "fixed"):
        names += ["projection", "n_components"]
    return replace(method, **{name: getattr(auto, name) for name in names})


def _report_projection(projection: Projection, method: Method) -> None:
    share, size = projection.explained.sum(axis=1).mean(), projection.n_components
    note(
        f"Using {projection.structure} blocks on {size} components, which explain "
        f"{share:.0%} of the smoothed variance."
    )
    if isinstance(method.n_components, int) and size < method.n_components:
        warn(
            f"The basis has only {size} functions, so n_components="
            f"{method.n_components} was lowered to that. Widen the band or the epochs."
        )


def _report_tests(tests: list[TermTest], terms: list[str], method: Method) -> None:
    for term, test in zip(terms, tests):
        how = "within groups" if test.within else "between groups"
        note(f"Term {term!r}, permuted {how}: overall p = {test.overall:.3g}.")
        if test.within:
            note("Within groups, the overall p can be too small. Rely on the edges.")
        if method.alpha is not None and test.smallest_p > method.alpha:
            is_short = test.smallest_p <= 1 / (1 + method.n_permutations)
            cause = "permutations" if is_short else "groups"
            cure = "Raise n_permutations" if is_short else "Add subjects"
            warn(
                f"There are too few {cause} for {term!r} to reach "
                f"alpha={method.alpha}: the smallest possible p-value is "
                f"{test.smallest_p:.3g}, so its empty graph says nothing. {cure}."
            )


def _report_paths(nodes: NodeFits, names: list[str], method: Method) -> None:
    if (is_above := nodes.lambdas[:, 0] <= nodes.lambdas[:, -1]).any():
        channels = listing(np.array(names)[is_above])
        warn(
            f"Every penalty is too large for channels {channels}, "
            f"so they get no edges: lambda_min={method.lambda_min:g} depends on the "
            "units of the data. Rescale them, or use method='paper' or 'auto'."
        )
