"""Scores the tables of `tppquant compare` against a simulated study's truth."""

from pathlib import Path

import numpy as np

from .scenarios import NOISE_FLOOR
from .scores import CLOSE, read_rows

SAME_PEAK_SECONDS = 8.0


def score_study(folder: Path, results: Path) -> dict[str, float]:
    """Over all contrasts, at q < 0.05. A changed protein that was never identified counts as not found."""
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
    changed = sum(true_change(p, contrast) != 0 for contrast in {row["contrast"] for row in rows} for p in truth)
    called = q_value < 0.05
    right = called & (change * true > 0)
    figures = {
        "proteins": len(rows),
        "changed": changed,
        "calls": called.sum(),
        "false_calls": (called & ~right).sum(),
        "found": right.sum() / max(changed, 1),
        "within_20_percent": np.mean(np.abs(change - true) < CLOSE),
        "intervals_holding_truth": np.sum((low <= true) & (true <= high)) / max(np.isfinite(low).sum(), 1),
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
