"""What the tests cannot see, as they run in an editable installation with every developer's library."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from .environment import ROOT, variables
from .pages import commands_on

_NOT_IN_A_CLONE = (".git", "build", "dist", ".venv", "__pycache__", ".*_cache", ".hypothesis")
_REAL_SEARCH = ROOT.parent / "shared" / "real" / "dimethyl-ecoli-qexactive" / "BM4351.pep.xml"
_SAVE_VARIABLES = "import json, os, pathlib, sys; pathlib.Path(sys.argv[1]).write_text(json.dumps(dict(os.environ)))"
_IMPORT_ALL = """
import importlib, importlib.util, pkgutil, tppquant
assert "site-packages" in tppquant.__file__, "it is not the wheel that was imported"
assert not any(map(importlib.util.find_spec, ["pandas", "matplotlib", "distributed", "pytest"])), "extras are installed"
for module in pkgutil.walk_packages(tppquant.__path__, "tppquant."):
    if module.name != "tppquant.report.point_labels":  # it extends a class of matplotlib's, and only a plot imports it
        importlib.import_module(module.name)
"""


class Terminal:
    """Keeps its variables from one command to the next, so that an environment stays activated."""

    def __init__(self, scratch: Path, **changes: str) -> None:
        self._saved = scratch / "variables.json"
        self._variables = {name: value for name, value in variables(**changes).items() if name != "PYTHONPATH"}

    def type(self, command: str, folder: Path) -> str:
        """Gives what it printed. A failure ends everything."""
        print(f"$ {command.splitlines()[0]}", end="", flush=True)
        save, start = shlex.join([sys.executable, "-c", _SAVE_VARIABLES, str(self._saved)]), time.monotonic()
        done = subprocess.run(
            ["sh", "-c", f"{command} && {save}"],
            cwd=folder, env=self._variables, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
            text=True, errors="replace",
        )  # fmt: skip
        print(f"    ({time.monotonic() - start:.0f} s)", flush=True)
        if done.returncode or "Traceback" in done.stdout:
            sys.exit(f"{done.stdout}\nerror: this failed in {folder}: {command}")
        self._variables = json.loads(self._saved.read_text())
        return done.stdout


def main() -> None:
    pages = "\n".join((ROOT / name).read_text("utf-8") for name in ("README.md", "docs/tutorial.md"))
    commands = [command for command in commands_on(pages) if command != "scripts/test"]  # .ci/run runs that itself
    on_data = [command for command in commands if command.startswith("tppquant ")]
    with tempfile.TemporaryDirectory(prefix="tppquant-smoke-") as name:
        clone, data = Path(name) / "clone", Path(name) / "data"
        # The wheel takes over the kernels that the demo compiled, and Python compiles only the modules it imports.
        terminal = Terminal(Path(name), NUMBA_CACHE_DIR=str(Path(name) / "kernels"), PIP_COMPILE="0")
        shutil.copytree(ROOT, clone, ignore=shutil.ignore_patterns(*_NOT_IN_A_CLONE))
        # The demo, a new environment, and pip, which builds the wheel and installs it with its base dependencies.
        for command in commands:
            if command not in on_data:
                terminal.type(command, clone)
        shutil.rmtree(clone / "tppquant")  # from here on there is only the wheel
        terminal.type(f"python -c {shlex.quote('# imports every module' + _IMPORT_ALL)}", clone)
        terminal.type("python scripts/demo --installed", clone)
        _write_inputs(terminal, clone, data)
        for command in on_data:
            terminal.type(command, data)
        _try_the_rest(terminal, data, on_data)
        # These need the developer's libraries, which the checkout's own environment has.
        for command in commands_on((ROOT / "docs/CONTRIBUTING.md").read_text("utf-8")):
            Terminal(Path(name)).type(command, ROOT)
    print("== the manual's commands all ran")


def _write_inputs(terminal: Terminal, clone: Path, data: Path) -> None:
    """Every file that the pages' commands name."""
    shutil.copytree(clone / "build" / "demo", data, ignore=shutil.ignore_patterns("results"))
    simulate = f"python -m yardstick simulate {{}} {shlex.quote(str(data))} --small"
    terminal.type(simulate.format("turnover"), clone / "scripts" / "lib")
    (data / "design.tsv").rename(data / "series.tsv")
    terminal.type(simulate.format("study-label-swap"), clone / "scripts" / "lib")


def _try_the_rest(terminal: Terminal, data: Path, typed: list[str]) -> None:
    subcommands = set(re.findall(r"^    (\w+) ", terminal.type("tppquant --help", data), re.MULTILINE))
    if subcommands != {command.split()[1] for command in typed}:
        sys.exit(f"error: the README must show each of {', '.join(sorted(subcommands))}, and no other")
    for shim, file in (("XPressPeptideParser", "interact.pep.xml"), ("XPressProteinRatioParser", "interact.prot.xml")):
        terminal.type(f"{shlex.quote(os.fspath(next(data.rglob(shim)).relative_to(data)))} {file}", data)
    if not _REAL_SEARCH.exists():
        print("No real run is tried: the public data folder ../shared is absent.")
    elif " quantified" not in terminal.type(f"tppquant run {shlex.quote(str(_REAL_SEARCH))} --out real", data):
        sys.exit(f"error: nothing was quantified in {_REAL_SEARCH}")
