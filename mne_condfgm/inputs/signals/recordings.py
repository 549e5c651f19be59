"""MNE's objects and files, as one set of curves on common channels and times."""

from collections.abc import Iterator
from itertools import chain
from numbers import Real
from typing import Any

import mne
import numpy as np

from ...messages import warn
from ...parallel import Runner, task
from .channels import common_channels, common_sensors
from .curves import Signals, Source, crop
from .files import File, is_path, locate
from .header import Header, read_header
from .layout import Layout

_HEADER_TASKS, _FILES_PER_TASK = 64, 8  # Opening one file is too short for a task.


def from_recordings(
    epochs: Any,
    duration: float | None,
    picks: Any,
    window: tuple[float | None, ...],
    runner: Runner,
) -> Signals:
    """Wrap one recording or a list of them, after a look at every header."""
    is_list = isinstance(epochs, list | tuple | Iterator)
    is_list &= not isinstance(epochs, mne.BaseEpochs)  # It is an iterator too.
    items = locate(_check_types(list(epochs) if is_list else [epochs]))
    if duration is not None and not (
        isinstance(duration, Real) and 0 < float(duration) < np.inf
    ):
        raise ValueError(f"duration must be a number of seconds, got {duration!r}.")
    on_disk = [isinstance(item, File) for item in items]
    headers = _read_headers(items, on_disk, duration, runner)
    _check_headers(headers, is_list, duration)
    first = items[0].open() if on_disk[0] and picks is not None else items[0]
    names, channels = common_channels(headers, getattr(first, "info", None), picks)
    spans = _common_window(headers, *window)
    n_times = spans[0].stop - spans[0].start
    return Signals(
        names,
        Layout([header.origin for header in headers], is_list),
        list(map(Source, (h.open for h in headers), channels, spans, on_disk)),
        n_times,
        (float(headers[0].times[spans[0].start]), n_times / headers[0].sfreq),
        common_sensors(headers, channels, all(on_disk)),
    )


def _read_headers(
    items: list[Any], on_disk: list[bool], duration: float | None, runner: Runner
) -> list[Header]:
    size = min(len(items) // _HEADER_TASKS + 1, _FILES_PER_TASK)
    runs = [slice(start, start + size) for start in range(0, len(items), size)]
    tasks = [task(_open_each, items=items[run], duration=duration) for run in runs]
    are_files = [all(on_disk[run]) for run in runs]
    return list(chain(*runner.compute_files(tasks, are_files, "Opening")))


def _open_each(items: list[Any], duration: float | None) -> list[Header]:
    return [read_header(item, duration) for item in items]


def _check_types(items: list[Any]) -> list[Any]:
    if not items:
        raise ValueError("The list of recordings is empty.")
    for item in items:
        is_object = isinstance(item, mne.BaseEpochs | mne.Evoked | mne.io.BaseRaw)
        if not is_object and not is_path(item):
            raise TypeError(
                "epochs must be Epochs, or a list of Epochs, Evoked, Raw or paths; got "
                f"{type(item).__name__}. Arrays go to conditional_fgm_array."
            )
    return items


def _check_headers(headers: list[Header], is_list: bool, duration: Any) -> None:
    kinds = {header.kind for header in headers}
    if "evoked" in kinds and not is_list:
        raise TypeError(
            "One Evoked is one observation. Pass a list with one for each subject."
        )
    if "evoked" in kinds and len(kinds) > 1:
        raise TypeError(
            "The list mixes Epochs and Evoked, whose noise cannot be compared. Pass "
            "one kind; average=True averages Epochs."
        )
    if duration is not None and "raw" not in kinds:
        raise ValueError(
            "duration cuts continuous data, and these are epochs already. Leave it "
            "out; tmin and tmax shorten epochs."
        )
    for index, header in enumerate(headers):
        if len(header.origin.selection) == 0:
            raise ValueError(
                f"{header.called(index)} has no epochs left. Leave it out, reject "
                "fewer, or for continuous data shorten duration."
            )
    if any(header.has_idle_projector for header in headers):
        warn(
            "The data have projectors that are not applied. They are used as "
            "get_data() returns them, as MNE's own estimators do; call apply_proj() "
            "first if the projectors should count."
        )


def _common_window(
    headers: list[Header], tmin: float | None, tmax: float | None
) -> list[slice]:
    sfreq = headers[0].sfreq
    spans: list[slice] = []
    for index, header in enumerate(headers):
        if (
            index
            and header.sfreq == sfreq
            and np.array_equal(header.times, headers[0].times)
        ):
            spans.append(spans[0])
            continue
        if not np.isclose(header.sfreq, sfreq, rtol=1e-6):
            raise ValueError(
                f"{header.called(index)} has a sampling rate of {header.sfreq:g} Hz "
                f"and recording 0 of {sfreq:g} Hz. Call resample({sfreq:g}) on it."
            )
        spans.append(crop(header.times, sfreq, tmin, tmax))
        own, first = header.times[spans[-1]], headers[0].times[spans[0]]
        if len(own) != len(first) or abs(own[0] - first[0]) > 0.5 / sfreq:
            raise ValueError(
                f"The time window of recording {index} is {own[0]:g} to {own[-1]:g} s "
                f"and that of recording 0 is {first[0]:g} to {first[-1]:g} s. Give "
                "tmin and tmax that all recordings cover."
            )
    return spans
