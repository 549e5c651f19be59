"""Warn of what fakes a difference, before the long work starts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..functional.centering import averaging_matrix
from ..functional.rank import redundant_channels
from ..inference.hidden import residuals
from ..inputs.covariates.columns import labels
from ..inputs.covariates.ids import plain_ids
from ..inputs.signals.layout import ENTITIES
from ..messages import joined, listing, warn
from .read.study import Study

_FEWEST_CHANNELS = 16
_CURE_FOR_ARRAYS = "Prepare all subjects' data alike"
_LEAK = 1.5  # What lies this many times above a band has next to no say in it.
_SAME_EPOCH = 1e-5  # Between fingerprints: single precision differs by less.


@dataclass(frozen=True)
class _Trait:
    """Something about each session that must not follow a term.

    Attributes
    ----------
    what, cure : str
    values : list of float
    least_z, least_slope : float
        How surely and how far it must follow the term to be told.
    """

    what: str
    cure: str
    values: list
    least_z: float = 2.0
    least_slope: float = 0.0


def screen(study: Study, top: float) -> None:
    """Run every check on a fit that ends at ``top`` Hz; a clean study passes."""
    _warn_of_copies(study)
    _warn_of_few_channels(study)
    _warn_of_entities(study)
    design = study.design
    _, first, sessions = np.unique(
        study.sessions, return_index=True, return_inverse=True
    )
    averager = averaging_matrix(design.cells)
    schemes, told = design.schemes, set()
    for trait in _traits(study, first, top) if schemes else ():
        values = np.array(trait.values, float)[sessions]
        if np.ptp(values) == 0:
            continue
        cells = (averager @ values)[:, None]
        for term, scheme in zip(design.coding.terms, schemes):
            slope = (scheme.estimator @ cells)[0]
            follows = scheme.association(cells)[0] > trait.least_z
            if (
                follows
                and abs(slope) > trait.least_slope
                and (trait.cure, term) not in told
            ):
                told.add((trait.cure, term))
                who = study.who(np.flatnonzero(_differ(study, values, scheme.within)))
                cure = _CURE_FOR_ARRAYS if study.signals.layout.is_array else trait.cure
                warn(
                    f"{trait.what} follows the term {term!r}, which can fake its "
                    f"edges: compare {listing(who, 6)} with the others. {cure}."
                )


def _differ(study: Study, values: np.ndarray, is_within: bool) -> np.ndarray:
    """Return the rows that differ: from their subject's others, or from most."""
    if is_within:
        groups = study.design.groups
        changes = abs(values - (averaging_matrix(groups) @ values)[groups])
        if changes.max() > 1e-9 * np.ptp(values):
            return changes > changes.max() / 3
    is_high = values > (values.min() + values.max()) / 2
    return is_high if is_high.mean() <= 0.5 else ~is_high


def _traits(study: Study, first: np.ndarray, top: float) -> Iterator[_Trait]:
    """Describe each session; ``first`` holds a row of each."""
    layout, names = study.signals.layout, study.signals.names
    sessions = study.sessions[first].tolist()
    qualities = [study.qualities[session] for session in sessions]
    settings = [layout.origins[i].settings for i in layout.items[study.rows[first]]]
    cure = "Give all the same reference with set_eeg_reference()"
    is_average = [_spans_mean(quality.null) for quality in qualities]
    yield _Trait(what="An average reference", cure=cure, values=is_average)
    references = [setting.get("reference", 0) for setting in settings]
    yield _Trait(what="The reference", cure=cure, values=references)
    # Coupling moves this too, but a change of reference moves it severalfold.
    shares = np.log(np.maximum([quality.common_share for quality in qualities], 1e-6))
    what = "The signal that all channels share, and so perhaps the reference,"
    if (is_known := np.isfinite(shares)).mean() > 0.5:
        shares[~is_known] = shares[is_known].mean()
        yield _Trait(
            what=what,
            cure=cure,
            values=list(shares),
            least_z=3.0,
            least_slope=np.log(2.5),
        )

    cure = (
        "Treat the groups alike: interpolate_bads() the same channels in all, and "
        "remove as many components with ICA.apply()"
    )
    ranks = [
        quality.null.shape[1] - average
        for quality, average in zip(qualities, is_average)
    ]
    what = "A loss of rank, as from interpolation or ICA,"
    yield _Trait(what=what, cure=cure, values=ranks)
    lost = {
        session: redundant_channels(null)
        for session, null in study.nulls.by_session.items()
    }
    for node in sorted({node for nodes in lost.values() for node in nodes}):
        values = [node in lost.get(session, ()) for session in sessions]
        if not any(is_average) or all(is_average):
            what = f"The interpolation of {names[node]!r}"
            yield _Trait(what=what, cure=cure, values=values, least_z=3.0)

    pairs = sorted({pair for quality in qualities for pair in quality.bridges})
    kind = "nearly identical nodes" if layout.is_array else "bridged electrodes"
    shown = listing((f"{names[j]}-{names[k]}" for j, k in pairs), 4)
    yield _Trait(
        what=f"The number of {kind} ({shown})",
        cure="Mend them with mne.preprocessing.interpolate_bridged_electrodes()",
        values=[len(quality.bridges) for quality in qualities],
    )
    for line in sorted(
        {line for quality in qualities for line in quality.lines if line < _LEAK * top}
    ):
        cure = f"Remove it from all recordings with notch_filter({line:g})"
        values = [line in quality.lines for quality in qualities]
        yield _Trait(what=f"Mains hum at {line:g} Hz", cure=cure, values=values)
    for key, name in (("highpass", "high-pass"), ("lowpass", "low-pass")):
        values = [round(setting.get(key, 0), 3) for setting in settings]
        if min(values) >= _LEAK * top:
            continue
        yield _Trait(
            what=f"The {name} filter ({min(values):g} to {max(values):g} Hz)",
            cure="Give all the same band with filter(l_freq, h_freq)",
            values=values,
        )
    rates = [round(setting.get("sfreq", 0), 3) for setting in settings]
    yield _Trait(
        what=f"The sampling rate ({min(rates):g} to {max(rates):g} Hz)",
        cure="It marks another amplifier or site, so hold that fixed with adjust=",
        values=rates,
    )


