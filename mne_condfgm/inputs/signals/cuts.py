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
    markers : ndarray of int, shape (n_epochs,) | None
        The annotation that each is locked to, if it was cut around events.
    """

    starts: np.ndarray
    is_good: np.ndarray
    conditions: np.ndarray
    n_times: int
    markers: np.ndarray | None = None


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
        exact = [
            name for name, descriptions in conditions.items() if text in descriptions
        ]
        found = exact or [
            name
            for name, descriptions in conditions.items()
            if any(set(description.split("/")) <= tags for description in descriptions)
        ]
        return found[0] if len(found) == 1 else ""

    return np.array([named(text) for text in descriptions], object)


def cut(raw: mne.io.BaseRaw, duration: float, conditions: Conditions) -> Cuts:
    """Cut as MNE's fixed-length epochs are, or so within each condition's spans."""
    sfreq = raw.info["sfreq"]
    n_times = round((duration - 1 / sfreq) * sfreq) + 1
    if n_times < 3:
        raise ValueError(
            f"duration={duration:g} s is under three samples at {sfreq:g} Hz. It is in "
            "seconds: use 1 or 2."
        )

    def starts_in(start: float, stop: float) -> np.ndarray:
        room = min(round(stop), raw.n_times) - max(round(duration * sfreq), n_times)
        return np.arange(max(round(start), 0), room + 1, duration * sfreq).astype(int)

    first, last, names = condition_spans(raw, conditions)
    found = {} if conditions else dict.fromkeys(starts_in(0, raw.n_times), "")
    for start, stop, name in zip(first, last, names):
        end = max(found, default=-n_times) + n_times - 1  # Spans can overlap.
        found |= {at: name for at in starts_in(start, stop) if at >= end}
    starts, labels = np.array(list(found), int), np.array(list(found.values()), object)
    is_mixed = _touch(starts, n_times, first, last, 1) & (names != labels[:, None])
    is_good = ~(is_mixed.any(axis=1) | _are_spoilt(raw, starts, n_times))
    return Cuts(starts=starts, is_good=is_good, conditions=labels, n_times=n_times)


def cut_trials(
    raw: mne.io.BaseRaw, events: Conditions, samples: range, conditions: Conditions
) -> Cuts:
    """Cut these ``samples`` around each of the ``events``, as ``mne.Epochs`` does.

    A trial is of a condition if it lies wholly in a span of that.
    """
    marks = raw.annotations
    markers = np.flatnonzero(conditions_of(marks.description, events) != "")
    onsets = (marks.onset[markers] - raw.first_time) * raw.info["sfreq"]
    starts, n_times = np.round(onsets).astype(int) + samples.start, len(samples)
    is_good = (starts >= 0) & (starts + n_times <= raw.n_times)
    is_good &= ~_are_spoilt(raw, starts, n_times)
    labels = np.full(len(starts), "", object)
    for start, stop, name in zip(*condition_spans(raw, conditions)):
        labels[(starts >= round(start)) & (starts + n_times <= round(stop))] = name
    return Cuts(starts, is_good, labels, n_times, markers)


def condition_spans(
    raw: mne.io.BaseRaw, conditions: Conditions
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the first sample, the end and the name of each span, in their order.

    A mere marker lasts until the next named one, and like spans that touch are joined.
    """
    names = conditions_of(raw.annotations.description, conditions)
    first, last = (samples[names != ""] for samples in _in_samples(raw))
    following = np.r_[first, raw.n_times][np.searchsorted(first, first, "right")]
    last = np.where(are_markers(raw)[names != ""], following, last)
    spans: list[list] = []
    for start, stop, name in zip(first, last, names[names != ""]):
        if spans and spans[-1][2] == name and start <= spans[-1][1] + 1:
            spans[-1][1] = max(spans[-1][1], stop)
        else:
            spans.append([start, stop, name])
    table = np.array(spans, object).reshape(-1, 3)
    return table[:, 0].astype(float), table[:, 1].astype(float), table[:, 2]


def are_markers(raw: mne.io.BaseRaw) -> np.ndarray:
    """Tell which annotations have no length; BrainVision gives those one sample."""
    return raw.annotations.duration * raw.info["sfreq"] <= 1 + _SLACK


def _in_samples(raw: mne.io.BaseRaw) -> tuple[np.ndarray, np.ndarray]:
    """Return where each annotation begins and ends."""
    first = (raw.annotations.onset - raw.first_time) * raw.info["sfreq"]
    return first, first + raw.annotations.duration * raw.info["sfreq"]


def _touch(
    starts: np.ndarray, n_times: int, first: np.ndarray, last: np.ndarray, slack: float
) -> np.ndarray:
    """Tell which epochs touch which spans, shape (n_epochs, n_spans)."""
    return (first < starts[:, None] + n_times - slack) & (
        last > starts[:, None] + slack
    )


def _are_spoilt(raw: mne.io.BaseRaw, starts: np.ndarray, n_times: int) -> np.ndarray:
    """Tell which epochs touch a bad span or hold a cut."""
    (first, last), is_bad = _in_samples(raw), are_bad(raw.annotations)
    is_spoilt = _touch(starts, n_times, first[is_bad], last[is_bad], _SLACK).any(axis=1)
    # A cut has no length: EEGLAB's duration is that of what was taken out.
    jumps = first[are_cuts(raw.annotations)]
    return np.logical_or(
        is_spoilt, _holds(jumps - starts[:, None], n_times).any(axis=1)
    )


def span_cuts(epochs: mne.BaseEpochs) -> np.ndarray:
    """Tell which epochs hold a cut."""
    if epochs.annotations is None or not are_cuts(epochs.annotations).any():
        return np.zeros(len(epochs.events), bool)
    onsets = [
        np.array([onset for onset, _, text in annotations if _CUT.fullmatch(text)])
        for annotations in epochs.get_annotations_per_epoch()
    ]
    samples = ((times - epochs.tmin) * epochs.info["sfreq"] for times in onsets)
    return np.array(
        [_holds(cut_samples, len(epochs.times)).any() for cut_samples in samples]
    )


def _holds(samples: np.ndarray, n_times: int) -> np.ndarray:
    """Tell whether there are samples of the epoch on both sides of a cut."""
    return (samples > _SLACK) & (samples < n_times - 1 + _SLACK)


def read_cuts(
    raw: mne.io.BaseRaw, starts: np.ndarray, n_times: int, epochs: np.ndarray
) -> np.ndarray:
    """Return some of the epochs, shape (n_epochs, n_channels, n_times)."""
    starts, pieces = starts[epochs], []
    if (np.diff(starts) == n_times).all():  # Back to back, they need no copy.
        data = raw.get_data(start=int(starts[0]), stop=int(starts[-1]) + n_times)
        return data.reshape(len(data), -1, n_times).swapaxes(0, 1)
    for run in np.split(starts, np.flatnonzero(np.diff(starts) > 2 * n_times) + 1):
        data = raw.get_data(start=int(run[0]), stop=int(run[-1]) + n_times)
        pieces += [data[:, start : start + n_times] for start in run - run[0]]
    return np.stack(pieces)
