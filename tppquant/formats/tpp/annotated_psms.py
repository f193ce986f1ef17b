"""Reading back the ratios in an annotated pepXML, whether tppquant or XPRESS wrote them.

A person may have corrected them in TPP's viewer, which rewrites XPRESS's elements and leaves ours as they were.
"""

from contextlib import suppress
from itertools import repeat
from math import inf, isclose, nan
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.errors import TppquantError
from tppquant.formats.tpp import xpress_text
from tppquant.formats.tpp.hits import Hits
from tppquant.formats.tpp.pepxml import Header, read_hits
from tppquant.formats.tpp.xpress_text import HEAVY_ONLY, LIGHT_ONLY, OWN_ANALYSIS, QUANTIFIED, SAME, UNKNOWN
from tppquant.formats.xml.tags import Block, floats
from tppquant.identifications.decoys import NO_MARKS, DecoyMarks
from tppquant.results.columns import MAIN_PAIR, RATIO_COLUMNS
from tppquant.status import Status
from tppquant.table import Table, as_columns, first_of_each, numbered, rows_of, stacked_tables, text_column
from tppquant.wording import counted

_STATUSES = frozenset(status.text for status in Status)
_MEASUREMENT = (*RATIO_COLUMNS, "quality", "rejected", "shared_low", "shared_high")
_MEASURED = frozenset((QUANTIFIED, LIGHT_ONLY, HEAVY_ONLY))
_INFINITE = 999.0
_ANALYSES = ("xpress", "xpresslabelfree")

_OF_OURS = "status form peak rejected heavy_to_light ci_low ci_high quality shared_low shared_high"
_OF_VIEWER = "light_area heavy_area decimal_ratio ratio"  # of XPRESS's element, in the order that `correction` takes
_OF_XPRESS = "light_{0} heavy_{0} light_mass light_firstscan light_lastscan heavy_mass " + _OF_VIEWER
_VIEWED = slice(-len(_OF_VIEWER.split()), None)  # among those


class AnnotatedPsms(NamedTuple):
    """`psms` has a row for each PSM with a labelled result, and these columns of psms.tsv:

    run, spectrum, peptide, modified_peptide, charge, proteins, decoy, probability, expect, RATIO_COLUMNS, quality,
    peak, light_area, heavy_area, rejected, shared_low, shared_high and identified_as. XPRESS stores no interval, bound
    or quality: those are NaN.
    A further column, corrected, marks the PSMs whose values a person set in TPP's viewer.
    """

    psms: Table
    pair: tuple[str, str]  # the channels that stand as heavy and light
    labelled: bool  # some file has been through the peptide step
    label_free: bool
    unannotated: list[Path]  # the files that have been through neither
    decoy_marks: DecoyMarks = NO_MARKS  # the user's, and those that the searches declare


class Stated(NamedTuple):
    """What XPRESS's element says."""

    status: str
    heavy_to_light: float = nan

    @property
    def interval(self) -> tuple[float, float]:
        """XPRESS has none, but a missing partner still says on which side the ratio lies."""
        return (0.0 if self.status == LIGHT_ONLY else nan), (inf if self.status == HEAVY_ONLY else nan)

    def agrees(self, status: str, heavy_to_light: float) -> bool:
        if self.status == status == QUANTIFIED:
            return isclose(self.heavy_to_light, heavy_to_light, rel_tol=SAME)
        return self.status == (status if status in _MEASURED else UNKNOWN)


class _Row(NamedTuple):
    """One PSM's result, by the names of its columns."""

    modified_peptide: str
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
    shared_low: float = 1.0
    shared_high: float = 1.0
    identified_as: str = ""


class _Psm(NamedTuple):
    spectrum: str
    sequence: str
    calculated_mass_da: float


_TYPES = {
    "run": object, "spectrum": object, "peptide": object, "charge": np.int64, "proteins": object, "decoy": bool,
    "probability": float, "expect": float,
    **{name: kind if kind in (float, bool) else object for name, kind in _Row.__annotations__.items()},
}  # fmt: skip


