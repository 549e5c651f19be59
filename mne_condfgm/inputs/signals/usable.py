"""Which epochs are used: those of the conditions, less the cut and the rejected."""

import numpy as np

from ...messages import joined, listing, note, warn
from .channels import Wanted
from .curves import Signals
from .faults import Fault
from .header import Header
from .reading import Reading


def usable_epochs(
    headers: list[Header], signals: Signals, wanted: Wanted, reading: Reading
) -> tuple[list[np.ndarray], list[Fault]]:
    """Return a mask for each recording, and a fault for each that keeps no epoch."""
    masks, faults, n_rejected, incomplete = [], [], 0, []
    _check_conditions(headers, reading)
    for header, source in zip(headers, signals.sources):
        origin, is_used = header.origin, ~header.spans_cut
        if origin.conditions is not None:
            is_used &= origin.conditions != ""
        if header.out_of_limits.size:
            # As in MNE, the nodes count, and so do good channels of other types.
            counts = ~np.isin(header.types, list(wanted.types.values()))
            counts[source.channels] = True
            counts &= ~np.isin(header.names, header.bads + header.interpolated)
            is_rejected = is_used & header.out_of_limits[:, counts].any(axis=1)
            n_rejected, is_used = n_rejected + is_rejected.sum(), is_used & ~is_rejected
        masks.append(is_used)
        if not is_used.any():
            cure = (
                "Leave it out, reject fewer, or for continuous data shorten duration."
            )
            faults.append(Fault(case=f"{origin.name} has no epochs left", cure=cure))
        elif (own := origin.conditions) is not None and len(set(own[is_used])) < len(
            reading.conditions
        ):
            incomplete.append(origin.name)
    if reading.reject or reading.flat:
        n_left = sum(mask.sum() for mask in masks)
        (warn if n_rejected > n_left else note)(
            f"reject={reading.reject} and flat={reading.flat} left out {n_rejected} "
            f"of {n_rejected + n_left} epochs."
        )
    if 0 < len(incomplete) < len(headers) / 2:  # If most do, that is the design.
        warn(f"Some conditions have no epochs in {joined(incomplete, 10, ', ')}.")
    if cut := [one.origin.name for one in headers if one.spans_cut.any()]:
        warn(
            f"Leaving out {sum(one.spans_cut.sum() for one in headers)} epochs that "
            f"span a cut, such as a boundary annotation, in {joined(cut, 10, ', ')}."
        )
    return masks, faults


def _check_conditions(headers: list[Header], reading: Reading) -> None:
    each = [one.origin.conditions for one in headers]
    found = {name for own in each if own is not None for name in own}
    if absent := [name for name in reading.conditions if name not in found]:
        known = sorted(set().union(*(one.descriptions for one in headers)))
        raise ValueError(
            f"No recording has an epoch of the conditions {listing(absent)}. The "
            f"annotations and events are: {listing(known, 20) or 'none'}. Name some of "
            "those. An annotation must last at least as long as duration: a mere "
            "marker needs a length, as from annotations.set_durations()."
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
    elif names:
        sentences.append(f"The epochs were those of the conditions {names}.")
    if counts := [len(one.interpolated) for one in headers if one.interpolated]:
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
    if len(rates := sorted({f"{one.sfreq:g}" for one in headers}, key=float)) > 1:
        sentences.append(f"The sampling rates were {' and '.join(rates)} Hz.")
    return sentences
