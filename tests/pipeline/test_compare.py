"""Whole simulated studies, through the command and the API."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pyteomics.mztab import MzTab
from yardstick import score_study

import tppquant
from tests.support.simulated import QUICK, small_study
from tppquant import Settings, StudySettings, TppquantError
from tppquant.cli import main
from tppquant.pipeline.steps import load as loading

LABEL_FREE = Settings(label="none")


def table(path, **options):
    return pd.read_csv(path, sep="," if path.suffix == ".csv" else "\t", **options)


def errors(result, folder, condition="treated", column="log2_fold_change"):
    found = pd.DataFrame(result.proteins).query(f"contrast == '{condition}/control'").dropna(subset=column)
    found = found.merge(table(folder / "truth_proteins.tsv"))
    return found[column] - found[condition]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Three against three without a label, and the folder that the command wrote."""
    folder, out = small_study(scenario={"proteins": 60}, changed=0.2), tmp_path_factory.mktemp("out")
    assert main(["compare", str(folder / "design.tsv"), "--label", "none", "--out", str(out), "--jobs", "1"]) == 0
    return folder, out


@pytest.fixture
def again(study, tmp_path):
    """The same study with other choices, from the runs that are finished."""
    shutil.copytree(study[1] / "finished_runs", tmp_path / "finished_runs")

    def compare(**choices):
        return tppquant.compare(
            study[0] / "design.tsv",
            out=tmp_path,
            settings=LABEL_FREE,
            study_settings=StudySettings(**choices),
            report=False,
            jobs=1,
        )

    return compare


def test_changes_are_found_and_transfers_are_true(study):
    score = score_study(*study)
    assert score["found"] >= 0.85
    assert score["false_calls"] <= 1
    assert score["transfers"] > 2000
    assert score["false_transfers"] <= 0.01
    assert (study[1] / "report.html").stat().st_size > 10_000


