"""The `analysis_result` blocks of each PSM: XPRESS's, then our own with what XPRESS has no attribute for."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from math import isfinite

import numpy as np

from tppquant.data.annotation import PeptideAnalysis, XpressStyle
from tppquant.data.results import ratio_columns
from tppquant.data.status import Status
from tppquant.data.table import Table
from tppquant.formats.xml_edit import escape
from tppquant.formats.xpress_text import OWN_ANALYSIS, PROTON_DA, decimal

_QUANTIFIED, _LIGHT_ONLY, _HEAVY_ONLY = (status.text for status in list(Status)[:3])
# Looked for in the spectra. Like XPRESS, we write none of its blocks for the other PSMs.
_SOUGHT = frozenset(status.text for status in Status if status <= Status.OUTSIDE_SCAN_RANGE)

# (ratio, heavy2light_ratio, decimal_ratio) without one partner, by the side that is held at 1.
_SPECIAL = {
    (_HEAVY_ONLY, "larger"): ("0.00:1", "999.00:1", "0.001"),
    (_HEAVY_ONLY, "light"): ("1:INF", "1:0.00", "0.001"),
    (_HEAVY_ONLY, "heavy"): ("0.00:1", "999.00:1", "0.001"),
    (_LIGHT_ONLY, "larger"): ("1:0.00", "1:999.00", "999.0"),
    (_LIGHT_ONLY, "light"): ("1:0.00", "1:999.00", "999.0"),
    (_LIGHT_ONLY, "heavy"): ("INF:1", "0.00:1", "999.0"),
}
_NO_RESULT = ("?:?", "?:?", "-1.0")

_XPRESS = (
    '<analysis_result analysis="xpress">\n<xpressratio_result light_firstscan="%d" light_lastscan="%d" '
    'light_mass="%.4f" heavy_firstscan="%d" heavy_lastscan="%d" heavy_mass="%.4f" mass_tol="%s" ratio="%s" '
    'heavy2light_ratio="%s" light_area="%s" heavy_area="%s" decimal_ratio="%s"%s/>\n</analysis_result>\n'
)
_APEX = ' {0}_intensity="%.5e" {0}_intensity_RT="%.0f" {0}_intensity_scan="%d"'
_INTENSITIES = _APEX.format("light") + _APEX.format("heavy") + ' intensity_ratio="%s"'
_LABEL_FREE = (
    '<analysis_result analysis="xpresslabelfree">\n<xpresslabelfree_result charge="%d" first_scan="%d" last_scan="%d" '
    'first_scan_RT_seconds="%.0f" last_scan_RT_seconds="%.0f" precursor_mz="%.4f" peak_area="%.5e" '
    'peak_intensity="%.5e" peak_intensity_RT_seconds="%.0f" peak_intensity_scan="%d"/>\n</analysis_result>\n'
)


def labelled_results(psms: Table, analysis: PeptideAnalysis, style: XpressStyle, tolerance: float) -> Iterator[str]:
    heavy, light = analysis.settings.pair
    ratios = ratio_columns((heavy, light))
    seen = np.array([status in (_QUANTIFIED, _LIGHT_ONLY, _HEAVY_ONLY) for status in psms[ratios[0]].tolist()], bool)
    extents = _rows(
        column
        for side in (light, heavy)
        for column in (_scan(psms, f"{side}_first_scan"), _scan(psms, f"{side}_last_scan"), _mh_da(psms, side))
    )
    areas = [(_known(psms, f"{side}_area") * seen).tolist() for side in (light, heavy)]
    apexes = _intensities(psms, (light, heavy), seen, style) if style.intensities else [""] * len(seen)
    own_result = _own_writer(OWN_ANALYSIS, analysis.method, "heavy_to_light")
    mass_tol, held = f"{tolerance:.4f}", style.held_at_one

    @cache  # the PSMs of one peak have one result
    def result(extent: tuple, light_area: float, heavy_area: float, apex: str, own: tuple) -> str:
        status = own[0]
        if status == _QUANTIFIED:
            ratio, inverse, number = _ratio_texts(light_area / heavy_area, held)
        elif status in _SOUGHT:
            ratio, inverse, number = _SPECIAL.get((status, held), _NO_RESULT)
        else:
            return own_result(*own)
        light_text = f"{light_area:.5e}" if light_area else "0.00e+00"
        heavy_text = f"{heavy_area:.5e}" if heavy_area else "0.00e+00"
        return _XPRESS % (*extent, mass_tol, ratio, inverse, light_text, heavy_text, number, apex) + own_result(*own)

    return map(result, extents, *areas, apexes, _own_rows(psms, ratios))


def label_free_results(psms: Table, analysis: PeptideAnalysis) -> Iterator[str]:
    channel = analysis.channels[0]
    names = ("first_scan", "last_scan", "first_seconds", "last_seconds", "mz", "area", "height", "apex_seconds")
    rows = _rows([psms["charge"], *(_known(psms, f"{channel}_{name}") for name in (*names, "apex_scan"))])
    interval = ("status", f"{channel}_area", f"{channel}_area_low", f"{channel}_area_high")
    own_result = _own_writer(f"{OWN_ANALYSIS}_labelfree", analysis.method, "area")
    for row, own in zip(rows, _own_rows(psms, interval), strict=True):
        yield ("" if own[0] == Status.LOW_PROBABILITY.text else _LABEL_FREE % row) + own_result(*own)


def count_xpress_results(psms: Table, label_free: bool) -> int:
    """How many PSMs get one of XPRESS's blocks."""
    if label_free:
        return int((psms["status"] != Status.LOW_PROBABILITY.text).sum())
    return sum(status in _SOUGHT for status in psms["status"].tolist())


