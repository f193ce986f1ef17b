import csv

import numpy as np
import pytest
from pytest import approx
from yardstick import score_pairs

from tests.support.drawn_ions import drawn_run, pair
from tests.support.simulated import small_run
from tests.support.tables import read_table
from tppquant import find_pairs
from tppquant.cli import main
from tppquant.pairs.tables import Identified, link
from tppquant.pipeline.pairs import _psms_of


@pytest.mark.parametrize("label", ["silac", "dimethyl", "mtraq", "acetyl", "o18", "n15", "silac-triplex"])
def test_a_simulated_run(tmp_path, label):
    folder = small_run(label)
    assert main(["pairs", str(folder / "run.mzML"), "--label", label, "--out", str(tmp_path / "p.tsv")]) == 0
    score = score_pairs(folder, tmp_path / "p.tsv")
    assert score["precision"] >= 0.94
    assert score["found_and_within_20_percent"] >= (0.65 if label == "o18" else 0.8)


def test_from_spectra_and_search_to_a_list_of_the_unidentified(tmp_path, capsys):
    folder, out = small_run("silac"), tmp_path / "pairs.tsv"
    options = ["--pepxml", folder / "interact.pep.xml", "--out", out, "--components", tmp_path / "c.tsv"]
    assert main(["pairs", str(folder / "run.mzML"), *map(str, options)]) == 0
    assert "silac-k8r10" in capsys.readouterr().out
    pairs = read_table(out)
    named = (pairs["peptide"] != "") & ~pairs["sites_disagree"]
    assert 0.2 < named.mean() < 0.8
    assert [p.count("K") + p.count("R") for p in pairs["peptide"][named]] == pairs["sites"][named].tolist()
    assert pairs["sites_disagree"].mean() < 0.02
    assert set(read_table(tmp_path / "c.tsv")["pair"]) >= set(pairs["pair"])
    assert (tmp_path / "pairs.singlets.tsv").exists()
    assert main(["targets", str(out), "--out", str(tmp_path / "list.csv"), "--unidentified", "--fold", "3"]) == 0
    listed = read_table(tmp_path / "list.csv")
    rows = [int(name.split()[1]) - 1 for name in listed["name"]]
    assert len(rows) > 20 and not any(pairs["peptide"][rows])
    assert main(["targets", str(tmp_path / "c.tsv"), "--out", str(tmp_path / "list.csv")]) == 1
    assert "every component" in capsys.readouterr().err


def test_pairs_from_an_ion_trap_get_their_ratios():
    trap = {"resolution": 1200, "resolution_falloff": -1, "ppm_offset": 120, "ppm_scatter": 80}
    pairs = find_pairs(small_run(ratios=(2,), proteins=12, **trap) / "run.mzML", label="silac").pairs
    assert np.isfinite(pairs["heavy_to_light"]).mean() > 0.5
    assert np.nanmedian(pairs["heavy_to_light"]) == approx(2, rel=0.1)


def test_a_disagreement_on_the_sites_is_flagged():
    pairs_da = np.array([[1000, 1008.0142], [1200, 1208.0142], [1400, 1408.0142], [1600, 1608.0142]])
    seen_da = np.array([[1200, 1216.0284], [1000, 1008.0142], [1400, 1408.0142], [1591.9858, 1600]])
    identified = Identified(seen_da, np.array([0, 1, 0, 1]), np.array([30, 30, 90, 30.0]))
    linked, conflict = link(identified, pairs_da * (1 + 12e-6), np.full(4, 20.0), np.full(4, 40.0), 12.0, 5.0)
    assert (linked.tolist(), conflict.tolist()) == ([1, 0, -1, 3], [False, True, False, True])


def test_the_number_of_cores_changes_nothing():
    one, two = (find_pairs(small_run("mtraq") / "run.mzML", label="mtraq", jobs=jobs).pairs for jobs in (1, 2))
    for name in one:
        np.testing.assert_array_equal(one[name], two[name])


