"""Step 7: estimate each subject's own conditional couplings."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..functional.basis import Fourier
from ..functional.centering import has_own_means, rows_by_label
from ..functional.chunks import even_bins, to_spectra
from ..functional.projection import fit_projection
from ..inference.couplings import (
    LAGGED_LOAD,
    Cells,
    band_parts,
    cell_couplings,
    standardized,
    use_residuals,
    weigh_epochs,
)
from ..inference.spill import can_remove_spill, without_spill
from ..messages import note
from ..parallel import Runner, Step
from .plan import Settings
from .reduce import Curves
from .refit import residuals
from .represent import Representation
from .select import start_selection
from .shards import USUAL_TASKS, Shards, runs_of, total
from .study import Study

_VALUES_PER_TASK = 2**19


@dataclass(frozen=True)
class Coupled:
    """What one band gives the test.

    Attributes
    ----------
    couplings : Shards
        Of shape (n_cells, 1 + n_parts, n_pairs).
    has_phases : bool
        Whether they are complex, as they are if there are frequencies.
    parts : list of tuple of float
        The first and the last frequency, or component, of each part.
    errors : ndarray, shape (n_rows, n_nodes, n_components) | None
        Under full blocks, the residuals of the model without covariates ...
    graph : ndarray of bool, shape (n_nodes, n_nodes) | None
        ... and its graph.
    """

    couplings: Shards
    has_phases: bool
    parts: list[tuple[float, float]]
    errors: np.ndarray | None = None
    graph: np.ndarray | None = None


@dataclass(frozen=True)
class _Layout:
    """How a task turns its rows of coefficients into cells."""

    loadings: np.ndarray
    scale: np.ndarray
    shape: tuple

    def cells(self, coef: np.ndarray) -> Cells:
        spectra = to_spectra(coef, self.loadings)
        spectra *= 1 / self.scale.T
        return Cells(spectra, *self.shape)


def _weigh_cells(coef: np.ndarray, layout: _Layout) -> tuple[np.ndarray, list]:
    return weigh_epochs(layout.cells(coef))


def _pool(weighed: list[tuple[np.ndarray, list]]) -> np.ndarray:
    sums = total([own for own, _ in weighed])
    return sums * len(sums) / np.trace(sums).real


def _couple_cells(
    coef: np.ndarray, layout: _Layout, weighed: tuple, pool: np.ndarray, load: float
) -> np.ndarray:
    return cell_couplings(pool, layout.cells(coef), weighed[1], load)


def start_coupling(
    study: Study,
    curves: Curves,
    band: Representation,
    settings: Settings,
    runner: Runner,
) -> Callable[[], Coupled]:
    """Couple every cell. Only the end of this needs the block structure."""
    loadings, places = _bins(curves, band, settings)
    scale = np.sqrt(np.einsum("prr->p", band.covariances))[:, None]
    design, members = study.design, rows_by_label(study.design.cells)
    sizes, n_nodes = np.bincount(design.cells), len(scale)
    is_whole = len(sizes) == study.mean_cells.max() + 1 or np.median(study.lengths) >= 4
    recenter = has_own_means(study.mean_cells) and bool(is_whole)
    costs = n_nodes * (sizes * len(places) + n_nodes)
    pieces, tasks = _pieces(costs, band.coef.owners[design.first_rows]), []
    for own in pieces:
        shape = sizes[own], study.lengths[own], study.n_epochs[own], recenter
        rows = np.concatenate([members[cell] for cell in own])
        tasks.append((rows, _Layout(loadings, scale, shape)))
    weighed = [band.coef.on_rows(rows, _weigh_cells, how) for rows, how in tasks]
    shared = Step(_pool, weighed), LAGGED_LOAD * (settings.coupling == "lagged")
    steps = [
        band.coef.on_rows(rows, _couple_cells, how, own, *shared)
        for (rows, how), own in zip(tasks, weighed)
    ]
    null = np.linalg.qr(study.nulls.shared * scale)[0]
    couplings = Shards(steps, pieces)
    if not (is_single := study.n_epochs.max() == 1):
        couplings = _cleaned(couplings, null)
    runner.keep(couplings.steps)
    parts = [
        (float(places[p[0]]), float(places[p[-1]])) for p in band_parts(len(places))
    ]

    def finish() -> Coupled:
        own, structure, full = couplings, band.projection.structure, []
        if structure == "full" and study.cap is not None:
            # Residuals cannot be cut into chunks, and their bias would follow the term.
            note(
                "With such unequal epochs, changes across components are not tested. "
                "Give every subject the same number of epochs to test them."
            )
        elif design.coding.terms and structure == "full":
            # Couplings across components are too many to invert for.
            errors, graph = _pooled_residuals(study, band, settings, runner)
            full = [standardized(errors), graph]
        elif design.coding.terms and structure == "diagonal" and is_single:
            errors = _pooled_residuals(study, band, settings, runner)[0]
            left = errors[np.concatenate(members)] @ band.projection.loadings[0].T
            spectra = even_bins(to_spectra(left, loadings)[None])[0]
            cells = Cells(spectra, sizes, study.lengths, study.n_epochs, False)
            own = Shards.whole(Step(use_residuals, own.together(), cells), len(sizes))
        if is_single:
            runner.keep((own := _cleaned(own, null)).steps)
        return Coupled(own, np.iscomplexobj(loadings), parts, *full)

    return finish


def _pieces(costs: np.ndarray, owners: np.ndarray) -> list[np.ndarray]:
    """Deal the cells of each shard into tasks."""
    usual = max(_VALUES_PER_TASK, costs.sum() / USUAL_TASKS)
    return [
        cells[run]
        for cells in rows_by_label(owners)
        for run in runs_of(costs[cells], max(round(costs[cells].sum() / usual), 1))
    ]


def _cleaned(couplings: Shards, null: np.ndarray) -> Shards:
    if not can_remove_spill(null):
        return couplings
    mean = Step(_mean, couplings.each(np.sum, 0), len(couplings))
    return Shards(couplings.each(without_spill, mean, null), couplings.rows)


def _mean(sums: list[np.ndarray], count: int) -> np.ndarray:
    return total(sums) / count


def _pooled_residuals(
    study: Study, band: Representation, settings: Settings, runner: Runner
) -> tuple[np.ndarray, np.ndarray]:
    """Fit the model without covariates; return its unit residuals and its graph."""
    pooled = start_selection(study, band, settings, runner, pooled=True)()
    graph = pooled.neighbors | pooled.neighbors.mT
    errors = residuals(pooled.regressions, graph, runner)
    return errors / (np.sqrt((errors**2).mean(axis=0)) + 1e-150), graph[0]


def _bins(
    curves: Curves, band: Representation, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """Return loadings (n_basis, n_bins), and each bin's frequency or number."""
    basis, known = band.basis, (band.covariances, len(band.coef), band.basis)
    if not isinstance(basis, Fourier) or curves.smoothing is None:
        loadings = fit_projection(*known, settings.method, "diagonal").loadings[0]
        return loadings, np.arange(1, loadings.shape[1] + 1)
    waves, frequencies = (
        basis.waves(),
        np.array(basis.harmonics) / curves.smoothing.window[1],
    )
    if curves.is_band:
        # A frequency that a filter has emptied holds rounding error alone.
        power = np.einsum("prr->r", band.covariances) @ abs(waves)
        is_used = power > 1e-9 * power.max()
    else:
        loadings = fit_projection(*known, settings.method, "frequency").loadings[0]
        is_used = loadings.sum(axis=1) @ abs(waves) > 0
    return waves[:, is_used], frequencies[is_used]
