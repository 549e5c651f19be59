"""Step 2: read every recording once, in tasks, and smooth what they return."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..functional import rank
from ..functional.basis import Basis, Fourier
from ..functional.centering import has_own_means, rows_by_label
from ..functional.quality import Quality
from ..functional.smoothing import Moments, Smoothing
from ..inference.amounts import chunk_length
from ..inputs.covariates.design import Design, number_rows
from ..inputs.signals.curves import BLOCK_VALUES, Signals
from ..messages import listing, note, warn
from ..parallel import Runner
from .basis import NO_BAND, most_functions, smooth
from .plan import Plan, Settings
from .questions import term_schemes
from .reading import Job, NotFinite, Reduction, reduce_job, survey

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


@dataclass(frozen=True)
class Study:
    """All that the rows of every band have in common.

    Attributes
    ----------
    signals : Signals
    design : Design
    rows, parts : ndarray of int, shape (n_rows,)
        The observation that each row stands for, and its subject's recording.
    lengths, n_epochs : ndarray of int, shape (n_cells,)
        The rows of one chunk of a cell, and the epochs that they stand for.
    cap : int | None
        The most epochs in a chunk, if some cell has more.
    mean_cells : ndarray of int, shape (n_rows,)
        Rows with one label lose their own mean, if they are enough.
    nulls : NullSpaces
    qualities : dict of int to Quality
    live : ndarray of int
        All the observations that were used.
    marks : ndarray, shape (len(live), n_marks)
    """

    signals: Signals
    design: Design
    rows: np.ndarray
    parts: np.ndarray
    lengths: np.ndarray
    n_epochs: np.ndarray
    cap: int | None
    mean_cells: np.ndarray
    nulls: rank.NullSpaces
    qualities: dict[int, Quality]
    live: np.ndarray
    marks: np.ndarray

    def who(self, rows: Any) -> list[str]:
        """Name the subjects of some rows, each once."""
        names, groups = self.design.group_names, self.design.groups
        describe = self.signals.layout.describe
        found = (names[groups[i]] if names else describe(self.rows[i]) for i in rows)
        return list(dict.fromkeys(found))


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

    study = _assemble(plan, settings, reductions, parts, n_rows or 0)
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
            _refuse_flat(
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


def _assemble(
    plan: Plan,
    settings: Settings,
    reductions: list[Reduction],
    parts: np.ndarray,
    n_rows: int,
) -> Study:
    """Check what was read, and fit the design to the rows that are left."""
    signals, design = plan.signals, plan.design
    if signals.window is not None:
        _check_ranges(plan, reductions, parts)
    covariance = np.sum([one.covariance for one in reductions], axis=0)
    _refuse_copies(covariance, signals.names)
    shared = np.empty((len(covariance), 0))
    if rank.suffices(sum(one.n_samples for one in reductions), len(covariance)):
        shared = rank.null_space(covariance)
    qualities = {k: v for one in reductions for k, v in one.qualities.items()}

    live = np.concatenate([one.live for one in reductions])
    if len(live) < len(plan.rows):
        design = plan.covariates.design(np.sort(live), settings.method)
    counts = np.bincount(design.cells)
    length = chunk_length(counts, term_schemes(design))
    if is_capped := length < counts.max():
        note(
            f"The number of epochs follows a term, so each estimate is from {length} "
            "epochs at most, and a subject with more gets the mean of several."
        )
    rows = np.sort(np.concatenate([one.rows for one in reductions]))
    if len(rows) < len(live):
        design = design.take(np.searchsorted(np.sort(live), rows))
    n_epochs = np.minimum(np.bincount(design.cells), length)
    lengths = n_epochs.copy()
    for row, count in (item for one in reductions for item in one.condensed.items()):
        cell = design.cells[np.searchsorted(rows, row)]
        lengths[cell], n_epochs[cell] = n_rows, count
    # Single epochs keep their subject's mean, so the others must keep theirs too.
    mean_cells = design.factor_cells
    if (is_capped and length == 1) or not has_own_means(mean_cells):
        mean_cells = np.arange(len(rows))
    present = np.unique(parts[rows]).tolist()
    return Study(
        signals,
        design,
        rows,
        parts[rows],
        lengths,
        n_epochs,
        length if is_capped else None,
        mean_cells,
        rank.separate(shared, {part: qualities[part].null for part in present}),
        qualities,
        live,
        np.concatenate([one.marks for one in reductions]),
    )


def _check_ranges(plan: Plan, reductions: list[Reduction], parts: np.ndarray) -> None:
    """Refuse flat channels, and tell of epochs that are flat throughout."""
    names, layout = plan.signals.names, plan.signals.layout
    items = dict(zip(parts[plan.rows].tolist(), layout.items[plan.rows].tolist()))
    highest = np.zeros((len(layout.origins), len(names)))
    for part, ranges in (item for one in reductions for item in one.ranges.items()):
        highest[items[part]] = np.maximum(highest[items[part]], ranges)
    _refuse_flat(highest.max(axis=0), names, "")
    for item in sorted({items[part] for one in reductions for part in one.ranges}):
        _refuse_flat(highest[item], names, f" in recording {item}")
    if len(flat := np.sort(np.concatenate([one.flat for one in reductions]))):
        warn(
            f"Leaving out {len(flat)} epochs that are flat on every channel: "
            f"{', '.join(map(layout.describe, flat[:10]))}. Drop them beforehand, for "
            "example with flat= in mne.Epochs."
        )


def _refuse_flat(ranges: np.ndarray, names: list[str], where: str) -> None:
    is_flat = ranges <= 1e-10 * np.median(ranges)
    if is_flat.any():
        raise ValueError(
            f"Channels {listing(np.array(names)[is_flat])} are flat{where}. Add them "
            "to info['bads'], or leave them out."
        )


def _refuse_copies(covariance: np.ndarray, names: list[str]) -> None:
    scale = np.sqrt(np.diag(covariance))
    for j, k in np.argwhere(
        np.triu(abs(covariance) > (1 - 1e-10) * np.outer(scale, scale), 1)
    ):
        raise ValueError(
            f"Channels {names[j]!r} and {names[k]!r} are identical, up to a factor. "
            "Add one of them to info['bads'], or leave it out."
        )
