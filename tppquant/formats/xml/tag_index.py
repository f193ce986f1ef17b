"""Where all the tags of a block stand, as arrays, for readers that work in columns."""

from typing import NamedTuple

import numpy as np

from tppquant.formats.xml.tags import Block

_WORD_BYTES = 8
_PADDING = bytes(64)  # longer than any name that is looked for
_ENDS_NAME = np.isin(np.arange(256), list(b" \t\r\n/>"))


class Tags(NamedTuple):
    """Positions in a block, ascending."""

    start: np.ndarray
    name_end: np.ndarray


class TagIndex:
    """Finds what `Block.find` does, but passes over the text once, however many names are asked for."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self._found: dict[str, Tags] = {}
        data = block.tags.encode("ascii", "replace") + _PADDING  # a byte for each character
        self._characters = np.frombuffer(data, np.uint8)
        # The eight bytes from each position on, as one number.
        self._words: np.ndarray = np.ndarray(len(data) - _WORD_BYTES, "<u8", data, strides=(1,))
        self._starts = np.flatnonzero(self._characters == ord("<"))
        self._first_words = self._words[self._starts + 1]

    def find(self, name: str) -> Tags:
        """The opening tags of one name, or for "/name" the closing ones."""
        if name not in self._found:
            self._found[name] = self._by_pattern(name) if self.block.prefixes - {"xsi"} else self._by_words(name)
        return self._found[name]

    def within(self, name: str, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the tags that lie in any of some ascending stretches: in which, and where their names end."""
        tags = self.find(name)
        stretch = np.searchsorted(starts, tags.start, "right") - 1
        inside = tags.start < np.append(stops, 0)[stretch]
        return stretch[inside], tags.name_end[inside]

    def _by_pattern(self, name: str) -> Tags:
        pattern = self.block.closing(name[1:]) if name.startswith("/") else self.block.opening(name)
        spans = [tag.span() for tag in pattern.finditer(self.block.tags)]
        return Tags(*np.array(spans, np.int64).reshape(-1, 2).T)

    def _by_words(self, name: str) -> Tags:
        starts = self._starts
        for offset in range(0, len(name), _WORD_BYTES):
            part = name[offset : offset + _WORD_BYTES].encode()
            words = self._words[starts + 1 + offset] if offset else self._first_words
            starts = starts[words & np.uint64(256 ** len(part) - 1) == np.uint64(int.from_bytes(part, "little"))]
        starts = starts[_ENDS_NAME[self._characters[starts + 1 + len(name)]]]
        return Tags(starts, starts + 1 + len(name))
