"""The report of one search: from an overview of the run down to each peak's evidence."""

import math
from typing import Any

import numpy as np

from tppquant.report.evidence_blocks import LAYOUT, pack_evidence
from tppquant.report.methods import run_methods
from tppquant.report.packing import narrowed, pack
from tppquant.report.page import render_page
from tppquant.report.site_data import has_sites, run_sites
from tppquant.report.summary import (
    estimates,
    label_in_words,
    other_notes,
    run_tiles,
    settings_list,
)
from tppquant.report.traces import evidence_of_psms
from tppquant.results.columns import (
    NORMALISED_RATIO,
    channel_column,
    channel_pairs,
    ratio_columns,
    status_codes,
)
from tppquant.results.proteins import Quantification
from tppquant.status import Status
from tppquant.table import Table
from tppquant.wording import SIGNIFICANT_Q, counted

MAX_BYTES = 28_000_000  # of the data, which leaves room for the rest of the page in 30 MB

_PSM_COLUMNS = (
    *("spectrum", "charge", "decoy", "probability", "expect", "q_value", "quality", "interference"),
    *("retention_seconds", "apex_seconds", "raw_error_ppm", "error_ppm", "peak", "rejected"),
)
_PEPTIDE_COLUMNS = ("peptide", "modified_peptide", "proteins", "decoy", "quality", "rejected")
_PROTEIN_COLUMNS = (
    *("protein", "indistinguishable", "description", "decoy"),
    *(NORMALISED_RATIO, "peptides", "psms", "outliers", "rejected_psms"),
)


def run_report(result: Quantification, *, all_evidence: bool = False) -> str:
    """The page as HTML. Unless `all_evidence`, the last of `result.evidence` is left out where it would pass 30 MB."""
    tables = pack(_tables(result))
    links_bytes = 8 * len(result.peptide_of_psm)
    blocks, kept = pack_evidence(result, math.inf if all_evidence else MAX_BYTES - len(tables) - links_bytes)
    links = {"evidence": {"of_psm": evidence_of_psms(result, kept), "psm": np.array(kept, np.int64), **LAYOUT}}
    names = set(result.psms["run"])
    return render_page(
        "run.html",
        [tables, pack(links)],
        title=result.pepxml.name,
        lede=f"{label_in_words(result)} · {counted(len(names), 'run')}",
        warnings=result.cautions,
        notes=other_notes(result),
        tiles=run_tiles(result),
        estimates=estimates(result.runs),
        methods=run_methods(result),
        settings=[("pepXML", result.pepxml), ("protXML", result.protxml or "none"), *settings_list(result.settings)],
        has_sites=has_sites(result),
        blocks=blocks,
        peaks_shown=len(kept),
        peaks_left_out=result.peaks_without_evidence + len(result.evidence) - len(kept),
    )


def _tables(result: Quantification) -> dict[str, Any]:
    pairs = channel_pairs(result.channels) if len(result.channels) > 1 else []
    ratios = [name for pair in pairs for name in ratio_columns(pair)] or ["status"]
    amounts = [*ratios, *(channel_column(channel) for channel in result.channels)]
    runs = {name: index for index, name in enumerate(dict.fromkeys(result.psms["run"]))}
    return {
        "significant": SIGNIFICANT_Q,
        "channels": result.channels,
        "pairs": [{"channels": pair, "columns": ratio_columns(pair)} for pair in pairs],
        "first_shown": pairs.index(result.shown_pair) if pairs else 0,
        "statuses": {status.value: {"text": status.words, "reason": status.reason} for status in Status},
        "runs": list(runs),
        "calibrations": [
            {
                "run": runs[run.name],
                "seconds": np.array(run.model.offset_seconds),
                "ppm": np.array(run.model.offset_ppm),
            }
            for run in result.runs
            if run.name in runs
        ],
        "psms": {
            **_columns(result.psms, *_PSM_COLUMNS, *amounts),
            "run": np.array([runs[name] for name in result.psms["run"]], np.int64),
            "peptide": result.peptide_of_psm,
        },
        "peptides": _columns(result.peptides, *_PEPTIDE_COLUMNS, *amounts),
        "proteins": {**_columns(result.proteins, *_PROTEIN_COLUMNS, *amounts), "q_value": result.proteins["q_value"]},
        "members": result.members._asdict(),
        "sites": run_sites(result),
        "rejections": _decisions(result),
    }


def _decisions(result: Quantification) -> list[dict[str, Any]]:
    """Also those that fit nothing here, so that the table that the page saves loses none."""
    if not result.rejections:
        return []
    return [
        decision._asdict() | {"reject": "peak" if decision.spectrum else "peptide", "psms": rows.tolist()}
        for decision, rows in zip(result.rejections.decisions, result.rejections.psms_of(result.psms), strict=True)
    ]


def _columns(table: Table, *names: str) -> Table:
    return narrowed(table, *names) | {name: status_codes(table[name]) for name in names if name.endswith("status")}
