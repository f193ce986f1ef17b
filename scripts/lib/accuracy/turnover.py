"""Half-lives on simulated series."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from yardstick.turnover import CLOSE, WITH_REFERENCE, Series, with_truth, write_series

import tppquant

HEADER = ("Series", "Within 15%", "Interval holds", "Median error", "Changes found", "False calls")
_PLAIN = Series(replace(Series().scenario, proteins=150, minutes=10))
_TWO = replace(_PLAIN, conditions=("a", "b"), changed=0.2, replicate_sd=0.08)
CASES = {
    "Pure pool": _PLAIN,
    "A fifth recycled": replace(_PLAIN, recycled=(0.2, 0.2)),
    "The same, at 24 h alone": replace(_PLAIN, recycled=(0.2, 0.2), times_hours=(24,)),
    "Recycling falls from 35% to 2%": replace(_PLAIN, recycled=(0.3, 0.4), recycling_fades_hours=24),
    "Recycling falls from 90% to 27%": replace(_PLAIN, recycled=(0.9, 0.9), recycling_fades_hours=60),
    "Chase from a 95% label, a tenth recycled": replace(_PLAIN, new="light", baseline=0.05, recycled=(0.1, 0.1)),
    "Doubling in 30 h, a tenth recycled": replace(_PLAIN, doubling_hours=30, recycled=(0.1, 0.1)),
    "Two conditions, two replicates, 6 and 24 h": replace(_TWO, replicates=2, times_hours=(6, 24)),
    "Two conditions, no replicates": _TWO,
}
REFERENCE_HEADER = ("Series", "Half-life within 20%", "Interval holds", "Synthesis within 20%", "Interval holds")
_MEDIUM = replace(WITH_REFERENCE, scenario=replace(WITH_REFERENCE.scenario, proteins=60, minutes=5))
REFERENCE_CASES = {
    "Medium reference": _MEDIUM,
    "Light reference, a tenth recycled": replace(_MEDIUM, reference="light", recycled=(0.1, 0.1)),
    "Only 8 and 24 h": replace(_MEDIUM, times_hours=(8, 24)),
    "Chase at 0, 12 and 48 h, doubling in 40 h": replace(
        _MEDIUM, new="light", baseline=0.03, times_hours=(0, 12, 48), doubling_hours=40
    ),
}


def fitted(series: Series, folder: Path, **options: object) -> tppquant.Turnover:
    doubling = series.doubling_hours if series.doubling_hours < np.inf else None
    chosen = tppquant.TurnoverSettings(new=series.new, doubling_hours=doubling, reference=series.reference)
    return tppquant.turnover(folder / "design.tsv", turnover_settings=chosen, **options)


def _scored(series: Series, seeds: list[int], close: float = CLOSE) -> pd.DataFrame:
    parts = []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as scratch:
            write_series(replace(series, seed=seed), Path(scratch))
            parts.append(with_truth(Path(scratch), fitted(series, Path(scratch)).proteins, close))
    return pd.concat(parts)


def rows(seeds: list[int]) -> Iterator[list[str]]:
    """A protein without a half-life is a miss."""
    for name, series in CASES.items():
        proteins, calls = _scored(series, seeds), ["", ""]
        if "q_value" in proteins:
            changed, called = (
                column[proteins["condition"] == "b"] for column in (proteins["changed"], proteins["q_value"] < 0.05)
            )
            calls = [f"{called[changed].mean():.0%}", f"{(called & ~changed).sum()} of {called.sum()}"]
        error = (proteins["half_life_hours"] / proteins["true_hours"]).median() - 1
        held = proteins["holds"][proteins["ci_low"].notna()].mean()
        yield [name, f"{proteins['close'].mean():.1%}", f"{held:.1%}", f"{error:+.1%}", *calls]


def reference_rows(seeds: list[int]) -> Iterator[list[str]]:
    """With a constant reference. Synthesis is scored as its ratio to loss."""
    for name, series in REFERENCE_CASES.items():
        proteins = _scored(series, seeds, 0.2)
        columns = [
            proteins["close"],
            proteins["holds"][proteins["ci_low"].notna()],
            proteins["synthesis_close"],
            proteins["synthesis_holds"][proteins["synthesis_to_loss_ci_low"].notna()],
        ]
        yield [name, *(f"{column.mean():.1%}" for column in columns)]
