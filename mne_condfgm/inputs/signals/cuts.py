"""Where continuous data are cut into epochs, and what annotations say of those."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import mne
import numpy as np

# How EEGLAB, MNE, BIDS studies and BrainVision mark a place where the data jump.
_CUT = re.compile(
    r"(.*/)?((edge )?boundary|discontinuity|new segment|dc correction)(/.*)?",
    re.IGNORECASE,
)
_SLACK = 1e-3  # In samples: a span that ends where an epoch starts does not touch it.
# Each condition's name, and the descriptions that belong to it.
Conditions = dict[str, list[str]]


@dataclass(frozen=True)
class Cuts:
    """The epochs that a ``Raw`` is cut into.

    Attributes
    ----------
    starts : ndarray of int, shape (n_epochs,)
    is_good : ndarray of bool, shape (n_epochs,)
    conditions : ndarray of str, shape (n_epochs,)
        Empty text if none were asked for.
    n_times : int
    """

    starts: np.ndarray
    is_good: np.ndarray
    conditions: np.ndarray
    n_times: int


def are_bad(annotations: mne.Annotations) -> np.ndarray:
    """Tell which annotations MNE rejects."""
    return np.array(
        [t.lower().startswith("bad") for t in annotations.description], bool
    )


def are_cuts(annotations: mne.Annotations) -> np.ndarray:
    """Tell which annotations mark a cut."""
    return np.array([bool(_CUT.fullmatch(t)) for t in annotations.description], bool)


def conditions_of(descriptions: Iterable[str], conditions: Conditions) -> np.ndarray:
    """Name each description's condition, or give empty text. Tags work as in MNE."""

    def named(text: str) -> str:
        tags = set(text.split("/"))
        exact = [name for name, own in conditions.items() if text in own]
        found = exact or [
            name
            for name, own in conditions.items()
            if any(set(one.split("/")) <= tags for one in own)
        ]
        return found[0] if len(found) == 1 else ""

    return np.array([named(text) for text in descriptions], object)


def cut(raw: mne.io.BaseRaw, duration: float, conditions: Conditions) -> Cuts:
    """Cut as MNE's fixed-length epochs are, or so within each condition's spans."""
    sfreq, spans = raw.info["sfreq"], raw.annotations
    n_times = round((duration - 1 / sfreq) * sfreq) + 1
    if n_times < 3:
        raise ValueError(
            f"duration={duration:g} s is under three samples at {sfreq:g} Hz. It is in "
            "seconds: use 1 or 2."
        )
    first = (spans.onset - raw.first_time) * sfreq
    last = first + spans.duration * sfreq

    def starts_in(start: float, stop: float) -> np.ndarray:
        room = min(round(stop), raw.n_times) - max(round(duration * sfreq), n_times)
        return np.arange(max(round(start), 0), room + 1, duration * sfreq).astype(int)

    starts, names = (
        starts_in(0, raw.n_times),
        conditions_of(spans.description, conditions),
    )
    own = np.full(len(starts), "", object)
    if conditions:
        found: dict[int, str] = {}
        for i in np.flatnonzero(names != ""):  # Annotations are in order of onset.
            end = max(found, default=-n_times) + n_times - 1  # Spans can overlap.
            found |= {s: names[i] for s in starts_in(first[i], last[i]) if s >= end}
        starts, own = np.array(list(found), int), np.array(list(found.values()), object)

    def touch(chosen: np.ndarray, slack: float) -> np.ndarray:
        begins_before = first[chosen] < starts[:, None] + n_times - slack
        return begins_before & (last[chosen] > starts[:, None] + slack)

    is_spoilt = touch(are_bad(spans), _SLACK).any(axis=1)
    is_other = names[names != ""] != own[:, None]
    is_spoilt |= (touch(names != "", 1) & is_other).any(axis=1)
    # A cut has no length: EEGLAB's duration is that of what was taken out.
    is_spoilt |= _holds(first[are_cuts(spans)] - starts[:, None], n_times).any(axis=1)
    return Cuts(starts=starts, is_good=~is_spoilt, conditions=own, n_times=n_times)


def span_cuts(epochs: mne.BaseEpochs) -> np.ndarray:
    """Tell which epochs hold a cut."""
    if epochs.annotations is None or not are_cuts(epochs.annotations).any():
        return np.zeros(len(epochs.events), bool)
    onsets = [
        np.array([onset for onset, _, text in own if _CUT.fullmatch(text)])
        for own in epochs.get_annotations_per_epoch()
    ]
    samples = ((own - epochs.tmin) * epochs.info["sfreq"] for own in onsets)
    return np.array([_holds(own, len(epochs.times)).any() for own in samples])


def _holds(samples: np.ndarray, n_times: int) -> np.ndarray:
    """Tell whether there are samples of the epoch on both sides of a cut."""
    return (samples > _SLACK) & (samples < n_times - 1 + _SLACK)


def read_cuts(
    raw: mne.io.BaseRaw, starts: np.ndarray, n_times: int, epochs: np.ndarray
) -> np.ndarray:
    """Return some of the windows, shape (n_epochs, n_channels, n_times)."""
    starts, windows = starts[epochs], []
    if (np.diff(starts) == n_times).all():  # Back to back, they need no copy.
        data = raw.get_data(start=int(starts[0]), stop=int(starts[-1]) + n_times)
        return data.reshape(len(data), -1, n_times).swapaxes(0, 1)
    for run in np.split(starts, np.flatnonzero(np.diff(starts) > 2 * n_times) + 1):
        data = raw.get_data(start=int(run[0]), stop=int(run[-1]) + n_times)
        windows += [data[:, start : start + n_times] for start in run - run[0]]
    return np.stack(windows)
