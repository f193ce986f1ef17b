"""Matching elements that repeat a known markup byte for byte and differ only in their values, without Python's lock."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tppquant.parallel.kernels import inner_kernel, kernel

# What may follow a stretch of fixed bytes: nothing; an attribute's value; one of ASCII that XML takes as it stands,
# with no quote, entity, tab or line break; an element's text; or white space.
NOTHING, ANY_VALUE, PLAIN_VALUE, TEXT, SPACE = range(5)
UNREAD = 0  # the slot for the values that nobody asks for

_CHARACTERS = [b"", bytes(range(256)).translate(None, b'"<'), bytes(range(32, 127)).translate(None, b'"&<'), b""]
_ALLOWED = np.array([np.isin(np.arange(256), list(each)) for each in (*_CHARACTERS, b" \t\n\r\f\v")])
_TAG_OPENS = ord("<")
_BYTES_AT_ONCE = 64
_ELEMENTS_AT_ONCE = 256


class Step(NamedTuple):
    """Fixed bytes, and then a value."""

    fixed: bytes
    kind: int = NOTHING
    slot: int = UNREAD  # where the value's start and stop are reported
    begun: int = 0  # how many of the fixed bytes belong to the value


class Markups:
    """Those that a file has shown so far, numbered in that order."""

    def __init__(self) -> None:
        self._fixed = np.zeros(0, np.uint8)
        self._steps = np.zeros((0, 5), np.int64)  # the start and stop in `_fixed`, and the rest of a `Step`
        self._first_steps = np.zeros(1, np.int64)
        self._slots = 1

    def add(self, steps: Sequence[Step]) -> None:
        stops = len(self._fixed) + np.cumsum([len(step.fixed) for step in steps])
        rows = [(stop - len(step.fixed), stop, *step[1:]) for stop, step in zip(stops, steps, strict=True)]
        self._fixed = np.append(self._fixed, np.frombuffer(b"".join(step.fixed for step in steps), np.uint8))
        self._steps = np.vstack([self._steps, rows])
        self._first_steps = np.append(self._first_steps, len(self._steps))
        self._slots = max(self._slots, 1 + max(step.slot for step in steps))

    def match(self, data: bytes, start: int, stop: int) -> list[list[int]]:
        """Some of the elements that follow each other from `start`, and begin before `stop`; none if the first is new.

        For each: its markup's number, the position after it, and from slot 1 on the start and stop of each value.
        """
        found = np.zeros((min(_ELEMENTS_AT_ONCE, stop - start), 2 * self._slots), np.int64)
        known = self._fixed, self._steps, self._first_steps
        count = _match_elements(np.frombuffer(data, np.uint8), start, stop, *known, _ALLOWED, found)
        return list(found[:count].tolist())


@kernel
def _match_elements(
    data: np.ndarray, position: int, stop: int, fixed: np.ndarray, steps: np.ndarray, first_steps: np.ndarray,
    allowed: np.ndarray, found: np.ndarray,
) -> int:  # fmt: skip
    markups, markup = len(first_steps) - 1, 0
    for count in range(len(found)):
        end = -1
        for _ in range(markups if position < stop else 0):  # the last one is the likeliest
            own_steps = steps[first_steps[markup] : first_steps[markup + 1]]
            end = _match(data, position, fixed, own_steps, allowed, found[count])
            if end >= 0:
                break
            markup = (markup + 1) % markups
        if end < 0:
            return count
        found[count, 0], found[count, 1], position = markup, end, end
    return len(found)


@inner_kernel
def _match(
    data: np.ndarray, at: int, fixed: np.ndarray, steps: np.ndarray, allowed: np.ndarray, spans: np.ndarray
) -> int:
    """The position after the element, or -1."""
    for step in range(len(steps)):
        offset, length, kind, slot = steps[step, 0], steps[step, 1] - steps[step, 0], steps[step, 2], steps[step, 3]
        if at + length > len(data):
            return -1
        differing = 0
        for each in range(length):
            differing |= data[np.uint64(at + each)] ^ fixed[np.uint64(offset + each)]
        if differing:
            return -1
        at += length
        spans[2 * slot] = at - steps[step, 4]
        if kind == TEXT:
            at = _next_tag(data, at)
        while at < len(data) and allowed[kind, data[np.uint64(at)]]:
            at += 1
        spans[2 * slot + 1] = at
    return at


@inner_kernel
def _next_tag(data: np.ndarray, at: int) -> int:
    """Most of a file is such text, so it is searched many bytes at a time."""
    while at + _BYTES_AT_ONCE <= len(data):
        opens = False
        for each in range(_BYTES_AT_ONCE):
            opens |= data[np.uint64(at + each)] == _TAG_OPENS
        if opens:
            break
        at += _BYTES_AT_ONCE
    while at < len(data) and data[np.uint64(at)] != _TAG_OPENS:
        at += 1
    return at
