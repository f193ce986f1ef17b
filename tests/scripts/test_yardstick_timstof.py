"""The timsTOF simulator against arithmetic."""

import base64
import csv
import zlib
from dataclasses import replace

import numpy as np
import pytest
from lxml import etree
from pyteomics import pepxml
from yardstick import Scenario, Study, Tims, simulate, write_dia_run, write_run, write_study
from yardstick.frames import background, detect_ions, nearest_scan, sample_mz, scan_mobilities
from yardstick.mobility import draw_conformers, trend
from yardstick.scenarios import NOISE_FLOOR, REAL_BACKGROUND_IONS
from yardstick.scores import read_rows

EXACT = Tims(pulse_cv=0, tiny_share=0, ion_counts=50, background_ions=0)
TINY = Scenario("silac", proteins=3, minutes=1.5, cycle_seconds=3, ms2_per_cycle=0, wrong_identifications=0, tims=EXACT)


def test_scans_fall_unevenly_and_each_is_its_own_nearest():
    mobility = scan_mobilities(Tims())
    assert mobility[[0, -1]] == pytest.approx([1.64, 0.60])
    assert -np.diff(mobility)[[0, -1]] == pytest.approx(np.array([0.979, 1.021]) * 1.04 / 926, rel=1e-4)
    assert nearest_scan(Tims(), mobility + 0.0005).tolist() == list(range(927))


def test_close_ions_of_one_scan_merge_and_a_point_is_clipped():
    mz = np.r_[800, 800.016, 800.05, 800, np.full(1000, 900.0), 50]
    mobility = scan_mobilities(EXACT)[[5, 5, 5, 6, *[7] * 1001]]
    scan, sample, counts = detect_ions(np.random.default_rng(1), EXACT, mz, mobility)
    assert (scan.tolist(), counts.tolist()) == ([5, 5, 6, 7], [100, 50, 50, 18_556])
    assert sample_mz(EXACT, sample) == pytest.approx([800.008, 800.05, 800, 900], rel=3e-6)


def test_the_real_background_has_one_or_two_ions_in_a_peptides_box_and_few_between_stripes():
    tims = Tims(background_ions=REAL_BACKGROUND_IONS)
    mz, mobility = map(np.concatenate, zip(*background(np.random.default_rng(1), tims), strict=True))
    on_trend = mz[np.abs(mobility - trend(tims, mz, 2)) < 0.015]
    stripes = np.arange(1200, 1600) * 1.0005 / 2 + 1.00728
    on, between = ((np.abs(on_trend / at[:, None] - 1) < 25e-6).sum(axis=1).mean() for at in (stripes, stripes + 0.25))
    assert mz.size == pytest.approx(200_000, rel=0.01)
    assert 1 < on < 2 and between < on / 5


def test_an_isotope_peak_has_its_ions_conformers_and_mass_error():
    tims = replace(EXACT, with_conformer=(1, 1), conformer_distance=(0.08, 0.08), with_tail=0, ppm_curve=(5,))
    frames = simulate(replace(TINY, tims=tims, ppm_offset=0, intensity_cv=0)).frames
    peak = type(frames.peaks)(*(np.array([value]) for value in (0, 1200.0, 1000 * NOISE_FLOOR, 30.0, 4.0)))
    frame = list(replace(frames, peaks=peak, spray=np.ones(30)))[10]
    mobility, shapes = scan_mobilities(tims)[frame.scan], frames.conformers
    main = np.abs(mobility - shapes.main[0]) < 0.04
    assert frame.counts.sum() == pytest.approx(1000 * 2 * 50, rel=0.08)
    assert frame.counts[~main].sum() / frame.counts.sum() == pytest.approx(shapes.second_share[0], abs=0.04)
    assert np.average(mobility[main], weights=frame.counts[main]) == pytest.approx(shapes.main[0], abs=0.001)
    assert np.cov(mobility[main], fweights=frame.counts[main]) ** 0.5 == pytest.approx(shapes.sigma[0], rel=0.1)
    assert np.average(sample_mz(tims, frame.sample), weights=frame.counts) == pytest.approx(1200.006, rel=1e-6)


def test_psms_pick_a_conformer_by_its_abundance():
    tims = replace(EXACT, with_conformer=(1, 1), conformer_share=(0.3, 0.3))
    run = simulate(replace(TINY, proteins=60, tims=tims))
    second = [match.mobility == run.frames.conformers.second[match.ion] for match in run.matches]
    assert len(second) > 400 and np.mean(second) == pytest.approx(0.3, abs=0.06)
    other = draw_conformers(replace(tims, run_offset=0.02), run.sample, run_seed=9)
    assert other.main - run.frames.conformers.main == pytest.approx(0.02)


@pytest.mark.parametrize("spectrum_per", ["frame", "scan"])
def test_the_files_hold_the_frames_and_the_searchs_mobilities(tmp_path, spectrum_per):
    tims = replace(EXACT, spectrum_per=spectrum_per, scans=20, search_offset=0.01, search_sd=0)
    write_run(run := simulate(replace(TINY, tims=tims)), tmp_path)
    read, stated = [], []
    for _, spectrum in etree.iterparse(str(tmp_path / "run.mzML"), tag="{*}spectrum"):
        terms = {term.get("accession"): term.get("value") for term in spectrum.iter("{*}cvParam")}
        stated.append(float(terms["MS:1002815"]))
        arrays = [zlib.decompress(base64.b64decode(each.text)) for each in spectrum.iter("{*}binary")]
        mobility = np.frombuffer(arrays[2]) if "MS:1003006" in terms else stated[-1]
        if terms["MS:1000511"] == "1":
            read.append(np.broadcast_arrays(np.frombuffer(arrays[0]), np.frombuffer(arrays[1], "<f4"), mobility))
    made = [(sample_mz(tims, each.sample), each.counts, scan_mobilities(tims)[each.scan]) for each in run.frames]
    assert len(read) == 30 * (20 if spectrum_per == "scan" else 1)
    np.testing.assert_allclose(np.hstack(read), np.hstack(made), rtol=1e-8)
    with pepxml.read(str(tmp_path / "interact.pep.xml")) as reader:
        queries = list(reader)
    offsets = [float(query["ion_mobility"]) - stated[query["start_scan"] - 1] for query in queries]
    assert offsets == pytest.approx([0.01] * len(run.matches), abs=1e-5) and offsets


@pytest.mark.parametrize("states", [True, False])
def test_a_dia_run_states_the_main_conformers_mobility_or_none(tmp_path, states):
    write_dia_run(simulate(replace(TINY, tims=replace(EXACT, search_sd=0, search_states_mobility=states))), tmp_path)
    truth = {(row["peptide"], row["charge"]): row["ion_mobility"] for row in read_rows(tmp_path / "truth_ions.tsv")}
    report = read_rows(tmp_path / "report.tsv")
    expected = [float(truth[row["Stripped.Sequence"], row["Precursor.Charge"]]) * states for row in report]
    assert [float(row["IM"]) for row in report] == pytest.approx(expected, abs=1.1e-5)
    assert ("ion_mobility" in next(csv.reader((tmp_path / "peptides.csv").read_text().splitlines()))) == states


def test_the_runs_of_a_study_differ_by_one_offset(tmp_path):
    write_study(Study(replace(TINY, label="none", tims=replace(EXACT, run_offset_sd=0.02)), replicates=1), tmp_path)
    first, second = np.reshape([float(row["ion_mobility"]) for row in read_rows(tmp_path / "truth_ions.tsv")], (2, -1))
    assert np.ptp(first - second) < 3e-5 < abs(first[0] - second[0])
