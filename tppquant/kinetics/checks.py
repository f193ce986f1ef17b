"""Signs that a series is not what its design says, and what its half-lives cannot allow for."""

from collections.abc import Iterator

import numpy as np

from tppquant.kinetics.curves import Curves
from tppquant.kinetics.half_lives import QUANTIFIED, SLOWER_THAN_GROWTH
from tppquant.kinetics.points import Points
from tppquant.kinetics.pool import Pool
from tppquant.kinetics.series import Series
from tppquant.results.cautions import MIN_COUNT, Caution
from tppquant.robust import group_median
from tppquant.rollup.ratios import has_evidence
from tppquant.status import Status
from tppquant.table import Table
from tppquant.wording import three_digits

_FEWEST_PEPTIDES = 8
_CLEAR_STEP = 0.1  # of a peptide's new share, from its first time to its last
_OFF_CURVE_FOLD = 1.5
_MOST_AT_ODDS_SHARE, _MOST_POOR_SHARE, _MOST_UNDER_GROWTH_SHARE = 0.25, 0.25, 0.1
_MOST_AT_START, _POOR_BASELINE, _POOR_POOL = 0.02, 0.1, 0.6


def backwards(series: Series, points: Points, channels: tuple[str, ...]) -> Iterator[str]:
    """Mistakes of the design: the form that it calls new falls with time, or is there from the start."""
    status, ratio = points.new_to_old[:2]
    share = np.select([status == Status.UPPER_BOUND, status == Status.LOWER_BOUND], [0, 1], ratio / (1 + ratio))
    hours = series.time_hours[points.sample]
    for condition, new in sorted(set(zip(series.condition.tolist(), series.new.tolist(), strict=True))):
        rows = np.flatnonzero(((series.condition == condition) & (series.new == new))[points.sample] & (share >= 0))
        rows = rows[np.argsort(hours[rows], kind="stable")]
        first, last = (each[np.unique(points.peptide[each], return_index=True)[1]] for each in (rows, rows[::-1]))
        step, at_start = (share[last] - share[first])[hours[last] > hours[first]], share[rows][hours[rows] == 0]
        falls = np.sum(step < -_CLEAR_STEP) >= max(_FEWEST_PEPTIDES, 3 * np.sum(step > _CLEAR_STEP))
        if falls or (len(at_start) >= _FEWEST_PEPTIDES and np.median(at_start) > 0.5):
            name = series.conditions[condition]
            yield (
                f"the {channels[new]} form {'falls with time' if falls else 'is the main one at time 0'}"
                f"{f' in {name}' * bool(name)}, so it is not the new protein. "
                "Check the times, and say which is new with --new or a column `channel`"
            )


def series_findings(series: Series, points: Points, curves: Curves, proteins: Table) -> Iterator[Caution]:
    rate = np.r_[curves.protein_rates.value, np.nan][curves.protein]
    with np.errstate(divide="ignore", invalid="ignore"):
        # Every share counts here, since a sample with a wrong time has many that are only bounds.
        apparent_hours = -np.log1p(-curves.replaced.value) / rate
    hours = series.time_hours[points.sample]
    rows = np.flatnonzero(~np.isnan(apparent_hours) & (rate * hours > 0.02) & (rate * hours < 2))
    apparent = group_median(points.sample[rows], apparent_hours[rows], len(series))
    off = (apparent > series.time_hours * _OFF_CURVE_FOLD) | (apparent < series.time_hours / _OFF_CURVE_FOLD)
    if len(wrong := np.flatnonzero(off & (np.bincount(points.sample[rows], minlength=len(series)) >= MIN_COUNT))):
        listed = (f"{series.names[at]} as if at {three_digits(min(apparent[at], 9999))} h" for at in wrong[:4])
        yield Caution(
            "A sample is off the curves",
            f"These samples are labelled unlike their stated times: {', '.join(listed)}. Check the design's times and "
            "files. A lag before the label reaches the cells does this to the first.",
        )
    elif len(odd := np.flatnonzero((at_odds := shares_at_odds(series, points, curves)) > _MOST_AT_ODDS_SHARE)):
        listed = (f"{series.names[at]} ({at_odds[at]:.0%})" for at in odd[np.argsort(-at_odds[odd], kind="stable")][:4])
        yield Caution(
            "A sample does not follow the others",
            f"In these samples many proteins have another rate than in the rest of their series: {', '.join(listed)}. "
            "Check the design's files and conditions. Cells that were not in a steady state do this too.",
        )
    rows = np.flatnonzero((hours == 0) & has_evidence(curves.replaced.status))
    at_start = group_median(points.sample[rows], curves.replaced.value[rows], len(series))
    if len(rows) >= MIN_COUNT and np.nanmax(at_start) > _MOST_AT_START:
        yield Caution(
            "New protein at time 0",
            f"In {series.names[np.nanargmax(at_start)]}, {np.nanmax(at_start):.0%} of the protein is new already. "
            "Check the design's times and files.",
        )
    status = proteins["status"][~proteins["contaminant"]]
    poor, slow = (int(np.sum(status == each)) for each in (Status.POOR_FIT.text, SLOWER_THAN_GROWTH))
    fitted = poor + slow + int(np.sum(status == QUANTIFIED))
    if fitted >= MIN_COUNT and poor > _MOST_POOR_SHARE * fitted:
        yield Caution(
            "The curves do not fit",
            f"{poor:,} of {fitted:,} proteins follow no first-order curve. Check the design's times and files.",
        )
    if fitted >= MIN_COUNT and slow > _MOST_UNDER_GROWTH_SHARE * fitted:
        yield Caution(
            "The cells grew more slowly",
            f"{slow:,} of {fitted:,} proteins are replaced more slowly than growth alone would. The doubling time is "
            "probably too short, which makes every half-life too long.",
        )


