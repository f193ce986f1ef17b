"""The report of a time series: from the half-lives down to each point's evidence."""

from typing import Any

import numpy as np

from tppquant.kinetics.half_lives import QUANTIFIED, STATUSES
from tppquant.kinetics.reference_tables import REFERENCE_STATUSES
from tppquant.kinetics.turnover import UNSTEADY_FOLD, Turnover
from tppquant.report.evidence_blocks import LAYOUT, PackedEvidence
from tppquant.report.methods import turnover_methods
from tppquant.report.packing import narrowed, pack
from tppquant.report.page import Tile, render_page, text_rows
from tppquant.status import Status
from tppquant.wording import SIGNIFICANT_Q, three_digits

_HALF_LIFE = ("status", "half_life_hours", "ci_low", "ci_high")
_POINT_COLUMNS = (
    *("status", "new_to_old", "replaced", "replaced_ci_low", "replaced_ci_high", "censored", "agrees"),
    *("spectrum", "charge", "retention_seconds"),
)
_SAMPLE_TABLE = {
    "Sample": ("sample", "{}"),
    "Condition": ("condition", "{}"),
    "Time (h)": ("time_hours", "{:g}"),
    "Replicate": ("replicate", "{}"),
    "New protein": ("new_channel", "{}"),
    "Runs": ("runs", "{}"),
    "Peptides": ("peptides", "{}"),
}
_AMOUNT_COLUMNS = [f"{form}_to_reference{end}" for form in ("old", "new") for end in ("", "_ci_low", "_ci_high")]
_MIXING = {"Cells over reference": ("cells_to_reference", "{:.2f}")}
_POOL_ENDS = {"share": "", "low": "_ci_low", "high": "_ci_high"}
_ONE_FORM = {"old_only": "The new form was not detected.", "new_only": "The old form was not detected."}


def turnover_report(result: Turnover, evidence: PackedEvidence) -> str:
    """The page as HTML, with the `evidence` of the points."""
    pool = {
        f"{heading} {letter}": (f"{name}_{letter}", "{:.1%}")
        for heading, name in (("Pool's new", "enrichment"), ("Old protein's new", "baseline"))
        for letter in result.residues
        if result.pool_measured and result.samples[f"{name}_{letter}"].any()
    }
    return render_page(
        "turnover.html",
        result,
        [pack(_data(result) | {"evidence": {"of_point": evidence.place, **LAYOUT}})],
        [result.series_text],
        tiles=_tiles(result),
        with_reference=bool(result.reference),
        samples=text_rows(result.samples, _SAMPLE_TABLE | (_MIXING if result.reference else {}) | pool),
        methods=turnover_methods(result),
        blocks=evidence.blocks,
    )


def _data(result: Turnover) -> dict[str, Any]:
    samples = result.samples
    sample_row = {name: row for row, name in enumerate(samples["sample"])}
    pool = [
        {"residue": letter, **{name: samples[f"enrichment_{letter}{end}"] for name, end in _POOL_ENDS.items()}}
        for letter in result.residues * result.pool_measured
    ]
    reasons = {status.text: status.reason for status in Status} | STATUSES | _ONE_FORM
    return {
        "significant": SIGNIFICANT_Q,
        "channels": result.channels,
        "conditions": result.conditions,
        "growth_per_hour": result.growth_per_hour,
        "reasons": reasons | (REFERENCE_STATUSES if result.reference else {}),
        "reference": result.reference,
        "pool": pool,
        "samples": {name: samples[name] for name in ("sample", "condition", "time_hours")},
        "proteins": narrowed(result.proteins, *result.proteins),
        "peptides": narrowed(result.peptides, "modified_peptide", "outlier", *_HALF_LIFE),
        "points": {
            **narrowed(result.points, *_POINT_COLUMNS, *(_AMOUNT_COLUMNS if result.reference else ())),
            "sample": np.array([sample_row[name] for name in result.points["sample"]], np.int64),
            "peptide": result.peptide_of_point,
            "protein": result.protein_of_point,
        },
    }


def _tiles(result: Turnover) -> list[Tile]:
    tiles = []
    for condition in result.conditions:
        status, median = result.proteins_in(condition)["status"], result.median_hours(condition)
        detail = f"of {np.sum(status == QUANTIFIED):,} measured, among {len(status):,} proteins"
        value = f"{three_digits(median)} h" if median else "none"
        tiles.append(Tile("Median half-life" + f" in {condition}" * bool(condition), value, detail))
    for condition in result.conditions[1:]:
        value = "{:,} longer, {:,} shorter".format(*result.count_changes(condition))
        tiles.append(Tile(f"In {condition} at q < {SIGNIFICANT_Q}", value, f"than in {result.conditions[0]}"))
    return [*tiles, *_synthesis_tiles(result), Tile("Growth", *result.growth_text.split(", ", 1))]


def _synthesis_tiles(result: Turnover) -> list[Tile]:
    if not result.reference:
        return []
    tiles = []
    for condition in result.conditions:
        value = "{:,} rising, {:,} falling".format(*result.count_unsteady(condition))
        detail = f"synthesis and loss differ by over {UNSTEADY_FOLD}-fold"
        tiles.append(Tile("Not in a steady state" + f" in {condition}" * bool(condition), value, detail))
    for condition in result.conditions[1:]:
        value = "{:,} faster, {:,} slower".format(*result.count_synthesis_changes(condition))
        tiles.append(Tile(f"Synthesis in {condition} at q < {SIGNIFICANT_Q}", value, f"than in {result.conditions[0]}"))
    return [*tiles, Tile("Reference", result.reference, result.mixing_text)]
