"""The steps of a fit, in order. Each has a file of its own."""

from dataclasses import replace
from functools import cache
from importlib.metadata import version

import numpy as np
from scipy.sparse import csr_array

from .._version import __version__
from ..estimate import Estimate, Provenance, Subjects, TermTest
from ..functional.centering import has_own_means, summing_matrix
from ..inference.amounts import expected_variances
from ..messages import Record, note, warn
from ..method import Method
from ..parallel import Runner
from .align import align, check_signs
from .couple import Coupled, couple
from .plan import Plan, Settings
from .reduce import Curves, reduce
from .represent import Representation, represent
from .screen import screen
from .select import select
from .size import memory_needs
from .study import Study
from .test import Inquiry, run_tests
from .weigh import selected_blocks, tested_blocks

_LIBRARIES = ("mne", "mne-connectivity", "numpy", "scipy", "numba", "pandas", "dask")


def run(
    plan: Plan, settings: Settings, runner: Runner, record: Record
) -> list[Estimate]:
    """Fit every band of a plan."""
    runner.require_memory(*memory_needs(plan, settings))
    study, curves = reduce(plan, settings, runner)
    screen(study)
    if settings.align_signs:
        curves = align(study, curves)
    else:
        check_signs(study, curves)
    bands = [represent(study, one, settings, runner) for one in curves]
    abouts = [_provenance(plan, study, one, settings, record) for one in curves]

    is_tested = settings.method.alpha is not None
    if is_tested:
        coupled = [
            _couple(study, *each, settings, runner) for each in zip(curves, bands)
        ]
        del curves
        subjects = _subjects(study, coupled, settings)
        tested = run_tests(_inquiry(study, subjects[0], settings), coupled, runner)
        _report_tests(tested[0].tests, study.design.coding.terms, settings)

    estimates = []
    for i, (about, band) in enumerate(zip(abouts, bands)):
        selected = select(study, band, settings, runner)
        runner.release(band.coef)
        found = about, band.projection, selected.neighbors, selected.nodes
        if is_tested:
            blocks = tested_blocks(
                study, band, selected, tested[i], settings, len(bands), runner
            )
            answers = tested[i].findings, tested[i].factor_pvalues, coupled[i].parts
            estimates.append(
                Estimate(*found, blocks, tested[i].tests[1:], *answers, subjects[i])
            )
        else:
            estimates.append(Estimate(*found, selected_blocks(selected, settings), []))
        runner.release(selected.model)
    return estimates


def _couple(
    study: Study,
    curves: Curves,
    band: Representation,
    settings: Settings,
    runner: Runner,
) -> Coupled:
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
    if own == method:
        return couple(study, curves, band, settings, runner)
    settings = replace(settings, method=own)
    band = represent(study, curves, settings, runner)
    coupled = couple(study, curves, band, settings, runner)
    runner.release(band.coef)
    return coupled


def _subjects(study: Study, bands: list[Coupled], settings: Settings) -> list[Subjects]:
    design, first = study.design, study.design.first_rows
    counts = np.bincount(design.cells) * study.n_epochs / study.lengths
    variances = np.ones(len(counts))
    if study.cap is not None:  # Otherwise chance alone decides who is noisier.
        variances = expected_variances([band.couplings for band in bands], counts)
    shared = Subjects(
        design.group_names or study.who(range(len(study.rows))),
        design.groups[first],
        design.matrix[first],
        {name: column[first].tolist() for name, column in design.columns.items()},
        bands[0].couplings,
        settings.tested,
        not has_own_means(study.mean_cells),
        variances,
    )
    return [replace(shared, couplings=band.couplings) for band in bands]


def _inquiry(study: Study, subjects: Subjects, settings: Settings) -> Inquiry:
    design = study.design
    averager = summing_matrix(design.cells) / np.bincount(design.cells)[:, None]
    return Inquiry(
        subjects,
        design.coding,
        list(range(design.matrix.shape[1])),
        design.coding.effects,
        settings.method,
        settings.coupling == "lagged",
        settings.seed,
        csr_array(averager, dtype=np.float32),
    )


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