@pytest.mark.parametrize(
    ("options", "seconds", "message"),
    [
        ("--out p.tsv", 9, "name the label"),
        ("--out p.tsv --label none", 9, "need a label"),
        ("--out p.tsv --label silak", 9, "Did you mean silac"),
        ("--out run.mzML --label silac", 9, "would replace an input"),
        ("--out p.tsv --components p.tsv --label silac", 9, "would replace another table"),
        ("--out nowhere/p.tsv --label silac", 9, "no such folder"),
        ("--out p.tsv --label silac --max-sites 99", 9, "from 1 to 12"),
        ("--out p.tsv --label silac --pepxml absent.pep.xml", 9, "absent.pep.xml"),
        ("--out p.tsv --label silac", 2, "at least 3 MS1 scans"),
    ],
)
def test_refusals(tmp_path, monkeypatch, capsys, options, seconds, message):
    monkeypatch.chdir(tmp_path)
    before = drawn_run(tmp_path, pair(1200.6, 2, 8.0142), seconds=seconds).read_bytes()
    assert main(["pairs", "run.mzML", *options.split()]) == 1
    assert message in capsys.readouterr().err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def expected_pairs(folder):
    with (folder / "expected.tsv").open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def rows_like(pairs, row):
    partner = pairs[f"{row.get('partner', 'heavy')}_mz"] / float(row.get("partner_mz") or row["heavy_mz"])
    same = (np.abs(pairs["light_mz"] / float(row["light_mz"]) - 1) < 2e-5) & (np.abs(partner - 1) < 2e-5)
    return np.flatnonzero(same & (pairs["charge"] == int(row["charge"])))


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("silac-plus6-orbitrap", "silac-k6r6"),
        ("silac-triple-orbitrap", "silac-triplex"),
        ("dimethyl-plus6-rtshift", "dimethyl-6"),
        ("dimethyl-plus8-qexactive", "dimethyl-8"),
        ("dimethyl-triplex-overlap", "dimethyl-triplex"),
    ],
)
def test_real_pairs_are_found_once_and_near_the_references(shared, name, label):
    folder = shared / "real" / name
    pairs = find_pairs(next(folder.glob("*.mzML")), label=label).pairs
    for row in expected_pairs(folder):
        (at,) = rows_like(pairs, row)
        references = [float(row["openms_light/partner"]), float(row["plain_area_light/partner"])]
        assert 0.85 * min(references) < 1 / pairs[f"{row['partner']}_to_light"][at] < 1.15 * max(references)


def test_a_slice_shorter_than_a_peak_has_every_pair_that_openms_has(shared):
    folder = shared / "real" / "dimethyl-ecoli-qexactive"
    pairs = find_pairs(folder / "BM4351.mzML", label="dimethyl-6").pairs
    assert {len(rows_like(pairs, row)) for row in expected_pairs(folder) if row["openms_slice_L/H"]} == {1}


def test_15n_on_a_tof(shared):
    folder = shared / "real" / "n15-chlamydomonas-sciex"
    pairs = find_pairs(folder / "chlamy15N.mzML", label="n15").pairs
    for row in expected_pairs(folder):
        assert pairs["sites"][rows_like(pairs, row)].tolist() == [int(row["nitrogens"])]


@pytest.mark.parametrize("label", ["silac", "dimethyl", "mtraq"])
def test_next_to_no_pairs_without_a_label(shared, label):
    for path in (shared / "real" / "unlabelled-hek293-velos").glob("*.mzML"):
        result = find_pairs(path, label=label)
        assert len(result.components["mz"]) > 500 and len(result.pairs["pair"]) <= 2
        assert "is the label right?" in result.notes[-1]


def test_unit_resolution_andi(shared):
    result = find_pairs(shared / "real" / "andi-netcdf-lcms" / "wt15.CDF", label="dimethyl")
    ions = result.components
    # The file's trace at m/z 343.0 peaks near 2680 s, with isotopes at 344.0 and 345.0.
    near = (np.abs(ions["mz"] - 343) < 0.2) & (np.abs(ions["apex_seconds"] - 2680) < 20)
    assert (ions["charge"][near].tolist(), ions["mz"][near]) == ([1], approx([343], abs=0.1))
    assert len(result.pairs["pair"]) < 0.01 * len(ions["mz"])


@pytest.mark.parametrize(
    ("name", "same"), [("RUN.mzML.gz", True), ("run.CDF", True), ("run_calibrated.mzML", True), ("run2.mzML", False)]
)
def test_a_search_is_matched_with_its_spectra_by_the_runs_name(tmp_path, name, same):
    notes = _psms_of(small_run("silac") / "interact.pep.xml", tmp_path / name, None).notes
    assert any("was taken to be" in note for note in notes) != same
