"""Writing ratios into a pepXML, where and how XPRESS does."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from tppquant import __version__
from tppquant.chemistry.compositions import PROTON_DA, enrichment
from tppquant.extract.run_model import RunModel
from tppquant.formats.atomic import Stamp
from tppquant.formats.tpp import xpress_text
from tppquant.formats.tpp.annotated_psms import EarlierDecisions
from tppquant.formats.tpp.hits import top_hits
from tppquant.formats.tpp.pepxml import PEPXML
from tppquant.formats.tpp.xpress_text import HEAVY_ONLY, LIGHT_ONLY, OWN_ANALYSIS, QUANTIFIED, UNKNOWN, decimals
from tppquant.formats.xml.edit import Edit, element, escape, insert_into, rewrite
from tppquant.formats.xml.tags import Block
from tppquant.labels.label import Label
from tppquant.results.columns import marked, ratio_columns, table_shared
from tppquant.results.psms import PeptideResult
from tppquant.settings import Settings, XpressStyle
from tppquant.status import Status
from tppquant.table import Table, rows_of, text_column

_LABELLED = ("xpress", OWN_ANALYSIS)
_LABEL_FREE = ("xpresslabelfree", f"{OWN_ANALYSIS}_labelfree")
_ROWS_AT_ONCE = 4096

# Looked for in the spectra. Like XPRESS, we write none of its blocks for the other PSMs.
_SOUGHT = frozenset(status.text for status in Status if status <= Status.OUTSIDE_SCAN_RANGE)

# (ratio, heavy2light_ratio, decimal_ratio) without one partner, by the side that is held at 1.
_SPECIAL = {
    (HEAVY_ONLY, "larger"): ("0.00:1", "999.00:1", "0.001"),
    (HEAVY_ONLY, "light"): ("1:INF", "1:0.00", "0.001"),
    (HEAVY_ONLY, "heavy"): ("0.00:1", "999.00:1", "0.001"),
    (LIGHT_ONLY, "larger"): ("1:0.00", "1:999.00", "999.0"),
    (LIGHT_ONLY, "light"): ("1:0.00", "1:999.00", "999.0"),
    (LIGHT_ONLY, "heavy"): ("INF:1", "0.00:1", "999.0"),
}
_NO_RESULT = ("?:?", "?:?", "-1.0")
_AREA, _NO_AREA = "%.5e", "0.00e+00"

_XPRESS = (
    '<analysis_result analysis="xpress">\n<xpressratio_result light_firstscan="%d" light_lastscan="%d" '
    'light_mass="%.4f" heavy_firstscan="%d" heavy_lastscan="%d" heavy_mass="%.4f" mass_tol="{tolerance:.4f}" '
    'ratio="{0}" heavy2light_ratio="{1}" light_area="{light}" heavy_area="{heavy}" decimal_ratio="{2}"%s/>\n'
    "</analysis_result>\n"
)
_APEX = ' {0}_intensity="%.5e" {0}_intensity_RT="%.0f" {0}_intensity_scan="%d"'
_INTENSITIES = _APEX.format("light") + _APEX.format("heavy") + ' intensity_ratio="%s"'
_XPRESS_LABEL_FREE = (
    '<analysis_result analysis="xpresslabelfree">\n<xpresslabelfree_result charge="%d" first_scan="%d" last_scan="%d" '
    'first_scan_RT_seconds="%.0f" last_scan_RT_seconds="%.0f" precursor_mz="%.4f" peak_area="%.5e" '
    'peak_intensity="%.5e" peak_intensity_RT_seconds="%.0f" peak_intensity_scan="%d"/>\n</analysis_result>\n'
)


def annotate_pepxml(
    source: Stamp, destination: Path, result: PeptideResult, label: Label, style: XpressStyle | None = None
) -> EarlierDecisions:
    """Copy a pepXML with a result, which was measured with this label, in place of any earlier one.

    `source` was stamped before `read_pepxml` read it, and the result has its rows in that order. `destination` may be
    the same file.
    """
    psms, settings, style = result.psms, result.settings, style or XpressStyle()
    tolerance, in_ppm = _tolerance(result)
    extraction: dict[str, object] = {
        "masstol": f"{tolerance:.6f}",
        "ppmtol": int(in_ppm),
        "min_num_chromatogram_points": settings.min_scans,
        "min_num_isotope_peaks": settings.min_isotopes - 1,
    }
    program: dict[str, object] = {"version": f"tppquant {__version__}", "author": "tppquant"}
    own: dict[str, object] = {"format": xpress_text.FORMAT_VERSION, "label": label.name}
    if len(label.channels) == 1:
        analyses = _LABEL_FREE
        summary = element("xpresslabelfree_summary", program | extraction)
        timestamp = element("xpresslabelfree_timestamp", {})
        results = partial(_label_free_results, channel=label.channels[0], method=settings.method)
    else:
        analyses = _LABELLED
        xpress_light = ("larger", "light", "heavy").index(style.held_at_one)
        labelling = _labelling(psms, label, settings, xpress_light)
        summary = element("xpressratio_summary", program | labelling | extraction)
        timestamp = element("xpressratio_timestamp", {"xpress_light": xpress_light})
        results = partial(_labelled_results, settings=settings, style=style, tolerance=tolerance)
        own |= dict(zip(("heavy", "light"), settings.pair, strict=True))
    own_summary = element("tppquant_summary", own | {"version": __version__, "method": settings.method})
    own_timestamp, time = element("tppquant_timestamp", own), xpress_text.now()
    summaries = _wrapped("analysis_summary", analyses, {"time": time}, summary, own_summary)
    timestamps = _wrapped("analysis_timestamp", analyses, {"time": time, "id": 1}, timestamp, own_timestamp)
    edits = partial(_edits, summaries=[summaries], timestamps=timestamps, results=_in_batches(psms, results))
    replaced = EarlierDecisions()
    rewrite(source, destination, PEPXML, analyses, edits, replaced.count if analyses == _LABELLED else None)
    return replaced


def _tolerance(result: PeptideResult) -> tuple[float, bool]:
    """The width that the user gave, as XPRESS reports it, or else the one that was estimated."""
    settings = result.settings
    if settings.max_mz is not None:
        return settings.max_mz, False
    widest_ppm = max((run.model.tolerance_ppm for run in result.runs), default=RunModel.tolerance_ppm)
    return settings.ppm or settings.max_ppm or widest_ppm, True


def _labelling(psms: Table, label: Label, settings: Settings, xpress_light: int) -> dict[str, object]:
    shifts_da = _shifts_da(label, settings.pair)
    sites_by_shift: dict[str, str] = {}
    for site, shift_da in shifts_da.items():
        sites_by_shift[f"{shift_da:.6f}"] = sites_by_shift.get(f"{shift_da:.6f}", "") + site
    heavy, light = settings.pair
    bounds = ((psms[f"{light}_{end}_scan"], psms[f"{heavy}_{end}_scan"]) for end in ("first", "last"))
    apart = settings.separate_elution or not all(np.array_equal(*pair, equal_nan=True) for pair in bounds)
    return {
        "same_scan_range": "N" if apart else "Y",
        "labeled_residues": "".join(shifts_da),
        "xpress_light": xpress_light,
        "massdiff": " ".join(f"{sites},{shift}" for shift, sites in sites_by_shift.items()),
    }


def _shifts_da(label: Label, pair: tuple[str, str]) -> dict[str, float]:
    """The heavy minus the light mass, by site: a residue, "n" or "c"; or by atom."""
    if atom := label.uniform_atom:
        return {atom[-1] + atom[:-1]: enrichment(atom).mass_da}  # XPRESS writes N15 for 15N
    heavy, light = map(label.channels.index, pair) if label.sites else (0, 0)
    firsts = (site for site in label.sites if site is label.site(site.site))  # XPRESS has one shift for a residue
    return {site.site: site.shifts_da[heavy] - site.shifts_da[light] for site in firsts}


def _wrapped(wrapper: str, analyses: tuple[str, str], attributes: dict[str, object], *children: str) -> str:
    pairs = zip(analyses, children, strict=True)
    return "".join(element(wrapper, {"analysis": name} | attributes, child) for name, child in pairs)


def _in_batches(psms: Table, results: Callable[[Table], np.ndarray]) -> Iterator[str]:
    """The text for each PSM in turn, without holding that of all."""
    for start in range(0, len(psms["status"]), _ROWS_AT_ONCE):
        yield from results(rows_of(psms, slice(start, start + _ROWS_AT_ONCE))).tolist()


def _edits(block: Block, summaries: list[str], timestamps: str, results: Iterator[str]) -> Iterator[Edit]:
    """Uses up `summaries` and `results` as the document goes by."""
    if summaries and (root := next(block.find(PEPXML.root), None)):
        yield from xpress_text.summary_edits(block, root, summaries.pop(), _LABELLED + _LABEL_FREE)
    parameters = block.opening("parameter").search(block.tags) is not None
    for tag, stop, hit, end, _ in top_hits(block):
        if tag[1] == "msms_run_summary":
            searches = list(block.find("search_summary", tag.end(), stop))
            position = block.element_end(searches[-1]) if searches else block.tag_end(tag.end())
            yield insert_into(block, tag, position, timestamps)
        elif hit is not None and (result := next(results, "")):
            yield _result_edit(block, hit, end, result, parameters)


def _result_edit(block: Block, hit: re.Match[str], end: int, lines: str, parameters: bool) -> Edit:
    """The schema puts a hit's own `parameter` elements after its results. `parameters` says if the block has any."""
    if parameters:
        start = hit.end()
        for closing in block.closing("analysis_result|xlink").finditer(block.tags, start, end):
            start = closing.end()
        if parameter := next(block.find("parameter", start, end), None):
            end = parameter.start()
    return insert_into(block, hit, end, lines)


