"""Match the user's table and groups to the observations."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...messages import listing, note, warn
from ..signals.signals import Layout
from .columns import check_spellings, is_missing, label, names_ids, names_subjects

_INDEX = object()  # Stands for the index where a column's name is expected.


def tabulate(
    covariates: Any, groups: Any, layout: Layout
) -> tuple[pd.DataFrame, np.ndarray | None]:
    """Return a table with a row for each observation, and each one's group.

    The table's index holds the position of each row in the user's own table. The
    groups are text, or None if the observations are independent.
    """
    table = _as_frame(covariates, layout)
    metadata = pd.DataFrame() if layout.metadata is None else layout.metadata
    metadata = metadata.rename(columns=str)
    name = str(groups) if groups is not None and np.ndim(groups) == 0 else None
    ids = None
    if name is not None and name == table.index.name and name not in table:
        table = table.reset_index()
    if name is None and groups is not None:
        if np.ndim(groups) != 1:
            raise ValueError("groups must be one column name, or one id for each row.")
        ids = _ids(pd.Series(list(groups)), "groups")
        ids = ids[_align(len(ids), layout, "groups")]
    elif name is not None and name in metadata:
        ids = _ids(metadata[name], f"The metadata column {name!r}")
    elif name is not None and name not in table:
        raise ValueError(
            f"groups={name!r} is not a column of the covariates or the metadata, which "
            f"have {listing(dict.fromkeys([*table, *metadata])) or 'none'}."
        )
    elif layout.is_list and layout.subjects is not None:
        subjects = np.array(layout.subjects)[layout.items]
        if name is not None and set(subjects) <= set(map(label, table[name])):
            ids = subjects

    key = None if ids is None else _id_column(table, ids, name, layout)
    if ids is not None and key is not None:
        rows = _join(ids, table.index.to_series() if key is _INDEX else table[key])
    elif len(table.columns):
        rows = _align(len(table), layout, "covariates", table.index)
    else:
        table, rows = pd.DataFrame(index=layout.items), np.arange(len(layout.items))
    table = table.iloc[rows].set_axis(rows)
    if name is not None and name in table:
        own = _ids(table[name], f"The column {name!r}")
        if ids is not None and (own != ids).any():
            row = int(np.argmax(own != ids))
            raise ValueError(
                f"The column {name!r} says {str(own[row])!r} for {layout.describe(row)}"
                f" and the data say {str(ids[row])!r}. Put the table in the order of "
                "the epochs, or give it one row for each subject."
            )
        ids = own
    if ids is not None:
        copies = [c for c in table if list(map(label, table[c])) == ids.tolist()]
        is_few = len(set(ids)) <= 3
        if is_few and name in copies and not names_ids(str(name)):
            warn(
                f"groups={name!r} makes its {len(set(ids))} values the subjects, and "
                "it is no covariate. To compare them, name the subject ids in groups."
            )
        table = table.drop(
            columns=[c for c in copies if c == name or names_ids(str(c)) or not is_few]
        )
    elif layout.is_list:
        ids = np.array([f"recording {item}" for item in layout.items])
    if groups is None:
        _warn_of_repeats(metadata, ids)
    return table, ids


def _as_frame(covariates: Any, layout: Layout) -> pd.DataFrame:
    if covariates is None:
        return pd.DataFrame()
    if isinstance(covariates, str):
        covariates = [covariates]
    if isinstance(covariates, list | tuple):
        known = [] if layout.metadata is None else list(layout.metadata)
        if absent := [name for name in covariates if name not in known]:
            raise ValueError(
                f"A list of covariates names columns of epochs.metadata, which has "
                f"{listing(known) or 'none'} and not {listing(absent, 3)}. Pass values "
                "as a DataFrame."
            )
        if layout.metadata is None:
            return pd.DataFrame()
        table = layout.metadata[list(covariates)]
        table = table.set_axis(np.concatenate(layout.selections))
    elif isinstance(covariates, pd.Series):
        name = "covariate" if covariates.name is None else covariates.name
        table = covariates.to_frame(name)
    elif isinstance(covariates, Mapping):
        table = _from_dict(covariates)
    elif isinstance(covariates, pd.DataFrame):
        table = covariates
    else:
        raise TypeError(
            "covariates must be a DataFrame, Series, dict or list of metadata "
            f"columns; got {type(covariates).__name__}. Try {{'group': values}}."
        )
    names = [str(name) for name in table.columns]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"Duplicate covariate columns: {listing(repeated)}. Rename them."
        )
    return table.set_axis(names, axis=1)


def _from_dict(columns: Mapping) -> pd.DataFrame:
    lengths = {name: len(v) if np.ndim(v) == 1 else None for name, v in columns.items()}
    if None in lengths.values() or len(set(lengths.values())) > 1:
        raise ValueError(f"Covariates must be sequences of one length, got {lengths}.")
    # pandas would line Series up by their indexes, which is reordering in silence.
    indexes = [v.index for v in columns.values() if isinstance(v, pd.Series)]
    if any(not index.equals(indexes[0]) for index in indexes):
        raise ValueError(
            f"The Series among {listing(columns)} have different indexes, so their "
            "order is unclear. Join them into one DataFrame first."
        )
    return pd.DataFrame(dict(columns))


def _ids(column: pd.Series, what: str) -> np.ndarray:
    if (missing := is_missing(column)).any():
        rows = listing(np.flatnonzero(missing))
        raise ValueError(f"{what} is missing in rows {rows}. Give every row a group.")
    ids = [label(value) for value in column]
    check_spellings(what, list(dict.fromkeys(ids)))
    return np.array(ids)


def _id_column(
    table: pd.DataFrame, ids: np.ndarray, name: str | None, layout: Layout
) -> Any:
    """Find the column of a per-subject table that holds the groups' ids."""
    if name in table:
        return name if table[name].is_unique else None
    for key, column in [*table.items(), (_INDEX, table.index.to_series())]:
        is_named = names_ids(str(column.name)) or column.name == name is not None
        if not column.is_unique:
            continue
        is_text = all(isinstance(value, str) for value in column)
        if (is_named or is_text) and set(map(label, column)) & set(ids):
            return key
        if is_named and len(table) not in (len(ids), len(layout.selections)):
            return key
    return None


