"""Columns of the table that the data know too. They join rows, or rule orders out."""

import os
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...messages import listing
from ..signals.layout import Layout
from .columns import is_missing, labels
from .ids import plain_id, plain_ids

_CALLED = {"session": "ses|session", "acquisition": "acq|acquisition"}
_VISIT = r"(visit|wave|time[ _.-]?(point)?|occasion)[ _.-]?(id|no|nr|number)?"


@dataclass(frozen=True, kw_only=True)
class Clue:
    """The column ``name``, beside what ``source`` says of each observation.

    Missing values are empty text. A guess rests on equal numbers alone.
    """

    name: str
    source: str
    in_table: np.ndarray
    in_data: np.ndarray
    is_guess: bool = False

    def contradicts(self, rows: np.ndarray) -> np.ndarray:
        """Tell which observations disagree with these rows."""
        ours, theirs = self.in_table[rows], self.in_data
        return (ours != theirs) & (ours != "") & (theirs != "")

    def objection(self, rows: np.ndarray, layout: Layout) -> str:
        """Show the first rows that disagree, if any do."""
        cases = "; ".join(
            f"row {rows[i]} says {self.in_table[rows[i]]!r} and {layout.describe(i)} "
            f"{self.in_data[i]!r}"
            for i in first_cases(rows, self.contradicts(rows))
        )
        return cases and f"The column {self.name!r} contradicts {self.source}: {cases}."


def first_cases(rows: np.ndarray, is_wrong: np.ndarray) -> np.ndarray:
    """Return a wrong observation for each of the first three rows that have one."""
    return pd.Series(rows)[is_wrong].drop_duplicates().index[:3].to_numpy()


def _texts(column: pd.Series, plain: bool = False) -> np.ndarray:
    return np.where(is_missing(column), "", (plain_ids if plain else labels)(column))


def from_epochs(table: pd.DataFrame, layout: Layout) -> list[Clue]:
    """Find the columns that repeat the metadata or the events' names."""
    known = [
        (str(n), "metadata", c) for n, c in layout.metadata.items() if str(n) in table
    ]
    events = layout.tags.get("event", pd.Series(["0"]))
    # Mere codes would match a column by chance.
    if not any(label.isdecimal() for label in labels(events.unique())):
        known += [(name, "event names", events) for name in table]
    clues = [
        Clue(
            name=n,
            source=f"the epochs' {what}",
            in_table=_texts(table[n]),
            in_data=_texts(c),
        )
        for n, what, c in known
    ]
    # A column that was recoded or rescaled has other values, and says nothing.
    return [one for one in clues if set(one.in_data) - {""} <= set(one.in_table)]


def from_names(table: pd.DataFrame, subjects: np.ndarray, layout: Layout) -> list[Clue]:
    """Find the columns that tell a subject's files apart, whatever they are called."""
    if not all(origin.path for origin in layout.origins):
        return []
    columns = {name: _texts(table[name], plain=True) for name in table}
    varying = [
        n for n, c in columns.items() if len(set(zip(subjects, c))) > len(set(subjects))
    ]
    found = {name: _in_paths(name, columns[name], layout) for name in varying}
    # Epochs of one file can differ in anything, such as a response of 1 or 2.
    events = np.hstack([origin.were_epochs for origin in layout.origins])
    n_epochs, guesses = {len(layout.items), events.sum(), len(events)}, []
    is_by_epoch = len(table) in n_epochs - {len(layout.origins)}
    for entity in layout.entities.columns.drop("subject", errors="ignore"):
        own = _texts(layout.entities[entity], plain=True)
        named = [
            n for n in table if _stands_for(entity, own, n, columns[n], n in varying)
        ]
        equal = [n for n in varying if set(columns[n]) == set(own) and found[n] is None]
        guessed = [] if named or is_by_epoch else equal
        if len({tuple(columns[n]) for n in guessed}) > 1:
            raise ValueError(
                f"The columns {listing(guessed)} could each be the {entity} of the "
                f"file names. Call the one that is {entity!r}."
            )
        guesses += guessed
        found |= dict.fromkeys((named or guessed)[:1], own)
    return [
        Clue(
            name=n,
            source="the file names",
            in_table=columns[n],
            in_data=own[layout.items],
            is_guess=n in guesses,
        )
        for n, own in found.items()
        if own is not None and (not is_by_epoch or set(own) == set(columns[n]))
    ]


def _stands_for(
    entity: str, own: np.ndarray, name: str, column: np.ndarray, varies: bool
) -> bool:
    """Tell whether a column is called like an entity, and could hold its labels."""
    is_session = entity == "session"
    called = _CALLED.get(entity, entity) + f"|{_VISIT}" * (is_session and varies)
    # A session of another name is a contradiction, but "2" for "post" is none.
    is_alike = len({value.isdecimal() for value in (*column, *own) if value}) == 1
    is_near = bool(set(column) & set(own)) or (is_session and is_alike)
    return is_near and bool(re.fullmatch(f"(?i)({called})(_id)?", name))


def _in_paths(name: str, column: np.ndarray, layout: Layout) -> np.ndarray | None:
    """Return the value that each path has as a word or a name, if all have one."""
    paths, spelled = [os.path.abspath(origin.path) for origin in layout.origins], {}
    shared = os.path.commonpath(list(map(os.path.dirname, paths)))
    for value in set(column) - {""}:
        word = _bare(os.path.basename(value).split(".")[0])
        spelled[_bare(name + value) if word.isdecimal() else word] = value  # "visit2"
    found = []
    for path in (os.path.relpath(path, shared) for path in paths):
        stem = plain_id(os.path.basename(path).split(".")[0])
        words = set(map(_bare, [stem, *re.split(r"[^\w+]|_", path)])) - {""}
        found.append({spelled[word] for word in words & spelled.keys()})
    n_subjects = len(set(layout.entities.get("subject", paths)))
    tells_apart = n_subjects == len(paths) or len(set().union(*found)) > 1
    is_clear = tells_apart and all(len(own) == 1 for own in found)
    return np.array([own.pop() for own in found], object) if is_clear else None


def _bare(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())


def hinted_ids(layout: Layout, column: pd.Series) -> tuple[str, np.ndarray] | None:
    """Return the ids of ``column`` that file names, or else headers, suggest.

    Headers often count in the order of acquisition, so their ids must be spelled just
    as the table's. Neither kind can do more than cast doubt on the table's order.
    """
    known, spelled = set(plain_ids(column)), set(labels(column))

    def in_name(path: str) -> str:
        stem = os.path.basename(path).partition(".")[0]
        words = [stem, re.split(r"[-_ ]", stem)[0], *re.findall(r"\d+", stem)[:1]]
        return next((one for one in map(plain_id, words) if one in known), "")

    in_headers = [o.header_id * (o.header_id in spelled) for o in layout.origins]
    for source, ids in (
        ("the file names", [in_name(origin.path) for origin in layout.origins]),
        ("the headers' his_id", list(map(plain_id, in_headers))),
    ):
        if len(set(ids)) > 1 and "" not in ids:
            return source, np.array(ids, object)[layout.items]
    return None