def shares_at_odds(series: Series, points: Points, curves: Curves) -> np.ndarray:
    """For each sample, the share of its proteins whose rate most other samples of its condition contradict.

    Samples are held against each other, since a wrong one draws the curves to itself. NaN for too few proteins.
    """
    rows = np.flatnonzero(has_evidence(curves.rates.status) & (curves.protein >= 0))
    shares = np.full(len(series), np.nan)
    for condition in range(len(series.conditions)):
        own = rows[series.condition[points.sample[rows]] == condition]
        samples, column = np.unique(points.sample[own], return_inverse=True)
        proteins, row = np.unique(curves.protein[own], return_inverse=True)
        shape = len(proteins), len(samples)
        low, high = (
            group_median(row * len(samples) + column, ends[own], shape[0] * shape[1]).reshape(shape)
            for ends in (curves.rates.ci_low, curves.rates.ci_high)
        )
        others = np.isfinite(low).sum(axis=1) - 1
        for at, sample in enumerate(samples):
            apart = (low[:, [at]] > high * _OFF_CURVE_FOLD) | (low > high[:, [at]] * _OFF_CURVE_FOLD)
            if (compared := np.isfinite(low[:, at]) & (others > 0)).sum() >= MIN_COUNT:
                shares[sample] = np.mean((apart.sum(axis=1) > others / 2)[compared])
    return shares


def series_cautions(
    series: Series, points: Points, pool: Pool, corrected: bool, chased: bool, referenced: bool = False
) -> Iterator[Caution]:
    seen = points.sample[has_evidence(points.new_to_old.status)]
    if len(empty := np.setdiff1d(np.arange(len(series)), seen)):
        yield Caution("Empty samples", f"Nothing was measured in {', '.join(series.names[empty])}.")
    if corrected and not pool.enrichment.proteins.any():
        cause = "Too few peptides have two label sites of one residue, or the label has three channels"
        if referenced:
            cause = "Too few peptides with two label sites are partly replaced, or the starting label is not known"
        yield Caution(
            "Recycling was not measured",
            f"{cause}, so the pool of amino acids is taken as pure. If the cells recycle the old label, the half-lives "
            "are too long.",
        )
    if corrected and chased and not pool.baseline.proteins.any():
        yield Caution(
            "The starting label was not measured",
            "The cells are taken as fully labelled at time 0. If they were not, long half-lives are too short. "
            "A sample of time 0 would show it.",
        )
    if (most := pool.baseline.share.max()) > _POOR_BASELINE:
        yield Caution(
            "Poor labelling",
            f"At time 0, {most:.0%} of the sites lacked the old label. That is corrected for as if it were so in every "
            "protein, but slow ones will have had less of it, and their half-lives are too short.",
        )
    if (least := pool.enrichment.share[series.time_hours > 0].min()) < _POOR_POOL:
        yield Caution(
            "Much recycling",
            f"As little as {least:.0%} of the pool carries the new label. If it was still rising, as in an animal, "
            "the half-lives are too long even after the correction.",
        )
    if len(series.conditions) > 1 and not series.replicated.all():
        yield Caution(
            "No replicates",
            "A condition has one sample for each time, so the test cannot tell its effect from a difference between "
            "two cultures. Proteins are judged against the spread of the others.",
        )
