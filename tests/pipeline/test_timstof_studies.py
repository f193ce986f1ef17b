"""Studies and time series on a timsTOF: runs with scales of their own, conformers, and isomers at other mobilities."""

from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from yardstick import folders, studies, write_study
from yardstick.scenarios import SMALL, TIMS_STUDIES, Tims
from yardstick.turnover import Series

import tppquant
from tests.support.session_store import written_once
from tests.support.simulated import QUICK, scratch_folder, small_series
from tppquant import Settings, StudySettings
from tppquant.engine.psms import measure_again
from tppquant.pipeline.steps import evidence
from tppquant.pipeline.steps.load import load_spectra
from tppquant.study import analysis
from tppquant.study.refits import _Seeker
from tppquant.study.transfers import fit_numbers, sought_in_fits

pytestmark = pytest.mark.few_decoys

TIMS = Tims(background_ions=300, with_conformer=(0.4, 0.4), conformer_distance=(0.035, 0.08))
FEW = SMALL | {"proteins": 12, "minutes": 2.5, "tims": TIMS}
OFFSET, SLOPE = -0.01, 1.05  # of the last run's mobilities
ISOMER_APART = 0.035


def is_replaced(sequence):
    return len(sequence) % 4 == 0


def altered(run):
    """It has a scale of its own, and identifies the minor conformers. In some peptides' place it has isomers."""
    shapes, sample = run.frames.conformers, run.sample
    isomer = np.array([is_replaced(sample.sequences[peptide]) for peptide in sample.ion_peptide])
    away = np.where(shapes.second_share > 0, np.sign(shapes.main - shapes.second), 1)
    shapes.main[:] = OFFSET + SLOPE * shapes.main + isomer * away * ISOMER_APART
    shapes.second[:], shapes.second_share[isomer] = OFFSET + SLOPE * shapes.second, 0
    picked = np.where((shapes.second_share > 0) & (np.arange(len(isomer)) % 2 == 0), shapes.second, shapes.main)
    kept = (match for match in run.matches if not isomer[match.ion])
    return replace(run, matches=[replace(match, stated_mobility=round(picked[match.ion], 5)) for match in kept])


def in_both_conformers(run):
    shapes = run.frames.conformers
    matches = [
        replace(match, stated_mobility=round(mobility[match.ion], 5))
        for match in run.matches
        for mobility in (shapes.main, shapes.second)[: 1 + (shapes.second_share[match.ion] > 0)]
    ]
    return replace(run, matches=matches)


def write_altered(study, folder):
    truth, (*others, last) = studies.simulate_study(study)
    write_injections(study, truth, [*others, replace(last, run=altered(last.run))], folder)


def write_both_conformers(study, folder):
    truth, injections = studies.simulate_study(study)
    write_injections(study, truth, [replace(each, run=in_both_conformers(each.run)) for each in injections], folder)


def write_injections(study, truth, injections, folder):
    with patch.object(folders, "simulate_study", lambda _: (truth, injections)):
        write_study(study, folder)


def simulated(name, write=write_altered, replicates=2, **changes):
    study = TIMS_STUDIES[name]
    scenario = replace(study.scenario, **FEW | changes)
    return written_once(write, replace(study, scenario=scenario, replicates=replicates, drift_seconds=5.0))


def options(name):
    settings = Settings(label=None if name.endswith("silac") else "none")
    return {"settings": settings, "study_settings": StudySettings(transfer_fdr=0.05), "jobs": 1}


def with_truth(result, folder):
    truth = pd.read_csv(folder / "truth_ions.tsv", sep="\t")
    rows = pd.DataFrame(result.measurements).reset_index()
    return rows.merge(truth, on=["run", "peptide", "charge"], suffixes=("", "_true"))


@cache
def compared(name):
    """The result, its folder, its measurements beside their truth, and which are of the altered run."""
    folder, out = simulated(name), scratch_folder()
    result = tppquant.compare(folder / "design.tsv", out=out, report=False, **options(name))
    rows = with_truth(result, folder)
    return result, out, rows, rows["run"] == result.runs["run"][-1]


def off_conformers(rows):
    return np.fmin(*(abs(rows["ion_mobility"] - rows[name]) for name in ("ion_mobility_true", "second_mobility")))


both_kinds = pytest.mark.parametrize("name", ["study-timstof", "study-timstof-silac"])


@both_kinds
def test_ions_are_transferred_at_their_mobility_on_the_runs_own_scale(name):
    result, _, rows, last = compared(name)
    others = rows[~last & rows["used"] & (rows["source"] == "identified") & ~rows["peptide"].map(is_replaced)]
    lacking = set(others["ion"]) - set(rows["ion"][last & (rows["source"] == "identified")])
    found = rows[last & (rows["source"] == "transferred")]
    assert len(lacking) >= 20 and len(lacking & set(found["ion"])) >= 0.85 * len(lacking)
    assert off_conformers(found).quantile(0.95) < 0.005
    assert result.measurements["ion_mobility"].dtype == np.float32


@both_kinds
def test_an_ion_of_the_same_mass_charge_and_time_but_another_mobility_is_not_transferred(name):
    _, _, rows, last = compared(name)
    replaced = rows["peptide"].map(is_replaced)
    assert rows["ion"][replaced & ~last & rows["used"]].nunique() >= 15
    assert not (replaced & last & rows["used"]).any()


