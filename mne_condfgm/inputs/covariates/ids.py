"""Subjects' ids and files' labels, however they are spelled."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ...messages import listing
from .columns import check_spellings, is_missing, label, labels

_PREFIX = re.compile(r"^(sub(j(ect)?)?|participant|ses|run|task|acq)([-_ ]+|(?=\d))")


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
