"""Matches the runs of a study: aligns their times, and fills the gaps in their identifications."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tppquant.results.measured_run import MeasuredRun
from tppquant.robust import robust_sd
from tppquant.study.alignment import MIN_ANCHORS, Alignment, Landmarks, align
from tppquant.study.covered import with_bounds
from tppquant.study.design import Layout
from tppquant.study.ions import Features, Ions
from tppquant.study.mobilities import (
    MobilityScale,
    align_mobilities,
    at_mobility_edge,
    beyond_other_runs,
    counting_little,
    mobility_outliers,
    unparted_isobars,
)
from tppquant.study.transfers import (
    Candidates,
    Expectation,
    Sought,
    accept,
    expectations,
    in_one_channel,
    retention_outliers,
    traits,
)
from tppquant.wording import counted

FLAGS = ("peak_width", "mass_error", "envelope")
FLAG_REASONS = {
    "peak_width": "Its peak is much wider or narrower than the run's others. It still counts.",
    "mass_error": "Its mass error is far from the run's usual one. It still counts.",
    "envelope": "It is a poor fit among other ions. It still counts, weighted by its interval.",
    "ion_mobility": "By the other runs, it may be only a part of the ion, or hold another too. It counts little.",
    "mobility_edge": "In some run, this ion lies at the edge of the recorded mobilities. It counts in none.",
}
_LIMIT_SD = 4.0
_LEAST_SD = (0.15, 0.5)  # of the traits
# A neighbour that the fit sets aside cleanly does no harm, so a poor envelope needs both signs.
_MAX_INTERFERENCE, _MIN_QUALITY = 0.3, 0.6


@dataclass(frozen=True)
class Matched:
    features: Features
    flags: dict[str, np.ndarray]  # bool, for each feature
    alignments: dict[int, Alignment]
    transfer_candidates: np.ndarray  # for each run, as is the next
    decoy_transfers: np.ndarray
    notes: list[str]


class Aligned(NamedTuple):
    scales: list[dict[int, Alignment]]  # sets of runs that share a time scale
    features: Features  # in which the outliers are no longer used
    outlier: np.ndarray  # bool, for each feature: it elutes far from where the other runs have it
    mobilities: dict[int, MobilityScale]  # of the runs whose ion mobilities could be aligned


def align_runs(
    layout: Layout, ions: Ions, features: Features, channels: int, runs: Sequence[MeasuredRun] = ()
) -> Aligned:
    """The `runs` say which have ion mobility."""
    count, apex_seconds = len(layout.runs), features.apex_seconds
    sure = zip(layout.runs, features.by_run(count, features.used & features.trusted), strict=True)
    scales = align([Landmarks(run.name, features.ion[rows], apex_seconds[rows]) for run, rows in sure], len(ions))
    outlier = retention_outliers(features, scales, count)
    if channels > 1:
        # Partners share their peak, so a pair holds wherever it elutes. A wrong identification has none, and would
        # pass for a large change; but so does a large change, so only a pair can speak against it.
        lone = in_one_channel(features.areas)
        outlier &= lone & np.isin(features.ion, features.ion[features.used & ~lone & ~outlier])
    features, peak_sds = replace(features, used=features.used & ~outlier), list(map(_mobility_sd, runs))
    return Aligned(scales, features, outlier, align_mobilities(features, peak_sds, len(ions)) if any(peak_sds) else {})


def _mobility_sd(run: MeasuredRun) -> float | None:
    return run.models[0].model.mobility_sd if run.models else None


def match_runs(
    layout: Layout, runs: list[MeasuredRun], ions: Ions, aligned: Aligned,
    found: Iterable[tuple[int, Candidates, Sought]], transfer_fdr: float,
) -> Matched:  # fmt: skip
    """Add the transfers that pass to the identified features, and flag the doubtful ones of both.

    The runs are `found` in any order, and only what passes is kept of each.
    """
    count, parts = len(runs), {}
    alignments = {run: alignment for scale in aligned.scales for run, alignment in scale.items()}
    sought, decoy_transfers = np.zeros(count, np.int64), np.zeros(count)
    like: list[Expectation] = []
    ceilings: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    cut_off = np.zeros(len(ions), bool)
    cut_off[aligned.features.ion[at_mobility_edge(aligned.features.areas)]] = True
    for run, wanted, peaks in found:
        like = like or expectations(aligned.features, count, len(ions), aligned.mobilities)
        lacking = wanted.take(~wanted.identified)
        if len(lacking):
            parts[run], decoy_transfers[run] = accept(run, lacking, peaks, like[run], alignments[run], transfer_fdr)
        sought[run], cut_off[lacking.ion[at_mobility_edge(peaks.targets)]] = len(lacking), True
        if peaks.ceilings is not None and (known := np.isfinite(peaks.ceilings).any(axis=1)).any():
            ceilings[run] = wanted.ion[known], peaks.ceilings[known]
    del like
    features = Features.joined([aligned.features, *map(parts.pop, sorted(parts))])
    if ceilings:
        features = with_bounds(features, _by_feature(features, ceilings, count, len(ions)), aligned.scales, count)
    flags = dict(zip(FLAGS, flag_interference(features, count).T, strict=True))
    flags["retention_time"] = np.r_[aligned.outlier, np.zeros(len(features) - len(aligned.outlier), bool)]
    if aligned.mobilities and features.areas.area.shape[1] == 1:  # a ratio is the same in any conformer
        minor = mobility_outliers(features, aligned.mobilities, count)
        model = runs[next(iter(aligned.mobilities))].models[0].model
        limits = {run: runs[run].models[0].model.mobility_limits for run in aligned.mobilities}
        beyond = beyond_other_runs(features, aligned.mobilities, limits, [run.fraction for run in layout.runs])
        cut_off[features.ion[beyond]] = True
        mixed = unparted_isobars(features, ions, model.peak_fwhm_seconds, 2 * (model.mobility_sd or 0))
        flags["ion_mobility"], features = minor | mixed, counting_little(features, minor, mixed)
    notes = [*_alignment_notes(layout, runs, aligned.scales), *_mobility_notes(layout, runs, aligned)]
    if cut_off.any():  # or the runs that lose it would seem to lack it
        flags["mobility_edge"] = cut_off[features.ion]
        features = replace(features, used=features.used & ~flags["mobility_edge"])
        notes.append(
            f"{counted(int(cut_off.sum()), 'ion')} at the edge of the recorded mobilities could not be compared "
            "between runs. They are flagged mobility_edge in measurements.tsv."
        )
    return Matched(features, flags, alignments, sought, decoy_transfers, notes)


def _by_feature(
    features: Features, ceilings: dict[int, tuple[np.ndarray, np.ndarray]], runs: int, ions: int
) -> np.ndarray:
    """(features, channels), from some ions of each run and their ceilings."""
    found, rows_of = np.full(features.areas.area.shape, np.nan), features.by_run(runs, features.used)
    for run, (ion, own) in ceilings.items():
        of_ion = np.full((ions, own.shape[1]), np.nan)
        of_ion[ion] = own
        found[rows_of[run]] = of_ion[features.ion[rows_of[run]]]
    return found


def flag_interference(features: Features, runs: int) -> np.ndarray:
    """Booleans (rows, FLAGS): signs that a peak is not the peptide's alone (Zhang et al. 2010, step 2)."""
    flags = np.zeros((len(features.run), len(FLAGS)), bool)
    for rows in features.by_run(runs, features.used):
        areas, identified = features.areas.take(rows), ~features.transferred[rows]
        own = traits(areas, areas.take(identified))
        unusual = np.abs(own) > _LIMIT_SD * np.fmax([robust_sd(trait) for trait in own[identified].T], _LEAST_SD)
        flags[rows] = np.c_[unusual, (areas.interference > _MAX_INTERFERENCE) & (areas.quality < _MIN_QUALITY)]
    return flags


