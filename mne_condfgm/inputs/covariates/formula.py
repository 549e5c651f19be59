"""Expand a formula into products of columns. Nothing in it is ever evaluated."""

import re
from difflib import get_close_matches

from formulaic import Formula
from formulaic.errors import FormulaicError

from ...messages import listing


def parse_formula(formula: str | None, columns: list[str]) -> list[tuple[str, ...]]:
    """Return the columns that each effect multiplies; by default, each one alone."""
    if formula is None:
        return [(name,) for name in columns]
    if not isinstance(formula, str):
        raise TypeError("formula must be text such as 'group + age + group:age'.")
    # formulaic sees placeholders and operators only, never the user's words.
    names = "|".join(map(re.escape, sorted(columns, key=len, reverse=True))) or "(?!)"
    token = re.compile(
        rf"`(?P<quoted>{names})`|(?P<bare>{names})(?![\w.])(?!\s*\()"
        r"|(?P<operator>[-+*:() ]|(?<=\*\*)\d|^\s*~|^1\b)"
    )
    safe, position = "", 0
    while position < len(formula):
        match = token.match(formula, position)
        if match is None:
            raise ValueError(
                f"The formula cannot be read from {formula[position:]!r} on."
                f"{_suggest(formula[position:], columns)} It may "
                f"hold + - * : ( ) and the columns {listing(columns) or '(none)'}. "
                "Compute any transform as a new column."
            )
        name = match["quoted"] if match["quoted"] is not None else match["bare"]
        safe += match[0] if name is None else f" v{columns.index(name)} "
        position = match.end()
    try:
        terms = [[factor.expr for factor in term.factors] for term in Formula(safe)]
    except (FormulaicError, SyntaxError, TypeError):
        terms = [[""]]
    effects = [term for term in terms if term != ["1"]]
    if not all(re.fullmatch(r"v\d+", part) for term in effects for part in term):
        raise ValueError(
            f"The formula {formula!r} is malformed. Write it like 'a + b + a:b'."
        )
    return [tuple(columns[int(part[1:])] for part in term) for term in effects]


def _suggest(rest: str, columns: list[str]) -> str:
    word = re.split(r"[-+*:()]", rest)[0].strip("` ").casefold()
    by_case = {name.casefold(): name for name in columns}
    nearest = [by_case[name] for name in get_close_matches(word, by_case, cutoff=0.5)]
    return f" Did you mean {listing(nearest)}?" if nearest else ""
