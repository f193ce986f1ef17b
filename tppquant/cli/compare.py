"""`tppquant compare`: changes between the conditions of a study."""

import argparse
import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import tppquant
from tppquant.cli.designs import add_design_arguments, resumable, tell_results
from tppquant.cli.messages import Line
from tppquant.cli.options import (
    add_measurement_options,
    add_site_options,
    common_keywords,
    fasta_from,
    files_behind_settings,
    fraction,
    settings_from,
)
from tppquant.wording import SIGNIFICANT_Q, counted

if TYPE_CHECKING:
    from tppquant.settings import StudySettings
    from tppquant.study.comparison import Comparison

_TESTS = {"moderated_t": "moderated t-test", "empirical_null": "empirical null, no replicates", "none": "not tested"}


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "compare",
        help="compare conditions over several runs: replicates, label swaps, label-free",
        description="Measure the runs of a study and test each protein for a change between conditions. "
        "The same command resumes an interrupted study.",
    )
    add_design_arguments(
        parser,
        "a table with the columns file (a pepXML) and condition, and optionally replicate, fraction and channel; "
        "or an SDRF file",
    )
    add = parser.add_argument_group("comparison", argument_default=argparse.SUPPRESS).add_argument
    add(
        "--contrast",
        dest="contrasts",
        nargs=2,
        action="append",
        metavar=("NUMERATOR", "DENOMINATOR"),
        help="two conditions to compare; may be repeated; default: each condition over the first",
    )
    add(
        "--normalise",
        "--normalize",
        choices=("median", "intensity", "none"),
        help="default: median, of the proteins that did not change",
    )
    add(
        "--normalise-on",
        "--normalize-on",
        type=lambda text: [name.strip() for name in text.split(",") if name.strip()],
        action="extend",
        metavar="PROTEINS",
        help="normalise on these unchanging proteins instead: names or accessions, separated by commas",
    )
    add("--quantity", choices=("area", "height"), help="what stands for a peptide's amount; default: area")
    add("--no-transfer", dest="transfer", action="store_false", help="use only each run's identifications")
    add(
        "--transfer-fdr",
        type=fraction,
        metavar="F",
        help="the false share allowed among transferred identifications; default: 0.01",
    )
    add_site_options(parser)
    add_measurement_options(parser)
    parser.set_defaults(handler=_compare)


def _compare(arguments: argparse.Namespace) -> None:
    settings = settings_from(arguments)
    with resumable("passes", arguments) as progress:
        result = tppquant.compare(
            arguments.design,
            out=arguments.out,
            settings=settings,
            study_settings=_study_settings(arguments),
            report=not arguments.no_report,
            progress=progress,
            also_read=files_behind_settings(arguments),
            **common_keywords(arguments),
            fasta=fasta_from(arguments),
        )
    tell_results(arguments, result.notes, _summary(result))


def _study_settings(arguments: argparse.Namespace) -> "StudySettings":
    from tppquant.formats.settings_file import read_study_settings

    base = read_study_settings(arguments.settings) if "settings" in arguments else tppquant.StudySettings()
    given: dict[str, Any] = {name: value for name, value in vars(arguments).items() if name in vars(base)}
    if "contrasts" in given:
        given["contrasts"] = tuple(map(tuple, given["contrasts"]))
    if "normalise" in given or "normalise_on" in given:
        given = {"normalise": "proteins"} | given | {"normalise_on": tuple(given.get("normalise_on", ()))}
    return dataclasses.replace(base, **given)


def _summary(result: "Comparison") -> Iterator[Line]:
    from tppquant.cli.summary import check_lines, site_lines
    from tppquant.study.comparison import count_calls

    runs, proteins = result.runs, result.proteins
    yield "Label", result.label_description
    yield "Study", f"{counted(len(runs['run']), 'run')}, {counted(len(result.samples['sample']), 'sample')}"
    yield "Filter", result.filter.text
    ions = f"{runs['identified'].sum():,} identified"
    if transferred := runs["transferred"].sum():
        ions += f", {transferred:,} transferred ({runs['decoy_transfers'].sum() / transferred:.1%} false by decoys)"
    yield "Ions", ions
    if result.rejections:
        yield (
            "Rejected",
            f"{counted(int(result.measurements['rejected'].sum()), 'measurement')}, by {result.rejections.path}",
        )
    for contrast in result.contrasts:
        rows = proteins["contrast"] == contrast.name
        up, down = count_calls(proteins, contrast)
        one_sided = sum(status.startswith("only_in") for status in proteins["status"][rows])
        bounded = f", {one_sided:,} in one condition only" * bool(one_sided)
        quantified = f"{(proteins['status'][rows] == 'quantified').sum():,} of {counted(rows.sum(), 'protein')}"
        calls = f"{up:,} up and {down:,} down at q < {SIGNIFICANT_Q}, "
        test = calls * (contrast.test != "none") + _TESTS[contrast.test]
        yield "Contrast", f"{contrast.name}: {quantified} quantified{bounded}, {test}"
        if (sites := result.sites) is not None:
            rows = sites["contrast"] == contrast.name
            yield from site_lines(sites["status"][rows], sites["relative_log2_fold_change"][rows])
    yield from check_lines(result.findings)
