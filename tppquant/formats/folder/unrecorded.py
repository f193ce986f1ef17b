"""Knowing our files in a folder without a record: one from before there were records, or a copy that lost it."""

import json
import re
import zlib
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from tppquant.formats.xml.stream import open_plain_or_gzip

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
_PROTXML_COPY = _ANNOTATED + rb'[^>]*pepxml="'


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
        if pattern := _BEGINNINGS.get(path.name) or _xml_pattern(path.name, copies):
            names |= {path.name} if _begins(path, pattern) else set()
    if "results.mzTab" in names:  # MSstats's format has no room for a maker's name
        names.add("msstats.csv")
    return [path.name for path in paths if path.name in names]


def _xml_pattern(name: str, copies: set[str]) -> bytes | None:
    """Any other file with our blocks was annotated in place, and is the user's."""
    return _ANNOTATED if name in copies else _PROTXML_COPY if "xml" in name.lower() else None


def _begins(path: Path, pattern: bytes) -> bool:
    with suppress(OSError, EOFError, zlib.error):
        if path.is_file():
            with open_plain_or_gzip(path) as file:
                return re.match(pattern, file.read(_HEAD_BYTES).replace(b"\0", b"")) is not None  # UTF-16 has zeros
    return False
