"""Replacing one analysis's blocks in a pepXML or protXML, and keeping every other byte."""

import gzip
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from tppquant.formats.atomic import Stamp, replace_file
from tppquant.formats.xml.stream import Dialect, XmlFile
from tppquant.formats.xml.tags import Block, before_indentation

# (start, stop, text): the text takes the place of that stretch of a block.
Edit = tuple[int, int, str]

# Marks an element that was written <so/> until it got our blocks, so that removing them can close it again.
_OPENED = "<!--opened by tppquant-->"
_STILL_EMPTY = re.compile(rf">{_OPENED}</[^<>]*>")
_WRAPPERS = "analysis_summary|analysis_timestamp|analysis_result"
_REST_OF_LINE = re.compile(r"[ \t]*(?:\r\n|\r|\n)")
_TO_ESCAPE = re.compile(r"""[&<>"\x00-\x1f\ud800-\udfff\ufffe\uffff]""")
_ESCAPED = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}


def rewrite(
    source: Stamp,
    destination: Path,
    dialect: Dialect,
    analyses: tuple[str, ...],
    plan: Callable[[Block], Iterable[Edit]],
    inspect: Callable[[Block], None] | None = None,
) -> None:
    """Copy a file that a reader has accepted, without the blocks of `analyses` and with the planned edits, in order.

    `inspect` is shown each stretch as it was.
    """
    source.check()
    stored = XmlFile(source.path, dialect)
    with (
        replace_file(destination, source) as file,
        gzip.GzipFile("", "wb", 6, file, mtime=0) if stored.compressed else nullcontext(file) as output,
    ):
        try:
            for block in stored.blocks():
                if inspect:
                    inspect(block)
                block = _without(block, analyses)
                output.write(_apply(block, block.text, plan(block)).encode(stored.encoding, "xmlcharrefreplace"))
        except Exception:
            source.check()  # the likeliest cause, and the one to report
            raise


def insert_into(block: Block, parent: re.Match[str], position: int, lines: str) -> Edit:
    """Put `lines` before the first tag from `position` on, with the prefix that the tag `parent` has.

    They are whole lines, ended like their neighbours, unless that tag shares its line: no line is ever split.
    If `parent` is an empty-element tag, `position` is its end.
    """
    if block.tags.startswith("/>", position - 2) and block.tag_end(parent.end()) == position:
        inside = _prefixed(lines.replace("\n", ""), parent)
        return position - 2, position, f">{_OPENED}{inside}</{parent[0][1:]}>"
    text = block.text
    position = block.tags.find("<", position)
    position = before_indentation(text, len(text) if position < 0 else position)
    last = text[position - 1]
    if last != "\n":
        lines = lines.replace("\n", "\r" if last == "\r" else "")
    elif text[position - 2] == "\r":
        lines = lines.replace("\n", "\r\n")
    return position, position, _prefixed(lines, parent)


def whole_lines(block: Block, tag: re.Match[str]) -> tuple[int, int]:
    """Where an element starts and stops, with its indentation and its line end if it shares no line."""
    start, stop = tag.start(), block.element_end(tag)
    line_start = before_indentation(block.text, start)
    if block.text[line_start - 1] in "\r\n" and (line_end := _REST_OF_LINE.match(block.text, stop)):
        return line_start, line_end.end()
    return start, stop


def escape(text: str) -> str:
    """Text for an attribute in double quotes."""
    return text if text.isalpha() else _TO_ESCAPE.sub(lambda found: _ESCAPED.get(found[0], "\ufffd"), text)


def element(name: str, attributes: Mapping[str, object], children: str = "") -> str:
    """An element, one tag a line."""
    opening = name + "".join(f' {key}="{escape(str(value))}"' for key, value in attributes.items())
    return f"<{opening}>\n{children}</{name}>\n" if children else f"<{opening}/>\n"


def _prefixed(lines: str, tag: re.Match[str]) -> str:
    prefix = tag.string[tag.start() + 1 : tag.start(1)]
    return lines.replace("<", f"<{prefix}").replace(f"<{prefix}/", f"</{prefix}") if prefix else lines


def _without(block: Block, analyses: tuple[str, ...]) -> Block:
    names = "|".join(analyses)
    # Passes over the wrappers that plainly belong to another analysis.
    suspects = re.compile(block.opening(_WRAPPERS).pattern + rf'(?! analysis="(?!(?:{names})")\w*+")')
    edits: list[Edit] = []
    done = 0
    for tag in suspects.finditer(block.tags):
        if tag.start() >= done and block.values(tag, "analysis")[0] in analyses:
            start, done = whole_lines(block, tag)
            edits.append((start, done, ""))
    if not edits:
        return block
    block = _edited(block, edits)
    if _OPENED in block.text:
        block = _edited(block, [(*found.span(), "/>") for found in _STILL_EMPTY.finditer(block.text)])
    return block


def _edited(block: Block, edits: list[Edit]) -> Block:
    text = _apply(block, block.text, edits)
    return replace(block, text=text, tags=text if block.tags is block.text else _apply(block, block.tags, edits))


def _apply(block: Block, text: str, edits: Iterable[Edit]) -> str:
    parts: list[str] = []
    done = 0
    for start, stop, new in edits:
        if start < done:
            raise block.error(start, "its elements are not in the order that the format demands")
        parts += text[done:start], new
        done = stop
    parts.append(text[done:])
    return "".join(parts)
