"""Writing ratios into a pepXML, where and how XPRESS does."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from tppquant import __version__
from tppquant.chemistry.compositions import enrichment
from tppquant.extract.run_model import RunModel
from tppquant.formats.atomic import Stamp
from tppquant.formats.tpp.corrections import EarlierDecisions
from tppquant.formats.tpp.hits import PEPXML, HitFinder
from tppquant.formats.tpp.result_blocks import PeptideAnalysis, label_free_results, labelled_results
from tppquant.formats.tpp.summaries import summary_edits
from tppquant.formats.tpp.xpress_text import FORMAT_VERSION, OWN_ANALYSIS, now
from tppquant.formats.xml.edit import Edit, element, insert_into, rewrite
from tppquant.formats.xml.tags import Block
from tppquant.labels.label import Label
from tppquant.results.psms import PeptideResult
from tppquant.settings import XpressStyle
from tppquant.table import Table, rows_of

_LABELLED = ("xpress", OWN_ANALYSIS)
_LABEL_FREE = ("xpresslabelfree", f"{OWN_ANALYSIS}_labelfree")
_ROWS_AT_ONCE = 4096


def annotate_pepxml(
    source: Stamp, destination: Path, result: PeptideResult, label: Label, style: XpressStyle | None = None
) -> EarlierDecisions:
    """`write_peptide_ratios` for a result, and the label that it was measured with."""
    analysis = PeptideAnalysis(
        label=label.name,
        channels=label.channels,
        shifts_da=_shifts_da(label, result.settings.pair),
        method=result.settings.method,
        tolerance_ppm=max((run.model.tolerance_ppm for run in result.runs), default=RunModel.tolerance_ppm),
        settings=result.settings,
    )
    return write_peptide_ratios(source, destination, result.psms, analysis, style)


def _shifts_da(label: Label, pair: tuple[str, str]) -> dict[str, float]:
    if atom := label.uniform_atom:
        return {atom[-1] + atom[:-1]: enrichment(atom).mass_da}  # XPRESS writes N15 for 15N
    heavy, light = map(label.channels.index, pair) if label.sites else (0, 0)
    firsts = (site for site in label.sites if site is label.site(site.site))  # XPRESS has one shift for a residue
    return {site.site: site.shifts_da[heavy] - site.shifts_da[light] for site in firsts}


def write_peptide_ratios(
    source: Stamp,
    destination: Path,
    psms: Table,
    analysis: PeptideAnalysis,
    style: XpressStyle | None = None,
) -> EarlierDecisions:
    """Copy a pepXML with the results in `psms` in place of any earlier ones.

    `source` was stamped before `read_pepxml` read it, and `psms` has its rows in that order. `destination` may be the
    same file.
    """
    style = style or XpressStyle()
    tolerance, in_ppm = _tolerance(analysis)
    extraction: dict[str, object] = {
        "masstol": f"{tolerance:.6f}",
        "ppmtol": int(in_ppm),
        "min_num_chromatogram_points": analysis.settings.min_scans,
        "min_num_isotope_peaks": analysis.settings.min_isotopes - 1,
    }
    program: dict[str, object] = {"version": f"tppquant {__version__}", "author": "tppquant"}
    own: dict[str, object] = {"format": FORMAT_VERSION, "label": analysis.label}
    if len(analysis.channels) == 1:
        analyses = _LABEL_FREE
        summary = element("xpresslabelfree_summary", program | extraction)
        timestamp = element("xpresslabelfree_timestamp", {})
        results = partial(label_free_results, analysis=analysis)
    else:
        analyses = _LABELLED
        xpress_light = ("larger", "light", "heavy").index(style.held_at_one)
        summary = element("xpressratio_summary", program | _labelling(psms, analysis, xpress_light) | extraction)
        timestamp = element("xpressratio_timestamp", {"xpress_light": xpress_light})
        results = partial(labelled_results, analysis=analysis, style=style, tolerance=tolerance)
        own |= dict(zip(("heavy", "light"), analysis.settings.pair, strict=True))
    own_summary = element("tppquant_summary", own | {"version": __version__, "method": analysis.method})
    time = now()
    edits = partial(
        _edits,
        summaries=[_wrapped("analysis_summary", analyses, {"time": time}, summary, own_summary)],
        timestamps=_wrapped(
            "analysis_timestamp", analyses, {"time": time, "id": 1}, timestamp, element("tppquant_timestamp", own)
        ),
        results=_in_batches(psms, results),
        finder=HitFinder(),
    )
    replaced = EarlierDecisions()
    rewrite(source, destination, PEPXML, analyses, edits, replaced.count if analyses == _LABELLED else None)
    return replaced


def _tolerance(analysis: PeptideAnalysis) -> tuple[float, bool]:
    """The width that the user gave, as XPRESS reports it, or else the one that was estimated."""
    settings = analysis.settings
    if settings.max_mz is not None:
        return settings.max_mz, False
    return settings.ppm or settings.max_ppm or analysis.tolerance_ppm, True


def _labelling(psms: Table, analysis: PeptideAnalysis, xpress_light: int) -> dict[str, object]:
    sites_by_shift: dict[str, str] = {}
    for site, shift_da in analysis.shifts_da.items():
        sites_by_shift[f"{shift_da:.6f}"] = sites_by_shift.get(f"{shift_da:.6f}", "") + site
    heavy, light = analysis.settings.pair
    apart = analysis.settings.separate_elution or not all(
        np.array_equal(psms[f"{light}_{bound}_scan"], psms[f"{heavy}_{bound}_scan"], equal_nan=True)
        for bound in ("first", "last")
    )
    return {
        "same_scan_range": "N" if apart else "Y",
        "labeled_residues": "".join(analysis.shifts_da),
        "xpress_light": xpress_light,
        "massdiff": " ".join(f"{sites},{shift}" for shift, sites in sites_by_shift.items()),
    }


def _wrapped(wrapper: str, analyses: tuple[str, str], attributes: dict[str, object], *children: str) -> str:
    return "".join(
        element(wrapper, {"analysis": name} | attributes, child) for name, child in zip(analyses, children, strict=True)
    )


def _in_batches(psms: Table, results: Callable[[Table], np.ndarray]) -> Iterator[str]:
    """The text for each PSM in turn, without holding that of all."""
    for start in range(0, len(psms["status"]), _ROWS_AT_ONCE):
        yield from results(rows_of(psms, slice(start, start + _ROWS_AT_ONCE))).tolist()


def _edits(
    block: Block, summaries: list[str], timestamps: str, results: Iterator[str], finder: HitFinder
) -> Iterator[Edit]:
    """Uses up `summaries` and `results` as the document goes by."""
    if summaries and (root := next(block.find(PEPXML.root), None)):
        yield from summary_edits(block, root, summaries.pop(), _LABELLED + _LABEL_FREE)
    parameters = block.opening("parameter").search(block.tags) is not None
    for tag, stop, hit, end, _ in finder.top_hits(block):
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
