"""`tppquant run`: everything, into one folder."""

import argparse
from pathlib import Path

import tppquant
from tppquant.cli.messages import progress_bar
from tppquant.cli.options import (
    add_measurement_options,
    add_pair_option,
    add_reject_option,
    add_site_options,
    add_strict_option,
    add_work_options,
    common_keywords,
    fasta_from,
    files_behind_settings,
    settings_from,
)


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "run",
        help="quantify a search into a folder of tables, annotated copies and a report",
        description="Quantify a search. The inputs are left alone; the folder gets annotated copies of TPP's files, "
        "psms.tsv, peptides.tsv, proteins.tsv, settings.json and report.html.",
    )
    add = parser.add_argument
    add(
        "pepxml",
        type=Path,
        metavar="PEPXML",
        help="pepXML, mzIdentML, or a table of Sage, FragPipe, MaxQuant or your own",
    )
    add("protxml", type=Path, nargs="?", metavar="PROTXML", help="ProteinProphet's proteins; default: the search's")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    report = parser.add_mutually_exclusive_group()
    report.add_argument("--no-report", action="store_true", help="skip report.html")
    report.add_argument("--all-evidence", action="store_true", help="put every chromatogram into the report")
    add_pair_option(parser)
    add_reject_option(parser)
    add_strict_option(parser)
    add_work_options(parser)
    add_site_options(parser)
    add_measurement_options(parser)
    parser.set_defaults(handler=_run)


def _run(arguments: argparse.Namespace) -> None:
    from tppquant.cli.summary import print_summary

    settings = settings_from(arguments)
    with progress_bar("PSMs", arguments.quiet) as progress:
        result = tppquant.run(
            arguments.pepxml,
            arguments.protxml,
            out=arguments.out,
            settings=settings,
            report=not arguments.no_report,
            all_evidence=arguments.all_evidence,
            progress=progress,
            also_read=files_behind_settings(arguments),
            **common_keywords(arguments),
            fasta=fasta_from(arguments),
        )
    written = {"Results": arguments.out} | ({} if arguments.no_report else {"Report": arguments.out / "report.html"})
    print_summary(result, written, arguments.quiet)
