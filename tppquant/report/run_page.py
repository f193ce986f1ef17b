"""The report of one search: from an overview of the run down to each peak's evidence."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from tppquant.identifications.headers import Naming
from tppquant.report.evidence_blocks import LAYOUT, pack_evidence
from tppquant.report.methods import run_methods
from tppquant.report.packing import narrowed, pack
from tppquant.report.page import MAX_BYTES, NAME_COLUMNS, STATUSES, Tile, decision_data, render_page
from tppquant.report.site_data import has_sites, run_sites
from tppquant.report.traces import evidence_of_psms
from tppquant.results.cautions import NO_MAJORITY
from tppquant.results.columns import (
    MAIN_PAIR,
    NORMALISED_RATIO,
    as_two_channels,
    channel_column,
    ratio_columns,
    status_codes,
    target_ratios,
    target_statuses,
)
from tppquant.results.label_check import LabelCheck
from tppquant.results.proteins import Quantification
from tppquant.rollup.reasons import Reason
from tppquant.status import Status
from tppquant.table import Table
from tppquant.wording import SIGNIFICANT_Q, counted, three_digits

_RUNS_IN_FULL = 3
_SAID_BY_OTHER_FLAGS = (Reason.COUNTS, Reason.REJECTED, Reason.NO_VALUE)
_PSM_COLUMNS = (
    *("spectrum", "charge", "decoy", "probability", "expect", "q_value", "quality", "interference"),
    *("retention_seconds", "apex_seconds", "raw_error_ppm", "error_ppm", "peak", "rejected"),
)
_PEPTIDE_COLUMNS = ("peptide", "modified_peptide", "proteins", "decoy", "quality", "rejected")
_SPIKED_COLUMNS = ("standards", "amount_fmol", "amount_ci_low", "amount_ci_high")
_PROTEIN_COLUMNS = (
    *NAME_COLUMNS,
    *("decoy", NORMALISED_RATIO, "peptides", "psms", "outliers", "rejected_psms"),
)


def run_report(result: Quantification, *, all_evidence: bool = False, threads: int = 1) -> str:
    """The page as HTML. Unless `all_evidence`, the last of `result.evidence` is left out where it would pass 30 MB."""
    tables = pack(_tables(result))
    links_bytes = 8 * len(result.peptide_of_psm)
    blocks, kept = pack_evidence(result, math.inf if all_evidence else MAX_BYTES - len(tables) - links_bytes, threads)
    links = {"evidence": {"of_psm": evidence_of_psms(result, kept), "psm": np.array(kept, np.int64), **LAYOUT}}
    return render_page(
        "run.html",
        result,
        [tables, pack(links)],
        [counted(len(set(result.psms["run"])), "run")],
        tiles=run_tiles(result),
        methods=run_methods(result),
        has_sites=has_sites(result),
        blocks=blocks,
        peaks_shown=len(kept),
        peaks_left_out=result.peaks_without_evidence + len(result.evidence) - len(kept),
    )


def _tables(result: Quantification) -> dict[str, Any]:
    pairs = list(result.pairs) if len(result.channels) > 1 else []
    ratios = [name for pair in pairs for name in ratio_columns(pair)] or ["status"]
    amounts = [*ratios, *(channel_column(channel) for channel in result.channels)]
    spiked = [name for name in _SPIKED_COLUMNS if name in result.proteins]
    runs = {name: index for index, name in enumerate(dict.fromkeys(result.psms["run"]))}
    return {
        "significant": SIGNIFICANT_Q,
        "why_no_test": next((each.text for each in result.cautions if each.title == NO_MAJORITY), ""),
        "channels": result.channels,
        "pairs": [{"channels": result.pairs[pair], "columns": ratio_columns(pair)} for pair in pairs],
        "first_shown": pairs.index(result.shown_pair) if pairs else 0,
        "statuses": STATUSES,
        "reasons": [None if each in _SAID_BY_OTHER_FLAGS else [each.flag, each.sentence] for each in Reason],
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
            **_columns(result.psms, *_PSM_COLUMNS, *amounts, *result.psms.keys() & {"ion_mobility"}),
            "run": np.array([runs[name] for name in result.psms["run"]], np.int64),
            "peptide": result.peptide_of_psm,
        },
        "peptides": _columns(result.peptides, *_PEPTIDE_COLUMNS, *amounts),
        "proteins": {
            **_columns(result.proteins, *_PROTEIN_COLUMNS, *amounts, *spiked),
            "q_value": result.proteins["q_value"],
            "description": _descriptions(result),
        },
        "members": result.members._asdict() | {"reason": result.members.reason},
        "sites": run_sites(result),
        "rejections": decision_data(
            result.rejections, result.rejections.psms_of(result.psms) if result.rejections else []
        ),
    }


def _descriptions(result: Quantification) -> list[str]:
    """The table has a protXML's whole header, with its species and gene."""
    rows = zip(result.proteins["protein"], result.proteins["description"], strict=True)
    clean = ((result.namings.get(name, Naming()).description, whole) for name, whole in rows)
    return [text if text and text in whole else whole for text, whole in clean]


