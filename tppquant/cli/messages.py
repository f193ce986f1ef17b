"""The lines of a summary on standard output; warnings and the progress bar on standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

Line = tuple[str, str]  # a heading, which may be empty, and its text


def print_lines(lines: Iterable[Line]) -> None:
    for heading, text in lines:
        print(f"{heading + ':' if heading else '':<10} {text}")


def print_notes(notes: Iterable[str]) -> None:
    for note in dict.fromkeys(notes):
        print(f"note: {note}", file=sys.stderr)


def print_outcome(notes: Iterable[str], summary: Iterable[Line], written: Mapping[str, object], quiet: bool) -> None:
    """The end of a command. `written` says where its results are, by heading."""
    print_notes(notes)
    if not quiet:
        print_lines([*summary, *((heading, str(place)) for heading, place in written.items())])


@contextmanager
def progress_bar(unit: str, quiet: bool = False) -> Iterator[Callable[[int, int], None] | None]:
    """Yield a callback that takes (done, total), or None where nobody is watching."""
    if quiet or not sys.stderr.isatty():
        yield None
        return
    with ExitStack() as stack:
        bar: Any = None

        def show(done: int, total: int) -> None:
            nonlocal bar
            if bar is None:
                from tqdm import tqdm

                bar = stack.enter_context(tqdm(total=total, unit=f" {unit}", leave=False))
            bar.total = total
            bar.update(done - bar.n)

        yield show
