"""A study as one table, with a row for each recording. Later steps read only that."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from ..messages import listing, note
from .covariates.columns import is_missing
from .covariates.study_tables import listed_subjects, study_columns
from .signals.bids import (
    above_derivatives,
    entities_of,
    find_recordings,
    in_natural_order,
    is_folder,
    is_later_part,
    study_of,
    subject_of,
)
from .signals.files import is_path
from .signals.layout import ENTITIES, Listing
from .signals.reading import file_of


def list_study(
    data: Any, wants_raw: bool, wants_tables: bool, may_sort: bool = False
) -> tuple[list[Any], Listing]:
    """Return the recordings of any kind of data, as paths or objects, and their table.

    Parameters
    ----------
    data : object
        As ``epochs`` in :func:`~mne_condfgm.conditional_fgm`.
    wants_raw : bool
        Whether continuous data are preferred, where a folder has both kinds.
    wants_tables : bool
        Whether to join the BIDS study's own tables.
    may_sort : bool
        Whether the order of a user's table is free, since nothing else follows it.
    """
    if isinstance(data, pd.DataFrame):
        table = _checked(data, may_sort)
        return list(table["path"]), Listing(table=table, is_users=True)
    folder = data if is_folder(data) else None
    data = data if folder is None else find_recordings(folder, wants_raw)
    is_list = isinstance(data, list | tuple | Iterator)
    is_list &= not isinstance(data, mne.BaseEpochs)  # It is an iterator too.
    items = _first_parts(list(data) if is_list else [data])
    table = _named([_path_of(item) for item in items])
    if wants_tables:
        table = table.assign(**study_columns(table))
    absent = [] if folder is None else _without_recording(folder, table)
    return items, Listing(table=table, is_list=is_list, absent=absent)


def _path_of(item: Any) -> str:
    if is_path(item):
        return str(Path(item).expanduser().absolute())
    if not isinstance(item, mne.BaseEpochs | mne.Evoked | mne.io.BaseRaw):
        raise TypeError(
            "epochs must be Epochs, a folder, a table with a column 'path', or a list "
            f"of Epochs, Evoked, Raw or paths; got {type(item).__name__}. Arrays go to "
            "conditional_fgm_array."
        )
    return file_of(item)


def _first_parts(items: list[Any]) -> list[Any]:
    """Leave out the files that MNE reads by itself, as the sequels of others."""
    if not items:
        raise ValueError("The list of recordings is empty.")
    kept = [
        i for i in items if not (is_path(i) and is_later_part(i) and len(items) > 1)
    ]
    if n_later := len(items) - len(kept):
        note(f"{n_later} files go on from another, and are read as part of that one.")
    return kept


def _named(paths: list[str]) -> pd.DataFrame:
    """Return the paths, and what BIDS names say of them."""
    table = pd.DataFrame({"path": paths, "subject": list(map(subject_of, paths))})
    entities = pd.DataFrame([entities_of(path) for path in paths], index=table.index)
    for name in (name for name in ENTITIES if name in entities):
        labels = sorted(set(entities[name].dropna()), key=_by_number)
        table[name] = pd.Categorical(entities[name], labels)
    roots = [study_of(path) if path else None for path in paths]
    studies = [root and str(above_derivatives(root)[-1]) for root in roots]
    return table.assign(study=studies) if len(set(studies) - {None}) > 1 else table


def _by_number(label: str) -> str:
    return label.zfill(20) if label.isdecimal() else label


def _checked(table: pd.DataFrame, may_sort: bool) -> pd.DataFrame:
    """Return a copy of a user's table, with the columns that its paths add."""
    names = pd.Index(map(str, table.columns))
    if "path" not in names or not names.is_unique or table.empty:
        raise ValueError(
            "A table of recordings needs rows, one column 'path', and no name twice; "
            f"this has {len(table)} rows and the columns {listing(names)}. Make it "
            "with list_recordings()."
        )
    table = table.set_axis(names, axis=1)
    if not all(map(is_path, table["path"])):
        rows = listing(table.index[[not is_path(path) for path in table["path"]]])
        raise ValueError(f"The rows {rows} have no path. Fill it in, or drop them.")
    table = table.assign(path=list(map(_path_of, table["path"])))
    if (is_twice := table["path"].duplicated()).any():
        raise ValueError(
            f"The table has {listing(table['path'][is_twice], 3)} twice, as after a "
            "merge on too few columns. Keep one row for each recording."
        )
    table = table[~table["path"].map(is_later_part)]
    if may_sort:  # So that a study gives one result, however its rows are ordered.
        paths = table["path"].tolist()
        table = table.iloc[
            sorted(range(len(paths)), key=lambda i: in_natural_order(paths[i]))
        ]
    named = _named(table["path"].tolist())
    if "subject" in table and 0 < is_missing(table["subject"]).sum() < len(table):
        rows = listing(table.index[is_missing(table["subject"])])
        raise ValueError(f"The rows {rows} have no subject. Give every row its id.")
    added = {name: named[name].array for name in named if name not in table}
    return table.assign(**added)


def _without_recording(folder: Any, table: pd.DataFrame) -> list[str]:
    """Return the subjects that a folder or its table of participants has in vain."""
    root = Path(folder.root if hasattr(folder, "subject") else folder)
    root = root.expanduser().absolute()
    folders = [path.name for path in sorted(root.glob("sub-*")) if path.is_dir()]
    present = {f"sub-{label}" for label in table["subject"]}
    present |= {"sub-emptyroom", "sub-average"}
    return [
        name
        for name in dict.fromkeys(folders + listed_subjects(root, present))
        if name not in present
    ]
