"""`tppquant turnover`: half-lives from a pulsed-SILAC series."""

import argparse
import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING

import tppquant
from tppquant.cli.designs import add_design_arguments, resumable, tell_results
from tppquant.cli.messages import Line
from tppquant.cli.options import (
    add_measurement_options,
    add_pair_option,
    common_keywords,
    files_behind_settings,
    positive_number,
    settings_from,
)
from tppquant.wording import SIGNIFICANT_Q, counted, three_digits

if TYPE_CHECKING:
    from tppquant.kinetics.turnover import Turnover
    from tppquant.settings import TurnoverSettings


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "turnover",
        help="protein half-lives from a pulsed-SILAC series",
        description="Measure the runs of a pulsed-SILAC series and fit each protein's half-life. "
        "The same command resumes an interrupted series.",
    )
    add_design_arguments(
        parser,
        "a table with the columns file (a search) and time_hours, and optionally condition, replicate and fraction",
    )
    parser.add_argument("--all-evidence", action="store_true", help="put every chromatogram into the report")
    add_pair_option(parser, "the two channels of a triplex that are the old and the new protein")
    add = parser.add_argument_group("turnover", argument_default=argparse.SUPPRESS).add_argument
    add("--new", choices=("heavy", "light"), help="the label of the protein that was made since time 0; default: heavy")
    add(
        "--doubling-hours",
        type=_doubling_hours,
        metavar="HOURS",
        help="the cells' doubling time, to take growth out; or one for each condition, as in control=22,drug=30",
    )
    add(
        "--no-recycling",
        dest="correct_recycling",
        action="store_false",
        help="take the labels as pure, instead of measuring how much of the old one is recycled",
    )
    add_measurement_options(parser)
    parser.set_defaults(handler=_turnover)


def _doubling_hours(text: str) -> float | tuple[tuple[str, float], ...]:
    if "=" not in text:
        return positive_number(text)
    parts = (part.rpartition("=") for part in text.split(","))
    return tuple((name.strip(), positive_number(hours)) for name, _, hours in parts)


def _turnover(arguments: argparse.Namespace) -> None:
    settings = settings_from(arguments)
    with resumable("runs", arguments) as progress:
        result = tppquant.turnover(
            arguments.design,
            out=arguments.out,
            settings=settings,
            turnover_settings=_turnover_settings(arguments),
            report=not arguments.no_report,
            all_evidence=arguments.all_evidence,
            progress=progress,
            also_read=files_behind_settings(arguments),
            **common_keywords(arguments),
        )
    tell_results(arguments, result.notes, _summary(result))


def _turnover_settings(arguments: argparse.Namespace) -> "TurnoverSettings":
    from tppquant.formats.settings_file import read_turnover_settings

    base = read_turnover_settings(arguments.settings) if "settings" in arguments else tppquant.TurnoverSettings()
    return dataclasses.replace(base, **{name: value for name, value in vars(arguments).items() if name in vars(base)})


def _summary(result: "Turnover") -> Iterator[Line]:
    from tppquant.cli.summary import check_lines, status_lines

    yield "Label", result.label_description
    yield "Series", result.series_text
    yield "Filter", result.filter.text
    yield "Pool", f"share of the new label: {result.pool_text}"
    yield "Growth", result.growth_text
    if result.rejections:
        yield "Rejected", f"{counted(result.rejected, 'measurement')}, by {result.rejections.path}"
    for condition in result.conditions:
        statuses = result.proteins_in(condition)["status"]
        yield "Proteins", f"{len(statuses):,}" + f" in {condition}" * bool(condition)
        yield from status_lines(statuses)
        if median := result.median_hours(condition):
            yield "", f"median half-life {three_digits(median)} h"
        if condition != result.conditions[0]:
            longer, shorter = result.count_changes(condition)
            yield (
                "",
                f"{longer:,} longer and {shorter:,} shorter than in {result.conditions[0]}, at q < {SIGNIFICANT_Q}",
            )
    yield from check_lines(result.findings)
