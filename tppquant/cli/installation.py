"""The commands that set an installation up: `shims` stands in for XPRESS in TPP, and `check` tries a known answer."""

import argparse
import sys
from pathlib import Path

import tppquant
from tppquant.cli.messages import print_lines
from tppquant.cli.options import add_jobs_option
from tppquant.errors import TppquantError


def define_shims(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Put launchers with XPRESS's two names in TPP's bin folder, or in a folder on PATH if XML_ONLY is set. "
        "Programs that are there already are kept, with .original in their names."
    )
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--remove", action="store_true", help="remove the launchers and restore the originals")
    parser.set_defaults(handler=_shims)


def _shims(arguments: argparse.Namespace) -> None:
    from tppquant.pipeline.shims import install_shims, remove_shims

    for line in (remove_shims if arguments.remove else install_shims)(arguments.folder):
        print(line)


def define_check(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Compile all of tppquant's code, measure a tiny built-in run whose ratios are known, and print the versions "
        "and the folder of the compiled code. Run it in a Dockerfile, after installing into a cluster's shared "
        "environment, or for a bug report."
    )
    add_jobs_option(parser)
    parser.set_defaults(handler=_check)


def _check(arguments: argparse.Namespace) -> None:
    from tppquant.pipeline.check import versions
    from tppquant.sources import code_digest

    own, python, system, *libraries = (f"{name} {version}" for name, version in versions().items())
    print_lines([("Version", f"{own}, {python}"), ("Code", code_digest())])
    print_lines([("System", system.partition(" ")[2]), ("Libraries", ", ".join(libraries))])
    sys.stdout.flush()  # a bug report needs them most when the rest fails
    found = tppquant.check_installation(jobs=arguments.jobs)
    cache = found.cache_folder or "none can be written, so every run compiles; set NUMBA_CACHE_DIR"
    print_lines([("Cache", str(cache))])
    for trial, error in found.errors.items():
        outcome = "a result is missing" if error == float("inf") else f"off by {error:.1%} at most"
        print_lines([("FAILED" if trial in found.failed else "Passed", f"{trial}: {outcome}")])
    if found.failed:
        raise TppquantError(
            "this installation gives wrong results on the built-in case. Do not use it; report the above."
        )
