"""The ratios of sites in simulated runs and studies, against the truth."""

import gzip
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from accuracy.sites import cysteine_figures

import tppquant
from tests.support.reports import with_sites
from tests.support.simulated import phospho_study, small_run


def with_truth(sites):
    truth = pd.read_csv(phospho_study() / "truth_sites.tsv", sep="\t", dtype={"position": str})
    return pd.DataFrame(sites).merge(truth, "left", ["protein", "position"])


def test_cysteines_are_placed_and_measured():
    figures = cysteine_figures(small_run("isodtb"))
    assert figures["sites"] > 30 and figures["within 20%"] > 0.8 and figures["misplaced"] == 0


def test_phosphosites_are_relative_to_their_proteins():
    sites = with_truth(with_sites().sites)
    unsure, sites = sites.query("status == 'unsure_site'"), sites.query("status == 'quantified'")
    assert len(unsure) and unsure["heavy_to_light"].isna().all() and (unsure["localisation"] < 0.75).all()
    assert (
        len(sites) > 50 and (np.abs(np.log(sites["relative_heavy_to_light"] / sites["relative"])) < 0.18).mean() > 0.85
    )
    assert sites["relative"].between(sites["relative_ci_low"], sites["relative_ci_high"]).mean() > 0.85


def test_modified_peptides_do_not_count_for_a_protein_that_has_others():
    result = with_sites()
    modified = np.array(["Phospho" in form for form in result.peptides["modified_peptide"]])[result.members.peptide]
    protein = result.members.protein
    has_others = np.isin(protein, protein[~modified & (result.peptides["psms"] > 0)[result.members.peptide]])
    assert (modified & has_others).sum() > 50 and not result.members.weight[modified & has_others].any()


def test_a_study_tests_sites_against_their_proteins_through_a_label_swap():
    sites = with_truth(with_sites(study=True).sites).query("status == 'quantified'")
    assert len(sites) > 80 and sites["relative"].isna().mean() < 0.03
    assert ((sites["relative_log2_fold_change"] - np.log2(sites["relative"])).abs() < 0.26).mean() > 0.85
    called = (sites["relative_q_value"] < 0.05).groupby(sites["relative"]).mean()
    assert called[1] < 0.1 and min(called[0.25], called[4]) > 0.7


def test_a_study_s_heavy_to_light_is_that_of_its_first_mixture_whichever_way_the_contrast_runs():
    folder, choices = phospho_study(), {"normalise": "none", "transfer": False, "contrasts": (("before", "after"),)}
    study = tppquant.StudySettings(**choices)
    result = tppquant.compare(folder / "design.csv", fasta=folder / "simulated.fasta", study_settings=study, jobs=1)
    for sites in map(with_truth, (result.sites, with_sites(study=True).sites)):
        sites = sites.dropna(subset=["heavy_to_light", "ci_low", "relative"])
        assert (sites["relative"] * sites["protein_ratio"]).between(sites["ci_low"], sites["ci_high"]).mean() > 0.85


def test_the_command_writes_sites_and_its_settings_repeat_them(command, tmp_path):
    search, fasta = phospho_study() / "forward.pep.xml", tmp_path / "db.fa.gz"
    fasta.write_bytes(gzip.compress((phospho_study() / "simulated.fasta").read_bytes().replace(b"\n", b"\r\n")))
    options = ("run", search, "--no-report", "--out")
    assert "Sites:" in command(*options, tmp_path / "a", "--fasta", fasta, "--min-localisation", "0").out
    command(*options, tmp_path / "b", "--settings", tmp_path / "a" / "settings.json")
    first, again = ((tmp_path / name / "sites.tsv").read_text() for name in "ab")
    assert first == again and "unsure_site" not in first
    assert json.loads((tmp_path / "b" / "settings.json").read_text())["fasta"] == str(fasta)


@pytest.mark.parametrize(("name", "source"), [("run", "forward.pep.xml"), ("compare", "design.csv")])
def test_each_command_tells_of_a_protein_that_the_fasta_lacks(command, tmp_path, name, source):
    first, *others = (phospho_study() / "simulated.fasta").read_text().split(">")[1:]
    (tmp_path / "db.fasta").write_text("".join(">" + entry.rstrip() for entry in others))
    options = ("--fasta", tmp_path / "db.fasta", "--no-report", "--jobs", "1", "--out", tmp_path / "out")
    said = " ".join(command(name, phospho_study() / source, *options).err.split())
    searches = phospho_study().glob(source if name == "run" else "*.pep.xml")
    searched = {each for path in searches for each in re.findall(' protein="([^"]*)"', path.read_text())}
    assert f"db.fasta lacks 1 of the {len(searched)} proteins that the search names ({first.split()[0]})" in said


@pytest.mark.parametrize("study", [False, True])
def test_the_manual_has_every_column(study):
    page = (Path(tppquant.__file__).parents[1] / "docs" / "sites.md").read_text(encoding="utf-8")
    columns = {name.replace("light_area", "<channel>_area") for name in with_sites(study).sites} - {"heavy_area"}
    assert not {name for name in columns if f"`{name}`" not in page}
