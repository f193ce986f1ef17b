"""The label check on simulated samples that were run alone."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from yardstick import SCENARIOS
from yardstick.heavy_only import HeavyOnly, write_heavy_only

import tppquant

HEADER = ("True K and R", "Seed", "K", "R", "Arg-to-Pro, of 10%")


def rows(seeds: list[int]) -> Iterator[list[str]]:
    for true in (0.9, 0.97, 0.995):
        for seed in seeds:
            scenario = replace(SCENARIOS["silac"], seed=seed, proline_conversion=0.1)
            with tempfile.TemporaryDirectory() as scratch:
                case = HeavyOnly(scenario, dict.fromkeys("KR", true), contaminants=0.05)
                [check] = tppquant.quantify(write_heavy_only(case, Path(scratch))).label_checks
            shares = (f"{share.value_text} ({share.detail_text})" for share in check.residues.values())
            yield [f"{true:.1%}", str(seed), *shares, check.conversion_text]
