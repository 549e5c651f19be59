"""Step 2: read every recording once, in tasks, and smooth it where it was read."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..functional.basis import Basis, Fourier
from ..functional.smoothing import Moments, Smoothing
from ..inference.amounts import chunk_length
from ..inputs.covariates.design import number_rows
from ..inputs.signals.curves import Signals
from ..parallel import Runner, Step
from .basis import NO_BAND, choose_smoothing, most_functions
from .deal import deal_jobs, deal_shards, deal_tasks
from .plan import Plan, Settings
from .questions import term_schemes
from .reading import Job, NotFinite, Reduction, reduce_jobs, survey
from .shards import Shards
from .study import Study, assemble, refuse_flat

_SURVEYED_EPOCHS, _SURVEYED_JOBS = 2000, 8


@dataclass(frozen=True)
class Curves:
    """One band's basis coefficients.

    Attributes
    ----------
    coef : Shards
        Of shape (n_rows, n_nodes, n_basis).
    smoothing : Smoothing | None
        None for scores.
    is_band : bool
        Whether the user chose the frequencies.
    """

    coef: Shards
    smoothing: Smoothing | None
    is_band: bool


def condensed_rows(plan: Plan, settings: Settings) -> int | None:
    """Return the rows that stand for a larger chunk; None if all must be kept."""
    method = settings.method
    is_stationary = (
        method.structure in ("auto", "frequency") and method.basis == "fourier"
    )
    if not is_stationary or method.scaling != "whiten" or not plan.signals.is_regular:
        return None
    return max(160, 2 * len(plan.signals.names)) if plan.signals.window else None


def reduce(
    plan: Plan, settings: Settings, runner: Runner
) -> tuple[Study, list[Curves]]:
    """Read the study."""
    signals, design = plan.signals, plan.design
    parts = np.zeros(len(signals.layout.items), int)
    parts[plan.rows] = number_rows(
        np.c_[design.groups, signals.layout.items[plan.rows]]
    )
    jobs, bases = deal_jobs(plan, parts, settings), plan.bases
    basis = bases[0]
    if isinstance(basis, Fourier):
        bases = _narrowed(plan, jobs, settings, runner)
        every = {h for one in bases if isinstance(one, Fourier) for h in one.harmonics}
        basis = Fourier(tuple(sorted(every)))
    n_rows = condensed_rows(plan, settings)
    length = chunk_length(np.bincount(design.cells), term_schemes(design))
    chunk = None if n_rows is None else (length, n_rows)
    duration = signals.window[1] if signals.window and signals.is_regular else None
    batches = deal_tasks(jobs, design.groups.max() + 1)
    steps = [Step(reduce_jobs, batch, basis, duration, chunk) for batch in batches]
    on_disk = [all(job.on_disk for job in batch) for batch in batches]
    with _naming_gaps(signals):
        kept, reductions = runner.keep_files(
            "Reading", steps, on_disk, Reduction.summary
        )

    study = assemble(plan, settings, reductions, parts, n_rows or 0)
    runs = deal_shards(study, reductions, settings.method)
    rows = [
        np.searchsorted(
            study.rows, np.sort(np.hstack([reductions[i].rows for i in run]))
        )
        for run in runs
    ]

    def coefficients(*how: Any) -> Shards:
        steps = [Step(_coefficients, [kept[i] for i in run], *how) for run in runs]
        return Shards(runner.keep(steps), rows)

    if basis is None:
        scores = coefficients(None, None)
        extremes = np.concatenate(runner.fetch("", scores.each(_extremes)))
        refuse_flat(np.ptp(extremes, axis=0).max(axis=1), signals.names, "")
        return study, [Curves(scores, None, False)]
    moments = [part for one in reductions for part in one.moments]
    moments = [Moments.joined(moments)] if signals.is_regular else moments
    method, curves = settings.method, []
    for band, own in zip(plan.bands.values(), bases):
        assert own is not None
        functions = _functions_of(own, basis)
        taken = [part.take(functions) for part in moments]
        smoothing = choose_smoothing(taken, own, band, signals, method)
        penalty = smoothing.roughness * own.roughness(method.roughness_order)
        coef = coefficients(functions, penalty)
        curves.append(Curves(coef, smoothing, band != NO_BAND))
    return study, curves


def _coefficients(
    reductions: list[Reduction], functions: np.ndarray | None, penalty: Any
) -> np.ndarray:
    """Smooth on some of the basis functions; without any, return the scores."""
    parts = [part for one in reductions for part in one.moments if len(part.products)]
    rows = np.concatenate([one.rows for one in reductions])
    places, (_, n_nodes, size) = np.argsort(np.argsort(rows)), parts[0].products.shape
    coef = np.empty((len(rows), n_nodes, size if functions is None else len(functions)))
    for part in parts:
        own, places = np.split(places, [len(part.products)])
        if functions is None:
            coef[own] = part.products
        else:
            coef[own] = part.take(functions).smooth(penalty)
    return coef


def _extremes(scores: np.ndarray) -> np.ndarray:
    return np.stack([scores.min(axis=0), scores.max(axis=0)])


def _functions_of(own: Basis, basis: Basis) -> np.ndarray:
    if isinstance(own, Fourier) and isinstance(basis, Fourier):
        return np.flatnonzero(np.isin(basis.function_harmonics, own.harmonics))
    return np.arange(basis.size)


@contextmanager
def _naming_gaps(signals: Signals) -> Iterator[None]:
    try:
        yield
    except NotFinite as error:
        row, node = error.args
        raise ValueError(
            f"Channel {signals.names[node]!r} has NaN or inf in "
            f"{signals.layout.describe(row)}. Drop that epoch, or mark the channel as "
            "bad."
        ) from None


def _narrowed(
    plan: Plan, jobs: list[Job], settings: Settings, runner: Runner
) -> list[Basis | None]:
    """Cut each basis that is too wide to its strongest frequencies, by a sample."""
    count = max(len(jobs) * _SURVEYED_EPOCHS // len(plan.rows), _SURVEYED_JOBS)
    sample, bases = jobs[:: max(len(jobs) // count, 1)], list(plan.bases)
    for index, basis in enumerate(bases):
        assert isinstance(basis, Fourier)
        if (most := most_functions(basis, plan.signals, settings.method)) == basis.size:
            continue
        harmonics = np.array(basis.harmonics)
        calls: list[tuple] = [(job, harmonics) for job in sample]
        with _naming_gaps(plan.signals):
            on_disk = [job.on_disk for job in sample]
            sums = runner.map_files("Reading", survey, calls, on_disk)
        total, power, n_epochs = (np.sum(each, axis=0) for each in zip(*sums))
        varying = power - abs(total) ** 2 / n_epochs
        # A channel that never varies leaves rounding error, which must get no say.
        power = np.where(varying > 1e-10 * power, varying, 0.0)
        shares = (power / np.maximum(power.sum(axis=1, keepdims=True), 1e-300)).sum(
            axis=0
        )
        strongest = harmonics[np.argsort(-shares)[: most // 2]]
        bases[index] = Fourier(tuple(sorted(strongest.tolist())))
    return bases
