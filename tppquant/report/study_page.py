"""The report of a study: what changed, whether the replicates agree, and how the runs were aligned."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from tppquant.report.calls import TEST_NAMES, beyond_but_not_significant
from tppquant.report.evidence_blocks import LAYOUT, PackedEvidence
from tppquant.report.methods import study_methods
from tppquant.report.packing import pack
from tppquant.report.page import MAX_BYTES, NAME_COLUMNS, STATUSES, Tile, render_page, text_rows
from tppquant.report.site_data import has_sites, study_sites
from tppquant.report.study_ions import pack_study_ions
from tppquant.study.alignment import Alignment
from tppquant.study.comparison import HIT_FOLD, Comparison, count_any_changes, count_calls
from tppquant.study.contrasts import Contrast
from tppquant.study.mixture_ratios import Series, replicate_series
from tppquant.table import Table, rows_of
from tppquant.wording import SIGNIFICANT_Q, counted

MAX_ANCHORS = 4000  # drawn for each run

_CONTRAST_COLUMNS = (
    *("status", "log2_fold_change", "ci_low", "ci_high", "p_value", "q_value", "log2_intensity"),
    *("peptides", "numerator_replicates", "denominator_replicates", "contaminant"),
)
# Heading: the column and its format.
_SAMPLE_TABLE = {
    "Sample": ("sample", "{}"),
    "Condition": ("condition", "{}"),
    "Replicate": ("replicate", "{}"),
    "Channel": ("channel", "{}"),
    "Runs": ("runs", "{}"),
    "Ions measured": ("ions", "{}"),
    "Normalisation subtracted (log2)": ("log2_shift", "{:+z.2f}"),
}
_RUN_TABLE = {
    "Run": ("run", "{}"),
    "Fraction": ("fraction", "{}"),
    "Ions identified": ("identified", "{}"),
    "Flagged for interference": ("flagged", "{}"),
}
_TRANSFER_TABLE = {
    "Sought from other runs": ("transfer_candidates", "{}"),
    "Transferred": ("transferred", "{}"),
    "Expected to be false, by decoys": ("decoy_transfers", "{:.1f}"),
}

_LEAST_MEASUREMENT_BYTES = 3_000_000  # however large the tables are
_MIN_PROTEINS = 3  # any two points lie on a line


def study_report(result: Comparison, evidence: PackedEvidence | None = None, *, all_evidence: bool = False) -> str:
    """The page as HTML, with the `evidence` of the rows of `result.measurements`.

    Unless `all_evidence`, the measurements of the least changed proteins are left out where it would pass 30 MB.
    """
    tables, blocks = pack(_data(result)), evidence.blocks if evidence else []
    room = max(MAX_BYTES - len(tables) - sum(map(len, blocks)), _LEAST_MEASUREMENT_BYTES)
    ions = pack_study_ions(result, evidence, math.inf if all_evidence else room)
    transfers = _TRANSFER_TABLE if result.runs["transfer_candidates"].any() else {}
    conditions, runs = result.samples["condition"], result.runs["run"]
    no_channels = {"channel": np.full(len(conditions), "")}
    facts = [f"blocked by {', '.join(result.blocks)}"] * bool(result.blocks)
    facts += [result.assumption_text.replace("`", "")] * bool(result.assumed_channel)
    return render_page(
        "study.html",
        result,
        [tables, pack(ions.data)],
        [
            counted(len(set(conditions)), "condition"),
            counted(len(conditions), "sample"),
            counted(len(runs), "run"),
            *facts,
        ],
        tiles=_tiles(result),
        samples=text_rows(result.samples | ({} if len(result.channels) > 1 else no_channels), _SAMPLE_TABLE),
        runs=text_rows(result.runs, _RUN_TABLE | transfers),
        compared=bool(result.contrasts),
        has_sites=has_sites(result),
        aligned=bool(result.alignments),
        methods=study_methods(result),
        blocks=blocks,
        measurement_blocks=ions.blocks,
    )


def _data(result: Comparison) -> dict[str, Any]:
    own, every = result.protein_samples, result.samples
    samples = own["sample"]
    protein_log2 = np.array([result.protein_matrix[f"log2_{sample}"] for sample in samples])
    protein_row = {name: row for row, name in enumerate(result.protein_matrix["protein"])}
    series = replicate_series(result)
    return {
        "significant": SIGNIFICANT_Q,
        "hit_fold": HIT_FOLD,
        "channels": result.channels,
        "statuses": STATUSES,
        "evidence": LAYOUT,
        "samples": {
            "sample": samples,
            "condition": own["condition"],
            "row": np.flatnonzero(np.isin(every["sample"], samples)),
        },
        "all_samples": {column: every[column] for column in ("sample", "condition", "channel", "mixture")},
        "runs": {"run": result.runs["run"], "mixture": result.runs["mixture"], "peak_seconds": _peak_seconds(result)},
        "proteins": {
            **{column: result.protein_matrix[column] for column in NAME_COLUMNS},
            "log2": list(protein_log2.astype(np.float32)),
        },
        "contrasts": [_contrast(result, contrast, protein_row) for contrast in result.contrasts],
        "sites": study_sites(result),
        "series": [one._asdict() for one in series],
        "correlations": list(correlations(protein_log2, series)),
        "alignments": [_alignment(alignment) for alignment in result.alignments],
    }


def _peak_seconds(result: Comparison) -> np.ndarray:
    """Within this, two of a run's apexes are one peak."""
    widths = {each.spectra: each.model.peak_fwhm_seconds for each in reversed(result.models)}
    return np.array([widths.get(Path(spectra), np.nan) for spectra in result.runs["spectra"]])


