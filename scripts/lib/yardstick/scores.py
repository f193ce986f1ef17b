"""Scores measured ratios against a simulated folder's truth. Errors are in log2 of the ratio.

`score` reads only what the pipeline's other tools read, so it scores XPRESS and tppquant alike.
"""

import csv
import math
from pathlib import Path

import numpy as np
from lxml import etree

CLOSE = math.log2(1.2)


def read_rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8") as table:
        return list(csv.DictReader(table, delimiter="\t"))


def psm_ratios(pepxml: Path) -> dict[str, float]:
    """H/L by spectrum, from the areas as the protein step takes them; the special values are left out."""
    ratios = {}
    for _, query in etree.iterparse(str(pepxml), tag="{*}spectrum_query"):
        if (result := query.find(".//{*}xpressratio_result")) is not None:
            light, heavy = float(result.get("light_area")), float(result.get("heavy_area"))
            if light > 0 and heavy > 0 and float(result.get("decimal_ratio")) >= 0:
                ratios[query.get("spectrum")] = heavy / light
        query.clear()
    return ratios


def protein_ratios(protxml: Path) -> dict[str, float]:
    """H/L by protein, from whichever of the two written directions is above 1 and so loses less to rounding."""
    ratios = {}
    for _, protein in etree.iterparse(str(protxml), tag="{*}protein"):
        if (result := protein.find(".//{*}XPressRatio")) is not None:
            down, up = float(result.get("ratio_mean")), float(result.get("heavy2light_ratio_mean"))
            if 0 < max(down, up) < 999:
                ratios[protein.get("protein_name")] = up if up > down else 1 / down
        protein.clear()
    return ratios


def figures_of(truth: dict[str, float], measured: dict[str, float]) -> dict[str, float]:
    error = np.array([math.log2(measured[name] / ratio) for name, ratio in truth.items() if name in measured])
    if not error.size:
        return {"count": len(truth), "quantified": 0.0, "within_20_percent": 0.0}
    figures = {
        "quantified": error.size / len(truth),
        "within_20_percent": np.sum(np.abs(error) < CLOSE) / len(truth),  # of all: leaving one out is a miss
        "off_twofold": np.mean(np.abs(error) > 1),
        "median_abs_error": np.median(np.abs(error)),
        "bias": np.median(error),
    }
    return {"count": len(truth)} | {name: round(float(value), 4) for name, value in figures.items()}


def true_psm_ratios(folder: Path, pair: str = "heavy_to_light") -> dict[str, float]:
    """By spectrum, for the PSMs that are rightly identified and have a label site."""
    return {row["spectrum"]: _ratio(row, pair) for row in _measurable(folder)}


def true_protein_ratios(folder: Path, pair: str = "heavy_to_light") -> dict[str, float]:
    """By name, for the proteins that were identified."""
    listed = {e.get("protein_name") for _, e in etree.iterparse(str(folder / "interact.prot.xml"), tag="{*}protein")}
    return {r["protein"]: _ratio(r, pair) for r in read_rows(folder / "truth_proteins.tsv") if r["protein"] in listed}


def score(folder: Path, pair: str = "heavy_to_light", annotated: Path | None = None) -> dict[str, dict[str, float]]:
    """Score the XPRESS elements, which carry `pair`, of the XML files in `annotated` (by default in `folder`)."""
    annotated = annotated or folder
    measured = psm_ratios(annotated / "interact.pep.xml")
    overlapping = [r for r in _measurable(folder) if r["label_sites"] == "1" and float(r["mass"]) > 2000]
    return {
        "psms": figures_of(true_psm_ratios(folder, pair), measured),
        "one_site_over_2000_da": figures_of({r["spectrum"]: _ratio(r, pair) for r in overlapping}, measured),
        "proteins": figures_of(true_protein_ratios(folder, pair), protein_ratios(annotated / "interact.prot.xml")),
    }


def score_tables(folder: Path, results: Path) -> dict[str, dict[str, dict[str, float]]]:
    """Score `psms.tsv` and `proteins.tsv` in `results`, for every channel over light."""
    psms, proteins = read_rows(results / "psms.tsv"), read_rows(results / "proteins.tsv")
    pairs = [name for name in read_rows(folder / "truth_proteins.tsv")[0] if name.endswith("_to_light")]
    return {
        pair: {
            "psms": figures_of(true_psm_ratios(folder, pair), _column(psms, "spectrum", pair)),
            "proteins": figures_of(true_protein_ratios(folder, pair), _column(proteins, "protein", pair)),
        }
        for pair in pairs
    }


def score_ions(folder: Path, results: Path) -> dict[str, dict[str, float]]:
    """Score the rows of `psms.tsv` by their peptides, as a DIA run has no spectra to go by."""
    truth = {row["peptide"]: row for row in read_rows(folder / "truth_ions.tsv")}
    rows = [row | {"row": str(at)} for at, row in enumerate(read_rows(results / "psms.tsv"))]
    pairs = [name for name in next(iter(truth.values())) if name.endswith("_to_light") and name in rows[0]]
    return {
        pair: figures_of({row["row"]: float(truth[row["peptide"]][pair]) for row in rows}, _column(rows, "row", pair))
        for pair in pairs
    }


def _measurable(folder: Path) -> list[dict[str, str]]:
    return [r for r in read_rows(folder / "truth_psms.tsv") if r["heavy_to_light"] != "nan" and r["label_sites"] != "0"]


def _ratio(truth: dict[str, str], pair: str) -> float:
    top, bottom = (1.0 if channel == "light" else float(truth[f"{channel}_to_light"]) for channel in pair.split("_to_"))
    return top / bottom


def _column(rows: list[dict[str, str]], key: str, pair: str) -> dict[str, float]:
    return {row[key]: float(row[pair]) for row in rows if row[pair] and 0 < float(row[pair]) < math.inf}
