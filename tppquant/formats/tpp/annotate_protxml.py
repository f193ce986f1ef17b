"""Writing ratios into a protXML, where and how XPRESS does."""

import os
import re
from collections.abc import Iterator
from math import isfinite, isnan, log
from pathlib import Path, PureWindowsPath

from tppquant import __version__
from tppquant.formats.atomic import Stamp
from tppquant.formats.tpp.corrections import SavedProteinRatios
from tppquant.formats.tpp.protxml import PROTXML, SEPARATORS, source_files
from tppquant.formats.tpp.xpress_text import (
    FORMAT_VERSION,
    ONE_SIDED_MEANS,
    OWN_ANALYSIS,
    decimal,
    decimal_rounded_up,
    now,
    summaries_in,
    summary_edits,
)
from tppquant.formats.xml.edit import Edit, element, escape, insert_into, rewrite
from tppquant.formats.xml.tags import Block, value_spans
from tppquant.identifications.proteins import (
    MIN_PEPTIDE_PROBABILITY,
    MIN_PEPTIDE_WEIGHT,
    MIN_PROTEIN_PROBABILITY,
    Inference,
)
from tppquant.results.columns import RATIO_COLUMNS
from tppquant.robust import Z95
from tppquant.status import Status
from tppquant.table import Table

_OWN_NUMBERS = ("normalised_heavy_to_light", "p_value", "q_value", "peptides", "outliers")
_DECISIONS = ("rejected_psms", "corrected_psms")  # written only where there are some


def write_protein_ratios(
    source: Stamp,
    destination: Path,
    inference: Inference,
    proteins: Table | None,
    *,
    intensities: bool = False,
    pepxml: Path | None = None,
) -> SavedProteinRatios:
    """Copy a protXML with the ratios in `proteins` in place of any earlier ones.

    `source` was stamped before `read_proteins` gave `inference`, and the table has a row for each of its proteins.
    Without a table only the summary is written, as after label-free work.
    `pepxml` is the annotated copy beside `destination`, which TPP's viewers and a later protein step are sent to.
    """
    summaries = _summaries(intensities, pepxml.name if pepxml else inference.annotated_copy)
    results = _results(inference, proteins) if proteins is not None else iter(())

    def edits(block: Block) -> Iterator[Edit]:
        if root := next(block.find(PROTXML.root), None):
            header = next(block.find("protein_summary_header"), None)
            if header and pepxml:
                yield from _source_edits(block, header, pepxml)
            # XPRESS's own protein program has the filter too, so its summary must not be the third either.
            in_order = summaries[::-1] if len(summaries_in(block)) == 2 else summaries
            yield from summary_edits(block, root, "".join(in_order))
        for tag in block.find("protein"):
            if result := next(results, ""):
                yield insert_into(block, tag, block.tag_end(tag.end()), result)

    replaced = SavedProteinRatios()
    rewrite(source, destination, PROTXML, ("xpress", OWN_ANALYSIS), edits, replaced.collect)
    return replaced


def _source_edits(block: Block, header: re.Match[str], pepxml: Path) -> Iterator[Edit]:
    """Put the copy in the original's place among the source files: that of its name, or else the only one."""
    values = block.attributes(header)
    for name, (start, stop) in value_spans(block.tags, header.end()).items():
        if name in SEPARATORS:
            files = source_files(values[name], name)
            same = [at for at, file in enumerate(files) if len(files) == 1 or PureWindowsPath(file).name == pepxml.name]
            if len(same) == 1 and files[same[0]] != pepxml.name:  # a bare name already means the copy
                files[same[0]] = os.path.abspath(pepxml)  # noqa: PTH100 (a link is not to be followed)
                yield start, stop, f'"{escape(SEPARATORS[name].join(files))}"'


def _summaries(intensities: bool, pepxml: str) -> list[str]:
    thresholds: dict[str, object] = {
        "min_peptide_probability": f"{MIN_PEPTIDE_PROBABILITY:.2f}",
        "min_peptide_weight": f"{MIN_PEPTIDE_WEIGHT:.2f}",
        "min_protein_probability": f"{MIN_PROTEIN_PROBABILITY:.2f}",
        "reference_isotope": "heavy",
    }
    if intensities:  # the schema has no such attribute, so the usual basis goes without saying
        thresholds["ratio_basis"] = "intensity"
    own = {"format": FORMAT_VERSION, "version": __version__, "basis": "intensity" if intensities else "area"}
    if pepxml:
        own["pepxml"] = pepxml
    time = now()
    children = {
        "xpress": element("XPress_analysis_summary", thresholds),
        OWN_ANALYSIS: element("tppquant_summary", own),
    }
    return [
        element("analysis_summary", {"analysis": name, "time": time, "id": 1}, child)
        for name, child in children.items()
    ]


def _results(inference: Inference, proteins: Table) -> Iterator[str]:
    names = [*RATIO_COLUMNS, *(name for name in (*_OWN_NUMBERS, *_DECISIONS) if name in proteins)]
    rows = zip(*(proteins[name].tolist() for name in names), strict=True)
    spreads, counts = proteins["log2_spread"].tolist(), proteins["psms"].tolist()
    for protein, row, spread, psms in zip(inference.proteins, rows, spreads, counts, strict=True):
        own = {
            name: _text(value)
            for name, value in zip(names, row, strict=True)
            if value == value and (value or name not in _DECISIONS)
        }
        xpress = _xpress_ratio(row[0], row[1], (row[2], row[3]), spread, psms, "+".join(protein.counted_sequences()))
        yield xpress + element("analysis_result", {"analysis": OWN_ANALYSIS}, element("tppquant_result", own))


def _xpress_ratio(
    status: str, heavy_to_light: float, interval: tuple[float, float], log2_spread: float, psms: int, sequences: str
) -> str:
    """The pairs below are light/heavy, then heavy/light."""
    low, high = interval
    if status == Status.QUANTIFIED.text:
        means = 1 / heavy_to_light, heavy_to_light
        texts = [decimal(mean, 5) for mean in means]
        down, up = heavy_to_light / low, high / heavy_to_light
        relative = _relative_deviation(up, down, log2_spread), _relative_deviation(down, up, log2_spread)
        deviations = [mean * share for mean, share in zip(means, relative, strict=True)]
    elif status in ONE_SIDED_MEANS:
        # The mean only stands for "beyond the bound", so the deviation reaches back to that.
        texts, bound = list(ONE_SIDED_MEANS[status]), high if status == Status.LIGHT_ONLY.text else low
        deviations = [abs(float(text) - end) / Z95 for text, end in zip(texts, (1 / bound, bound), strict=True)]
    else:
        return ""
    attributes = {
        "ratio_mean": texts[0],
        "ratio_standard_dev": decimal_rounded_up(deviations[0], 3),
        "ratio_number_peptides": psms,
        "heavy2light_ratio_mean": texts[1],
        "heavy2light_ratio_standard_dev": decimal_rounded_up(deviations[1], 3),
        "peptide_string": sequences,
    }
    return element("analysis_result", {"analysis": "xpress"}, element("XPressRatio", attributes))


def _relative_deviation(fold_down: float, fold_up: float, log2_spread: float) -> float:
    """TPP's users see no interval, so 1.96 deviations must reach both its ends, on a linear and on a log scale."""
    return max(0.0 if isnan(log2_spread) else log2_spread * log(2), log(fold_down) / Z95, (fold_up - 1) / Z95)


def _text(value: object) -> object:
    return (f"{value:.7g}" if isfinite(value) else "INF") if isinstance(value, float) else value
