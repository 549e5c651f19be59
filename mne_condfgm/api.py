"""The three ways in."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import mne
import numpy as np
import pandas as pd
from mne.utils import use_log_level
from numpy.typing import ArrayLike

from .inputs.covariates.design import Covariates
from .inputs.covariates.table import tabulate
from .inputs.signals.arrays import from_curves, from_scores
from .inputs.signals.recordings import from_recordings
from .inputs.signals.signals import (
    Signals,
    allowed_pairs,
    average_regions,
    node_indices,
)
from .messages import Record, note, recording
from .method import Method
from .parallel.runner import open_runner
from .provenance import Provenance
from .result import CondFGMResult
from .stages.reduce import Band, most_functions, read_signals, widest_basis
from .stages.run import fit
from .stages.select import MOST_FULL_COMPONENTS, Pipeline
from .stages.size import check_size
from .stages.study import assemble, average_cells

Table: TypeAlias = pd.DataFrame | pd.Series | Mapping[str, Any] | Sequence[str] | None


def conditional_fgm(
    epochs: mne.BaseEpochs | Sequence[mne.BaseEpochs] | Sequence[mne.Evoked],
    covariates: Table = None,
    *,
    method: str | Method = "auto",
    groups: str | ArrayLike | None = None,
    formula: str | None = None,
    reference_levels: Mapping[str, Any] | None = None,
    missing: Literal["raise", "drop"] = "raise",
    picks: Any = None,
    regions: Mapping[str, Sequence[str]] | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    average: bool = False,
    seeds: str | int | Sequence[str | int] | None = None,
    mask: ArrayLike | None = None,
    client: Any = None,
    n_jobs: int | None = None,
    rng: int | np.random.Generator | None = 0,
    verbose: bool | str | int | None = None,
) -> CondFGMResult:
    """Find which sensors interact directly, and how that changes with covariates.

    Parameters
    ----------
    epochs : mne.Epochs | list of mne.Epochs | list of mne.Evoked
        The data; each item of a list is one recording. Epochs need not be preloaded.
    covariates : pandas.DataFrame | pandas.Series | dict | list of str | None
        A row for each epoch, for each item of a list, or for each subject (with an
        id column that matches ``groups``). A list names columns of
        ``epochs.metadata``. None gives the population graph alone.
    method : {"auto", "paper", "r-scripts"} | Method
        The settings.
    groups : str | array-like | None
        Whom each row belongs to: a column of the covariates or the metadata, which
        is then no covariate, or the ids themselves. By default the items of a list
        are groups, and the epochs of one ``Epochs`` are independent.
    formula : str | None
        Such as ``"group + age + group:age"``. By default, every column on its own.
    reference_levels : dict | None
        Such as ``{"group": "control"}``. By default a Categorical's first category,
        else the first level in sorted order.
    missing : {"raise", "drop"}
        What to do about rows that lack a covariate.
    picks : str | array-like | slice | None
        Channels of one type, as in MNE. By default the good data channels.
    regions : dict of str to list of str | None
        Average channels into these named nodes first.
    tmin, tmax : float | None
        The time window in seconds, both ends included.
    fmin, fmax : float | None
        The frequency band in Hz, both ends included.
    average : bool
        Average each group's epochs first, within each pattern of covariates.
    seeds : str | int | list | None
        Regress only these channels, on all the others.
    mask : array-like of bool, shape (n_channels, n_channels) | None
        The pairs that may be edges; a DataFrame is matched by channel name. A
        channel is not conditioned on those that it may not be joined to.
    client : distributed.Client | None
        Where tasks run. By default the active Client, else local threads.
    n_jobs : int | None
        The number of local threads. None or -1 is one for each core.
    rng : int | numpy.random.Generator | None
        The seed of the folds, the permutations and any filling noise.
    verbose : bool | str | int | None
        The MNE log level. Progress bars show at "info".

    Returns
    -------
    result : CondFGMResult

    See Also
    --------
    conditional_fgm_array, conditional_fgm_scores
    """
    with use_log_level(verbose), recording() as record:
        return _run(
            from_recordings(epochs, picks, tmin, tmax),
            covariates,
            record,
            method=method,
            groups=groups,
            formula=formula,
            reference_levels=reference_levels,
            missing=missing,
            regions=regions,
            band=(fmin, fmax),
            average=average,
            seeds=seeds,
            mask=mask,
            client=client,
            n_jobs=n_jobs,
            rng=rng,
        )


def conditional_fgm_array(
    data: ArrayLike | Sequence[ArrayLike],
    covariates: Table = None,
    *,
    sfreq: float | None = None,
    times: ArrayLike | Sequence[ArrayLike] | None = None,
    names: Sequence[str] | None = None,
    picks: Sequence[str | int] | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> CondFGMResult:
    """Fit curves of any kind: label time courses, fMRI, growth curves.

    Parameters
    ----------
    data : array-like, shape (n_observations, n_nodes, n_times)
        With ``times``, also a list of arrays (n_nodes, n_times) of any lengths.
    covariates : pandas.DataFrame | pandas.Series | dict | None
        As in :func:`conditional_fgm`.
    sfreq : float | None
        The sampling rate in Hz; the first sample is at 0 s.
    times : array-like | list of array-like | None
        Instead of ``sfreq``: sample times in seconds, for all or for each observation.
    names : list of str | None
        The nodes' names. By default their numbers.
    picks : list of str | list of int | None
        The nodes to use.
    tmin, tmax, fmin, fmax : float | None
        As in :func:`conditional_fgm`.
    verbose : bool | str | int | None
        The MNE log level.
    **options
        Any other keyword of :func:`conditional_fgm`.

    Returns
    -------
    result : CondFGMResult
    """
    with use_log_level(verbose), recording() as record:
        signals = from_curves(data, sfreq, times, names, tmin, tmax).pick(picks)
        return _run(signals, covariates, record, band=(fmin, fmax), **options)


def conditional_fgm_scores(
    scores: ArrayLike,
    covariates: Table = None,
    *,
    names: Sequence[str] | None = None,
    picks: Sequence[str | int] | None = None,
    method: str | Method = "auto",
    verbose: bool | str | int | None = None,
    **options: Any,
) -> CondFGMResult:
    """Fit a representation of your own, with no smoothing and no FPCA.

    Parameters
    ----------
    scores : array-like, shape (n_observations, n_nodes, n_components)
        All components are used, unless ``method`` changes its preset's
        ``n_components``: then the first ones are.
    covariates : pandas.DataFrame | pandas.Series | dict | None
        As in :func:`conditional_fgm`.
    names : list of str | None
        The nodes' names. By default their numbers.
    picks : list of str | list of int | None
        The nodes to use.
    method : {"auto", "paper", "r-scripts"} | Method
        The settings.
    verbose : bool | str | int | None
        The MNE log level.
    **options
        Any other keyword of :func:`conditional_fgm` but those of time and frequency.

    Returns
    -------
    result : CondFGMResult
    """
    with use_log_level(verbose), recording() as record:
        signals = from_scores(scores, names).pick(picks)
        method = _for_scores(_as_method(method), signals.n_times)
        return _run(
            signals, covariates, record, method=method, band=(None, None), **options
        )


def _run(
    signals: Signals,
    table: Table,
    record: Record,
    *,
    band: Band,
    method: str | Method = "auto",
    groups: Any = None,
    formula: str | None = None,
    reference_levels: Any = None,
    missing: str = "raise",
    regions: Any = None,
    average: bool = False,
    seeds: Any = None,
    mask: Any = None,
    client: Any = None,
    n_jobs: int | None = None,
    rng: Any = 0,
) -> CondFGMResult:
    """Follow Algorithm 1, with every check that needs no data before any is read."""
    method = _as_method(method)
    seed = int(np.random.default_rng(rng).integers(2**62))
    if regions is not None:
        signals = average_regions(signals, regions)
    allowed = allowed_pairs(signals.names, mask)
    nodes = np.arange(len(allowed))
    regressed = np.isin(
        nodes, nodes if seeds is None else node_indices(seeds, signals.names, "seeds")
    )
    if not allowed[regressed].any():
        raise ValueError(
            "mask allows no pair that has one of the seeds. Change either."
        )

    # 1. Code the covariates.
    frame, ids = tabulate(table, groups, signals.layout)
    covariates = Covariates.choose(frame, ids, formula, reference_levels)
    rows = covariates.complete_rows(missing)
    design = covariates.design(rows, method)
    if average:
        signals, rows = average_cells(signals, rows, design, method)
        design = covariates.design(rows, method)
    basis = widest_basis(signals, band, method)
    n_basis = most_functions(basis, signals, method) if basis else signals.n_times

    with open_runner(client, n_jobs) as runner:
        shape, n_terms = (len(rows), len(nodes), n_basis), len(design.coding.terms)
        check_size(shape, n_terms, method, MOST_FULL_COMPONENTS, runner.memory())
        # 2. Smooth, where the data are.
        reading = read_signals(signals, rows, design.groups, basis, band, method)
        study = assemble(signals, reading, covariates, design, method)
        # 3 to 5. Regress each node, test, and weigh the edges.
        estimate = fit(Pipeline(study, method, allowed, regressed, runner, seed))
    return CondFGMResult(
        estimate, Provenance.of(study, method, seed, mask is not None, record)
    )


def _as_method(method: str | Method) -> Method:
    return method if isinstance(method, Method) else Method(method)


def _for_scores(method: Method, n_columns: int) -> Method:
    """Take the user's components as they are."""
    if method.structure == "frequency":
        raise ValueError(
            "Scores have no frequencies. Use another structure, or pass the curves to "
            "conditional_fgm_array."
        )
    wanted = method.n_components
    if wanted == Method(method.preset).n_components:
        wanted = n_columns
        note(f"Using all {n_columns} components of the scores.")
    elif wanted > n_columns:
        raise ValueError(f"n_components={wanted}, but the scores have {n_columns}.")
    return replace(method, projection="fixed", n_components=wanted)