def _alignment_notes(layout: Layout, runs: list[MeasuredRun], scales: list[dict[int, Alignment]]) -> list[str]:
    notes = []
    alone = [run.name for number, run in enumerate(layout.runs) if not any(number in scale for scale in scales)]
    if alone and len(runs) > 1:
        notes.append(
            f"These runs share fewer than {MIN_ANCHORS} identifications with the others, so they were not aligned "
            f"and nothing was transferred to or from them: {', '.join(alone)}."
        )
    if loose := [
        f"{alignment.run} ({alignment.sd_seconds:.0f} s)"
        for scale in scales
        for run, alignment in scale.items()
        if alignment.sd_seconds > runs[run].models[0].model.peak_fwhm_seconds
    ]:
        notes.append(
            "After alignment, retention times still scatter by more than a peak's width, so few identifications can "
            f"be transferred. Were the column and the gradient the same in {', '.join(loose)}?"
        )
    if len(scales) > 1:
        notes.append(
            f"The runs fall into {len(scales)} sets with too little in common to align; each was matched apart."
        )
    return notes


def _mobility_notes(layout: Layout, runs: list[MeasuredRun], aligned: Aligned) -> list[str]:
    in_time = sorted(run for scale in aligned.scales for run in scale)
    apart = [layout.runs[run].name for run in in_time if _mobility_sd(runs[run]) and run not in aligned.mobilities]
    note = (
        "The ion mobilities of these runs could not be aligned with any other run's, so transfers into them are "
        f"sought at all mobilities: {', '.join(apart)}."
    )
    return [note] if apart else []