def test_transfers_stay_true_with_decoys_for_only_some_of_them(study, tmp_path, monkeypatch):
    fewest = int(table(study[1] / "runs.tsv")["transfer_candidates"].min())
    monkeypatch.setattr("tppquant.study.transfers._ENOUGH_DECOYS", 1)
    monkeypatch.setattr("tppquant.study.transfers._MOST_DECOYS", 3 * fewest // 4)
    tppquant.compare(study[0] / "design.tsv", out=tmp_path, settings=LABEL_FREE, report=False, jobs=1)
    score = score_study(study[0], tmp_path)
    assert score["transfers"] > 2000 and score["false_transfers"] <= 0.01


def test_without_a_change_nothing_is_called():
    result = tppquant.compare(small_study("study-no-change", replicates=2) / "design.tsv", settings=LABEL_FREE, jobs=1)
    assert np.isfinite(result.proteins["q_value"]).sum() > 25
    assert not (result.proteins["q_value"] < 0.05).any()


def test_pyteomics_reads_the_mztab_back(study):
    document, proteins = MzTab(str(study[1] / "results.mzTab")), table(study[1] / "proteins.tsv")
    assert (document.version, document.mode, document.type) == ("1.0.0", "Summary", "Quantification")
    assert document.metadata["study_variable[2]-description"] == "treated"
    assert document.protein_table.index.tolist() == proteins["protein"].tolist()
    change = document.protein_table["opt_global_log2_fold_change_study_variable[2]_over_[1]"].astype(float)
    np.testing.assert_allclose(change, proteins["log2_fold_change"], rtol=1e-4)
    ions = table(study[1] / "peptide_matrix.tsv")
    mean = (2 ** ions.filter(regex="^log2_control")).mean(axis=1)
    np.testing.assert_allclose(document.peptide_table["peptide_abundance_study_variable[1]"].astype(float), mean, 1e-3)
    assert document.peptide_table["modifications"].isna().all()  # carbamidomethyl is fixed
    assert "\t\t" not in (study[1] / "results.mzTab").read_text()


def test_msstats_gets_raw_intensities_with_every_gap_stated(study):
    long, ions = table(study[1] / "msstats.csv", keep_default_na=False), table(study[1] / "peptide_matrix.tsv")
    assert ",".join(long) == (
        "ProteinName,PeptideSequence,PrecursorCharge,FragmentIon,ProductCharge,IsotopeLabelType,Condition,"
        "BioReplicate,Run,Intensity"
    )
    assert set(long.groupby(["PeptideSequence", "PrecursorCharge"]).size()) == {6}
    assert long["BioReplicate"].nunique() == 6
    run = long[long["Run"] == "treated_2"].replace({"Intensity": {"NA": "nan"}})
    both = run.merge(ions, left_on=["PeptideSequence", "PrecursorCharge"], right_on=["modified_peptide", "charge"])
    np.testing.assert_allclose(np.log2(both["Intensity"].astype(float)), both["raw_log2_treated_2"], atol=1e-3)


def test_each_normalisation_does_what_it_says(study, again):
    none = again(normalise="none").proteins
    np.testing.assert_allclose(none["log2_fold_change"], none["raw_log2_fold_change"], rtol=0, atol=1e-12)
    for choices in ({"normalise": "intensity"}, {"quantity": "height"}):
        assert np.median(np.abs(errors(again(**choices), study[0]))) < 0.12

    truth = table(study[0] / "truth_proteins.tsv")
    doubled = tuple(name.split("|")[1] for name in truth["protein"][truth["treated"] == 1])
    assert np.median(errors(again(normalise_on=doubled), study[0])) == pytest.approx(-1, abs=0.15)
    with pytest.raises(TppquantError, match="no protein to normalise on was identified in any run: ALBU"):
        again(normalise_on=("ALBU",))


def test_a_contrast_the_other_way_round_only_changes_the_sign(again):
    rows = pd.DataFrame(again(contrasts=(("treated", "control"), ("CONTROL", "treated"))).proteins)
    forward, back = (rows[rows["contrast"] == name] for name in ("treated/control", "control/treated"))
    np.testing.assert_allclose(forward["ci_low"], -back["ci_high"])
    np.testing.assert_allclose(forward["q_value"], back["q_value"])


def test_settings_json_repeats_a_study(study, again, tmp_path):
    again(normalise="none", transfer=False, contrasts=(("control", "treated"),))
    first = (tmp_path / "proteins.tsv").read_bytes()
    options = ["--settings", str(tmp_path / "settings.json"), "--out", str(tmp_path), "--no-report", "--jobs", "1"]
    assert main(["compare", str(study[0] / "design.tsv"), *options]) == 0
    assert (tmp_path / "proteins.tsv").read_bytes() == first
    assert table(tmp_path / "runs.tsv")["transferred"].sum() == 0


@pytest.mark.few_decoys
def test_an_interrupted_study_resumes_and_a_changed_or_damaged_run_is_done_again(tmp_path, monkeypatch):
    folder = shutil.copytree(small_study(replicates=2, scenario={"proteins": 8}), tmp_path / "study")
    loaded, read = [], loading.read_spectrum_file
    monkeypatch.setattr(loading, "read_spectrum_file", lambda path, *how: loaded.append(path.stem) or read(path, *how))

    def compare(**options):
        loaded.clear()
        options |= {"jobs": 1}  # so that the loads are seen
        tppquant.compare(folder / "design.tsv", out=tmp_path / "out", settings=LABEL_FREE, report=False, **options)
        return (tmp_path / "out/protein_matrix.tsv").read_bytes()

    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        compare(progress=interrupt)
    resumed = compare()
    assert loaded[0] == "treated_2"
    assert len(loaded) == 1 + 4
    assert (compare(), loaded) == (resumed, [])

    next((tmp_path / "out/finished_runs").iterdir()).write_bytes(b"PK cut short")
    assert (compare(), len(loaded)) == (resumed, 1)
    os.utime(folder / "control_2.mzML", (0, 0))
    assert (compare(), loaded) == (resumed, ["control_2"] * 2)
    shutil.rmtree(tmp_path / "out")
    with ThreadPoolExecutor(2) as executor:
        assert compare(executor=executor) == resumed


def test_worker_processes_give_the_same_result():
    design = small_study("study-no-replicates") / "design.tsv"
    one, two = (tppquant.compare(design, settings=LABEL_FREE, jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(pd.DataFrame(one.proteins), pd.DataFrame(two.proteins))
    assert set(one.proteins["test"]) - {"none"} == {"empirical_null"}


def test_a_label_swap_agrees_with_its_forward_run(tmp_path):
    folder = small_study("study-label-swap", changed=0.3, fold_change=4)
    design = table(folder / "design.tsv").assign(file=lambda rows: f"{folder}/" + rows["file"])
    changes = []
    for _, rows in design.groupby("replicate"):
        rows.sort_values("condition").to_csv(tmp_path / "one.csv", index=False)
        changes.append(pd.DataFrame(tppquant.compare(tmp_path / "one.csv", **QUICK).proteins).set_index("protein"))
    assert changes[0]["log2_fold_change"].corr(changes[1]["log2_fold_change"], "pearson") > 0.9
    both = tppquant.compare(folder / "design.tsv", out=tmp_path, report=False, **QUICK)
    assert np.median(np.abs(errors(both, folder))) < 0.15
    assert set(table(tmp_path / "msstats.csv")["Run"]) == {f"mix_{n}_{c}" for n in "12" for c in ("light", "heavy")}


def test_a_triplex_compares_three_conditions():
    conditions = ("control", "low", "high")
    folder = small_study("study-label-swap", scenario={"label": "silac-triplex"}, conditions=conditions, changed=0.3)
    result = tppquant.compare(folder / "design.tsv", **QUICK)
    for condition in conditions[1:]:
        assert np.mean(np.abs(errors(result, folder, condition)) < 0.4) > 0.85


@pytest.mark.few_decoys
def test_fractions_are_summed_and_match_only_their_neighbours(tmp_path):
    folder = small_study("study-fractions", replicates=1, scenario={"proteins": 45})
    options = {"settings": LABEL_FREE, "out": tmp_path / "out", "report": False, "jobs": 1}
    result = tppquant.compare(folder / "design.tsv", **options)
    assert np.median(np.abs(errors(result, folder))) < 0.2

    def fractions_reached(result):
        rows = pd.DataFrame(result.measurements).merge(pd.DataFrame(result.runs)[["run", "fraction"]])
        donors = rows.query("source == 'identified' and used")[["ion", "fraction"]]
        pairs = rows.query("source == 'transferred'").merge(donors, on="ion", suffixes=("", "_donor"))
        return set((pairs["fraction"] - pairs["fraction_donor"]).abs().groupby([pairs["run"], pairs["ion"]]).min())

    assert fractions_reached(result) == {0, 1}
    apart = table(folder / "design.tsv").assign(
        file=lambda r: f"{folder}/" + r["file"], fraction=lambda r: 2 * r["fraction"]
    )
    apart.to_csv(tmp_path / "apart.csv", index=False)
    assert fractions_reached(tppquant.compare(tmp_path / "apart.csv", **options)) == {0}


def test_missing_spectra_are_named_by_row_before_any_are_read(tmp_path, monkeypatch, capsys):
    folder = shutil.copytree(small_study(replicates=2), tmp_path / "study")
    (folder / "treated_2.mzML").unlink()
    monkeypatch.setattr(loading, "read_spectrum_file", None)
    options = ["--label", "none", "--out", str(tmp_path / "out"), "--jobs", "1"]
    assert main(["compare", str(folder / "design.tsv"), *options]) == 1
    assert "design.tsv: row 5: " in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_design_is_never_overwritten(tmp_path):
    folder = small_study(replicates=2)
    (tmp_path / "samples.tsv").write_text(f"file\tcondition\n{folder}/control_1.pep.xml\ta\n")
    with pytest.raises(TppquantError, match="would be overwritten"):
        tppquant.compare(tmp_path / "samples.tsv", out=tmp_path)
