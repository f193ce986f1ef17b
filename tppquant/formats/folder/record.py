"""Telling the files that we wrote into a folder from a user's.

A hidden record lists them. In a folder from before there were records, or a copy that lost it, their contents tell.
"""

import json
import os
import re
import zlib
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from tppquant.errors import TppquantError
from tppquant.formats.atomic import replace_file
from tppquant.formats.opening import opened

RECORD = ".tppquant-files.json"
_READ_BYTES = 1 << 20

_HEAD_BYTES = 1 << 20
# What each command always wrote, by a key that only its settings.json has.
_ALWAYS = {
    "pepxml": "psms.tsv peptides.tsv proteins.tsv",
    "study_settings": "proteins.tsv protein_matrix.tsv peptide_matrix.tsv measurements.tsv samples.tsv runs.tsv "
    "msstats.csv results.mzTab",
    "turnover_settings": "proteins.tsv peptides.tsv points.tsv samples.tsv",
}
# How a file of ours begins, for those that may be left from an answer before the last.
_BEGINNINGS = {
    "psms.tsv": rb"run\tspectrum\tquery\tpeptide\tmodified_peptide\t",
    "peptides.tsv": rb"(peptide\t)?modified_peptide\tproteins\t(decoy|condition)\tstatus\t",
    "sites.tsv": rb"protein\tposition\tresidue\tmodification\twindow\t",
    "protein_matrix.tsv": rb"protein\tindistinguishable\tpeptides\t",
    "peptide_matrix.tsv": rb"peptide\tmodified_peptide\tcharge\tmz\tretention_seconds\t",
    "measurements.tsv": rb"run\tion\tpeptide\tmodified_peptide\tcharge\tsource\t",
    "samples.tsv": rb"sample\tcondition\t(replicate\tchannel\tmixture|time_hours\treplicate\tnew_channel)\t",
    "runs.tsv": rb"run\tfile\tspectra\tmixture\tfraction\tidentified\t",
    "points.tsv": rb"modified_peptide\tproteins\tcondition\tsample\ttime_hours\t",
    "results.mzTab": rb"(?s)MTD\t.*?\tsoftware\[1]\t\[, , tppquant, ",
    "report.html": rb"(?s)<!doctype html>.*? tppquant</title>",
}
_ANNOTATED = rb"(?s).*?tppquant_summary "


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


def unrecorded_results(folder: Path, wanted: Collection[str]) -> list[str]:
    """The names of earlier results. `wanted` are those of the new ones, among which may be copies of XML files."""
    try:
        settings = json.loads((folder / "settings.json").read_bytes())
    except (OSError, ValueError, RecursionError):
        return []
    if not isinstance(settings, dict) or "tppquant_version" not in settings:
        return []
    names = {"settings.json", *(name for key in _ALWAYS if key in settings for name in _ALWAYS[key].split())}
    copies = {*wanted, *(PureWindowsPath(str(settings.get(key))).name for key in ("pepxml", "protxml"))}
    paths = sorted(folder.iterdir())
    for path in paths:
        if pattern := _BEGINNINGS.get(path.name) or (_ANNOTATED if path.name in copies else None):
            names |= {path.name} if _begins(path, pattern) else set()
        names |= _pair_of_copies(path)
    if "results.mzTab" in names:  # MSstats's format has no room for a maker's name
        names.add("msstats.csv")
    return [path.name for path in paths if path.name in names]


def _pair_of_copies(protxml: Path) -> set[str]:
    """A protXML that names its namesake beside it as a copy. Other files with our blocks may well be the user's."""
    pepxml = protxml.with_name(protxml.name.replace(".prot", ".pep"))
    naming = _ANNOTATED + rb'[^>]*pepxml="' + re.escape(os.fsencode(pepxml.name)) + b'"'
    paired = pepxml != protxml and pepxml.exists() and _begins(protxml, naming)
    return {protxml.name, pepxml.name} if paired else set()


def _begins(path: Path, pattern: bytes) -> bool:
    with suppress(OSError, TppquantError):
        if path.is_file():
            with opened(path) as file:
                return re.match(pattern, file.read(_HEAD_BYTES).replace(b"\0", b"")) is not None  # UTF-16 has zeros
    return False
