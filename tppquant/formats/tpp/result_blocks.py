"""The `analysis_result` blocks of each PSM: XPRESS's, then our own with what XPRESS has no attribute for."""

from dataclasses import dataclass

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.formats.tpp.xpress_text import (
    HEAVY_ONLY,
    LIGHT_ONLY,
    OWN_ANALYSIS,
    QUANTIFIED,
    UNKNOWN,
    decimal,
    decimals,
)
from tppquant.formats.xml.edit import escape
from tppquant.results.columns import marked, ratio_columns
from tppquant.settings import Settings, XpressStyle
from tppquant.status import Status
from tppquant.table import Table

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
_LABEL_FREE = (
    '<analysis_result analysis="xpresslabelfree">\n<xpresslabelfree_result charge="%d" first_scan="%d" last_scan="%d" '
    'first_scan_RT_seconds="%.0f" last_scan_RT_seconds="%.0f" precursor_mz="%.4f" peak_area="%.5e" '
    'peak_intensity="%.5e" peak_intensity_RT_seconds="%.0f" peak_intensity_scan="%d"/>\n</analysis_result>\n'
)


@dataclass(frozen=True, kw_only=True)
class PeptideAnalysis:
    """How a pepXML's PSMs were measured."""

    label: str
    channels: tuple[str, ...]  # a single one is label-free work
    # The heavy minus the light mass of `settings.pair`, by site: a residue, "n" or "c"; or per atom, "N15" or "C13".
    shifts_da: dict[str, float]
    method: str
    tolerance_ppm: float  # the widest of any run
    settings: Settings


def labelled_results(psms: Table, analysis: PeptideAnalysis, style: XpressStyle, tolerance: float) -> np.ndarray:
    """Rows of one kind share a template, so that a row costs a single formatting step."""
    heavy, light = analysis.settings.pair
    interval = ratio_columns((heavy, light))
    status = psms[interval[0]].copy()
    # XPRESS's readers know no other way to leave a PSM out. Our own block keeps what was measured.
    status[marked(psms, "rejected") & _sought(status)] = UNKNOWN
    extent = [
        column
        for side in (light, heavy)
        for column in (_scan(psms, f"{side}_first_scan"), _scan(psms, f"{side}_last_scan"), _mh_da(psms, side))
    ]
    light_area, heavy_area = (_known(psms, f"{side}_area") for side in (light, heavy))
    apex = np.array(
        _intensities(psms, (light, heavy), status, style) if style.intensities else [""] * len(status), object
    )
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
    fill(quantified & light_held, ("1:%.*f", "1:%.*f", "%.*f"), (_AREA, _AREA), *backward, *forward, *rest)
    fill(
        quantified & np.logical_not(light_held),
        ("%.*f:1", "%.*f:1", "%.*f"),
        (_AREA, _AREA),
        *forward,
        *backward,
        *rest,
    )
    return results + _own_results(psms, OWN_ANALYSIS, analysis.method, interval, "heavy_to_light")


def label_free_results(psms: Table, analysis: PeptideAnalysis) -> np.ndarray:
    channel = analysis.channels[0]
    names = ("first_scan", "last_scan", "first_seconds", "last_seconds", "mz", "area", "height", "apex_seconds")
    columns = [psms["charge"], *(_known(psms, f"{channel}_{name}") for name in (*names, "apex_scan"))]
    interval = ("status", f"{channel}_area", f"{channel}_area_low", f"{channel}_area_high")
    passed = psms["status"] != Status.LOW_PROBABILITY.text
    results = np.full(len(passed), "", object)
    results[passed] = _formatted(_LABEL_FREE, passed, columns)
    return results + _own_results(psms, f"{OWN_ANALYSIS}_labelfree", analysis.method, interval, "area")


def count_xpress_results(psms: Table, label_free: bool) -> int:
    """How many PSMs get one of XPRESS's blocks."""
    if label_free:
        return int((psms["status"] != Status.LOW_PROBABILITY.text).sum())
    return sum(status in _SOUGHT for status in psms["status"].tolist())


def _intensities(psms: Table, sides: tuple[str, str], status: np.ndarray, style: XpressStyle) -> list[str]:
    seen = (status == QUANTIFIED) | (status == LIGHT_ONLY) | (status == HEAVY_ONLY)
    heights = [_known(psms, f"{side}_height") * seen * (_known(psms, f"{side}_area") > 0) for side in sides]
    columns = [
        column.tolist()
        for side, height in zip(sides, heights, strict=True)
        for column in (height, _known(psms, f"{side}_apex_seconds"), _known(psms, f"{side}_apex_scan"))
    ]
    # Without -L or -H, XPRESS writes smaller over larger, which has no direction. We keep that of `decimal_ratio`.
    top, bottom = heights[::-1] if style.held_at_one == "light" else heights
    ratios = [
        decimal(over / under, 5) if over and under else "999.0000" if over else "0.0010" if under else "-1.0000"
        for over, under in zip(top.tolist(), bottom.tolist(), strict=True)
    ]
    return [_INTENSITIES % row for row in zip(*columns, ratios, strict=True)]


def _own_results(psms: Table, analysis: str, method: str, interval: tuple[str, ...], name: str) -> np.ndarray:
    """A number that is not known is left out, so there is a template for each set of known ones."""
    status, *values = (psms[column] for column in (*interval, "quality"))
    numbers = dict(zip((name, "ci_low", "ci_high", "quality", "peak"), [*values, psms["peak"]], strict=True))
    forms = psms["modified_peptide"]
    if escape(joined := "".join(forms.tolist())) != joined:
        forms = np.array([escape(form) for form in forms], object)
    sought, marks = _sought(status), np.where(marked(psms, "rejected"), ' rejected="true"', "")
    known = np.array([sought & ~np.isnan(column) for column in numbers.values()])
    infinite = np.isinf(list(numbers.values()))
    kinds = 3 ** np.arange(len(numbers)) @ (known * (1 + infinite))
    results = np.empty(len(status), object)
    for kind, row in zip(*np.unique(kinds, return_index=True), strict=True):
        attributes, columns = "", []
        for index, (attribute, column) in enumerate(numbers.items()):
            if known[index, row] and infinite[index, row]:
                attributes += f' {attribute}="INF"'
            elif known[index, row]:
                attributes += f' {attribute}="{"%d" if attribute == "peak" else "%.7g"}"'
                columns.append(column)
        template = (
            f'<analysis_result analysis="{analysis}">\n<{analysis}_result method="{method}" status="%s"{attributes} '
            'form="%s"%s/>\n</analysis_result>\n'
        )
        results[kinds == kind] = _formatted(template, kinds == kind, [status, *columns, forms, marks])
    return results


def _sought(status: np.ndarray) -> np.ndarray:
    return np.fromiter(map(_SOUGHT.__contains__, status.tolist()), bool, len(status))


def _formatted(template: str, rows: np.ndarray, columns: list[np.ndarray]) -> np.ndarray:
    values = zip(*(column[rows].tolist() for column in columns), strict=True)
    return np.fromiter(map(template.__mod__, values), object)


def _scan(psms: Table, column: str) -> np.ndarray:
    return _known(psms, column).astype(np.int64)


def _mh_da(psms: Table, channel: str) -> np.ndarray:
    return np.nan_to_num((psms[f"{channel}_mz"] - PROTON_DA) * psms["charge"] + PROTON_DA)


def _known(psms: Table, column: str) -> np.ndarray:
    """XPRESS has no way to write a missing number but zero."""
    return np.maximum(np.nan_to_num(psms[column]), 0)
