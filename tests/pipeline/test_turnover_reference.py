"""`tppquant turnover --reference` on simulated series."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from accuracy.turnover import fitted
from pages import commands_on
from yardstick.turnover import with_truth

import tppquant
from tests.support.reference_pulse import small_pulse, two_conditions
from tests.support.simulated import small_run

PAGE = (Path(tppquant.__file__).parents[1] / "docs" / "turnover.md").read_text(encoding="utf-8")


def assert_right(proteins):
    assert proteins["close"].mean() >= 0.85 and proteins["holds"][proteins["ci_low"].notna()].mean() >= 0.9
    assert proteins["synthesis_close"].mean() >= 0.85
    assert proteins["synthesis_holds"][proteins["synthesis_to_loss"].notna()].mean() >= 0.9


def test_the_manuals_example_gives_both_rates_and_is_a_finding_without_the_option(command, tmp_path, monkeypatch):
    folder = shutil.copytree(small_pulse()[1], tmp_path / "pulse")
    monkeypatch.chdir(tmp_path)
    (typed,) = (line for line in commands_on(PAGE) if line.startswith("tppquant") and "--reference" in line)
    arguments = [*shlex.split(typed)[1:], "--jobs", "1"]
    outcome, out = command(*arguments), Path(arguments[arguments.index("--out") + 1])
    assert outcome.code == 0 and re.search("Reference: +medium", outcome.out) and "no findings" in outcome.out
    # Five of the thirty proteins rise, and five fall.
    assert re.search("[45] made faster and [45] more slowly", outcome.out)
    assert_right(with_truth(folder, pd.read_csv(out / "proteins.tsv", sep="\t").assign(condition=""), 0.2))

    first, plain = (out / "proteins.tsv").read_bytes(), ("turnover", arguments[1], "--out", out, "--jobs", "1")
    assert command(*plain, "--no-report", "--settings", out / "settings.json").code == 0
    assert (out / "proteins.tsv").read_bytes() == first
    outcome = command(*plain, "--no-report")
    assert "No steady state" in outcome.out and "use --reference medium" in outcome.err
    assert "synthesis" not in (out / "proteins.tsv").read_text()


def test_a_light_reference_tells_a_change_of_synthesis_from_one_of_half_life():
    result, folder, _ = two_conditions()
    proteins = with_truth(folder, result.proteins, 0.2)
    assert_right(proteins)
    later = proteins.query("condition == 'b'")
    changed, called = later["true_synthesis_to_loss"] != 1, later["synthesis_q_value"] < 0.05
    assert called[changed].mean() >= 0.8 and called[~changed].sum() <= 1 and (later["q_value"] < 0.05).sum() <= 1
    assert (2 ** later["synthesis_log2_change"] / later["true_synthesis_to_loss"])[changed].median() == pytest.approx(
        1, abs=0.1
    )
    assert result.findings == [] and set(result.samples["new_channel"]) == {"heavy"}
    tables = (result.proteins, result.points, result.samples)
    columns = {re.sub("_[KR]", "_<residue>", name) for table in tables for name in table}
    assert not {name for name in columns if f"`{name}`" not in PAGE}


def test_a_chase_in_a_steady_state_is_right_with_the_option_and_no_finding_without(tmp_path):
    series, folder = small_pulse(new="light", reference="heavy", synthesis=(1,), times_hours=(0, 20), baseline=0.03)
    options = {"out": tmp_path, "report": False, "jobs": 1}
    assert_right(with_truth(folder, fitted(series, folder, **options).proteins, 0.2))
    pair, chase = tppquant.Settings(pair=("medium", "light")), tppquant.TurnoverSettings(new="light")
    assert tppquant.turnover(folder / "design.tsv", settings=pair, turnover_settings=chase, **options).findings == []


@pytest.mark.parametrize(
    ("label", "options", "cause"),
    [
        ("silac", ["--reference", "medium"], "--reference needs a triplex"),
        ("silac-triplex", ["--reference", "medium", "--pair", "heavy/medium"], "also in the pair heavy/medium"),
        ("silac-triplex", ["--reference", "light", "--pair", "heavy/light"], "also in the pair heavy/light"),
        ("silac-triplex", ["--reference", "light", "--pair", "heavy/medium"], "needs two times"),
    ],
)
def test_a_mistake_gets_one_message(command, tmp_path, label, options, cause):
    search = small_run() / "interact.pep.xml" if label == "silac" else small_pulse()[1] / "pulse_1_8h.pep.xml"
    (tmp_path / "design.csv").write_text(f"file,time_hours\n{search},8")
    outcome = command("turnover", tmp_path / "design.csv", "--out", tmp_path / "out", "--jobs", "1", *options)
    assert outcome.code == 1 and "design.csv" in outcome.err and cause in outcome.err


def test_python_refuses_a_reference_in_the_pair_too():
    pair, chosen = tppquant.Settings(pair=("heavy", "medium")), tppquant.TurnoverSettings(reference="medium")
    with pytest.raises(tppquant.TppquantError, match="also in the pair"):
        tppquant.turnover(small_pulse()[1] / "design.tsv", settings=pair, turnover_settings=chosen, jobs=1)
