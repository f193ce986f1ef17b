"""The columns of a design that only a comparison uses: its blocks, and which runs are enriched."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from tppquant.formats.tables.cells import heading, plain_counter, truth_of
from tppquant.formats.tables.reader import Columns
from tppquant.formats.tables.sdrf import BLOCK, ENRICHMENT, REPLICATE, REPLICATE_NAME, UNSTATED, term_of
from tppquant.study.design import Design

_WHOLE = re.compile(r"(?i)(?:no|not|non|un)[ -]?enrich|(?:whole|total|global|full)\b|proteome$|input$|lysate$")
_ENRICHED = re.compile(r"(?i)enrich|phospho|imac|tio2|fe-?nta|di-?gly|ubiquit|acetyl|glyco|methyl|sumo")
_INNER = re.compile(r".*\[(.+)\]")  # of an SDRF's characteristics[individual]

Cells = dict[int, str]  # by row


def with_further_columns(design: Design, table: Columns, blocks: Sequence[str], unused: Collection[str]) -> Design:
    """`unused` are the headings of the columns that might be blocks, although nobody has said so."""
    rows = {row.row for row in design.rows}
    columns = {
        _own_name(name): {row: cell for row, cell in zip(table.rows.tolist(), cells, strict=True) if row in rows}
        for name, cells in reversed(table.further)
        if heading(name)
    }
    chosen = list(
        dict.fromkeys([*["block"] * ("block" in columns), *(_named(design, columns, each) for each in blocks)])
    )
    factors = {name: levels for name in chosen if any((levels := _levels(columns[name])).values())}
    design.refuse(mistake for name, levels in factors.items() for mistake in _gaps(design, name, levels))
    stated = next((columns[name] for name in columns if name == "enriched" or ENRICHMENT.fullmatch(name)), {})
    enriched = {row: _is_enriched(term_of(cell)) for row, cell in stated.items()}
    if "enriched" in columns:  # an SDRF's column may describe any step, such as a pull-down
        design.refuse(
            f"row {row}: `enriched` must be yes or no, not {stated[row]!r}" for row in enriched if enriched[row] is None
        )
    return replace(
        design,
        rows=[replace(row, enriched=bool(enriched.get(row.row))) for row in design.rows],
        factors=factors,
        unused={name: _levels(columns[name]) for name in reversed(columns) if name in unused and name not in chosen},
    )


def _own_name(written: str) -> str:
    return "block" if heading(written) == BLOCK else heading(written)


def _named(design: Design, columns: Collection[str], given: str) -> str:
    wanted = heading(given)
    found = [name for name in columns if name == wanted] or [
        name for name in columns if _INNER.sub(r"\1", name) == wanted
    ]
    if not found and wanted == "replicate":  # as a table's column is called in an SDRF
        found = [name for name in (REPLICATE, REPLICATE_NAME) if name in columns]
    listed = ", ".join(list(columns)[::-1])
    design.refuse([f"--block names the column `{given}`, but the design has only {listed}"] * (not found))
    return found[-1]


def _levels(cells: Cells) -> Cells:
    """Names that differ only in letter case or spacing are one, spelt as at first. What is not stated is empty."""
    first: dict[str, str] = dict.fromkeys(UNSTATED, "")
    names = {row: plain_counter(term_of(cell)) for row, cell in cells.items()}
    return {row: first.setdefault(" ".join(name.casefold().split()), name) for row, name in names.items()}


def _gaps(design: Design, name: str, levels: Cells) -> Iterator[str]:
    """A condition such as a pooled standard may go without, but not some of its samples."""
    stated = {row.condition: row.row for row in reversed(design.rows) if levels[row.row]}
    for row in design.rows:
        if not levels[row.row] and (other := stated.get(row.condition)):
            yield f"row {row.row}: `{name}` is missing, but row {other} of its condition has one"


def _is_enriched(text: str) -> bool | None:
    """None if the word is not known."""
    with suppress(ValueError):
        return truth_of(text)
    if text.casefold() in UNSTATED or _WHOLE.match(text):
        return False
    return bool(_ENRICHED.search(text)) or None
