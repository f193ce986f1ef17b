"""Workbooks, as an independent reader sees them."""

import re
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from openpyxl.utils.escape import unescape

from tppquant.formats.tables.xlsx import CUT, Sheet, is_our_workbook, write_sheets
from tppquant.table import text_column


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("workbooks") / "results.xlsx"


def cells_of(path, column, name="x"):
    write_sheets(path, [Sheet("sheet", {"row": np.arange(len(column)), name: column})])
    return [row[1] for row in openpyxl.load_workbook(path)["sheet"].iter_rows(min_row=2)]


@given(st.lists(st.text(list("=+-@'\"<>&_xE01. \t\r\n\x01\x7fé🙂"), min_size=1), max_size=5))
@example(["SEPT2", "1E5", "2310009E13", "007", "TRUE", "=1+1", "-Dox", "@x", "{=A1}", "#N/A", "http://a.b/c", " x "])
@example(["a\x00b\x1bc", "_x0041_", "<r>a&</r>", "two\nlines", "\ufffe", "β-actin 🙂"])
def test_text_stays_text(path, texts):
    cells = cells_of(path, text_column(texts))
    assert [(unescape(cell.value), cell.data_type, cell.hyperlink) for cell in cells] == [(t, "s", None) for t in texts]


def test_what_excel_cannot_hold_is_cut_or_replaced(path):
    texts = ["A" * 32_767, "A" * 32_768, "🙂" * 20_000, "run\udcff"]
    whole, cut, pairs, stray = (cell.value for cell in cells_of(path, text_column(texts)))
    assert whole == texts[0] and len(cut) == 32_767 and cut.endswith("A" + CUT) and stray == "run?"
    assert pairs.endswith("🙂" + CUT) and 32_765 <= len(pairs.encode("utf-16-le")) // 2 <= 32_767


@given(st.lists(st.floats(-1e300, 1e300), max_size=5), st.sampled_from([("x", 6), ("light_mz", 9)]))
@example([0.1234564, 1234.56789012, 9e-12, 5e-324, 0.0, 123456789.0], ("x", 6))
def test_numbers_are_numbers_with_the_digits_of_the_text_tables(path, values, column):
    cells = cells_of(path, np.array(values, float), column[0])
    assert [cell.value for cell in cells] == pytest.approx(values, rel=5.1 * 10 ** -column[1], abs=0)
    for cell in cells:
        assert cell.data_type == "n"
        assert not 1e-12 < abs(cell.value) < 1e12 or cell.value == float(f"{cell.value:.{column[1]}g}")


def test_missing_numbers_bounds_and_truths(path):
    cells = cells_of(path, np.array([np.nan, np.inf, 0.1, -np.inf], np.float32))
    assert [cell.value for cell in cells] == [None, "inf", 0.1, "-inf"]
    assert [(cell.value, cell.data_type) for cell in cells_of(path, np.array([True, False]))] == [(1, "b"), (0, "b")]


def test_a_sheet_has_its_header_frozen_and_filtered_even_without_rows(path):
    table = {"protein": text_column(["sp|P04406|G3P_HUMAN"] * 3), "q_value": np.array([1e-9, 0.02, 0.5])}
    write_sheets(path, [Sheet("full", table), Sheet("empty", {name: cells[:0] for name, cells in table.items()})])
    full, empty = openpyxl.load_workbook(path)
    assert (full.freeze_panes, full.auto_filter.ref, full["A1"].font.b) == ("B2", "A1:B4", True)
    assert full.column_dimensions["A"].width > 19 and "E+00" in full["B2"].number_format
    assert list(empty.values) == [("protein", "q_value")]


def test_a_workbook_holds_no_time_and_is_known_as_ours(path):
    cells_of(path, np.arange(3))
    with zipfile.ZipFile(path) as archive:
        assert archive.testzip() is None and len(set(archive.namelist())) == len(archive.namelist())
        assert {entry.date_time[0] for entry in archive.infolist()} == {1980}
        assert not re.search(rb"\d\d:\d\d", archive.read("docProps/core.xml"))
        assert path.read_bytes().count(b"docProps/core.xml") == 2  # before its data, and in the directory
    assert is_our_workbook(path)
    path.write_bytes(path.read_bytes()[:-100])
    assert not is_our_workbook(path)


@pytest.mark.skipif(sys.platform != "linux", reason="needs resource limits")
def test_no_room_for_the_temporary_files_is_an_error_of_ours(tmp_path):
    script = """
import pathlib, resource, numpy
from tppquant.formats.tables.xlsx import Sheet, write_sheets
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
write_sheets(pathlib.Path(__import__("sys").argv[1]), [Sheet("s", {"x": numpy.zeros(2000)})])
"""
    done = subprocess.run([sys.executable, "-B", "-c", script, tmp_path / "x.xlsx"], capture_output=True, text=True)
    assert re.search(r"WriteError: .*x\.xlsx: cannot be written: File too large", done.stderr.splitlines()[-1])
    assert not list(tmp_path.iterdir())
