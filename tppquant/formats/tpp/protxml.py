"""protXML: reading its proteins and their source files, and writing ratios into it where and how XPRESS does."""

import os
import re
from collections.abc import Iterator
from math import isclose, isfinite, isnan, log
from pathlib import Path, PureWindowsPath

from tppquant import __version__
from tppquant.formats.atomic import Stamp
from tppquant.formats.tpp import xpress_text
from tppquant.formats.tpp.xpress_text import HEAVY_ONLY, LIGHT_ONLY, OWN_ANALYSIS, QUANTIFIED, SAME, decimal
from tppquant.formats.xml.edit import Edit, element, escape, insert_into, rewrite
from tppquant.formats.xml.stream import Dialect, XmlFile
from tppquant.formats.xml.tags import Block, value_spans
from tppquant.identifications.catalogue import Catalogue, SearchedDatabase
from tppquant.identifications.decoys import is_decoy
from tppquant.identifications.proteins import (
    MIN_PEPTIDE_PROBABILITY,
    MIN_PEPTIDE_WEIGHT,
    MIN_PROTEIN_PROBABILITY,
    Inference,
    InferredPeptide,
    InferredProtein,
)
from tppquant.results.columns import RATIO_COLUMNS
from tppquant.robust import Z95
from tppquant.table import Table
from tppquant.wording import counted, first_few

PROTXML = Dialect("protXML", "protein_summary", "protein")

_SEPARATORS = {"source_files_alt": "+", "source_files": " "}  # the header lists its files twice; the first is believed
# A separator counts only after a file's ending, since a name may hold spaces and plus signs.
_ENDING = r"(?:(?<=xml)|(?<=\.gz))"
_OF_PEPTIDE = "peptide_sequence weight nsp_adjusted_probability initial_probability"

_OWN_NUMBERS = ("normalised_heavy_to_light", "p_value", "q_value", "peptides", "outliers")
_DECISIONS = ("rejected_psms", "corrected_psms")  # written only where there are some
_NAMED_PROTEINS = 5
# XPRESS's (light/heavy, heavy/light) means for a protein of which no PSM has both partners.
_ONE_SIDED_MEANS = {LIGHT_ONLY: ("999.00", "0.00"), HEAVY_ONLY: ("0.00", "999.")}


def read_proteins(path: Path, threads: int = 1) -> Inference:
    """Read a protXML in any encoding, gzipped or not. One without proteins is valid."""
    sources: tuple[str, ...] = ()
    proteins = []
    group, copy, catalogue = 0, "", Catalogue()
    for block in XmlFile(path, PROTXML).checked_blocks(threads):
        for tag in block.find("protein_summary_header|tppquant_summary|protein_group|protein"):
            if tag[1] == "protein":
                proteins.append(_protein(block, tag, group, catalogue.headers))
            elif tag[1] == "protein_group":
                group += 1
            elif tag[1] == "tppquant_summary":
                copy = block.attributes(tag).get("pepxml", "")
            else:
                lists = (_source_files(block.attributes(tag).get(name, ""), name) for name in _SEPARATORS)
                sources = tuple(dict.fromkeys(next(filter(None, lists), [])))
                catalogue.add_database(SearchedDatabase.at(block.attributes(tag).get("reference_database", "")))
    return Inference(path, (copy,) if copy else sources, proteins, copy, catalogue=catalogue)


def _source_files(joined: str, attribute: str) -> list[str]:
    """The names in one of the header's two lists."""
    separator = r"\s+" if attribute == "source_files" else re.escape(_SEPARATORS[attribute])
    return [name for name in re.split(_ENDING + separator, joined.strip(), flags=re.IGNORECASE) if name]


def _protein(block: Block, tag: re.Match[str], group: int, headers: dict[str, str]) -> InferredProtein:
    """The descriptions of all its members are put into `headers`."""
    name, probability_text = block.values(tag, "protein_name probability")
    others: list[str] = []
    description = ""
    peptides = []
    try:
        for child in block.inside(tag, "peptide|annotation|indistinguishable_protein"):
            if child[1] == "peptide":
                sequence, weight, adjusted, initial = block.values(child, _OF_PEPTIDE)
                peptides.append(InferredPeptide(sequence, float(weight or 1), float(adjusted or initial or 1)))
            elif child[1] == "indistinguishable_protein":
                others.append(block.attributes(child).get("protein_name", ""))
            elif others:
                headers[others[-1]] = block.attributes(child).get("protein_description", "")
            else:
                description = headers[name] = block.attributes(child).get("protein_description", "")
        probability = float(probability_text)
    except ValueError as error:
        raise block.impossible_number(tag, f"protein {name!r}", error) from error
    decoy = all(map(is_decoy, [name, *others]))
    return InferredProtein(name, tuple(others), description, group, probability, decoy, tuple(peptides))