def _columns(table: Table, *names: str) -> Table:
    return narrowed(table, *names) | {name: status_codes(table[name]) for name in names if name.endswith("status")}


def run_tiles(result: Quantification) -> list[Tile]:
    tables = {"Proteins": result.proteins, "Peptides": result.peptides, "PSMs": result.psms}
    tiles = [_quantified(noun, as_two_channels(table, result.shown_pair)) for noun, table in tables.items()]
    if len(result.channels) == 1:
        return tiles
    if result.spiked:  # a median would be that of the standards and the stray partners
        return [Tile("Spiked standards", f"{result.spiked.peptides:,}", result.spiked.text), *tiles]
    filled = [pair for pair, name in result.pairs.items() if result.is_filled(name)]
    for pair in filled if result.shown_pair == MAIN_PAIR else [result.shown_pair]:
        ratios = target_ratios(result.peptides, ratio_columns(pair)[1])
        low, median, high = np.exp(np.percentile(np.log(ratios), [25, 50, 75])) if ratios.size else [np.nan] * 3
        spread = f"; half are {three_digits(low)} to {three_digits(high)}" if ratios.size > 3 else ""
        value = three_digits(median) if ratios.size else "none"
        which = "the peptides that show both forms" if result.label_checks else "the peptides"
        tiles.append(Tile(f"Median {'/'.join(result.pairs[pair])}", value, f"of {which}{spread}"))
    return [*_label_check_tiles(result), *tiles]


def _label_check_tiles(result: Quantification) -> Iterator[Tile]:
    """Of many runs, each figure is shown for the worst."""
    checks, several = result.label_checks, len({run.name for run in result.runs}) > 1
    for group in [checks] if len(checks) > _RUNS_IN_FULL else [[check] for check in checks]:

        def where(check: LabelCheck, runs: int = len(group)) -> str:
            return f"in {check.run}{f', the worst of {runs} runs' * (runs > 1)}; " * several

        for letter in group[0].residues:
            shares = [check.residues[letter] for check in group]
            worst = int(np.argmin([share.incorporation or share.ci_low or np.inf for share in shares]))
            check, share = group[worst], shares[worst]
            detail = f"{where(check)}{share.detail_text}. This is the incorporation {check.condition_text}"
            yield Tile(f"Label check: {check.channel} {letter}", share.value_text, detail)
        check = max(group, key=lambda check: -1 if check.proline_conversion is None else check.proline_conversion)
        if check.converts:
            yield Tile("Arg-to-Pro conversion", check.conversion_text, f"{where(check)}of the prolines")


def _quantified(noun: str, table: Table) -> Tile:
    statuses = target_statuses(table)
    count = np.count_nonzero(statuses == Status.QUANTIFIED.text)
    decoys = len(table["status"]) - len(statuses)
    return Tile(f"{noun} quantified", f"{count:,}", f"of {len(statuses):,}{', without decoys' if decoys else ''}")
