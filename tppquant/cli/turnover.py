"""`turnover` fits half-lives to a time series."""

import argparse
import dataclasses
from collections.abc import Iterator
from pathlib import Path

import tppquant
from tppquant.cli import options
from tppquant.cli.designs import add_design_arguments, resumable
from tppquant.cli.messages import Line, print_outcome
from tppquant.errors import TppquantError
from tppquant.settings import CHANNELS, TurnoverSettings
from tppquant.wording import SIGNIFICANT_Q, counted, three_digits


def define_turnover(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Measure the runs of a pulsed-SILAC series and fit each protein's half-life. "
        "The same command resumes an interrupted series."
    )
    columns = "file (a search) and time_hours, and optionally condition, replicate and fraction"
    add_design_arguments(parser, f"a table with the columns {columns}")
    parser.add_argument("--all-evidence", action="store_true", help="put every chromatogram into the report")
    about = "the proteins that were searched, for their genes and descriptions"
    parser.add_argument("--fasta", type=Path, metavar="FILE", help=about)
    options.add_pair_option(parser, "are the old and the new protein")
    add = parser.add_argument_group("turnover", argument_default=argparse.SUPPRESS).add_argument
    add("--new", choices=("heavy", "light"), help="the label of the protein that was made since time 0; default: heavy")
    about = "the cells' doubling time, to take growth out; or one for each condition, as in control=22,drug=30"
    add("--doubling-hours", type=_doubling_hours, metavar="HOURS", help=about)
    about = "the channel of a triplex that is one constant sample, to tell degradation from synthesis"
    add("--reference", choices=CHANNELS, help=about)
    about = "take the labels as pure, instead of measuring how much of the old one is recycled"
    add("--no-recycling", dest="correct_recycling", action="store_false", help=about)
    options.add_measurement_options(parser)
    parser.set_defaults(handler=_turnover)


def _doubling_hours(text: str) -> float | tuple[tuple[str, float], ...]:
    if "=" not in text:
        return options.positive_number(text)
    parts = (part.rpartition("=") for part in text.split(","))
    return tuple((name.strip(), options.positive_number(hours)) for name, _, hours in parts)


def _turnover(arguments: argparse.Namespace) -> None:
    settings = options.settings_from(arguments)
    with resumable("runs", arguments) as progress:
        from tppquant.formats.settings_file import read_turnover_settings

        base = read_turnover_settings(arguments.settings) if "settings" in arguments else TurnoverSettings()
        chosen = dataclasses.replace(base, **options.typed_fields(TurnoverSettings, arguments))
        # Only here can the usual pair be told from none.
        if "pair" in arguments and chosen.reference and chosen.reference in settings.pair:
            from tppquant.kinetics.series import reference_in_pair

            raise TppquantError(f"{arguments.design}: {reference_in_pair(chosen.reference, settings.pair)}")
        result = tppquant.turnover(
            arguments.design,
            settings=settings,
            turnover_settings=chosen,
            all_evidence=arguments.all_evidence,
            progress=progress,
            **options.folder_keywords(arguments),
            fasta=options.fasta_from(arguments),
        )
    print_outcome(result.notes, _series_lines(result), options.written_paths(arguments), arguments.quiet)


def _series_lines(result: "tppquant.Turnover") -> Iterator[Line]:
    from tppquant.cli.summary import check_lines, mobility_lines, status_lines

    yield "Label", result.label_description
    yield "Series", result.series_text
    if result.reference:
        yield "Reference", f"{result.reference}; {result.mixing_text}"
    yield from mobility_lines(result.models)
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
            changes = f"{longer:,} longer and {shorter:,} shorter than in {result.conditions[0]}"
            yield "", f"{changes}, at q < {SIGNIFICANT_Q}"
        if result.reference:
            yield from _synthesis_lines(result, condition)
    yield from check_lines(result.findings, result.cautions)


def _synthesis_lines(result: "tppquant.Turnover", condition: str) -> Iterator[Line]:
    from tppquant.cli.summary import status_lines
    from tppquant.kinetics.turnover import UNSTEADY_FOLD

    statuses = result.proteins_in(condition)["synthesis_status"]
    yield "Synthesis", f"{len(statuses):,}" + f" in {condition}" * bool(condition)
    yield from status_lines(statuses)
    more, less = result.count_unsteady(condition)
    yield "", f"{more:,} made faster and {less:,} more slowly than they are lost, by over {UNSTEADY_FOLD}-fold"
    if condition != result.conditions[0]:
        faster, slower = result.count_synthesis_changes(condition)
        yield "", f"{faster:,} faster and {slower:,} slower than in {result.conditions[0]}, at q < {SIGNIFICANT_Q}"
