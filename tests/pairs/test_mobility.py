import numpy as np
import pytest
from pytest import approx
from yardstick import score_pairs
from yardstick.scenarios import Tims

from tests.support.drawn_ions import PROTON, Ion, envelope, pair
from tests.support.simulated import small_run
from tests.support.spectra_files import CENTROID, INTENSITY, MZ, array, mzml, saved, spectrum, term
from tppquant import find_pairs
from tppquant.pairs.components.frame_map import map_frames
from tppquant.pipeline.steps.load import load_spectra

K8, R10 = 8.014199, 10.008269
MOBILITY_SD, SD_PPM = 0.007, 11.0


def drawn_frames(folder, placed, strays=1500, strays_mz=(400, 1000)):
    """A frame a second, of single ions. `placed` holds (ion, mobility), and an ion's amount is a count."""
    rng, spectra = np.random.default_rng(0), []
    lines = np.array(
        [
            (ion.mz + k * 1.0028 / ion.charge, ion.amount * share, ion.apex, mobility)
            for ion, mobility in placed
            for k, share in enumerate(envelope(ion.mz * ion.charge, ion.labelled))
        ]
    ).reshape(-1, 4)
    for time in range(60):
        ions = np.repeat(lines, rng.poisson(lines[:, 1] * np.exp(-(((time - lines[:, 2]) / 4) ** 2) / 2)), axis=0)
        mz = np.r_[ions[:, 0] * rng.normal(1, 1e-6 * SD_PPM, len(ions)), rng.uniform(*strays_mz, strays)]
        mobility = np.r_[rng.normal(ions[:, 3], MOBILITY_SD), rng.uniform(0.7, 1.3, strays)]
        arrays = array(MZ, mz) + array(INTENSITY, rng.uniform(40, 60, len(mz))) + array("MS:1003006", mobility)
        spectra.append(spectrum(time + 1, time, terms=term(CENTROID), arrays=arrays, length=len(mz)))
    return saved(folder, mzml(*spectra))


def at(mobility, mass, ratio=1.0, amount=600, charge=2, shift=K8, apex=30.0):
    return [(ion, mobility) for ion in pair(mass, charge, shift, ratio, amount, apex)]


def found_in(folder, placed, **options):
    return find_pairs(drawn_frames(folder, placed), label="silac", **options)


def in_order(table, *names):
    order = np.argsort(table["ion_mobility"])
    return [table[name][order].tolist() for name in names]


def test_two_ions_a_label_apart_are_a_pair_only_at_one_mobility(tmp_path):
    light, heavy = pair(1400.7, 2, K8, 1, 600)
    result = found_in(tmp_path, [*at(0.9, 1200.6, 0.5), (light, 1.0), (heavy, 1.04)], max_q_value=1)
    assert result.pairs["mass_da"] == approx([1200.6], rel=3e-6)
    assert result.pairs["ion_mobility"] == approx([0.9], abs=0.001)
    assert result.pairs["heavy_to_light"] == approx([0.5], rel=0.1)
    mz, mobility, bound = in_order(result.singlets, "mz", "ion_mobility", "partner_at_most")
    assert (mz, mobility) == (approx([light.mz, heavy.mz], rel=3e-6), approx([1.0, 1.04], abs=0.001))
    assert max(bound) < 0.3  # it would be 1 if either were measured as the other's partner


def test_isotopes_are_joined_at_one_mobility_only(tmp_path):
    # Together they are spaced like one 4+ ion.
    ions = [(Ion(700.35, 2, 600), 0.95), (Ion(700.35 + 1.0028 / 4, 2, 800), 1.02)]
    charge, mz = in_order(found_in(tmp_path, ions).components, "charge", "mz")
    assert (charge, mz) == ([2, 2], approx([ion.mz for ion, _ in ions], rel=3e-6))


def test_conformers_are_one_pair_and_leave_no_singlet(tmp_path):
    both_paired = at(0.9, 1200.6, 2) + at(0.85, 1200.6, 2, 200)
    partner_too_weak = at(1.0, 1400.7, 0.1, 2000) + at(1.06, 1400.7, 0.1, 300)[:1]
    lone = [(Ion(1600.8 / 2 + PROTON, 2, amount), mobility) for amount, mobility in ((400, 1.15), (900, 1.2))]
    result = found_in(tmp_path, both_paired + partner_too_weak + lone)
    mobility, ratio = in_order(result.pairs, "ion_mobility", "heavy_to_light")
    assert (mobility, ratio) == (approx([0.9, 1.0], abs=0.001), approx([2, 0.1], rel=0.15))
    assert result.singlets["ion_mobility"] == approx([1.2], abs=0.001)
    first, second = in_order(result.pairs, "pair")[0]
    assert in_order(result.components, "pair")[0][:7] == [first] * 4 + [second] * 3


