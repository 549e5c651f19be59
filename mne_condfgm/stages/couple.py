"""Estimate each subject's own conditional couplings."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat
from operator import attrgetter
from typing import Any

import numpy as np

from ..functional.basis import Fourier
from ..functional.centering import averaging_matrix, has_own_means, rows_by_label
from ..functional.chunks import even_bins, to_spectra
from ..functional.projection import Projection, fit_projection
from ..functional.smoothing import Smoothing
from ..inference.couplings import (
    LAGGED_LOAD,
    Cells,
    Coupled,
    Weighted,
    band_parts,
    cell_couplings,
    cell_departures,
    pooled,
    use_residuals,
    weigh_epochs,
    within_unit_circle,
)
from ..inference.crossed import Residuals, standardized
from ..inference.spill import can_remove_spill, without_spill
from ..inputs.signals.nodes import Pairs
from ..messages import note
from ..parallel import Delayed, Runner, register_sizes, task
from ..parallel.shards import USUAL_TASKS, Shards, runs_of
from ..regression.selection import Search
from .read.study import Study
from .regress import diagnose, neighbors_of, regress, score
from .regress.refit import residuals
from .represent import Representation

_VALUES_PER_TASK = 2**19

register_sizes(Coupled, Weighted, Residuals)


@dataclass(frozen=True)
class Couplings:
    """What one band gives the test.

    Attributes
    ----------
    couplings, departures : Shards
        Of shape (n_cells, 1 + n_parts, n_pairs): what is reported, and what is tested.
    spectra : Shards
        Each cell's cross-spectrum, (n_cells, n_nodes, n_nodes), in units of ``scale``.
    scale : ndarray, shape (n_nodes,)
    n_rows : ndarray, shape (n_cells,)
        The epochs times the frequencies behind each cross-spectrum.
    null : ndarray, shape (n_nodes, n_directions)
        The directions that were filled, in the same units.
    has_phases : bool
        Whether they are complex, as they are if there are frequencies.
    parts : list of tuple of float
        The first and the last frequency, or component, of each part of the band.
    power : ndarray, shape (n_cells, n_nodes, n_basis)
        As it was recorded.
    smoothing : Smoothing | None
    residuals : Residuals | None
        Under full blocks, those of the model without covariates.
    """

    couplings: Shards
    departures: Shards
    spectra: Shards
    scale: np.ndarray
    n_rows: np.ndarray
    null: np.ndarray
    has_phases: bool
    parts: list[tuple[float, float]]
    power: np.ndarray
    smoothing: Smoothing | None
    residuals: Residuals | None = None


def couple(
    study: Study,
    band: Representation,
    pairs: Pairs,
    lagged_only: bool,
    seed: int,
    runner: Runner,
) -> Couplings:
    """Couple every cell. That starts before the block structure is known."""
    design, is_single = study.design, study.n_epochs.max() == 1
    loadings, places = _bins(band)
    scale = np.sqrt(np.einsum("prr->p", band.covariances))
    null = np.linalg.qr(band.filled * scale[:, None])[0]
    couplings, departures, spectra, precision = _of_cells(
        study, band, loadings, scale, LAGGED_LOAD * lagged_only, runner
    )
    couplings = _cleaned(couplings, precision, null).map(within_unit_circle)
    couplings, departures = couplings.persist(runner), departures.persist(runner)

    projection, crossed = band.projection(runner), None
    if projection.structure == "full" and study.cap is not None:
        # Residuals cannot be cut into chunks, and their bias would follow the term.
        note(
            "With such unequal epochs, changes across components are not tested. "
            "Give every subject the same number of epochs to test them."
        )
    elif design.coding.terms and projection.structure == "full":
        # Couplings across components are too many to invert for.
        crossed = _pooled_residuals(study, band, projection, pairs, seed, runner)
        crossed = replace(crossed, errors=standardized(crossed.errors))
    elif design.coding.terms and projection.structure == "diagonal" and is_single:
        errors = _pooled_residuals(study, band, projection, pairs, seed, runner).errors
        left = (
            errors[np.argsort(design.cells, kind="stable")] @ projection.loadings[0].T
        )
        cells = Cells(
            spectra=even_bins(to_spectra(left, loadings)[None])[0],
            sizes=np.bincount(design.cells),
            lengths=study.lengths,
            n_epochs=study.n_epochs,
            recenter=False,
            filling=np.zeros((len(scale), len(scale))),
            load=0.0,
        )
        mended = task(use_residuals, departures.together(), cells=cells)
        departures = Shards.whole(mended, len(departures))
    return Couplings(
        couplings=couplings,
        departures=_cleaned(departures, precision, null).persist(runner),
        spectra=spectra,
        scale=scale,
        n_rows=study.counts * len(places),
        null=null,
        has_phases=np.iscomplexobj(loadings),
        parts=[
            (float(places[p[0]]), float(places[p[-1]])) for p in band_parts(len(places))
        ],
        power=band.power,
        smoothing=band.smoothing,
        residuals=crossed,
    )


def _of_cells(
    study: Study,
    band: Representation,
    loadings: np.ndarray,
    scale: np.ndarray,
    load: float,
    runner: Runner,
) -> tuple[Shards, Shards, Shards, Delayed]:
    """Return the couplings, the departures, the spectra and the pooled precision.

    That takes three passes over the cells, since each needs a pool from the last.
    """
    design, members = study.design, rows_by_label(study.design.cells)
    sizes, n_nodes = np.bincount(design.cells), len(scale)
    is_whole = len(sizes) == study.mean_cells.max() + 1 or np.median(study.lengths) >= 4
    costs = n_nodes * (sizes * loadings.shape[1] + n_nodes)
    batches = _batches(costs, band.coef.owners[design.first_rows])
    rows = [np.concatenate([members[cell] for cell in batch]) for batch in batches]
    to_cells = [
        partial(
            _as_cells,
            loadings=loadings,
            scale=scale,
            filled=band.filled,
            load=load,
            sizes=sizes[batch],
            lengths=study.lengths[batch],
            n_epochs=study.n_epochs[batch],
            recenter=has_own_means(study.mean_cells) and bool(is_whole),
        )
        for batch in batches
    ]

    def each(step: Callable, *inputs: Iterable[Delayed]) -> list[Delayed]:
        return runner.persist(
            [
                band.coef.on_rows(held, _on_cells, *values, step=step, to_cells=convert)
                for held, convert, *values in zip(rows, to_cells, *inputs)
            ]
        )

    def fields(name: str, records: list[Delayed]) -> list[Delayed]:
        return [task(attrgetter(name), record) for record in records]

    weighted = each(weigh_epochs)
    pool = task(pooled, *fields("spectrum", weighted))
    coupled = each(cell_couplings, weighted, repeat(pool))
    (precision,) = runner.persist([task(pooled, *fields("precision", coupled))])
    departures = each(cell_departures, weighted, coupled, repeat(precision))
    return (
        Shards(arrays=fields("couplings", coupled), rows=batches),
        Shards(arrays=departures, rows=batches),
        Shards(arrays=fields("spectra", weighted), rows=batches),
        precision,
    )


def _on_cells(
    coef: np.ndarray, *values: Any, step: Callable, to_cells: Callable
) -> Any:
    return step(to_cells(coef), *values)


def _as_cells(
    coef: np.ndarray,
    loadings: np.ndarray,
    scale: np.ndarray,
    filled: np.ndarray,
    **layout: Any,
) -> Cells:
    """Turn coefficients (n_rows, n_nodes, n_basis) into cells of Fourier values.

    The noise in the ``filled`` directions is removed, and its expected cross-spectrum
    is kept in its place.
    """
    if filled.size:
        coef = coef - filled @ (np.linalg.pinv(filled) @ coef)
    spectra = to_spectra(coef, loadings)
    spectra *= 1 / scale
    filling = filled @ filled.T / np.outer(scale, scale)
    return Cells(spectra=spectra, filling=filling, **layout)


def _batches(costs: np.ndarray, owners: np.ndarray) -> list[np.ndarray]:
    """Split the cells of each shard into tasks."""
    usual = max(_VALUES_PER_TASK, costs.sum() / USUAL_TASKS)
    return [
        cells[run]
        for cells in rows_by_label(owners)
        for run in runs_of(costs[cells], max(round(costs[cells].sum() / usual), 1))
    ]


def _cleaned(values: Shards, precision: Delayed, null: np.ndarray) -> Shards:
    """Remove the spill of empty directions, if there are enough pairs to do so."""
    if not can_remove_spill(null):
        return values
    mean = task(_mean, values.sum(np.sum, axis=0), count=len(values))
    return values.map(without_spill, mean, precision, null=null)


def _mean(summed: np.ndarray, count: int) -> np.ndarray:
    return summed / count


def _pooled_residuals(
    study: Study,
    band: Representation,
    projection: Projection,
    pairs: Pairs,
    seed: int,
    runner: Runner,
) -> Residuals:
    """Fit the model without covariates; each residual gets a variance of 1."""
    design, label = study.design, "Pooled regressions"
    search = Search.draw(band.method, design.units, np.zeros_like(design.strata), seed)
    pairs = replace(pairs, regressed=np.ones_like(pairs.regressed))
    scores, ones = score(band.coef, projection, runner), design.matrix[:, :1]
    regressions = regress(scores, ones, search, pairs, runner, label)
    selections = runner.compute(regressions.selections, label)
    diagnose(selections, pairs, study.signals.names, band.method)
    neighbors = neighbors_of(selections, pairs)
    errors = residuals(regressions, neighbors | neighbors.mT, runner)
    return Residuals(
        errors=errors / (np.sqrt((errors**2).mean(axis=0)) + 1e-150),
        averager=averaging_matrix(design.cells).astype(np.float32),
    )


def _bins(band: Representation) -> tuple[np.ndarray, np.ndarray]:
    """Return loadings (n_basis, n_bins), and each bin's frequency or number."""
    basis = band.smoothing.basis if band.smoothing else None
    project = partial(
        fit_projection, band.covariances, len(band.coef), basis, band.method
    )
    if not isinstance(basis, Fourier) or band.smoothing is None:
        loadings = project("diagonal").loadings[0]
        return loadings, np.arange(1, loadings.shape[1] + 1)
    waves = basis.waves()
    if band.is_band:
        # A frequency that a filter has emptied holds rounding error alone.
        power = np.einsum("prr->r", band.covariances) @ abs(waves)
        is_used = power > 1e-9 * power.max()
    else:
        is_used = project("frequency").loadings[0].sum(axis=1) @ abs(waves) > 0
    frequencies = np.array(basis.harmonics) / band.smoothing.window[1]
    return waves[:, is_used], frequencies[is_used]
