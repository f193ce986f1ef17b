"""Launchers under XPRESS's names, and the keeping of the programs that they displace."""

import os
import sys
import tempfile
from itertools import count, takewhile
from pathlib import Path

from distlib.scripts import ScriptMaker

from tppquant.errors import TppquantError
from tppquant.formats.atomic import replace_file

_MODULE = "tppquant.cli.xpress"  # a launcher is known by this text
_PROGRAMS = {"XPressPeptideParser": "peptide_main", "XPressProteinRatioParser": "protein_main"}
_SUFFIX = ".exe" if os.name == "nt" else ""
_MAX_LAUNCHER_BYTES = 1_000_000


def install_shims(folder: Path) -> list[str]:
    """Put both launchers in `folder`, and say what was done."""
    done = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, function in _PROGRAMS.items():
            done.append(_install(folder / (name + _SUFFIX), _launcher(name, function)))
    except OSError as error:
        raise TppquantError(f"{folder}: the shims cannot be put there: {error.strerror}") from error
    if not any(_kept(folder / (name + _SUFFIX)) for name in _PROGRAMS):  # perhaps a mistyped path
        done.append("XPRESS was not in this folder, so TPP uses the shims only if it is on PATH and XML_ONLY is set.")
    return done


def remove_shims(folder: Path) -> list[str]:
    """Take both launchers out of `folder`, restore what they displaced last, and say what was done."""
    done = []
    try:
        for path in (folder / (name + _SUFFIX) for name in _PROGRAMS):
            kept = _kept(path)
            if kept and (_is_shim(path) or not os.path.lexists(path)):
                kept[-1].replace(path)
                done.append(f"Restored {path}")
            elif _is_shim(path):
                path.unlink()
                done.append(f"Removed {path}")
    except OSError as error:
        raise TppquantError(f"{folder}: the shims cannot be removed: {error.strerror}") from error
    if not done:
        raise TppquantError(f"{folder}: holds no tppquant shims, so nothing was changed")
    return done


def _install(path: Path, launcher: bytes) -> str:
    keep = None
    if os.path.lexists(path) and not _is_shim(path):  # a link is moved, never written through
        keep = path.rename(_kept_name(path, len(_kept(path)) + 1))
    try:
        with replace_file(path) as file:
            file.write(launcher)
        path.chmod(0o755)
    except BaseException:
        if keep:
            keep.replace(path)
        raise
    return f"Installed {path}" + (f"; the original is now {keep.name}" if keep else "")


def _launcher(name: str, function: str) -> bytes:
    """What pip would install: a script, or on Windows an .exe, that names this very Python."""
    with tempfile.TemporaryDirectory() as scratch:
        maker = ScriptMaker(None, scratch)
        maker.variants = {""}
        maker.executable = f'"{sys.executable}"' if " " in sys.executable else sys.executable
        return Path(maker.make(f"{name} = {_MODULE}:{function}")[0]).read_bytes()


def _is_shim(path: Path) -> bool:
    return path.is_file() and path.stat().st_size < _MAX_LAUNCHER_BYTES and _MODULE.encode() in path.read_bytes()


def _kept(path: Path) -> list[Path]:
    """Oldest first. There is more than one if TPP was upgraded over a shim."""
    return list(takewhile(os.path.lexists, (_kept_name(path, number) for number in count(1))))


def _kept_name(path: Path, number: int) -> Path:
    return path.with_name(f"{path.stem}.original{f'-{number}' if number > 1 else ''}{path.suffix}")
