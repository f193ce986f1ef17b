"""Measuring a peptide in the runs that did not identify it, with false transfers counted by decoys."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tppquant.labels.precursors import Precursors
from tppquant.ratio.areas import Areas, vagueness
from tppquant.results.measured_run import MeasuredRun
from tppquant.robust import group_median, median_of_others, robust_sd
from tppquant.rollup.ratios import psm_trust
from tppquant.status import Status
from tppquant.study.alignment import Alignment, from_common, to_common
from tppquant.study.covered import at_strongest_channel, has_covered_channel
from tppquant.study.design import Layout
from tppquant.study.ions import Features, Ions, Origins, apex_of, has_signal
from tppquant.study.mobilities import MobilityScale
from tppquant.table import Rows

# Peptide masses lie in bands this far apart, so a decoy moved by whole bands meets as many strangers as its target.
_BAND_DA = 1.000495
_DECOY_BANDS = np.array([7, -7, 9, -9, 11, -11, 13, -13, 8, -8, 10, -10])  # clear of the peptide's own isotopes
_ENOUGH_DECOYS = 2000
_MOST_DECOYS = 5000  # some tens of these pass at 1%, which places the cut well enough however many targets there are
_POOR_DECOYS = 0.95  # the share of the decoys whose scores count as no sign of an ion
_STRAY_SD, _STRAY_WIDTHS = 6.0, 2.0
_LEAST_SD = (0.08, 0.3)  # of the traits


@dataclass(frozen=True)
class Candidates(Rows):
    """Ions to be looked for in one run, at `precursors.seconds` and, where that is known, `precursors.mobility`."""

    ion: np.ndarray  # numbered over the whole study
    faims_volts: np.ndarray
    precursors: Precursors

    @property
    def identified(self) -> np.ndarray:
        """The run has these itself, and lacks only a partner. The others were identified in other runs."""
        return self.precursors.trusted


@dataclass(frozen=True)
class Sought:
    """What was found where the candidates should be, and at masses where they should not."""

    targets: Areas  # a row for each candidate that the run did not identify
    decoys: Areas  # whole copies of the candidates, one after another; or one copy of a sample of them
    # Further fits that started from another channel, each with its rows among the targets and then the decoys.
    retries: tuple[tuple[np.ndarray, Areas], ...] = ()
    ceilings: np.ndarray | None = None  # (all candidates, channels): the most that a covered channel's area can be


class Expectation(NamedTuple):
    """What a true transfer into one run looks like, in the `traits` of its peak."""

    identified: Areas
    usual: np.ndarray  # (ions, traits): in the runs that identified the ion
    carried: np.ndarray  # bool (traits,): whether `usual` foretells this run's
    sd: np.ndarray  # (traits,)
    mobility: MobilityScale | None = None


class Accepted(NamedTuple):
    features: Features
    decoy_transfers: float  # for one decoy a candidate


def fit_numbers(ion: np.ndarray, turns: np.ndarray | int, channels: int) -> np.ndarray:
    """What tells a run's fits of other runs' ions apart. Each started `turns` channels after the identified one."""
    return np.asarray(ion * channels + turns, np.int32)


def sought_in_fits(
    precursors: Precursors, faims_volts: np.ndarray, fit: np.ndarray, seconds: np.ndarray,
    mobility: np.ndarray | None = None,
) -> Candidates:  # fmt: skip
    """Undoes `fit_numbers`. The first two have a row for each ion of the study, and the others are of `Origins`."""
    channels = precursors.mass_da.shape[1]
    ion, turns = np.divmod(fit.astype(np.int64), channels)
    channel = (precursors.channel[ion] + turns) % channels
    sought = replace(precursors.take(ion), seconds=seconds, channel=channel, trusted=np.zeros(len(ion), bool))
    if mobility is not None:
        sought = replace(sought, mobility=mobility.astype(float))
    return Candidates(ion, faims_volts[ion], sought)


def common_times(
    features: Features, scale: dict[int, Alignment], rows_of: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of a scale's runs, and their apexes on that scale."""
    apex_seconds = features.apex_seconds
    times = [to_common(alignment, apex_seconds[rows_of[run]]) for run, alignment in scale.items()]
    return np.concatenate([rows_of[run] for run in scale]), np.concatenate(times)


