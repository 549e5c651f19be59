"""Open one recording and describe it: a task, which reads next to no data."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import mne
import numpy as np
import pandas as pd

from ...messages import overheard
from .curves import Reader
from .cuts import (
    Cuts,
    are_markers,
    condition_spans,
    conditions_of,
    cut,
    cut_trials,
    span_cuts,
)
from .faults import Fault
from .files import File
from .layout import Origin
from .reading import Reading, lock_of, open_reader, open_repaired, peak_to_peak
from .repair import Repair
from .sensors import channel_positions
from .sidecars import UnreadableSidecar, apply_sidecars, scan_date

# What readers say of names and of optional files, which changes no fit.
_HARMLESS = re.compile(
    r"Did not find any|participants\.tsv|Unable to map the following|no task entity"
    r"|MNE naming conventions|lowercase spelling|Fiducial point|The unit for channel"
    r"|^Not setting positions?|mixed sampling frequencies|will not be counted"
)


@dataclass(frozen=True)
class Header:
    """What a recording is, without its data.

    Attributes
    ----------
    kind : {"epochs", "evoked", "raw"}
    names, types : list of str
    bads, interpolated : list of str
        The channels that stay bad, and those that do not.
    positions : ndarray, shape (n_channels, 3)
    sfreq : float
    times : ndarray, shape (n_times,)
    has_idle_projector : bool
    descriptions : set of str
        Of its annotations or events.
    spans_cut : ndarray of bool, shape (n_epochs,)
    ranges : ndarray, shape (n_epochs, n_channels)
        Peak to peak. It has no columns without ``reject`` and ``flat``.
    origin : Origin
    open : callable
        Returns a reader of all channels.
    warnings : list of str
        What the libraries said as they read it.
    """

    kind: str
    names: list[str]
    types: list[str]
    bads: list[str]
    interpolated: list[str]
    positions: np.ndarray
    sfreq: float
    times: np.ndarray
    has_idle_projector: bool
    descriptions: set[str]
    spans_cut: np.ndarray
    ranges: np.ndarray
    origin: Origin
    open: Callable[[], Reader]
    warnings: list[str]


def read_header(item: Any, name: str, reading: Reading) -> Header | Fault:
    """Describe a ``File``, ``Epochs``, ``Evoked`` or ``Raw`` that is called so."""
    if not isinstance(item, File):
        said: list[str] = []
        if isinstance(item, mne.io.BaseRaw) and not item.preload:
            with overheard() as said:
                _read_the_end(item)
        return _describe(item, item, name, reading, said)
    item.check()
    try:
        with overheard() as said:
            if isinstance(recording := item.open(), list):
                cure = "Choose one with mne.read_evokeds."
                return Fault(case=f"{name} has several conditions", cure=cure)
            apply_sidecars(recording, item.path)
            _read_the_end(recording)
    except UnreadableSidecar as error:
        cure = "Mend the sidecar; the BIDS validator says how."
        return Fault(case=f"{name} has an unreadable {error}", cure=cure)
    except Exception as error:  # Each reader has errors of its own.
        cure = "Restore it from a copy, or leave it out."
        if isinstance(error, ImportError) or "is required" in str(error):
            cure = "Install the package that its reader needs."
        elif "Unsupported file type" in str(error) or item.path.is_dir():
            cure = "Pass recordings alone, in a format that mne.io.read_raw opens."
        elif isinstance(error, FileNotFoundError):
            cure = "Put the files that belong to it beside it, under their own names."
        said_so = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        return Fault(
            case=f"{name} cannot be read as a recording ({said_so})", cure=cure
        )
    if isinstance(recording, mne.io.BaseRaw) and not recording.preload:
        item = replace(item, raw=recording)
    return _describe(item, recording, name, reading, said)


def _read_the_end(recording: Any) -> None:
    """Fail if the file is cut short."""
    if isinstance(recording, mne.io.BaseRaw):
        recording.get_data(start=recording.n_times - 1)
    elif isinstance(recording, mne.epochs.EpochsFIF) and len(recording.events):
        recording.get_data(item=[len(recording.events) - 1])


def _describe(
    item: Any, recording: Any, name: str, reading: Reading, said: list[str]
) -> Header:
    info, times, descriptions = recording.info, recording.times, set()
    date = scan_date(item.path) if isinstance(item, File) else np.nan
    if np.isnan(date) and info["meas_date"]:
        date = info["meas_date"].timestamp()
    origin = Origin(
        selection=np.arange(1),
        were_epochs=np.ones(1, bool),
        name=name,
        header_id=str((info["subject_info"] or {}).get("his_id", "")),
        date=date,
        settings={
            "highpass": float(info["highpass"] or 0),
            "lowpass": float(info["lowpass"] or 0),
            "reference": float(info["custom_ref_applied"]),
            "sfreq": float(info["sfreq"]),
        },
    )
    kind, spans_cut, cuts = "evoked", np.zeros(1, bool), None
    if isinstance(recording, mne.io.BaseRaw):
        cuts, times, origin = _with_cuts(origin, recording, reading)
        kind, descriptions = "raw", set(recording.annotations.description)
        spans_cut = np.zeros(cuts.is_good.sum(), bool)
    elif isinstance(recording, mne.BaseEpochs):
        if not recording.preload and not isinstance(item, File):
            with lock_of(recording):  # On a copy: reading would drop epochs in place.
                item = recording = recording.copy().drop_bad()
        kind, descriptions = "epochs", set(recording.event_id)
        origin = _with_epochs(origin, recording, reading)
        spans_cut = span_cuts(recording)
    # An EDF whose channels differ in rate is resampled right only as a whole.
    preload = any("mixed sampling frequencies" in message for message in said)
    repair = Repair.of(info) if reading.interpolates and info["bads"] else None
    interpolated = [info.ch_names[i] for i in (repair.bads if repair else ())]
    types, has_limits = info.get_channel_types(), bool(reading.reject or reading.flat)
    ranges = np.zeros((len(origin.selection), 0))
    if has_limits and len(ranges):
        ranges = peak_to_peak(open_reader(recording, cuts, preload), len(ranges))
    open_ = partial(open_reader, item, cuts, preload)
    return Header(
        kind=kind,
        names=list(info.ch_names),
        types=list(types),
        bads=[bad for bad in info["bads"] if bad not in interpolated],
        interpolated=interpolated,
        positions=channel_positions(info),
        sfreq=float(info["sfreq"]),
        times=np.array(times),
        has_idle_projector=any(not projector["active"] for projector in info["projs"]),
        descriptions=set(map(str, descriptions)),
        spans_cut=spans_cut,
        ranges=ranges,
        origin=origin,
        open=open_ if repair is None else partial(open_repaired, open_, repair),
        warnings=[
            message for message in dict.fromkeys(said) if not _HARMLESS.search(message)
        ],
    )


def _with_cuts(
    origin: Origin, raw: mne.io.BaseRaw, reading: Reading
) -> tuple[Cuts, np.ndarray, Origin]:
    """Cut continuous data; return the epochs' places, their times, and their origin."""
    sfreq, marks = raw.info["sfreq"], raw.annotations
    if reading.events:
        samples = reading.trial_samples(sfreq)
        cuts = cut_trials(raw, reading.events, samples, reading.conditions)
        markers = np.asarray(cuts.markers)[cuts.is_good]
        starts = cuts.starts[cuts.is_good]
        origin = replace(
            origin,
            event_names=conditions_of(marks.description[markers], reading.events),
            metadata=pd.DataFrame([dict(marks.extras[marker]) for marker in markers]),
            overlap_starts=starts / len(samples),
        )
    elif reading.duration is None:
        raise TypeError(
            "Got continuous data (Raw). Pass duration=2 to cut them into epochs of "
            "2 s, or events= to cut them around markers, or cut them first with "
            "mne.make_fixed_length_epochs."
        )
    else:
        cuts = cut(raw, reading.duration, reading.conditions)
        samples = range(cuts.n_times)
    is_named = conditions_of(marks.description, reading.conditions) != ""
    origin = replace(
        origin,
        selection=np.flatnonzero(cuts.is_good),
        were_epochs=np.ones(len(cuts.starts), bool),
        left_out={
            "in a bad span, across a cut or past an end": int(np.sum(~cuts.is_good))
        },
        conditions=cuts.conditions[cuts.is_good] if reading.conditions else None,
        has_stretched_spans=bool(
            (are_markers(raw) & is_named).any()
            or len(condition_spans(raw, reading.conditions)[0]) < is_named.sum()
        ),
    )
    return cuts, np.array(samples) / sfreq, origin


