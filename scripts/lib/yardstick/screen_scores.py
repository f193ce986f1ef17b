"""Scores the tables of `tppquant compare` against a simulated screen's truth."""

from pathlib import Path

from .scenarios import NOISE_FLOOR
from .scores import read_rows
from .screens import FULLY_COMPETED
from .study_scores import SAME_PEAK_SECONDS

HIT_RATIO = 4.0


def score_screen(folder: Path, results: Path) -> dict[str, int]:
    """Counts over all compounds, of the sites that some run identified. A hit has a ratio or a lower bound over 4."""
    rows = read_rows(folder / "truth_sites.tsv")
    truth = {(f"{row['compound']}/DMSO", row["protein"], row["position"]): float(row["heavy_to_light"]) for row in rows}
    competed, unchanged = [], []
    for row in read_rows(results / "sites.tsv"):
        true = truth.get((row["contrast"], row["protein"], row["position"]))
        hit = float(row["heavy_to_light"] or row["ci_low"] or "nan") > HIT_RATIO
        if true == FULLY_COMPETED:
            competed.append(hit)
        elif true == 1:
            unchanged.append(hit)
    figures = {"competed": list(truth.values()).count(FULLY_COMPETED), "competed_hits": sum(competed)}
    return figures | {"unchanged": len(unchanged), "unchanged_hits": sum(unchanged)} | _transfers(folder, results)


def _transfers(folder: Path, results: Path) -> dict[str, int]:
    """A transfer is false if the run lacks the peptide, or has it at another time."""
    held = {(row["run"], row["peptide"]): row for row in read_rows(folder / "truth_peptides.tsv")}
    counts = dict.fromkeys(("pairs", "false_pairs", "one_sided", "false_one_sided"), 0)
    for row in read_rows(results / "measurements.tsv"):
        if row["source"] == "transferred":
            true = held[row["run"], row["peptide"]]
            elsewhere = abs(float(row["apex_seconds"]) - float(true["apex_seconds"])) > SAME_PEAK_SECONDS
            kind = "pairs" if all(float(row[f"{each}_area"] or 0) > 0 for each in ("light", "heavy")) else "one_sided"
            counts[kind] += 1
            counts[f"false_{kind}"] += elsewhere or float(true["height"]) < NOISE_FLOOR
    return counts
