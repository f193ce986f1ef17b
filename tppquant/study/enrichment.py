"""Runs that were enriched for modified peptides. Sites come from them, and proteins from the whole-proteome runs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.modified_sites import modified_sites
from tppquant.results.cautions import MIN_COUNT, Caution
from tppquant.settings import StudySettings
from tppquant.study.analysis import Analysis, Measured, Rolled, analyse
from tppquant.study.contrasts import Contrast, columns_of
from tppquant.study.design import Layout
from tppquant.study.ions import Features, Ions, usable_psms
from tppquant.study.profiles import typical_shift
from tppquant.wording import first_few

_ENRICHED_SHARE = 0.4  # of a run's PSMs; a whole proteome has a few percent
_ENRICHED_FOLD = 3.0  # over the run with the fewest
_SAMPLED_PSMS = 2000
_FAR_FRACTIONS = 10**7  # beyond any that a design can state
_SHOWN = 4


class EnrichedSites(NamedTuple):
    analysis: Analysis
    sites: Rolled
    log2_offsets: dict[str, float]  # by contrast: where the sites' own centre lies, on the proteome's scale
    cautions: list[Caution]


def with_kinds_apart(layout: Layout) -> Layout:
    """Identifications are transferred between neighbouring fractions, which runs of the two kinds are not."""
    runs = [run._replace(fraction=run.fraction + _FAR_FRACTIONS * run.enriched) for run in layout.runs]
    return replace(layout, runs=runs)


def in_enriched_runs(layout: Layout, features: Features) -> np.ndarray:
    return np.array([run.enriched for run in layout.runs])[features.run]


def of_kind(measured: Measured, enriched: bool, contrasts: list[Contrast]) -> Measured:
    number = np.cumsum([run.enriched == enriched for run in measured.layout.runs]) - 1
    features, other_peaks = (each.take(in_enriched_runs(measured.layout, each) == enriched) for each in measured[:2])
    features, other_peaks = (replace(each, run=number[each.run]) for each in (features, other_peaks))
    return Measured(features, other_peaks, measured.layout.of_kind(enriched), contrasts)


def analyse_sites(measured: Measured, ions: Ions, proteome: Analysis, study: StudySettings) -> EnrichedSites:
    """The enriched runs are centred on their own sites, or with `keep_offset` as their proteome's samples were."""
    # Proteins that are known not to change are hardly in these runs.
    own = replace(study, normalise="median", normalise_on=()) if study.normalise == "proteins" else study
    analysis = analyse(measured, ions, own, sites=True)
    offsets = _log2_centres(analysis) - _log2_centres(proteome)
    names = [contrast.name for contrast in measured.contrasts] if study.normalise != "none" else []
    log2_offsets = dict(zip(names, offsets.tolist(), strict=False))
    if not study.keep_offset or study.normalise == "none":
        return EnrichedSites(analysis, analysis.rolled, log2_offsets, list(_two_populations(analysis)))
    sample_shift, theirs = (typical_shift(each.matrix.shift, each.measured.every) for each in (analysis, proteome))
    wanted = np.array([theirs[each].mean() for each in _counterparts(measured.layout, proteome.measured.layout)])
    analysis = replace(analysis, matrix=replace(analysis.matrix, shift=analysis.matrix.shift - sample_shift + wanted))
    return EnrichedSites(analysis, analysis.of_others(ions, True), log2_offsets, [])


def _counterparts(enriched: Layout, proteome: Layout) -> list[list[int]]:
    """For each enriched sample, the proteome's samples of the same material in the same mixture."""

    def keys(layout: Layout) -> list[tuple[object, ...]]:
        own = [(sample.condition, sample.replicate, sample.channel) for sample in layout.samples]
        held = [[own[at] for at in mixture if at >= 0] for mixture in layout.sample_at]
        return [(key, *held[sample.mixture]) for key, sample in zip(own, layout.samples, strict=True)]

    theirs = keys(proteome)
    return [[at for at, other in enumerate(theirs) if other == key] for key in keys(enriched)]


def without_counterpart(layout: Layout) -> Iterator[str]:
    """What stands in the way of `keep_offset`."""
    enriched = layout.of_kind(True)
    for sample, found in zip(enriched.samples, _counterparts(enriched, layout.of_kind(False)), strict=True):
        if not found and sample.row >= 0:
            yield (
                f"row {sample.row}: --keep-offset needs a whole-proteome run with the same conditions, replicates and "
                "channels as this enriched one"
            )


def _log2_centres(analysis: Analysis) -> np.ndarray:
    """What normalisation took off each contrast."""
    _, _, layout, contrasts = analysis.measured
    shift = typical_shift(analysis.matrix.shift, analysis.measured.biological)
    return columns_of(layout).fit(shift[None], [each.numbers(layout) for each in contrasts]).log2_fold_change[:, 0]


def _two_populations(analysis: Analysis) -> Iterator[Caution]:
    for contrast, verdict in zip(analysis.measured.contrasts, analysis.rolled.verdicts, strict=True):
        if analysis.method != "none" and (sides := verdict.sides).lopsided:
            yield Caution(
                f"Two populations of sites in {contrast.name}",
                f"{max(sides.up, sides.down):,} of {sides.total:,} sites lie well to one side of the largest "
                f"population in {contrast.name}, which was taken as unchanged. If most sites changed, give "
                "--keep-offset.",
            )


def undeclared_findings(layout: Layout, runs: Sequence[LabelledPsms]) -> list[Caution]:
    """Runs that are far richer in modified peptides than others, with which the design pools them."""
    whole = [(run.name, psms) for run, psms in zip(layout.runs, runs, strict=True) if not run.enriched]
    shares = {name: share for name, psms in whole if np.isfinite(share := _modified_share(psms))}
    # Beside declared runs, one that looks like them is doubtful even if it is alone.
    least = min(shares.values(), default=0.0) * (len(whole) == len(runs))
    rich = {name: share for name, share in shares.items() if share >= max(_ENRICHED_SHARE, _ENRICHED_FOLD * least)}
    if not rich:
        return []
    listed = first_few([f"{name} ({share:.0%})" for name, share in rich.items()], _SHOWN)
    return [
        Caution(
            "Enriched runs are not declared",
            f"Many PSMs are of modified peptides in {listed}, but the design takes these runs for the whole proteome. "
            "An enriched aliquot that was mixed a little differently then makes unchanged sites look changed. The "
            "design needs a column `enriched` that has yes for these runs and no for the others.",
        )
    ]


def _modified_share(run: LabelledPsms) -> float:
    """NaN for too few PSMs."""
    rows = np.flatnonzero(usable_psms(run))
    rows = rows[np.argsort(run.precursors.peptide[rows], kind="stable")][:: len(rows) // _SAMPLED_PSMS + 1]
    return float(modified_sites(run.take(rows)).regulated.mean()) if len(rows) >= MIN_COUNT else np.nan
