"""Turn the cells of a file into numbers or text."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...messages import listing
from .columns import MISSING

_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(\D|$))")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}(\{other}\d{{3}})+)(\{mark}\d*)?|\{mark}\d+)"
        r"([eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def as_columns(cells: Mapping[str, Sequence[Any]], decimal: str | None) -> pd.DataFrame:
    """Return numbers where every cell is one or missing, and else the cells as text."""
    values = {
        name: [_trimmed(cell) for cell in column] for name, column in cells.items()
    }
    marks = {
        name: _decimal_marks(column, decimal or ".,") for name, column in values.items()
    }
    # A file has one decimal mark, so a clear column settles those that could have both.
    clear = {possible for possible in marks.values() if len(possible) == 1}
    marks |= {
        n: min(clear)
        for n, possible in marks.items()
        if len(possible) == 2 and len(clear) == 1
    }
    return pd.DataFrame(
        {n: _as_column(n, column, marks[n]) for n, column in values.items()}
    )


def _decimal_marks(values: list[Any], marks: str) -> str:
    """Return the marks under which all are numbers; none for text, or for ids."""
    texts = {_plain_number(value) for value in set(values) if isinstance(value, str)}
    if any(re.fullmatch(r"0\d+|\d{16,}", text) for text in texts):
        return ""
    return "".join(mark for mark in marks if all(map(_NUMBER[mark].fullmatch, texts)))


def _as_column(name: str, values: list[Any], marks: str) -> pd.Series:
    if not marks:
        return pd.Series(values)
    texts = {value: _plain_number(value) for value in values if isinstance(value, str)}
    # 1.234 is read as programs write it. 1,234 has no such default.
    if len(marks) == 2 and (unclear := [text for text in texts if "," in text]):
        raise ValueError(
            f"The column {name!r} holds {listing(unclear, 3)}, where the comma could "
            "mark decimals or thousands. Pass decimal=',' or decimal='.' to "
            "read_covariates."
        )
    grouping = "," if marks[0] == "." else "."
    numbers = {
        value: float(text.replace(grouping, "").replace(",", "."))
        for value, text in texts.items()
    }
    column = pd.Series([numbers.get(value, value) for value in values])
    if column.dtype == float and ((column % 1 == 0) & (column.abs() < 2**53)).all():
        return column.astype(int)
    return column


def _plain_number(text: str) -> str:
    """Undo full-width digits, spaces between thousands, and other minus signs."""
    text = _SPACES.sub("", unicodedata.normalize("NFKC", text)).replace("−", "-")
    return re.sub(r"^\((.*)\)$|^(.*\d)-$", r"-\1\2", text)


def _trimmed(cell: Any) -> Any:
    if not isinstance(cell, str):
        return np.nan if cell is None else cell
    text = cell.strip()
    if quoted := re.fullmatch(r'="(.*)"', text):  # How Excel is made to keep zeros.
        text = quoted[1]
    return np.nan if text.lower() in MISSING else text
