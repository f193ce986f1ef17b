"""Ion traps are told from high-resolution analysers by their peaks, whatever a file names."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.spectra_files import CENTROID, PEAKS, mzml, mzxml, saved, scan, spectrum, term
from tppquant.formats.spectra.files import read_spectrum_file
from tppquant.pipeline.steps.load import load_spectra
from tppquant.spectra.centroid import centroids
from tppquant.spectra.series import is_low_resolution

ANALYSERS = {"quadrupole": "MS:1000081", "ion trap": "MS:1000264", "orbitrap": "MS:1000484"}
# The error of a centroid and the least distance between two, in m/z, and the peaks of noise in a scan.
ORBITRAP, SPARSE_ORBITRAP, OLD_TOF, TRAP = (3e-4, 0.015, 500), (3e-4, 0.015, 0), (0.01, 0.07, 1500), (0.05, 0.3, 500)


def recorded(instrument, seed=0, scans=8):
    """Scans of twelve peptides with three isotopes each."""
    error, least_gap, noise = instrument
    random = np.random.default_rng(seed)
    for _ in range(scans):
        mz = random.uniform(400, 1200, (12, 1)) + 1.003 * np.arange(3) / random.integers(1, 4, (12, 1))
        heights = random.uniform(1e4, 1e5, (12, 1)) * [1, 0.7, 0.3]
        mz = np.r_[mz.ravel() + random.normal(0, error, mz.size), random.uniform(400, 1200, noise)]
        order = np.argsort(mz)
        kept = order[np.diff(mz[order], prepend=0) > least_gap]
        yield mz[kept], np.r_[heights.ravel(), random.uniform(10, 100, noise)][kept]


def verdict(scans):
    mz, intensity = zip(*scans, strict=True)
    edges = np.cumsum([0, *map(len, mz)])
    return is_low_resolution(np.concatenate(mz), np.concatenate(intensity), np.c_[edges[:-1], edges[1:]].tolist())


def as_mzxml(folder, names, scans):
    """`names` has each instrument's analyser, and `scans` are pairs of an instrument's id and peaks."""
    header = "".join(
        f'<msInstrument msInstrumentID="{key}"><msMassAnalyzer value="{name}"/></msInstrument>'
        for key, name in names.items()
    )
    run = (
        scan(n, n, peaks=peaks, attributes='centroided="1"' + (key and f' msInstrumentID="{key}"'))
        for n, (key, peaks) in enumerate(scans, 1)
    )
    return load_spectra(saved(folder, mzxml(header, *run), "run.mzXML"))


def as_mzml(folder, names, scans):
    header = "".join(
        f'<instrumentConfiguration id="{key}"><componentList><analyzer>{term(ANALYSERS[name])}</analyzer>'
        "</componentList></instrumentConfiguration>"
        for key, name in names.items()
    )
    run = (spectrum(n, n, 1, peaks, terms=term(CENTROID), configuration=key) for n, (key, peaks) in enumerate(scans, 1))
    return load_spectra(saved(folder, mzml(*run, header=header)))


def warned(spectra):
    return any("low-resolution" in note for note in spectra.notes)


@given(st.integers(0, 2**32), st.sampled_from([ORBITRAP, SPARSE_ORBITRAP, OLD_TOF, TRAP]))
def test_peaks_tell_the_resolution(seed, instrument):
    assert verdict(recorded(instrument, seed, 20)) is (instrument == TRAP)


def test_few_peaks_tell_nothing():
    for peaks in (PEAKS, ([], []), ([500.0], [1.0]), ([500.0, 500.01], [1.0, 1.0])):
        assert verdict([tuple(map(np.array, peaks))] * 3) is None


def test_many_scans_of_scattered_noise_tell_nothing():
    random = np.random.default_rng(0)
    assert verdict((np.sort(random.uniform(300, 1800, 60)), random.uniform(1, 9, 60)) for _ in range(40)) is None


@pytest.mark.parametrize("step", [1, 0.5, 0.1, 1 / 12, 0.02])
def test_rounded_values_and_profile_samples_are_no_sign_of_high_resolution(step):
    mz = (400 + step * np.arange(2000)).astype(np.float32).astype(float)
    assert verdict([(mz, np.random.default_rng(0).uniform(1, 9, 2000))] * 3) is True


@pytest.mark.parametrize("load", [as_mzml, as_mzxml])
@pytest.mark.parametrize("name", ANALYSERS)
@pytest.mark.parametrize("instrument", [ORBITRAP, SPARSE_ORBITRAP, OLD_TOF, TRAP])
def test_the_warning_follows_the_peaks_and_not_the_name(tmp_path, load, name, instrument):
    assert warned(load(tmp_path, {"A": name}, [("A", peaks) for peaks in recorded(instrument)])) == (instrument == TRAP)


@pytest.mark.parametrize("load", [as_mzml, as_mzxml])
@pytest.mark.parametrize("key", ["A", ""])
@pytest.mark.parametrize("name", ["ion trap", "orbitrap"])
def test_the_name_stands_where_the_peaks_do_not_tell(tmp_path, load, key, name):
    assert warned(load(tmp_path, {"A": name}, [(key, PEAKS)])) == (name == "ion trap")


@pytest.mark.parametrize("load", [as_mzml, as_mzxml])
@pytest.mark.parametrize(
    ("first", "second", "instrument"),
    [("quadrupole", "quadrupole", TRAP), ("orbitrap", "orbitrap", TRAP), ("ion trap", "orbitrap", ORBITRAP)],
)
def test_of_two_analysers_the_peaks_choose_and_then_the_names(tmp_path, load, first, second, instrument):
    scans = [("A", peaks) for peaks in recorded(instrument)] + [("B", peaks) for peaks in recorded(ORBITRAP, scans=3)]
    spectra = load(tmp_path, {"A": first, "B": second}, scans)
    assert spectra.series[0].numbers.tolist() == [9, 10, 11]
    assert not warned(spectra)


@pytest.mark.parametrize(("analyser", "instrument"), [("ITMS", ORBITRAP), ("FTMS", TRAP)])
def test_a_filter_line_is_believed(tmp_path, analyser, instrument):
    line = term("MS:1000512", f"{analyser} + c NSI Full ms [400-1200]")
    run = (spectrum(n, n, 1, peaks, scan_terms=line) for n, peaks in enumerate(recorded(instrument), 1))
    assert warned(load_spectra(saved(tmp_path, mzml(*run)))) == (analyser == "ITMS")


def test_zoom_scans_do_not_speak_for_an_ion_trap(tmp_path):
    scans = [("", peaks) for peaks in recorded(TRAP)] + [(term("MS:1000497"), peaks) for peaks in recorded(OLD_TOF)]
    run = (spectrum(n, n, 1, peaks, terms=term(CENTROID) + zoom) for n, (zoom, peaks) in enumerate(scans, 1))
    assert warned(load_spectra(saved(tmp_path, mzml(*run))))


@pytest.mark.parametrize(
    ("name", "low"), [("broken-index.mzXML", False), ("agilent.mzXML", False), ("CAexample_mini.mzXML", True)]
)
def test_a_real_q_exactive_q_tof_and_lcq_that_name_a_quadrupole(tmp_path, shared, name, low):
    text = (shared / "formats" / "spectra" / name).read_text("latin-1")
    text, count = re.subn(r'(category="msMassAnalyzer" value=")[^"]*', r"\1quadrupole", text)
    text = re.sub(r'filterLine="[^"]*"', "", text)
    assert count and warned(load_spectra(saved(tmp_path, text, name))) == low


@pytest.mark.parametrize("analyser", ["FTMS", "ITMS"])
def test_the_peaks_of_a_real_hybrid_agree_with_its_filter_lines(shared, analyser):
    spectra = read_spectrum_file(shared / "formats" / "spectra" / "numpress-two-analysers.mzML", list)
    surveys = [each for each in spectra if each.decode and each.acquisition.analyser == analyser]
    assert verdict(centroids(*each.decode(), each.acquisition.centroided) for each in surveys) is (analyser == "ITMS")