class SavedProteinRatios:
    """Finds the ratios that "Update ProteinProphet ratio" saved in a protXML that is about to be annotated anew."""

    def __init__(self) -> None:
        self.proteins: list[str] = []
        self._times: dict[str, str] = {}

    def collect(self, block: Block) -> None:
        for summary in map(block.attributes, block.find("analysis_summary")):
            self._times[summary.get("analysis", "")] = summary.get("time", "")
        if OWN_ANALYSIS not in self._times or self._times.get("xpress") != self._times[OWN_ANALYSIS]:
            return  # XPRESS wrote its elements itself, so they differ from ours anyway
        protein, shown = None, None
        for tag in block.find("protein|XPressRatio|tppquant_result"):
            if tag[1] == "protein":
                protein, shown = tag, None
            elif tag[1] == "XPressRatio":
                shown = block.attributes(tag)
            elif protein and shown and not _as_we_wrote(shown, block.attributes(tag)):
                self.proteins.append(block.attributes(protein).get("protein_name", ""))

    def notes(self, name: str) -> list[str]:
        if not self.proteins:
            return []
        named = first_few(self.proteins, _NAMED_PROTEINS)
        return [
            f"{name}: the new results replace ratios that were saved for {counted(len(self.proteins), 'protein')} in "
            f"TPP's protein page ({named}). To make a correction last, make it to the peptides."
        ]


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
            in_order = summaries[::-1] if len(xpress_text.summaries_in(block)) == 2 else summaries
            yield from xpress_text.summary_edits(block, root, "".join(in_order))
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
        if name in _SEPARATORS:
            files = _source_files(values[name], name)
            same = [at for at, file in enumerate(files) if len(files) == 1 or PureWindowsPath(file).name == pepxml.name]
            if len(same) == 1 and files[same[0]] != pepxml.name:  # a bare name already means the copy
                files[same[0]] = os.path.abspath(pepxml)  # noqa: PTH100 (a link is not to be followed)
                yield start, stop, f'"{escape(_SEPARATORS[name].join(files))}"'


def _summaries(intensities: bool, pepxml: str) -> list[str]:
    thresholds: dict[str, object] = {
        "min_peptide_probability": f"{MIN_PEPTIDE_PROBABILITY:.2f}",
        "min_peptide_weight": f"{MIN_PEPTIDE_WEIGHT:.2f}",
        "min_protein_probability": f"{MIN_PROTEIN_PROBABILITY:.2f}",
        "reference_isotope": "heavy",
    }
    if intensities:  # the schema has no such attribute, so the usual basis goes without saying
        thresholds["ratio_basis"] = "intensity"
    basis = "intensity" if intensities else "area"
    own = {"format": xpress_text.FORMAT_VERSION, "version": __version__, "basis": basis}
    if pepxml:
        own["pepxml"] = pepxml
    stamp = {"time": xpress_text.now(), "id": 1}
    return [
        element("analysis_summary", {"analysis": "xpress", **stamp}, element("XPress_analysis_summary", thresholds)),
        element("analysis_summary", {"analysis": OWN_ANALYSIS, **stamp}, element("tppquant_summary", own)),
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
    if status == QUANTIFIED:
        means = 1 / heavy_to_light, heavy_to_light
        texts = [decimal(mean, 5) for mean in means]
        down, up = heavy_to_light / low, high / heavy_to_light
        relative = _relative_deviation(up, down, log2_spread), _relative_deviation(down, up, log2_spread)
        deviations = [mean * share for mean, share in zip(means, relative, strict=True)]
    elif status in _ONE_SIDED_MEANS:
        # The mean only stands for "beyond the bound", so the deviation reaches back to that.
        texts, bound = list(_ONE_SIDED_MEANS[status]), high if status == LIGHT_ONLY else low
        deviations = [abs(float(text) - end) / Z95 for text, end in zip(texts, (1 / bound, bound), strict=True)]
    else:
        return ""
    attributes = {
        "ratio_mean": texts[0],
        "ratio_standard_dev": xpress_text.decimal_rounded_up(deviations[0], 3),
        "ratio_number_peptides": psms,
        "heavy2light_ratio_mean": texts[1],
        "heavy2light_ratio_standard_dev": xpress_text.decimal_rounded_up(deviations[1], 3),
        "peptide_string": sequences,
    }
    return element("analysis_result", {"analysis": "xpress"}, element("XPressRatio", attributes))


def _relative_deviation(fold_down: float, fold_up: float, log2_spread: float) -> float:
    """TPP's users see no interval, so 1.96 deviations must reach both its ends, on a linear and on a log scale."""
    return max(0.0 if isnan(log2_spread) else log2_spread * log(2), log(fold_down) / Z95, (fold_up - 1) / Z95)


def _text(value: object) -> object:
    return (f"{value:.7g}" if isfinite(value) else "INF") if isinstance(value, float) else value


def _as_we_wrote(shown: dict[str, str], own: dict[str, str]) -> bool:
    texts = shown.get("ratio_mean", ""), shown.get("heavy2light_ratio_mean", "")
    try:
        means = [float(text) for text in texts]
        if own.get("status") in _ONE_SIDED_MEANS:
            return means == [float(text) for text in _ONE_SIDED_MEANS[own["status"]]]
        heavy_to_light = float(own["heavy_to_light"])
    except (KeyError, ValueError):
        return False
    # The page saves two decimals, and we give the smaller mean at least four.
    precise = max(len(text.partition(".")[2]) for text in texts) > 2
    agree = isclose(means[0] * heavy_to_light, 1, rel_tol=SAME) and isclose(means[1], heavy_to_light, rel_tol=SAME)
    return precise and agree
