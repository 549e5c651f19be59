"""MNE's two-dimensional head, and an order of channels that follows it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import mne
import numpy as np

from ..messages import listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..result import CondFGMResult

_REGIONS = ("frontal", "central", "posterior")
_SIDES = ("left", "midline", "right")
_CLEARANCE = 0.003  # Metres on the flattened head.


def has_positions(result: CondFGMResult) -> bool:
    """Tell whether every channel can be placed on a head."""
    sensors = result._about.sensors
    return sensors is not None and bool(np.isfinite(sensors.positions).all())


def require_positions(result: CondFGMResult) -> np.ndarray:
    """Return the positions, shape (n_nodes, 3), or say how to get them."""
    sensors, names = result._about.sensors, np.array(result.ch_names)
    if sensors is not None and has_positions(result):
        return sensors.positions
    if sensors is not None:
        names = names[np.isnan(sensors.positions).any(axis=1)]
    raise ValueError(
        f"Channels {listing(names)} have no position. Call set_montage on the Epochs "
        "before fitting, or use plot_matrix or plot_circle, which need none."
    )


def draw_head(result: CondFGMResult, axes: Axes) -> np.ndarray:
    """Draw the outline and the sensors; return their places, shape (n_nodes, 2)."""
    positions = require_positions(result)
    # Every kind of sensor is drawn as EEG: the positions are in head coordinates.
    info = mne.create_info(len(positions), 1.0, "eeg")
    for channel, position in zip(info["chs"], positions):
        channel["loc"][:3] = position
    mne.viz.plot_sensors(info, axes=axes, show=False, verbose=False)
    dots = axes.collections[-1]
    places = _separate(np.array(dots.get_offsets()))
    size = 22 if len(places) <= 64 else 7
    dots.set(offsets=places, sizes=[size], facecolor="white", linewidth=0.7, zorder=4)
    axes.update_datalim(1.08 * places)
    axes.autoscale_view()
    return places


def _separate(places: np.ndarray) -> np.ndarray:
    """Move apart sensors at one place, such as gradiometer pairs."""
    _, site, counts = np.unique(
        places.round(5), axis=0, return_inverse=True, return_counts=True
    )
    for index in np.flatnonzero(counts > 1):
        angles = np.linspace(0, 2 * np.pi, counts[index], endpoint=False)
        places[site.ravel() == index] += 0.003 * np.c_[np.cos(angles), np.sin(angles)]
    return places


def route(places: np.ndarray, first: int, second: int) -> np.ndarray:
    """Return an edge's points: straight, unless it would touch a third sensor."""
    start, end = places[first], places[second]
    along = (end - start) / np.sum((end - start) ** 2)
    across = np.array([-1, 1]) * along[::-1] / np.linalg.norm(along)
    shares, offsets = (places - start) @ along, (places - start) @ across
    is_between = (shares > 0.02) & (shares < 0.98)
    shares, offsets = shares[is_between], offsets[is_between]
    bows = _CLEARANCE * np.array([0, 1.5, -1.5, 3, -3])
    gaps = abs(offsets - 4 * np.outer(bows, shares * (1 - shares)))
    bow = bows[np.minimum(gaps.min(axis=1, initial=np.inf), _CLEARANCE).argmax()]
    steps = np.linspace(0, 1, 17 if bow else 2)[:, None]
    return (1 - steps) * start + steps * end + 4 * bow * steps * (1 - steps) * across


def regions_of(result: CondFGMResult) -> tuple[np.ndarray, list[str]]:
    """Return an order of the channels by scalp region, and the region of each.

    Without positions, the channels keep their order in one nameless region.
    """
    if not has_positions(result):
        return np.arange(len(result.ch_names)), [""] * len(result.ch_names)
    x, y, _ = require_positions(result).T
    depth = np.digitize(y, y.min() + np.ptp(y) * np.array([0.64, 0.36]))
    side = np.digitize(x, [-0.01, 0.01])
    order = np.lexsort([-y, depth, side])
    # The midline has too few channels to divide.
    names = [
        _SIDES[side[i]] + ("" if side[i] == 1 else f" {_REGIONS[depth[i]]}")
        for i in order
    ]
    return order, names


def name_size(n_nodes: int) -> float:
    """Return a font size at which all names fit."""
    return float(np.clip(380 / n_nodes, 2.5, 8))
