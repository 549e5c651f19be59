"""Read a table of covariates as spreadsheets save it."""

import codecs
import csv
import io
import os
import re
import zipfile
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from ...messages import listing, warn
from .cells import as_columns
from .levels import declared_factors

MOST_BYTES = 50_000_000
MOST_CELLS = 20_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_REPLACED = dict.fromkeys("\ufeff\u200b\x1a\0", "")
_REPLACED |= dict.fromkeys(("\r\r\n", "\r\n", "\r"), "\n")
Rows = list[list[Any]]


class _TooLarge(ValueError):
    """A table is past the limit."""


def read_covariates(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a TSV, CSV, TXT or XLSX table.

    The separator and the decimal mark are found from the file. A title above the
    header, empty rows and columns, and spaces around names and values are dropped.
    Files over 50 MB are refused.

    Parameters
    ----------
    path : path-like
    encoding : str | None
        By default UTF-8 or UTF-16; else Windows-1252, with a warning.
    decimal : {".", ","} | None
        Needed only if a number such as 1,234 can be read both ways.
    sheet : str | None
        Needed only if a workbook has several sheets with data.

    Returns
    -------
    table : pandas.DataFrame
        Columns of numbers are numeric, and ``n/a`` and blanks are NaN. Ids with
        leading zeros stay text. A column is categorical if a BIDS sidecar gives all its
        values as ``Levels``.
    """
    path = Path(path).expanduser()
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.', ',' or None, got {decimal!r}.")
    if not path.is_file():
        raise FileNotFoundError(f"There is no table {path}. Mend the path.")
    _refuse_large(path, path.stat().st_size)
    content = path.read_bytes()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            f"{path} is an old or protected Excel file. Save it as XLSX or CSV."
        )
    if content.startswith(b"PK\x03\x04"):
        rows = _workbook_rows(path, content, sheet)
    else:
        rows = _text_rows(path, _decode(path, content, encoding))
    names, body = _split_header(path, rows)
    cells = dict(zip(names, zip(*body)))
    table = as_columns(cells, decimal)
    return table.assign(**declared_factors(path, cells, table))


def check_table_size(n_rows: int, n_columns: int) -> None:
    """Refuse a table that is far beyond any study's."""
    if n_rows * n_columns > MOST_CELLS:
        raise _TooLarge(
            f"The table has {n_rows:,} rows and {n_columns:,} columns or more, over "
            f"the limit of {MOST_CELLS:,} cells. Keep only the subjects and columns "
            "in use."
        )


def _refuse_large(path: Path, n_bytes: int) -> None:
    if n_bytes > MOST_BYTES:
        raise ValueError(
            f"{path} holds {n_bytes / 1e6:,.0f} MB, over the limit of "
            f"{MOST_BYTES / 1e6:.0f} MB for a table. Keep only the subjects and "
            "columns in use."
        )


def _decode(path: Path, content: bytes, encoding: str | None) -> str:
    marked = (name for mark, name in _MARKS.items() if content.startswith(mark))
    encoding = encoding or next(marked, None)
    if encoding is None and content.count(0) > len(content) / 4:
        is_little = content[1::2].count(0) > content[::2].count(0)
        encoding = "utf-16-le" if is_little else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError:
        if not encoding and re.search(r"[^\x00-\x7f]", content.decode(errors="ignore")):
            line = (
                content.decode(errors="replace").partition("\ufffd")[0].count("\n") + 1
            )
            raise ValueError(
                f"{path} looks like UTF-8, but line {line} is not. Mend that line, or "
                "pass encoding= to read_covariates."
            ) from None
        text = "\0" if encoding else content.decode("cp1252", "replace")
        if "\0" not in text:
            words = dict.fromkeys(re.findall(r"\w*[^\x00-\x7f]\w*", text))
            warn(
                f"{path.name} is not UTF-8, and was read as Windows-1252: "
                f"{listing(words, 5)}. If that looks wrong, pass encoding= to "
                "read_covariates."
            )
    if "\0" in text.rstrip("\0") or text == "\0":
        raise ValueError(
            f"{path} is not text in {encoding or 'a usual encoding'}. Save it as CSV "
            "UTF-8 or XLSX, or pass encoding= to read_covariates."
        )
    for old, new in _REPLACED.items():  # Far faster than a pattern, on a huge file.
        text = text.replace(old, new)
    return text


def _text_rows(path: Path, text: str) -> Rows:
    """Split by the separator that gives the most rows the same number of cells."""
    text = re.sub(r"(?m)^```.*$", "", text) if "```" in text else text
    separators = list("\t;,|")
    if stated := re.match(r'"?sep=(.)"?\s*\n', text):  # Excel's own hint.
        text, separators = text[stated.end() :], [stated[1]]

    def split(separator: str, text: str, strict: bool = False) -> Rows:
        options: Any = {"skipinitialspace": True, "strict": strict}
        return list(csv.reader(io.StringIO(text), delimiter=separator, **options))

    def agreement(separator: str) -> float:
        rows = [row for row in split(separator, text[:100_000]) if any(row)]
        width, count = max(
            Counter(map(len, rows)).items(), key=lambda x: x[::-1], default=(0, 0)
        )
        return count / len(rows) if width > 1 else 0

    try:
        separator = max(separators, key=agreement)
        # Count before splitting, which takes a hundred bytes for each cell.
        n_rows = text.count("\n") + 1
        mark = re.escape(separator if agreement(separator) else " ")
        most = MOST_CELLS // n_rows
        if re.search(rf"(?m)^(?:[^\n{mark}]*+{mark}){{{most}}}", text):
            check_table_size(n_rows, most + 1)
        if not agreement(separator):
            # Spaces split only if every row, the header too, agrees.
            spaced = re.sub(r" +$", "", text, flags=re.MULTILINE)
            if len({len(row) for row in split(" ", spaced) if row}) == 1:
                separator, text = " ", spaced
        rows = split(separator, text)
        if any("\n" in cell for row in rows for cell in row):
            split(separator, text, strict=True)  # A stray quote swallows rows.
    except csv.Error as error:
        raise ValueError(
            f"{path} cannot be split into cells ({error}). Look for a stray quote."
        ) from None
    return rows


def _workbook_rows(path: Path, content: bytes, sheet: str | None) -> Rows:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            n_bytes = sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile:
        raise ValueError(f"{path} is a truncated workbook. Save it again.") from None
    _refuse_large(path, n_bytes)
    try:
        book = openpyxl.load_workbook(io.BytesIO(content), True, data_only=True)
        is_wanted = {
            p: p.title == sheet if sheet else p.sheet_state == "visible"
            for p in book.worksheets
        }
        sheets = {page.title: _page_rows(page) for page in is_wanted if is_wanted[page]}
    except _TooLarge:
        raise
    except Exception as error:  # The library has no error class of its own.
        raise ValueError(
            f"{path} is not a readable XLSX workbook ({error}). Save it as XLSX or CSV."
        ) from error
    # A cover or a page of notes has one column, and a study's table has more.
    widths = {
        name: max(map(_n_filled, rows), default=0) for name, rows in sheets.items()
    }
    tables = [name for name in sheets if widths[name] > 1]
    tables = tables or [name for name in sheets if widths[name]]
    if len(tables) != 1:
        raise ValueError(
            f"{path} has the sheets {listing(book.sheetnames)}. Choose one that holds "
            "a table, with read_covariates(path, sheet=...)."
        )
    return sheets[tables[0]]


def _page_rows(page: Any) -> Rows:
    page.reset_dimensions()  # Some programs state a wrong size.
    rows, n_rows, width = [], 0, 0
    for row in page.iter_rows(values_only=True):
        n_filled = len(row) - row.count(None)
        check_table_size(n_rows := n_rows + bool(row), width := max(width, len(row)))
        ends = (i + 1 for i, cell in enumerate(row) if cell is not None)
        rows.append(list(row[: max(islice(ends, n_filled), default=0)]))
    return rows


def _is_filled(cell: Any) -> bool:
    return cell is not None and str(cell).strip() != ""


def _n_filled(row: list[Any]) -> int:
    return sum(map(_is_filled, row))


def _refuse_other_rows(
    path: Path, body: list[tuple[int, list[Any]]], first: int
) -> None:
    """Refuse a first row of units and a last row of totals, which are no subjects."""
    texts = [
        [str(c).strip() for c in row if _is_filled(c)] for _, row in (body[0], body[-1])
    ]
    has_digits = [any(map(str.isdigit, "".join(cells))) for cells in texts]
    is_units = has_digits == [False, True] and not _n_filled(body[0][1][: first + 1])
    is_total = re.fullmatch(r"(?i)(grand )?(totals?|sum|mean|average):?", texts[1][0])
    if is_units or is_total:
        line, cells = (body[0][0], texts[0]) if is_units else (body[-1][0], texts[1])
        raise ValueError(
            f"Line {line} of {path} holds {'units' if is_units else 'totals'} and no "
            f"subject: {listing(cells)}. Delete it."
        )


def _split_header(path: Path, rows: Rows) -> tuple[list[str], Rows]:
    """Return the names and the rows under them, without what is empty."""
    numbered = [(line, row) for line, row in enumerate(rows, 1) if _n_filled(row)]
    if len(numbered) < 2:
        raise ValueError(f"{path} has no rows under a header. Check the file.")
    # The header is the first row that is as full as rows usually are; an index
    # column may lack a name. Above it is a title.
    counts = [_n_filled(row) for _, row in numbered]
    usual = sorted(counts)[len(counts) // 2]
    start = next(
        i
        for i, (count, (_, row)) in enumerate(zip(counts, numbered))
        if count + (usual > 2 and not _is_filled(row[0])) >= usual
    )
    (_, header), *body = numbered[start:]
    names = {i: " ".join(str(c).split()) for i, c in enumerate(header) if _is_filled(c)}
    if all(re.fullmatch(r"[-+.,\d]+", name) for name in names.values()) or not body:
        raise ValueError(f"{path} has no header. Name the columns in its first row.")
    for line, row in body:
        filled = {i for i, cell in enumerate(row) if _is_filled(cell)}
        if filled - names.keys() - {0}:
            raise ValueError(
                f"Line {line} of {path} has a value in a column without a name: "
                f"{listing(row)}. Name the column, or quote cells that hold the "
                "separator."
            )
    _refuse_other_rows(path, body, min(names))
    if 0 not in names and any(_is_filled(row[0]) for _, row in body):
        index = [str(row[0]).strip() for _, row in body]
        counting = ([str(i + n) for i in range(len(body))] for n in (0, 1))
        if index not in counting:  # Row numbers, as R and pandas write, are no data.
            names = {0: "id"} | names
    if repeated := [n for n, count in Counter(names.values()).items() if count > 1]:
        raise ValueError(f"{path} has two columns {listing(repeated)}. Rename one.")
    cells = [[row[i] if i < len(row) else None for i in names] for _, row in body]
    return list(names.values()), [
        row for row in cells if row != [header[i] for i in names]
    ]