def _warn_of_entities(study: Study) -> None:
    """Warn where files of several kinds are pooled, in shares that follow a term."""
    design, layout = study.design, study.signals.layout
    averager, known = averaging_matrix(design.cells), design.model.matrix
    in_model = [set(plain_ids(values)) for values in design.columns.values()]
    for name in (*ENTITIES, "condition"):
        if name not in layout.columns or name in design.columns:
            continue
        *_, column = layout.columns[name].values()
        entity = layout.by_observation(column).iloc[study.rows]
        shares = averager @ pd.get_dummies(entity.astype(str)).to_numpy(float)
        if shares.shape[1] == 1 or (
            set(plain_ids(entity)) in in_model and not labels(entity)[0].isdecimal()
        ):
            continue
        # Repeated measures are sessions or runs by nature, or the term is the entity.
        is_meant = name in ("session", "run") or np.allclose(
            residuals(shares, known), 0
        )
        for term, scheme in zip(design.coding.terms, design.schemes):
            if (
                not (scheme.within and is_meant)
                and scheme.association(shares).max() > 2.5
            ):
                levels = listing(sorted(set(labels(entity))), 5)
                warn(
                    f"The {name} of the recordings ({levels}) is not "
                    f"in the model and follows the term {term!r}, which can fake its "
                    f"edges. Add it to the formula, pass adjust={name!r}, or use one "
                    f"{name} alone."
                )


def _spans_mean(null: np.ndarray) -> bool:
    return bool(np.sum(null.sum(axis=0) ** 2) > 0.99 * len(null))


def _warn_of_few_channels(study: Study) -> None:
    sensors, n_nodes = study.signals.sensors, len(study.signals.names)
    is_csd = sensors is not None and sensors.kind == "csd"
    example = ", such as set_eeg_reference(['M1', 'M2'])"
    if n_nodes < _FEWEST_CHANNELS and (is_csd or _spans_mean(study.nulls.shared)):
        warn(
            f"{'CSD' if is_csd else 'An average reference'} mixes the channels, and "
            f"{n_nodes} are too few to undo that: expect false edges, above all in the "
            f"population graph. Use at least {_FEWEST_CHANNELS} channels, or a "
            f"reference outside them{'' if study.signals.layout.is_array else example}."
        )


def _warn_of_copies(study: Study) -> None:
    layout, n_rows = study.signals.layout, len(study.live)
    distances, nearest = KDTree(study.marks).query(
        study.marks, 2, distance_upper_bound=_SAME_EPOCH
    )
    rows = np.flatnonzero(np.isfinite(distances[:, 1]) & study.marks.any(axis=1))
    if not len(rows) or study.signals.n_times * len(study.signals.names) < 16:
        return
    links = np.ones(2 * len(rows)), (rows.repeat(2), nearest[rows].ravel())
    labels = connected_components(csr_array(links, (n_rows, n_rows)), directed=False)[1]
    originals = np.unique(labels, return_index=True)[1][labels]
    copies = np.flatnonzero(originals != np.arange(n_rows))
    pairs = np.sort(study.live[np.c_[originals[copies], copies]], axis=1)
    items, counts = np.unique(layout.items[pairs], axis=0, return_counts=True)
    is_whole = counts > np.bincount(layout.items)[items[:, 1]] / 2
    called = [origin.name.removeprefix("recording ") for origin in layout.origins]
    cases = [
        f"recordings {called[a]} and {called[b]}" for a, b in items[is_whole] if a != b
    ]
    cases = cases or [" and ".join(map(layout.describe, pair)) for pair in pairs]
    warn(
        f"{len(copies)} epochs are duplicates of others: {joined(cases, 10)}. "
        "Copies count as evidence and give false edges. Leave them out."
    )
