"""An XML file as blocks of text, each ending where a record begins, so that memory does not follow the file's size.

libxml2 checks that the text is well-formed. In such text every `<` outside comments, CDATA and declarations begins a
tag, which lets `tags.py` find tags by pattern, exactly, and far faster than a parser can hand them to Python.
"""

import codecs
import gzip
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from lxml import etree

from tppquant.errors import TppquantError
from tppquant.formats.opening import encoding_of, opened
from tppquant.formats.xml.tags import AttributeReader, Block, before_indentation, tag_pattern
from tppquant.parallel.threads import in_one_thread

READ_BYTES = 1 << 20
MAX_RECORD_CHARACTERS = 64_000_000
MAX_DEPTH = 200

_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*?encoding\s*=\s*["']([\w.:-]+)""")
# What looks like markup and is no tag. Each may still be open at the end of the text read so far.
_NOT_A_TAG = re.compile(
    r"""<(?:!--.*?(?:-->|\Z)|!\[CDATA\[.*?(?:]]>|\Z)|\?.*?(?:\?>|\Z)|!(?:[^<>"']++|"[^"]*+"?|'[^']*+'?)*+)""", re.DOTALL
)
_PREFIX = re.compile(r"xmlns:([\w.-]+)")
_ROOT = re.compile(r"<(?:[^\s<>/:]++:)?([^\s<>/:]++)[\s/>]")


class OtherFormatError(TppquantError):
    """The file is not of the dialect that was expected."""


class Dialect(NamedTuple):
    """What a reader expects of a document."""

    name: str
    root: str
    record: str  # no block ends inside one of these elements; "a|b" for several


