"""Reading back the ratios in an annotated pepXML, whether tppquant or XPRESS wrote them."""

from math import nan
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.tpp.corrections import VIEWER_ATTRIBUTES, Stated, by_areas, correction
from tppquant.formats.tpp.pepxml import Hit, read_runs
from tppquant.formats.tpp.xpress_text import FORMAT_VERSION, MEASURED, OWN_ANALYSIS, QUANTIFIED, UNKNOWN
from tppquant.formats.xml.tags import AttributeReader, Block
from tppquant.results.columns import MAIN_PAIR, RATIO_COLUMNS
from tppquant.status import Status
from tppquant.table import Table, as_columns, first_of_each, text_column

_STATUSES = frozenset(status.text for status in Status)
_MEASUREMENT = (*RATIO_COLUMNS, "quality", "rejected")
_VIEWED = slice(-len(VIEWER_ATTRIBUTES), None)  # among the values of XPRESS's element


class AnnotatedPsms(NamedTuple):
    """`psms` has a row for each PSM with a labelled result, and these columns of psms.tsv:

    run, spectrum, peptide, modified_peptide, charge, proteins, decoy, probability, expect, RATIO_COLUMNS, quality,
    peak, light_area, heavy_area and rejected. XPRESS stores no interval, bound or quality: those are NaN.
    A further column, corrected, marks the PSMs whose values a person set in TPP's viewer.
    """

    psms: Table
    pair: tuple[str, str]  # the channels that stand as heavy and light
    labelled: bool  # some file has been through the peptide step
    label_free: bool
    unannotated: list[Path]  # the files that have been through neither


class _Row(NamedTuple):
    run: str
    psm: Hit
    form: str
    status: str
    heavy_to_light: float
    ci_low: float
    ci_high: float
    quality: float
    light_area: float
    heavy_area: float
    # Rows with one key, and overlapping scans, are on one chromatographic peak.
    key: tuple[str, ...]
    first_scan: int = 0
    last_scan: int = 0
    rejected: bool = False
    corrected: bool = False


def read_annotated_psms(paths: list[Path], intensities: bool = False, threads: int = 1) -> AnnotatedPsms:
    """Join the results in several pepXML files. With `intensities`, apex heights stand for the areas."""
    collector = _Collector(intensities)
    labelled, label_free, unannotated = False, False, []
    first_with: dict[tuple[str, str], Path] = {}
    for path in paths:
        collector.analyses.clear()
        collector.pairs.clear()
        read_runs(path, collector.visit, threads)
        first_with = dict.fromkeys(collector.pairs, path) | first_with
        labelled |= "xpress" in collector.analyses
        label_free |= "xpresslabelfree" in collector.analyses
        if not collector.analyses & {"xpress", "xpresslabelfree"}:
            unannotated.append(path)
    if len(first_with) > 1:
        found = ", ".join(f"{path} has {'/'.join(pair)}" for pair, path in first_with.items())
        raise TppquantError(
            f"ratios of different channels cannot be joined: {found}. "
            "Annotate all with the same `tppquant peptides --pair`."
        )
    rows = as_columns(_Row._fields, collector.rows)
    hits = as_columns(Hit._fields, rows["psm"])
    psms = {
        "run": text_column(rows["run"]),
        "spectrum": text_column(hits["spectrum"]),
        "peptide": text_column(hits["sequence"]),
        "modified_peptide": text_column(rows["form"]),
        "charge": np.array(hits["charge"], np.int64),
        "proteins": text_column(map(";".join, hits["proteins"])),
        "decoy": np.array(hits["decoy"], bool),
        "probability": np.array(hits["probability"], float),
        "expect": np.array(hits["expect"], float),
        "status": text_column(rows["status"]),
        "peak": _peaks(collector.rows),
    }
    for name in ("heavy_to_light", "ci_low", "ci_high", "quality", "light_area", "heavy_area"):
        psms[name] = np.array(rows[name], float)
    psms |= {name: np.array(rows[name], bool) for name in ("rejected", "corrected")}
    _share_corrections(psms)
    return AnnotatedPsms(psms, next(iter(first_with), MAIN_PAIR), labelled, label_free, unannotated)


