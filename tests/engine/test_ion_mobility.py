"""Ratios and areas from mobility frames. The true ones are those that the frames were drawn with."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from accuracy import timstof
from yardstick import Tims
from yardstick.bruker import Instrument
from yardstick.scores import true_psm_ratios

from tests.support.drawn_frames import ION_COUNTS, SD_MOBILITY, SIGMA_SECONDS, Ion, write_frames
from tests.support.simulated import small_run
from tppquant import Settings, StudySettings, compare, quantify
from tppquant.engine.measurement import RunResult
from tppquant.extract.run_model import RunModel
from tppquant.results.cautions import labelling_cautions

PEPTIDE, ISOMER = "LVNELTEFAK", "VLNELTEFAK"


def measured(table, label="silac", **settings):
    return quantify(table, settings=Settings(label=label, **settings))


def ratios(folder, ions, **options):
    return measured(write_frames(folder, ions, **options)).psms["heavy_to_light"]


def test_an_ion_of_the_same_masses_and_time_at_another_mobility_is_left_out(tmp_path):
    ions = [Ion(PEPTIDE, 1.0, 900, 300), Ion(ISOMER, 1.04, 300, 6000, listed=False)]
    assert ratios(tmp_path, ions)[0] == pytest.approx(1 / 3, rel=0.1)


@pytest.mark.parametrize("listed", [True, False])
def test_an_isomer_whose_flank_reaches_the_window_does_not_change_the_ratio(tmp_path, listed):
    found = ratios(tmp_path, [Ion(PEPTIDE, 1.0, 900, 300), Ion(ISOMER, 1.027, 600, 3000, listed=listed)])
    assert found[: 1 + listed] == pytest.approx([1 / 3, 5][: 1 + listed], rel=0.1)


def test_a_partner_that_is_only_at_another_mobility_is_absent(tmp_path):
    psms = measured(write_frames(tmp_path, [Ion(PEPTIDE, 1.0, 900), Ion(ISOMER, 1.05, 0, 900, listed=False)])).psms
    assert psms["status"][0] == "light_only" and psms["ci_high"][0] < 0.05


def test_two_conformers_are_measured_apart_and_give_one_ratio(tmp_path):
    ions = [Ion(PEPTIDE, 1.0, 120, 60), Ion(PEPTIDE, 1.06, 100, 50)]
    both = measured(write_frames(tmp_path, ions), pool_charges=True).psms
    apart = measured(tmp_path / "peptides.csv", pool_charges=False).psms
    assert both["heavy_to_light"][0] == pytest.approx(both["heavy_to_light"][1]) == pytest.approx(0.5, rel=0.15)
    assert apart["heavy_to_light"][:2].min() < both["heavy_to_light"][0] < apart["heavy_to_light"][:2].max()
    assert both["ion_mobility"][:2] == pytest.approx([1.0, 1.06], abs=0.002)


@pytest.mark.parametrize("listed", [0, 1])
def test_a_label_free_area_is_of_all_conformers_whichever_was_identified(tmp_path, listed):
    ions = [Ion(PEPTIDE, 1.0, 1500, listed=listed == 0), Ion(PEPTIDE, 1.06, 600, listed=listed == 1)]
    later = Ion(ISOMER, 0.94, 1500, seconds=43, listed=False)
    area = measured(write_frames(tmp_path, [*ions, later]), "none").psms["light_area"][0]
    assert area == pytest.approx(2100 * ION_COUNTS * SIGMA_SECONDS * np.sqrt(2 * np.pi), rel=0.08)


@pytest.mark.parametrize(
    "stated",
    [
        lambda mobility: "",
        lambda mobility: mobility + 0.05,
        lambda mobility: 1.15 * mobility,
        lambda mobility: 30 * mobility,
    ],
    ids=["none", "offset", "stretched", "another unit"],
)
def test_the_mobility_is_found_whatever_the_search_says(tmp_path, stated):
    taller_later = Ion(ISOMER, 0.95, 4000, 400, seconds=44, listed=False)
    taller_off_mass = Ion(ISOMER, 1.05, 4000, 400, ppm=20, listed=False)
    found = ratios(tmp_path, [Ion(PEPTIDE, 1.0, 300, 900), taller_later, taller_off_mass], stated=stated)
    assert found[0] == pytest.approx(3, rel=0.1)


def test_a_lone_channel_is_not_paired_with_another_ion_s_flank(tmp_path):
    ions = [Ion(PEPTIDE, 1.0, 9000), Ion(ISOMER, 0.958, 0, 9000, listed=False)]
    psms = measured(write_frames(tmp_path, ions, stated=lambda mobility: "")).psms
    assert psms["ion_mobility"][0] == pytest.approx(1, abs=0.003) and psms["ci_high"][0] < 0.01


def test_isobars_that_only_an_unstated_mobility_tells_apart_get_no_ratio(tmp_path):
    ions = [Ion(PEPTIDE, 1.0, 900, 300), Ion(ISOMER, 1.06, 300, 1500)]
    psms = measured(write_frames(tmp_path, ions, stated=lambda mobility: "")).psms
    assert psms["status"][:3].tolist() == ["interference", "interference", "quantified"]


def test_a_shoulder_in_one_channel_is_left_out(tmp_path):
    ions = [Ion(PEPTIDE, 1.0, 3000, 3000), Ion(ISOMER, 1.016, 3000, 0, listed=False)]
    assert ratios(tmp_path, ions)[0] == pytest.approx(1, rel=0.1)  # the whole window would give 0.7


def test_an_identified_isobar_is_no_conformer(tmp_path):
    areas = measured(write_frames(tmp_path, [Ion(PEPTIDE, 1.0, 1500), Ion(ISOMER, 1.06, 500)]), "none").psms[
        "light_area"
    ]
    assert areas[0] / areas[1] == pytest.approx(3, rel=0.1)


def test_an_ion_at_the_edge_of_the_mobilities_keeps_its_ratio_but_has_no_area(tmp_path):
    table = write_frames(tmp_path, [Ion(PEPTIDE, 0.601, 900, 300)])
    assert measured(table).psms["heavy_to_light"][0] == pytest.approx(1 / 3, rel=0.15)
    assert measured(table, "none").psms["status"][:2].tolist() == ["outside_scan_range", "quantified"]


def test_a_study_is_misled_neither_by_the_edge_nor_by_an_isobar_that_one_run_identified(tmp_path):
    """Nothing changes. The later runs drift toward one edge, end before a conformer, and lack the isobar's PSM."""
    design, narrow = ["file,condition"], Instrument(mobility_range=(0.6, 1.29))
    for run, later in enumerate([0, 0, 1, 1]):
        ions = [Ion("AEFVEVTK", 0.617 - 0.015 * later, 900), Ion(PEPTIDE, 1.0, 1500)]
        ions += [Ion("HLVDEPQK", 1.25, 900), Ion("HLVDEPQK", 1.33, 600, listed=False)]
        (folder := tmp_path / f"r{run}").mkdir()
        write_frames(
            folder, [*ions, Ion(ISOMER, 1.06, 900, listed=not later)], seed=run, instrument=narrow if later else None
        )
        design.append(f"r{run}/peptides.csv,{'ab'[later]}")
    (tmp_path / "design.csv").write_text("\n".join(design))
    result = compare(
        tmp_path / "design.csv", settings=Settings(label="none"), study_settings=StudySettings(transfer=False), jobs=1
    )
    rows = pd.DataFrame(result.measurements)
    rows["peptide"] = result.peptide_matrix["peptide"][rows["ion"]]
    edge, merged = rows[rows["peptide"].isin(["AEFVEVTK", "HLVDEPQK"])], rows[rows["peptide"] == PEPTIDE]
    assert len(edge) == 8 and not edge["used"].any() and edge["flags"].str.contains("mobility_edge").all()
    assert rows["used"].sum() == len(rows) - 8
    assert merged["flags"].str.contains("ion_mobility").tolist() == [False, False, True, True]


