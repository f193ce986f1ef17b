"""`tppquant peptides`: the peptide step, in place."""

import argparse
from pathlib import Path

import tppquant
from tppquant.cli.messages import progress_bar
from tppquant.cli.options import (
    add_measurement_options,
    add_pair_option,
    add_reject_option,
    add_strict_option,
    add_work_options,
    common_keywords,
    settings_from,
)


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "peptides",
        help="write PSM ratios into a pepXML, after PeptideProphet",
        description="Measure every PSM and write its ratio into the pepXML, as XPRESS elements.",
    )
    parser.add_argument("pepxml", type=Path, metavar="PEPXML", help="annotated in place")
    add_pair_option(parser)
    add_reject_option(parser)
    add_strict_option(parser)
    add_work_options(parser)
    add_measurement_options(parser)
    parser.set_defaults(handler=_annotate)


def _annotate(arguments: argparse.Namespace) -> None:
    from tppquant.cli.summary import print_summary

    settings = settings_from(arguments)
    with progress_bar("PSMs", arguments.quiet) as progress:
        result = tppquant.annotate_peptides(
            arguments.pepxml,
            settings=settings,
            progress=progress,
            **common_keywords(arguments),
        )
    print_summary(result, {"Annotated": result.pepxml}, arguments.quiet)
