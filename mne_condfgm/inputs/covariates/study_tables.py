"""The tables of a BIDS study: participants, sessions and phenotypes."""

from pathlib import Path

import pandas as pd

from ...messages import note, warn
from ..signals.bids import bids_path_of
from ..signals.layout import Layout
from .columns import labels
from .files import read_covariates
from .ids import plain_ids

_KEYS = {"participant_id": "subject", "session_id": "session", "run_id": "run"}


def dataset_columns(layout: Layout) -> dict[str, pd.Series]:
    """Return each column by recording. One that tables differ on is "table.column"."""
    paths = [bids_path_of(Path(origin.path)) for origin in layout.origins]
    roots = {path and path.root for path in paths}
    if len(roots) > 1 or (root := roots.pop()) is None:
        return {}
    if root.parent.name == "derivatives" and not (root / "participants.tsv").exists():
        root = root.parents[1]
    files = {"participants": [*root.glob("participants.tsv")]}
    files["sessions"] = [*root.glob("sessions.tsv")] or [
        *root.glob("sub-*/sub-*_sessions.tsv")
    ]
    files |= {path.stem: [path] for path in sorted(root.glob("phenotype/*.tsv"))}
    found: dict[str, dict[str, pd.Series]] = {}
    for title, own in files.items():
        try:
            table = _by_recording(own, layout)
        except ValueError as error:  # It may not be needed.
            warn(f"The table {title!r} of {root} is left out. {error}")
            continue
        for name in table:
            found.setdefault(name, {})[title] = table[name]
    note(f"The covariates are from the tables of {root}.")
    columns = {}
    for name, each in found.items():
        if name in _KEYS or len({tuple(labels(one)) for one in each.values()}) == 1:
            columns[name] = next(iter(each.values()))
        else:
            columns |= {f"{title}.{name}": one for title, one in each.items()}
    return columns


def _by_recording(files: list[Path], layout: Layout) -> pd.DataFrame:
    if not files:
        return pd.DataFrame()
    tables = [read_covariates(file) for file in files]
    for table, file in zip(tables, files):
        plain = {name: "_".join(name.lower().split()) for name in table}
        table.columns = [v if v in _KEYS else k for k, v in plain.items()]
        if file.name.startswith("sub-"):
            table["participant_id"] = file.parent.name
    table = pd.concat(tables, ignore_index=True)
    keys = [
        key
        for key, entity in _KEYS.items()
        if key in table and entity in layout.entities
    ]
    ours = pd.Index(map("/".join, zip(*(plain_ids(table[key]) for key in keys))))
    if "participant_id" not in keys or not ours.is_unique:
        raise ValueError("It needs one row for each participant_id, or session_id.")
    theirs = zip(*(plain_ids(layout.entities[_KEYS[key]]) for key in keys))
    return (
        table.set_axis(ours).reindex(list(map("/".join, theirs))).reset_index(drop=True)
    )
