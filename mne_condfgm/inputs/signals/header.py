"""Open one recording and describe it: a task, which reads next to no data."""

import os
import threading
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import mne
import numpy as np

from .curves import Reader
from .files import File
from .layout import Origin
from .sensors import channel_positions

# Epochs from one file share its handle, also through copies and slices.
_LOCKS = [threading.Lock() for _ in range(61)]


@dataclass(frozen=True)
class Header:
    """What a recording is, without its data.

    Attributes
    ----------
    kind : {"epochs", "evoked", "raw"}
    names, types, bads : list of str
    positions : ndarray, shape (n_channels, 3)
    sfreq : float
    times : ndarray, shape (n_times,)
    has_idle_projector : bool
    origin : Origin
    open : callable
        Returns a reader of all channels.
    """

    kind: str
    names: list[str]
    types: list[str]
    bads: list[str]
    positions: np.ndarray
    sfreq: float
    times: np.ndarray
    has_idle_projector: bool
    origin: Origin
    open: Callable[[], Reader]

    def called(self, index: int) -> str:
        """Name the recording for a message."""
        file = os.path.basename(self.origin.path)
        return f"Recording {index}" + (f" ({file})" if file else "")


def read_header(item: Any, duration: float | None) -> Header:
    """Describe a ``File``, ``Epochs``, ``Evoked`` or ``Raw``."""
    if not isinstance(item, File):
        return _describe(item, item, duration)
    try:
        header = _describe(item, recording := item.open(), duration)
        if n_epochs := len(header.origin.selection):  # A cut file fails at its end.
            _reader(recording, duration)(np.array([n_epochs - 1]))
    except (_NoDuration, FileNotFoundError, PermissionError):
        raise
    except Exception as error:  # Each reader has errors of its own.
        raise ValueError(
            f"{item.path} cannot be read as a recording ({type(error).__name__}: "
            f"{error}). Restore it from a copy, or leave it out."
        ) from error
    return header


class _NoDuration(TypeError):
    """Continuous data came without the length of an epoch."""


def _describe(item: Any, recording: Any, duration: float | None) -> Header:
    info, times = recording.info, recording.times
    clues: dict[str, Any] = {
        "path": str(item.path) if isinstance(item, File) else _file_of(recording),
        "header_id": str((info["subject_info"] or {}).get("his_id", "")),
        "date": info["meas_date"].timestamp() if info["meas_date"] else np.nan,
        "settings": {
            "highpass": float(info["highpass"] or 0),
            "lowpass": float(info["lowpass"] or 0),
            "reference": float(info["custom_ref_applied"]),
        },
    }
    if isinstance(recording, mne.Evoked):
        kind, origin = "evoked", Origin(np.arange(1), np.ones(1, bool), **clues)
    elif isinstance(recording, mne.io.BaseRaw):
        _, is_good, n_times = _windows(recording, duration)
        kind, times = "raw", np.arange(n_times) / info["sfreq"]
        origin = Origin(np.flatnonzero(is_good), np.ones(len(is_good), bool), **clues)
    else:
        if not recording.preload and not isinstance(item, File):
            with _lock(recording):  # On a copy: reading would drop epochs in place.
                item = recording = recording.copy().drop_bad()
        kind, origin = "epochs", _origin_of_epochs(recording, clues)
    return Header(
        kind,
        list(info.ch_names),
        list(info.get_channel_types()),
        list(info["bads"]),
        channel_positions(info),
        float(info["sfreq"]),
        np.array(times),
        any(not projector["active"] for projector in info["projs"]),
        origin,
        partial(_reader, item, duration),
    )


def _file_of(recording: Any) -> str:
    raw = getattr(recording, "_raw", None)  # Epochs that were cut from a file.
    names = getattr(recording, "filenames", None) or getattr(raw, "filenames", None)
    name = names[0] if names else getattr(recording, "filename", None)
    return "" if name is None else os.fspath(name)


def _lock(recording: Any) -> Any:
    if recording.preload:
        return nullcontext()
    return _LOCKS[hash(_file_of(recording)) % len(_LOCKS)]


