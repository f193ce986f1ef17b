"""`tppquant turnover` on simulated series."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from accuracy.turnover import fitted
from yardstick.turnover import with_truth

import tppquant
from tests.support.simulated import small_run, small_series
from tests.support.tables import read_table

TABLES = ("proteins", "peptides", "points", "samples")
TWO_CONDITIONS = {"conditions": ("a", "b"), "changed": 0.3, "times_hours": (16,), "replicates": 2}


def design_of(folder, *rows, header="file,time_hours"):
    """A row's first cell is the hours of a run of the usual series."""
    source = small_series()[1]
    lines = [",".join(map(str, [source / f"pulse_1_{hours}h.pep.xml", *cells])) for hours, *cells in rows]
    (folder / "design.csv").write_text("\n".join([header, *lines]))
    return folder / "design.csv"


@pytest.mark.parametrize(
    "changes", [{}, {"new": "light", "baseline": 0.05, "doubling_hours": 60, "times_hours": (0, 8, 32)}]
)
def test_half_lives_are_right_although_a_fifth_of_the_pool_is_recycled(changes):
    series, folder = small_series(**changes)
    result = fitted(series, folder, jobs=1)
    proteins = with_truth(folder, result.proteins)
    assert proteins["close"].mean() > 0.85 and proteins["holds"].mean() > 0.85 and result.cautions == []
    for letter in "KR":
        assert result.samples[f"enrichment_{letter}"][-1] == pytest.approx(0.8, abs=0.02)
        assert result.samples[f"baseline_{letter}"] == pytest.approx(series.baseline, abs=0.005)


def test_changed_half_lives_are_found_and_the_manual_has_every_column():
    series, folder = small_series(**TWO_CONDITIONS)
    result = fitted(series, folder, jobs=1)
    proteins = with_truth(folder, result.proteins).query("condition == 'b'")
    called = (proteins["q_value"] < 0.05).groupby(proteins["changed"]).mean()
    assert called[True] > 0.7 and called[False] < 0.1 and result.cautions == []
    assert proteins.query("changed")["log2_change"].abs().median() == pytest.approx(1, abs=0.1)
    page = (Path(tppquant.__file__).parents[1] / "docs" / "turnover.md").read_text(encoding="utf-8")
    columns = {re.sub("_[KR]", "_<residue>", name) for table in TABLES for name in getattr(result, table)}
    assert not {name for name in columns if f"`{name}`" not in page}


def test_the_command_resumes_repeats_its_settings_and_rejects(command, tmp_path):
    design, out = design_of(tmp_path, (12, "12 h")), tmp_path / "out"
    arguments = ("turnover", design, "--out", out, "--jobs", "1")
    assert re.search(r"Pool: .*K (79|8[01])%", command(*arguments, "--doubling-hours", "500").out)
    first = {name: (out / name).read_bytes() for name in ("proteins.tsv", "points.tsv")}
    assert "1 of 1 runs were finished earlier" in command(*arguments, "--doubling-hours", "500").err
    assert first == {name: (out / name).read_bytes() for name in first}
    command(*arguments, "--settings", out / "settings.json")
    assert first == {name: (out / name).read_bytes() for name in first}
    assert json.loads((out / "settings.json").read_text())["turnover_settings"]["doubling_hours"] == 500

    peptide = read_table(out / "points.tsv")["modified_peptide"][0]
    (tmp_path / "rejected.tsv").write_text(f"modified_peptide\n{peptide}\n")
    assert "Rejected:" in command(*arguments, "--reject", tmp_path / "rejected.tsv").out
    assert peptide not in read_table(out / "points.tsv")["modified_peptide"]


def test_a_mixed_form_identifies_its_peptide(tmp_path):
    psms = tppquant.quantify(small_series()[1] / "pulse_1_48h.pep.xml", jobs=1).psms
    only_mixed = set(psms["modified_peptide"]) - set(psms["modified_peptide"][psms["status"] != "mixed_labels"])
    points = tppquant.turnover(design_of(tmp_path, (48, 48)), jobs=1).points
    assert only_mixed & set(points["modified_peptide"][points["status"] == "quantified"])


def test_a_search_that_does_not_show_the_whole_label_takes_the_others(tmp_path):
    source = small_series()[1] / "pulse_1_12h.pep.xml"
    # As if no peptide with a heavy arginine had been identified yet.
    text = re.sub(
        r"(?s)<spectrum_query .*?</spectrum_query>",
        lambda query: query[0] * ("166.1" not in query[0]),
        source.read_text(),
    )
    (tmp_path / "early.pep.xml").write_text(text)
    assert tppquant.quantify(tmp_path / "early.pep.xml", spectra_dirs=[source.parent], jobs=1).label == "silac-k8"
    design = design_of(tmp_path, (48, 48))
    design.write_text(design.read_text() + "\nearly.pep.xml,12")
    result = tppquant.turnover(design, spectra_dirs=[source.parent], jobs=1)
    assert result.label == "silac-k8r10" and with_truth(source.parent, result.proteins)["close"].mean() > 0.8


