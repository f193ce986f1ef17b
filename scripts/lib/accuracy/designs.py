"""Studies of paired samples, and of enriched runs beside the whole proteome's."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from yardstick.enriched import ENRICHED, write_enriched
from yardstick.paired import PAIRED, write_paired

import tppquant

HEADER = ("Design", "Seed", "Changes found", "False calls", "Interval holds")


def figures(table: pd.DataFrame, true_log2: pd.Series, prefix: str = "") -> tuple[int, int, int, int, float]:
    """Changes that were found and that there are, false calls and all calls, and the share of intervals that hold."""
    called, changed = table["q_value"] < 0.05, true_log2.abs() > 1e-9
    low, high = table[f"{prefix}ci_low"], table[f"{prefix}ci_high"]
    held = ((low <= true_log2) & (true_log2 <= high))[low.notna()]
    return (called & changed).sum(), changed.sum(), (called & ~changed).sum(), called.sum(), held.mean()


def paired_figures(folder: Path, proteins: pd.DataFrame) -> tuple[int, int, int, int, float]:
    """A changed protein that was never identified is missed."""
    table = pd.read_csv(folder / "truth_proteins.tsv", sep="\t").merge(proteins, "left", "protein")
    return figures(table, table["log2_fold_change_x"])


def site_figures(folder: Path, sites: pd.DataFrame, offset_log2: float = 0.0) -> tuple[int, int, int, int, float]:
    """Of the sites that are in the sample, and sure enough to be tested."""
    truth = pd.read_csv(folder / "truth_sites.tsv", sep="\t", dtype={"position": str})
    table = sites[sites["status"] == "quantified"].astype({"position": str}).merge(truth, on=["protein", "position"])
    return figures(table, np.log2(table["relative"] * table["protein_ratio"]) + offset_log2, "log2_")


def _cells(name: str, seed: int, counts: tuple[int, int, int, int, float]) -> list[str]:
    found, changed, false, called, held = counts
    return [name, str(seed), f"{found} of {changed}", f"{false} of {called}", f"{held:.0%}"]


def rows(seeds: list[int]) -> Iterator[list[str]]:
    for seed in seeds:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            write_paired(folder, replace(PAIRED, seed=seed))
            for name, blocks in (("Six patients, `--block patient`", ("patient",)), ("The same, unpaired", ())):
                chosen = tppquant.StudySettings(blocks=blocks)
                result = tppquant.compare(
                    folder / "design.tsv", study_settings=chosen, out=folder / "out", report=False
                )
                yield _cells(name, seed, paired_figures(folder, pd.DataFrame(result.proteins)))
        for fold in (1.5, 0.25):
            with tempfile.TemporaryDirectory() as scratch:
                folder = Path(scratch)
                write_enriched(folder, replace(ENRICHED, seed=seed), fold)
                sites = tppquant.compare(folder / "design.tsv", fasta=folder / "simulated.fasta").sites
                name = f"Sites, {fold:g} times the heavy in the enriched aliquot"
                yield _cells(name, seed, site_figures(folder, pd.DataFrame(sites)))
