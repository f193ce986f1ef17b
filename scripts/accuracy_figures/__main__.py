"""Prints the tables of docs/accuracy.md, as Markdown."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

from yardstick import SCENARIOS

from . import real, simulated

_PARTS = ("main", "variants", "range", "real")


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/accuracy", description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"{', '.join(_PARTS)} or a scenario (default: all parts)"
    )
    parser.add_argument("--seeds", type=int, nargs="+", default=[4, 5, 6])
    parser.add_argument("--real", type=Path, default=Path(__file__).resolve().parents[3] / "shared" / "real")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {*_PARTS, *SCENARIOS}:
        parser.error(f"unknown part {unknown.pop()!r}")
    for part in arguments.parts or _PARTS:
        if part == "range":
            print_table(simulated.RANGE_HEADER, simulated.range_rows(arguments.seeds))
        elif part != "real":
            names = {"main": simulated.MAIN, "variants": simulated.VARIANTS}.get(part, (part,))
            print_table(simulated.HEADER, (simulated.row(name, arguments.seeds) for name in names))
        elif arguments.real.is_dir():
            print_table(real.REFERENCE_HEADER, real.reference_rows(arguments.real))
            print_table(real.AGREEMENT_HEADER, real.agreement_rows(arguments.real))
        else:
            print(f"\nNo real runs: {arguments.real} is not a folder.")


if __name__ == "__main__":
    main()