def test_without_the_correction_half_lives_are_too_long(tmp_path):
    chosen = tppquant.TurnoverSettings(correct_recycling=False)
    proteins = tppquant.turnover(design_of(tmp_path, (12, 12)), turnover_settings=chosen, jobs=1).proteins
    proteins = with_truth(small_series()[1], proteins)
    assert (proteins["half_life_hours"] / proteins["true_hours"]).median() > 1.2


@pytest.mark.parametrize(
    ("rows", "title"),
    [([(3, 3), (12, 12), (48, 6)], "A sample is off the curves"), ([(3, 0), (12, 12)], "New protein at time 0")],
)
def test_a_wrong_time_is_a_finding(tmp_path, rows, title):
    with pytest.raises(tppquant.TppquantError, match=title):
        tppquant.turnover(design_of(tmp_path, *rows), strict=True, jobs=1)


def test_a_run_of_another_experiment_is_named_although_its_median_fits(tmp_path):
    design = design_of(tmp_path, (3, 3), (12, 12))
    design.write_text(design.read_text() + f"\n{small_run() / 'interact.pep.xml'},48")
    (caution,) = tppquant.turnover(design, jobs=1).cautions
    assert caution.title == "A sample does not follow the others" and caution.warning
    assert re.findall(r"\d+h_1", caution.text) == ["48h_1"]


@pytest.mark.parametrize(
    ("header", "rows", "options", "cause"),
    [
        ("file,time_hours", [(3, 3), (48, 48)], ["--new", "light"], "light form falls with time"),
        ("file,time_hours,channel", [(3, 3, "L"), (48, 48, "L")], [], "light form falls with time"),
        ("file,time", [(3, 3)], [], "`time_hours`"),
        ("file,time_hours", [(3, -1)], [], "row 2: the time must be"),
        ("file,time_hours", [(3, 0)], [], "every time is 0"),
        ("file,time_hours,channel", [(3, 3, "heavy"), (3, 3, "light")], [], "one row for each run"),
        ("file,time_hours,channel", [(3, 3, "medium")], [], "the pair is heavy/light"),
        ("file,time_hours,condition", [(3, 3, "a"), (12, 12, "")], [], "row 3: the condition is missing"),
        ("file,time_hours,condition", [(3, 3, "a")], ["--doubling-hours", "b=20"], "the conditions are a"),
        ("file,time_hours", [(3, 3)], ["--label", "none"], "a label in amino acids"),
        ("file,time_hours", [(3, 3)], ["--min-probability", "1"], "no run has a confident identification"),
    ],
)
def test_a_mistake_gets_one_message(command, tmp_path, header, rows, options, cause):
    design = design_of(tmp_path, *rows, header=header)
    outcome = command("turnover", design, "--out", tmp_path / "out", "--jobs", "1", "--no-report", *options)
    assert outcome.code == 1 and "design.csv" in outcome.err and cause in outcome.err
    assert not (tmp_path / "out" / "proteins.tsv").exists()


def test_a_triplex_is_fitted_on_its_pair_and_says_that_it_has_no_pool(tmp_path):
    (tmp_path / "design.csv").write_text(
        f"file,time_hours\n{small_run('silac-triplex', ratios=(1,)) / 'interact.pep.xml'},7"
    )
    result = tppquant.turnover(tmp_path / "design.csv", settings=tppquant.Settings(pair=("heavy", "medium")), jobs=1)
    assert np.nanmedian(result.proteins["half_life_hours"]) == pytest.approx(7, rel=0.03)
    assert "Recycling was not measured" in [caution.title for caution in result.cautions]


def test_conditions_that_look_like_one_get_one_note(tmp_path):
    folder = small_series(**TWO_CONDITIONS)[1]
    searches = sorted(folder.glob("*.pep.xml"))
    rows = f"{searches[0]},16,wild type\n{searches[-1]},17,wild-type\n"
    (tmp_path / "design.csv").write_text("file,time_hours,condition\n" + rows)
    notes = tppquant.turnover(tmp_path / "design.csv", jobs=1).notes
    assert sum("'wild type' in row 2 and 'wild-type' in row 3 are taken as two" in note for note in notes) == 1
