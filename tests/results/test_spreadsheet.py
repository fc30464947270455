"""A user's text stays text in a CSV file, and a file without such text is a plain one."""

import csv
import io

import pytest
from support import read_rows, small_run

import otfsjax as oj
from otfsjax._results.spreadsheet import write_csv

pytestmark = pytest.mark.quick

CONVERTED = ["3-2", "007", "1/2", "1.2.3", "1,5", "1e5", "2E-3", "10%", "$5", "5 €", "(5)", " 12 "]
CONVERTED += ["12:30", "3 PM", "2024-01-31T10:00", "MARCH1", "1-Dec", "September 2", "1 1/2", "١٢"]
CONVERTED += ["TRUE", "false", "WAHR", "#N/A", "#DIV/0!", "=A1", "+x", "-x", "@x", " =A1", "＝A1"]
PLAIN = ["16qam", "tdla30", "itfma(2,1)", "street.csv", "run 3-2", "e1", "t1", "1_2", "may", "5G"]
PLAIN += ["a=b", "x-1", 'say "hi"', "0ea064739973e5", "#1a2b3c4d", "true story", ""]


def written(tmp_path, *values):
    write_csv([{"first": 1.5, "label": value, "last": -2} for value in values], tmp_path / "t.csv")
    return (tmp_path / "t.csv").read_bytes()


def test_what_a_spreadsheet_would_convert_gets_an_apostrophe(tmp_path):
    written(tmp_path, *CONVERTED)
    assert [row["label"] for row in read_rows(tmp_path / "t.csv")] == [f"'{x}" for x in CONVERTED]


def test_a_file_without_such_text_is_as_the_csv_module_writes_it(tmp_path):
    values = [*PLAIN, None, -3, 1e-5]
    expected = io.StringIO()
    csv.writer(expected).writerows([["first", "label", "last"], *([1.5, x, -2] for x in values)])
    assert written(tmp_path, *values) == expected.getvalue().encode()


@pytest.mark.parametrize("label", ["x;=1+1", "x; +1", 'x;"=1+1"', "x\t@a", "x\n=1+1", ["a;=1"]])
def test_no_separator_sets_a_formula_free(label, tmp_path):
    text = written(tmp_path, label).decode()
    for delimiter in ";\t":
        rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
        assert not [cell for row in rows for cell in row if cell.strip()[:1] in ("=", "+", "@")]
    (row,) = read_rows(tmp_path / "t.csv")
    assert (row["first"], row["last"]) == ("1.5", "-2")


def test_a_saved_label_with_an_accent_is_marked_as_utf_8(tmp_path):
    result = small_run().assign_attrs(settings=small_run().settings.replace("etu", "Straße"))
    oj.save(result, tmp_path, figures=False)
    content = (tmp_path / "result.csv").read_bytes()
    assert content.startswith(b"\xef\xbb\xbfscheme,") and ",Straße,".encode() in content
