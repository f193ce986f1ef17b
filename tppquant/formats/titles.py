"""What a spectrum's title says of its run, scan and time. Every converter of peak lists words that in its own way."""

import re
from collections.abc import Sequence
from dataclasses import replace
from math import nan
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np

from tppquant.formats.find import run_name
from tppquant.identifications.table import Identifications

_LONGEST = 1000
_NUMBER = r"\d{1,9}(?:\.\d+)?"

# TPP's form, which MGF titles often begin with: the run, the first and last scan, and the charge.
TPP_NAME = re.compile(r"(.*?)\.(\d{1,15})\.\d+(?:\.\d*)?(?:_rank\d+|_\d+|\.dta)?(?=$|\s)")
_SCAN = re.compile(
    r"(?i)(?:^(?=\d+(?:[.,]0{1,2}|-\d+)?$)"  # a number, or Crux's first and last scan
    r"|(?:(?<![a-z])scans?(?:Id)?|scan ?number|^spectrum|^RawFile:.* Index)\s*[=:]\s*\"?"
    r"|\bscans? (?:in range )?(?=\d+ \(rt=))(\d{1,15})(?![\da-z])"  # Mascot Distiller
)
_NATIVE_ID = re.compile(r'NativeID:\s*"([^"]+)"')
_SCIEX_LOCUS = re.compile(r"Locus:\s*\d+\.(\d+)\.(\d+)\.(\d+)\.(\d+)")
_SCIEX_WORDS = re.compile(
    r"Sample: (.*?) \(sample number (\d+)\).*?Period: (\d+), Cycle\(s\): (\d+)[\d, -]*\(Experiment (\d+)\)"
)
_FILES = (
    re.compile(r'(?i)\bfile:\s*"([^"]+)"'),
    re.compile(r"(?i)\braw ?file:\s*(.+?)(?=\s+\w+:|$)"),
    re.compile(r"(?i)\bfile:\s*([^,;]+)"),
    re.compile(r"(?i)\[([^\[\]]+\.(?:raw|wiff2?|d|baf|mzml|mzxml))\]"),
    re.compile(r"^mzspec:[^:]*:([^:]+):"),
)
_UNIT = r"\s*(?P<unit>min(?:ute)?s?\b|s(?:ec(?:ond)?s?)?\b(?![:=]))"
_TIMES = (
    re.compile(
        rf"(?i)(?<![a-z])(?:elution(?: from)?|rt(?:in(?P<named>seconds|minutes))?|retention ?time)\s*[:=]\s*\"?"
        rf"(?P<time>{_NUMBER})(?:\s*(?:-|to)\s*{_NUMBER})?(?:{_UNIT})?"
    ),
    # Bruker's and Agilent's. A run's own name may hold a time too, as in HeLa_60min.
    re.compile(rf"(?:, |\bat )(?P<time>{_NUMBER})(?:-{_NUMBER})?\s*(?P<unit>min)s?\b(?P<named>)"),
)


class Title(NamedTuple):
    runs: tuple[str, ...] = ()  # names that its spectrum file may have, the likeliest first
    native_id: str = ""
    scan: int = 0
    time: float = nan
    seconds_each: float = nan  # the time's unit, if the title gives it


def scan_in(text: str) -> int:
    """The scan that a native id, a title or a plain number names, or 0."""
    if found := _SCAN.search(text[-_LONGEST:]):
        return int(found[1])
    return int(found[2]) if (found := TPP_NAME.match(text[:_LONGEST])) and "Locus:" not in found[1] else 0


def read_title(text: str, run: str = "") -> Title:
    """`run` is the name of the peak list, which ProLuCID's titles repeat before the scan."""
    text = text[:_LONGEST].strip()
    text = unquote(text) if re.search("%2[02Ee]|%3[AaDd]", text) else text  # Mascot escapes them
    if run and (own := re.fullmatch(rf"{re.escape(run)}[-_ ](\d{{1,15}})", text)):
        return Title((run,), scan=int(own[1]))
    runs = [run_name(found[1]) for pattern in _FILES if (found := pattern.search(text))][:1]
    native_id, time = found[1] if (found := _NATIVE_ID.search(text)) else "", _time_in(text)
    if found := _SCIEX_WORDS.search(text):
        runs = [f"{name}-{found[1]}" for name in runs] + runs  # msconvert adds the sample to the file's name
        native_id = "sample={} period={} cycle={} experiment={}".format(*found.groups()[1:])
    elif found := _SCIEX_LOCUS.search(text):
        native_id = "sample={} period={} cycle={} experiment={}".format(*found.groups())
    elif (found := TPP_NAME.match(text)) and found[1] and not time:
        runs.append(run_name(found[1]))
    return Title(tuple(dict.fromkeys(runs)), native_id, 0 if text.isdecimal() else scan_in(text), *time)


def _time_in(text: str) -> tuple[float, ...]:
    if not (found := _TIMES[0].search(text) or _TIMES[1].search(text)):
        return ()
    unit = (found["unit"] or found["named"] or "")[:1].lower()
    return float(found["time"]), {"m": 60.0, "s": 1.0}.get(unit, nan)


def with_titles(psms: Identifications, texts: Sequence[str] | np.ndarray) -> Identifications:
    """A title fills in a scan or a time that is missing. Where it says otherwise, both are kept for the spectra."""
    scan, seconds, title_id = psms.scan.copy(), psms.retention_seconds.copy(), psms.title_id.copy()
    searches, other_runs = list(psms.searches), psms.other_runs.copy()
    stated = zip(texts, psms.search.tolist(), psms.scan.tolist(), (seconds > 0).tolist(), strict=True)
    names = [run_name(search.spectra) for search in searches]
    differing, plain = set(), []
    for row, (text, search, own_scan, timed) in enumerate(stated):
        name = names[search]
        if own_scan and _is_plain(text, name, own_scan):
            plain.append(row)
            continue
        if "=" in text and text == psms.native_id[row]:
            continue
        title = read_title(text, name)
        scan[row] = own_scan or title.scan
        title_id[row] = title.native_id or (f"scan={title.scan}" if 0 < title.scan != scan[row] else "")
        if not timed and title.time > 0:
            seconds[row] = title.time * np.nan_to_num(title.seconds_each, nan=1.0)
            if np.isnan(title.seconds_each):
                searches[search] = searches[search]._replace(unknown_time_unit=True)
        if title.runs:
            other_runs[row] = title.runs
            differing |= set() if name in title.runs[-1:] else {search}
    for row in np.array(plain, int)[np.isin(psms.search[plain], list(differing))].tolist():
        other_runs[row] = (names[psms.search[row]],)
    other_runs = np.where(np.isin(psms.search, list(differing)), other_runs, psms.other_runs)
    return replace(
        psms, searches=tuple(searches), scan=scan, retention_seconds=seconds, title_id=title_id, other_runs=other_runs
    )


def _is_plain(text: str, run: str, scan: int) -> bool:
    """Nearly every title is TPP's name for the spectrum, which says nothing new."""
    parts = text.rsplit(".", 3)
    return len(parts) == 4 and parts[0] == run and parts[1].lstrip("0") == str(scan) and len(parts[3]) < 3