def read_annotated_psms(
    paths: list[Path], intensities: bool = False, threads: int = 1, marks: DecoyMarks = NO_MARKS
) -> AnnotatedPsms:
    """Join the results in several pepXML files. With `intensities`, apex heights stand for the areas."""
    collector = _Collector(intensities, marks)
    analyses = [collector.read(path, threads) for path in paths]
    unannotated = [path for path, found in zip(paths, analyses, strict=True) if found.isdisjoint(_ANALYSES)]
    labelled, label_free = (any(name in found for found in analyses) for name in _ANALYSES)
    first_with = collector.first_with
    if len(first_with) > 1:
        found = ", ".join(f"{path} has {'/'.join(pair)}" for pair, path in first_with.items())
        raise TppquantError(
            f"ratios of different channels cannot be joined: {found}. "
            "Annotate all with the same `tppquant peptides --pair`."
        )
    psms = stacked_tables(collector.parts)
    psms["peak"] = _peaks(*(psms.pop(name).tolist() for name in ("key", "first_scan", "last_scan")))
    _share_corrections(psms)
    return AnnotatedPsms(psms, next(iter(first_with), MAIN_PAIR), labelled, label_free, unannotated, collector.marks)


class _Collector:
    def __init__(self, intensities: bool, marks: DecoyMarks) -> None:
        self.parts: list[Table] = [{name: np.empty(0, kind) for name, kind in _TYPES.items()}]
        self.first_with: dict[tuple[str, str], Path] = {}  # each pair of channels
        self.run_pair = MAIN_PAIR
        self.intensities, self.marks = intensities, marks
        self.run = self.own_time = ""
        self.of_xpress = _OF_XPRESS.format("intensity" if intensities else "area")

    def read(self, path: Path, threads: int) -> set[str]:
        """Returns the analyses that the file has been through."""
        self.analyses: set[str] = set()
        self.pairs: set[tuple[str, str]] = set()  # of the rows that were read
        for run, found, _ in read_hits(path, threads, marks=self.marks):
            if isinstance(found, Header):
                self.run, self.marks = run.name, self.marks.joined(run.marks)
                self._read_header(*found)
            else:
                self._read_results(found)
        self.first_with = dict.fromkeys(self.pairs, path) | self.first_with
        return self.analyses

    def _read_results(self, hits: Hits) -> None:
        block, table = hits.block, {name: np.zeros(hits.count, kind) for name, kind in _TYPES.items()}
        table["run"][:] = self.run
        table |= {
            "spectrum": text_column(hits.spectrum),
            "peptide": text_column(hits.sequence),
            "charge": hits.charge,
            "proteins": text_column(map(";".join, hits.proteins)),
            "decoy": hits.decoy,
            "probability": hits.probability,
            "expect": hits.expect,
        }
        xpress_at, own_at = hits.last_child("xpressratio_result"), hits.last_child("tppquant_result")
        # Ours follows XPRESS's. If XPRESS has run since, it has put its new result last and left ours stale.
        has_xpress, has_own = xpress_at >= 0, own_at > xpress_at
        if has_xpress.any():
            self.analyses.add("xpress")
        done = np.zeros(hits.count, bool)
        if len(both := np.flatnonzero(has_xpress & has_own)):
            self.pairs.add(self.run_pair)
            with suppress(ValueError):  # `_row` will name the PSM
                usual, columns = self._usual_rows(hits, both, own_at[both], xpress_at[both])
                for name, values in columns.items():
                    table[name][both] = values
                done[both] = usual
        read_own, read_xpress = block.reader_of(_OF_OURS).read, block.reader_of(self.of_xpress).read
        others: dict[int, _Row] = {}
        for at in np.flatnonzero((has_xpress | has_own) & ~done).tolist():
            own = read_own(block.tags, own_at[at]) if has_own[at] else None
            xpress = read_xpress(block.tags, xpress_at[at]) if has_xpress[at] else None
            if row := self._row(hits, at, own, xpress):
                others[at] = row
        rows = np.array(list(others), np.int64)
        for name, column in as_columns(_Row._fields, others.values()).items():
            table[name][rows] = np.fromiter(column, _TYPES[name], len(rows))
        done[rows] = True
        self.parts.append(rows_of(table, done))

    def _usual_rows(
        self, hits: Hits, rows: np.ndarray, own_at: np.ndarray, xpress_at: np.ndarray
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Which hits have a sound ratio of ours that nobody has touched, and for those what `_own_row` would give."""
        status, form, peak, mark, *numbers, least, most = hits.block.columns(own_at, _OF_OURS)
        xpress = hits.block.columns(xpress_at, self.of_xpress)
        ratio, low, high, quality = map(floats, numbers)
        shared_low, shared_high = floats(least, 1.0), floats(most, 1.0)
        *viewed, texts = xpress[_VIEWED]
        light_area, heavy_area, light_to_heavy = map(floats, viewed)
        light, heavy = map(floats, xpress[:2]) if self.intensities else (light_area, heavy_area)
        usual = np.array(
            [
                kind == QUANTIFIED and rejected != "true" and text[-1:] != "*" and int(number) >= 0
                for kind, rejected, text, number in zip(status, mark, texts, peak, strict=True)
            ]
        )
        with np.errstate(all="ignore"):
            usual &= (ratio > 1e-100) & (ratio < 1e100) & (light > 0) & (heavy > 0)
            usual &= (shared_low > 1e-100) & (shared_low <= 1) & (shared_high >= 1) & (shared_high < 1e100)
            usual &= _as_written(light_area, heavy_area, light_to_heavy, ratio)
            factor = heavy / light / ratio if self.intensities else 1.0
            ratio, low, high = ratio * factor, low * factor, high * factor
            masses_da = np.array([floats(xpress[2]), floats(xpress[5])])
            to_light_da, to_heavy_da = abs(masses_da - PROTON_DA - hits.calculated_mass_da[rows])
        sequences = text_column(hits.sequence)[rows].tolist()
        return usual, {
            "modified_peptide": text_column(own or sequence for own, sequence in zip(form, sequences, strict=True)),
            "status": QUANTIFIED, "heavy_to_light": ratio, "ci_low": low, "ci_high": high, "quality": quality,
            "light_area": light, "heavy_area": heavy, "shared_low": shared_low, "shared_high": shared_high,
            "key": np.fromiter(zip(repeat(str(hits.block.path)), repeat(self.own_time), sequences, peak), object),
            "identified_as": text_column(("light", "heavy"))[1 * (to_heavy_da < to_light_da)],
        }  # fmt: skip

    def _row(self, hits: Hits, at: int, own: tuple[str, ...] | None, xpress: tuple[str, ...] | None) -> _Row | None:
        block, psm = hits.block, _Psm(hits.spectrum[at], hits.sequence[at], float(hits.calculated_mass_da[at]))
        try:
            if own and (xpress or own[0] not in _MEASURED):
                return self._own_row(block, psm, own, xpress)
            return self._xpress_row(block, psm, xpress) if xpress else None
        except ValueError as error:
            cause = f"the stored result of {psm.spectrum!r} is damaged: {str(error)[:120]}"
            raise block.error(hits.places.hit[at], cause) from error

    def _read_header(self, block: Block, start: int, stop: int) -> None:
        stamps = (block.values(tag, "analysis time") for tag in block.find("analysis_timestamp", start, stop))
        times = {stamp[0]: stamp[1] for stamp in stamps}
        self.analyses |= times.keys()
        self.own_time = times.get(OWN_ANALYSIS, "")
        for tag in block.find("tppquant_timestamp", start, stop):
            attributes = block.attributes(tag)
            if (version := attributes.get("format")) != str(xpress_text.FORMAT_VERSION):
                raise block.error(tag.start(), f"its results are in format {version}. Upgrade tppquant to read them.")
            if "heavy" in attributes and "light" in attributes:
                self.run_pair = attributes["heavy"], attributes["light"]

    def _own_row(self, block: Block, psm: _Psm, own: tuple[str, ...], xpress: tuple[str, ...] | None) -> _Row:
        status, form, peak, mark, *numbers, least, most = own
        if status not in _STATUSES:
            raise ValueError(f"unknown status {status!r}")
        ratio, low, high, quality = [float(number) if number else nan for number in numbers]
        if status in _MEASURED and int(peak) < 0:
            raise ValueError("it has no peak")
        if status == QUANTIFIED and not 1e-100 < ratio < 1e100:
            raise ValueError(f"its ratio is {ratio}")
        shared = float(least or 1), float(most or 1)
        if not 1e-100 < shared[0] <= 1 <= shared[1] < 1e100:
            raise ValueError(f"its shared error is from {least} to {most}")
        rejected = mark == "true"
        stated = correction(xpress[_VIEWED], status, ratio, rejected) if xpress else None
        light, heavy = self._amounts(block, xpress, bool(stated)) if xpress else (nan, nan)
        if self.intensities and status == QUANTIFIED and light > 0 and heavy > 0 and not stated:
            factor = heavy / light / ratio
            ratio, low, high = ratio * factor, low * factor, high * factor
        # Peaks are numbered by one run of the peptide step, and InteractParser may have joined several.
        key = (str(block.path), self.own_time, psm.sequence, peak) if peak not in ("", "-1") else ()
        form = form or psm.sequence
        row = _Row(
            form, status, ratio, low, high, quality, light, heavy, key, 0, 0, rejected, False, *shared,
            _identified_as(psm, xpress) if xpress else "",
        )  # fmt: skip
        return self._corrected(psm, row, stated) if stated else row

    def _xpress_row(self, block: Block, psm: _Psm, xpress: tuple[str, ...]) -> _Row:
        corrected = xpress[-1].endswith("*")
        light, heavy = self._amounts(block, xpress, corrected)
        stated = by_areas(light, heavy)
        # The light mass tells modified forms apart, whichever was identified.
        form = f"{psm.sequence}/{float(xpress[2]):.0f}"
        key, scans = (self.run, form), (int(xpress[3]), int(xpress[4]))
        row = _Row(form, *stated, *stated.interval, nan, light, heavy, key, *scans)
        return self._corrected(psm, row, stated) if corrected else row

    def _corrected(self, psm: _Psm, row: _Row, stated: Stated) -> _Row:
        """A new ratio keeps the relative interval of the old one, which comes from the same signal."""
        if stated.status == UNKNOWN:
            return row._replace(rejected=True, corrected=True)
        low, high = stated.interval
        if stated.status == row.status:
            factor = stated.heavy_to_light / row.heavy_to_light if row.status == QUANTIFIED else 1.0
            low, high = row.ci_low * factor, row.ci_high * factor
        key = row.key or (self.run, psm.spectrum, row.modified_peptide)
        row = row._replace(**stated._asdict(), ci_low=low, ci_high=high, quality=nan)
        return row._replace(key=key, rejected=False, corrected=True)

    def _amounts(self, block: Block, xpress: tuple[str, ...], corrected: bool) -> tuple[float, float]:
        """Light, then heavy. The viewer changes only the areas."""
        light, heavy = (xpress[_VIEWED] if corrected else xpress)[:2]
        if self.intensities and not light:
            raise TppquantError(f"{block.path}: holds no apex intensities. Run XPressPeptideParser with -i first.")
        return float(light), float(heavy)


def _identified_as(psm: _Psm, xpress: tuple[str, ...]) -> str:
    """The channel that is nearer to the hit's own mass. XPRESS's masses are MH+."""
    to_light_da, to_heavy_da = (abs(float(xpress[at] or nan) - PROTON_DA - psm.calculated_mass_da) for at in (2, 5))
    return "heavy" if to_heavy_da < to_light_da else "light"


def by_areas(light: float, heavy: float) -> Stated:
    if light > 0 and heavy > 0:
        if not 1e-100 < heavy / light < 1e100:
            raise ValueError(f"its areas are {light} and {heavy}")
        return Stated(QUANTIFIED, heavy / light)
    return Stated(LIGHT_ONLY if light > 0 else HEAVY_ONLY if heavy > 0 else UNKNOWN)


def _as_written(light_area: Any, heavy_area: Any, light_to_heavy: Any, heavy_to_light: Any) -> Any:
    """Whether XPRESS's element still has our ratio, as nearly all do. For numbers, or for arrays of them."""
    areas_agree = abs(light_area * heavy_to_light - heavy_area) < SAME / 2 * heavy_area
    return areas_agree & (abs(light_to_heavy * heavy_to_light - 1) < SAME)


def correction(viewed: tuple[str, ...], status: str, heavy_to_light: float, rejected: bool) -> Stated | None:
    """From the attributes that the viewer sets and what our own element says; None if nobody changed them."""
    light, heavy, decimal_ratio, text = viewed
    status = UNKNOWN if rejected else status  # as it was written for XPRESS's readers
    light_area, heavy_area, light_to_heavy = float(light), float(heavy), float(decimal_ratio or nan)
    as_written = _as_written(light_area, heavy_area, light_to_heavy, heavy_to_light)
    if as_written and status == QUANTIFIED and text[-1:] != "*":
        return None
    stated = by_areas(light_area, heavy_area)
    if light_to_heavy < 0:
        stated = Stated(UNKNOWN)
    elif stated.status == QUANTIFIED and stated.agrees(status, heavy_to_light) and decimal_ratio:
        # The areas are ours, so only the ratio can have been set. The viewer gives it two decimals.
        if light_to_heavy >= _INFINITE > 1 / heavy_to_light + 1:
            stated = Stated(LIGHT_ONLY)
        elif abs(light_to_heavy - 1 / heavy_to_light) > 0.005 + 0.01 * light_to_heavy:
            stated = by_areas(light_to_heavy, 1.0)
    return None if stated.agrees(status, heavy_to_light) and not text.endswith("*") else stated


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


def _peaks(keys: list[tuple[str, ...]], first_scans: list[int], last_scans: list[int]) -> np.ndarray:
    rows = [row for row, key in enumerate(keys) if key]
    peaks = np.full(len(keys), -1, np.int64)
    peaks[rows] = numbered(filter(None, keys))
    if not any(first_scans) and not any(last_scans):  # only XPRESS's own results have scans
        return peaks
    numbers = peaks.tolist()
    keyed = [(numbers[row], first_scans[row], last_scans[row], row) for row in rows]
    peak, current, reach = -1, -1, 0
    for number, first, last, index in sorted(keyed):
        if number != current or first > reach:
            peak, current, reach = peak + 1, number, last
        reach = max(reach, last)
        peaks[index] = peak
    return peaks


class EarlierDecisions:
    """Counts what people decided in a document that is about to be annotated anew."""

    def __init__(self) -> None:
        self.corrected = self.rejected = 0

    def count(self, block: Block) -> None:
        tags = block.tags
        if "tppquant_result" not in tags and "xpressratio_result" not in tags:
            return
        viewed, viewed_at = None, 0
        for tag in block.find("xpressratio_result|tppquant_result"):
            if tag[1] == "xpressratio_result":
                viewed, viewed_at = block.values(tag, _OF_VIEWER), tag.end()
                self.corrected += viewed[-1].endswith("*")
                continue
            status, ratio, rejected = block.values(tag, "status heavy_to_light rejected")
            self.rejected += rejected == "true"
            if viewed and not viewed[-1].endswith("*") and tags.find("search_hit", viewed_at, tag.start()) < 0:
                with suppress(ValueError):  # a damaged result is no decision
                    self.corrected += bool(correction(viewed, status, float(ratio or nan), rejected == "true"))

    def notes(self, name: str, rejecting: bool) -> list[str]:
        """`rejecting` says that a new table of rejections takes the place of the last."""
        corrected, rejected = (counted(count, "PSM") for count in (self.corrected, self.rejected))
        notes = []
        if self.corrected:
            notes.append(f"{name}: the new results replace corrections that were made to {corrected} in TPP's viewer.")
        if self.rejected and not rejecting:
            notes.append(f"{name}: the earlier rejection of {rejected} is not in the new results; --reject keeps it.")
        return notes
