"""The ratios of modified sites on simulated runs."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from yardstick import SCENARIOS, simulate, write_run
from yardstick.phosphopeptides import PHOSPHO, write_phospho_run
from yardstick.scores import CLOSE

import tppquant

HEADER = ("Run", "Seed", "Sites", "Within 20%", "Interval holds", "Misplaced")


def _sites(search: Path) -> pd.DataFrame:
    return pd.DataFrame(tppquant.quantify(search, fasta=search.with_name("simulated.fasta")).sites)


def _shares(ratio: pd.Series, low: pd.Series, high: pd.Series, true: pd.Series) -> dict[str, float]:
    """A site without a ratio is a miss."""
    held = ((low <= true) & (true <= high))[ratio.notna()]
    return {
        "sites": len(true),
        "within 20%": (np.log2(ratio / true).abs() < CLOSE).mean(),
        "interval holds": held.mean(),
    }


def cysteine_figures(folder: Path) -> dict[str, float]:
    """Of a run of `isodtb` that is in `folder`."""
    sites = _sites(folder / "interact.pep.xml")
    true = sites["protein"].map(pd.read_csv(folder / "truth_proteins.tsv", sep="\t", index_col=0)["heavy_to_light"])
    entries = (entry.split("\n", 1) for entry in (folder / "simulated.fasta").read_text().split(">")[1:])
    chains = {name: chain.replace("\n", "") for name, chain in entries}
    places = [(chains[row.protein], int(at)) for row in sites.itertuples() for at in row.position.split(";")]
    misplaced = sum(chain[at - 1] != "C" for chain, at in places)
    return _shares(sites["heavy_to_light"], sites["ci_low"], sites["ci_high"], true) | {"misplaced": misplaced}


def phosphosite_figures(folder: Path) -> dict[str, float]:
    """Of the sites that are reported as sure. One that is not in the sample is a miss, and misplaced."""
    sites = _sites(folder / "run.pep.xml")
    truth = pd.read_csv(folder / "truth_sites.tsv", sep="\t", dtype={"position": str})
    sites = sites[sites["status"] != "unsure_site"].merge(truth, "left", ["protein", "position"])
    columns = (sites[f"relative_{name}"] for name in ("heavy_to_light", "ci_low", "ci_high"))
    return _shares(*columns, sites["relative"]) | {"misplaced": sites["relative"].isna().sum()}


def rows(seeds: list[int]) -> Iterator[list[str]]:
    for name, figures in (("isoDTB", cysteine_figures), ("Phosphopeptides", phosphosite_figures)):
        for seed in seeds:
            with tempfile.TemporaryDirectory() as scratch:
                if figures is cysteine_figures:
                    write_run(simulate(replace(SCENARIOS["isodtb"], seed=seed)), Path(scratch))
                else:
                    write_phospho_run(Path(scratch), replace(PHOSPHO, seed=seed))
                count, close, held, misplaced = figures(Path(scratch)).values()
            yield [name, str(seed), str(count), f"{close:.1%}", f"{held:.1%}", str(misplaced)]
