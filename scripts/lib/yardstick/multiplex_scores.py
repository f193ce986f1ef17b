"""Scores every channel of a simulated multiplex against the first."""

from pathlib import Path
from typing import Any

import numpy as np

from .scores import CLOSE, read_rows


def score_multiplex(folder: Path, result: Any) -> dict[str, float]:
    """`result` has the PSMs' table, with ratios to its first channel. A ratio of an empty channel has `leaked`."""
    psms, (first, *others) = result.psms, result.channels
    by_spectrum = {
        row["spectrum"]: [
            float(cell) if row["label_sites"] != "0" else np.nan for name, cell in row.items() if "_to_" in name
        ]
        for row in read_rows(folder / "truth_psms.tsv")
    }
    true = np.array([by_spectrum[name] for name in psms["spectrum"]])
    names = [f"{channel}_to_{first}" for channel in others]
    ratio, low, high = (
        np.column_stack([psms[name + end if name + "_status" in psms else end.lstrip("_") or name] for name in names])
        for end in ("", "_ci_low", "_ci_high")
    )
    filled, empty, measured = true > 0, true == 0, ratio > 0
    figures = {
        "ratios": filled.sum(),
        "within_20_percent": np.mean(np.abs(np.log2(ratio[filled] / true[filled])) < CLOSE),
        "intervals_hold": np.mean(((low <= true) & (true <= high))[filled & measured]),
    }
    if empty.any():
        figures |= {"leaked": measured[empty].mean(), "empty_bound": np.median(high[empty & (low == 0)])}
        by_protein = {row["protein"]: row for row in read_rows(folder / "truth_proteins.tsv")}
        lacking = [
            [float(cell) == 0 for cell in [*by_protein[name].values()][1:]] for name in result.proteins["protein"]
        ]
        ratios = np.column_stack([result.proteins[name] for name in names])
        figures["leaked_proteins"] = np.mean(ratios[np.array(lacking)] > 0)
    return {name: round(float(value), 4) for name, value in figures.items()}