class XmlFile:
    """How a file is stored. Decoding and encoding it again gives the same bytes, byte-order mark included."""

    def __init__(self, path: Path, dialect: Dialect) -> None:
        self.path, self.dialect = path, dialect
        with opened(path) as file:
            head, self.compressed = file.read(1024), isinstance(file, gzip.GzipFile)
        if not head:
            raise TppquantError(f"{path}: the file is empty")
        self.encoding = _encoding(path, head)
        if not head.decode(self.encoding, "replace").lstrip("\ufeff \t\r\n").startswith("<"):
            raise OtherFormatError(f"{path}: this is not {dialect.name}: it does not begin as XML does")

    def checked_blocks(self, threads: int = 1) -> Iterator[Block]:
        """The blocks, each after libxml2 has accepted it. With a second thread, it works ahead of the caller."""
        checker, previous = _Checker(self.path), None
        blocks = chain(self.blocks(), [None])
        for block, data in in_one_thread(checker.feed, blocks) if threads > 1 else map(checker.feed, blocks):
            if block is not None:
                checker.check_depth(data if block.tags is block.text else block.tags.encode(errors="replace"))
            if previous is not None:  # libxml2 may hold back the end of what it was fed last
                yield previous
            previous = block

    def blocks(self) -> Iterator[Block]:
        """The blocks of a file that is known to be well-formed."""
        decoder, reader_of = codecs.getincrementaldecoder(self.encoding)(), cache(AttributeReader)
        text, line, root_seen = "", 1, False
        prefixes: frozenset[str] = frozenset()
        with opened(self.path) as file:
            data = b"not yet read"
            while data:
                data = file.read(max(READ_BYTES, len(text) // 2))
                text += self._decode(decoder, data, line, text)
                tags = self._only_tags(text)
                root_seen = root_seen or self._has_root(tags)
                prefixes |= {*_PREFIX.findall(tags)} if "xmlns:" in tags else set()
                cut = _last_start(text, tags, self.dialect.record, prefixes) if data else len(text)
                if cut:
                    block = text[:cut]
                    yield Block(self.path, block, block if tags is text else tags[:cut], line, prefixes, reader_of)
                    text, line = text[cut:], line + int(np.count_nonzero(_characters(block) == ord("\n")))
                if len(text) > MAX_RECORD_CHARACTERS:
                    limit = f"{MAX_RECORD_CHARACTERS:,} characters"
                    raise TppquantError(f"{self.path}, line {line}: one element is over the limit of {limit}")

    def _decode(self, decoder: codecs.IncrementalDecoder, data: bytes, line: int, before: str) -> str:
        waiting = decoder.getstate()[0]
        try:
            text = decoder.decode(data, final=not data)
        except UnicodeDecodeError as error:
            line += before.count("\n") + error.object[: error.start].decode(self.encoding, "replace").count("\n")
            cause = (
                f"byte 0x{error.object[error.start]:02X} is not {self.encoding} text. If the file is in another "
                'encoding, name it in the first line, as in <?xml version="1.0" encoding="ISO-8859-1"?>'
                if data
                else "the file is cut short"
            )
            raise TppquantError(f"{self.path}, line {line}: {cause}") from error
        # A few legacy encodings have two ways to write one character.
        if not self.encoding.startswith("utf") and text.encode(self.encoding) + decoder.getstate()[0] != waiting + data:
            cause = f"its {self.encoding} text cannot be kept byte for byte"
            raise TppquantError(f"{self.path}: {cause}. Save it as UTF-8.")
        return text

    def _only_tags(self, text: str) -> str:
        def blank(found: re.Match[str]) -> str:
            if found[0].startswith("<!ENTITY"):
                raise TppquantError(f"{self.path}: declares an XML entity; tppquant expands none. Remove the DOCTYPE.")
            return " " * len(found[0])

        return _NOT_A_TAG.sub(blank, text) if _has_other_markup(text) else text

    def _has_root(self, tags: str) -> bool:
        root = _ROOT.search(tags)
        if root and root[1] != self.dialect.root:
            cause = f"its root element is <{root[1][:80]}>, not <{self.dialect.root}>"
            raise OtherFormatError(f"{self.path}: this is not {self.dialect.name}: {cause}")
        return root is not None


class _NoEvents:
    def close(self) -> None:
        """A parser target with no other method gets no events, so no tree is built."""


class _Checker:
    """Well-formedness and depth. An undeclared prefix is let through, because TPP itself writes one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.depth = 0
        nothing: Any = _NoEvents()
        self.parser = etree.XMLParser(
            target=nothing, encoding="utf-8", resolve_entities=False, load_dtd=False, no_network=True
        )

    def feed(self, block: Block | None) -> tuple[Block | None, bytes]:
        """Gives the block back with its bytes. None ends the document."""
        data = block.text.encode(errors="replace") if block else b""
        try:
            for start in range(0, len(data), 2 * READ_BYTES):
                self.parser.feed(data[start : start + 2 * READ_BYTES])
            if block is None:
                self.parser.close()
        except etree.XMLSyntaxError as error:
            raise self._malformed(error, at_end=block is None) from error
        return block, data

    def check_depth(self, data: bytes) -> None:
        characters = np.frombuffer(data, np.uint8)
        opens = np.flatnonzero(characters[:-1] == ord("<"))
        ends = np.flatnonzero(characters[1:] == ord(">"))  # each is the place before one
        closing = characters[opens + 1] == ord("/")
        empty = np.searchsorted(ends[characters[ends] == ord("/")], np.append(opens[1:], len(data)))
        depths = self.depth + np.cumsum(np.where(closing, -1, 1)) - empty
        if len(depths):
            if depths.max() > MAX_DEPTH:
                raise TppquantError(f"{self.path}: elements are nested deeper than the limit of {MAX_DEPTH}")
            self.depth = max(0, int(depths[-1]))

    def _malformed(self, error: etree.XMLSyntaxError, at_end: bool) -> TppquantError:
        fatal = next(iter(self.parser.feed_error_log.filter_from_fatals()), None)
        line, kind, said = (fatal.line, fatal.type_name, fatal.message) if fatal else (error.lineno, "", error.msg)
        if "ENTITY" in kind or "CHARREF" in kind or "EntityRef" in said:
            cause = "a bare & (in XML it must be written &amp;)"
        elif "RESOURCE_LIMIT" in kind or "HUGE" in said:
            cause = "one tag or text is over the limit of 10,000,000 bytes"
        elif at_end and kind != "ERR_DOCUMENT_END":
            cause = "the file is cut short"
        else:
            cause = f"damaged XML: {' '.join(said.split())[:200]}"
        return TppquantError(f"{self.path}, line {line}: {cause}")


def _characters(text: str) -> np.ndarray:
    """As UTF-8, in which numpy finds a character several times as fast as `str` does."""
    return np.frombuffer(text.encode(errors="replace"), np.uint8)


def _has_other_markup(text: str) -> bool:
    """Whether it has "<!" or "<?". A question mark alone is common: it is XPRESS's ratio for "unknown"."""
    marks = [ord(mark) for mark in "!?" if mark in text]
    characters = _characters(text) if marks else np.zeros(0)
    return any((characters[np.flatnonzero(characters[1:] == mark)] == ord("<")).any() for mark in marks)


def _encoding(path: Path, head: bytes) -> str:
    if (encoding := encoding_of(head)) != "utf-8":
        return encoding
    declared = _DECLARED_ENCODING.match(head)  # a UTF-8 byte-order mark overrules the declaration
    name = declared[1].decode() if declared else "utf-8"
    if name.lower().startswith(("utf-16", "utf-32", "utf8", "utf-8")):  # these very bytes show that it is not wide
        return "utf-8"
    sample = "<a>\\u0041+&\n"  # which must be as in ASCII
    with suppress(LookupError, ValueError):
        if sample.encode().decode(name) == sample and sample.encode(name) == sample.encode():
            return codecs.lookup(name).name
    raise TppquantError(f"{path}: the encoding {name} is not supported. Save the file as UTF-8.")


def _last_start(text: str, tags: str, name: str, prefixes: frozenset[str]) -> int:
    """Where the last element of this name begins, with its indentation; 0 if there is none."""
    pattern = tag_pattern(name, prefixes)
    for tail in (20_000, len(tags)):
        if starts := [found.start() for found in pattern.finditer(tags, max(0, len(tags) - tail))]:
            return before_indentation(text, starts[-1])
    return 0
