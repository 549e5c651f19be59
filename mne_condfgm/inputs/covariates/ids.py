"""Subjects' ids, wherever they are written and however they are spelled."""

import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ...messages import listing
from ..signals.layout import Layout
from .columns import check_spellings, is_missing, label, labels

_PREFIX = re.compile(r"^(sub(j(ect)?)?|participant|ses|run|task)(?:[-_ ]+|(?=\d))")


def plain_id(value: Any) -> str:
    """Return one spelling for "sub-07", "07" and 7."""
    text = _PREFIX.sub("", label(value).casefold())
    return str(int(text)) if text.isdecimal() else text


def plain_ids(values: Iterable[Any]) -> np.ndarray:
    """Apply :func:`plain_id` to each value."""
    codes, distinct = pd.factorize(labels(values))
    return np.array([plain_id(value) for value in distinct], object)[codes]


def read_ids(column: pd.Series, what: str) -> np.ndarray:
    """Return ids as text, each in the first of its spellings; refuse any gap."""
    if (missing := is_missing(column)).any():
        rows = listing(np.flatnonzero(missing))
        raise ValueError(f"{what} is missing in rows {rows}. Give every row its id.")
    ids = labels(column)
    check_spellings(what, list(dict.fromkeys(ids)))
    codes = pd.factorize(plain_ids(ids))[0]
    return ids[np.unique(codes, return_index=True)[1]][codes]


def bids_entity(layout: Layout, entity: str) -> np.ndarray | None:
    """Return "sub-07" or the like for each observation, if all file names have one."""
    pattern = re.compile(rf"(?:^|_)({entity}-[A-Za-z0-9]+)")
    found = [pattern.search(os.path.basename(o.path)) for o in layout.origins]
    names = [match[1] for match in found if match]
    return np.array(names, object)[layout.items] if len(names) == len(found) else None


def hint(layout: Layout, column: pd.Series) -> tuple[str, np.ndarray] | None:
    """Return the ids of ``column`` that file names, or else headers, suggest.

    Headers often count in the order of acquisition, so their ids must be spelled just
    as the table's. Neither kind can do more than cast doubt on the table's order.
    """
    known, spelled = set(plain_ids(column)), set(labels(column))

    def in_name(path: str) -> str:
        stem = os.path.basename(path).partition(".")[0]
        words = [[stem], re.split(r"[-_ ]", stem)[:1], re.findall(r"\d+", stem)[:1]]
        ids = (plain_id(word) for part in words for word in part)
        return next((one for one in ids if one in known), "")

    in_headers = [o.header_id for o in layout.origins]
    suggested = {
        "the file names": [in_name(origin.path) for origin in layout.origins],
        "the headers' his_id": [
            plain_id(i) if i in spelled else "" for i in in_headers
        ],
    }
    for source, ids in suggested.items():
        if len(set(ids)) > 1 and "" not in ids:
            return source, np.array(ids, object)[layout.items]
    return None