def _with_epochs(origin: Origin, epochs: mne.BaseEpochs, reading: Reading) -> Origin:
    codes = {code: name for name, code in epochs.event_id.items()}
    names = np.array([codes.get(code, "") for code in epochs.events[:, 2].tolist()])
    return replace(
        origin,
        selection=np.array(epochs.selection),
        were_epochs=np.array(["IGNORED" not in reasons for reasons in epochs.drop_log]),
        left_out={
            "dropped beforehand": sum(
                bool(why) and "IGNORED" not in why for why in epochs.drop_log
            )
        },
        metadata=epochs.metadata,
        event_names=conditions_of(names, reading.events) if reading.events else names,
        conditions=conditions_of(names, reading.conditions)
        if reading.conditions
        else None,
        overlap_starts=_overlap_starts(epochs, open_reader(epochs)),
    )


def _overlap_starts(epochs: mne.BaseEpochs, read: Reader) -> np.ndarray | None:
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
    overlaps = []
    for i in suspects[:: -(-len(suspects) // 3)]:
        first, second = read(order[i : i + 2]).real
        shifted = _agreement(first[:, gaps[i] :], second[:, : n_times - gaps[i]])
        # Copies of a smooth epoch agree after a small shift too, and better without.
        overlaps.append(shifted > max(0.7, _agreement(first, second)))
    return starts / n_times if np.mean(overlaps) >= 0.5 else None


def _agreement(first: np.ndarray, second: np.ndarray) -> float:
    """Return the median correlation over channels."""
    both = np.stack([first, second])
    both -= both.mean(axis=2, keepdims=True)
    scale = np.sqrt((both**2).sum(axis=2).prod(axis=0))
    products = both.prod(axis=0).sum(axis=1)[scale > 0] / scale[scale > 0]
    return float(np.median(products)) if len(products) else 0.0
