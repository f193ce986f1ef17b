"""Finding tags and reading their attributes in well-formed XML text."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, repeat
from math import inf, nan
from operator import itemgetter
from pathlib import Path

import numpy as np

from tppquant.errors import TppquantError

# What stands in an element's text and is no tag. Group 1 is the part that counts as text.
ASIDE = re.compile(r"<!\[CDATA\[(.*?)]]>|<!--.*?-->|<\?.*?\?>", re.DOTALL)
_TAG_REST = re.compile(r"""(?:[^>"']++|"[^"]*+"|'[^']*+')*+>""")  # after its name; a quoted value may hold ">"
_ATTRIBUTE = re.compile(r"""\s++([^\s=]++)\s*+=\s*+("[^"]*+"|'[^']*+')""")
_REFERENCE = re.compile(r"&(?:#0*([0-9]{1,7})|#x0*([0-9a-fA-F]{1,6})|(amp|lt|gt|quot|apos));")
_NAMED = {"amp": "&", "lt": "<", "gt": ">", "quot": '"', "apos": "'"}
_LINE_BREAK = re.compile(r"\r\n|[\r\n\t]")
_MAX_LAYOUTS = 32


@lru_cache(maxsize=256)
def tag_pattern(names: str, prefixes: frozenset[str], slash: str = "") -> re.Pattern[str]:
    """Matches a tag up to the end of its name, one of `names` ("a|b"), which is group 1."""
    prefix = "(?:" + "|".join(f"{re.escape(name)}:" for name in sorted(prefixes)) + ")?" if prefixes - {"xsi"} else ""
    return re.compile(rf"<{slash}{prefix}({names})(?=[\s/>])")


@dataclass(frozen=True)
class Block:
    """A stretch of a document that begins and ends between tags."""

    path: Path
    text: str
    tags: str  # the same text with comments, CDATA and declarations blanked out
    first_line: int
    prefixes: frozenset[str]  # declared so far
    reader_of: Callable[[str], "AttributeReader"]  # the document's one for these names

    def opening(self, names: str) -> re.Pattern[str]:
        return tag_pattern(names, self.prefixes)

    def closing(self, names: str) -> re.Pattern[str]:
        return tag_pattern(names, self.prefixes, "/")

    def either(self, names: str) -> re.Pattern[str]:
        return tag_pattern(names, self.prefixes, "/?")

    def find(self, names: str, start: int = 0, stop: int | None = None) -> Iterator[re.Match[str]]:
        return self.opening(names).finditer(self.tags, start, len(self.tags) if stop is None else stop)

    def inside(self, tag: re.Match[str], names: str) -> Iterator[re.Match[str]]:
        return self.find(names, tag.end(), self.element_end(tag))

    def tag_end(self, position: int) -> int:
        """The position after the tag that `position` lies in, outside its values."""
        rest = _TAG_REST.match(self.tags, position)
        if rest is None:
            raise self.error(position, "a tag is not closed")
        return rest.end()

    def element_end(self, tag: re.Match[str]) -> int:
        """The position after the element that `tag` opens, which holds none of its own name."""
        end = self.tag_end(tag.end())
        if self.tags[end - 2] == "/":
            return end
        closing = self.closing(tag[1]).search(self.tags, end)
        if closing is None:
            raise self.error(tag.start(), f"<{tag[1]}> holds elements that do not belong in it")
        return self.tag_end(closing.end())

    def content(self, tag: re.Match[str]) -> str:
        """The text of an element that holds no other."""
        start = self.tag_end(tag.end())
        if self.tags[start - 2] == "/":
            return ""
        text = self.text[start : self.tags.find("<", start)]
        return _REFERENCE.sub(_character, ASIDE.sub(r"\1", text)) if "<" in text or "&" in text else text

    def attributes(self, tag: re.Match[str]) -> dict[str, str]:
        return read_attributes(self.tags, tag.end())

    def values(self, tag: re.Match[str], names: str) -> tuple[str, ...]:
        """Of the attributes in `names` ("a b"); a missing one is "". For tags that recur, this is the fast way."""
        return self.reader_of(names).read(self.tags, tag.end())

    def columns(self, name_ends: np.ndarray, names: str) -> Sequence[Sequence[str]]:
        """`values` for the tags whose names end at these positions, with a column for each attribute."""
        return self.reader_of(names).columns(self.tags, name_ends.tolist())

    def error(self, position: int, cause: str) -> TppquantError:
        line = self.first_line + self.text.count("\n", 0, position)
        return TppquantError(f"{self.path}, line {line}: {cause}")

    def impossible_number(self, tag: re.Match[str], subject: str, error: ValueError) -> TppquantError:
        return self.error(tag.start(), f"{subject} has an impossible number: {str(error).rpartition(': ')[2][:80]}")


def number(text: str | bytes, under: float = inf) -> float:
    """NaN for anything but a number that is smaller than that, either way."""
    try:
        value = float(text)
    except ValueError:
        return nan
    return value if abs(value) < under else nan


def floats(texts: Sequence[str], missing: float = nan) -> np.ndarray:
    """An empty text is missing, and any other that is no number a ValueError."""
    if not any(texts):
        return np.full(len(texts), missing)
    return np.fromiter(map(float, texts if all(texts) else [text or missing for text in texts]), float, len(texts))


def measures(texts: Sequence[str]) -> np.ndarray:
    """Masses or times. NaN where there is none, and a ValueError if one is impossible."""
    values = floats(texts)
    for row in np.flatnonzero(np.abs(values) > 1e12).tolist():
        raise ValueError(texts[row])
    return values


def measure(text: str) -> float:
    """A mass or a time. NaN if there is none, and a ValueError if it is impossible."""
    value = float(text) if text else nan
    if abs(value) > 1e12:
        raise ValueError(text)
    return value


def before_indentation(text: str, position: int) -> int:
    while position and text[position - 1] in " \t":
        position -= 1
    return position


def read_attributes(text: str, position: int) -> dict[str, str]:
    """The attributes of the tag whose name ends at `position`, as a parser would report them."""
    spans = value_spans(text, position).items()
    return {name: _REFERENCE.sub(_character, _LINE_BREAK.sub(" ", text[at + 1 : end - 1])) for name, (at, end) in spans}


def value_spans(text: str, position: int) -> dict[str, tuple[int, int]]:
    """Where each attribute's value stands, with its quotes, in the tag whose name ends at `position`."""
    spans = {}
    while attribute := _ATTRIBUTE.match(text, position):
        spans[attribute[1]], position = attribute.span(2), attribute.end()
    return spans


def _character(reference: re.Match[str]) -> str:
    decimal, hexadecimal, name = reference.groups()
    return _NAMED[name] if name else chr(int(decimal) if decimal else int(hexadecimal, 16))


class AttributeReader:
    """Reads the same few attributes of many tags; a missing one is "".

    A program writes its tags in a handful of layouts. Each layout gets a pattern that takes the values in one step,
    and declines a tag with anything out of the ordinary, which `read_attributes` then reads.
    """

    def __init__(self, names: str) -> None:
        self._names = names.split()
        self._layouts: dict[tuple[str, ...], tuple[re.Pattern[str], Callable[..., tuple[str, ...]]]] = {}
        self._pattern, self._pick = self._compile(())

    def read(self, text: str, position: int) -> tuple[str, ...]:
        if found := self._pattern.match(text, position):
            return self._pick(found.groups())
        for pattern, pick in self._layouts.values():
            if found := pattern.match(text, position):
                self._pattern, self._pick = pattern, pick
                return pick(found.groups())
        attributes = read_attributes(text, position)
        layout = tuple(attributes)
        if layout not in self._layouts and len(self._layouts) < _MAX_LAYOUTS and len(layout) < 100:
            self._pattern, self._pick = self._layouts[layout] = self._compile(layout)
        return tuple(attributes.get(name, "") for name in self._names)

    def columns(self, text: str, positions: list[int]) -> Sequence[Sequence[str]]:
        """`read` for many tags, of which most usually have the layout of the one in the middle."""
        if not positions:
            return [()] * len(self._names)
        self.read(text, positions[len(positions) // 2])
        pattern, pick = self._pattern, self._pick
        blank = ("",) * pattern.groups
        rows = [tag.groups() if tag else blank for tag in map(pattern.match, repeat(text), positions)]
        values = list(chain.from_iterable(rows))
        columns = list(map(list, pick([values[group :: pattern.groups] for group in range(pattern.groups)])))
        for row in [row for row, found in enumerate(rows) if found is blank]:
            for column, value in zip(columns, self.read(text, positions[row]), strict=True):
                column[row] = value
        return columns

    def _compile(self, layout: tuple[str, ...]) -> tuple[re.Pattern[str], Callable[..., tuple[str, ...]]]:
        wanted = [name for name in layout if name in self._names]
        plain, skipped = r'([^"&\t\r\n]*+)', r'[^"]*+'
        body = "".join(rf'\s++{re.escape(name)}="{plain if name in wanted else skipped}"' for name in layout)
        groups = [wanted.index(name) if name in wanted else len(wanted) for name in self._names]
        pick = itemgetter(*groups) if len(groups) > 1 else itemgetter(slice(groups[0], groups[0] + 1))
        return re.compile(body + r"\s*+/?>()"), pick
