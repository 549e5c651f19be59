"""Put signals and covariates together into the arrays that the pipeline takes."""

from dataclasses import dataclass

import numpy as np

from ..functional.centering import summing_matrix
from ..functional.rank import NullSpaces
from ..messages import note
from ..method import Method
from .design import Covariates, Design
from .reading import Reading, Smoothing
from .sensors import Sensors
from .signals import Layout, Signals


@dataclass(frozen=True)
class Study:
    """A checked study, reduced to basis coefficients.

    Attributes
    ----------
    coef : ndarray, shape (n_observations, n_nodes, n_basis)
    design : Design
    nulls : NullSpaces
    smoothing : Smoothing | None
    names : list of str
    sensors : Sensors | None
    layout : Layout
    rows : ndarray of int, shape (n_observations,)
        Where each observation, or the first of those averaged, is in ``layout``.
    """

    coef: np.ndarray
    design: Design
    nulls: NullSpaces
    smoothing: Smoothing | None
    names: list[str]
    sensors: Sensors | None
    layout: Layout
    rows: np.ndarray


def check_averaging(design: Design, method: Method) -> None:
    """Refuse to average where that cannot leave enough observations."""
    if not design.group_names:
        raise ValueError(
            "average=True averages each subject's epochs, so it needs several: pass "
            "groups, or a list of recordings."
        )
    if (n_cells := design.cells.max() + 1) < method.n_folds:
        raise ValueError(
            f"Averaging leaves {n_cells} observations, fewer than the "
            f"{method.n_folds} cross-validation folds. Use average=False."
        )


def assemble(
    signals: Signals,
    reading: Reading,
    covariates: Covariates,
    first_design: Design,
    average: bool,
    method: Method,
) -> Study:
    """Code the covariates of the observations that are left, averaged if wanted."""
    coef, rows, nulls = reading.coef, reading.rows, reading.nulls
    design = first_design
    if len(rows) < len(design.groups):
        design = covariates.design(rows, method)
        # Groups are numbered afresh, and some may have gone.
        old = first_design.groups[reading.is_live]
        new = dict(zip(old.tolist(), design.groups.tolist()))
        own = {new[group]: null for group, null in nulls.own.items() if group in new}
        nulls = NullSpaces(nulls.shared, own)
    if average:
        cells = design.cells
        sums = summing_matrix(cells) @ coef.reshape(len(coef), -1)
        coef = (sums / np.bincount(cells)[:, None]).reshape(-1, *coef.shape[1:])
        rows = rows[np.unique(cells, return_index=True)[1]]
        note(f"Averaged {len(cells)} epochs into {len(rows)} observations.")
        design = covariates.design(rows, method)
    return Study(
        coef,
        design,
        nulls,
        reading.smoothing,
        signals.names,
        signals.sensors,
        signals.layout,
        rows,
    )
