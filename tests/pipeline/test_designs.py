"""Paired samples and enriched runs, from the spectra on. The manual's examples are typed as it has them."""

import shlex
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from accuracy.designs import paired_figures, site_figures
from pages import commands_on
from pyteomics.mztab import MzTab
from yardstick.enriched import ENRICHED, write_enriched
from yardstick.paired import PAIRED, write_paired
from yardstick.scenarios import SMALL

import tppquant
from tests.support.simulated import QUICK, scratch_folder, small_study
from tppquant import StudySettings

PAGE = (Path(__file__).parents[2] / "docs" / "designs.md").read_text("utf-8")
OFFSET_LOG2 = np.log2(1.5)

pytestmark = pytest.mark.few_decoys


def typed(command, monkeypatch, folder, word):
    """The page's `tppquant` command that has this word, in the folder that its simulation would fill."""
    (line,) = [each for each in commands_on(PAGE) if each.startswith("tppquant") and word in each]
    monkeypatch.chdir(folder)
    outcome = command(*shlex.split(line)[1:], "--jobs", 1)
    assert outcome.code == 0
    return outcome


@cache
def enriched_study():
    write_enriched(folder := scratch_folder() / "enriched", replace(ENRICHED, **SMALL | {"proteins": 20}))
    return folder


def with_design(tmp_path, change):
    design = pd.read_csv(enriched_study() / "design.tsv", sep="\t")
    design["file"] = [enriched_study() / name for name in design["file"]]
    change(design).to_csv(path := tmp_path / "design.csv", index=False)
    return path


def compared(design, **study):
    chosen = StudySettings(transfer=False, **study)
    return tppquant.compare(design, fasta=enriched_study() / "simulated.fasta", study_settings=chosen, jobs=1)


def test_the_manuals_paired_study(command, monkeypatch, tmp_path):
    write_paired(tmp_path / "paired", replace(PAIRED, **SMALL | {"proteins": 20}))
    outcome = typed(command, monkeypatch, tmp_path, "paired/design.tsv")
    assert "Blocks:    patient" in outcome.out and "Assumed" not in outcome.out
    found, changed, false, _, held = paired_figures(tmp_path / "paired", pd.read_csv("study/proteins.tsv", sep="\t"))
    assert found == changed == 4 and false <= 1 and held >= 0.85
    assert "blocked by patient" in Path("study/report.html").read_text()


def test_the_manuals_enriched_study(command, monkeypatch, tmp_path):
    (tmp_path / "enriched").symlink_to(enriched_study())
    outcome = typed(command, monkeypatch, tmp_path, "enriched/design.tsv")
    sites, matrix, wide, samples = (
        pd.read_csv(f"study/{name}.tsv", sep="\t") for name in ("sites", "site_matrix", "site_changes", "samples")
    )
    found, changed, false, called, held = site_figures(enriched_study(), sites)
    assert found > 0.9 * changed and false <= 0.1 * called and held > 0.9
    assert (
        "no findings" in outcome.out
        and f"{(sites['log2_ci_low'][sites['q_value'] < 0.05] > 0).sum()} sites up" in outcome.out
    )
    assert float(outcome.out.split("the typical site lies ")[1].split()[0]) == pytest.approx(OFFSET_LOG2, abs=0.1)

    assert wide["log2_fold_change_drug/control"].equals(sites["log2_fold_change"])
    assert samples["enriched"].tolist() == [False, False, True, True] * 3
    by_mixture = [matrix[f"log2_drug_{n}_enriched"] - matrix[f"log2_control_{n}_enriched"] for n in "123"]
    measured = sites["status"] == "quantified"
    assert pd.concat(by_mixture, axis=1).mean(axis=1)[measured].to_numpy() == pytest.approx(
        sites["log2_fold_change"][measured].to_numpy(), abs=1e-3
    )
    assert not [name for name in pd.read_csv("study/protein_matrix.tsv", sep="\t") if "enriched" in name]
    assert set(pd.read_csv("study/msstats.csv")["Run"].str[:8]) == {"proteome"}
    assert len(MzTab("study/results.mzTab").protein_table) == 20


def test_the_offset_is_kept_for_those_who_expect_a_shift_of_all_sites():
    result = compared(enriched_study() / "design.tsv", keep_offset=True)
    assert site_figures(enriched_study(), pd.DataFrame(result.sites), OFFSET_LOG2)[-1] > 0.9


@pytest.mark.parametrize("column", ["fraction", "technical_replicate"])
def test_enriched_runs_that_are_not_declared_are_a_finding(tmp_path, column):
    design = with_design(
        tmp_path, lambda rows: rows.assign(**{column: 1 + (rows["enriched"] == "yes")}).drop(columns="enriched")[:4]
    )
    (finding,) = compared(design).findings
    assert "phospho1" in finding.text and "proteome1" not in finding.text and "`enriched`" in finding.text


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda rows: rows.drop([0, 1]), {"keep_offset": True}, "row 2: --keep-offset needs a whole-proteome run"),
        (lambda rows: rows.assign(enriched=["no", "yes"] * 6), {}, "row 3: row 2 says otherwise"),
        (
            lambda rows: rows.assign(condition=np.where(rows.index % 4 == 3, "other", rows["condition"])),
            {"contrasts": (("drug", "control"),)},
            "no enriched run holds drug",
        ),
    ],
)
def test_a_mistake_about_enriched_runs_is_named(tmp_path, change, options, cause):
    with pytest.raises(tppquant.TppquantError, match=cause):
        compared(with_design(tmp_path, change), **options)


def test_enriched_runs_need_the_sites_positions():
    with pytest.raises(tppquant.TppquantError, match="need --fasta"):
        tppquant.compare(enriched_study() / "design.tsv", **QUICK)


def test_an_assumed_channel_is_stated_and_a_study_without_sites_says_nothing_of_them(command, tmp_path):
    source = small_study("study-silac")
    (design := tmp_path / "design.csv").write_text(
        f"file,condition\n{source}/mix_1.pep.xml,a\n{source}/mix_2.pep.xml,b"
    )
    outcome = command(
        "compare", design, "--out", tmp_path, "--fasta", source / "simulated.fasta", "--no-transfer", "--jobs", 1
    )
    assert "Assumed:   the samples are taken to be heavy" in outcome.out and "Sites" not in outcome.out
    assert "the samples are taken to be heavy" in (tmp_path / "report.html").read_text().split("</header>")[0]


def test_the_manuals_change_of_changes_reaches_every_output(command, monkeypatch, tmp_path):
    source, names = (
        small_study("study-label-free"),
        ["wt_control", "wt_drug", "ko_control", "ko_control", "ko_drug", "ko_drug"],
    )
    files = pd.read_csv(source / "design.tsv", sep="\t")["file"]
    pd.DataFrame({"file": [source / file for file in files], "condition": names}).to_csv(
        tmp_path / "factors.csv", index=False
    )
    outcome = typed(command, monkeypatch, tmp_path, "factors.csv")
    assert "Contrast:  (ko_drug/ko_control)/(wt_drug/wt_control): " in outcome.out and "with any change" in outcome.out
    assert "study_variable[4]_over_[3]_against_[2]_over_[1]" in Path("study/results.mzTab").read_text()
