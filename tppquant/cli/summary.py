"""The closing summary. Decoys are left out of every figure in it."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np

from tppquant.cli.messages import Line, print_lines, print_notes
from tppquant.engine.measurement import RunResult
from tppquant.extract.run_model import notable_lead_seconds
from tppquant.results.cautions import NO_MAJORITY
from tppquant.results.columns import channel_pairs, ratio_columns
from tppquant.results.proteins import ProteinResult, Quantification
from tppquant.results.psms import PeptideResult
from tppquant.status import Status
from tppquant.table import Table
from tppquant.wording import SIGNIFICANT_Q, counted, earlier_or_later, three_digits

_RUNS_IN_FULL = 3
_ESTIMATES = {
    "tolerance_ppm": ("tolerance", "{:.1f}", " ppm"),
    "peak_fwhm_seconds": ("peak width", "{:.1f}", " s"),
    "noise_floor": ("noise floor", "{:.3g}", ""),
    "purity": ("label purity", "{:.3f}", ""),
    "incorporation_k": ("18O incorporation at K", "{:.2f}", ""),
    "incorporation_r": ("at R", "{:.2f}", ""),
    "proline_conversion": ("Arg-to-Pro conversion", "{:.1%}", ""),
    "seconds_earlier_per_deuterium": ("elution earlier by", "{:z.2f}", " s per deuterium"),
}
_HINTS = {Status.MIXED_LABELS.text: "  (both light and heavy sites: a sign of wrong identifications)"}


def print_summary(result: PeptideResult | ProteinResult, written: Mapping[str, Path], quiet: bool = False) -> None:
    """Notes go to standard error, and the rest to standard output."""
    print_notes(result.notes)
    if quiet:
        return
    lines: list[Line] = []
    if isinstance(result, PeptideResult):
        lines += [("Label", f"{result.label} ({result.label_description})"), ("Method", result.settings.method)]
        if "medium" in result.channels:
            lines += [("Pair", f"the XPRESS elements carry {'/'.join(result.settings.pair)}")]
        lines += [*_run_lines(result.runs), *_table_lines("PSMs", result.psms)]
    if isinstance(result, Quantification | ProteinResult):
        carried = result.pair if isinstance(result, ProteinResult) else None
        lines += [*_table_lines("Proteins", result.proteins, carried), *_significance_lines(result)]
    print_lines([*lines, *((name, str(path)) for name, path in written.items())])


def _run_lines(runs: list[RunResult]) -> Iterator[Line]:
    if len(runs) > _RUNS_IN_FULL:
        yield (
            "Runs",
            f"{counted(len({run.name for run in runs}), 'file')}; each estimate from its lowest to its highest",
        )
        yield from _estimate_lines(runs)
        return
    for run in runs:
        yield "Run", run.name + ("" if np.isnan(run.faims_volts) else f" at FAIMS {run.faims_volts:g} V")
        yield from _estimate_lines([run])


def _estimate_lines(runs: list[RunResult]) -> Iterator[Line]:
    """One line for the instrument, and one for the label."""

    def span(values: list[float], show: Callable[[float], str]) -> str:
        return " to ".join(dict.fromkeys(show(value) for value in (min(values), max(values))))

    parts = [f"mass offset {span([ppm for run in runs for ppm in run.model.offset_ppm], '{:+z.1f}'.format)} ppm"]
    for name, (title, pattern, unit) in _ESTIMATES.items():
        if values := [value for run in runs if (value := getattr(run.model, name)) is not None]:
            parts.append(f"{title} {span(values, pattern.format)}{unit}")
    if leads := [lead for run in runs if (lead := notable_lead_seconds(run.model)) is not None]:
        parts.append(f"heavy elutes {span(leads, earlier_or_later)}")
    yield from (("", ", ".join(line)) for line in (parts[:4], parts[4:]) if line)


def _table_lines(heading: str, table: Table, carried: tuple[str, str] | None = None) -> Iterator[Line]:
    """`carried` names the channels in a table that was read back from the XML, which holds one pair only."""
    target = ~table["decoy"]
    decoys = len(target) - int(target.sum())
    yield (
        heading,
        f"{target.sum():,}" + (f", and {counted(decoys, 'decoy')} left out of these figures" if decoys else ""),
    )
    counts = Counter(table["status"][target].tolist())
    width = len(f"{target.sum():,}")
    for status in (status.text for status in Status if status.text in counts):
        yield "", f"{counts[status]:>{width},} {status}{_HINTS.get(status, '')}"
    for pair in channel_pairs(("medium",) if "medium_to_light" in table else ()):
        ratios = table[ratio_columns(pair)[1]][target]
        if count := int(np.isfinite(ratios).sum()):
            median = three_digits(np.exp(np.nanmedian(np.log(ratios))))
            yield "", f"median {'/'.join(carried or pair)} {median}, of {counted(count, 'ratio')}"


def _significance_lines(result: Quantification | ProteinResult) -> Iterator[Line]:
    proteins = result.proteins
    if why_not := [caution.text for caution in result.cautions if caution.title == NO_MAJORITY]:
        yield "", why_not[0]
    elif np.isfinite(proteins["q_value"]).any():
        count = (proteins["q_value"] < SIGNIFICANT_Q).sum()
        yield "", f"{count} changed at q < {SIGNIFICANT_Q} (against the other proteins; there are no replicates)"
