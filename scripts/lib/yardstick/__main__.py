"""Simulate runs with known ratios, and score what was measured."""

import argparse
import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from . import SCENARIOS, STUDIES, score, score_pairs, score_study, score_tables, simulate, write_run, write_study
from .enriched import ENRICHED, write_enriched
from .folders import write_dia_run
from .paired import PAIRED, write_paired
from .phosphopeptides import PHOSPHO, write_phospho_run
from .scenarios import SMALL, TIMS_SCENARIOS, TIMS_STUDIES
from .scores import score_ions
from .screen_scores import score_screen
from .screens import Screen, write_screen
from .standards import SpikedDigest, write_spiked, write_spiked_study
from .turnover import WITH_REFERENCE, Series, write_series

_RUNS, _STUDIES = SCENARIOS | TIMS_SCENARIOS, STUDIES | TIMS_STUDIES
_DESIGNS = ("phospho", "paired", "enriched", "screen", "standards", "standards-study", "turnover", "reference-pulse")
_SCORERS: dict[str, tuple[Callable[[Path, Path], dict], str]] = {
    "score-tables": (score_tables, "run"),
    "score-ions": (score_ions, "run"),
    "score-study": (score_study, "compare"),
    "score-screen": (score_screen, "compare"),
    "score-pairs": (score_pairs, "pairs"),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="scripts/yardstick", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    command = commands.add_parser("simulate", help="write a run or a study, with its truth")
    command.add_argument("name", choices=[*_RUNS, *_STUDIES, *_DESIGNS])
    command.add_argument("folder", type=Path)
    command.add_argument("--seed", type=int, default=1)
    command.add_argument("--small", action="store_true", help="30 proteins on a short gradient")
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
    else:
        _simulate(arguments.name, arguments.folder, arguments.seed, SMALL if arguments.small else {})


def _simulate(name: str, folder: Path, seed: int, size: dict[str, Any]) -> None:
    if name == "phospho":
        write_phospho_run(folder, replace(PHOSPHO, seed=seed, **size))
    elif name == "paired":
        write_paired(folder, replace(PAIRED, seed=seed, **size))
    elif name == "enriched":
        write_enriched(folder, replace(ENRICHED, seed=seed, **size))
    elif name == "screen":
        compounds = Screen.compounds[:2] if size else Screen.compounds
        write_screen(Screen(replace(Screen.scenario, **size), seed, compounds), folder)
    elif name.startswith("standards"):
        case = SpikedDigest(replace(SpikedDigest.scenario, seed=seed, **size))
        (write_spiked if name == "standards" else write_spiked_study)(case, folder)
    elif name == "turnover":
        write_series(Series(replace(Series.scenario, **size), seed=seed, recycled=(0.2, 0.2)), folder)
    elif name == "reference-pulse":
        write_series(replace(WITH_REFERENCE, scenario=replace(WITH_REFERENCE.scenario, **size), seed=seed), folder)
    elif name in _STUDIES:
        study = replace(_STUDIES[name], scenario=replace(_STUDIES[name].scenario, **size), seed=seed)
        write_study(study, folder, dia=name.endswith("-dia"))
    else:
        run = simulate(replace(_RUNS[name], seed=seed, **size))
        (write_dia_run if name.endswith("-dia") else write_run)(run, folder)


if __name__ == "__main__":
    main()
