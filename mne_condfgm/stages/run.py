"""The steps of a fit, in order. Each has a file of its own.

A ``start_`` function returns another that waits for its result. On a cluster the tasks
run in the meantime, beside those of other steps; on threads they run when waited for.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib.metadata import version

import numpy as np

from .._version import __version__
from ..estimate import Estimate, Provenance, Subjects, TermTest
from ..functional.centering import averaging_matrix, has_own_means
from ..inference.amounts import expected_variances, variance_sample
from ..messages import Record, note, warn
from ..method import Method
from ..parallel import Runner
from .align import align, check_signs
from .couple import Coupled, start_coupling
from .plan import Plan, Settings
from .reduce import Curves, reduce
from .represent import Representation, represent
from .screen import screen
from .select import start_selection
from .size import memory_needs
from .study import Study
from .test import Inquiry, Tested, start_tests
from .weigh import selected_blocks, tested_blocks

_LIBRARIES = ("mne", "mne-connectivity", "numpy", "scipy", "numba", "pandas", "dask")


def run(
    plan: Plan, settings: Settings, runner: Runner, record: Record
) -> list[Estimate]:
    """Fit every band of a plan."""
    runner.require_memory(*memory_needs(plan, settings))
    study, curves = reduce(plan, settings, runner)
    if settings.align_signs:
        curves = align(study, curves, runner)
    abouts = [_provenance(plan, study, one, settings, record) for one in curves]
    bands = [represent(study, one, settings, runner) for one in curves]
    coupling = [
        _start_coupling(study, *each, settings, runner)
        for each in zip(curves, bands)
        if settings.method.alpha is not None
    ]
    screen(study)
    if not settings.align_signs:
        check_signs(study, curves, runner)
    del curves

    selecting = [start_selection(study, band, settings, runner) for band in bands]
    coupled = [coupling.pop(0)() for _ in range(len(coupling))]
    del bands
    if coupled:
        subjects, tested = _test(study, coupled, settings, runner)
    estimates = []
    for i, about in enumerate(abouts):
        selected = selecting.pop(0)()
        projection = selected.regressions.projection
        found = about, projection, selected.neighbors, selected.nodes
        if coupled:
            blocks = tested_blocks(
                study, selected, tested[i], settings, len(abouts), runner
            )
            answers = tested[i].findings, tested[i].factor_pvalues, coupled[i].parts
            estimates.append(
                Estimate(*found, blocks, tested[i].tests[1:], *answers, subjects[i])
            )
        else:
            estimates.append(Estimate(*found, selected_blocks(selected, settings), []))
        del selected  # Its model is large.
    return estimates


def _start_coupling(
    study: Study,
    curves: Curves,
    band: Representation,
    settings: Settings,
    runner: Runner,
) -> Callable[[], Coupled]:
    """Couple under the settings that the error rates rest on, whatever the preset."""
    method, auto = settings.method, Method()
    names = ["centering", "scaling", "rank"]
    if method.scaling != auto.scaling:
        names += ["n_lambdas", "lambda_min", "lambda_min_relative", "patience"]
        names += ["folds", "ridge", "criterion"]
        names += ["structure"] * (settings.coupling == "all")
    if method.projection not in ("pooled", "fixed"):
        names += ["projection", "n_components"]
    own = replace(method, **{name: getattr(auto, name) for name in names})
    if own != method:
        settings = replace(settings, method=own)
        band = represent(study, curves, settings, runner)
    return start_coupling(study, curves, band, settings, runner)


def _test(
    study: Study, bands: list[Coupled], settings: Settings, runner: Runner
) -> tuple[list[Subjects], list[Tested]]:
    design, first = study.design, study.design.first_rows
    counts = np.bincount(design.cells) * study.n_epochs / study.lengths
    variances = np.ones(len(counts))
    if study.cap is not None:  # Otherwise chance alone decides who is noisier.
        pairs = variance_sample(math.comb(len(settings.tested), 2))
        samples = [band.couplings.on_columns(pairs, np.asarray) for band in bands]
        variances = expected_variances(runner.fetch("", samples), counts)
    shared = Subjects(
        design.group_names or study.who(range(len(study.rows))),
        design.groups[first],
        design.matrix[first],
        {name: column[first].tolist() for name, column in design.columns.items()},
        np.empty(0),
        settings.tested,
        not has_own_means(study.mean_cells),
        variances,
    )
    inquiry = Inquiry(
        shared,
        design.coding,
        list(range(design.matrix.shape[1])),
        design.coding.effects,
        settings.method,
        settings.coupling == "lagged",
        settings.seed,
        averaging_matrix(design.cells).astype(np.float32),
    )
    testing = start_tests(inquiry, bands, runner)
    subjects = [
        replace(shared, couplings=band.couplings.fetch(runner, "Subjects"))
        for band in bands
    ]
    tested = testing()
    _report_tests(tested[0].tests, design.coding.terms, settings)
    return subjects, tested


def _provenance(
    plan: Plan, study: Study, curves: Curves, settings: Settings, record: Record
) -> Provenance:
    return Provenance(
        study.signals.names,
        study.signals.sensors,
        study.design.coding,
        curves.smoothing,
        settings.method,
        settings.seed,
        len(study.live),
        int(study.design.groups.max()) + 1,
        bool(study.nulls),
        settings.is_masked,
        record,
        dict(_versions()),
        coupling=settings.coupling,
        is_aligned=settings.align_signs,
        chunk_length=study.cap,
        bands=[name for name in plan.bands if name],
    )


@cache
def _versions() -> dict[str, str]:
    return {"mne-condfgm": __version__} | {name: version(name) for name in _LIBRARIES}


def _report_tests(tests: list[TermTest], terms: list[str], settings: Settings) -> None:
    method = settings.method
    for term, test in zip(terms, tests[1:]):
        note(
            f"Term {term!r} is permuted "
            f"{'within' if test.within else 'between'} groups."
        )
    names = ["the population graph", *map(repr, terms)]
    for name, test in list(zip(names, tests))[settings.coupling == "all" :]:
        if test.smallest_p > (method.alpha or 1):
            is_short = test.smallest_p <= 1 / (1 + method.n_permutations)
            cause = "permutations" if is_short else "groups"
            cure = "Raise n_permutations" if is_short else "Add subjects"
            warn(
                f"There are too few {cause} for {name} to reach "
                f"alpha={method.alpha}: the smallest possible p-value is "
                f"{test.smallest_p:.3g}, so its empty graph says nothing. {cure}. If "
                "the recordings are sessions of one person, pass groups= with the "
                "same id for all of them."
            )
