"""Families: subjects who are not independent, as the option ``blocks`` names them."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...messages import listing, note, warn
from ..signals.layout import Layout
from .columns import check_spellings, is_missing, labels

_FAMILY = re.compile(
    r"(fam(ily)?|twins?|(twin|sib(ling)?)?[ _.-]?pair|sibship|household|litter|dyad"
    r"|couple|mother|father|parent)[ _.-]?(id|no|nr|num|number|code)?",
    re.IGNORECASE,
)


def names_families(name: str) -> bool:
    """Tell whether a column's name says that it holds families or the like."""
    return bool(_FAMILY.fullmatch(name.strip()))


def read_families(
    blocks: Any,
    table: pd.DataFrame,
    given: Any,
    ids: np.ndarray | None,
    layout: Layout,
) -> np.ndarray | None:
    """Return each observation's family; a subject without any counts alone.

    ``table`` and ``ids`` are what ``tabulate`` made of the covariates ``given``.
    """
    if blocks is None:
        return None
    subjects = np.arange(len(table)) if ids is None or len(set(ids)) == 1 else ids
    column = _column(blocks, table, given, subjects, layout)
    names = np.where(is_missing(column), "", labels(column))
    check_spellings("blocks", list(dict.fromkeys(names)))
    counts = pd.Series(names).groupby(subjects).nunique()
    if len(torn := counts.index[counts > 1]):
        raise ValueError(
            f"The subjects {listing(torn)} are in several blocks. A block holds whole "
            "subjects, such as a family; put what changes within them in adjust."
        )
    if (is_alone := names == "").any():
        note(f"{len(set(subjects[is_alone]))} subjects have no block, and count alone.")
    numbers = pd.factorize(names)[0]
    return np.where(is_alone, -1 - pd.factorize(subjects)[0], numbers)


def _column(
    blocks: Any, table: pd.DataFrame, given: Any, subjects: np.ndarray, layout: Layout
) -> pd.Series:
    if np.ndim(blocks) == 0:
        if str(blocks) in table:
            return table[str(blocks)]
        raise ValueError(
            f"blocks={blocks!r} is not a column of the covariates or the metadata, "
            f"which have {listing([*table, *layout.metadata]) or 'none'}."
        )
    if np.ndim(blocks) != 1:
        raise ValueError("blocks must be one column name, or one id for each subject.")
    values, rows = pd.Series(list(blocks)), table.index.to_numpy()
    index = getattr(given, "index", None)
    if isinstance(blocks, pd.Series) and blocks.index.equals(index):
        return values.iloc[rows]
    orders = [np.arange(len(table)), layout.items, pd.factorize(subjects)[0], rows]
    readings = [order for order in orders if order.max() + 1 == len(values)]
    if not readings:
        raise ValueError(
            f"blocks has {len(values)} ids. Give one for each subject, recording or "
            "epoch, or the name of a column."
        )
    codes = pd.factorize(labels(values))[0]
    if len({pd.factorize(codes[order])[0].tobytes() for order in readings}) > 1:
        raise ValueError(
            "The table is in another order than the data, and blocks could follow "
            "either. Put the ids in a column of the table, and pass its name."
        )
    return values.iloc[readings[0]]


def warn_of_families(
    table: pd.DataFrame, ids: np.ndarray | None, used: set[str]
) -> None:
    """Warn of a column that seems to tie subjects together, and is not in use."""
    for name in table.columns:
        if str(name) in used or not names_families(str(name)):
            continue
        is_known = ~is_missing(table[name])
        subjects = np.arange(len(table)) if ids is None else ids
        sizes = (
            pd.Series(subjects[is_known])
            .groupby(labels(table[name])[is_known])
            .nunique()
        )
        if len(sizes) > 2 and sizes.max() > 1:
            warn(
                f"The column {name!r} is shared by several subjects, but they are "
                f"taken as independent, which gives false edges. Pass blocks={name!r}."
            )