def retention_outliers(features: Features, scales: list[dict[int, Alignment]], runs: int) -> np.ndarray:
    """Identifications that elute far from where most runs have the ion: another peak, or a wrong match."""
    stray = np.zeros(len(features.run), bool)
    rows_of = features.by_run(runs, features.used)
    for scale in scales:
        rows, seconds = common_times(features, scale, rows_of)
        limits = [
            max(_STRAY_SD * alignment.sd_seconds, _STRAY_WIDTHS * _typical_width(features.areas.take(rows_of[run])))
            for run, alignment in scale.items()
        ]
        ion, limit = features.ion[rows], np.repeat(limits, [len(rows_of[run]) for run in scale])
        # The feature nearest the middle stands for the ion. Of two that disagree, the taller is believed.
        distance = np.abs(seconds - group_median(ion, seconds, ion.max() + 1)[ion])
        order = np.lexsort((-features.areas.area[rows, 0], np.round(distance / limit.max(), 1), ion))
        believed = np.zeros(ion.max() + 1)
        believed[ion[order[::-1]]] = seconds[order[::-1]]
        stray[rows] = np.abs(seconds - believed[ion]) > limit
    return stray


def candidates(
    ions: Ions, features: Features, scales: list[dict[int, Alignment]], mobilities: dict[int, MobilityScale],
    layout: Layout, runs: Sequence[MeasuredRun],
) -> Iterator[tuple[int, Callable[[], Candidates]]]:  # fmt: skip
    """For each aligned run, the ions it lacks that a run of its own or a neighbouring fraction identified.

    After them come its own ions whose partner is covered by other ions.
    They are made when they are needed: those of all runs together are much of a large study's memory.
    """
    fractions = np.array([run.fraction for run in layout.runs])
    donors_of, used_of = (features.by_run(len(runs), features.used & extra) for extra in (features.trusted, True))
    rows_of, volts = features.by_run(len(runs)), np.nan_to_num(ions.faims_volts, nan=np.inf)
    covered = has_covered_channel(features.areas)
    for scale in scales:
        for fraction in np.unique(fractions[list(scale)]):
            near = {run: alignment for run, alignment in scale.items() if abs(fractions[run] - fraction) <= 1}
            rows, seconds = common_times(features, near, donors_of)
            common_seconds = group_median(features.ion[rows], seconds, len(ions))
            for run in (run for run in scale if fractions[run] == fraction):
                expected = from_common(scale[run], common_seconds)
                expected[features.ion[used_of[run]]] = np.nan
                recorded = np.isin(volts, volts[features.ion[rows_of[run]]])
                # A peak whose apex is just outside the run is still nearly half in it.
                inside = np.clip(expected, *runs[run].span_seconds)
                reach_seconds = _typical_width(features.areas.take(rows_of[run])) / 4
                ion = np.flatnonzero(recorded & (np.abs(inside - expected) <= reach_seconds))
                own = features.take(used_of[run][covered[used_of[run]]])
                if len(ion) or len(own):
                    yield run, partial(_candidates, ions, ion, inside[ion], mobilities.get(run), own)


def _candidates(
    ions: Ions, ion: np.ndarray, seconds: np.ndarray, scale: MobilityScale | None, covered: Features
) -> Candidates:
    mobility = _expected_mobility(scale, ion).astype(float)
    lacking = replace(ions.precursors.take(ion), seconds=seconds, mobility=mobility, trusted=np.zeros(len(ion), bool))
    own = replace(ions.precursors.take(covered.ion), trusted=np.ones(len(covered), bool))
    every = np.r_[ion, covered.ion]
    precursors = Precursors.joined([lacking, at_strongest_channel(own, covered.areas)])
    return Candidates(every, ions.faims_volts[every], precursors)


def _expected_mobility(scale: MobilityScale | None, ion: np.ndarray) -> np.ndarray:
    return scale.expected(ion) if scale else np.full(len(ion), np.nan, np.float32)


def decoys_of(wanted: Candidates) -> list[Candidates]:
    """Copies that differ only in mass. Few targets get several, so that 1% can still be measured."""
    copies = min(math.ceil(_ENOUGH_DECOYS / len(wanted.ion)), len(_DECOY_BANDS))
    rows = _decoyed(wanted.precursors, min(len(wanted.ion), _MOST_DECOYS))
    targets = wanted.precursors.take(rows)
    bands = [_DECOY_BANDS[(targets.peptide + copy) % len(_DECOY_BANDS)] for copy in range(copies)]
    label_bands = np.rint(np.ptp(targets.mass_da, axis=1))
    shifts_da = [_BAND_DA * (each + np.sign(each) * label_bands) for each in bands]
    moved = (replace(targets, mass_da=targets.mass_da + shift_da[:, None]) for shift_da in shifts_da)
    return [Candidates(wanted.ion[rows], wanted.faims_volts[rows], decoys) for decoys in moved]