def test_the_run_s_width_and_offset_in_mobility_are_learnt(tmp_path):
    model = measured(write_frames(tmp_path, [], stated=lambda mobility: mobility + 0.02)).runs[0].model
    assert model.mobility_sd == pytest.approx(SD_MOBILITY, rel=0.1)
    assert model.mobility_offset == pytest.approx(-0.02, abs=0.001)
    assert model.noise_floor == pytest.approx(ION_COUNTS, rel=0.15)


def test_a_mass_error_that_changes_with_mz_is_followed(tmp_path):
    instrument = Instrument(error_ppm=lambda mz: 130 - mz / 8)
    result = measured(write_frames(tmp_path, [], instrument=instrument))
    mz = np.array([550.0, 800.0])
    assert result.runs[0].model.offset_ppm_at(np.array([30.0]), mz) == pytest.approx(130 - mz / 8, abs=1.5)
    assert result.psms["heavy_to_light"] == pytest.approx(np.ones(40), rel=0.15)


def test_a_steady_ion_under_a_weak_partner_is_not_counted(tmp_path):
    steady = Ion(ISOMER, 1.0, 0, 40, sigma_seconds=1e3, listed=False)
    found = [ratios(tmp_path, [Ion(PEPTIDE, 1.0, 1000, 100), steady], seed=seed)[0] for seed in range(4)]
    assert np.mean(found) == pytest.approx(0.1, rel=0.1)  # with it, 0.16


