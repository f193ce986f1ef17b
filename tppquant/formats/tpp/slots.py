"""Where a hit's results go. The reader can note that as it passes, which spares the writer a second search."""

import re
from typing import NamedTuple

from tppquant.formats.xml.edit import Edit, insert_into
from tppquant.formats.xml.tags import Block

# A query's rank-1 hit, if it has one, and where the hit's children end.
TopHit = tuple[re.Match[str] | None, int]


class BlockSlots(NamedTuple):
    """A block in which every hit takes its results in the same way: as they are, but for the line ends."""

    length: int  # of the block's text; it is shorter once earlier results are removed, and the positions are void
    line_end: str
    positions: list[int]  # one for each query; -1 if it has no hit


# One for each block of a document; None where the writer has to look for itself.
Slots = list[BlockSlots | None]


def result_edit(block: Block, hit: re.Match[str], end: int, lines: str, parameters: bool) -> Edit:
    """The schema puts a hit's own `parameter` elements after its results. `parameters` says if the block has any."""
    if parameters:
        start = hit.end()
        for closing in block.closing("analysis_result|xlink").finditer(block.tags, start, end):
            start = closing.end()
        if parameter := next(block.find("parameter", start, end), None):
            end = parameter.start()
    return insert_into(block, hit, end, lines)


def has_parameters(block: Block) -> bool:
    return block.opening("parameter").search(block.tags) is not None


def block_slots(block: Block, hits: list[TopHit]) -> BlockSlots | None:
    """For a block of nothing but queries. Found by seeing what would become of one line at each hit."""
    parameters = has_parameters(block)
    edits = [hit and result_edit(block, hit, end, "<\n", parameters) for hit, end in hits]
    outcomes = {edit[2] for edit in edits if edit}
    if len(outcomes) != 1 or (line := outcomes.pop()) not in ("<", "<\n", "<\r", "<\r\n"):
        return None
    return BlockSlots(len(block.text), line[1:], [edit[0] if edit else -1 for edit in edits])
