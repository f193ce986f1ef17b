"""The commands for one search: `run` does everything into a folder; `peptides` and `proteins` each a step in place."""

import argparse
from pathlib import Path

import tppquant
from tppquant.cli import options
from tppquant.cli.messages import progress_bar


def define_run(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Quantify a search. The inputs are left alone; the folder gets annotated copies of TPP's files, "
        "psms.tsv, peptides.tsv, proteins.tsv, settings.json, results.xlsx and report.html."
    )
    add = parser.add_argument
    about = "pepXML, mzIdentML, or a table of Sage, FragPipe, MaxQuant or your own"
    add("pepxml", type=Path, metavar="PEPXML", help=about)
    add("protxml", type=Path, nargs="?", metavar="PROTXML", help="ProteinProphet's proteins; default: the search's")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    report = parser.add_mutually_exclusive_group()
    report.add_argument("--no-report", action="store_true", help="skip report.html and results.xlsx")
    report.add_argument("--all-evidence", action="store_true", help="put every chromatogram into the report")
    options.add_pair_option(parser)
    options.add_reference_channel_option(parser)
    options.add_alone_option(parser)
    options.add_standards_option(parser)
    options.add_work_options(parser)
    options.add_site_options(parser)
    options.add_measurement_options(parser)
    parser.set_defaults(handler=_run)


def _run(arguments: argparse.Namespace) -> None:
    from tppquant.cli.summary import print_summary

    with progress_bar("PSMs", arguments.quiet) as progress:
        result = tppquant.run(
            arguments.pepxml,
            arguments.protxml,
            settings=options.settings_from(arguments),
            all_evidence=arguments.all_evidence,
            progress=progress,
            **options.folder_keywords(arguments),
            fasta=options.fasta_from(arguments),
            standards=options.standards_from(arguments),
        )
    print_summary(result, options.written_paths(arguments), arguments.quiet)


def define_peptides(parser: argparse.ArgumentParser) -> None:
    parser.description = "Measure every PSM and write its ratio into the pepXML, as XPRESS elements."
    parser.add_argument("pepxml", type=Path, metavar="PEPXML", help="annotated in place")
    options.add_pair_option(parser)
    options.add_reference_channel_option(parser)
    options.add_alone_option(parser)
    options.add_work_options(parser)
    options.add_measurement_options(parser)
    parser.set_defaults(handler=_peptides)


def _peptides(arguments: argparse.Namespace) -> None:
    from tppquant.cli.summary import print_summary

    settings, work = options.settings_from(arguments), options.work_keywords(arguments)
    with progress_bar("PSMs", arguments.quiet) as progress:
        result = tppquant.annotate_peptides(arguments.pepxml, settings=settings, progress=progress, **work)
    print_summary(result, {"Annotated": result.pepxml}, arguments.quiet)


def define_proteins(parser: argparse.ArgumentParser) -> None:
    parser.description = "Roll up the ratios in the pepXML files that a protXML names, and write them into the protXML."
    parser.add_argument("protxml", type=Path, metavar="PROTXML", help="annotated in place")
    about = "another folder to look for its pepXML files in"
    parser.add_argument("--pepxml-dir", type=Path, action="append", default=[], metavar="DIR", help=about)
    options.add_reject_option(parser)
    options.add_decoy_options(parser.add_argument)
    options.add_quiet_option(parser)
    parser.set_defaults(handler=_proteins)


def _proteins(arguments: argparse.Namespace) -> None:
    from tppquant.cli.summary import print_summary

    marks = options.typed_fields(tppquant.Settings, arguments)
    result = tppquant.annotate_proteins(
        arguments.protxml, pepxml_dirs=arguments.pepxml_dir, reject=arguments.reject, **marks
    )
    print_summary(result, {"Annotated": result.protxml}, arguments.quiet)
