"""Curves and scores that come as arrays."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .signals import BLOCK_VALUES, Layout, Signals, check_names


def from_scores(scores: Any, names: Any) -> Signals:
    """Wrap an array of shape (n_observations, n_nodes, n_components)."""
    return _from_array(_real_array(scores, "scores", "n_components"), names, None)


def from_curves(
    data: Any,
    sfreq: float | None,
    times: Any,
    names: Any,
    tmin: float | None,
    tmax: float | None,
) -> Signals:
    """Wrap curves that are sampled at ``sfreq``, or at each observation's ``times``."""
    if times is not None:
        return _from_timed_curves(data, times, names, tmin, tmax)
    try:
        rate = float(sfreq or 0)
    except (TypeError, ValueError):
        rate = 0.0
    if not 0 < rate < np.inf:
        raise ValueError(
            f"Give sfreq, the sampling rate in Hz (got {sfreq!r}), or times."
        )
    data = _real_array(data, "data", "n_times")
    span = crop(np.arange(data.shape[2]) / rate, rate, tmin, tmax)
    window = (span.start / rate, (span.stop - span.start) / rate)
    return _from_array(data[..., span], names, window)


def crop(
    times: np.ndarray, sfreq: float, tmin: float | None, tmax: float | None
) -> slice:
    """Return the samples from ``tmin`` to ``tmax``, both included, as MNE rounds."""
    start = 0 if tmin is None else round((tmin - times[0]) * sfreq)
    stop = len(times) if tmax is None else round((tmax - times[0]) * sfreq) + 1
    # One sample of grace: people write tmax=1 for an epoch that ends at 0.99.
    if not 0 <= start < stop - 1 <= len(times) or start >= len(times):
        raise ValueError(
            f"tmin={tmin} and tmax={tmax} must span at least two of the time points, "
            f"which run from {times[0]:g} to {times[-1]:g} s."
        )
    return slice(start, min(stop, len(times)))


def check_real(values: np.ndarray, argument: str) -> None:
    """Refuse complex numbers and anything that is not a number."""
    if values.dtype.kind == "c":
        raise TypeError(
            f"{argument} holds complex numbers. Pass the real signal; phase "
            "relations are found from it."
        )
    if values.dtype.kind not in "fiu":
        raise TypeError(f"{argument} must hold numbers, got dtype {values.dtype}.")


def _real_array(values: Any, argument: str, last_axis: str) -> np.ndarray:
    if hasattr(values, "info") and hasattr(values, "ch_names"):
        raise TypeError(f"{argument} is an MNE object. Pass it to conditional_fgm.")
    if np.ma.is_masked(values):
        raise ValueError(f"{argument} has masked values. Drop or fill them first.")
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(
            f"The observations of {argument} differ in shape. Curves of different "
            "lengths go to conditional_fgm_array with times."
        ) from None
    if array.ndim != 3 or array.size == 0:
        raise ValueError(
            f"{argument} must have shape (n_observations, n_nodes, {last_axis}), got "
            f"{array.shape}."
        )
    check_real(array, argument)
    return array


def _from_array(
    data: np.ndarray, names: Any, window: tuple[float, float] | None
) -> Signals:
    n_rows, n_nodes, n_times = data.shape
    step = max(BLOCK_VALUES // data[0].size, 1)

    def read() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for start in range(0, n_rows, step):
            yield data[start : start + step], np.arange(n_times) / n_times

    names = check_names(names, n_nodes)
    return Signals(names, Layout.plain(n_rows), read, n_times, window)


def _from_timed_curves(
    data: Any, times: Any, names: Any, tmin: float | None, tmax: float | None
) -> Signals:
    if len(times) and np.ndim(times[0]) == 0:
        times = [times] * len(data)
    if len(times) != len(data) or len(data) == 0:
        raise ValueError(
            f"Got {len(times)} arrays of times for {len(data)} observations. Give "
            "one array for all, or one each."
        )
    curves, grids = [], []
    for row, (values, grid) in enumerate(zip(data, times)):
        values, grid = np.asarray(values), np.asarray(grid, float)
        check_real(values, "data")
        if values.shape != (len(data[0]), *grid.shape) or not np.isfinite(grid).all():
            raise ValueError(
                f"Observation {row} has shape {values.shape} and {grid.size} times. "
                f"It needs {len(data[0])} nodes and a finite time for each sample."
            )
        keep = grid >= (-np.inf if tmin is None else tmin)
        keep &= grid <= (np.inf if tmax is None else tmax)
        curves.append(values[None, :, keep])
        grids.append(grid[keep])
    counts = [len(np.unique(grid)) for grid in grids]
    if min(counts) < 2:
        raise ValueError(
            f"Observation {np.argmin(counts)} has fewer than two time points between "
            "tmin and tmax. Leave it out or widen the window."
        )
    start = min(grid.min() for grid in grids)
    # As on a regular grid, the window runs one step past the last sample.
    duration = (max(g.max() for g in grids) - start) * max(counts) / (max(counts) - 1)
    return Signals(
        check_names(names, len(data[0])),
        Layout.plain(len(curves)),
        lambda: zip(curves, ((grid - start) / duration for grid in grids)),
        min(counts),
        (float(start), float(duration)),
        is_regular=False,
    )
