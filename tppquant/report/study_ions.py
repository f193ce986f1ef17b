"""A study's ions and their measurements, as `scripts/ions.js` and `scripts/measurements.js` read them.

A study has too many measurements to unpack when its page opens. They are packed in blocks of whole proteins, in the
order in which readers want them, so that the last blocks can be left out of a file that would be too large.
"""

from typing import Any, NamedTuple

import numpy as np

from tppquant.report.evidence_blocks import PackedEvidence
from tppquant.report.packing import pack, rounded
from tppquant.report.page import decision_data
from tppquant.results.columns import channel_column, status_codes
from tppquant.rollup.reasons import Reason
from tppquant.study.comparison import Comparison
from tppquant.study.interest import ions_by_interest
from tppquant.study.matching import FLAG_REASONS
from tppquant.table import Table, first_of_each, numbered, rows_by_group

_MEASUREMENTS_PER_BLOCK = 4000
_SAID_BY_OTHER_FLAGS = (Reason.COUNTS, Reason.REJECTED)


class PackedIons(NamedTuple):
    data: dict[str, Any]
    blocks: list[str]


def pack_study_ions(result: Comparison, evidence: PackedEvidence | None, max_bytes: float) -> PackedIons:
    """With the blocks that fit in `max_bytes`, and those that any of the `evidence` belongs to."""
    ion, owners = result.measurements["ion"], _owners(result)
    place = evidence.place if evidence else np.full(len(ion), -1)
    block = _blocks_of_ions(result, owners, ion[place >= 0])
    rows_of_block = rows_by_group(block[ion], block.max(initial=-1) + 1)
    needed = block[ion[place >= 0]].max(initial=-1)
    run = numbered([*result.runs["run"], *result.measurements["run"]])[len(result.runs["run"]) :]
    blocks = []
    for number, rows in enumerate(rows_of_block):
        rows = rows[np.argsort(ion[rows], kind="stable")]
        blocks.append(pack({**_measurements(result, rows), "run": run[rows], "place": place[rows]}))
        max_bytes -= len(blocks[-1])
        if max_bytes < 0 and number >= needed:
            break
    key = 2 * (ion * len(result.runs["run"]) + run) + (result.measurements["source"] == "transferred")
    data = {
        "ions": _ions(result) | {"owners": owners, "block": block},
        "left_out": [None if each in _SAID_BY_OTHER_FLAGS else [each.flag, each.sentence] for each in Reason],
        "measurement_flags": FLAG_REASONS,
        "rejections": decision_data(result.rejections, [key[rows] for rows in result.rejected_measurements()]),
    }
    return PackedIons(data, blocks)


def _owners(result: Comparison) -> Table:
    """A row for each ion and each protein that it belongs to."""
    row_of = {name: row for row, name in enumerate(result.protein_matrix["protein"])}
    named = zip(result.peptide_matrix["protein"], result.peptide_matrix["proteins"], strict=True)
    links = [
        (ion, row_of[name])
        for ion, (own, listed) in enumerate(named)
        for name in ([own] if own else listed.split(";"))
        if name in row_of
    ]
    return dict(zip(("ion", "protein"), np.array(links, np.int64).reshape(-1, 2).T, strict=True))


def _blocks_of_ions(result: Comparison, owners: Table, plotted_ions: np.ndarray) -> np.ndarray:
    """The ions of a protein stay together, in the place of the most wanted of them."""
    count, proteins = len(result.peptide_matrix["peptide"]), len(result.protein_matrix["protein"])
    group = proteins + np.arange(count)  # of an ion without a protein
    group[owners["ion"]] = owners["protein"]
    wanted = ions_by_interest(result)
    wanted = wanted[np.argsort(~np.isin(wanted, plotted_ions), kind="stable")]
    groups = group[wanted][first_of_each(group[wanted])]
    sizes = np.bincount(group[result.measurements["ion"]], minlength=proteins + count)[groups]
    block = np.zeros(proteins + count, np.int64)
    block[groups] = np.unique((np.cumsum(sizes) - sizes) // _MEASUREMENTS_PER_BLOCK, return_inverse=True)[1]
    return block[group]


def _ions(result: Comparison) -> dict[str, Any]:
    matrix, measured = result.peptide_matrix, result.measurements
    count, transferred = len(matrix["peptide"]), measured["source"] == "transferred"
    names = ("peptide", "modified_peptide", "charge", "faims_volts")
    return {
        **{name: matrix[name] for name in names if name in matrix},
        "reason": result.ion_reasons,
        "site": result.site_of_ion,
        "identified": np.bincount(measured["ion"][~transferred], minlength=count),
        "transferred": np.bincount(measured["ion"][transferred], minlength=count),
        # Only drawn, so rounded to 1% to pack smaller.
        "log2": [(np.round(matrix[f"log2_{name}"] * 64) / 64).astype(np.float32) for name in result.samples["sample"]],
    }


def _measurements(result: Comparison, rows: np.ndarray) -> dict[str, Any]:
    table, site_reasons = result.measurements, result.site_reasons
    raised = [flags.split(";") for flags in table["flags"][rows]]
    return {
        **{name: table[name][rows] for name in ("ion", "rejected", "spectrum")},
        "transferred": table["source"][rows] == "transferred",
        "status": status_codes(table["status"][rows]),
        "flags": np.array(
            [sum(1 << bit for bit, name in enumerate(FLAG_REASONS) if name in own) for own in raised], np.uint8
        ),
        "reason": result.measurement_reasons[rows],
        "site_reason": np.zeros(len(rows), np.uint8) if site_reasons is None else site_reasons[rows],
        # To the digits that the page shows.
        **{name: rounded(table[name][rows], 16) for name in ("apex_seconds", "sought_seconds")},
        **{name: rounded(table[name][rows], 8) for name in ("quality", "transfer_q_value")},
        **{name: rounded(table[name][rows], 16) for name in table.keys() & {"ion_mobility"}},
        "areas": [rounded(table[channel_column(channel)][rows], 12) for channel in result.channels],
    }