def _labelled_results(psms: Table, settings: Settings, style: XpressStyle, tolerance: float) -> np.ndarray:
    """Each PSM's blocks: XPRESS's, then our own with what XPRESS has no attribute for.

    Rows of one kind share a template, so that a row costs a single formatting step.
    """
    heavy, light = settings.pair
    interval = ratio_columns((heavy, light))
    status = psms[interval[0]].copy()
    # XPRESS's readers know no other way to leave a PSM out. Our own block keeps what was measured.
    status[marked(psms, "rejected") & _sought(status)] = UNKNOWN
    extent: list[np.ndarray] = []
    for side in (light, heavy):
        extent += _known(psms, f"{side}_first_scan"), _known(psms, f"{side}_last_scan"), _mh_da(psms, side)
    light_area, heavy_area = (_known(psms, f"{side}_area") for side in (light, heavy))
    apex = _intensities(psms, (light, heavy), status, style) if style.intensities else np.full(len(status), "")
    results = np.full(len(status), "", object)

    def fill(rows: np.ndarray, texts: tuple[str, ...], areas: tuple[str, str], *columns: np.ndarray) -> None:
        template = _XPRESS.format(*texts, light=areas[0], heavy=areas[1], tolerance=tolerance)
        results[rows] = _formatted(template, rows, [*extent, *columns, apex])

    for text in _SOUGHT.intersection(status.tolist()) - {QUANTIFIED}:
        areas = (_AREA if text == LIGHT_ONLY else _NO_AREA, _AREA if text == HEAVY_ONLY else _NO_AREA)
        seen = {LIGHT_ONLY: [light_area], HEAVY_ONLY: [heavy_area]}.get(text, [])
        fill(status == text, _SPECIAL.get((text, style.held_at_one), _NO_RESULT), areas, *seen)

    quantified = status == QUANTIFIED
    light_to_heavy = np.divide(light_area, heavy_area, out=np.ones(len(status)), where=quantified)
    forward, backward = ((decimals(ratio, 3), ratio) for ratio in (light_to_heavy, 1 / light_to_heavy))
    rest = light_area, heavy_area, decimals(light_to_heavy, 6), light_to_heavy
    light_held = light_to_heavy > 1 if style.held_at_one == "larger" else style.held_at_one == "light"
    light_one, heavy_one = quantified & light_held, quantified & np.logical_not(light_held)
    fill(light_one, ("1:%.*f", "1:%.*f", "%.*f"), (_AREA, _AREA), *backward, *forward, *rest)
    fill(heavy_one, ("%.*f:1", "%.*f:1", "%.*f"), (_AREA, _AREA), *forward, *backward, *rest)
    shared = _shared_attributes(table_shared(psms, (heavy, light)))
    return results + _own_results(psms, OWN_ANALYSIS, settings.method, interval, "heavy_to_light", shared)