def _contrast(result: Comparison, contrast: Contrast, protein_row: dict[str, int]) -> dict[str, Any]:
    proteins, conditions = result.proteins, contrast.conditions(list(result.samples["condition"]))
    rows = proteins["contrast"] == contrast.name
    return {
        **contrast._asdict(),
        "name": contrast.name,
        "test_name": TEST_NAMES[contrast.test],
        "conditions": conditions,
        "protein": np.array([protein_row[name] for name in proteins["protein"][rows]], np.int64),
        **{column: proteins[column][rows] for column in _CONTRAST_COLUMNS},
    }


def _alignment(alignment: Alignment) -> dict[str, Any]:
    anchors = len(alignment.anchor_seconds)
    drawn = slice(None, None, max(1, math.ceil(anchors / MAX_ANCHORS)))
    return {
        "run": alignment.run,
        "anchors": anchors,
        "sd_seconds": np.array([alignment.sd_seconds]),
        "minutes": (alignment.anchor_seconds / 60)[drawn].astype(np.float32),
        "late_seconds": (alignment.anchor_seconds - alignment.anchor_common_seconds)[drawn].astype(np.float32),
        "knot_minutes": alignment.knot_seconds / 60,
        "knot_late_seconds": alignment.knot_seconds - alignment.knot_common_seconds,
    }


def _tiles(result: Comparison) -> list[Tile]:
    tiles = [
        Tile("Proteins", f"{len(result.protein_matrix['protein']):,}", "over all runs"),
        Tile("Peptide ions", f"{len(result.peptide_matrix['peptide']):,}", "over all runs"),
    ]
    for contrast in result.contrasts:
        up, down = count_calls(result.proteins, contrast)
        value = "not tested" if contrast.test == "none" else f"{up:,} up, {down:,} down"
        detail = _tile_detail(result.proteins, contrast)
        tiles.append(Tile(f"{contrast.name} at q < {SIGNIFICANT_Q}", value, detail))
        if has_sites(result) and result.sites is not None and np.isfinite(result.sites["q_value"]).any():
            detail = _tile_detail(result.sites, contrast)
            if (offset := result.enriched_log2_offsets.get(contrast.name)) is not None:
                kept = "kept" if result.study_settings.keep_offset else "removed"
                detail += f"; an offset of {offset:+z.2f} log2 to the proteome was {kept}"
            tiles.append(
                Tile(
                    f"Sites in {contrast.name} at q < {SIGNIFICANT_Q}",
                    "{:,} up, {:,} down".format(*count_calls(result.sites, contrast)),
                    detail,
                )
            )
    if result.contrasts and (changed := count_any_changes(result.proteins, result.contrasts[0])) is not None:
        tiles.append(Tile(f"Any change at q < {SIGNIFICANT_Q}", f"{changed:,}", "proteins, over all conditions"))
    return tiles


def _tile_detail(table: Table, contrast: Contrast) -> str:
    rows = rows_of(table, table["contrast"] == contrast.name)
    quantified = np.isfinite(rows["log2_fold_change"])
    detail = f"of {quantified.sum():,} quantified"
    if bounded := np.isfinite(rows["p_value"][~quantified]).sum():
        detail += f" and {bounded:,} with a bound"
    beyond = beyond_but_not_significant(rows, HIT_FOLD, SIGNIFICANT_Q)
    ways = {"up": (beyond > 0).sum(), "down": (beyond < 0).sum()}
    if more := " and ".join(f"{count:,} {way}" for way, count in ways.items() if count):
        detail += f"; also {more} beyond {HIT_FOLD}-fold, but with q ≥ {SIGNIFICANT_Q}"
    return detail


def correlations(log2: np.ndarray, series: list[Series]) -> np.ndarray:
    """Pearson's r between every two series, over the proteins that both have. `log2` is (samples, proteins)."""
    values = np.array([log2[one.sample] - (log2[one.over] if one.over >= 0 else 0.0) for one in series])
    present = np.isfinite(values).astype(float)
    values = np.where(present, values, 0.0)
    count = present @ present.T
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = values @ present.T / count  # of the row's series, over the proteins it shares with the column's
        variance = values**2 @ present.T / count - mean**2
        r = (values @ values.T / count - mean * mean.T) / np.sqrt(variance * variance.T)
    return np.where((count >= _MIN_PROTEINS) & (np.minimum(variance, variance.T) > 1e-9), np.clip(r, -1, 1), np.nan)