def test_points_at_the_detector_s_ceiling_are_left_out_or_the_ratio_is(tmp_path):
    table = write_frames(tmp_path, [Ion(PEPTIDE, 1.0, 40_000, 4000)], ceiling=18_000)
    result = measured(table)
    assert result.psms["heavy_to_light"][0] == pytest.approx(0.1, rel=0.05)
    assert result.runs[0].model.mobility_ceiling == pytest.approx(18_000, rel=0.01)
    assert measured(table, method="sum").psms["status"][:2].tolist() == ["poor_fit", "quantified"]


def test_frames_of_centroids_are_warned_of():
    model = RunModel(mobility_sd=0.008, mobility_offset=0.0)
    runs = [
        RunResult(name, Path(name), np.nan, "envelope", replace(model, ion_height=height), 9)
        for name, height in (("peaks", 0), ("ions", 1))
    ]
    (caution,) = labelling_cautions(runs)
    assert "of peaks into" in caution.text


@pytest.mark.afresh
def test_neither_the_rows_order_nor_the_threads_change_a_result(tmp_path):
    table = write_frames(tmp_path, [Ion(PEPTIDE, 1.0, 120, 60), Ion(PEPTIDE, 1.004, 0), Ion(PEPTIDE, 1.06, 100, 50)])
    forward = quantify(table, settings=Settings(label="silac"), jobs=1).psms["heavy_to_light"]
    header, *rows = table.read_text().splitlines()
    table.write_text("\n".join([header, *rows[::-1]]))
    backward = quantify(table, settings=Settings(label="silac"), jobs=2).psms["heavy_to_light"]
    assert backward[::-1].tolist() == forward.tolist()


@pytest.mark.parametrize(
    "tims",
    [Tims(), Tims(search_states_mobility=False), Tims(background_ions=20_000)],
    ids=["stated", "unstated", "background"],
)
def test_a_simulated_run_is_measured_and_its_intervals_hold(tims):
    folder = small_run(tims=tims)
    psms, truth = quantify(folder / "interact.pep.xml").psms, true_psm_ratios(folder)
    close, _, twofold, holding = timstof.score(psms, np.array([truth.get(name, np.nan) for name in psms["spectrum"]]))
    assert close > 0.88 and twofold < 0.015 and holding > 0.9


def test_both_forms_of_mzml_give_the_same_ratios():
    small = {"proteins": 6, "minutes": 1.2}
    whole, by_scan = (small_run(tims=Tims(spectrum_per=per, scans=300), **small) for per in ("frame", "scan"))
    one, other = (quantify(folder / "interact.pep.xml").psms["heavy_to_light"] for folder in (whole, by_scan))
    assert len(one) > 30 and other == pytest.approx(one, rel=1e-3, nan_ok=True)


def test_partners_spiked_into_a_real_frame(shared):
    spiked, psms = timstof.measure_spiked(shared / "real", seed=11)
    close, given, twofold, holding = timstof.score(psms, spiked.ratio)
    assert close > 0.75 and given > 0.85 and twofold < 0.025 and holding > 0.9
    too_faint = psms["status"] == "light_only"
    assert (psms["ci_high"] > spiked.ratio)[too_faint].all()
    assert np.mean(psms["heavy_to_light"][spiked.ratio == 0] > 0.1) < 0.1


def test_a_channel_that_another_identified_peptide_shares_gets_an_interval_that_holds(tmp_path):
    # SK and GR with their heavy labels differ by 0.01 Da.
    ions = [Ion("LVNELTEFASK", 1.0, 1500, 500), Ion("LVNELTEFAGR", 1.007, 500, 500)]
    psms = measured(write_frames(tmp_path, ions)).psms
    assert psms["ci_low"][0] < 1 / 3 < psms["ci_high"][0] and psms["interference"][0] > 0.3
