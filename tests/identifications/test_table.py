"""The table of PSMs knows no format: a new reader needs no change after it."""

import json
import random
from math import isnan
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tppquant
from tests.support.documents import psms_of
from tests.support.searches import fractions
from tests.support.simulated import small_run
from tppquant.formats import searches
from tppquant.formats.results_folder import RECORD
from tppquant.formats.searches import SearchFormat
from tppquant.identifications.table import Identifications, Search

KEPT = ("spectrum", "scan", "charge", "sequence", "site_masses_da", "proteins", "probability", "decoy")


def read_json(path):
    """A format with no header, no times and no precursor masses, in which the runs' rows are mixed."""
    rows = json.loads(path.read_text())
    runs = sorted({row["run"] for row in rows})
    columns = {name: [row[name] for row in rows] for name in KEPT}
    columns["site_masses_da"] = [tuple(map(tuple, masses)) for masses in columns["site_masses_da"]]
    columns["proteins"] = list(map(tuple, columns["proteins"]))
    return Identifications.of(path, map(Search, runs), search=[runs.index(row["run"]) for row in rows], **columns)


@pytest.fixture
def both(tmp_path, monkeypatch):
    """One search of two fractions, as pepXML and in the other format."""
    monkeypatch.setattr(searches, "FORMATS", [SearchFormat(lambda path: path.read_bytes()[:1] == b"[", read_json)])
    pepxml = fractions(tmp_path, a=small_run(seed=1), b=small_run(seed=2))
    rows = [{"run": "ab"[hit.search]} | {name: getattr(hit, name) for name in KEPT} for hit in psms_of(pepxml)]
    random.Random(1).shuffle(rows)
    (tmp_path / "search.json").write_text(json.dumps(rows))
    return pepxml, tmp_path / "search.json"


def test_another_format_gives_the_tables_of_the_pepxml(both, tmp_path):
    expected, found = (tppquant.run(path, out=tmp_path / path.suffix[1:], jobs=1) for path in both)
    assert found.label == expected.label and np.isfinite(found.psms["heavy_to_light"]).mean() > 0.8
    np.testing.assert_equal(found.proteins, expected.proteins)
    theirs, ours = (pd.DataFrame(result.psms).set_index("spectrum").sort_index() for result in (expected, found))
    pd.testing.assert_frame_equal(ours.drop(columns=["query", "expect"]), theirs.drop(columns=["query", "expect"]))
    written = {path.name for path in (tmp_path / "json").iterdir()}
    assert written == {
        "psms.tsv",
        "peptides.tsv",
        "proteins.tsv",
        "settings.json",
        "report.html",
        "results.xlsx",
        RECORD,
    }


def test_the_other_commands_take_it_too_or_say_that_they_need_pepxml(both, tmp_path):
    expected, found = (tppquant.find_pairs(tmp_path / "b.mzML", pepxml=path).pairs["peptide"] for path in both)
    assert found.tolist() == expected.tolist() and any(found)
    (design := tmp_path / "design.tsv").write_text("file\tcondition\nsearch.json\ttreated\n")
    assert tppquant.compare(design, jobs=1).runs["identified"].min() > 50
    with pytest.raises(tppquant.TppquantError, match="only a pepXML can be annotated in place"):
        tppquant.annotate_peptides(both[1])


def test_columns_that_a_format_lacks_are_missing_values():
    psms = Identifications.of(Path("a"), [Search("run")], sequence=["AK", "CK"], charge=[2, 3])
    assert (psms.position.tolist(), psms.scan.tolist(), psms.site_masses_da.tolist()) == ([0, 1], [0, 0], [(), ()])
    assert isnan(psms.probability[0]) and not psms.decoy.any()


@given(st.lists(st.integers(0, 3)))
def test_the_searches_share_out_the_rows(owners):
    listed = [Search(name) for name in "abcd"]
    psms = Identifications.of(Path("a"), listed, search=owners, sequence=["K"] * len(owners), charge=[2] * len(owners))
    expected = {listed[owner]: [row for row, each in enumerate(owners) if each == owner] for owner in owners}
    assert {search: rows.tolist() for search, rows in psms.by_search()} == expected
