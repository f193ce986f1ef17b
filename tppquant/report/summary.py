"""The figures at the top of a report, the estimates for each run and the settings, as text."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from tppquant.engine.measurement import RunResult
from tppquant.extract.run_model import RunModel, notable_lead_seconds
from tppquant.results.cautions import warnings_among
from tppquant.results.columns import channel_pairs, ratio_columns, target_ratios, target_statuses
from tppquant.results.proteins import Quantification
from tppquant.settings import Settings, StudySettings
from tppquant.status import Status
from tppquant.study.comparison import Comparison
from tppquant.table import Table
from tppquant.wording import earlier_or_later, three_digits

# Heading, the model's figure, and its format.
_ESTIMATES: list[tuple[str, Callable[[RunModel], float | None], Callable[[float], str]]] = [
    ("Mass offset", lambda model: float(np.median(model.offset_ppm)), "{:+z.1f} ppm".format),
    ("Mass drift", lambda model: float(np.ptp(model.offset_ppm)), "{:.1f} ppm".format),
    ("Tolerance", lambda model: model.tolerance_ppm, "±{:.1f} ppm".format),
    ("Peak width at half height", lambda model: model.peak_fwhm_seconds, "{:.1f} s".format),
    ("Noise floor", lambda model: model.noise_floor, "{:,.0f}".format),
    ("Label enrichment", lambda model: model.purity, "{:.1%}".format),
    ("18O incorporation, K", lambda model: model.incorporation_k, "{:.1%}".format),
    ("18O incorporation, R", lambda model: model.incorporation_r, "{:.1%}".format),
    ("Arg-to-Pro conversion", lambda model: model.proline_conversion, "{:.1%}".format),
    ("Retention shift", lambda model: model.seconds_earlier_per_deuterium, "{:z.2f} s earlier per 2H".format),
    ("Heavy's retention shift", notable_lead_seconds, earlier_or_later),
]


class Tile(NamedTuple):
    name: str
    value: str
    detail: str


def label_in_words(result: Quantification | Comparison) -> str:
    return "Label-free" if len(result.channels) == 1 else f"Labelled with {result.label_description}"


def other_notes(result: Quantification | Comparison) -> list[str]:
    """Those that the page does not show as cautions."""
    shown = warnings_among(result.cautions)
    return [note for note in dict.fromkeys(result.notes) if note not in shown]


def run_tiles(result: Quantification) -> list[Tile]:
    tables = {"Proteins": result.proteins, "Peptides": result.peptides, "PSMs": result.psms}
    tiles = [_quantified(noun, table) for noun, table in tables.items()]
    if len(result.channels) == 1:
        return tiles
    for pair in channel_pairs(result.channels):
        ratios = target_ratios(result.peptides, ratio_columns(pair)[1])
        low, median, high = np.exp(np.percentile(np.log(ratios), [25, 50, 75])) if ratios.size else [np.nan] * 3
        spread = f"; half are {three_digits(low)} to {three_digits(high)}" if ratios.size > 3 else ""
        value = three_digits(median) if ratios.size else "none"
        tiles.append(Tile(f"Median {'/'.join(pair)}", value, f"of the peptides{spread}"))
    return tiles


def estimates(runs: Sequence[RunResult]) -> list[dict[str, str]]:
    """A row for each run, with the columns that apply to its label."""
    rows = [{"Run": run.title, "Method": run.method} for run in runs]
    for heading, figure, form in _ESTIMATES:
        values = [figure(run.model) for run in runs]
        if any(value is not None for value in values):
            for row, value in zip(rows, values, strict=True):
                row[heading] = "" if value is None else form(value)
    return rows


def settings_list(*groups: Settings | StudySettings) -> list[tuple[str, str]]:
    return [(name, _setting(value)) for group in groups for name, value in asdict(group).items()]


def _setting(value: object) -> str:
    if value is None or value == ():
        return "not set"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, tuple):
        return ", ".join("/".join(part) if isinstance(part, tuple) else str(part) for part in value)
    return str(value)


def _quantified(noun: str, table: Table) -> Tile:
    statuses = target_statuses(table)
    count = np.count_nonzero(statuses == Status.QUANTIFIED.text)
    decoys = len(table["status"]) - len(statuses)
    return Tile(f"{noun} quantified", f"{count:,}", f"of {len(statuses):,}{', without decoys' if decoys else ''}")
