"""The simulator against independent tools and arithmetic, since every accuracy figure rests on it."""

from dataclasses import replace

import numpy as np
import pymzml
import pytest
from pyteomics import mass, pepxml
from yardstick import Scenario, simulate
from yardstick.chemistry import PROTON, envelopes
from yardstick.detector import profile_spectrum
from yardstick.scores import figures_of

from tests.support.simulated import small_run

QUIET = Scenario("silac", proteins=3, minutes=8, chemical_peaks=0, intensity_cv=0, shot_noise=0, deviant_peptides=0)


def test_envelopes_are_binomial():
    shares, masses = envelopes([{"C": 100}], np.ones(1), 32)
    assert shares[0, :2] == pytest.approx([0.9893**100, 100 * 0.0107 * 0.9893**99])
    assert masses[0, :2] == pytest.approx([1200, 1201.003355])


def test_a_triplex_search_states_the_published_masses():
    shifts = {"L": {"K": 0, "R": 0}, "M": {"K": 4.025107, "R": 6.020129}, "H": {"K": 8.014199, "R": 10.008269}}
    folder = small_run("silac-triplex")
    channels = {row[0]: row[2] for row in map(str.split, (folder / "truth_psms.tsv").read_text().splitlines()[1:])}
    assert set(channels.values()) == set(shifts)
    with pepxml.read(str(folder / "interact.pep.xml")) as queries:
        for query in queries:
            hit, added = query["search_hit"][0], shifts[channels[query["spectrum"]]] | {"C": 57.021464}
            expected = mass.fast_mass(hit["peptide"]) + sum(added.get(residue, 0) for residue in hit["peptide"])
            assert hit["calc_neutral_pep_mass"] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("falloff", "fwhm"), [(0.5, 900 / 40_000), (0, 900 / 60_000)])
def test_a_profile_peak_has_its_centroid_and_the_analysers_width(falloff, fwhm):
    mz, signal = profile_spectrum(replace(QUIET, resolution_falloff=falloff), np.array([900.0]), np.array([1e6]))
    assert np.average(mz, weights=signal) == pytest.approx(900, rel=2e-8)
    assert np.trapezoid(signal, mz) == pytest.approx(1e6 * fwhm * 1.0645, rel=0.01)


def test_pymzml_reads_uneven_profile_scans():
    with pymzml.run.Reader(str(small_run("silac-uneven", profile=True, proteins=3) / "run.mzML")) as spectra:
        scans = [(scan.scan_time_in_minutes(), scan.i.min()) for scan in spectra if scan.ms_level == 1]
    minutes, lowest = np.array(scans).T
    assert np.std(np.log(np.diff(minutes))) == pytest.approx(0.5, abs=0.15)
    assert not lowest.any()


def test_converted_proline_takes_its_share_of_the_heavy_signal():
    plain, converted = (simulate(replace(QUIET, proline_conversion=share)) for share in (0, 0.2))
    sample = plain.sample
    prolines = np.array([sequence.count("P") for sequence in sample.sequences])[sample.ion_peptide]
    few = prolines <= 2
    assert (converted.tallest[1] / plain.tallest[1])[few] == pytest.approx(0.8 ** prolines[few])
    ion = np.argmax(plain.tallest[1] * (prolines == 1))
    heavy_da, charge = sample.mass[1, sample.ion_peptide[ion]], sample.ion_charge[ion]
    main, satellite = (
        converted.intensity[np.abs(converted.mz / (da / charge + PROTON) - 1) < 1e-5].max()
        for da in (heavy_da, heavy_da + 6.013809)
    )
    assert satellite / main == pytest.approx(0.2 / 0.8, rel=0.25)


def test_a_missing_ratio_is_a_miss():
    figures = figures_of({"a": 1, "b": 2, "c": 4, "d": 1}, {"a": 1.19, "b": 2 / 1.21, "c": 1})
    assert (figures["quantified"], figures["within_20_percent"], figures["off_twofold"]) == (0.75, 0.25, 0.3333)
