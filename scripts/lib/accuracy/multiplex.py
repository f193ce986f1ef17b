"""Labels with more than three channels, and what a carrier leaves in an empty one."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from yardstick import simulate, write_run
from yardstick.multiplex_scores import score_multiplex
from yardstick.scenarios import MULTIPLEXES

import tppquant

HEADER = ("Scenario", "Ratios", "Within 20%", "Intervals hold", "Empty: PSMs with a ratio", "Empty: proteins with one")


def rows(seeds: list[int]) -> Iterator[list[str]]:
    for name, scenario in MULTIPLEXES.items():
        scores = []
        for seed in seeds:
            with tempfile.TemporaryDirectory() as scratch:
                write_run(simulate(replace(scenario, seed=seed)), folder := Path(scratch))
                scores.append(score_multiplex(folder, tppquant.quantify(folder / "interact.pep.xml", max_evidence=0)))
        shares = [
            f"{np.mean([score[figure] for score in scores]):.1%}" if figure in scores[0] else ""
            for figure in ("within_20_percent", "intervals_hold", "leaked", "leaked_proteins")
        ]
        yield [f"`{name}`", f"{sum(score['ratios'] for score in scores):,.0f}", *shares]
