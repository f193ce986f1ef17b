"""The record of one measured run: what a worker sends back, what is stored for resuming, and what all commands read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from tppquant.engine.measurement import MeasuredPsms
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.standards import Spike, joined_spikes
from tppquant.ratio.areas import Areas
from tppquant.results.cautions import Caution
from tppquant.results.checked_ions import CheckedIons, PartialLabel
from tppquant.results.findings import merged, run_findings, unused_channels
from tppquant.results.label_check import LabelCheck, label_check, poor_label_findings
from tppquant.results.standards import mixture_findings
from tppquant.settings import FEW_CHANNELS, Settings

_CLEAN_QUALITY = 0.7  # other ions that pass for a partner all but never fit so well


class Refit(NamedTuple):
    """A second fit of some PSMs, which a design asked for while the spectra were at hand."""

    rows: np.ndarray
    areas: Areas


@dataclass(frozen=True, kw_only=True)
class MeasuredRun(MeasuredPsms):
    """The measurements of a spectrum file's PSMs, with its models, its evidence and its checks of itself.

    The PSMs themselves stay with whoever read the search. Rejections come later, and so need no new measurement.
    """

    findings: list[Caution]
    label_checks: list[LabelCheck]  # one if the run looks like a labelled sample alone
    refit: Refit | None = None
    spike: Spike | None = None  # if the run is of a sample with standards, which `as_spiked` applies to its PSMs

    @classmethod
    def checked(
        cls, labelled: LabelledPsms, measured: MeasuredPsms, seen: MeasuredPsms, settings: Settings, pulse: bool = False
    ) -> Self:
        """`seen` is without the correction for an incomplete label.

        In a `pulse`, as in a sample that was run alone, each site is labelled by chance.
        """
        label, check = labelled.label, None if pulse else label_check(labelled, seen, settings.alone)
        partial = check.partial_label if check else None
        if pulse:
            partial = PartialLabel(label.residues, bool(label.labelling.proline_13c_15n))
        findings = run_findings(labelled, seen if partial else measured, partial)
        if check and not settings.stated_incorporation:
            findings += poor_label_findings(check)
        if len(label.channels) > FEW_CHANNELS and not check:
            measured = _without_strays(labelled, measured)
        return cls(**vars(measured), findings=findings, label_checks=[check] if check else [])

    @classmethod
    def spiked(cls, labelled: LabelledPsms, measured: MeasuredPsms, spike: Spike) -> Self:
        """Its peptides are meant to differ in their partners, so those are not checked against each other."""
        findings = run_findings(labelled, measured, spiked=True)
        findings += mixture_findings(labelled, measured, spike) if spike.named else ()
        return cls(**vars(measured), findings=findings, label_checks=[], spike=spike)

    @classmethod
    def of_fractions(cls, labelled: LabelledPsms, rows_of: Sequence[np.ndarray], runs: Sequence[Self]) -> Self:
        """The runs of one search as one. Peaks are numbered through, and the runs take turns in the evidence."""
        whole, first_peak, evidence = MeasuredPsms.none_found(labelled, ""), 0, []
        for rows, run in zip(rows_of, runs, strict=True):
            whole.put(rows, replace(run, peak=np.where(run.peak < 0, -1, run.peak + first_peak)))
            first_peak += run.peak.max() + 1
            whole.models.extend(run.models)
            whole.notes.extend(run.notes)
            for turn, (row, kept) in enumerate(run.evidence.items()):
                evidence.append((turn / len(run.evidence), int(rows[row]), kept))
        whole.evidence.update((row, kept) for _, row, kept in sorted(evidence, key=lambda each: each[:2]))
        checks = [check for run in runs for check in run.label_checks]
        findings, spike = merged(run.findings for run in runs), joined_spikes([run.spike for run in runs])
        return cls(**vars(whole), findings=findings, label_checks=checks, spike=spike)

    def empty_channels(self, labelled: LabelledPsms) -> tuple[str, ...]:
        """Those that are neither identified nor seen. An unlabelled form that the label check measured was seen."""
        channels = labelled.label.channels
        shares = [share for check in self.label_checks for share in check.residues.values()]
        unlabelled_seen = any(share.incorporation is not None for share in shares)
        unused = unused_channels(CheckedIons.of(labelled, self)) if len(channels) > 1 and not self.spike else []
        return tuple(channels[at] for at in unused if not (unlabelled_seen and at == labelled.label.reference))


def _without_strays(labelled: LabelledPsms, measured: MeasuredPsms) -> MeasuredPsms:
    """What shows in a channel without a sample is another ion, unless it was identified or is beyond doubt.

    It becomes a bound. One such value would otherwise outweigh all the bounds of its protein.
    """
    areas = measured.areas.take(np.arange(len(labelled)))
    for channel in unused_channels(CheckedIons.of(labelled, measured)):
        identified = np.isin(measured.peak, measured.peak[labelled.precursors.channel == channel])
        stray = (areas.area[:, channel] > 0) & ~identified & (areas.quality < _CLEAN_QUALITY)
        for column in (areas.area, areas.area_low, areas.height):
            column[stray, channel] = 0
    return replace(measured, areas=areas)
