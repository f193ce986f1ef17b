"""Simulated DIA runs, from DIA-NN's report through each command."""

from dataclasses import replace

import numpy as np
import pytest
from accuracy.dia import score
from yardstick import Scenario, Study, simulate
from yardstick.dia import SPARSE, report_rows, write_report, write_runs
from yardstick.runs import acquire
from yardstick.samples import accession, draw_sample
from yardstick.scenarios import SMALL
from yardstick.scores import read_rows
from yardstick.studies import simulate_study

import tppquant
from tests.support.simulated import QUICK
from tppquant.pairs import leftovers
from tppquant.pipeline.steps import design

MTRAQ = Scenario("mtraq-triplex", (0.5, 1, 2), **SPARSE | SMALL)
TINY = SPARSE | SMALL | {"proteins": 12, "minutes": 2.5}


@pytest.fixture(scope="module")
def mtraq(tmp_path_factory):
    run, report = simulate(MTRAQ), tmp_path_factory.mktemp("dia") / "report.tsv"
    write_runs([("run", run)], report)
    return run, report, tppquant.quantify(report, jobs=1)


def changed(mtraq, folder, change):
    run, report, _ = mtraq
    write_report((row | change(row) for row in report_rows(run, "run")), folder / "report.tsv")
    return tppquant.quantify(folder / "report.tsv", spectra_dirs=[report.parent], jobs=1)


def test_a_report_gives_one_right_ratio_for_each_precursor_without_a_warning(mtraq):
    run, _, result = mtraq
    within, _, twofold, holds = score(run, result)
    assert within > 0.88 and twofold < 0.01 and holds > 0.9
    assert len(result.psms["peptide"]) == len(list(report_rows(run, "run"))) / 3
    assert not result.findings and not [note for note in result.notes if "run.mzML" in note or "report.tsv" in note]
    assert result.proteins["gene"][result.proteins["protein"] == accession(0)].tolist() == ["GENE0"]


def test_parquet_gives_the_same_tables(mtraq, tmp_path):
    run, report, expected = mtraq
    write_report(report_rows(run, "run"), tmp_path / "report.parquet")
    found = tppquant.quantify(tmp_path / "report.parquet", spectra_dirs=[report.parent], jobs=1)
    for table in ("psms", "peptides", "proteins"):
        np.testing.assert_equal(getattr(found, table), getattr(expected, table))


def test_a_peak_outside_the_limits_is_another_ions(mtraq, tmp_path):
    strongest = mtraq[2].psms["peptide"][np.nanargmax(mtraq[2].psms["light_area"])]

    def later(row):
        times = {"RT": row["RT"] + 0.1, "RT.Start": row["RT"] + 0.08, "RT.Stop": row["RT"] + 0.2}
        return times if row["Stripped.Sequence"] == strongest else {}

    psms = changed(mtraq, tmp_path, later).psms
    assert "quantified" not in psms["status"][psms["peptide"] == strongest]


def test_the_times_of_another_run_are_a_finding(mtraq, tmp_path):
    found = changed(mtraq, tmp_path, lambda row: {name: row[name] + 0.5 for name in ("RT", "RT.Start", "RT.Stop")})
    assert "was not swapped" in str(found.findings)


def test_what_is_left_beside_the_identified_ions_is_the_unidentified_ones(mtraq, monkeypatch):
    (run, report, result), found, find = mtraq, [], leftovers.leftover_ions
    monkeypatch.setattr(leftovers, "leftover_ions", lambda *given: found.append(find(*given)) or found[0])
    tppquant.quantify(report, jobs=1)
    sample, (left,) = run.sample, found
    named = set(zip(result.psms["peptide"], result.psms["charge"].tolist(), strict=True))
    ions = zip(sample.ion_peptide.tolist(), sample.ion_charge.tolist(), strict=True)
    identified = np.array([(sample.sequences[peptide], charge) in named for peptide, charge in ions])
    same = np.abs(sample.mass[0, sample.ion_peptide, None] / left.mass_da[:, 0] - 1) < 5e-6
    same &= np.abs(sample.apex_seconds[sample.ion_peptide, None] - left.seconds) < 6
    shown = (same & (sample.ion_charge[:, None] == left.charge)).any(axis=1)
    assert shown[~identified & (run.tallest[0] > 8e4)].mean() > 0.7 and shown[identified].mean() < 0.03


