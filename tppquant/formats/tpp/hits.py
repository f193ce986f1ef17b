"""Where the runs and rank-1 hits of a pepXML are. Readers and writers share this, so they mean the same hit."""

import re
from collections.abc import Iterator

from tppquant.formats.xml.stream import Dialect
from tppquant.formats.xml.tags import AttributeReader, Block

PEPXML = Dialect("pepXML", "msms_pipeline_analysis", "spectrum_query")


class HitFinder:
    """Finds the first hit of rank 1 in a query, and reads the named attributes of it after `hit_rank`."""

    def __init__(self, *names: str) -> None:
        self._reader = AttributeReader("hit_rank", *names)

    def top_hits(self, block: Block) -> Iterator[tuple[re.Match[str], int, re.Match[str] | None, int, tuple[str, ...]]]:
        """For each run's header and query: its tag and end, any hit's tag, where its children end, and its values."""
        tags, read = block.tags, self._reader.read
        next_hit, next_close = block.opening("search_hit").search, block.either("search_hit").search
        sections = list(block.find("spectrum_query|msms_run_summary"))
        for tag, stop in zip(sections, [*(tag.start() for tag in sections[1:]), len(tags)], strict=False):
            if tag[1] == "msms_run_summary":
                yield tag, stop, None, 0, ()
                continue
            stop = tags.rfind("spectrum_query", tag.end(), stop)  # in its closing tag, if it has one
            if stop < 0 and tags[block.tag_end(tag.end()) - 2] != "/":
                raise block.error(tag.start(), "this spectrum_query holds another query or run")
            hit = next_hit(tags, tag.end(), stop)
            while hit is not None:
                values = read(tags, hit.end())
                if values[0] == "1" or values[0].strip(" +").lstrip("0") in ("", "1"):
                    break
                hit = next_hit(tags, hit.end(), stop)
            if hit is None:
                yield tag, stop, None, 0, ()
                continue
            close = next_close(tags, hit.end(), stop)
            if close is None or tags[close.start() + 1] != "/":  # an empty-element tag
                yield tag, stop, hit, block.tag_end(hit.end()), values
            else:
                yield tag, stop, hit, close.start(), values
