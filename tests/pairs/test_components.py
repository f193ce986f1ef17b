import numpy as np
import pytest
from pyteomics import mass
from pytest import approx

from tests.support.drawn_ions import PROTON, Ion, drawn_run, pair, scans_of
from tests.support.spectra_files import CENTROID, mzml, saved, spectrum, term
from tppquant import find_pairs
from tppquant.pairs.discover import peptide_like


def components(path):
    table = find_pairs(path, label="silac").components
    order = np.argsort(table["mz"], kind="stable")
    return {name: column[order] for name, column in table.items()}


@pytest.mark.parametrize("spikes", [0, 80])
@pytest.mark.parametrize("amount", [3e4, 8e4, 2e5])
def test_the_papers_3_plus_under_a_2_plus_is_taken_apart(tmp_path, amount, spikes):
    # Zhang et al. 2005, figure 5: the two share the peaks at 748.97 and 749.97.
    found = components(drawn_run(tmp_path, [Ion(748.64, 3, 1e5), Ion(748.97, 2, amount)], spikes=spikes))
    assert found["mz"] == approx([748.64, 748.97], abs=0.002)
    assert found["charge"].tolist() == [3, 2]
    assert found["area"] == approx(np.array([1e5, amount]) * 4 * np.sqrt(2 * np.pi), rel=0.12)


@pytest.mark.parametrize(("charge", "mass_da"), [(1, 700.35), (2, 1500.75), (3, 2400.2), (4, 3600.8), (6, 4800.4)])
def test_charge_and_monoisotopic_mass_even_where_that_peak_is_not_the_tallest(tmp_path, charge, mass_da):
    found = components(drawn_run(tmp_path, [Ion(mass_da / charge + PROTON, charge)]))
    assert found["charge"].tolist() == [charge]
    assert found["mass_da"] == approx([mass_da], rel=3e-6)
    assert found["apex_seconds"] == approx([30], abs=0.3)
    assert found["width_seconds"] == approx([4 * np.sqrt(2 * np.pi)], rel=0.1)


def test_noise_alone_gives_empty_tables(tmp_path):
    result = find_pairs(drawn_run(tmp_path, []), label="silac")
    assert [len(table["charge"]) for table in (result.pairs, result.singlets, result.components)] == [0, 0, 0]


def test_a_valley_parts_two_peaks_but_a_long_tail_is_one(tmp_path):
    isomers = [Ion(600.3, 2, apex=20), Ion(600.3, 2, apex=42)]
    tailing = [Ion(800.4, 2, 1e6, 20), *(Ion(800.4, 2, 2e4, apex) for apex in range(26, 110, 5))]
    found = components(drawn_run(tmp_path, isomers + tailing, seconds=120))
    assert sorted(zip(found["mz"].round(1), found["apex_seconds"].round(), strict=True)) == [
        (600.3, 20), (600.3, 42), (800.4, 20)
    ]  # fmt: skip


def test_dense_noise_above_the_recorded_floor_is_filtered(tmp_path):
    rng, spectra = np.random.default_rng(1), []
    ions = [ion for k in range(30) for ion in pair((1000 + 23 * k) * 1.0005, 2, 8.0142, 2, 1e6, 10 + 1.3 * k)]
    for time, mz, height in scans_of(ions):
        mz, height = np.r_[mz, rng.uniform(480, 870, 600)], np.r_[height, rng.lognormal(3, 1.3, 600)]
        spectra.append(spectrum(time + 1, time, peaks=(np.sort(mz), height[np.argsort(mz)]), terms=term(CENTROID)))
    pairs = find_pairs(saved(tmp_path, mzml(*spectra)), label="silac").pairs
    assert sorted(pairs["light_mz"]) == approx([ion.mz for ion in ions[::2]], rel=5e-6)


def test_fractional_mass_keeps_peptides_and_drops_the_forbidden_zone():
    rng = np.random.default_rng(0)
    sequences = ["".join(rng.choice(list("ADEFGHILMNPQSTVY"), rng.integers(6, 25))) + "K" for _ in range(2000)]
    assert peptide_like(np.array([mass.fast_mass(sequence) for sequence in sequences]), 0.0, 5.0).mean() > 0.998
    assert not peptide_like(np.array([600.8, 800.9, 1000.0, 1400.2]), 0.0, 5.0).any()


def test_a_pair_that_cannot_be_a_peptide_is_dropped_unless_most_are_like_it(tmp_path):
    peptides = pair(1200.6, 2, 8.0142) + pair(1400.7, 2, 8.0142)
    result = find_pairs(drawn_run(tmp_path, peptides + pair(900.95, 2, 8.0142)), label="silac")
    assert sorted(result.pairs["mass_da"].round(1)) == [1200.6, 1400.7]
    result = find_pairs(drawn_run(tmp_path, pair(900.95, 2, 8.0142)), label="silac")
    assert len(result.pairs["pair"]) == 1
    assert "check the calibration" in result.notes[0]