def _origin_of_epochs(epochs: mne.BaseEpochs, clues: dict[str, Any]) -> Origin:
    names = {code: name for name, code in epochs.event_id.items()}
    return Origin(
        np.array(epochs.selection),
        np.array(["IGNORED" not in reasons for reasons in epochs.drop_log]),
        epochs.metadata,
        np.array([names.get(code, "") for code in epochs.events[:, 2].tolist()]),
        overlap_starts=_overlap_starts(epochs),
        **clues,
    )


def _overlap_starts(epochs: mne.BaseEpochs) -> np.ndarray | None:
    """Find overlap in the events, and confirm it: made-up events can look like it."""
    n_times = len(epochs.times)
    # Events stay in the samples of the raw data when epochs are resampled.
    event_rate = float(np.ravel(getattr(epochs, "_raw_sfreq", epochs.info["sfreq"]))[0])
    starts = epochs.events[:, 0] * epochs.info["sfreq"] / event_rate
    order = np.argsort(starts, kind="stable")
    gaps = np.diff(starts[order]).round().astype(int)
    # A few shared samples, as from tmax=1 with an event each second, do no harm.
    suspects = np.flatnonzero(gaps < min(0.95 * n_times, n_times - 4))
    if not len(suspects):
        return None
    read, agreements = _reader(epochs, None), []
    for i in suspects[:: -(-len(suspects) // 3)]:
        first, second = read(order[i : i + 2]).real
        ends = np.stack([first[:, gaps[i] :], second[:, : n_times - gaps[i]]])
        ends -= ends.mean(axis=2, keepdims=True)
        scale = np.sqrt((ends**2).sum(axis=2).prod(axis=0))
        agreements += list(ends.prod(axis=0).sum(axis=1)[scale > 0] / scale[scale > 0])
    return starts / n_times if agreements and np.median(agreements) > 0.7 else None


def _windows(
    raw: mne.io.BaseRaw, duration: float | None
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the starts that MNE's fixed-length epochs have, which are good, and n."""
    if duration is None:
        raise _NoDuration(
            "Got continuous data (Raw). Pass duration=2 to cut them into epochs of "
            "2 s, or cut them first with mne.make_fixed_length_epochs."
        )
    sfreq = raw.info["sfreq"]
    n_times = round((duration - 1 / sfreq) * sfreq) + 1
    last_start = raw.n_times - max(round(duration * sfreq), n_times)
    starts = np.arange(0, last_start + 1, duration * sfreq).astype(int)
    spans = raw.annotations
    is_bad = np.array([t.lower().startswith("bad") for t in spans.description], bool)
    first = (spans.onset[is_bad] - raw.first_time) * sfreq
    last = first + spans.duration[is_bad] * sfreq
    slack = 1e-6  # A span that ends where an epoch starts does not touch it.
    hits = (first < starts[:, None] + n_times - slack) & (
        last > starts[:, None] + slack
    )
    return starts, ~hits.any(axis=1), n_times


def _reader(item: Any, duration: float | None) -> Reader:
    recording = item.open() if isinstance(item, File) else item
    if isinstance(recording, mne.Evoked):
        return lambda _: recording.data[None]
    if isinstance(recording, mne.io.BaseRaw):
        starts, is_good, n_times = _windows(recording, duration)
        return partial(_read_windows, recording, starts[is_good], n_times)

    def read(epochs: np.ndarray) -> np.ndarray:
        is_run = (np.diff(epochs) == 1).all()  # A slice spares MNE a copy.
        rows = slice(epochs[0], epochs[-1] + 1) if is_run else epochs
        with nullcontext() if isinstance(item, File) else _lock(recording):
            return recording.get_data(item=rows, copy=False)

    return read


def _read_windows(
    raw: mne.io.BaseRaw, starts: np.ndarray, n_times: int, epochs: np.ndarray
) -> np.ndarray:
    starts, windows = starts[epochs], []
    if (np.diff(starts) == n_times).all():  # Back to back, they need no copy.
        data = raw.get_data(start=int(starts[0]), stop=int(starts[-1]) + n_times)
        return data.reshape(len(data), -1, n_times).swapaxes(0, 1)
    for run in np.split(starts, np.flatnonzero(np.diff(starts) > 2 * n_times) + 1):
        data = raw.get_data(start=int(run[0]), stop=int(run[-1]) + n_times)
        windows += [data[:, start : start + n_times] for start in run - run[0]]
    return np.stack(windows)