def test_a_conformer_without_its_first_isotope_is_no_second_pair(tmp_path):
    one_isotope_up = at(0.85, 1200.6 + 1.0028, 2, 60)
    assert found_in(tmp_path, at(0.9, 1200.6, 2) + one_isotope_up).pairs["mass_da"] == approx([1200.6], rel=3e-6)


def test_two_peptides_that_only_mobility_parts_keep_their_ratios(tmp_path):
    pairs = found_in(tmp_path, at(1.0, 1400.7, 0.25) + at(1.08, 1400.7, 3) + at(0.8, 1400.7, 3, charge=3)).pairs
    ratio, group = in_order(pairs, "heavy_to_light", "mass_group")
    assert ratio == approx([3, 0.25, 3], rel=0.1)
    assert group[0] == group[2] != group[1]


@pytest.mark.parametrize(("mass", "apex"), [(1200.6, 41), (1204.4, 30)], ids=["continuation", "side lobe"])
def test_a_far_taller_pair_at_another_mobility_takes_nothing_away(tmp_path, mass, apex):
    pairs = found_in(tmp_path, at(0.9, 1200.6, amount=5000) + at(1.0, mass, amount=60, apex=apex)).pairs
    assert in_order(pairs, "ion_mobility") == [approx([0.9, 1.0], abs=0.002)]


def test_a_psm_names_only_the_pair_at_its_mobility(tmp_path):
    masses = {"LVNELTEFAK": 1162.6234, "YLYEIAR": 926.4862, "AEFVEVTK": 921.4807, "HLVDEPQNLIK": 1304.7088}
    ions = at(0.9, masses["LVNELTEFAK"], 0.25) + at(0.98, masses["LVNELTEFAK"], 3)
    ions += at(0.8, masses["YLYEIAR"], shift=R10) + at(0.85, masses["YLYEIAR"], amount=200, shift=R10)
    ions += at(0.75, masses["AEFVEVTK"]) + at(1.1, masses["HLVDEPQNLIK"])
    search = tmp_path / "peptides.csv"
    search.write_text(
        "peptide,charge,rt_seconds,ion_mobility,run\n"
        "LVNELTEFAK,2,30,0.98,run\n"
        "YLYEIAR,2,30,0.85,run\n"  # its minor conformer
        "AEFVEVTK,2,30,0.83,run\n"  # another ion
        "HLVDEPQNLIK,3,30,0.8,run\n"  # another charge has another mobility
    )
    named = in_order(found_in(tmp_path, ions, pepxml=search).pairs, "peptide")[0]
    assert named == ["", "YLYEIAR", "", "LVNELTEFAK", "HLVDEPQNLIK"]


def test_the_floor_rises_with_the_strays_and_few_of_them_are_kept(tmp_path):
    ions = [each for k in range(12) for each in at(0.8 + 0.03 * k, 1390.7 + k, amount=80, apex=8 + 4 * k)]
    sparse = map_frames(load_spectra(drawn_frames(tmp_path, ions), 1).series[0], None, 1)
    assert np.median(sparse.floor) < 3 * 50
    # A window of 55 ppm and 0.028 in mobility then holds three strays.
    scans = load_spectra(drawn_frames(tmp_path, ions, 20_000, (696, 708)), 1).series[0]
    dense = map_frames(scans, None, 1)
    assert np.median(dense.floor) > 4 * 50
    assert len(dense.peaks) < 0.03 * 60 * 20_000
    assert (map_frames(scans, None, 2).peaks == dense.peaks).all()


def test_a_simulated_run_with_a_search_whose_mobilities_are_off(tmp_path):
    folder = small_run(tims=Tims(search_offset=0.04))
    result = find_pairs(folder / "run.mzML", tmp_path / "pairs.tsv", pepxml=folder / "interact.pep.xml")
    scores = score_pairs(folder, tmp_path / "pairs.tsv")
    assert scores["precision"] > 0.96 and scores["recall"] > 0.9 and scores["found_and_within_20_percent"] > 0.83
    assert scores["at_the_main_conformer"] > 0.95
    truth = np.genfromtxt(folder / "truth_psms.tsv", names=True, dtype=None, delimiter="\t", encoding="utf-8")
    labelled = set(truth["peptide"][truth["label_sites"] > 0])
    assert len(labelled & set(result.pairs["peptide"])) > 0.85 * len(labelled)


def test_a_run_without_mobility_has_no_such_column():
    result = find_pairs(small_run() / "run.mzML", label="silac")
    assert not any("ion_mobility" in table for table in (result.pairs, result.singlets, result.components))
