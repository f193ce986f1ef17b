"""The amounts of proteins with spiked standards, on simulated runs."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from yardstick.scores import CLOSE
from yardstick.standards import SpikedDigest, write_spiked

import tppquant

HEADER = (
    "Standards", "Proteins", "Within 20%", "Interval holds", "Absent, with a bound", "Recognised without the table",
    "Others taken for spiked",
)  # fmt: skip
_CASES = {
    "Heavy, in a light digest": SpikedDigest(),
    "Heavy, all first ones with a missed cleavage": SpikedDigest(missed_cleavages=1.0),
    "Light, in a heavy digest": SpikedDigest(light_standards=True),
}


def _counts(case: SpikedDigest, folder: Path) -> dict[str, int]:
    """A protein without an amount is a miss."""
    true = pd.Series(write_spiked(case, folder).proteins_fmol)
    search = folder / "interact.pep.xml"
    named = pd.DataFrame(tppquant.quantify(search, standards=folder / "standards.tsv", jobs=1).proteins)
    named, present = named.set_index("protein").reindex(true.index), true > 0
    unnamed = tppquant.quantify(search, jobs=1).proteins
    recognised = set(unnamed["protein"][unnamed["standards"] > 0]) if "standards" in unnamed else set()
    return {
        "present": present.sum(),
        "close": (np.log2(named["amount_fmol"] / true)[present].abs() < CLOSE).sum(),
        "intervals": named["amount_ci_low"][present].notna().sum(),
        "held": true.between(named["amount_ci_low"], named["amount_ci_high"])[present].sum(),
        "absent": (~present).sum(),
        "bounded": (named["amount_status"][~present] == "upper_bound").sum(),
        "recognised": len(recognised & set(true.index)),
        "false": len(recognised - set(true.index)),
    }


def rows(seeds: list[int]) -> Iterator[list[str]]:
    for name, case in _CASES.items():
        total = Counter[str]()
        for seed in seeds:
            with tempfile.TemporaryDirectory() as scratch:
                total.update(_counts(replace(case, scenario=replace(case.scenario, seed=seed)), Path(scratch)))
        yield [
            name,
            str(total["present"]),
            f"{total['close'] / total['present']:.0%}",
            f"{total['held'] / total['intervals']:.0%}",
            f"{total['bounded']} of {total['absent']}",
            f"{total['recognised'] / (total['present'] + total['absent']):.0%}",
            str(total["false"]),
        ]
