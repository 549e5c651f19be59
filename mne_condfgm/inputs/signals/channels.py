"""Which channels become nodes: those that every recording has in good order."""

import re
from typing import Any

import mne
import numpy as np

from ...messages import listing, note, warn
from .header import Header
from .nodes import check_names, find_names
from .sensors import Sensors

_DATA_TYPE = re.compile(r"eeg|csd|mag|grad|seeg|ecog|dbs|hbo|hbr|fnirs_.*")
_INTRACRANIAL = {"seeg", "ecog", "dbs"}  # All in volts, against one reference.
_NOT_BRAIN = re.compile(
    r"ECG|EKG|EOG|EMG|^STI|^STATUS|^TRIG|A2-A1|A1-A2", re.IGNORECASE
)


def common_channels(
    headers: list[Header], info: Any, picks: Any
) -> tuple[list[str], list[list[int]]]:
    """Return the nodes' names, and where they are in each recording.

    ``picks`` is resolved on ``info``, which is the first recording's.
    """
    first = headers[0]
    wanted, is_by_name = _resolve(first, info, picks)
    types = dict(zip(first.names, first.types))
    kinds = {types[name] for name in wanted}
    if len(kinds) != 1 and not (kinds and picks is not None and kinds <= _INTRACRANIAL):
        raise ValueError(
            "A graph needs good channels of one data type, and these have "
            f"{listing(sorted(kinds)) or 'none'}. Choose with picks, such as "
            f"picks={min(kinds or first.types)!r}."
        )
    names = wanted
    for index, header in enumerate(headers):
        if header.names == first.names and not header.bads:
            continue
        places = dict(zip(wanted, find_names(wanted, header.names)))
        absent = [name for name, place in places.items() if place is None]
        bads = [
            name
            for name, place in places.items()
            if place is not None and header.names[place] in header.bads
        ]
        if is_by_name and bads:  # They stay, as in MNE.
            warn(f"picks includes {listing(bads)}, marked bad. Leave those out.")
        lacking = absent if is_by_name else absent + bads
        if lacking and (is_by_name or len(wanted) - len(lacking) < 2):
            raise ValueError(
                f"{header.called(index)} lacks the channels {listing(lacking)}. Give "
                "all the same names with rename_channels, or change picks."
            )
        if lacking:
            note(f"Leaving out {listing(lacking)}: bad or absent in recording {index}.")
        names = [name for name in names if name not in lacking]
    channels: list[list[int]] = []
    for index, header in enumerate(headers):
        if index and (header.names, header.types) == (first.names, first.types):
            channels.append(channels[0])
            continue
        own = [place for place in find_names(names, header.names) if place is not None]
        channels.append(own)
        if [header.types[place] for place in own] != [types[name] for name in names]:
            raise ValueError(
                f"The channels of recording {index} are not all "
                f"{listing(sorted(kinds))}, as they are in recording 0. Mend them "
                "with set_channel_types."
            )
    if left_out := [name for name in first.names if name not in names]:
        note(f"Using {len(names)} channels, without {listing(left_out, 30)}.")
    if not is_by_name:
        _warn_of_losses(headers, names, kinds)
        if suspects := list(filter(_NOT_BRAIN.search, names)):
            warn(
                f"Channels {listing(suspects)} are typed {min(kinds)} and become nodes"
                ", but their names suggest otherwise. Use set_channel_types or picks."
            )
    return check_names(names, len(names)), channels


def _resolve(header: Header, info: Any, picks: Any) -> tuple[list[str], bool]:
    """Return what ``picks`` names, as in MNE, and whether it goes one by one."""
    if picks is None:
        is_data = map(_DATA_TYPE.fullmatch, header.types)
        names = [name for name, good in zip(header.names, is_data) if good]
        return [name for name in names if name not in header.bads], False
    parts = list(np.atleast_1d(np.asarray(picks, object)))
    is_by_name = not any(isinstance(part, str) for part in parts)
    if all(isinstance(part, str) for part in parts):
        places = [at for at in find_names(parts, header.names) if at is not None]
        if is_by_name := len(places) == len(parts) and not set(parts) & set(
            header.types
        ):
            picks = [header.names[place] for place in places]
    stand_in = mne.io.RawArray(np.zeros((info["nchan"], 1)), info.copy())
    return list(stand_in.pick(picks, exclude="bads").ch_names), is_by_name


def _warn_of_losses(headers: list[Header], names: list[str], kinds: set[str]) -> None:
    """Name the few recordings that cost everyone a channel."""
    usable = [
        [n for n, kind in zip(h.names, h.types) if kind in kinds and n not in h.bads]
        for h in headers
    ]
    lost: list[str] = []
    for own in dict.fromkeys(map(tuple, usable)):
        known = set(find_names(names + lost, own))
        lost += [name for place, name in enumerate(own) if place not in known]
    if not lost:
        return
    has = np.array([[at is not None for at in find_names(lost, own)] for own in usable])
    reports = [
        f"{name!r} (recordings {listing(np.flatnonzero(~column), 5)})"
        for name, column in zip(lost, has.T)
        if column.mean() >= 0.5
    ]
    if reports:
        warn(
            f"{len(reports)} channels are lost for everyone because they are bad or "
            f"absent in a few: {'; '.join(reports[:10])}. Call interpolate_bads() on "
            "those recordings (after add_reference_channels() if absent), or leave "
            "them out."
        )


def common_sensors(
    headers: list[Header], channels: list[list[int]], may_guess: bool
) -> Sensors:
    """Take the first complete set of positions.

    Files such as EDF hold none, and the user cannot add any to a path: with
    ``may_guess``, channels that all have 10-05 names are drawn at those places.
    """
    kind = headers[0].types[channels[0][0]]
    for header, own in zip(headers, channels):
        if np.isfinite(positions := header.positions[own]).all():
            return Sensors(kind, positions)
    if may_guess and kind == "eeg":
        montage = mne.channels.make_standard_montage("spherical_1005")
        names = [headers[0].names[place] for place in channels[0]]
        if None not in (places := find_names(names, montage.ch_names)):
            note("The files hold no positions: drawing channels at standard places.")
            positions = np.array(list(montage.get_positions()["ch_pos"].values()))
            positions = positions[np.array(places)]
    return Sensors(kind, positions)
