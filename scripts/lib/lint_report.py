"""Checks the report's JavaScript with ESLint. A page's scripts share one scope, so each page is checked as a whole."""

import json
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from tppquant.report.page import SCRIPTS

ROOT = Path(__file__).resolve().parents[2]
FOLDER = ROOT / "tppquant" / "report" / "scripts"
VERSION = "9.39.5"  # of the last series that Debian 12's node runs
# What one page has no use for, another may.
_OF_EVERY_PAGE = ("no-unused-vars", "prefer-const")
_JOINED_LINE = re.compile(r"on line (\d+) column \d+")


class Fault(NamedTuple):
    script: str
    line: int
    column: int
    message: str
    rule: str


def lint(folder: Path = FOLDER) -> list[str]:
    """A line for each fault, with its file and the pages that have it."""
    found: dict[Fault, list[str]] = defaultdict(list)
    for page, scripts in SCRIPTS.items():
        for fault in _faults(folder, scripts):
            found[fault].append(page)
    lines = []
    for fault, with_fault in sorted(found.items()):
        with_script = [page for page, scripts in SCRIPTS.items() if fault.script in scripts]
        if fault.rule not in _OF_EVERY_PAGE or with_fault == with_script:
            place = f"{folder / fault.script}.js:{fault.line}:{fault.column}"
            lines.append(f"{place}: {fault.message} ({fault.rule}, in {', '.join(with_fault)})")
    used = {script for scripts in SCRIPTS.values() for script in scripts}
    return lines + [f"{path}:1:1: No page has this script." for path in folder.glob("*.js") if path.stem not in used]


def _faults(folder: Path, scripts: tuple[str, ...]) -> list[Fault]:
    texts = {script: (folder / f"{script}.js").read_text("utf-8") for script in scripts}
    origins = [(script, line) for script, text in texts.items() for line in range(1, text.count("\n") + 2)]
    command = ["node", _eslint(), "--config", Path(__file__).with_name("eslint.config.mjs"), "--stdin", "--format=json"]
    done = subprocess.run(command, input="\n".join(texts.values()), capture_output=True, encoding="utf-8", cwd=ROOT)
    if not done.stdout:
        sys.exit(f"error: ESLint did not run:\n{done.stderr}")
    faults = []
    for each in json.loads(done.stdout)[0]["messages"]:
        message = _JOINED_LINE.sub(lambda line: "at {}.js:{}".format(*origins[int(line[1]) - 1]), each["message"])
        faults.append(Fault(*origins[each["line"] - 1], each["column"], message, each["ruleId"] or "syntax"))
    return faults


def _eslint() -> Path:
    folder = ROOT / "build" / f"eslint-{VERSION}"
    if not (folder / "installed").exists():
        print(f"Installing ESLint into {folder} (once)", flush=True)
        options = ["--prefix", folder, "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"]
        subprocess.run([shutil.which("npm"), "install", *options, f"eslint@{VERSION}"], check=True)
        (folder / "installed").touch()
    return folder / "node_modules" / "eslint" / "bin" / "eslint.js"


def main() -> int:
    if not shutil.which("npm"):
        print("The report's JavaScript was not checked: there is no npm on PATH.")
        return 0
    faults = lint()
    print("\n".join(faults) or "All checks passed!")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
