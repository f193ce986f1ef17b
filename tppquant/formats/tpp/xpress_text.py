"""What the two XML writers share: names, numbers as XPRESS's readers expect them, and where summaries go."""

import re
from collections.abc import Iterator
from datetime import datetime
from math import floor, log10

import numpy as np

from tppquant.formats.xml.edit import Edit, insert_into, whole_lines
from tppquant.formats.xml.tags import Block
from tppquant.status import Status

OWN_ANALYSIS = "tppquant"
FORMAT_VERSION = 1  # of our own blocks; raised when a reader of the last one would misread them
# The statuses that XPRESS's element can tell apart.
QUANTIFIED, LIGHT_ONLY, HEAVY_ONLY, UNKNOWN = (status.text for status in list(Status)[:4])
SAME = 1e-4  # the relative difference of ratios that agree: we write them, and areas, with five digits or more


def now() -> str:
    """Local time without a zone, as TPP writes it."""
    return datetime.now().isoformat(timespec="seconds")


def decimals(values: np.ndarray, digits: int) -> np.ndarray:
    """How many decimals give `digits` significant digits; at least XPRESS's two."""
    return np.maximum(digits - 1 - np.floor(np.log10(values)), 2).astype(np.int64)


def decimal(value: float, digits: int) -> str:
    """Never with an exponent, which xs:decimal forbids."""
    return f"{value:.{max(digits - 1 - floor(log10(value)), 2) if value > 0 else 2}f}"


def decimal_rounded_up(value: float, digits: int) -> str:
    """For an error, which must not shrink."""
    text = decimal(value, digits)
    places = len(text.partition(".")[2])
    return text if float(text) >= value else f"{float(text) + 10**-places:.{places}f}"


def summaries_in(block: Block) -> list[re.Match[str]]:
    """Those in a document's head, which is always within one block."""
    return list(block.find("analysis_summary", 0, _head_end(block)))


def summary_edits(block: Block, root: re.Match[str], lines: str, ours: tuple[str, ...] = ()) -> Iterator[Edit]:
    """Our `analysis_summary` elements go after all others.

    When PeptideProphet or one of TPP's protein programs is run again, it takes its last summary out with a filter that
    loses count after two closed ones. If its own is the third, only the opening tag goes, and the file is left broken.

    `ours` are all analyses that we write. Those that stay in the file move down too, if we once put them on top.
    """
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
    return next((tag.start() for tag in block.find("msms_run_summary|protein_group")), len(block.tags))
