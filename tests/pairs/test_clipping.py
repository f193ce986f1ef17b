from unittest.mock import patch

import numpy as np
from pytest import approx
from yardstick.bruker import Frame, write_timstof
from yardstick.chemistry import LABELS, PROTON, monoisotopic_mass, peptide_formulas

from tests.support.drawn_frames import Ion, write_frames
from tppquant import find_pairs
from tppquant.pairs.components.clipping import find_flat_tops, restored_frame
from tppquant.pipeline.steps.load import load_spectra

PEPTIDE, LARGE, SMALL = "ALANGITYNDGTIAQR", "YFSGVYIHHGPLSAVDEK", "GAEFQNGPK"
CEILING = 9000


def light_mz(sequence, charge=2):
    return monoisotopic_mass(peptide_formulas([sequence], LABELS["silac"], "light")[0]) / charge + PROTON


def run_of(folder, ions, ceiling=CEILING):
    """As on the instrument, the points of two ions that meet are added up before they are clipped."""

    def clipped(seconds, mz, intensity, mobility):
        order = np.lexsort((mz, mobility))
        mz, intensity, mobility = mz[order], intensity[order], mobility[order]
        point = np.r_[0, np.cumsum((np.diff(mobility) > 0) | (np.diff(np.log(mz)) > 40e-6))]
        total = np.bincount(point, intensity)
        mz, mobility = (np.bincount(point, intensity * each) / total for each in (mz, mobility))
        return Frame(seconds, mz, np.minimum(total, ceiling), mobility)

    def write(path, frames, instrument):
        write_timstof(path, (clipped(*frame[:4]) for frame in frames), instrument=instrument)

    with patch("tests.support.drawn_frames.write_timstof", write):
        write_frames(folder, ions)
    return folder / "run.d"


def above_the_others(table, *names):
    rows = np.flatnonzero(table["ion_mobility"] > 0.9)
    return [table[name][rows[np.argsort(table["ion_mobility"][rows])]].tolist() for name in names]


def test_saturated_ions_keep_their_mass_mobility_and_ratio(tmp_path):
    skewed = [Ion(PEPTIDE, 1.0, 2e5, 1e4, charge=3), Ion(PEPTIDE, 1.01, 4e4, 2e3, charge=3)]
    both_clipped, lone = Ion(LARGE, 1.15, 1e5, 5e4), Ion(SMALL, 1.3, 1e5)
    result = find_pairs(run_of(tmp_path, [*skewed, both_clipped, lone]), label="silac")
    mz, mobility, ratio, rank = above_the_others(result.pairs, "light_mz", "ion_mobility", "heavy_to_light", "rank")
    assert mz == approx([light_mz(PEPTIDE, 3), light_mz(LARGE)], rel=5e-6)
    assert (mobility, ratio, rank) == (approx([1.001, 1.15], abs=0.002), approx([0.05, 0.5], rel=0.1), [1, 1])
    assert above_the_others(result.singlets, "mz") == [approx([light_mz(SMALL)], rel=5e-6)]


def test_a_flat_top_gets_back_what_it_lost(tmp_path):
    def height(ceiling):
        folder = tmp_path / str(ceiling)
        folder.mkdir()
        scans = load_spectra(run_of(folder, [Ion(PEPTIDE, 1.0, 1e5)], ceiling), 1).series[0]
        mz, intensity, _ = restored_frame(scans, 35, find_flat_tops(scans, 1)).points(0)
        return intensity[np.abs(mz - light_mz(PEPTIDE)) < 0.02].sum()

    assert height(CEILING) == approx(height(np.inf), rel=0.15)  # the detector kept a tenth


def test_what_a_second_ion_on_a_flank_spoils_is_no_sure_pair_and_no_singlet(tmp_path):
    # The second ions begin at the first ones' third isotope.
    ions = [Ion(PEPTIDE, 1.0, 2e5, 1e4), Ion(PEPTIDE, 1.016, 1e5, ppm=1e6 * 1.003 / light_mz(PEPTIDE))]
    ions += [Ion(LARGE, 1.2, 2e5), Ion(LARGE, 1.216, 1e5, ppm=1e6 * 1.003 / light_mz(LARGE))]
    result = find_pairs(run_of(tmp_path, ions), label="silac")
    assert set(above_the_others(result.pairs, "rank")[0]) == {4}
    assert above_the_others(result.singlets, "mz") == [[]]
    assert (result.pairs["rank"][result.pairs["ion_mobility"] < 0.9] < 4).sum() >= 35
