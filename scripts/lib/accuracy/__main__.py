"""Prints the tables of accuracy in docs/, as Markdown."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

from environment import ROOT
from yardstick import SCENARIOS

from . import (
    designs,
    dia,
    dialects,
    label_check,
    multiplex,
    pairs,
    real,
    screen,
    simulated,
    sites,
    standards,
    timstof,
    turnover,
)

_PARTS = ("main", "variants", "range", "real")
_PAIR_PARTS = ("pairs", "real-pairs")
_OWN_TABLES = {
    "sites": sites,
    "label-check": label_check,
    "turnover": turnover,
    "dialects": dialects,
    "standards": standards,
    "designs": designs,
    "screen": screen,
    "multiplex": multiplex,
    "dia": dia,
    "timstof": timstof,
}
_PULSE, _FRAME = "reference-pulse", "real-frame"
_OTHER_PARTS = (*_PAIR_PARTS, *_OWN_TABLES, _PULSE, _FRAME)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/accuracy", description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"{', '.join(_PARTS)} (the default); {', '.join(_OTHER_PARTS)}; a scenario",
    )
    parser.add_argument("--seeds", type=int, nargs="+", help="default: 4 5 6, and 1 2 3 for pairs")
    parser.add_argument("--openms", action="store_true", help="run FeatureFinderMultiplex beside `pairs`")
    parser.add_argument("--real", type=Path, default=ROOT.parent / "shared" / "real")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {*_PARTS, *_OTHER_PARTS, *SCENARIOS}:
        parser.error(f"unknown part {unknown.pop()!r}")
    for part in arguments.parts or _PARTS:
        seeds = arguments.seeds or ([1, 2, 3] if part == "pairs" else [4, 5, 6])
        if part.startswith("real") and not arguments.real.is_dir():
            print(f"\nNo real runs: {arguments.real} is not a folder.")
        elif part == "real":
            print_table(real.REFERENCE_HEADER, real.reference_rows(arguments.real))
            print_table(real.AGREEMENT_HEADER, real.agreement_rows(arguments.real))
            print_table(real.FALSE_HEADER, real.false_partner_rows(arguments.real))
            print_table(real.WEAK_HEADER, real.weak_partner_rows(arguments.real, seeds))
        elif part == _FRAME:
            print_table(timstof.REAL_HEADER, timstof.real_rows(arguments.real, seeds))
        elif part == "real-pairs":
            print_table(pairs.REAL_HEADER, pairs.real_rows(arguments.real))
            print_table(pairs.UNLABELLED_HEADER, pairs.unlabelled_rows(arguments.real))
        elif part == "pairs":
            print_table(pairs.HEADER, pairs.simulated_rows(seeds, arguments.openms))
        elif part in _OWN_TABLES:
            print_table(_OWN_TABLES[part].HEADER, _OWN_TABLES[part].rows(seeds))
        elif part == _PULSE:
            print_table(turnover.REFERENCE_HEADER, turnover.reference_rows(seeds))
        elif part == "range":
            print_table(simulated.RANGE_HEADER, simulated.range_rows(seeds))
        else:
            names = {"main": simulated.MAIN, "variants": simulated.VARIANTS}.get(part, (part,))
            print_table(simulated.HEADER, (simulated.row(name, seeds) for name in names))


if __name__ == "__main__":
    main()