def _join(ids: np.ndarray, column: pd.Series) -> np.ndarray:
    what = "The index" if column.name is None else f"The column {column.name!r}"
    table_ids = _ids(column, what).tolist()
    positions = {text: row for row, text in enumerate(table_ids)}
    if len(positions) < len(table_ids):
        raise ValueError(f"{what} repeats an id but for spaces. Keep one row for each.")
    wanted = dict.fromkeys(ids.tolist())
    spare = [text for text in positions if text not in wanted]
    if absent := [text for text in wanted if text not in positions]:
        raise ValueError(
            f"{what} of the covariates has no row for the groups "
            f"{listing(absent, 30)}; its ids without data are: "
            f"{listing(spare, 30) or 'none'}. Make the ids "
            "match, or leave those recordings out."
        )
    note(f"{what} of the covariates holds the groups' ids: rows are joined by it.")
    if spare:
        note(f"Rows of the covariates that have no data: {listing(spare, 30)}.")
    return np.array([positions[text] for text in ids])


def _align(
    length: int, layout: Layout, what: str, index: pd.Index | None = None
) -> np.ndarray:
    """Return, for each observation, its row among ``length`` rows."""
    items, selection = layout.items, np.concatenate(layout.selections)
    is_in_order = all((np.diff(own) > 0).all() for own in layout.selections)
    sizes = [len(original) for original in layout.originals]
    events = selection + np.r_[0, np.cumsum(sizes)][items]
    were_epochs = np.concatenate(layout.originals)
    follows = index is not None and index.tolist() == selection.tolist()
    if layout.is_list and length == len(sizes):
        follows = index is None or index.is_monotonic_increasing
        rows = items
    elif length == len(items):
        if length == len(were_epochs) and not (is_in_order or follows or index is None):
            raise ValueError(
                f"The epochs were reordered, so it is unclear which order the {what} "
                "are in. Pass table.iloc[epochs.selection] for the original order, or "
                "put the table in epochs.metadata."
            )
        rows = np.arange(length)
    elif length == len(were_epochs) or (length == were_epochs.sum() and is_in_order):
        note(f"Taking the {len(items)} rows of the {what} in epochs.selection.")
        rows = (
            events if length == len(were_epochs) else were_epochs.cumsum()[events] - 1
        )
    else:
        each = f" in {len(sizes)} recordings" if layout.is_list else ""
        raise ValueError(
            f"The {what} have {length} rows, and there are {len(items)} epochs{each}. "
            "Give a row for each, or a table with a row for each subject and an id "
            "column that matches groups."
        )
    if index is not None and not follows and index.dtype.kind in "iu":
        is_shuffled = index.is_unique and not index.is_monotonic_increasing
        if is_shuffled:
            warn(
                f"The index of the {what} is out of order, as after sort_values or "
                "sample. Rows are matched to the data by position; call sort_index() "
                "if the index is right, or reset_index(drop=True) if the order is."
            )
    return rows


def _warn_of_repeats(metadata: pd.DataFrame, ids: np.ndarray | None) -> None:
    for name, column in metadata.items():
        if not names_subjects(str(name)):
            continue
        subjects = list(map(label, column))
        n_units = len(subjects) if ids is None else len(set(zip(subjects, ids)))
        if 1 < len(set(subjects)) < n_units:
            warn(
                f"The metadata column {name!r} looks like repeated subjects, but they "
                "are taken as independent, which gives false edges. Pass "
                f"groups={name!r}."
            )