@pytest.fixture(scope="module")
def pulse(tmp_path_factory):
    """Proteins with half-lives of 10 and 30 hours in turn."""
    rng, scenario = np.random.default_rng(1), Scenario("silac", **TINY)
    sample, folder = draw_sample(rng, scenario, 150), tmp_path_factory.mktemp("pulse")
    runs = []
    for hours in (6, 24):
        old = 0.5 ** (hours / np.where(sample.protein % 2, 30, 10))
        harvested = replace(sample, amount=sample.amount.sum(axis=0) * [old, 1 - old])
        runs.append((f"t{hours}", acquire(rng, replace(scenario, seed=hours), harvested)))
    write_runs(runs, folder / "report.parquet")
    return folder


def test_a_pulse_takes_its_runs_from_one_reading_of_the_report(pulse, tmp_path, monkeypatch):
    readings, read = [], design.read_search
    monkeypatch.setattr(design, "read_search", lambda *given: readings.append(given) or read(*given))
    rows = "".join(f"{pulse / 'report.parquet'},t{hours},{hours}\n" for hours in (6, 24))
    (tmp_path / "design.csv").write_text(f"file,run,time_hours\n{rows}")
    proteins = tppquant.turnover(tmp_path / "design.csv", out=tmp_path / "out", jobs=1).proteins
    acquired = {
        row["comment[proteomics data acquisition method]"] for row in read_rows(tmp_path / "out/results.sdrf.tsv")
    }
    assert acquired == {"NT=Data-independent acquisition;AC=PRIDE:0000450"}
    assert "apexes that DIA-NN reported" in (tmp_path / "out/report.html").read_text("utf-8")
    true_hours = [30 if int(gene[4:]) % 2 else 10 for gene in proteins["gene"]]
    assert len(readings) == 1 and np.isclose(proteins["half_life_hours"], true_hours, rtol=0.1).sum() >= 10


def test_run_says_that_it_pools_the_runs_of_a_report(pulse):
    (note,) = [note for note in tppquant.quantify(pulse / "report.parquet", jobs=1).notes if "pooled" in note]
    assert all(word in note for word in ("2 runs", "tppquant compare", "tppquant turnover", "`run` column"))


def test_a_study_of_five_channels_finds_its_changes(tmp_path):
    scenario = Scenario("dimethyl-5plex", **TINY)
    quiet = {"protein_log2_sd": 0.03, "drift_seconds": 3, "fold_change": 4.0}
    truth, injections = simulate_study(Study(scenario, conditions=tuple("ABCDE"), replicates=2, changed=0.17, **quiet))
    write_runs(((each.name, each.run) for each in injections), tmp_path / "report.tsv")
    rows = [f"report.tsv,mix_{r},{2 * at},{name},{r}\n" for r in (1, 2) for at, name in enumerate("ABCDE")]
    (tmp_path / "design.csv").write_text("".join(["file,run,channel,condition,replicate\n", *rows]))
    found = tppquant.compare(tmp_path / "design.csv", **QUICK).proteins
    rows = zip(found["gene"], found["contrast"], found["log2_fold_change"], strict=True)
    errors = [
        change - truth.changes[name[0]][int(gene[4:])] + truth.changes[name[-1]][int(gene[4:])]
        for gene, name, change in rows
    ]
    assert len(errors) >= 40 and (np.abs(errors) < 0.4).mean() > 0.85


def test_a_channel_with_other_heavy_atoms_than_the_label_says_is_a_finding(mtraq, tmp_path):
    """13C4 in place of 13C3 15N is 6.3 mDa more on each of one or two sites."""

    def heavier(row):
        extra_mz = 0.00632 * row["Modified.Sequence"].count("(Label)") / row["Precursor.Charge"]
        return {"Precursor.Mz": round(row["Precursor.Mz"] + extra_mz * (row["Channel"] == "4"), 5)}

    result = changed(mtraq, tmp_path, heavier)
    (finding,) = [each for each in result.findings if "off their mass" in str(each)]
    assert "medium by -" in str(finding) and "heavy by" not in str(finding)


def test_the_middle_channel_of_mtraq_is_not_exported_as_itraq(mtraq, tmp_path):
    rows = [f"{mtraq[1]},{channel},{name}\n" for channel, name in zip("048", "ABC", strict=True)]
    (tmp_path / "design.csv").write_text("".join(["file,channel,condition\n", *rows]))
    names = {each.name for each in tppquant.compare(tmp_path / "design.csv", **QUICK).modifications}
    assert names - {"Carbamidomethyl", "Methylthio"} == {"mTRAQ", "mTRAQ:13C(3)15N(1)", "mTRAQ:13C(6)15N(2)"}
