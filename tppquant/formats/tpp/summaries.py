"""Where our `analysis_summary` elements go: after all others.

When PeptideProphet or one of TPP's protein programs is run again, it takes its last summary out with a filter that
loses count after two closed ones. If its own is the third, only the opening tag goes, and the file is left broken.
"""

import re
from collections.abc import Iterator

from tppquant.formats.tpp.xpress_text import OWN_ANALYSIS
from tppquant.formats.xml.edit import Edit, insert_into, whole_lines
from tppquant.formats.xml.tags import Block

_BODY = "msms_run_summary|protein_group"


def summaries_in(block: Block) -> list[re.Match[str]]:
    """Those in a document's head, which is always within one block."""
    return list(block.find("analysis_summary", 0, _head_end(block)))


def summary_edits(block: Block, root: re.Match[str], lines: str, ours: tuple[str, ...] = ()) -> Iterator[Edit]:
    """`ours` are all analyses that we write. Those that stay in the file move down too, if we once put them on top."""
    misplaced = [whole_lines(block, tag) for tag in _misplaced(block, ours)]
    yield from ((start, stop, "") for start, stop in misplaced)
    header = next(block.find("protein_summary_header"), None)
    position = block.element_end(header) if header else block.tag_end(root.end())
    for tag in block.either("analysis_summary").finditer(block.tags, position, _head_end(block)):
        position = block.tag_end(tag.end())
    start, stop, text = insert_into(block, root, position, lines)
    yield start, stop, "".join(block.text[slice(*span)] for span in misplaced) + text


def _misplaced(block: Block, ours: tuple[str, ...]) -> list[re.Match[str]]:
    summaries = [(tag, block.attributes(tag).get("analysis", "")) for tag in summaries_in(block)]
    if not any(name.startswith(OWN_ANALYSIS) for _, name in summaries):
        return []  # what XPRESS itself wrote stays where it is
    last_other = max((tag.start() for tag, name in summaries if name not in ours), default=0)
    return [tag for tag, name in summaries if name in ours and tag.start() < last_other]


def _head_end(block: Block) -> int:
    return next((tag.start() for tag in block.find(_BODY)), len(block.tags))