def _decoyed(targets: Precursors, decoys: int) -> np.ndarray:
    """Each decoy's target. Fewer than all are drawn by the peptide's hash, which keeps its charges together."""
    if decoys >= len(targets):
        return np.tile(np.arange(len(targets)), decoys // len(targets))
    return np.sort(np.argsort(targets.peptide, kind="stable")[:decoys])


def expectations(features: Features, runs: int, ions: int, mobilities: dict[int, MobilityScale]) -> list[Expectation]:
    """For each run. A peptide brings its own peak width and mass error along, where shared ions show that it does."""
    rows_of = features.by_run(runs, features.used)
    identified = [features.areas.take(rows) for rows in rows_of]
    own, ion = np.concatenate([traits(areas, areas) for areas in identified]), features.ion[np.concatenate(rows_of)]
    usual = np.column_stack([group_median(ion, trait, ions) for trait in own.T])
    surprise = own - np.column_stack([median_of_others(ion, trait) for trait in own.T])
    edges = np.cumsum([len(rows) for rows in rows_of])[:-1]
    found = []
    by_run = zip(identified, np.split(own, edges), np.split(surprise, edges), strict=True)
    for run, (areas, alone, paired) in enumerate(by_run):
        sd = np.array([[robust_sd(trait[np.isfinite(trait)]) for trait in each.T] for each in (alone, paired)])
        found.append(Expectation(areas, usual, sd[1] < sd[0], np.fmax(np.fmin(*sd), _LEAST_SD), mobilities.get(run)))
    return found


def accept(
    run: int, wanted: Candidates, found: Sought, like: Expectation, alignment: Alignment, fdr: float
) -> Accepted:
    """The transfers that score so well that decoys put the false ones among them at `fdr` or less.

    Most strangers show in one channel only, and would pass for the largest changes. So ions in one channel are
    held to `fdr` by themselves, and cannot hide their false ones among the many true pairs.
    """
    copies = len(found.decoys) / len(found.targets)
    own = np.r_[: len(found.targets), _decoyed(wanted.precursors, len(found.decoys))]
    ion, seconds = wanted.ion[own], wanted.precursors.seconds[own]
    fits, score, turns = _best_fits(found, lambda areas, rows: _score(areas, ion[rows], seconds[rows], like, alignment))
    targets, decoys = np.split(score, [len(found.targets)])
    lone_targets, lone_decoys = np.split(in_one_channel(fits), [len(found.targets)])
    q_value = _q_values(targets, decoys, lone_targets, lone_decoys, copies)
    rows = np.flatnonzero((q_value <= fdr) & np.isfinite(targets))
    areas, no = fits.take(rows), np.zeros(len(rows), bool)
    fit = fit_numbers(wanted.ion[rows], turns[rows], areas.area.shape[1])
    mobility = _expected_mobility(like.mobility, wanted.ion[rows])
    features = Features(
        run=np.full(len(rows), run), ion=wanted.ion[rows], areas=areas, peak=np.full(len(rows), -1),
        trust=psm_trust(1 - q_value[rows], np.zeros(len(rows)), areas.quality),
        trusted=no, used=~no, transfer_q_value=q_value[rows], rejected=no,
        origins=Origins(np.full(len(rows), "", object), seconds[rows], fit, mobility),
    )  # fmt: skip
    least = [targets[rows][lone_targets[rows] == lone].min(initial=np.inf) for lone in (False, True)]
    return Accepted(features, (decoys >= np.where(lone_decoys, least[1], least[0])).sum() / copies)


def _q_values(
    targets: np.ndarray, decoys: np.ndarray, lone_targets: np.ndarray, lone_decoys: np.ndarray, copies: float
) -> np.ndarray:
    """Of all targets together; and for one that is `lone`, in one channel, at least that among its own kind."""
    together = decoy_q_values(targets, decoys, copies)
    # Only an ion that is not there leaves its place to a stranger. A few lone ones could never pass without that.
    per_absent = copies / absent_share(targets, decoys)
    lone = lone_targets & np.isfinite(targets)
    together[lone] = np.maximum(together[lone], decoy_q_values(targets[lone], decoys[lone_decoys], per_absent))
    return together


def in_one_channel(areas: Areas) -> np.ndarray:
    """Whether each was found without any partner. Never so without a label."""
    return np.asarray(((areas.area > 0).sum(axis=1) == 1) & (areas.area.shape[1] > 1))


def absent_share(targets: np.ndarray, decoys: np.ndarray) -> float:
    """At most how many of the targets are not there, by those that score as nearly all decoys do (Storey 2002)."""
    poor = np.quantile(decoys, _POOR_DECOYS, method="lower")
    return min(((targets <= poor).sum() + 1) / len(targets) / (decoys <= poor).mean(), 1.0)


def _best_fits(
    found: Sought, score_of: Callable[[Areas, np.ndarray], np.ndarray]
) -> tuple[Areas, np.ndarray, np.ndarray]:
    """Of each target and then each decoy, with their scores, and how many channels further on each fit started.

    Both get as many tries, so the decoys allow for that.
    """
    fits = Areas.joined([found.targets, found.decoys])
    score = score_of(fits, np.arange(len(fits)))
    turns = np.zeros(len(fits), np.int64)
    for attempt, (rows, again) in enumerate(found.retries, 1):
        own = score_of(again, rows)
        better = own > score[rows]
        fits.put(rows[better], again.take(better))
        score[rows[better]] = own[better]
        turns[rows[better]] = attempt  # true of the targets, whose retries come first
    return fits, score, turns


def decoy_q_values(targets: np.ndarray, decoys: np.ndarray, copies: float) -> np.ndarray:
    """For each target, the lowest false share of any cut that keeps it; 1 if nothing was found.

    One decoy is added to the count, without which the estimate runs low.
    """
    order = np.argsort(targets)
    kept = len(targets) - np.searchsorted(targets[order], targets[order])
    false = (len(decoys) - np.searchsorted(np.sort(decoys), targets[order]) + 1) / copies
    q_value = np.empty(len(targets))
    q_value[order] = np.minimum.accumulate(np.minimum(false / kept, 1))
    return np.where(np.isfinite(targets), q_value, 1.0)


def _score(areas: Areas, ion: np.ndarray, seconds: np.ndarray, like: Expectation, alignment: Alignment) -> np.ndarray:
    """How much a peak looks like the ion's in other runs. Its height is left out: that is what may have changed."""
    sd_seconds = max(alignment.sd_seconds, 0.05 * _typical_width(like.identified), 0.1)
    shape = (traits(areas, like.identified) - like.usual[ion] * like.carried) / like.sd
    z = np.c_[(apex_of(areas) - seconds) / sd_seconds, shape]
    score = -2 * np.log1p(z**2 / 3).sum(axis=1)  # Student's t with three degrees of freedom
    score += 3 * np.log(np.maximum(np.nan_to_num(_peak_quality(areas), nan=1), 1e-3))
    if like.mobility:
        score += _mobility_score(areas, ion, like.mobility)
    return np.where(has_signal(areas) & np.isfinite(score), score, -np.inf)


def _mobility_score(areas: Areas, ion: np.ndarray, scale: MobilityScale) -> np.ndarray:
    """A peak far from the ion's conformers cannot pass: it may be an isomer's, which no decoy stands for.

    An ion that had to be sought at all mobilities scores as one that is only just near enough.
    """
    distance = np.fmin.reduce(scale.distances(ion, areas.mobility), axis=1)
    z = np.nan_to_num(distance, nan=scale.furthest) / scale.doubt
    return np.where(distance > scale.furthest, -np.inf, -2 * np.log1p(z**2 / 3))


def _peak_quality(areas: Areas) -> np.ndarray:
    """A fit's quality is that of its worst channel, but a partner too vague to keep says nothing against the peak."""
    dropped = (areas.channel_status == Status.POOR_FIT).any(axis=1)
    kept = (1 - areas.interference) / vagueness(areas.log_widths())
    return np.where(dropped, np.fmax(areas.quality, kept), areas.quality)


def _typical_width(areas: Areas) -> float:
    widths = areas.fwhm_seconds[np.isfinite(areas.fwhm_seconds)]
    return float(np.median(widths)) if len(widths) else 0.0


def traits(areas: Areas, typical: Areas) -> np.ndarray:
    """(rows, 2): log peak width and mass error in ppm, less the medians of `typical`; 0 where a method gives none."""

    def columns(peaks: Areas) -> list[np.ndarray]:
        return [np.log(np.where(peaks.fwhm_seconds > 0, peaks.fwhm_seconds, np.nan)), peaks.error_ppm]

    medians = [np.median(known) if len(known := c[np.isfinite(c)]) else np.nan for c in columns(typical)]
    return np.nan_to_num(np.column_stack(columns(areas)) - medians)