class _Collector:
    def __init__(self, intensities: bool) -> None:
        self.rows: list[_Row] = []
        self.analyses: set[str] = set()
        self.pairs: set[tuple[str, str]] = set()  # of the rows that were read
        self.run_pair = MAIN_PAIR
        self.intensities = intensities
        self.run = self.own_time = ""
        basis = "intensity" if intensities else "area"
        self.xpress = AttributeReader(
            f"light_{basis}", f"heavy_{basis}", "light_mass", "light_firstscan", "light_lastscan", *VIEWER_ATTRIBUTES
        )
        self.own = AttributeReader(
            "status", "form", "peak", "rejected", "heavy_to_light", "ci_low", "ci_high", "quality"
        )

    def visit(self, block: Block, start: int, stop: int, psm: Hit | None) -> None:
        if psm is None:
            self._begin_run(block, start, stop)
            return
        xpress = own = None
        for tag in block.find("xpressratio_result|tppquant_result", start, stop):
            if tag[1] == "xpressratio_result":
                # Ours follows XPRESS's. If XPRESS has run since, it has put its new result last and left ours stale.
                xpress, own = self.xpress.read(block.tags, tag.end()), None
            else:
                own = self.own.read(block.tags, tag.end())
        if xpress:
            self.analyses.add("xpress")
        try:
            if own and (xpress or own[0] not in MEASURED):
                self.rows.append(self._own_row(block, psm, own, xpress))
                if xpress:
                    self.pairs.add(self.run_pair)
            elif xpress:
                self.rows.append(self._xpress_row(block, psm, xpress))
        except ValueError as error:
            raise block.error(start, f"the stored result of {psm.spectrum!r} is damaged: {str(error)[:120]}") from error

    def _begin_run(self, block: Block, start: int, stop: int) -> None:
        self.run = block.attributes(next(block.find("msms_run_summary", start, stop))).get("base_name", "")
        times = {}
        for tag in block.find("analysis_timestamp", start, stop):
            attributes = block.attributes(tag)
            times[attributes.get("analysis", "")] = attributes.get("time", "")
        self.analyses |= times.keys()
        self.own_time = times.get(OWN_ANALYSIS, "")
        for tag in block.find("tppquant_timestamp", start, stop):
            attributes = block.attributes(tag)
            if (version := attributes.get("format")) != str(FORMAT_VERSION):
                raise block.error(tag.start(), f"its results are in format {version}. Upgrade tppquant to read them.")
            if "heavy" in attributes and "light" in attributes:
                self.run_pair = attributes["heavy"], attributes["light"]

    def _own_row(self, block: Block, psm: Hit, own: tuple[str, ...], xpress: tuple[str, ...] | None) -> _Row:
        status, form, peak, mark, *numbers = own
        if status not in _STATUSES:
            raise ValueError(f"unknown status {status!r}")
        ratio, low, high, quality = [float(number) if number else nan for number in numbers]
        if status in MEASURED and int(peak) < 0:
            raise ValueError("it has no peak")
        if status == QUANTIFIED and not 1e-100 < ratio < 1e100:
            raise ValueError(f"its ratio is {ratio}")
        rejected = mark == "true"
        stated = correction(xpress[_VIEWED], status, ratio, rejected) if xpress else None
        light, heavy = self._amounts(block, xpress, bool(stated)) if xpress else (nan, nan)
        if self.intensities and status == QUANTIFIED and light > 0 and heavy > 0 and not stated:
            factor = heavy / light / ratio
            ratio, low, high = ratio * factor, low * factor, high * factor
        # Peaks are numbered by one run of the peptide step, and InteractParser may have joined several.
        key = (str(block.path), self.own_time, psm.sequence, peak) if peak not in ("", "-1") else ()
        row = _Row(
            self.run, psm, form or psm.sequence, status, ratio, low, high, quality, light, heavy, key, 0, 0, rejected
        )
        return _corrected(row, stated) if stated else row

    def _xpress_row(self, block: Block, psm: Hit, xpress: tuple[str, ...]) -> _Row:
        corrected = xpress[-1].endswith("*")
        light, heavy = self._amounts(block, xpress, corrected)
        stated = by_areas(light, heavy)
        # The light mass tells modified forms apart, whichever was identified.
        form = f"{psm.sequence}/{float(xpress[2]):.0f}"
        key, scans = (self.run, form), (int(xpress[3]), int(xpress[4]))
        row = _Row(self.run, psm, form, *stated, *stated.interval, nan, light, heavy, key, *scans)
        return _corrected(row, stated) if corrected else row

    def _amounts(self, block: Block, xpress: tuple[str, ...], corrected: bool) -> tuple[float, float]:
        """Light, then heavy. The viewer changes only the areas."""
        light, heavy = (xpress[_VIEWED] if corrected else xpress)[:2]
        if self.intensities and not light:
            raise TppquantError(f"{block.path}: holds no apex intensities. Run XPressPeptideParser with -i first.")
        return float(light), float(heavy)


def _corrected(row: _Row, stated: Stated) -> _Row:
    """A new ratio keeps the relative interval of the old one, which comes from the same signal."""
    if stated.status == UNKNOWN:
        return row._replace(rejected=True, corrected=True)
    low, high = stated.interval
    if stated.status == row.status:
        factor = stated.heavy_to_light / row.heavy_to_light if row.status == QUANTIFIED else 1.0
        low, high = row.ci_low * factor, row.ci_high * factor
    key = row.key or (row.run, row.psm.spectrum, row.form)
    return row._replace(
        **stated._asdict(), ci_low=low, ci_high=high, quality=nan, key=key, rejected=False, corrected=True
    )


def _share_corrections(psms: Table) -> None:
    """A peak has one vote, so its other PSMs would otherwise outvote the one that a person looked at."""
    rows, peak = np.flatnonzero(psms["corrected"] & (psms["peak"] >= 0)), psms["peak"]
    rows = rows[np.argsort(psms["rejected"][rows], kind="stable")]  # a value goes before an "unknown"
    rows = rows[first_of_each(peak[rows])]
    leader = np.full(peak.max(initial=0) + 2, -1)  # the last is for the PSMs without a peak
    leader[peak[rows]] = rows
    others = np.flatnonzero((leader[peak] >= 0) & ~psms["corrected"])
    for name in _MEASUREMENT:
        psms[name][others] = psms[name][leader[peak[others]]]


def _peaks(rows: list[_Row]) -> np.ndarray:
    numbers: dict[tuple[str, ...], int] = {}  # numbers sort several times as fast as the keys
    keyed = [
        (numbers.setdefault(row.key, len(numbers)), row.first_scan, row.last_scan, index)
        for index, row in enumerate(rows)
        if row.key
    ]
    peaks = np.full(len(rows), -1, np.int64)
    peak, current, reach = -1, -1, 0
    for number, first, last, index in sorted(keyed):
        if number != current or first > reach:
            peak, current, reach = peak + 1, number, last
        reach = max(reach, last)
        peaks[index] = peak
    return peaks
