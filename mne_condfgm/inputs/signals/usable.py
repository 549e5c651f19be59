"""Which epochs are used: those of the conditions, less the cut and the rejected."""

from dataclasses import replace

import numpy as np

from ...messages import joined, listing, note, warn
from .channels import Wanted
from .curves import Signals
from .faults import Fault, are_flat, cure_for_channels, refusal
from .header import Header
from .layout import REJECTED, Layout, Origin
from .nodes import find_names
from .reading import Reading

_IN_VOLTS = ("eeg", "eog", "ecg", "emg", "seeg", "ecog", "dbs")
_NO_EPOCHS = (
    "Leave it out, say from list_recordings(); or mark its channels bad, reject fewer, "
    "or for continuous data shorten duration."
)


def usable_epochs(
    headers: list[Header], signals: Signals, wanted: Wanted, reading: Reading
) -> tuple[list[Origin], list[Fault]]:
    """Account for each recording's epochs; each that keeps none gives a fault."""
    _check_conditions(headers, reading)
    _check_units(headers, reading)
    _refuse_flat_channels(headers, signals)
    origins, faults, incomplete = [], [], []
    for header, source in zip(headers, signals.sources):
        origin, is_used = header.origin, np.ones(len(header.spans_cut), bool)
        # As in MNE, the nodes count, and so do good channels of other types.
        counts = ~np.isin(header.types, list(wanted.types.values()))
        counts[source.channels] = True
        counts &= ~np.isin(header.names, header.bads + header.interpolated)
        is_beyond = _out_of_limits(header, reading) & counts
        reasons = {"across a cut": header.spans_cut, REJECTED: is_beyond.any(axis=1)}
        if reading.events and origin.event_names is not None:
            reasons = {"of other events": origin.event_names == ""} | reasons
        if origin.conditions is not None:
            reasons = {"of no condition": origin.conditions == ""} | reasons
        left_out = dict(origin.left_out)
        for reason, applies in reasons.items():
            left_out[reason] = int(np.sum(is_used & applies))
            is_used = is_used & ~applies
        case = ""
        if not is_used.any():
            case = f"{origin.name} has no epochs left{_amplitudes(header, is_beyond)}"
            faults.append(Fault(case=case, cure=_NO_EPOCHS))
        elif origin.conditions is not None:
            n_conditions = len(set(origin.conditions[is_used]))
            incomplete += [origin.name] * (n_conditions < len(reading.conditions))
        places = find_names(list(wanted.types), header.names)
        lacking = [name for name, place in zip(wanted.types, places) if place is None]
        origins.append(
            replace(
                origin,
                is_used=is_used,
                left_out=left_out,
                interpolated=header.interpolated,
                lacking=header.bads + lacking,
                fault=case and refusal(faults[-1:]),
            )
        )
    n_rejected = sum(origin.left_out[REJECTED] for origin in origins)
    if reading.reject or reading.flat:
        n_left = int(Layout(origins, signals.layout.listing).is_used.sum())
        (warn if n_rejected > n_left else note)(
            f"reject={reading.reject} and flat={reading.flat} left out {n_rejected} "
            f"of {n_rejected + n_left} epochs."
        )
    if 0 < len(incomplete) < len(headers) / 2:  # If most do, that is the design.
        warn(f"Some conditions have no epochs in {joined(incomplete, 10, ', ')}.")
    if cut := [header.origin.name for header in headers if header.spans_cut.any()]:
        warn(
            f"Leaving out {sum(header.spans_cut.sum() for header in headers)} "
            "epochs that "
            f"span a cut, such as a boundary annotation, in {joined(cut, 10, ', ')}."
        )
    return origins, faults


def _out_of_limits(header: Header, reading: Reading) -> np.ndarray:
    """Tell where ``reject`` or ``flat`` objects, shape (n_epochs, n_channels)."""
    if not header.ranges.size:
        return np.zeros((len(header.ranges), len(header.names)), bool)
    is_large = header.ranges > [
        reading.reject.get(kind, np.inf) for kind in header.types
    ]
    return is_large | (
        header.ranges < [reading.flat.get(kind, 0) for kind in header.types]
    )


