"""Placing PSMs in a PASEF run, where many spectra share a time and every program numbers them in its own way."""

from dataclasses import replace
from math import nan

import numpy as np
import pytest
from yardstick.bruker import Frame, Instrument, Precursor, Window, write_timstof

from tests.support.declared import table_of
from tests.support.hits import Hit
from tests.support.spectra_files import mzml, saved, spectrum, term
from tppquant.pipeline.steps.load import load_spectra
from tppquant.spectra.locate import locate_psms

CYCLES, PICKS = 60, 40
COUNT = np.arange(CYCLES * PICKS)
CYCLE = COUNT // PICKS
SECONDS = 600.013 + 1.17 * CYCLE
POINT = [500.0], [100], [1.0]


def peptides_mz(seed):
    """Doubly charged, with the mass defect that makes them meet by chance."""
    rng = np.random.default_rng(seed)
    return (rng.integers(800, 2400, len(COUNT)) * 1.0005 + rng.normal(0, 0.05, len(COUNT))) / 2 + 1.007276


MZ, MOBILITY = peptides_mz(1), np.random.default_rng(2).uniform(0.7, 1.4, len(COUNT))
FOUND = COUNT[::3]


def locate(spectra, scans, seconds, mz, ids=None):
    columns = zip(*np.broadcast_arrays(scans, seconds, 2 * (mz - 1.007276)), ids or [""] * len(mz), strict=True)
    psms = [
        Hit(0, 0, "query", name, int(scan), time, 2, "PEPTIDEK", (), mass, mass, (), False, nan, nan, False, nan)
        for scan, time, mass, name in columns
    ]
    return locate_psms(table_of(psms), spectra)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    picked = (list(map(Precursor, MZ[at == CYCLE], MOBILITY[at == CYCLE])) for at in range(CYCLES))
    frames = (Frame(SECONDS[at * PICKS], *POINT, own) for at, own in enumerate(picked))
    return load_spectra(write_timstof(tmp_path_factory.mktemp("pasef") / "run.d", frames))


LATER = SECONDS + 0.106 * (1 + COUNT % 10)  # the time of an MS2 frame
SEARCHES = {  # the scans, the times, and the precursors' error in ppm
    "precursors from 0, at the survey's time": (COUNT, SECONDS, 0),
    "precursors from 1": (COUNT + 1, LATER, 0),
    "precursors from 1, without times": (COUNT + 1, SECONDS * nan, 0),
    "precursors, some of which were dropped": (COUNT + 1 - COUNT // 150, SECONDS, 3),
    "precursors, of which one was dropped late": (COUNT + 1 - (COUNT > 1800), SECONDS, 0),
    "spectra, a few places off": (COUNT + CYCLE + 7, SECONDS, 0),
    "spectra of each frame and precursor": (3 * COUNT + CYCLE + 2, LATER, 0),
    "frames": (11 * CYCLE + 2 + COUNT % 10, LATER, -4),
    "an order of its own, in rounded minutes": (COUNT * 7 % len(COUNT) + 1, np.round(LATER / 0.06) * 0.06, 4),
    "in seconds that were taken for minutes": (5 * COUNT + 9, 60 * SECONDS, 0),
}


@pytest.mark.parametrize(("scans", "seconds", "ppm"), SEARCHES.values(), ids=SEARCHES)
def test_any_numbering_finds_the_precursor(run, scans, seconds, ppm):
    located = locate(run, scans[FOUND], seconds[FOUND], MZ[FOUND] * (1 + 1e-6 * ppm))
    placed = located.series == 0
    assert located.findings == [] and placed[1:].all()  # a scan of 0 says nothing
    assert np.abs(located.seconds - SECONDS[FOUND])[placed].max() < 1.2
    assert not [note for note in located.notes if "sixty" not in note]
    known = np.isfinite(located.mobility)
    assert known.mean() > 0.95
    assert located.mobility[known] == pytest.approx(MOBILITY[FOUND][known], rel=0.018)


def test_the_ids_of_a_converted_file_do_no_harm(run):
    ids = [f"merged={3 * at} frame={11 * CYCLE[at] + 2} scanStart=100 scanEnd=125" for at in FOUND]
    located = locate(run, 3 * FOUND + 1, LATER[FOUND], MZ[FOUND], ids)
    assert (located.series == 0).all() and located.findings == located.notes == []


def test_another_runs_search_is_still_noticed(run):
    located = locate(run, FOUND + 1, SECONDS[FOUND], peptides_mz(3)[FOUND])
    assert "no MS2 scan of their precursor" in located.findings[0]
    assert np.isnan(located.mobility).mean() > 0.9


def test_one_mz_at_two_mobilities_is_left_open_unless_the_scan_tells(tmp_path):
    picked = [Precursor(600.3, 0.8), Precursor(600.301, 1.0), Precursor(700.4, 0.9), Precursor(800.5, 1.1)]
    run = load_spectra(write_timstof(tmp_path / "run.d", [Frame(60.0, *POINT, picked)]))
    mz = np.array([each.mz for each in picked])
    assert locate(run, 0, 60.0, mz).mobility == pytest.approx([nan, nan, 0.9, 1.1], nan_ok=True)
    ids = [f"frame=1 precursor={at}" for at in (1, 2, 3, 4)]
    assert locate(run, 0, 60.0, mz, ids).mobility == pytest.approx([0.8, 1.0, 0.9, 1.1])
    assert np.isnan(locate(run, 0, 60.0, mz + 0.1).mobility).all()


def test_a_precursor_that_is_written_for_each_step_is_no_fixed_window(tmp_path):
    spectra = []
    for at in range(8):
        spectra.append(spectrum(f"frame={2 * at + 1} scan=1", 60 + at, scan_terms=term("MS:1002815", 1.6)))
        for step in range(25):
            stated = {"precursor": MZ[at], "scan_terms": term("MS:1002815", 1.012 - step / 1000)}
            spectra.append(spectrum(f"frame={2 * at + 2} scan={500 + step}", 60.1 + at, 2, **stated))
    located = locate(load_spectra(saved(tmp_path, mzml(*spectra))), 0, 60.1 + np.arange(8), MZ[:8])
    assert located.mobility == pytest.approx([1.0] * 8)


def test_a_dia_search_is_placed_by_its_times_even_if_some_numbers_fit(tmp_path):
    windows = [[Window(412.5 + 25 * at, 25, 0.6, 1.6)] for at in range(4)]
    frames = (Frame(seconds, *POINT) for seconds in SECONDS[::PICKS])
    run = load_spectra(write_timstof(tmp_path / "run.d", frames, windows))
    cycle = np.arange(CYCLES)
    seconds = SECONDS[::PICKS] + 0.01
    located = locate(run, 5 * cycle + 2 - 20 * (cycle > 30), seconds, np.full(CYCLES, 412.0))
    assert located.seconds == pytest.approx(seconds) and located.findings == located.notes == []
    assert np.isnan(located.mobility).all()


def test_an_approximate_calibration_is_noted(tmp_path):
    folder = write_timstof(tmp_path / "run.d", [Frame(60.0, *POINT)], instrument=Instrument(known_calibration=False))
    (note,) = locate(load_spectra(folder), 0, 60.0, MZ[:1]).notes
    assert note.startswith("run.d: its calibration could not be used")


def test_a_negative_ion_s_precursor_is_two_protons_lower(run):
    negative = replace(run, series=[replace(run.series[0], polarity=-1)])
    located = locate(negative, 0, SECONDS[FOUND], MZ[FOUND] + 2 * 1.007276)
    assert np.isfinite(located.mobility).mean() > 0.95 and located.findings == []