def _label_free_results(psms: Table, channel: str, method: str) -> np.ndarray:
    names = ("first_scan", "last_scan", "first_seconds", "last_seconds", "mz", "area", "height", "apex_seconds")
    columns = [psms["charge"], *(_known(psms, f"{channel}_{name}") for name in (*names, "apex_scan"))]
    interval = ("status", f"{channel}_area", f"{channel}_area_low", f"{channel}_area_high")
    passed = psms["status"] != Status.LOW_PROBABILITY.text
    results = np.full(len(passed), "", object)
    results[passed] = _formatted(_XPRESS_LABEL_FREE, passed, columns)
    return results + _own_results(psms, f"{OWN_ANALYSIS}_labelfree", method, interval, "area")


def count_xpress_results(psms: Table, label_free: bool) -> int:
    """How many PSMs get one of XPRESS's blocks."""
    if label_free:
        return int((psms["status"] != Status.LOW_PROBABILITY.text).sum())
    return int(_sought(psms["status"]).sum())


def _intensities(psms: Table, sides: tuple[str, str], status: np.ndarray, style: XpressStyle) -> np.ndarray:
    seen = (status == QUANTIFIED) | (status == LIGHT_ONLY) | (status == HEAVY_ONLY)
    heights = [_known(psms, f"{side}_height") * seen * (_known(psms, f"{side}_area") > 0) for side in sides]
    columns: list[np.ndarray] = []
    for side, height in zip(sides, heights, strict=True):
        columns += height, _known(psms, f"{side}_apex_seconds"), _known(psms, f"{side}_apex_scan")
    # Without -L or -H, XPRESS writes smaller over larger, which has no direction. We keep that of `decimal_ratio`.
    top, bottom = heights[::-1] if style.held_at_one == "light" else heights
    ratios = text_column(map(_intensity_ratio, top.tolist(), bottom.tolist()))
    return _formatted(_INTENSITIES, slice(None), [*columns, ratios])


