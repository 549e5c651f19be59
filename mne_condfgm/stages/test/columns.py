"""Start the tasks that test some columns of the design."""

from itertools import chain

import numpy as np

from ...inference.amounts import variance_sample
from ...inference.evidence import N_RESAMPLES, Null, batches, make_null
from ...inference.flips import Flips
from ...inference.model import LinearModel
from ...inference.networks import node_pvalues, subnetworks
from ...method import Method
from ...parallel import Delayed, Runner, register_sizes, task
from ..couple import Couplings
from . import findings

register_sizes(findings.PairStatistics, Null, Flips)


def test_columns(
    model: LinearModel,
    columns: list[int],
    method: Method,
    *,
    pvalues_only: bool,
    bands: list[Couplings],
    tested: np.ndarray,
    lagged_only: bool,
    seed: int,
    runner: Runner,
) -> list[Delayed]:
    """Start one test: an ``Outcome`` for each band, or one ``Pairwise`` for all."""
    schemes, is_term = model.schemes(columns), columns != [0]
    also_lagged = not pvalues_only and bands[0].has_phases and not lagged_only
    kinds = [lagged_only] + [True] * also_lagged
    hypothesis = runner.share(
        findings.Hypothesis(
            schemes=schemes,
            pvalues_only=pvalues_only,
            is_term=is_term,
            kinds=kinds,
            variances=model.variances,
            pairs=np.argwhere(np.triu(tested)),
            n_nodes=len(tested),
            method=method,
        )
    )
    places = np.flatnonzero(tested[np.triu_indices(len(tested), 1)])
    sample = places[variance_sample(len(places))]
    nulls = [
        band.values.on_columns(
            sample,
            make_null,
            schemes=schemes,
            lagged_only=lagged_only,
            n_flips=method.n_permutations,
            n_resamples=0 if pvalues_only else N_RESAMPLES,
            seed=seed,
        )
        for band in bands
    ]
    by_band = [
        _by_batch(band, places, hypothesis, null, runner)
        for band, null in zip(bands, runner.persist(nulls))
    ]
    graphs = [band.residuals and band.residuals.graph for band in bands]
    evidence = [
        task(
            findings.gather_evidence,
            hypothesis,
            *chain(*by_band),
            graphs=graphs,
            kind=k,
        )
        for k in range(len(kinds))
    ]
    if pvalues_only:
        return runner.persist([task(findings.pvalues_of, hypothesis, evidence[0])])
    decisions = [task(findings.decide, hypothesis, own) for own in evidence]
    lagged = decisions[-1] if kinds[-1] else None
    nodes, networks = (
        task(findings.locate, hypothesis, evidence[0], call=call) if is_term else None
        for call in (node_pvalues, subnetworks)
    )
    outcomes = []
    for index, (band, own) in enumerate(zip(bands, by_band)):
        of_edges = None
        if is_term and not lagged_only:
            of_edges = task(
                findings.edge_effects,
                hypothesis,
                decisions[0],
                *band.values.arrays,
                band=index,
                columns=places,
                order=np.argsort(np.concatenate(band.values.rows)),
            )
        known = hypothesis, decisions[0], lagged, nodes, networks, of_edges
        outcomes.append(task(findings.conclude, *known, *own, band=index))
    return runner.persist(outcomes)


def _by_batch(
    band: Couplings,
    places: np.ndarray,
    hypothesis: Delayed,
    null: Delayed,
    runner: Runner,
) -> list[Delayed]:
    """Start the statistics of the pairs at ``places``, a batch in each task."""
    n_cells = len(band.values)
    n_values = 2 * n_cells * (1 + len(band.parts))
    if band.residuals:
        n_rows, _, size = band.residuals.errors.shape
        n_values += size * max(n_rows, n_cells * size)
    known = hypothesis, null, band.shared_residuals
    tasks = [
        band.values.on_columns(places[own], findings.pair_statistics, *known, batch=own)
        for own in batches(len(places), n_values)
    ]
    return runner.persist(tasks, "Permutations")
