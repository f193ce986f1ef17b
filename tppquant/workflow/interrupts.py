"""Saying what Ctrl-C left behind."""

from collections.abc import Iterator
from contextlib import contextmanager

from tppquant.formats.atomic import Stamp


@contextmanager
def named_interrupt(source: Stamp) -> Iterator[None]:
    """Give a KeyboardInterrupt a message that names the file being worked on."""
    try:
        yield
    except KeyboardInterrupt:
        unchanged = source.path.exists() and Stamp.of(source.path) == source
        outcome = "; the file is unchanged" if unchanged else " after the file had been replaced whole"
        raise KeyboardInterrupt(f"{source.path}: interrupted{outcome}") from None
