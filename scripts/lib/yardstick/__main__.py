"""Simulate runs with known ratios, and score what was measured."""

import argparse
import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from . import SCENARIOS, STUDIES, score, score_pairs, score_study, score_tables, simulate, write_run, write_study
from .phosphopeptides import PHOSPHO, write_phospho_run
from .turnover import Series, write_series

_SCORERS: dict[str, tuple[Callable[[Path, Path], dict], str]] = {
    "score-tables": (score_tables, "run"),
    "score-study": (score_study, "compare"),
    "score-pairs": (score_pairs, "pairs"),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="scripts/yardstick", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    command = commands.add_parser("simulate", help="write a run or a study, with its truth")
    command.add_argument("name", choices=[*SCENARIOS, *STUDIES, "phospho", "turnover"])
    command.add_argument("folder", type=Path)
    command.add_argument("--seed", type=int, default=1)
    command = commands.add_parser("score", help="score the XPRESS elements in a simulated folder's XML files")
    command.add_argument("folder", type=Path)
    command.add_argument("--pair", default="heavy_to_light", help="the channels they carry, such as medium_to_light")
    for name, (_, scored) in _SCORERS.items():
        command = commands.add_parser(name, help=f"score what `tppquant {scored}` wrote")
        command.add_argument("folder", type=Path)
        command.add_argument("results", type=Path)
    return parser


def main() -> None:
    arguments = _parser().parse_args()
    if arguments.command == "score":
        print(json.dumps(score(arguments.folder, arguments.pair), indent=1))
    elif arguments.command != "simulate":
        scorer = _SCORERS[arguments.command][0]
        print(json.dumps(scorer(arguments.folder, arguments.results), indent=1))
    elif arguments.name == "phospho":
        write_phospho_run(arguments.folder, replace(PHOSPHO, seed=arguments.seed))
    elif arguments.name == "turnover":
        write_series(Series(seed=arguments.seed, recycled=(0.2, 0.2)), arguments.folder)
    elif arguments.name in STUDIES:
        write_study(replace(STUDIES[arguments.name], seed=arguments.seed), arguments.folder)
    else:
        write_run(simulate(replace(SCENARIOS[arguments.name], seed=arguments.seed)), arguments.folder)


if __name__ == "__main__":
    main()
