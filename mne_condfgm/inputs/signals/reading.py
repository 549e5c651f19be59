"""How each recording is read: cut, repaired, and checked for large or flat epochs."""

import os
import threading
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import mne
import numpy as np

from ...options import Options
from .curves import Reader
from .cuts import Conditions, Cuts, read_cuts
from .files import File
from .repair import Repair
from .windows import Windows, check_windows, window_samples

# Epochs from one file share its handle, also through copies and slices.
_LOCKS = [threading.Lock() for _ in range(61)]
_EPOCHS_AT_A_TIME = 16


@dataclass(frozen=True)
class Reading:
    """The options of a fit that apply to each recording by itself.

    Attributes
    ----------
    duration : float | None
    conditions, events : dict of str to list of str
    windows : dict of str to tuple
    tmin, tmax : float | None
    interpolates : bool
    reject, flat : dict of str to float
        The most and the least peak-to-peak amplitude of each type of channel.
    """

    duration: float | None
    conditions: Conditions
    events: Conditions
    windows: Windows
    tmin: float | None
    tmax: float | None
    interpolates: bool
    reject: dict[str, float]
    flat: dict[str, float]

    @classmethod
    def choose(cls, options: Options) -> "Reading":
        """Check the ``options`` of :func:`~mne_condfgm.conditional_fgm`."""
        duration = options.duration
        is_time = isinstance(duration, Real) and 0 < float(duration) < np.inf
        if duration is not None and not is_time:
            raise ValueError(f"duration must be a number of seconds, got {duration!r}.")
        if options.bads not in ("drop", "interpolate"):
            raise ValueError(
                f"bads must be 'drop' or 'interpolate', got {options.bads!r}."
            )
        if duration is not None and options.events is not None:
            raise ValueError(
                "duration cuts continuous data back to back, and events around "
                "markers. Leave duration out, and give tmin and tmax, or windows."
            )
        return cls(
            duration=duration,
            conditions=_descriptions(options.conditions, "conditions"),
            events=_descriptions(options.events, "events"),
            windows=check_windows(options.windows),
            tmin=options.tmin,
            tmax=options.tmax,
            interpolates=options.bads == "interpolate",
            reject=_limits(options.reject, "reject"),
            flat=_limits(options.flat, "flat"),
        )

    def trial_samples(self, sfreq: float) -> range:
        """Return the samples that are cut around each event, counted from it."""
        windows = window_samples(self.windows, sfreq)
        if not windows and (self.tmin is None or self.tmax is None):
            raise ValueError(
                "To cut continuous data around events, give tmin and tmax, or windows."
            )
        if self.tmin is None:
            first = min(window.start for window in windows)
        else:
            first = round(self.tmin * sfreq)
        if self.tmax is None:
            return range(first, max(window.stop for window in windows))
        return range(first, round(self.tmax * sfreq) + 1)


def _descriptions(given: Any, argument: str) -> Conditions:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        is_ordered = np.ndim(given) <= 1 and not isinstance(given, set)
        given = (
            {description: description for description in np.atleast_1d(given)}
            if is_ordered
            else {}
        )
    named = {str(k): list(map(str, np.atleast_1d(v))) for k, v in given.items()}
    every = [text for descriptions in named.values() for text in descriptions]
    if not every or "" in named or len(set(every)) < len(every):
        raise ValueError(
            f"{argument} must be a list of descriptions, such as ['open', 'closed'], "
            "or a dict of names to them, with each description under one name."
        )
    return named


def _limits(given: Any, argument: str) -> dict[str, float]:
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(
        isinstance(limit, Real) and float(limit) >= 0 for limit in given.values()
    ):
        raise ValueError(
            f"{argument} must give peak-to-peak amplitudes by channel type, in volts "
            f"for EEG, such as {{'eeg': 150e-6}}; got {given!r}."
        )
    return dict(given)


def file_of(recording: Any) -> str:
    """Return the file that an MNE object came from, or empty text."""
    raw = getattr(recording, "_raw", None)  # Epochs that were cut from a file.
    names = getattr(recording, "filenames", None) or getattr(raw, "filenames", None)
    name = names[0] if names else getattr(recording, "filename", None)
    return "" if name is None else os.fspath(name)


def lock_of(recording: Any) -> Any:
    """Return what guards the file handle of lazy ``Epochs``."""
    if recording.preload:
        return nullcontext()
    return _LOCKS[hash(file_of(recording)) % len(_LOCKS)]


def open_reader(item: Any, cuts: Cuts | None = None, preload: bool = False) -> Reader:
    """Return a reader of all channels of a ``File`` or an MNE object.

    Continuous data need their ``cuts``.
    """
    recording = item.open() if isinstance(item, File) else item
    recording = recording.copy().load_data() if preload else recording
    if cuts is not None:
        return partial(read_cuts, recording, cuts.starts[cuts.is_good], cuts.n_times)

    def read(epochs: np.ndarray) -> np.ndarray:
        if isinstance(recording, mne.Evoked):
            return recording.data[None]
        is_run = (np.diff(epochs) == 1).all()  # A slice spares MNE a copy.
        rows = slice(epochs[0], epochs[-1] + 1) if is_run else epochs
        with nullcontext() if isinstance(item, File) else lock_of(recording):
            return recording.get_data(item=rows, copy=False)

    return read


def open_repaired(open_plain: Callable[[], Reader], repair: Repair) -> Reader:
    """Return a reader that restores some channels."""
    return partial(repair.read, open_plain())


def peak_to_peak(reader: Reader, n_epochs: int) -> np.ndarray:
    """Return each epoch's amplitudes, shape (n_epochs, n_channels)."""
    runs = np.array_split(np.arange(n_epochs), -(-n_epochs // _EPOCHS_AT_A_TIME))
    return np.concatenate([np.ptp(reader(run).real, axis=2) for run in runs])
