"""Step 7: estimate each subject's own conditional couplings."""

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
    remove_spill,
    standardized,
    use_residuals,
    weigh_epochs,
)
from ..parallel import Runner
from ..regression.node import residual_scores
from .plan import Settings
from .reduce import Curves
from .represent import Representation
from .select import by_few_nodes, select
from .study import Study

_VALUES_PER_TASK = 2**19


@dataclass(frozen=True)
class Coupled:
    """What one band gives the test.

    Attributes
    ----------
    couplings : ndarray, shape (n_cells, 1 + n_parts, n_pairs)
        Complex if there are frequencies.
    parts : list of tuple of float
        The first and the last frequency, or component, of each part.
    errors : ndarray, shape (n_rows, n_nodes, n_components) | None
        Under full blocks, the residuals of the model without covariates ...
    graph : ndarray of bool, shape (n_nodes, n_nodes) | None
        ... and its graph.
    """

    couplings: np.ndarray
    parts: list[tuple[float, float]]
    errors: np.ndarray | None = None
    graph: np.ndarray | None = None


@dataclass(frozen=True)
class _Rows:
    """Where a task finds its cells among the shared coefficients."""

    rows: np.ndarray
    loadings: np.ndarray
    scale: np.ndarray
    shape: tuple

    def cells(self, coef: np.ndarray) -> Cells:
        spectra = to_spectra(coef[self.rows], self.loadings)
        spectra *= 1 / self.scale.T
        return Cells(spectra, *self.shape)


def _pool_cells(coef: np.ndarray, rows: _Rows) -> tuple[np.ndarray, list[np.ndarray]]:
    return weigh_epochs(rows.cells(coef))


def _couple_cells(
    coef: np.ndarray,
    pool: np.ndarray,
    rows: _Rows,
    weights: list[np.ndarray],
    load: float,
) -> np.ndarray:
    return cell_couplings(pool, rows.cells(coef), weights, load)


def couple(
    study: Study,
    curves: Curves,
    band: Representation,
    settings: Settings,
    runner: Runner,
) -> Coupled:
    """Return the couplings of every cell."""
    loadings, places = _bins(curves, band, settings)
    scale = np.sqrt(np.einsum("prr->p", band.covariances))[:, None]
    design, members = study.design, rows_by_label(study.design.cells)
    sizes, n_nodes = np.bincount(design.cells), len(scale)
    is_whole = len(sizes) == study.mean_cells.max() + 1 or np.median(study.lengths) >= 4
    recenter = has_own_means(study.mean_cells) and bool(is_whole)
    costs = n_nodes * (sizes * len(places) + n_nodes)
    calls: list[tuple] = []
    for own in rows_by_label((costs.cumsum() - costs) // _VALUES_PER_TASK):
        rows = np.concatenate([members[cell] for cell in own])
        shape = sizes[own], study.lengths[own], study.n_epochs[own], recenter
        calls.append((_Rows(rows, loadings, scale, shape),))
    sums, weights = zip(*runner.map("Pooling", _pool_cells, [band.coef], calls))
    total = np.sum(sums, axis=0)
    pool = runner.send(total * n_nodes / np.trace(total).real)
    load = LAGGED_LOAD * (settings.coupling == "lagged")
    calls = [(*call, own, load) for call, own in zip(calls, weights)]
    couplings = np.concatenate(
        runner.map("Subjects", _couple_cells, [band.coef, pool], calls)
    )
    runner.release(pool)
    parts = [
        (float(places[p[0]]), float(places[p[-1]])) for p in band_parts(len(places))
    ]
    coupled, structure = Coupled(couplings, parts), band.projection.structure
    is_single = structure == "diagonal" and study.n_epochs.max() == 1
    if design.coding.terms and (is_single or structure == "full"):
        errors, graph = _pooled_residuals(study, band, settings, runner)
        if is_single:
            curves_left = (
                errors[np.concatenate(members)] @ band.projection.loadings[0].T
            )
            spectra = even_bins(to_spectra(curves_left, loadings)[None])[0]
            use_residuals(
                couplings, Cells(spectra, sizes, study.lengths, study.n_epochs, False)
            )
        else:  # Couplings across components are too many to invert for.
            coupled = Coupled(couplings, parts, standardized(errors), graph)
    remove_spill(couplings, np.linalg.qr(study.nulls.shared * scale)[0])
    return coupled


def _pooled_residuals(
    study: Study, band: Representation, settings: Settings, runner: Runner
) -> tuple[np.ndarray, np.ndarray]:
    """Fit the model without covariates; return its unit residuals and its graph."""
    pooled = select(study, band, settings, runner, pooled=True)
    graph = pooled.neighbors | pooled.neighbors.mT
    calls = by_few_nodes(np.arange(graph.shape[1]), graph, band.projection, 1)
    errors = np.concatenate(
        runner.map("Residuals", residual_scores, [pooled.model], calls), axis=1
    )
    runner.release(pooled.model)
    return errors / (np.sqrt((errors**2).mean(axis=0)) + 1e-150), graph[0]


def _bins(
    curves: Curves, band: Representation, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """Return loadings (n_basis, n_bins), and each bin's frequency or number."""
    basis, known = band.basis, (band.covariances, band.n_rows, band.basis)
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
