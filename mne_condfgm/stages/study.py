"""Put signals and covariates together into the arrays that the pipeline takes."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..functional.rank import NullSpaces
from ..inputs.covariates.design import Covariates, Design
from ..inputs.signals.sensors import Sensors
from ..inputs.signals.signals import Layout, Signals
from ..messages import note
from ..method import Method
from .reduce import Reading, Smoothing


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


def average_cells(
    signals: Signals, rows: np.ndarray, design: Design, method: Method
) -> tuple[Signals, np.ndarray]:
    """Average each group's epochs within each pattern of covariates.

    Returns the signals and the rows that now hold the averages: each cell's first.
    """
    cells = design.cells
    first = rows[np.unique(cells, return_index=True)[1]]
    if not design.group_names or not signals.is_regular:
        raise ValueError(
            "average=True needs several subjects on common times: pass groups, or a "
            "list of recordings."
        )
    if len(first) < method.n_folds:
        raise ValueError(
            f"Averaging leaves {len(first)} observations, fewer than the "
            f"{method.n_folds} cross-validation folds. Use average=False."
        )
    note(f"Averaging {len(rows)} epochs into {len(first)} observations.")

    @cache
    def averages() -> tuple[np.ndarray, np.ndarray]:
        sums, start = np.zeros((len(first), len(signals.names), signals.n_times)), 0
        for curves, _ in signals.read(rows):
            for cell, epoch in zip(cells[start:], curves):
                sums[cell] += epoch
            start += len(curves)
        points = np.arange(signals.n_times) / signals.n_times
        return sums / np.bincount(cells)[:, None, None], points

    return replace(signals, blocks=lambda: iter([averages()]), rows=first), first


def assemble(
    signals: Signals,
    reading: Reading,
    covariates: Covariates,
    design: Design,
    method: Method,
) -> Study:
    """Join the coefficients to the design, less any epochs that were found flat."""
    nulls = reading.nulls
    if not reading.is_live.all():
        old = design.groups[reading.is_live]
        design = covariates.design(reading.rows, method)
        # Groups are numbered afresh, and some may have gone.
        new = dict(zip(old.tolist(), design.groups.tolist()))
        own = {new[group]: null for group, null in nulls.own.items() if group in new}
        nulls = NullSpaces(nulls.shared, own)
    return Study(
        reading.coef,
        design,
        nulls,
        reading.smoothing,
        signals.names,
        signals.sensors,
        signals.layout,
        reading.rows,
    )
