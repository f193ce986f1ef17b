"""The result of the peptide step, with its table of PSMs. docs/outputs.md describes the columns."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.engine.measurement import MeasuredPsms, RunResult
from tppquant.identifications.filtering import Filter, unfiltered_notes
from tppquant.identifications.rejections import Rejections
from tppquant.labels.assignment import LabelledPsms
from tppquant.ratio.areas import Areas, Estimates
from tppquant.results.cautions import Caution, empty_cautions, enrichment_cautions, psm_cautions, warnings_among
from tppquant.results.columns import (
    MAIN_PAIR,
    Pair,
    channel_column,
    channel_pairs,
    channels_of,
    ratio_columns,
    ratio_table,
    shared_table,
)
from tppquant.results.incorporation import incorporation_cautions
from tppquant.results.label_check import LabelCheck, mixture_cautions
from tppquant.results.measured_run import MeasuredRun
from tppquant.settings import FEW_CHANNELS, Settings
from tppquant.status import Status
from tppquant.table import Table, text_column

_SCANS = ("apex", "first", "last")
_CHANNEL_FIELDS = ("area", "area_low", "area_high", "height", "apex_seconds", "first_seconds", "last_seconds")


@dataclass(frozen=True, kw_only=True)
class PeptideResult:
    """What the peptide step measured."""

    pepxml: Path
    label: str  # its name in the catalogue
    label_description: str
    channels: tuple[str, ...]  # in order of mass; label-free work has only "light", and no ratios
    settings: Settings  # with the label and the method that were used
    runs: list[RunResult]
    psms: Table = field(repr=False)
    notes: list[str]  # warnings for the user
    cautions: list[Caution] = field(default_factory=list, repr=False)  # as the report shows them
    findings: list[Caution] = field(default_factory=list)  # those of the cautions that say the ratios may be wrong
    empty_channels: tuple[str, ...] = ()  # of the label, but not in the sample
    rejections: Rejections | None = field(default=None, repr=False)  # as they were given
    filter: Filter = Filter()  # noqa: RUF009 (it is immutable)
    label_checks: list[LabelCheck] = field(default_factory=list)  # of the runs that look like one labelled sample

    @property
    def shown_pair(self) -> tuple[str, str]:
        """The pair that summaries count: heavy over light, unless one of those is empty and another was chosen."""
        return self.settings.pair if set(self.empty_channels) & set(MAIN_PAIR) else MAIN_PAIR

    @property
    def pairs(self) -> dict[Pair, Pair]:
        """Each ratio of the tables once, the main one first: from what names its columns, to what a reader calls it."""
        pairs = {pair: pair for pair in channel_pairs(self.channels, self.settings.pair)}
        if len(self.channels) > FEW_CHANNELS:
            pairs[MAIN_PAIR] = pairs.pop(channels_of(MAIN_PAIR, self.channels, self.settings.pair))
        return pairs

    def is_filled(self, pair: Pair) -> bool:
        """Whether its median is worth showing. Of fewer channels, `shown_pair` settles that."""
        return len(self.channels) <= FEW_CHANNELS or not {*pair} & {*self.empty_channels}


def peptide_result(
    labelled: LabelledPsms, measured: MeasuredRun, settings: Settings, rejections: Rejections | None = None
) -> PeptideResult:
    label = labelled.label
    method = measured.models[0].method if measured.models else settings.method
    checks, findings, empty = measured.label_checks, measured.findings, measured.empty_channels(labelled)
    pair = _carried_pair(label.channels, empty, settings.pair)
    psms, reference = _psm_table(labelled, measured, pair), label.channels[label.reference]
    many = len(label.channels) > FEW_CHANNELS
    alone = {check.run for check in checks if not check.like_a_mixture}
    mixtures = [run for run in measured.models if run.name not in alone]
    judged = _without_lost_partners(psms, checks, pair, reference)
    if measured.spike:  # most of its peptides are meant to have no partner
        meant = psms["status"] == f"{measured.spike.sample_channel}_only"
        judged = psms | {"status": np.where(meant, Status.QUANTIFIED.text, psms["status"])}
    cautions = [
        *findings,
        *empty_cautions(empty, pair, channels_of(MAIN_PAIR, label.channels, settings.pair) if many else settings.pair),
        *psm_cautions(judged, measured.models, findings, pair),
        *enrichment_cautions(measured.models, label.labelling.uniform),
        *mixture_cautions([] if settings.stated_incorporation else checks),
        *incorporation_cautions(mixtures, settings.incorporation == "off"),
    ]
    notes = [*labelled.notes, *unfiltered_notes(labelled.psms), *measured.notes, *warnings_among(cautions)]
    notes += rejections.mark(psms) if rejections else []
    return PeptideResult(
        pepxml=labelled.psms.path,
        label=label.name,
        label_description=label.description,
        channels=label.channels,
        settings=replace(settings, label=label.name, pair=pair, method=method),  # type: ignore[arg-type]
        runs=measured.models,
        psms=psms,
        notes=list(dict.fromkeys(notes)),
        cautions=cautions,
        findings=findings,
        empty_channels=empty,
        rejections=rejections,
        filter=labelled.filter,
        label_checks=checks,
    )


def _without_lost_partners(psms: Table, checks: list[LabelCheck], pair: tuple[str, str], reference: str) -> Table:
    """For the cautions only: in a sample that was run alone, a PSM without a partner is no failure."""
    column = ratio_columns(pair)[0]
    for check in checks:
        own, unlabelled = psms[channel_column(check.channel)], psms[channel_column(reference)]
        alone = (psms["run"] == check.run) & (own > 0) & (unlabelled >= 0)
        psms = psms | {column: np.where(alone, Status.QUANTIFIED.text, psms[column])}
    return psms


def _carried_pair(channels: tuple[str, ...], empty: tuple[str, ...], asked: tuple[str, str]) -> tuple[str, str]:
    """The pair for the XML, which by default leaves out an empty channel."""
    if len(channels) > FEW_CHANNELS:
        top, bottom = asked
        filled = [name for name in channels if name not in empty and name not in asked]
        if bottom == Settings.pair[1] and filled:
            bottom = filled.pop(0)
        if top == Settings.pair[0] and filled:
            top = filled.pop()
        return channels_of(MAIN_PAIR, channels, (top, bottom))
    there = [pair for pair in channel_pairs(channels) if not set(pair) & set(empty)]
    return there[0] if there and asked == Settings.pair else asked


def _psm_table(labelled: LabelledPsms, measured: MeasuredPsms, carried: Pair) -> Table:
    psms, areas, ions, channels = labelled.psms, measured.areas, labelled.precursors, labelled.label.channels
    assigned = np.isin(labelled.status, (Status.QUANTIFIED, Status.LOW_PROBABILITY, Status.PRECURSOR_MISMATCH))
    assigned &= psms.unreadable == ""
    table = {
        "run": measured.run,
        "spectrum": psms.spectrum,
        "query": psms.position,
        "peptide": psms.sequence,
        "modified_peptide": labelled.forms,
        "charge": psms.charge,
        "proteins": text_column(map(";".join, psms.proteins)),
        "decoy": psms.decoy,
        "probability": psms.probability,
        "expect": psms.expect,
        "identified_as": np.where(assigned, text_column(channels)[ions.channel], ""),
        "sites": labelled.sites,
    }
    places = {
        pair: [channels.index(name) for name in channels_of(pair, channels, carried)]
        for pair in channel_pairs(channels, carried)
    }
    for pair, (top, bottom) in places.items():
        table |= ratio_table(_pair_ratios(areas, top, bottom), pair)
    table |= {
        "quality": areas.quality,
        "interference": areas.interference,
        "peak": measured.peak,
        "retention_seconds": measured.seconds,
        "apex_seconds": _apex_seconds(areas),
        "fwhm_seconds": areas.fwhm_seconds,
        "raw_error_ppm": areas.error_ppm + measured.offset_ppm,
        "error_ppm": areas.error_ppm,
        "incorporation": areas.incorporation,
    }
    for index, channel in enumerate(channels):
        mass_da = ions.mass_da[:, index]
        table[channel_column(channel, "mz")] = np.where(
            mass_da > 0, mass_da / np.maximum(ions.charge, 1) + PROTON_DA, np.nan
        )
        table |= {channel_column(channel, name): getattr(areas, name)[:, index] for name in _CHANNEL_FIELDS}
        table |= {
            channel_column(channel, f"{name}_scan"): measured.scans[:, index, at] for at, name in enumerate(_SCANS)
        }
    table |= {"rejected": np.zeros(len(psms), bool), "q_value": psms.q_value}
    for pair, (top, bottom) in places.items():
        table |= shared_table(areas.shared_error(top, bottom), pair)
    return table | ({"ion_mobility": areas.mobility} if np.isfinite(areas.mobility).any() else {})


def _pair_ratios(areas: Areas, top: int, bottom: int) -> Estimates:
    """Label-free work has no ratio; its status says whether the one channel was measured."""
    if top == bottom:
        return Estimates(areas.ratios(0, 0).status, *np.full((3, len(areas)), np.nan))
    return areas.ratios(top, bottom)


def _apex_seconds(areas: Areas) -> np.ndarray:
    """That of the largest channel."""
    return areas.apex_seconds[np.arange(len(areas)), np.nan_to_num(areas.area).argmax(axis=1)]
