"""The general mzML reader, for a file of any spelling that libxml2 accepts and that is within our limits.

Each spectrum is put into plain words and offered to the templates. pyteomics reads those that none of them takes.
"""

import html
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from lxml import etree

from tppquant.errors import TppquantError
from tppquant.formats.spectra import mzml_terms as cv
from tppquant.formats.spectra.mzml_tuned import DeclinedError, Templates
from tppquant.formats.xml.stream import Dialect, XmlFile
from tppquant.formats.xml.tags import Block
from tppquant.spectra.records import Spectrum

MAX_TAGS = 1_000_000  # in the header or in one spectrum, each of which is held as a tree

_MOST_REFUSALS = 50  # after so many spectra that no template could be made of, no more are tried
_ASIDE = re.compile(r"<!--.*?-->|<\?.*?\?>|<!\[CDATA\[(.*?)]]>", re.DOTALL)


def read_mzml_general(path: Path, root: str, threads: int = 1, *, by_template: bool = True) -> Iterator[Spectrum]:
    """Yield every spectrum, front to back. `root` is `mzML` or `indexedmzML`."""
    templates, groups, refusals = None, "", 0
    try:
        for block in XmlFile(path, Dialect("mzML", root, "spectrum")).checked_blocks(threads):
            spans = [(tag.start(), block.element_end(tag)) for tag in block.find("spectrum")]
            if any(start < end for (_, end), (start, _) in pairwise(spans)):
                raise block.error(0, "damaged mzML: a spectrum holds another")
            # After the last spectrum come the chromatograms and the index, which are never held.
            if block.tags.count("<", 0, spans[-1][1] if spans else None) > MAX_TAGS:
                raise block.error(0, f"one element is over the limit of {MAX_TAGS:,} tags")
            if templates is None:
                templates = Templates(cv.read_header(block.text[: spans[0][0] if spans else None].encode(), "utf-8"))
                for tag in block.find("referenceableParamGroup"):
                    groups += block.text[tag.start() : block.element_end(tag)]
            found: list[Spectrum | None] = [None] * len(spans)
            for at, span in enumerate(spans if by_template else ()):
                with suppress(DeclinedError):
                    found[at] = templates.read(_plainly(block, *span), 0, learning=refusals < _MOST_REFUSALS)[0]
                refusals += found[at] is None
            odd = [block.text[slice(*span)] for span, spectrum in zip(spans, found, strict=True) if spectrum is None]
            rest: Iterator[Spectrum] = iter(())
            if odd:
                from tppquant.formats.spectra.mzml_pyteomics import read_elements  # late: it takes over a second

                rest = iter(read_elements(groups + "".join(odd), block.prefixes, templates.header))
            yield from (spectrum or next(rest) for spectrum in found)
    except etree.XMLSyntaxError as error:
        raise TppquantError(f"{path}: damaged XML: {error.msg.partition(', line ')[0]}") from None
    except KeyError as error:
        raise TppquantError(f"{path}: damaged mzML: {error} is missing") from None
    except ValueError as error:
        raise TppquantError(f"{path}: damaged mzML: a spectrum holds elements that do not belong in it") from error


def _plainly(block: Block, start: int, stop: int) -> bytes:
    """An element in ASCII and double quotes, without prefixes, comments or CDATA."""
    text = block.text[start:stop]
    if block.tags is not block.text:
        text = _ASIDE.sub(lambda aside: html.escape(aside[1] or "", quote=False), text)
    for prefix in block.prefixes - {"xsi"}:
        text = text.replace(f"<{prefix}:", "<").replace(f"</{prefix}:", "</")
    return (text if '"' in text else text.replace("'", '"')).encode("ascii", "xmlcharrefreplace")
