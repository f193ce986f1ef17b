"""What the commands that take a design share."""

import argparse
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from tppquant.cli.messages import Line, print_lines, print_notes, progress_bar
from tppquant.cli.options import add_reject_option, add_strict_option, add_work_options


def add_design_arguments(parser: argparse.ArgumentParser, design_help: str) -> None:
    parser.add_argument("design", type=Path, metavar="DESIGN", help=design_help)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    parser.add_argument("--no-report", action="store_true", help="skip report.html")
    add_reject_option(parser)
    add_strict_option(parser)
    add_work_options(parser)


@contextmanager
def resumable(unit: str, arguments: argparse.Namespace) -> Iterator[Callable[[int, int], None] | None]:
    try:
        with progress_bar(unit, arguments.quiet) as progress:
            yield progress
    except KeyboardInterrupt:
        raise KeyboardInterrupt("interrupted; the same command goes on from the runs that are finished") from None


def tell_results(arguments: argparse.Namespace, notes: list[str], summary: Iterable[Line]) -> None:
    print_notes(notes)
    if not arguments.quiet:
        report = [("Report", str(arguments.out / "report.html"))] * (not arguments.no_report)
        print_lines([*summary, ("Results", str(arguments.out)), *report])
