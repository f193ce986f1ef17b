"""Writing ratios into a pepXML, where and how XPRESS does."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from tppquant import __version__
from tppquant.formats.atomic import Stamp
from tppquant.formats.tpp.hits import PEPXML, HitFinder
from tppquant.formats.tpp.result_blocks import PeptideAnalysis, label_free_results, labelled_results
from tppquant.formats.tpp.slots import BlockSlots, Slots, has_parameters, result_edit
from tppquant.formats.tpp.xpress_text import FORMAT_VERSION, OWN_ANALYSIS, now
from tppquant.formats.xml.edit import Edit, element, insert, insert_into, rewrite
from tppquant.formats.xml.tags import Block
from tppquant.settings import XpressStyle
from tppquant.table import Table

_LABELLED = ("xpress", OWN_ANALYSIS)
_LABEL_FREE = ("xpresslabelfree", f"{OWN_ANALYSIS}_labelfree")
_ROWS_AT_ONCE = 4096


def write_peptide_ratios(
    source: Stamp,
    destination: Path,
    psms: Table,
    analysis: PeptideAnalysis,
    style: XpressStyle | None = None,
    slots: Slots | None = None,
) -> None:
    """Copy a pepXML with the results in `psms` (see `data.results`) in place of any earlier ones.

    `source` was stamped before `read_search` read it. `destination` may be the same file. The `slots` that the
    reader noted only save time.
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
    plan = _Plan(
        _wrapped("analysis_summary", analyses, {"time": time}, summary, own_summary),
        _wrapped(
            "analysis_timestamp", analyses, {"time": time, "id": 1}, timestamp, element("tppquant_timestamp", own)
        ),
        _by_query(psms, results),
        slots or [],
    )
    rewrite(source, destination, PEPXML, analyses, plan.edits)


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


def _by_query(psms: Table, results: Callable[[Table], np.ndarray]) -> Iterator[str]:
    """The text for each query in turn, up to the last that has any."""
    order = np.argsort(psms["query"], kind="stable")
    done = 0
    for start in range(0, len(order), _ROWS_AT_ONCE):
        part = {name: column[order[start : start + _ROWS_AT_ONCE]] for name, column in psms.items()}
        texts = np.full(part["query"][-1] + 1 - done, "", object)
        texts[part["query"] - done] = results(part)
        done += len(texts)
        yield from texts.tolist()


class _Plan:
    """Hands out the blocks as the document goes by."""

    def __init__(self, summaries: str, timestamps: str, results: Iterator[str], slots: Slots) -> None:
        self.summaries, self.timestamps, self.results = summaries, timestamps, results
        self.slots = iter(slots)
        self.hits = HitFinder()

    def edits(self, block: Block) -> Iterator[Edit]:
        if self.summaries and (root := next(block.find(PEPXML.root), None)):
            yield insert(block, root, root.end(), self.summaries)
            self.summaries = ""
        slots = next(self.slots, None)
        yield from self._at(slots) if slots and slots.length == len(block.text) else self._searched(block)

    def _at(self, slots: BlockSlots) -> Iterator[Edit]:
        for position, result in zip(slots.positions, self.results, strict=False):
            if result and position >= 0:
                yield position, position, result.replace("\n", slots.line_end)

    def _searched(self, block: Block) -> Iterator[Edit]:
        parameters = has_parameters(block)
        for tag, stop, hit, end, _ in self.hits.top_hits(block):
            if tag[1] == "msms_run_summary":
                searches = list(block.find("search_summary", tag.end(), stop))
                position = block.element_end(searches[-1]) if searches else block.tag_end(tag.end())
                yield insert_into(block, tag, position, self.timestamps)
            elif (result := next(self.results, "")) and hit is not None:
                yield result_edit(block, hit, end, result, parameters)