def test_a_label_free_area_is_that_of_all_conformers_whichever_was_identified_or_else_is_flagged():
    _, _, rows, last = compared("study-timstof")
    rows = rows.assign(response=np.log2(rows["light_area"] / rows["signal_to_noise"]))
    usual = rows[~last & rows["used"]].groupby("ion")["response"].median()
    own = rows[last & rows["used"] & (rows["second_share"] > 0) & (rows["source"] == "identified")]
    off = (own["response"] - own["ion"].map(usual)).dropna().abs()
    # A minor conformer alone would be at least log2(1 / 0.45) = 1.15 too low.
    flagged = own["flags"][off.index].str.contains("ion_mobility")
    assert len(off) >= 10 and off.median() < 0.15 and off[~flagged].max() < 0.8 and flagged.mean() < 0.2


def test_the_conformers_of_a_labelled_ion_are_no_further_evidence_than_the_one_ratio_that_they_share():
    folder = simulated("study-timstof-silac", write_both_conformers, replicates=1)
    with patch.object(analysis, "labelled_profiles", wraps=analysis.labelled_profiles) as rolled_up:
        result = tppquant.compare(folder / "design.tsv", **QUICK)
    assert not pd.DataFrame(result.measurements).duplicated(["run", "ion"]).any()
    ions, features, others, *rest = rolled_up.call_args.args
    largest = np.zeros(len(ions))
    largest[features.ion] = features.areas.mobility
    conformer = np.abs(others.areas.mobility - largest[others.ion]) > 0.025
    both, one = (analysis.labelled_profiles(ions, features, each, *rest) for each in (others, others.take(~conformer)))
    assert conformer.sum() >= 30
    assert np.nanmedian(both.log2_error / one.log2_error) == pytest.approx(1, abs=0.01)
    assert np.nanmedian(np.abs(np.diff(both.log2 - one.log2))) < 0.005


def test_a_transfers_partner_and_its_ceiling_are_sought_at_its_own_mobility():
    """Both are asked of the cells directly, without a fit that would place the ion."""
    result, *_ = compared("study-timstof-silac")
    fits, rows = result.refits, pd.DataFrame(result.measurements)
    rows = rows[(rows["run"] == rows["run"][0]) & rows["used"] & (rows["light_area"] > rows["light_area"].median())]
    ion, seconds, mobility = (rows[name].to_numpy() for name in ("ion", "apex_seconds", "ion_mobility"))
    seeker = _Seeker(load_spectra(fits.files[0].spectra, 1), 1, fits.models[0], fits.labelling, fits.settings)
    there, beside = (
        sought_in_fits(fits.precursors, fits.faims_volts, fit_numbers(ion, 0, 2), seconds, mobility + off)
        for off in (0, 0.15)
    )
    assert seeker._shown(there).mean() > 0.9 and seeker._shown(beside).mean() < 0.1
    bounded = [np.isfinite(seeker.ceilings(each)).any(axis=1).mean() for each in (there, beside)]
    assert bounded[0] > 0.9 and bounded[1] < 0.1


def test_a_transfer_is_drawn_again_from_exactly_where_it_was_sought():
    result, _, rows, last = compared("study-timstof")
    own = np.sort(rows["index"][last & (rows["source"] == "transferred")])
    fitted = []
    with patch.object(evidence, "measure_again", lambda *given: fitted.append(measure_again(*given))):
        result.refits.evidence(own[0])
    assert fitted[0].area[:, 0] == pytest.approx(result.measurements["light_area"][own], rel=1e-3)


def test_a_study_is_resumed_and_reopened_with_the_same_mobilities():
    result, out, *_ = compared("study-timstof-silac")
    design = simulated("study-timstof-silac") / "design.tsv"
    with patch("tppquant.pipeline.compare.seek_transfers", side_effect=AssertionError):
        again = tppquant.compare(design, out=out, report=False, **options("study-timstof-silac"))
        for each in (again, tppquant.reopen(out, jobs=1)):
            np.testing.assert_equal(each.measurements, result.measurements)


@pytest.mark.parametrize("with_mobility", [["control_1", "control_2"], ["control_1"]])
def test_runs_with_and_without_mobility_lend_each_other_their_identifications(tmp_path, with_mobility):
    frames, plain = simulated("study-timstof"), simulated("study-timstof", write_study, tims=None)
    names = [*with_mobility, "treated_1"]
    rows = [f"{frames if name in with_mobility else plain}/{name}.pep.xml\t{name[:-2]}" for name in names]
    (tmp_path / "design.tsv").write_text("\n".join(["file\tcondition", *rows]))
    result = tppquant.compare(tmp_path / "design.tsv", **options("study-timstof"))
    assert (result.runs["transferred"] >= 0.7 * result.runs["transfer_candidates"]).all()
    rows = with_truth(result, frames).query("used")
    assert (rows["ion_mobility"].isna() == (rows["run"] == "treated_1")).all()
    assert (off_conformers(rows.dropna(subset="ion_mobility")) < 0.01).mean() > 0.95
    assert any("mobilities" in note for note in result.notes) == (len(with_mobility) == 1)


def test_a_series_gives_half_lives_and_each_points_mobility():
    _, folder = small_series(scenario=replace(Series().scenario, **FEW))
    result = tppquant.turnover(folder / "design.tsv", jobs=1)
    truth = pd.read_csv(folder / "truth_proteins.tsv", sep="\t")
    rows = (
        pd.DataFrame(result.proteins).merge(truth, on="protein", suffixes=("", "_true")).query("status == 'quantified'")
    )
    off = np.abs(np.log(rows["half_life_hours"] / rows["true_hours"]))
    assert len(rows) >= 9 and off.median() < 0.1
    points = pd.DataFrame(result.points).query("status == 'quantified'")
    assert points["ion_mobility"].between(*TIMS.mobility_range).all()
