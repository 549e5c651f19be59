"""Match the table's rows to the observations. ``doc/data.md`` states the rule."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...messages import listing, note, warn
from ..signals.layout import Layout
from .columns import is_missing, names_ids, names_subjects
from .ids import bids_entity, hint, plain_ids, read_ids
from .positions import SharedColumn, by_position, shared_columns

_ENTITIES = {"ses": r"ses(sion)?(_id)?", "task": "task", "run": "run"}


@dataclass(frozen=True)
class IdSource:
    """One account of whose each observation is.

    Attributes
    ----------
    name : str
    ids : ndarray of str, shape (n_observations,)
    column : str | None
        The name that a column of these ids would have.
    is_binding : bool
        Whether the table's id column must use these ids. What the user passed is.
    """

    name: str
    ids: np.ndarray
    column: str | None = None
    is_binding: bool = True


def match_rows(
    table: pd.DataFrame,
    sources: list[IdSource],
    named: str | None,
    layout: Layout,
    is_made_to_fit: bool,
) -> np.ndarray:
    """Return each observation's row: joined by id if possible, else by position.

    ``named`` is the column that ``groups`` names, if any. Values that are
    ``is_made_to_fit`` the epochs may differ from their metadata, with a warning.
    """
    columns = _id_columns(table, named)
    checks, rows = [], None
    for source in sources:
        if (column := _column_for(source, table, columns)) is None:
            continue
        what = "The index" if column.name is None else f"The column {column.name!r}"
        ids = read_ids(column, what)
        if rows is None:
            rows = _join(table, ids, what, source, layout)
        plain = plain_ids(ids), plain_ids(source.ids)
        # Groups such as families may be numbered like subjects, and yet be fewer.
        is_alike = len(set(plain[0])) == len(set(plain[1])) or source.name != "groups"
        is_alike |= source.column in table
        if is_alike and (rows is None or set(plain[1]) <= set(plain[0])):
            checks.append(SharedColumn(str(column.name), source.name, *plain))
    if rows is not None:
        _check(rows, checks, shared_columns(table, layout), layout)
        return rows
    if not checks:
        _refuse_strangers(columns, sources)
    for column in columns if layout.is_list and not checks else ():
        if (suggested := hint(layout, column)) is None:
            continue
        ids, source = plain_ids(column), IdSource(*suggested)
        if len(table) not in (len(layout.origins), len(layout.items)):
            # Position is out of the question, so the hint overrides nothing.
            rows = _join(table, ids, f"The column {column.name!r}", source, layout)
            if rows is not None:
                return rows
        checks.append(SharedColumn(str(column.name), source.name, ids, source.ids))
    if not checks:
        _refuse_unsorted_files(layout)
    shared = shared_columns(table, layout)
    rows = by_position(
        table, layout, "covariates", checks + shared * (not is_made_to_fit)
    )
    _check(rows, [], shared, layout)
    return rows


def _id_columns(table: pd.DataFrame, named: str | None) -> list[pd.Series]:
    """Return the columns, and the index, whose names say that they hold subjects."""
    columns = [*(table[name] for name in table), table.index.to_series()]
    return [
        column
        for column in columns
        if column.name is not None
        and (column.name == named or names_subjects(str(column.name)))
    ]


def _column_for(
    source: IdSource, table: pd.DataFrame, columns: list[pd.Series]
) -> pd.Series | None:
    """Find the column that speaks of the same ids as ``source``."""
    if source.column in table and source.is_binding:
        return table[source.column]
    others = [
        column
        for column in (*(table[name] for name in table), table.index.to_series())
        if column.is_unique
        and (names_ids(str(column.name)) or all(isinstance(v, str) for v in column))
    ]
    wanted, candidates = set(plain_ids(source.ids)), [*columns, *others]
    overlaps = [len(wanted & set(plain_ids(column))) for column in candidates]
    if not any(overlaps):
        return None
    best = candidates[int(np.argmax(overlaps))]
    if not source.is_binding and max(overlaps) < len(wanted) / 2:
        return None
    return best


def _join(
    table: pd.DataFrame, ids: np.ndarray, what: str, source: IdSource, layout: Layout
) -> np.ndarray | None:
    """Return the rows, or None if the ids repeat and so cannot tell them apart."""
    ours, theirs = plain_ids(ids), plain_ids(source.ids)
    for entity, pattern in _ENTITIES.items():  # A row for each session, say.
        names = [name for name in table if re.fullmatch(pattern, name, re.IGNORECASE)]
        in_files = bids_entity(layout, entity)
        if names and in_files is not None and len(set(ours)) < len(ours):
            ours = ours + "/" + plain_ids(table[names[0]])
            theirs = theirs + "/" + plain_ids(in_files)
    if len(set(ours)) < len(ours):
        return None
    rows = pd.Index(ours).get_indexer(theirs)
    spare = np.delete(ids, rows[rows >= 0])
    if (rows < 0).any():
        raise ValueError(
            f"{what} of the covariates has no row for the groups "
            f"{listing(dict.fromkeys(source.ids[rows < 0]), 30)} (from {source.name}); "
            f"its ids without data are: {listing(spare, 30) or 'none'}. Make the ids "
            "match, or leave those recordings out."
        )
    is_one_each = len(table) in (len(layout.origins), len(layout.items))
    if len(spare) and is_one_each and source.column not in table:
        raise ValueError(
            f"{what} of the covariates matches {source.name} but leaves "
            f"{listing(spare)} without data, though the table has just a row for each. "
            "Drop the rows without data, or drop that column to match by position."
        )
    note(f"{what} of the covariates matches {source.name}: rows are joined by it.")
    if len(spare):
        note(f"Rows of the covariates that have no data: {listing(spare, 30)}.")
    return rows


def _check(
    rows: np.ndarray,
    ids: list[SharedColumn],
    others: list[SharedColumn],
    layout: Layout,
) -> None:
    for check in ids:
        if objection := check.objection(rows, layout):
            raise ValueError(f"{objection} Make groups and the data agree on the ids.")
    for check in others:
        if objection := check.objection(rows, layout):
            warn(f"{objection} The covariates' own values are used.")


def _refuse_strangers(columns: list[pd.Series], sources: list[IdSource]) -> None:
    """Both sides have ids and none agree: position would be a guess."""
    for column in columns:
        if is_missing(column).any() and sources:
            read_ids(column, f"The column {column.name!r}")
        for source in sources:
            if source.is_binding and column.nunique() == len(set(source.ids)):
                raise ValueError(
                    f"The column {column.name!r} has the ids {listing(column, 3)}, and "
                    f"{source.name} {listing(dict.fromkeys(source.ids), 3)}: none "
                    "agree. Spell them alike, or drop the column to match by position."
                )


def _refuse_unsorted_files(layout: Layout) -> None:
    """``sorted`` puts sub-10 before sub-2, and ``glob`` keeps no order at all."""
    ids = bids_entity(layout, "sub")
    if ids is None or not layout.is_list:
        return
    order = list(dict.fromkeys(plain_ids(ids)))
    if all(map(str.isdecimal, order)) and order != sorted(order, key=int):
        raise ValueError(
            f"The files are in the order {listing(dict.fromkeys(ids))}, and the "
            "covariates have no ids to say whether theirs is the same. Add a "
            "participant_id column."
        )
