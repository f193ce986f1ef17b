"""The competition screen of docs/sites.md, typed as the page has it."""

import shlex
from pathlib import Path

import pandas as pd
from pages import commands_on
from yardstick.__main__ import main as yardstick
from yardstick.screen_scores import score_screen

PAGE = (Path(__file__).parents[2] / "docs" / "sites.md").read_text("utf-8")
EXAMPLE = PAGE.split("## A competition screen")[1].split("\n## ")[0]


def test_the_manuals_screen_finds_the_competed_cysteines(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    simulate, compare = map(shlex.split, commands_on(EXAMPLE))
    assert (simulate[0], compare[0]) == ("scripts/yardstick", "tppquant")
    monkeypatch.setattr("sys.argv", simulate)
    yardstick()
    outcome = command(*compare[1:], "--jobs", "1")
    assert outcome.code == 0

    for row in Path("screen/design.tsv").read_text().splitlines()[:5]:
        assert "| " + row.replace("\t", " | ") + " |" in EXAMPLE
    counts = score_screen(Path("screen"), Path("screen/out"))
    assert counts["competed_hits"] >= 0.92 * counts["competed"] > 0 and counts["unchanged_hits"] == 0
    assert counts["false_pairs"] <= 0.01 * counts["pairs"] and counts["false_one_sided"] == 0 < counts["one_sided"]

    # The first run that identifies an ion may do so in the channel that another compound empties.
    truth = pd.read_csv("screen/truth_sites.tsv", sep="\t").query("heavy_to_light == 1000")
    sites = pd.read_csv("screen/out/sites.tsv", sep="\t").assign(compound=lambda table: table["contrast"].str[0])
    for _, own in sites.groupby("compound"):
        hits = (own["heavy_to_light"].fillna(own["ci_low"]) > 4).sum()
        assert hits > 0 and f"0 sites up and {hits} down by over 4-fold" in outcome.out
    competed = truth.merge(sites, on=["compound", "protein", "position"])
    measured = pd.read_csv("screen/out/measurements.tsv", sep="\t").query("used")
    held = pd.read_csv("screen/truth_peptides.tsv", sep="\t").query("height > 0")
    for site in competed.itertuples():
        peptides = site.peptides.split(";")
        there, found = (
            {run for run in table.loc[table[column].isin(peptides), "run"] if run[0] == site.compound}
            for table, column in ((held, "peptide"), (measured, "modified_peptide"))
        )
        assert found == there
