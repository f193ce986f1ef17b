import csv
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppquant import Settings, TppquantError
from tppquant.formats.settings_file import read_settings
from tppquant.formats.tables.cells import unprotect
from tppquant.formats.tables.tsv import write_table


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.tsv"


def test_pandas_reads_what_was_written(path):
    table = {
        "protein": np.array(['tab\tand "quote"', "é"], object),
        "decoy": np.array([True, False]),
        "light_mz": np.array([1234.56789, np.nan]),
        "ci_high": np.array([np.inf, 1 / 300]),
        "psms": np.array([3, -1]),
    }
    write_table(path, table)
    frame = pd.read_csv(path, sep="\t")
    pd.testing.assert_frame_equal(frame, pd.DataFrame(table), rtol=1e-6, check_dtype=False)
    assert frame.light_mz[0] == 1234.56789


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1"])
def test_a_name_is_no_formula_in_a_spreadsheet(path, name):
    write_table(path, {"protein": np.array([name], object), "log2": np.array([-1.5])})
    assert pd.read_csv(path, sep="\t").iloc[0].tolist() == ["'" + name, -1.5]


@given(st.lists(st.text("ab1'\"=-\t\n ,;é"), min_size=1, max_size=5))
def test_any_text_comes_back(path, names):
    write_table(path, {"protein": np.array(names, object), "row": np.arange(len(names))})
    read = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)
    assert [unprotect(cell) for cell in read.protein] == names


def test_settings_that_are_left_out_keep_their_defaults(path):
    path.write_text(json.dumps({"settings": {"ppm": 7, "pair": ["medium", "light"]}}))
    assert read_settings(path) == Settings(ppm=7, pair=("medium", "light"))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("ppm = 7", "not a settings file"),
        ("[1]", "not a settings file"),
        ('{"format_version": 99, "settings": {}}', "format version 99"),
        ('{"settings": {"tolerance": 7}}', "unknown setting 'tolerance'"),
        ('{"settings": {"ppm": "7"}}', "ppm must be a number"),
        ('{"settings": {"method": "best"}}', "method must be one of auto"),
        ('{"settings": {"min_probability": null}}', "min_probability must be"),
        ('{"settings": {"incorporation_k_r": [0.9]}}', "two numbers"),
    ],
)
def test_a_broken_settings_file_is_refused(path, text, said):
    path.write_text(text)
    with pytest.raises(TppquantError, match=f"table.tsv: .*{said}"):
        read_settings(path)


CELLS = st.text(st.sampled_from('an\t,"\n é;1'), max_size=5) | st.just("nan")


@given(st.lists(st.tuples(CELLS, st.floats(), st.floats(), st.integers(-9, 9), CELLS)), st.sampled_from("\t,"))
def test_the_csv_module_reads_back_every_cell(tmp_path, rows, delimiter):
    names, kinds = ("first", "area", "mz", "charge", "last"), (object, float, float, int, object)
    table = {name: np.array([row[at] for row in rows], kinds[at]) for at, name in enumerate(names)}
    write_table(tmp_path / "table", table, delimiter=delimiter)
    with (tmp_path / "table").open(encoding="utf-8", newline="") as file:
        header, *read = csv.reader(file, delimiter=delimiter)
    assert tuple(header) == names
    assert [[unprotect(first), *numbers, unprotect(last)] for first, *numbers, last in read] == [
        [first, f"{area:.6g}" if area == area else "", f"{mz:.9g}" if mz == mz else "", str(charge), last]
        for first, area, mz, charge, last in rows
    ]
