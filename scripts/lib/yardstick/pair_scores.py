"""Scores pairs found without identifications against a simulated folder's truth.

The table needs the columns light_mz, heavy_mz, charge, apex_seconds and heavy_to_light.
Rows without both masses (singlets) are ignored. Where both tables have ion_mobility, that is scored too.
"""

import csv
from pathlib import Path

import numpy as np

COLUMNS = ("light_mz", "heavy_mz", "charge", "apex_seconds", "heavy_to_light")
PPM, SECONDS, CLEAR_SIGNAL_TO_NOISE = 12, 10, 5
MOBILITY = 0.01


def _table(path: Path, columns: tuple[str, ...]) -> np.ndarray:
    """The `columns`, and then the mobility."""
    with path.open() as table:
        rows = [
            [float(row[name] or "nan") for name in columns] + [float(row.get("ion_mobility") or "nan")]
            for row in csv.DictReader(table, delimiter="\t")
        ]
    values = np.array(rows).reshape(-1, len(columns) + 1)
    return values[np.isfinite(values[:, :2]).all(axis=1)]


def score_pairs(folder: Path, table: Path) -> dict[str, float]:
    """Recall counts the clear pairs only; a pair reported twice is right once and wrong once."""
    truth = _table(folder / "truth_pairs.tsv", (*COLUMNS, "weaker_signal_to_noise"))
    found = _table(table, COLUMNS)
    taken, close, placed = np.zeros((3, len(truth)), bool)
    for light, heavy, charge, seconds, ratio, mobility in found:
        same_masses = (np.abs(truth[:, :2] / (light, heavy) - 1) < PPM * 1e-6).all(axis=1)
        same_time = abs(truth[:, 3] - seconds) < SECONDS
        matches = np.flatnonzero(same_masses & (truth[:, 2] == charge) & same_time & ~taken)
        if matches.size:
            taken[matches[0]] = True
            close[matches[0]] = 1 / 1.2 < ratio / truth[matches[0], 4] < 1.2
            placed[matches[0]] = abs(mobility - truth[matches[0], -1]) < MOBILITY
    clear = truth[:, 5] >= CLEAR_SIGNAL_TO_NOISE
    scores = {
        "clear_pairs": int(clear.sum()),
        "reported": len(found),
        "precision": round(float(taken.sum() / max(len(found), 1)), 4),
        "recall": round(float(taken[clear].mean()), 4),
        "found_and_within_20_percent": round(float(close[clear].mean()), 4),
    }
    if np.isfinite(truth[:, -1]).any() and np.isfinite(found[:, -1]).any():
        scores["at_the_main_conformer"] = round(float(placed.sum() / max(taken.sum(), 1)), 4)
    return scores
