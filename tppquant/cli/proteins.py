"""`tppquant proteins`: the protein step, in place."""

import argparse
from pathlib import Path

import tppquant
from tppquant.cli.options import add_quiet_option, add_reject_option


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "proteins",
        help="write protein ratios into a protXML, after ProteinProphet",
        description="Roll up the ratios in the pepXML files that a protXML names, and write them into the protXML.",
    )
    parser.add_argument("protxml", type=Path, metavar="PROTXML", help="annotated in place")
    parser.add_argument(
        "--pepxml-dir",
        type=Path,
        action="append",
        default=[],
        metavar="DIR",
        help="another folder to look for its pepXML files in",
    )
    add_reject_option(parser)
    add_quiet_option(parser)
    parser.set_defaults(handler=_annotate)


def _annotate(arguments: argparse.Namespace) -> None:
    from tppquant.cli.summary import print_summary

    result = tppquant.annotate_proteins(arguments.protxml, pepxml_dirs=arguments.pepxml_dir, reject=arguments.reject)
    print_summary(result, {"Annotated": result.protxml}, arguments.quiet)
