"""Step 4: give each node one polarity in all subjects, or warn that they cancel."""

from dataclasses import replace

import numpy as np

from ..functional import signs
from ..functional.basis import Fourier, Splines
from ..functional.centering import has_own_means, rows_by_label
from ..functional.chunks import to_spectra
from ..messages import note, warn
from .reduce import Curves
from .study import Study

_CHECKED_SUBJECTS, _CHECKED_ROWS = 60, 40


def align(study: Study, bands: list[Curves]) -> list[Curves]:
    """Flip nodes, by the subjects' couplings alone: no covariate is looked at."""
    groups = study.design.groups
    couplings = [
        signs.coherences(spectra.reshape(-1, spectra.shape[2]))
        # A sign that fits noise adds coupling, so all subjects get as much noise.
        for spectra in (
            _spectra(bands, rows[: study.cap]) for rows in rows_by_label(groups)
        )
    ]
    found = signs.align(np.array(couplings))
    note(
        f"Aligning polarities flipped {np.mean(found < 0):.0%} of the subjects' nodes."
    )
    return [replace(one, coef=one.coef * found[groups, :, None]) for one in bands]


def check_signs(study: Study, bands: list[Curves]) -> None:
    """Warn if subjects have couplings of their own that vanish in the pool."""
    subjects = rows_by_label(study.design.groups)
    basis = bands[0].smoothing and bands[0].smoothing.basis
    if isinstance(basis, Splines):  # Their coefficients make no independent halves.
        subjects = [rows for rows in subjects if len(rows) > 1]
    if len(subjects) < 6:
        return
    subjects = subjects[:: -(-len(subjects) // _CHECKED_SUBJECTS)]
    halves = []
    for rows in subjects:
        spectra = _spectra(bands, rows[:_CHECKED_ROWS])
        # Earlier and later epochs; of a single one, its lower and higher frequencies.
        flat = spectra.reshape(-1, spectra.shape[2])
        halves.append(list(map(signs.coherences, np.array_split(flat, 2))))
    strata = study.design.strata[[rows[0] for rows in subjects]]
    if signs.cancel(np.array(halves), strata):
        warn(
            "The subjects have clear couplings, but with signs that differ, so that "
            "they cancel in the pool and edges are lost. Source time courses have an "
            "arbitrary polarity in each subject: pass align_signs=True."
        )


def _spectra(bands: list[Curves], rows: np.ndarray) -> np.ndarray:
    """Return one subject's rows in all bands, shape (n_rows, n_bins, n_nodes)."""
    parts = []
    for band in bands:
        basis = band.smoothing.basis if band.smoothing else None
        coef = band.coef[rows]
        parts.append(
            to_spectra(coef, basis.waves()) if isinstance(basis, Fourier) else coef.mT
        )
    spectra = np.concatenate(parts, axis=1)
    if has_own_means(np.zeros(len(rows), int)):
        spectra = spectra - spectra.mean(axis=0)
    return spectra
