"""Tables as spreadsheets save them."""

import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mne_condfgm as cf
from mne_condfgm.inputs.covariates import files

TEXT = "id,größe,age\n007,a,31.5\n008,b,n/a\n009,a,1040.25\n"
TABLE = pd.DataFrame(
    {"id": ["007", "008", "009"], "größe": list("aba"), "age": [31.5, np.nan, 1040.25]}
)


def read(tmp_path, content, **options):
    (path := tmp_path / "table.txt").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return cf.read_covariates(path, **options)


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(TEXT.replace(",", separator) for separator in ("\t", ";", "|", " , ", "  ")),
        TEXT.replace(",", ";").replace(".", ","),
        TEXT.replace(",", ";").replace(".", ",").replace("1040", "1.040"),
        TEXT.replace("1040.25", '"1,040.25"'),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", ",,\r\n,,,,\r\n"),
        "Study 1, as of May,,\n\n" + TEXT,
        "sep=;\n" + TEXT.replace(",", ";"),
        TABLE.to_csv(),
    ],
)
def test_text_variants_give_the_clean_table(tmp_path, content):
    pd.testing.assert_frame_equal(read(tmp_path, content), TABLE)


def test_a_legacy_code_page_is_said(tmp_path):
    with pytest.warns(RuntimeWarning, match="Windows-1252: 'größe'"):
        pd.testing.assert_frame_equal(read(tmp_path, TEXT.encode("cp1252")), TABLE)
    assert read(tmp_path, TEXT.encode("mac-roman"), encoding="mac-roman").equals(TABLE)


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    for row in [["Study"], [], [None, " id", "größe ", "age"]]:
        book.active.append(row)
    for row in TABLE.astype(object).fillna("n/a").values.tolist():
        book.active.append([None, *row])
    book.create_sheet("notes").append(["Checked in May"])
    book.save(path)
    pd.testing.assert_frame_equal(cf.read_covariates(path), TABLE)
    book.create_sheet("old").append(["id", "age"])
    book.save(path)
    with pytest.raises(ValueError, match=r"'old'.*sheet="):
        cf.read_covariates(path)
    assert cf.read_covariates(path, sheet="Sheet").equals(TABLE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id;n\na;1,234\nb;2,345\n", "decimals or thousands.*decimal="),
        ("id,age\na,31\nb,31,5\nc,4\n", "Line 3.*without a name"),
        ('id,age\na,"31\nb,32\n', "stray quote"),
        ("id,id\na,b\n", "two columns 'id'"),
        ("1,2\n3,4\n", "no header"),
        ("", "no rows"),
        ("id,age\n,(years)\na,31\n", "Line 2.*units"),
        ("id,age\na,31\nb,1\nTotal,32\n", "Line 4.*totals"),
        ("id,é\na,1\n".encode() + b"\xff,2", "line 3 is not"),
        (b"\xd0\xcf\x11\xe0abc", "old or protected Excel"),
        (b"PK\x03\x04abc", "truncated workbook"),
    ],
)
def test_what_is_unclear_is_named(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_a_huge_table_is_refused_unread(tmp_path):
    with open(path := tmp_path / "a.csv", "wb") as file:
        file.truncate(files.MOST_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 50 MB"):
        cf.read_covariates(path)


def test_real_tables_are_read_as_pandas_reads_them(data_folder):
    for path in (data_folder / "participants").glob("*.tsv"):
        pd.testing.assert_frame_equal(
            cf.read_covariates(path), pd.read_csv(path, sep="\t"), check_dtype=False
        )


def test_a_file_has_one_decimal_mark(tmp_path):
    table = read(tmp_path, "id;income;weight\n1;1.200;70,5\n2;950;80,25\n3;2.300;66\n")
    assert table["income"].tolist() == [1200, 950, 2300]
    table = read(tmp_path, "id;income;weight\n1;1,200;70.5\n2;950;80.25\n")
    assert table["income"].tolist() == [1200, 950]


@pytest.mark.parametrize("form", ["long", "ragged", "workbook"])
def test_too_many_cells_are_refused_before_they_are_held(tmp_path, form):
    path = tmp_path / "a.csv"
    if form == "workbook":
        book = openpyxl.Workbook()
        for row in range(1, 1400):
            book.active.cell(row, 1, "a"), book.active.cell(row, 16_384, "")
        book.save(path)
    else:
        wide = "1,2" + ",3" * 30_000 * (form == "ragged") + "\r\n"
        path.write_text("a,b\r\n" + "1,2\n" * (10**7 if form == "long" else 900) + wide)
    tracemalloc.start()
    with pytest.raises(ValueError, match="limit of 20,000,000 cells"):
        cf.read_covariates(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6
