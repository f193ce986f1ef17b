"""Scores the tables of `tppquant compare` against a simulated study's truth."""

from pathlib import Path

import numpy as np

from .scenarios import NOISE_FLOOR
from .scores import CLOSE, read_rows
from .studies import ABSENT_LOG2

SAME_PEAK_SECONDS = 8.0


def score_study(folder: Path, results: Path) -> dict[str, float]:
    """Over all contrasts, at q < 0.05. A changed protein that was never identified counts as not found.

    `switched` are the proteins with three peptides that one condition lacks. An `erratic` one, which some replicates
    lack, is neither rightly nor falsely called; but it must not come with an interval within twofold of no change.
    """
    truth = {row["protein"]: row for row in read_rows(folder / "truth_proteins.tsv")}
    rows = read_rows(results / "proteins.tsv")

    def true_change(protein: str, contrast: str) -> float:
        top, bottom = contrast.split("/")
        return float(truth[protein][top]) - float(truth[protein][bottom])

    true = np.array([true_change(row["protein"], row["contrast"]) for row in rows])
    change, low, high, q_value = (
        np.array([float(row[name] or "nan") for row in rows])
        for name in ("log2_fold_change", "ci_low", "ci_high", "q_value")
    )
    kind = np.array([truth[row["protein"]]["kind"] for row in rows])
    changed = sum(true_change(p, contrast) != 0 for contrast in {row["contrast"] for row in rows} for p in truth)
    called, regular = q_value < 0.05, kind == "regular"
    right = called & np.where(true > 0, low > 0, (true < 0) & (high < 0))
    peptides = {row["protein"]: int(row["peptides"]) for row in read_rows(results / "protein_matrix.tsv")}
    switched = (np.abs(true) > -ABSENT_LOG2 / 2) & np.array([peptides[row["protein"]] >= 3 for row in rows])
    with_interval = regular & ~np.isnan(low)
    figures = {
        "proteins": len(rows),
        "changed": changed,
        "calls": (called & (kind != "erratic")).sum(),
        "false_calls": (called & ~right & (kind != "erratic")).sum(),
        "found": right.sum() / max(changed, 1),
        "within_20_percent": np.mean(np.abs(change - true)[regular] < CLOSE),
        "intervals_holding_truth": np.sum(((low <= true) & (true <= high))[regular]) / max(with_interval.sum(), 1),
        "unchanged_log2": np.nanmedian(change[regular & (true == 0)]),
        "switched": switched.sum(),
        "switched_beyond_fourfold": (switched & right & ((low > 2) | (high < -2))).sum(),
        "erratic": (kind == "erratic").sum(),
        "erratic_as_unchanged": ((kind == "erratic") & (low > -1) & (high < 1) & ~called).sum(),
    } | _transfers(folder, results)
    return {name: round(float(value), 4) for name, value in figures.items()}


def _transfers(folder: Path, results: Path) -> dict[str, float]:
    """A transfer is false if the run lacks the peptide, or has it at another time."""
    held = {(row["run"], row["peptide"]): row for row in read_rows(folder / "truth_peptides.tsv")}
    false = []
    for row in read_rows(results / "measurements.tsv"):
        if row["source"] == "transferred":
            true = held[row["run"], row["peptide"]]
            elsewhere = abs(float(row["apex_seconds"]) - float(true["apex_seconds"])) > SAME_PEAK_SECONDS
            false.append(elsewhere or float(true["height"]) < NOISE_FLOOR)
    return {"transfers": len(false), "false_transfers": sum(false) / max(len(false), 1)}
