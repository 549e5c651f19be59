"""Read one column of covariates as numbers or as a factor, never by guesswork."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ...messages import listing, note, warn

ALWAYS_MISSING = {"", "n/a", "nan", "<na>", "#n/a"}
MISSING = ALWAYS_MISSING | {"na", "null"}
_WITH_COMMA = re.compile(r"[+-]?[\d. ]*\d,\d[\d,.]*")
_SUBJECT = re.compile(
    r"(subj(ect)?|sub|participant|person|animal)s?"
    r"[ _.-]?(id|no|nr|num|number|name|code)?|(patient[ _.-]?)?id",
    re.IGNORECASE,
)
_MOST_CODES = 5


def label(value: Any) -> str:
    """Return a level or an id as text, the same for 1, 1.0 and "1 "."""
    if isinstance(value, bytes):
        value = value.decode()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    return str(value).strip()


def labels(values: Iterable[Any]) -> np.ndarray:
    """Apply :func:`label` to each value, and only once to those that repeat."""
    column = pd.Series(values if hasattr(values, "dtype") else list(values))
    try:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
    except TypeError:  # Lists, in a column that may never be used.
        codes, distinct = np.arange(len(column)), pd.Index(column)
    return np.array([label(value) for value in distinct], object)[codes]


def names_subjects(name: str) -> bool:
    """Tell whether a column's name says that it holds subject ids."""
    return bool(_SUBJECT.fullmatch(name.strip()))


def names_ids(name: str) -> bool:
    """Tell whether a column's name says that it holds ids of any kind."""
    return names_subjects(name) or bool(re.search(r"[ _.-]id$", name, re.IGNORECASE))


def is_missing(column: pd.Series) -> np.ndarray:
    """Return which entries are NaN, NA or a text that means the same."""
    codes, texts = pd.factorize(labels(column))
    # A category was declared to be a level, such as the genotype "null".
    is_declared = isinstance(column.dtype, pd.CategoricalDtype)
    blanks = ALWAYS_MISSING if is_declared else MISSING
    is_blank = np.array([text.lower() in blanks for text in texts], bool)
    return column.isna().to_numpy(bool) | is_blank[codes]


def read_column(
    name: str, column: pd.Series, binary_as_factor: bool
) -> np.ndarray | pd.Categorical:
    """Return floats, or a Categorical of text labels with the reference first."""
    kinds = set(map(type, column.tolist()))
    if any(
        issubclass(kind, datetime.date | datetime.time | datetime.timedelta)
        for kind in kinds
    ):
        raise ValueError(
            f"The covariate {name!r} holds dates or durations. Turn it into a number, "
            "such as (dates - dates.min()).dt.days, or leave it out."
        )
    texts = labels(column).tolist()
    present = set(texts)
    if len(present) == 1:
        raise ValueError(
            f"The covariate {name!r} is constant (always {texts[0]!r}). Leave it out."
        )
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = list(dict.fromkeys(map(label, column.cat.categories)))
        if unused := [level for level in levels if level not in present]:
            note(f"Covariate {name!r}: no row has the levels {listing(unused)}.")
        return _factor(name, texts, [level for level in levels if level in present])
    numbers = _numbers(name, texts, column.index)
    if numbers is None:
        return _factor(name, texts, sorted(present))
    distinct = np.unique(numbers)
    is_text = all(issubclass(kind, str) for kind in kinds)
    looks_coded = len(distinct) <= _MOST_CODES and not (distinct % 1).any()
    if (len(distinct) == 2 and binary_as_factor) or (is_text and looks_coded):
        kind = "two" if len(distinct) == 2 else len(distinct)
        note(f"Covariate {name!r} has {kind} values, so it is taken as a factor.")
        return _factor(name, labels(numbers).tolist(), list(map(label, distinct)))
    if looks_coded:
        # Scores such as 26, 28, 29 and 30 are few by chance; codes are low or regular.
        is_likely = distinct.max() < 10 or np.ptp(np.diff(distinct)) == 0
        (warn if len(distinct) > 2 and is_likely else note)(
            f"Covariate {name!r} is taken as continuous, but "
            f"{listing(map(int, distinct))} look like codes. If they are, make it "
            "categorical with astype('category')."
        )
    elif is_text:
        note(f"Covariate {name!r} holds numbers as text, and is taken as continuous.")
    return numbers


def _numbers(name: str, texts: list[str], index: pd.Index) -> np.ndarray | None:
    """Parse a column of numbers; return None for one of words."""
    parsed: dict[str, float] = {}
    words = []
    for text in dict.fromkeys(texts):
        try:
            parsed[text] = float(text.replace("_", "?"))  # Python reads "1_2" as 12.
        except ValueError:
            words.append(text)
    if commas := [word for word in words if _WITH_COMMA.fullmatch(word)]:
        raise ValueError(
            f"The covariate {name!r} holds {listing(commas, 3)}, where a comma could "
            "mark decimals or thousands. Read the table with decimal=',' or "
            "thousands=','."
        )
    if words and len(parsed) > max(len(words), 2):
        raise ValueError(
            f"The covariate {name!r} holds numbers and also {listing(words)}. Replace "
            "those by numbers or NaN, or make it a factor with astype('category')."
        )
    if words:
        return None
    numbers = np.array([parsed[text] for text in texts])
    if not np.isfinite(numbers).all():
        rows = listing(index[~np.isfinite(numbers)].unique())
        raise ValueError(
            f"The covariate {name!r} is infinite in rows {rows}. Mend them."
        )
    return numbers


def _bare(text: str) -> str:
    return "".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".")


def check_spellings(what: str, labels: list[str]) -> None:
    """Refuse labels that differ in case, spacing or a full stop alone."""
    seen: dict[str, str] = {}
    for text in labels:
        other = seen.setdefault(_bare(text), text)
        if other != text:
            raise ValueError(
                f"{what} has both {other!r} and {text!r}. If they are the same, unify "
                "them, say with .str.strip().str.lower(); if not, rename one."
            )


def _factor(name: str, texts: list[str], levels: list[str]) -> "pd.Categorical[Any]":
    check_spellings(f"The covariate {name!r}", levels)
    return pd.Categorical(texts, categories=levels)
