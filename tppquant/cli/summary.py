"""The closing summary. Decoys are left out of every figure in it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from tppquant.cli.messages import Line, print_outcome
from tppquant.engine.measurement import RunResult
from tppquant.extract.run_model import notable_lead_seconds
from tppquant.results.cautions import NO_MAJORITY, Caution
from tppquant.results.columns import MAIN_PAIR, RELATIVE_RATIO, ratio_columns, target_ratios
from tppquant.results.incorporation import incorporation_texts, is_corrected
from tppquant.results.mobility import mobility_fwhm, search_ignored, search_offset, with_mobility
from tppquant.results.proteins import ProteinResult, Quantification
from tppquant.results.psms import PeptideResult
from tppquant.results.standards import Spiked
from tppquant.settings import Settings
from tppquant.status import Status
from tppquant.table import Table
from tppquant.wording import SIGNIFICANT_Q, counted, earlier_or_later, span, three_digits

_RUNS_IN_FULL = 3
_ESTIMATES = {
    "offset_ppm": ("mass offset", "{:+z.1f}", " ppm"),
    "tolerance_ppm": ("tolerance", "{:.1f}", " ppm"),
    "peak_fwhm_seconds": ("peak width", "{:.1f}", " s"),
    "noise_floor": ("noise floor", "{:.3g}", ""),
    "saturation_intensity": ("saturation corrected, ceiling", "{:.3g}", ""),
    "purity": ("label purity", "{:.3f}", ""),
    "purity_sd": ("which varies by", "{:.2f}", ""),
    "incorporation_k": ("18O incorporation at K", "{:.2f}", ""),
    "incorporation_r": ("at R", "{:.2f}", ""),
    "proline_conversion": ("Arg-to-Pro conversion", "{:.1%}", ""),
    "seconds_earlier_per_deuterium": ("elution earlier by", "{:z.2f}", " s per deuterium"),
}
_UNMEASURED = {"seconds_earlier_per_deuterium": "retention shift"}


def print_summary(result: PeptideResult | ProteinResult, written: Mapping[str, Path], quiet: bool = False) -> None:
    print_outcome(result.notes, _search_lines(result), written, quiet)


def _search_lines(result: PeptideResult | ProteinResult) -> Iterator[Line]:
    if isinstance(result, ProteinResult):
        if result.corrected_psms:
            yield "Corrected", f"{counted(result.corrected_psms, 'PSM')} in TPP's viewer; the corrections were used"
        if result.rejected_psms:
            yield "Rejected", counted(result.rejected_psms, "PSM")
        yield from _protein_lines(result)
        return
    yield "Label", f"{result.label} ({result.label_description})"
    yield "Method", result.settings.method
    if len(result.channels) > 2:
        yield "Pair", f"the XPRESS elements carry {'/'.join(result.settings.pair)}"
    if result.empty_channels:
        yield "Empty", f"no {' or '.join(result.empty_channels)} peptides were identified or seen"
    yield from _run_lines(result.runs)
    if result.settings.enrichment:
        yield "", "the label purity is as stated"
    yield from incorporation_lines(result.runs, result.settings)
    yield from _label_check_lines(result)
    yield "Filter", result.filter.text
    yield from _table_lines("PSMs", result.psms, result)
    if result.rejections:
        yield "Rejected", f"{counted(int(result.psms['rejected'].sum()), 'PSM')}, by {result.rejections.path}"
    if isinstance(result, Quantification):
        yield from _protein_lines(result)
        if result.sites is not None and len(result.sites["status"]):
            yield from site_lines(result.sites["status"], result.sites[RELATIVE_RATIO])
    yield from check_lines(result.findings, result.cautions)


def site_lines(statuses: np.ndarray, relative: np.ndarray) -> Iterator[Line]:
    yield "Sites", f"{len(statuses):,}, of which {np.isfinite(relative).sum():,} also relative to their protein"
    yield from status_lines(statuses)


def standard_lines(spiked: Spiked | None) -> Iterator[Line]:
    if spiked:
        yield "Spiked", spiked.text
    if spiked and spiked.table:
        yield from status_lines(spiked.table["amount_status"])


def status_lines(statuses: np.ndarray) -> Iterator[Line]:
    """The commonest first, with the counts aligned under their total."""
    width = len(f"{len(statuses):,}")
    yield from (("", f"{count:>{width},} {status}") for status, count in Counter(statuses.tolist()).most_common())


def check_lines(findings: list[Caution], cautions: list[Caution]) -> Iterator[Line]:
    """The texts are among the notes."""
    yield "Checks", f"{counted(len(findings), 'finding')}, so the ratios may be wrong" if findings else "no findings"
    yield from (("", title) for title in dict.fromkeys(finding.title for finding in findings))
    titles = dict.fromkeys(caution.title for caution in cautions if caution not in findings)
    yield from (("" if place else "Warnings", title) for place, title in enumerate(titles))


def incorporation_lines(runs: list[RunResult], settings: Settings) -> Iterator[Line]:
    if texts := incorporation_texts(runs):
        yield "SILAC", f"incorporation; {'the ratios are corrected for it' if is_corrected(runs) else 'no correction'}"
        yield from (("", text) for text in texts)
    elif settings.incorporation == "off":
        yield "SILAC", "the correction for incomplete incorporation is off"


def _run_lines(runs: list[RunResult]) -> Iterator[Line]:
    if len(runs) > _RUNS_IN_FULL:
        files = counted(len({run.name for run in runs}), "file")
        yield "Runs", f"{files}; each estimate from its lowest to its highest"
        yield from _estimate_lines(runs)
        return
    for run in runs:
        yield "Run", run.name + ("" if np.isnan(run.faims_volts) else f" at FAIMS {run.faims_volts:g} V")
        yield from _estimate_lines([run])


def _estimate_lines(runs: list[RunResult]) -> Iterator[Line]:
    """One line for the instrument, those of any ion mobility, and one for the label."""
    counts_ions = all(run.model.mobility_sd and run.model.ion_height for run in runs)

    def parts(names: list[str]) -> Iterator[str]:
        for name in names:
            title, pattern, unit = _ESTIMATES[name]
            found = [value for run in runs if (value := run.model.measured(name)) is not None]
            if found:
                limit = " (at its limit)" * any(name in run.model.at_limit for run in runs)
                unit += " (one ion)" * (counts_ions and name == "noise_floor")
                yield f"{title} {span(np.hstack(found).tolist(), pattern.format)}{unit}{limit}"
            elif any(name in run.model.assumed for run in runs):
                yield f"{_UNMEASURED.get(name, title)} not measured"

    instrument, label = list(parts(list(_ESTIMATES)[:5])), list(parts(list(_ESTIMATES)[5:]))
    if leads := [lead for run in runs if (lead := notable_lead_seconds(run.model)) is not None]:
        label.append(f"heavy elutes {span(leads, earlier_or_later)}")
    yield from (("", ", ".join(line)) for line in (instrument, _offset_over_mz(runs), _mobility(runs), label) if line)


def _offset_over_mz(runs: list[RunResult]) -> list[str]:
    mz = [knot for run in runs for knot in run.model.offset_mz]
    ppm = [knot for run in runs for knot in run.model.offset_mz_ppm]
    if not mz:
        return []
    return [f"further mass offset {span(ppm, '{:+z.1f}'.format)} ppm, over m/z {span(mz, '{:.0f}'.format)}"]


def _mobility(runs: list[RunResult]) -> list[str]:
    models = [run.model for run in with_mobility(runs)]
    if not models:
        return []

    def where(count: int) -> str:
        return f" in {count:,} of {len(runs):,} runs" * (count < len(runs))

    widths = [width for model in models if (width := mobility_fwhm(model))]
    parts = [f"ion mobility used{where(len(models))}: peak width {span(widths, '{:.3g}'.format)}"]
    if offsets := [offset for model in models if (offset := search_offset(model)) is not None]:
        parts.append(f"offset from the stated values {span(offsets, '{:+z.3f}'.format)}")
    if ignored := sum(map(search_ignored, models)):
        parts.append(f"the search's values ignored{where(ignored)}")
    if ceilings := [model.mobility_ceiling for model in models if model.mobility_ceiling]:
        parts.append(f"points at the detector's ceiling of {span(ceilings, '{:,.0f}'.format)} left out")
    return parts


def mobility_lines(runs: list[RunResult]) -> Iterator[Line]:
    """For a study, whose summary has no other estimates."""
    if parts := _mobility(runs):
        yield "Mobility", ", ".join(parts)


def _label_check_lines(result: PeptideResult) -> Iterator[Line]:
    several = len({run.name for run in result.runs}) > 1
    for channel in dict.fromkeys(check.channel for check in result.label_checks):
        checks = [check for check in result.label_checks if check.channel == channel]
        yield "Labelled", f"label check: the share of each residue that is {channel}"
        yield "", f"this is its incorporation {checks[0].condition_text}"
        for check in checks:
            parts = [f"{letter} {share.value_text} ({share.detail_text})" for letter, share in check.residues.items()]
            if check.converts:
                parts.append(f"Arg-to-Pro conversion {check.conversion_text}")
            yield from [("", f"{check.run}: {', '.join(parts)}")] if several else (("", part) for part in parts)


def _table_lines(heading: str, table: Table, result: PeptideResult | ProteinResult) -> Iterator[Line]:
    if isinstance(result, ProteinResult):  # read back from the XML, which holds one pair under the main one's names
        pairs, statuses_of, alone = {MAIN_PAIR: result.pair}, MAIN_PAIR, False
    else:
        pairs = {pair: name for pair, name in result.pairs.items() if result.is_filled(name)}
        statuses_of, alone = result.shown_pair, bool(result.label_checks)
    incomplete = alone or (not isinstance(result, ProteinResult) and is_corrected(result.runs))
    cause = "incomplete labelling, or wrong identifications" if incomplete else "a sign of wrong identifications"
    hints = {Status.MIXED_LABELS.text: f"  (both light and heavy sites: {cause})"}
    caveat = " (only where both forms were seen)" if alone else ""
    target = ~table["decoy"]
    total, decoys = f"{target.sum():,}", int(table["decoy"].sum())
    yield heading, total + (f", and {counted(decoys, 'decoy')} left out of these figures" if decoys else "")
    counts = Counter(table[ratio_columns(statuses_of)[0]][target].tolist())
    for status in (status.text for status in Status if status.text in counts):
        yield "", f"{counts[status]:>{len(total)},} {status}{hints.get(status, '')}"
    for pair in pairs if statuses_of == MAIN_PAIR else [statuses_of]:  # an empty channel's few ratios are noise
        if len(ratios := target_ratios(table, ratio_columns(pair)[1])):
            median = three_digits(np.exp(np.median(np.log(ratios))))
            yield "", f"median {'/'.join(pairs[pair])} {median}, of {counted(len(ratios), 'ratio')}{caveat}"


def _protein_lines(result: Quantification | ProteinResult) -> Iterator[Line]:
    proteins = result.proteins
    yield from _table_lines("Proteins", proteins, result)
    yield from standard_lines(result.spiked)
    if why_not := [caution.text for caution in result.cautions if caution.title == NO_MAJORITY]:
        yield "", why_not[0]
    elif np.isfinite(proteins["q_value"]).any():
        count = (proteins["q_value"] < SIGNIFICANT_Q).sum()
        yield "", f"{count} changed at q < {SIGNIFICANT_Q} (against the other proteins; there are no replicates)"
