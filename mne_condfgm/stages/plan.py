"""Step 1: code the covariates, and make every check that needs no data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..functional.basis import Basis
from ..functional.centering import rows_by_label
from ..inputs.covariates.design import Covariates, Design
from ..inputs.signals.curves import Signals
from ..messages import note, warn
from ..method import Method
from ..regression.selection import Search
from .basis import Band, widest_basis
from .questions import term_schemes

# Epochs count as apart if they share less than this much of their length.
_SHARED = 0.05


@dataclass(frozen=True)
class Settings:
    """The user's choices, as every stage needs them.

    Attributes
    ----------
    method : Method
    allowed : ndarray of bool, shape (n_nodes, n_nodes)
    regressed : ndarray of bool, shape (n_nodes,)
    coupling : {"all", "lagged"}
    align_signs, average, is_masked : bool
    seed : int
    """

    method: Method
    allowed: np.ndarray
    regressed: np.ndarray
    coupling: str
    align_signs: bool
    average: bool
    is_masked: bool
    seed: int

    @property
    def tested(self) -> np.ndarray:
        """The allowed pairs that have a regressed node."""
        return self.allowed & (self.regressed | self.regressed[:, None])

    def search(self, groups: np.ndarray, strata: np.ndarray) -> Search:
        """Draw the folds and the candidates."""
        rng = np.random.default_rng([self.seed, 1])
        return Search.draw(self.method, groups, strata, rng)


@dataclass(frozen=True)
class Plan:
    """A checked study that has not been read.

    Attributes
    ----------
    signals : Signals
    covariates : Covariates
    rows : ndarray of int
        The observations in use.
    design : Design
    bands : dict of str to tuple
        A single fit has one band, with an empty name.
    bases : list of Basis | None
        One for each band; None for scores.
    """

    signals: Signals
    covariates: Covariates
    rows: np.ndarray
    design: Design
    bands: dict[str, Band]
    bases: list[Basis | None]


def make_plan(
    signals: Signals,
    covariates: Covariates,
    missing: Any,
    bands: dict[str, Band],
    settings: Settings,
) -> Plan:
    """Choose the observations and the bases."""
    method, rows = settings.method, covariates.complete_rows(missing)
    design = covariates.design(rows, method)
    if settings.average:
        _check_average(signals, design, method)
    elif not (is_apart := _without_overlap(signals, rows, design)).all():
        warn(
            f"The epochs overlap, so they are not independent. Using {is_apart.sum()} "
            f"of the {len(rows)} that do not overlap; cut them with overlap=0 in "
            "mne.make_fixed_length_epochs."
        )
        rows = rows[is_apart]
        design = covariates.design(rows, method)
    bases = [widest_basis(signals, band, method) for band in bands.values()]
    return Plan(signals, covariates, rows, design, bands, bases)


def _check_average(signals: Signals, design: Design, method: Method) -> None:
    if not design.group_names or not signals.is_regular:
        raise ValueError(
            "average=True needs several subjects on common times: pass groups, or a "
            "list of recordings."
        )
    if (n_cells := len(design.first_rows)) < method.n_folds:
        raise ValueError(
            f"Averaging leaves {n_cells} observations, fewer than the "
            f"{method.n_folds} cross-validation folds. Use average=False."
        )
    note(f"Averaging {len(design.cells)} epochs into {n_cells} observations.")


def _without_overlap(signals: Signals, rows: np.ndarray, design: Design) -> np.ndarray:
    """Return which rows to keep.

    Overlap inside a subject is harmless, since subjects are permuted whole. It is not
    where it ties two units together, or makes some subjects' epochs count for less.
    """
    layout, is_apart, ties_units = signals.layout, np.ones(len(rows), bool), False
    for own in rows_by_label(layout.items[rows]):
        starts = layout.origins[layout.items[rows[own[0]]]].overlap_starts
        if starts is None:
            continue
        starts = starts[layout.places[rows[own]]]
        recent: list[tuple[float, int]] = []
        for start, row in sorted(zip(starts, own)):
            recent = [one for one in recent if start - one[0] < 1 - _SHARED]
            others = [other for _, other in recent]
            is_tied = bool((design.groups[others] != design.groups[row]).any())
            ties_units |= is_tied
            if is_tied or design.cells[row] in design.cells[others]:
                is_apart[row] = False
            else:
                recent.append((start, row))
    if ties_units or is_apart.all():
        return is_apart
    shares = np.bincount(design.cells, is_apart) / np.bincount(design.cells)
    follows = [
        s.association(shares.round(1)[:, None]) > 2 for s in term_schemes(design)
    ]
    return is_apart | (not any(follows))
