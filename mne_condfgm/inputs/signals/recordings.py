"""Epochs and Evoked objects: channels matched by name, data read when needed."""

import re
from collections.abc import Iterator
from typing import Any, TypeAlias

import mne
import numpy as np
import pandas as pd

from ...messages import listing, note, warn
from .arrays import check_real, crop
from .sensors import Sensors
from .signals import BLOCK_VALUES, Layout, Signals, check_names

Recording: TypeAlias = mne.BaseEpochs | mne.Evoked
_DATA_TYPES = {
    *("eeg", "csd", "mag", "grad", "seeg", "ecog", "dbs", "hbo", "hbr"),
    *("fnirs_cw_amplitude", "fnirs_od"),
}
_NOT_BRAIN = re.compile(
    r"ECG|EKG|EOG|EMG|^STI|^STATUS|^TRIG|A2-A1|A1-A2", re.IGNORECASE
)


def from_recordings(
    epochs: Any, picks: Any, tmin: float | None, tmax: float | None
) -> Signals:
    """Wrap one ``Epochs``, or a list of ``Epochs`` or ``Evoked``."""
    is_list = isinstance(epochs, list | tuple)
    recordings = _check_types(list(epochs) if is_list else [epochs], is_list)
    names = _common_channels(recordings, picks)
    spans = _common_window(recordings, tmin, tmax)
    if any(not p["active"] for item in recordings for p in item.info["projs"]):
        warn(
            "The data have projectors that are not applied. They are used as "
            "get_data() returns them, as MNE's own estimators do; call apply_proj() "
            "first if the projectors should count."
        )
    recordings = [_without_rejected(item, i) for i, item in enumerate(recordings)]
    layout = _layout(recordings, is_list)
    n_times = spans[0].stop - spans[0].start

    def read() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for item, span, selection in zip(recordings, spans, layout.selections):
            order = [item.ch_names.index(name) for name in names]
            step = max(BLOCK_VALUES // (len(item.ch_names) * len(item.times)), 1)
            for start in range(0, len(selection), step):
                if isinstance(item, mne.Evoked):
                    block = item.data[None, order]
                else:
                    rows = slice(start, start + step)
                    block = item.get_data(order, rows, verbose=False)
                check_real(block, "The recording")
                yield block[..., span], np.arange(n_times) / n_times

    first = recordings[0]
    window = (float(first.times[spans[0].start]), n_times / first.info["sfreq"])
    for item in recordings:
        sensors = Sensors.from_info(item.info, names)
        if np.isfinite(sensors.positions).all():
            break
    return Signals(names, layout, read, n_times, window, sensors=sensors)


def _check_types(items: list[Any], is_list: bool) -> list[Recording]:
    if not items:
        raise ValueError("The list of recordings is empty.")
    for item in items:
        if isinstance(item, mne.io.BaseRaw):
            raise TypeError(
                "Got a Raw object. Cut it into epochs first, for example with "
                "mne.make_fixed_length_epochs(raw, duration=2)."
            )
        if isinstance(item, mne.Evoked) and not is_list:
            raise TypeError(
                "One Evoked is one observation. Pass a list with one for each subject."
            )
        if not isinstance(item, Recording):
            raise TypeError(
                "epochs must be Epochs, or a list of Epochs or Evoked; got "
                f"{type(item).__name__}. Arrays go to conditional_fgm_array."
            )
    if len({isinstance(item, mne.Evoked) for item in items}) > 1:
        raise TypeError(
            "The list mixes Epochs and Evoked, whose noise cannot be compared. Pass "
            "one kind; average=True averages Epochs."
        )
    return items


def _pick(info: mne.Info, picks: Any) -> list[str]:
    """Resolve ``picks`` as MNE does, on a stand-in that has no data."""
    if picks is None:
        kinds = zip(info.ch_names, info.get_channel_types())
        return [n for n, kind in kinds if kind in _DATA_TYPES and n not in info["bads"]]
    stand_in = mne.io.RawArray(np.zeros((info["nchan"], 1)), info.copy(), verbose=False)
    return list(stand_in.pick(picks, exclude="bads", verbose=False).ch_names)


def _common_channels(recordings: list[Recording], picks: Any) -> list[str]:
    first = recordings[0].info
    wanted = _pick(first, picks)
    kinds = sorted(set(first.get_channel_types(wanted))) if wanted else []
    if len(kinds) != 1:
        raise ValueError(
            "A graph needs good channels of one data type, and these have "
            f"{listing(kinds) or 'none'}. Choose with picks, such as "
            f"picks={(kinds or first.get_channel_types())[0]!r}."
        )
    # Bad channels stay, as in MNE, only if they were asked for one by one.
    is_by_name = picks is not None and not any(
        isinstance(pick, str) and pick not in first.ch_names
        for pick in np.atleast_1d(np.asarray(picks, object))
    )
    names = wanted
    for index, item in enumerate(recordings):
        bads = [name for name in wanted if name in item.info["bads"]]
        usable = set(item.ch_names) - set(() if is_by_name else bads)
        if is_by_name and bads:
            warn(f"picks includes {listing(bads)}, marked bad. Leave those out.")
        if lacking := [name for name in wanted if name not in usable]:
            if is_by_name or len(wanted) - len(lacking) < 2:
                raise ValueError(
                    f"Recording {index} lacks the channels {listing(lacking)}. Give "
                    "all the same names with rename_channels, or change picks."
                )
            note(f"Leaving out {listing(lacking)}: bad or absent in recording {index}.")
        names = [name for name in names if name in usable]
    for index, item in enumerate(recordings):
        if names and set(item.info.get_channel_types(names)) != set(kinds):
            raise ValueError(
                f"The channels of recording {index} are not all {kinds[0]!r}, as they "
                "are in recording 0. Mend them with set_channel_types."
            )
    everything = dict.fromkeys(name for item in recordings for name in item.ch_names)
    if left_out := [name for name in everything if name not in names]:
        note(
            f"Using {len(names)} {kinds[0]} channels, without {listing(left_out, 30)}."
        )
    if not is_by_name and (suspects := list(filter(_NOT_BRAIN.search, names))):
        warn(
            f"Channels {listing(suspects)} are typed {kinds[0]} and become nodes, "
            "but their names suggest otherwise. Use set_channel_types or picks."
        )
    return check_names(names, len(names))


def _common_window(
    recordings: list[Recording], tmin: float | None, tmax: float | None
) -> list[slice]:
    sfreq, spans = recordings[0].info["sfreq"], []
    for index, item in enumerate(recordings):
        if not np.isclose(item.info["sfreq"], sfreq, rtol=1e-6):
            raise ValueError(
                f"Recording {index} has a sampling rate of {item.info['sfreq']:g} Hz "
                f"and recording 0 of {sfreq:g} Hz. Call resample({sfreq:g}) on it."
            )
        spans.append(crop(item.times, sfreq, tmin, tmax))
        own, first = item.times[spans[-1]], recordings[0].times[spans[0]]
        if len(own) != len(first) or abs(own[0] - first[0]) > 0.5 / sfreq:
            raise ValueError(
                f"The time window of recording {index} is {own[0]:g} to {own[-1]:g} s "
                f"and that of recording 0 is {first[0]:g} to {first[-1]:g} s. Give "
                "tmin and tmax that all recordings cover."
            )
    return spans


def _without_rejected(item: Recording, index: int) -> Recording:
    """Settle which epochs survive, on a copy: reading would drop them in place."""
    if isinstance(item, mne.Evoked):
        return item
    if not item.preload:
        item = item.copy().drop_bad(verbose="error")
    if len(item) == 0:
        raise ValueError(
            f"Recording {index} has no epochs left. Leave it out or reject fewer."
        )
    return item


def _layout(recordings: list[Recording], is_list: bool) -> Layout:
    selections, originals, tables = [], [], []
    for item in recordings:
        is_evoked = isinstance(item, mne.Evoked)
        selections.append(np.array([0] if is_evoked else item.selection))
        log = [()] if is_evoked else item.drop_log
        originals.append(np.array(["IGNORED" not in reasons for reasons in log]))
        tables.append(None if is_evoked else item.metadata)
    metadata = None
    if all(table is not None for table in tables):
        metadata = pd.concat(tables, ignore_index=True)
    ids = [(item.info["subject_info"] or {}).get("his_id", "") for item in recordings]
    return Layout(selections, originals, is_list, metadata, ids if all(ids) else None)
