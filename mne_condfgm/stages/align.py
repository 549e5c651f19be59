"""Step 3: give each node one polarity in all subjects, or warn that they cancel."""

from dataclasses import replace

import numpy as np

from ..functional import signs
from ..functional.basis import Fourier, Splines
from ..functional.centering import has_own_means, rows_by_label
from ..functional.chunks import to_spectra
from ..messages import note, warn
from ..parallel import Runner, Step
from .reduce import Curves
from .shards import Shards, joined, order_of
from .study import Study

_CHECKED_SUBJECTS, _CHECKED_ROWS = 60, 40


def align(study: Study, bands: list[Curves], runner: Runner) -> list[Curves]:
    """Flip nodes, by the subjects' couplings alone: no covariate is looked at."""
    groups = study.design.groups
    # A sign that fits noise adds coupling, so all subjects get as much noise.
    subjects = [rows[: study.cap] for rows in rows_by_label(groups)]
    (couplings,) = runner.fetch("", [_couplings(bands, subjects, 1)])
    found = signs.align(couplings[:, 0])
    note(
        f"Aligning polarities flipped {np.mean(found < 0):.0%} of the subjects' nodes."
    )

    def flipped(coef: Shards) -> Shards:
        steps = [
            Step(np.multiply, step, found[groups[rows], :, None].astype(np.int8))
            for step, rows in zip(coef.steps, coef.rows)
        ]
        return Shards(runner.keep(steps), coef.rows)

    return [replace(one, coef=flipped(one.coef)) for one in bands]


def check_signs(study: Study, bands: list[Curves], runner: Runner) -> None:
    """Warn if subjects have couplings of their own that vanish in the pool."""
    subjects = rows_by_label(study.design.groups)
    basis = bands[0].smoothing and bands[0].smoothing.basis
    if isinstance(basis, Splines):  # Their coefficients make no independent halves.
        subjects = [rows for rows in subjects if len(rows) > 1]
    if len(subjects) < 6:
        return
    subjects = subjects[:: -(-len(subjects) // _CHECKED_SUBJECTS)]
    # Earlier and later epochs; of a single one, its lower and higher frequencies.
    halves = _couplings(bands, [rows[:_CHECKED_ROWS] for rows in subjects], 2)
    strata = study.design.strata[[rows[0] for rows in subjects]]
    if runner.fetch("", [Step(signs.cancel, halves, strata)])[0]:
        warn(
            "The subjects have clear couplings, but with signs that differ, so that "
            "they cancel in the pool and edges are lost. Source time courses have an "
            "arbitrary polarity in each subject: pass align_signs=True."
        )


def _couplings(bands: list[Curves], subjects: list[np.ndarray], n_parts: int) -> Step:
    """Couple parts of each subject's rows: (n_subjects, n_parts, n_nodes, n_nodes)."""
    coef, steps = bands[0].coef, []
    bases = tuple(band.smoothing.basis if band.smoothing else None for band in bands)
    owners = coef.owners[[rows[0] for rows in subjects]]
    for run in (runs := rows_by_label(owners)):
        shard = owners[run[0]]
        places = tuple(np.searchsorted(coef.rows[shard], subjects[i]) for i in run)
        shards = [band.coef.steps[shard] for band in bands]
        steps.append(Step(_coherences, shards, bases, places, n_parts))
    return Step(joined, steps, order_of(runs))


def _coherences(
    shards: list[np.ndarray], bases: tuple, subjects: tuple, n_parts: int
) -> np.ndarray:
    found = []
    for rows in subjects:
        parts = [
            to_spectra(coef[rows], basis.waves())
            if isinstance(basis, Fourier)
            else coef[rows].mT
            for coef, basis in zip(shards, bases)
        ]
        spectra = np.concatenate(parts, axis=1)
        if has_own_means(np.zeros(len(rows), int)):
            spectra = spectra - spectra.mean(axis=0)
        flat = spectra.reshape(-1, spectra.shape[2])
        found.append(list(map(signs.coherences, np.array_split(flat, n_parts))))
    return np.array(found)
