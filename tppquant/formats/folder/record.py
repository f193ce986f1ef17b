"""The hidden list of the files that we wrote into a folder, by which they are told from a user's."""

import json
import zlib
from pathlib import Path

from tppquant.formats.atomic import replace_file

RECORD = ".tppquant-files.json"
_READ_BYTES = 1 << 20


def checksum(path: Path) -> str:
    """Shows that a person or a program has changed a file; it is no guard against forgery. "" if it cannot be read."""
    size = crc = 0
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            while data := file.read(_READ_BYTES):
                size, crc = size + len(data), zlib.crc32(data, crc)
    except OSError:
        return ""
    return f"{size} bytes, crc32 {crc:08x}"


def write_record(path: Path, checksums: dict[str, str]) -> None:
    with replace_file(path) as file:
        file.write(json.dumps({"files": checksums}, indent=2, sort_keys=True).encode() + b"\n")


def read_record(folder: Path) -> dict[str, str] | None:
    """The checksums by name, of the files that are still there. None if there is no sound record."""
    try:
        listed = dict(json.loads((folder / RECORD).read_bytes())["files"])
    except (OSError, ValueError, TypeError, KeyError):
        return None
    return {path.name: listed[path.name] for path in sorted(folder.iterdir()) if path.name in listed}
