"""The `tppquant` command: arguments in, one call to the library, messages out."""

import argparse
import atexit
import gc
import logging
import os
import sys
from collections.abc import Callable, Sequence

from tppquant import __version__
from tppquant.cli import designs, installation, pairs, search, turnover
from tppquant.errors import TppquantError
from tppquant.parallel.memory import seldom_collecting

# Each function adds its command's arguments and any longer description, and a `handler` that imports the library.
_COMMANDS = {
    "run": (search.define_run, "quantify a search into a folder of tables, annotated copies and a report"),
    "peptides": (search.define_peptides, "write PSM ratios into a pepXML, after PeptideProphet"),
    "proteins": (search.define_proteins, "write protein ratios into a protXML, after ProteinProphet"),
    "shims": (installation.define_shims, "put XPressPeptideParser and XPressProteinRatioParser in a folder"),
    "compare": (designs.define_compare, "compare conditions over several runs: replicates, label swaps, label-free"),
    "turnover": (turnover.define_turnover, "protein half-lives from a pulsed-SILAC series"),
    "pairs": (pairs.define_pairs, "find labelled pairs and their ratios in a run, without identifications"),
    "targets": (pairs.define_targets, "write an inclusion list of changed peptides for the next run"),
    "check": (installation.define_check, "compile everything, test the installation, and print its versions"),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    return guarded(lambda: _handle(build_parser().parse_args(argv)))


def _handle(arguments: argparse.Namespace) -> int | None:
    logging.getLogger("tppquant").setLevel(logging.ERROR if getattr(arguments, "quiet", False) else logging.NOTSET)
    try:
        return arguments.handler(arguments)
    except KeyboardInterrupt as interrupt:
        # The library names the file itself, but not while it is still being imported.
        file = next((value for value in vars(arguments).values() if isinstance(value, os.PathLike)), None)
        if file and not interrupt.args:
            interrupt.args = (f"{file}: interrupted",)
        raise
    except MemoryError:
        if "jobs" in arguments:
            raise TppquantError("out of memory; with several runs, a lower --jobs needs less") from None
        raise


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tppquant",
        description="Heavy/light ratios of isotope-labelled peptides and proteins, from pepXML and MS1 spectra.",
        epilog="To start: tppquant run interact.pep.xml interact.prot.xml --out results",
    )
    parser.add_argument("--version", action="version", version=f"tppquant {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (define, summary) in _COMMANDS.items():
        define(subparsers.add_parser(name, help=summary, description=summary.capitalize() + "."))
    return parser


def guarded(command: Callable[[], int | None], program: str = "tppquant") -> int:
    """Run a command, and turn whatever the user can mend into one message and an exit code."""
    # The work is spread by our own threads and processes; BLAS's own in each of them would only compete.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name that the console cannot show must not fail a finished run
            stream.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # or Python would take a third of a second to look for cycles as it ends
    try:
        with seldom_collecting():
            code = command() or 0
        sys.stdout.flush()
        return code
    except TppquantError as error:
        message, code = str(error), 1
    except KeyboardInterrupt as interrupt:
        message, code = str(interrupt) or "interrupted", 130
    except BrokenPipeError:  # the reader of the summary has gone, as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        message, code = f"{error.filename}: {error.strerror}" if error.filename else str(error), 1
    except MemoryError:
        message, code = "out of memory", 1
    print(f"{program}: error: {message}", file=sys.stderr)
    return code
