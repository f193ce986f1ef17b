"""The virtual environments that the scripts make for themselves, under the git-ignored `build/`."""

import hashlib
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

LIB = Path(__file__).resolve().parent
ROOT = LIB.parents[1]
OLDEST_PYTHON = (3, 11)


def environment(name: str, extras: str = "") -> Path:
    """The Python of an environment that has the checkout installed. It is brought up to date with pyproject.toml."""
    folder = ROOT / "build" / f"venv-{name}"
    with _one_at_a_time(folder.with_suffix(".lock")):
        return _up_to_date(folder, extras)


@contextmanager
def _one_at_a_time(lock: Path) -> Iterator[None]:
    """Two scripts that start together would each clear what the other is installing."""
    lock.parent.mkdir(exist_ok=True)
    with lock.open("w") as file:
        if os.name == "posix":
            os.lockf(file.fileno(), os.F_LOCK, 0)
        yield


def _up_to_date(folder: Path, extras: str) -> Path:
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / "installed"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT) + extras.encode()).hexdigest()
    if python.exists() and stamp.exists() and stamp.read_text() == wanted:
        return python

    print(f"Installing tppquant and what it needs into {folder} (once)", flush=True)
    base = _base_python()
    if subprocess.run([base, "-m", "venv", "--clear", folder], capture_output=True).returncode == 0:
        pip = [str(python), "-m", "pip"]
    else:  # Debian ships venv without its copy of pip
        _run([base, "-m", "venv", "--clear", "--without-pip", str(folder)])
        pip = [base, "-m", "pip", "--python", str(python)]
    target = f".[{extras}]" if extras else "."
    _run([*pip, "install", "--quiet", "--disable-pip-version-check", "--no-compile", "--editable", target])
    stamp.write_text(wanted)
    return python


def run_module(module: str) -> None:
    """Become a module of this folder, run in the tests' environment with this script's arguments."""
    python = environment("test", "dev")
    path = os.pathsep.join(filter(None, [str(LIB), str(ROOT), os.environ.get("PYTHONPATH")]))
    os.execve(python, [python, "-m", module, *sys.argv[1:]], variables(PYTHONPATH=path))


def variables(**changes: str) -> dict[str, str]:
    """The libraries are installed without bytecode. If none were kept, every process would parse numba anew."""
    return {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"} | changes


def _base_python() -> str:
    if sys.version_info >= OLDEST_PYTHON:
        return sys.executable
    return shutil.which("python3.11") or sys.exit("error: tppquant needs Python 3.11 or later")


def _run(command: list[str]) -> None:
    if subprocess.run(command, cwd=ROOT).returncode:
        sys.exit(f"error: this failed: {' '.join(command)}")