def _ratio_texts(light_to_heavy: float, held_at_one: str) -> tuple[str, str, str]:
    forward, backward = decimal(light_to_heavy, 3), decimal(1 / light_to_heavy, 3)
    if held_at_one == "light" or (held_at_one == "larger" and light_to_heavy > 1):
        return f"1:{backward}", f"1:{forward}", decimal(light_to_heavy, 6)
    return f"{forward}:1", f"{backward}:1", decimal(light_to_heavy, 6)


def _intensities(psms: Table, sides: tuple[str, str], seen: np.ndarray, style: XpressStyle) -> list[str]:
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


def _own_rows(psms: Table, interval: tuple[str, ...]) -> Iterator[tuple]:
    return _rows(psms[column] for column in (*interval, "quality", "peak", "modified_peptide"))


def _own_writer(analysis: str, method: str, name: str) -> Callable[..., str]:
    opening = f'<analysis_result analysis="{analysis}">\n<{analysis}_result method="{escape(method)}" status="'
    closing = "/>\n</analysis_result>\n"

    def write(status: str, value: float, low: float, high: float, quality: float, peak: int, form: str) -> str:
        if status not in _SOUGHT:
            return f'{opening}{status}" form="{escape(form)}"{closing}'
        numbers = f' {name}="{value:.7g}" ci_low="{low:.7g}" ci_high="{high:.7g}" quality="{quality:.7g}"'
        if not isfinite(value + low + high + quality):
            numbers = "".join(f" {pair}" for pair in numbers.split() if "nan" not in pair).replace('inf"', 'INF"')
        return f'{opening}{status}"{numbers} peak="{peak}" form="{escape(form)}"{closing}'

    return write


def _rows(columns: Iterable[np.ndarray]) -> Iterator[tuple]:
    return zip(*(column.tolist() for column in columns), strict=True)


def _scan(psms: Table, column: str) -> np.ndarray:
    return _known(psms, column).astype(np.int64)


def _mh_da(psms: Table, channel: str) -> np.ndarray:
    return np.nan_to_num((psms[f"{channel}_mz"] - PROTON_DA) * psms["charge"] + PROTON_DA)


def _known(psms: Table, column: str) -> np.ndarray:
    """XPRESS has no way to write a missing number but zero."""
    return np.maximum(np.nan_to_num(psms[column]), 0)
