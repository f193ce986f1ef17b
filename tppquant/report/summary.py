"""The figures at the top of a report, the estimates for each run and the settings, as text."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from tppquant.engine.measurement import RunResult
from tppquant.extract.run_model import RunModel, notable_lead_seconds
from tppquant.kinetics.turnover import Turnover
from tppquant.results.cautions import warnings_among
from tppquant.results.columns import (
    MAIN_PAIR,
    as_two_channels,
    channel_pairs,
    ratio_columns,
    target_ratios,
    target_statuses,
)
from tppquant.results.label_check import LabelCheck
from tppquant.results.proteins import Quantification
from tppquant.settings import Settings, StudySettings, TurnoverSettings
from tppquant.status import Status
from tppquant.study.comparison import Comparison
from tppquant.table import Table
from tppquant.wording import earlier_or_later, three_digits

_RUNS_IN_FULL = 3
# Heading, the model's field, and its format.
_ESTIMATES: list[tuple[str, str, Callable[[Any], str]]] = [
    ("Mass offset", "offset_ppm", lambda knots: f"{np.median(knots):+z.1f} ppm"),
    ("Mass drift", "offset_ppm", lambda knots: f"{np.ptp(knots):.1f} ppm"),
    ("Tolerance", "tolerance_ppm", "±{:.1f} ppm".format),
    ("Peak width at half height", "peak_fwhm_seconds", "{:.1f} s".format),
    ("Noise floor", "noise_floor", "{:,.0f}".format),
    ("Detector ceiling", "saturation_intensity", "{:.3g}".format),
    ("Label enrichment", "purity", "{:.1%}".format),
    ("18O incorporation, K", "incorporation_k", "{:.1%}".format),
    ("18O incorporation, R", "incorporation_r", "{:.1%}".format),
    ("Arg-to-Pro conversion", "proline_conversion", "{:.1%}".format),
    ("Retention shift", "seconds_earlier_per_deuterium", "{:z.2f} s earlier per 2H".format),
]


class Tile(NamedTuple):
    name: str
    value: str
    detail: str


def label_in_words(result: Quantification | Comparison | Turnover) -> str:
    return "Label-free" if len(result.channels) == 1 else f"Labelled with {result.label_description}"


def other_notes(result: Quantification | Comparison | Turnover) -> list[str]:
    """Those that the page does not show as cautions."""
    shown = warnings_among(result.cautions)
    return [note for note in dict.fromkeys(result.notes) if note not in shown]


def run_tiles(result: Quantification) -> list[Tile]:
    tables = {"Proteins": result.proteins, "Peptides": result.peptides, "PSMs": result.psms}
    tiles = [_quantified(noun, as_two_channels(table, result.shown_pair)) for noun, table in tables.items()]
    if len(result.channels) == 1:
        return tiles
    for pair in channel_pairs(result.channels) if result.shown_pair == MAIN_PAIR else [result.shown_pair]:
        ratios = target_ratios(result.peptides, ratio_columns(pair)[1])
        low, median, high = np.exp(np.percentile(np.log(ratios), [25, 50, 75])) if ratios.size else [np.nan] * 3
        spread = f"; half are {three_digits(low)} to {three_digits(high)}" if ratios.size > 3 else ""
        value = three_digits(median) if ratios.size else "none"
        which = "the peptides that show both forms" if result.label_checks else "the peptides"
        tiles.append(Tile(f"Median {'/'.join(pair)}", value, f"of {which}{spread}"))
    return [*_label_check_tiles(result), *tiles]


def _label_check_tiles(result: Quantification) -> Iterator[Tile]:
    """Of many runs, each figure is shown for the worst."""
    checks, several = result.label_checks, len({run.name for run in result.runs}) > 1
    for group in [checks] if len(checks) > _RUNS_IN_FULL else [[check] for check in checks]:

        def where(check: LabelCheck, runs: int = len(group)) -> str:
            return f"in {check.run}{f', the worst of {runs} runs' * (runs > 1)}; " * several

        for letter in group[0].residues:
            shares = [check.residues[letter] for check in group]
            worst = int(np.argmin([share.incorporation or share.ci_low or np.inf for share in shares]))
            check, share = group[worst], shares[worst]
            detail = f"{where(check)}{share.detail_text}. This is the incorporation {check.condition_text}"
            yield Tile(f"Label check: {check.channel} {letter}", share.value_text, detail)
        check = max(group, key=lambda check: -1 if check.proline_conversion is None else check.proline_conversion)
        if check.converts:
            yield Tile("Arg-to-Pro conversion", check.conversion_text, f"{where(check)}of the prolines")


def estimates(runs: Sequence[RunResult]) -> list[dict[str, str]]:
    """A row for each run, with the columns that apply to its label."""
    columns = {heading: [_estimate(run.model, name, form) for run in runs] for heading, name, form in _ESTIMATES}
    leads = (notable_lead_seconds(run.model) for run in runs)
    columns["Heavy's retention shift"] = ["" if lead is None else earlier_or_later(lead) for lead in leads]
    return [
        {"Run": run.title, "Method": run.method}
        | {heading: cells[at] for heading, cells in columns.items() if any(cells)}
        for at, run in enumerate(runs)
    ]


def _estimate(model: RunModel, name: str, form: Callable[[Any], str]) -> str:
    if (value := model.measured(name)) is None:
        return "not measured" if name in model.assumed else ""
    return form(value) + " (at its limit)" * (name in model.at_limit)


def settings_list(*groups: Settings | StudySettings | TurnoverSettings) -> list[tuple[str, str]]:
    return [(name, _setting(value)) for group in groups for name, value in asdict(group).items()]


def _setting(value: object) -> str:
    if value is None or value == ():
        return "not set"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, tuple):
        return ", ".join("/".join(map(str, part)) if isinstance(part, tuple) else str(part) for part in value)
    return str(value)


def _quantified(noun: str, table: Table) -> Tile:
    statuses = target_statuses(table)
    count = np.count_nonzero(statuses == Status.QUANTIFIED.text)
    decoys = len(table["status"]) - len(statuses)
    return Tile(f"{noun} quantified", f"{count:,}", f"of {len(statuses):,}{', without decoys' if decoys else ''}")


def text_rows(table: Table, columns: dict[str, tuple[str, str]]) -> list[dict[str, str]]:
    """The table as text, without the columns that are empty."""
    texts = {
        heading: [form.format(value) if value == value else "" for value in table[name].tolist()]
        for heading, (name, form) in columns.items()
    }
    texts = {heading: column for heading, column in texts.items() if any(column)}
    return [dict(zip(texts, row, strict=True)) for row in zip(*texts.values(), strict=True)]
