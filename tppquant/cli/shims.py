"""`tppquant shims`: stand in for XPRESS in a TPP installation."""

import argparse
from pathlib import Path
from typing import Any


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "shims",
        help="put XPressPeptideParser and XPressProteinRatioParser in a folder",
        description="Put launchers with XPRESS's two names in TPP's bin folder, or in a folder on PATH if XML_ONLY is "
        "set. Programs that are there already are kept, with .original in their names.",
    )
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--remove", action="store_true", help="remove the launchers and restore the originals")
    parser.set_defaults(handler=_handle)


def _handle(arguments: argparse.Namespace) -> None:
    from tppquant.pipeline.shims import install_shims, remove_shims

    for line in (remove_shims if arguments.remove else install_shims)(arguments.folder):
        print(line)
