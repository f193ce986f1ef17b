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


def summary_edits(block: Block, root: re.Match[str], lines: str, others: tuple[str, ...] = ()) -> Iterator[Edit]:
    """`others` are the analyses of our other kind of result. If we once put them at the top, they move down too."""
    summaries = [(tag, block.attributes(tag).get("analysis", "")) for tag in summaries_in(block)]
    moved = ""
    if any(name.startswith(OWN_ANALYSIS) for _, name in summaries):
        last_foreign = max((tag.start() for tag, name in summaries if name not in others), default=0)
        for start, stop in (
            whole_lines(block, t) for t, name in summaries if name in others and t.end() < last_foreign
        ):
            moved += block.text[start:stop]
            yield start, stop, ""
    header = next(block.find("protein_summary_header"), None)
    ends = [block.element_end(header) if header else block.tag_end(root.end())]
    ends += (
        block.tag_end(tag.end()) for tag in block.either("analysis_summary").finditer(block.tags, 0, _head_end(block))
    )
    start, stop, text = insert_into(block, root, max(ends), lines)
    yield start, stop, moved + text


def _head_end(block: Block) -> int:
    return next((tag.start() for tag in block.find(_BODY)), len(block.tags))