def _intensity_ratio(over: float, under: float) -> str:
    if over and under:
        return xpress_text.decimal(over / under, 5)
    return "999.0000" if over else "0.0010" if under else "-1.0000"


def _shared_attributes(log_error: np.ndarray) -> np.ndarray:
    """The protein step needs to know what part of an interval does not average away. Most labels have none."""
    texts, rows = np.full(len(log_error), "", object), np.flatnonzero(log_error.any(axis=1))
    texts[rows] = _formatted(
        ' shared_low="%.7g" shared_high="%.7g"', rows, [np.exp(-log_error[:, 0]), np.exp(log_error[:, 1])]
    )
    return texts


def _own_results(
    psms: Table, analysis: str, method: str, interval: tuple[str, ...], name: str, further: np.ndarray | str = ""
) -> np.ndarray:
    """A number that is not known is left out."""
    status, *values = (psms[column] for column in (*interval, "quality", "peak"))
    sought, attributes = _sought(status), []
    for attribute, column in zip((name, "ci_low", "ci_high", "quality", "peak"), values, strict=True):
        texts = np.full(len(status), "", object)
        texts[sought & np.isinf(column)] = f' {attribute}="INF"'
        finite = sought & np.isfinite(column)
        texts[finite] = _formatted(f' {attribute}="{"%d" if attribute == "peak" else "%.7g"}"', finite, [column])
        attributes.append(texts)
    forms = text_column(map(escape, psms["modified_peptide"]))
    marks = np.where(marked(psms, "rejected"), ' rejected="true"', "").astype(object) + further
    template = (
        f'<analysis_result analysis="{analysis}">\n<{analysis}_result method="{method}" status="%s"%s%s%s%s%s '
        'form="%s"%s/>\n</analysis_result>\n'
    )
    return _formatted(template, slice(None), [status, *attributes, forms, marks])


def _sought(status: np.ndarray) -> np.ndarray:
    return np.fromiter(map(_SOUGHT.__contains__, status.tolist()), bool, len(status))


def _formatted(template: str, rows: np.ndarray | slice, columns: list[np.ndarray]) -> np.ndarray:
    values = zip(*(column[rows].tolist() for column in columns), strict=True)
    return text_column(map(template.__mod__, values))


def _mh_da(psms: Table, channel: str) -> np.ndarray:
    return np.nan_to_num((psms[f"{channel}_mz"] - PROTON_DA) * psms["charge"] + PROTON_DA)


def _known(psms: Table, column: str) -> np.ndarray:
    """XPRESS has no way to write a missing number but zero."""
    return np.maximum(np.nan_to_num(psms[column]), 0)
