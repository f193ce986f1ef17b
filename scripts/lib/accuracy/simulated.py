"""Accuracy on simulated runs, with no options."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from yardstick import SCENARIOS, Scenario, score, simulate, write_run
from yardstick.scenarios import MULTIPLEXES
from yardstick.scores import CLOSE, true_protein_ratios, true_psm_ratios

import tppquant

MAIN = ("mtraq-1to1", "mtraq", "mtraq-wide", "silac", "silac-97", "dimethyl", "acetyl", "acrylamide", "o18", "n15")
_NO_VARIANTS = (*MAIN, *MULTIPLEXES, "large", "large-profile", "unlabelled", "demo")
VARIANTS = tuple(name for name in SCENARIOS if name not in _NO_VARIANTS)
HEADER = (
    "Scenario", "PSMs within 20%", "Proteins within 20%", "PSMs with a ratio", "Of those, twofold off",
    "Intervals hold: PSMs / peptides / proteins", "Median `ci_high / ci_low`", "Estimated",
)  # fmt: skip
RANGE_HEADER = (
    "True ratio",
    "PSMs with a ratio",
    "Of those, within 20%",
    "Median bias",
    "PSMs with a bound",
    "Bounds that hold",
    "Proteins within 20%",
)
_FOLDS = (1, 3, 10, 30, 100, 300)
_ESTIMATES = {
    "purity": "purity",
    "incorporation_k": "K",
    "incorporation_r": "R",
    "proline_conversion": "Pro",
    "seconds_earlier_per_deuterium": "s/D",
}


def measured(
    scenario: Scenario,
) -> tuple[dict[str, pd.DataFrame], dict[str, dict[str, float]], tppquant.Quantification]:
    """The three tables, cut to the rows that have a `truth`; the score of the annotated XML; and the whole result."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_run(simulate(scenario), folder)
        inputs = folder / "interact.pep.xml", folder / "interact.prot.xml"
        result = tppquant.run(*inputs, out=folder / "results", report=False)
        psms, peptides, proteins = map(pd.DataFrame, (result.psms, result.peptides, result.proteins))
        psms["truth"] = psms.spectrum.map(true_psm_ratios(folder))
        peptides["truth"] = peptides.peptide.map(psms.groupby("peptide").truth.first())
        proteins["truth"] = proteins.protein.map(true_protein_ratios(folder))
        tables = {"psms": psms, "peptides": peptides, "proteins": proteins}
        scores = score(folder, annotated=folder / "results")
    return {level: table.dropna(subset="truth") for level, table in tables.items()}, scores, result


def row(name: str, seeds: Sequence[int]) -> list[str]:
    runs, scores, results = zip(*(measured(replace(SCENARIOS[name], seed=seed)) for seed in seeds), strict=True)
    with_ratio = {level: pd.concat([run[level] for run in runs]).dropna(subset="heavy_to_light") for level in runs[0]}

    def mean(level: str, figure: str) -> str:
        return f"{100 * np.mean([each[level][figure] for each in scores]):.1f}"

    def with_lowest(level: str) -> str:
        return f"{mean(level, 'within_20_percent')} ({100 * min(s[level]['within_20_percent'] for s in scores):.1f})"

    estimates = {word: [each.runs[0].model.measured(field) for each in results] for field, word in _ESTIMATES.items()}
    estimates |= _incorporations(results)
    return [
        f"`{name}`",
        with_lowest("psms"),
        with_lowest("proteins"),
        mean("psms", "quantified"),
        mean("psms", "off_twofold"),
        " / ".join(_percent(_holds(table)) for table in with_ratio.values()),
        f"{(with_ratio['psms'].ci_high / with_ratio['psms'].ci_low).median():.2f}",
        ", ".join(f"{word} {np.mean(values):.3f}" for word, values in estimates.items() if all(values)),
    ]


def _incorporations(results: Sequence[tppquant.Quantification]) -> dict[str, list[float | None]]:
    """Of the residues that were corrected for."""
    shares: dict[str, list[float | None]] = {}
    for result in results:
        for each in result.runs[0].model.residue_incorporation:
            shares.setdefault(f"{each.channel} {each.residue}", []).append(each.share)
    return {name: values for name, values in shares.items() if min(filter(None, values)) < 0.999}


def range_rows(seeds: Sequence[int]) -> Iterator[list[str]]:
    """SILAC, with each ratio in both directions. The bias is negative if ratios come out too near 1."""
    ratios = tuple(fold**sign for fold in _FOLDS for sign in (1, -1))
    runs = [measured(replace(SCENARIOS["silac"], ratios=ratios, seed=seed, deviant_peptides=0))[0] for seed in seeds]
    tables = [pd.concat([run[level] for run in runs]) for level in ("psms", "proteins")]
    for fold in _FOLDS:
        psms, proteins = (table[np.isclose(np.abs(np.log(table.truth)), np.log(fold), atol=0.01)] for table in tables)
        error = (_log2_error(psms) * np.where(psms.truth < 1, -1, 1)).dropna()
        bounded = psms.status.isin(["light_only", "heavy_only"])
        yield [
            f"{fold}-fold" if fold > 1 else "1",
            _percent(psms.heavy_to_light.notna()),
            _percent(error.abs() < CLOSE),
            f"{100 * (2 ** error.median() - 1):+z.0f}%",
            _percent(bounded),
            _percent(_holds(psms[bounded])),
            _percent(_log2_error(proteins).abs() < CLOSE),
        ]


def _log2_error(table: pd.DataFrame) -> pd.Series:
    return np.log2(table.heavy_to_light / table.truth)


def _holds(table: pd.DataFrame) -> pd.Series:
    return table.truth.between(table.ci_low, table.ci_high)


def _percent(flags: pd.Series) -> str:
    return f"{100 * flags.mean():.0f}" if len(flags) else ""
