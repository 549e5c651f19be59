"""Step 2: read every recording once, in tasks, and smooth what they return."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..functional.basis import Basis, Fourier
from ..functional.centering import rows_by_label
from ..functional.smoothing import Moments, Smoothing
from ..inference.amounts import chunk_length
from ..inputs.covariates.design import number_rows
from ..inputs.signals.curves import BLOCK_VALUES, Signals
from ..parallel import Runner
from .basis import NO_BAND, most_functions, smooth
from .plan import Plan, Settings
from .questions import term_schemes
from .reading import Job, NotFinite, reduce_job, survey
from .study import Study, assemble, refuse_flat

_SURVEYED_EPOCHS, _SURVEYED_JOBS = 2000, 8


@dataclass(frozen=True)
class Curves:
    """One band's basis coefficients.

    Attributes
    ----------
    coef : ndarray, shape (n_rows, n_nodes, n_basis)
    smoothing : Smoothing | None
        None for scores.
    is_band : bool
        Whether the user chose the frequencies.
    """

    coef: np.ndarray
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
    jobs, bases = _jobs(plan, parts, settings.average), plan.bases
    basis = bases[0]
    if isinstance(basis, Fourier):
        bases = _narrowed(plan, jobs, settings, runner)
        every = {h for one in bases if isinstance(one, Fourier) for h in one.harmonics}
        basis = Fourier(tuple(sorted(every)))
    n_rows = condensed_rows(plan, settings)
    length = chunk_length(np.bincount(design.cells), term_schemes(design))
    chunk = None if n_rows is None else (length, n_rows)
    duration = signals.window[1] if signals.window and signals.is_regular else None
    reductions = _run(reduce_job, jobs, (basis, duration, chunk), signals, runner)

    study = assemble(plan, settings, reductions, parts, n_rows or 0)
    order = np.argsort(np.concatenate([one.rows for one in reductions]))
    moments = [part for one in reductions for part in one.moments]
    del reductions
    if signals.is_regular:
        moments = [Moments.joined(moments)]
        if (np.diff(order) < 0).any():
            moments = [replace(moments[0], products=moments[0].products[order])]
    else:
        moments = [moments[i] for i in order]
    curves = []
    for band, own in zip(plan.bands.values(), bases):
        if own is None or basis is None:
            refuse_flat(
                np.ptp(moments[0].products, axis=0).max(axis=1), signals.names, ""
            )
            return study, [Curves(moments[0].products, None, False)]
        taken = [part.take(_functions_of(own, basis)) for part in moments]
        curves.append(
            Curves(*smooth(taken, own, band, signals, settings.method), band != NO_BAND)
        )
    return study, curves


def _functions_of(own: Basis, basis: Basis) -> np.ndarray:
    if isinstance(own, Fourier) and isinstance(basis, Fourier):
        return np.flatnonzero(np.isin(basis.function_harmonics, own.harmonics))
    return np.arange(basis.size)


def _jobs(plan: Plan, parts: np.ndarray, average: bool) -> list[Job]:
    """Deal subjects into jobs by the size of the data alone."""
    signals, layout = plan.signals, plan.signals.layout
    step = max(BLOCK_VALUES // (len(signals.sources[0].channels) * signals.n_times), 1)
    sizes = np.bincount(plan.design.groups)
    jobs = []
    for own in rows_by_label(((sizes.cumsum() - sizes) // step)[plan.design.groups]):
        rows = plan.rows[own]
        pieces = [
            (signals.sources[layout.items[rows[piece[0]]]], layout.places[rows[piece]])
            for piece in rows_by_label(layout.items[rows])
        ]
        jobs.append(
            Job(pieces, rows, parts[rows], plan.design.cells[own], step, average)
        )
    return jobs


def _run(
    task: Callable, jobs: list[Job], arguments: tuple, signals: Signals, runner: Runner
) -> list[Any]:
    calls, on_disk = [(job, *arguments) for job in jobs], [job.on_disk for job in jobs]
    try:
        return runner.map_files("Reading", task, calls, on_disk)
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
        sums = _run(survey, sample, (harmonics,), plan.signals, runner)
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