def _amplitudes(header: Header, is_beyond: np.ndarray) -> str:
    """Name the channels that cost the most epochs, with their usual peak to peak."""
    counts = is_beyond.sum(axis=0)
    cases = []
    for channel in np.argsort(-counts, kind="stable")[
        : min(np.count_nonzero(counts), 3)
    ]:
        size = np.median(header.ranges[is_beyond[:, channel], channel])
        told = (
            f"{1e6 * size:.0f} µV"
            if header.types[channel] in _IN_VOLTS
            else f"{size:.2g}"
        )
        cases.append(f"{header.names[channel]!r} has {told} in {counts[channel]}")
    return f" ({', '.join(cases)} of {len(is_beyond)})" * bool(cases)


def _check_units(headers: list[Header], reading: Reading) -> None:
    """Refuse a limit of a volt or more, unless the data are of that size too."""
    for kind, limit in (*reading.reject.items(), *reading.flat.items()):
        if kind not in _IN_VOLTS or not 1 <= limit < np.inf:
            continue
        ranges = [
            h.ranges[:, np.array(h.types) == kind].ravel()
            for h in headers
            if h.ranges.size
        ]
        if (size := np.median(np.concatenate(ranges or [np.ones(1)]))) < 0.01:
            raise ValueError(
                f"reject and flat are in volts, and {limit:g} V is far from these "
                f"{kind} data, which span about {size:.0e} V. For {limit:g} µV, write "
                f"{limit:g}e-6."
            )


def _refuse_flat_channels(headers: list[Header], signals: Signals) -> None:
    """Blame no recording for a node that is flat in all, as a reference is."""
    highest = [
        header.ranges[:, source.channels].max(axis=0)
        for header, source in zip(headers, signals.sources)
        if header.ranges.size and not header.interpolated
    ]
    if highest and (is_flat := are_flat(np.max(highest, axis=0))).any():
        flat = listing(np.array(signals.names)[is_flat])
        raise ValueError(f"Channels {flat} are flat. {cure_for_channels(signals)}")


def _check_conditions(headers: list[Header], reading: Reading) -> None:
    """Refuse a condition or an event that no recording has."""
    origins = [header.origin for header in headers]
    for what, asked, by_recording in (
        ("events", reading.events, [origin.event_names for origin in origins]),
        ("conditions", reading.conditions, [origin.conditions for origin in origins]),
    ):
        found = {name for names in by_recording if names is not None for name in names}
        if absent := [name for name in asked if name not in found]:
            known = sorted(set().union(*(header.descriptions for header in headers)))
            raise ValueError(
                f"No recording has an epoch of the {what} {listing(absent)}. The "
                f"annotations and events are: {listing(known, 20) or 'none'}. Name "
                "some of those, with room for a whole epoch."
            )
    if any(origin.has_stretched_spans for origin in origins):
        note(
            "A condition's marker without a duration lasts until the next named one, "
            "and touching spans of one name are joined."
        )


def describe(headers: list[Header], reading: Reading) -> list[str]:
    """Say for a paper how the recordings were cut and cleaned."""
    sentences, names = [], ", ".join(reading.conditions)
    if reading.duration is not None:
        sentences.append(
            f"Recordings were cut into epochs of {reading.duration:g} s"
            + f" within the conditions {names}" * bool(names)
            + ", without those that held a span marked as bad or a discontinuity."
        )
    elif reading.events:
        sentences.append(
            f"The trials were those of the events {', '.join(reading.events)}"
            + f" within the conditions {names}" * bool(names)
            + ", without those that held a span marked as bad or a discontinuity."
        )
    elif names:
        sentences.append(f"The epochs were those of the conditions {names}.")
    if counts := [
        len(header.interpolated) for header in headers if header.interpolated
    ]:
        sentences.append(
            f"Bad channels were interpolated in {len(counts)} of {len(headers)} "
            f"recordings, at most {max(counts)} in one."
        )
    limits = [f"above {limit:g} ({kind})" for kind, limit in reading.reject.items()]
    limits += [f"below {limit:g} ({kind})" for kind, limit in reading.flat.items()]
    if limits:
        sentences.append(
            "Epochs were rejected if a channel's peak-to-peak amplitude, in SI units, "
            f"was {' or '.join(limits)}."
        )
    if len(rates := sorted({f"{header.sfreq:g}" for header in headers}, key=float)) > 1:
        sentences.append(f"The sampling rates were {' and '.join(rates)} Hz.")
    return sentences
