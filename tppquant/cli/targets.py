"""`tppquant targets`: an inclusion list for the next run."""

import argparse
from pathlib import Path
from typing import Any

import tppquant
from tppquant.cli.messages import print_lines, print_notes
from tppquant.cli.options import add_quiet_option, fraction, positive_integer, positive_number


def add_parser(subparsers: Any) -> None:
    summary = "write an inclusion list of changed peptides for the next run"
    parser = subparsers.add_parser("targets", help=summary, description=summary.capitalize() + ".")
    add = parser.add_argument
    add("table", type=Path, metavar="TABLE", help="pairs or singlets from `tppquant pairs`, or a peptides.tsv")
    add("--out", type=Path, required=True, metavar="FILE", help="the list, as CSV")
    add(
        "--layout",
        default="plain",
        metavar="NAME",
        help="q-exactive, q-exactive-long, fusion, fusion-tune3, exploris or plain; default: plain",
    )
    rule = parser.add_mutually_exclusive_group().add_argument
    rule("--fold", type=positive_number, metavar="F", help="take changes of at least F-fold either way; default: 2")
    rule("--ratio", type=_ratio_range, metavar="LOW:HIGH", help="take heavy/light in this range, such as 4:20 or 3:")
    rule(
        "--distance",
        type=positive_number,
        metavar="Z",
        help="take ratios at least Z robust standard deviations from the median log ratio",
    )
    add("--unidentified", action="store_true", help="leave out pairs that already have a peptide")
    add("--all-charges", action="store_true", help="keep every charge state of a pair, not only the most intense")
    add("--max-q", type=fraction, metavar="Q", help="a stricter filter on identifications than the table was made with")
    add("--run", metavar="NAME", help="use only this run's rows of a peptide table")
    add(
        "--marker",
        type=_marker,
        action="append",
        default=[],
        metavar="WHAT=MINUTES",
        help="a marker's time in the next run; WHAT is a peptide, an m/z (mz654.32) or its old time in minutes; "
        "give two or more",
    )
    add("--window", type=positive_number, default=2.0, metavar="MINUTES", help="on each side of the apex; default: 2")
    add("--max-concurrent", type=positive_integer, metavar="N", help="the most targets open at once; default: no cap")
    add("--energy", type=positive_number, default=27.0, metavar="PERCENT", help="collision energy; default: 27")
    add_quiet_option(parser)
    parser.set_defaults(handler=_run)


def _run(arguments: argparse.Namespace) -> None:
    markers = dict(arguments.marker)
    if len(markers) < len(set(arguments.marker)):
        raise tppquant.TppquantError("one marker was given two different times")
    targets = tppquant.choose_targets(
        arguments.table,
        arguments.out,
        fold=arguments.fold,
        ratio_range=arguments.ratio,
        distance=arguments.distance,
        unidentified=arguments.unidentified,
        all_charges=arguments.all_charges,
        run=arguments.run,
        markers=markers,
        window_minutes=arguments.window,
        max_concurrent=arguments.max_concurrent,
        layout=arguments.layout,
        collision_energy=arguments.energy,
        max_q=arguments.max_q,
    )
    print_notes(targets.notes)
    if not arguments.quiet:
        listed = len(targets.table["mz"])
        lines = [("Selected", f"{targets.selected:,} ({targets.rule})")]
        if listed < targets.selected:
            lines += [("Left out", f"{targets.selected - listed:,}, to keep within --max-concurrent")]
        lines += [("Targets", f"{listed:,}, at most {targets.most_concurrent:,} at once")]
        print_lines([*lines, ("Written", f"{arguments.out} ({arguments.layout} layout)")])


def _ratio_range(text: str) -> tuple[float, float]:
    try:
        low, high = text.split(":")
        return float(low or 0), float(high or "inf")
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected LOW:HIGH, such as 4:20, 3: or :0.5, not {text!r}") from None


def _marker(text: str) -> tuple[str, float]:
    what, _, minutes = text.rpartition("=")
    try:
        if what:
            return what, float(minutes)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected WHAT=MINUTES, such as LVNELTEFAK=41.2 or 39.8=41.2, not {text!r}")
