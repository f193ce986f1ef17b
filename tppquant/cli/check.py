"""`tppquant check`: compile everything, and try the installation on a known answer."""

import argparse
import sys

import tppquant
from tppquant.cli.messages import print_lines
from tppquant.cli.options import positive_integer
from tppquant.errors import TppquantError


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "check",
        help="compile everything, test the installation, and print its versions",
        description="Compile all of tppquant's code, measure a tiny built-in run whose ratios are known, and print "
        "the versions and the folder of the compiled code. Run it in a Dockerfile, after installing into a cluster's "
        "shared environment, or for a bug report.",
    )
    parser.add_argument("--jobs", type=positive_integer, metavar="N", help="how many cores to use; default: all")
    parser.set_defaults(handler=_check)


def _check(arguments: argparse.Namespace) -> None:
    from tppquant.pipeline.check import versions
    from tppquant.sources import code_digest

    own, python, system, *libraries = (f"{name} {version}" for name, version in versions().items())
    print_lines(
        [
            ("Version", f"{own}, {python}"),
            ("Code", code_digest()),
            ("System", system.partition(" ")[2]),
            ("Libraries", ", ".join(libraries)),
        ]
    )
    sys.stdout.flush()  # a bug report needs them most when the rest fails
    found = tppquant.check_installation(jobs=arguments.jobs)
    print_lines(
        [("Cache", str(found.cache_folder or "none can be written, so every run compiles; set NUMBA_CACHE_DIR"))]
    )
    for trial, error in found.errors.items():
        outcome = "a result is missing" if error == float("inf") else f"off by {error:.1%} at most"
        print_lines([("FAILED" if trial in found.failed else "Passed", f"{trial}: {outcome}")])
    if found.failed:
        raise TppquantError(
            "this installation gives wrong results on the built-in case. Do not use it; report the above."
        )
