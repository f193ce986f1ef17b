"""Each peptide in each sample: its ratio of new to old, the share of it that was replaced, and the rate of that."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tppquant.kinetics.pool import Forms, Pool
from tppquant.kinetics.series import Series
from tppquant.ratio.areas import Areas, Estimates, best_first
from tppquant.results.measured_run import MeasuredRun, Refit
from tppquant.robust import Z95, group_median
from tppquant.rollup.ratios import has_evidence, roll_up_peaks
from tppquant.status import Status
from tppquant.study.ions import Features, Ions
from tppquant.table import first_of_each

# Beyond any peak's own interval, as shares of the peptide. A trace of the old form comes with the medium's amino acids
# and with carry-over, and would pass for a slow rate. A trace of the new form can only be chance signal.
_OLD_TRACE_SD, _NEW_TRACE_SD = 0.0075, 0.001


class Peptides(NamedTuple):
    of_ion: np.ndarray
    ion: np.ndarray  # one of each peptide's
    protein: np.ndarray  # -1 if it is shared
    sites: np.ndarray  # (peptides, residues)
    prolines: np.ndarray


class Points(NamedTuple):
    peptide: np.ndarray
    sample: np.ndarray
    feature: np.ndarray  # its best measurement
    trust: np.ndarray
    new_to_old: Estimates


def list_peptides(ions: Ions, letters: str) -> Peptides:
    _, first, of_ion = np.unique(ions.forms, return_index=True, return_inverse=True)
    sites = np.array([[ions.sequences[ion].count(letter) for letter in letters] for ion in first])
    return Peptides(of_ion, first, ions.protein[first], sites, ions.precursors.prolines[first])


def gather_points(series: Series, ions: Ions, peptides: Peptides, features: Features) -> Points:
    """Charge states, fractions and repeated injections are joined."""
    rows = np.flatnonzero(~features.rejected)
    features = features.take(rows)
    sample, peptide, areas = series.sample_of_run[features.run], peptides.of_ion[features.ion], features.areas
    ratios = Estimates(np.zeros(len(rows), np.uint8), *np.zeros((3, len(rows))))
    for new, old in set(zip(series.new.tolist(), series.old.tolist(), strict=True)):
        for column, own in zip(ratios, areas.ratios(new, old), strict=True):
            np.copyto(column, own, where=series.new[sample] == new)
    trust = features.trust
    keys, point = np.unique(peptide * len(series) + sample, return_inverse=True)
    peak = np.unique(peptide * len(series.sample_of_run) + features.run, return_inverse=True)[1]
    joined = roll_up_peaks(point, len(keys), ratios, trust, peak, ions.precursors.charge[features.ion])
    best = best_first(ratios, trust, -np.nansum(areas.area, axis=1))
    best = best[np.unique(point[best], return_index=True)[1]]
    return Points(peptide[best], sample[best], rows[best], trust[best], joined)


def forms_of(
    series: Series, runs: Sequence[MeasuredRun], peptides: Peptides, features: Features, mixed: Refit
) -> tuple[Forms, Forms]:
    """Of the ions with one label site, and of those with two, whose features have a `mixed` form."""
    floors = np.array([max((each.model.noise_floor for each in run.models), default=1.0) for run in runs])
    peptide, sample = peptides.of_ion[features.ion], series.sample_of_run[features.run]

    def chosen(rows: np.ndarray, areas: Areas, order: np.ndarray) -> Forms:
        protein = np.where(peptides.protein >= 0, peptides.protein, -1 - np.arange(len(peptides.ion)))[peptide[rows]]
        area, high, height = (
            np.take_along_axis(each, order, 1) for each in (areas.area, areas.area_high, areas.height)
        )
        residue, height = peptides.sites.argmax(axis=1)[peptide[rows]], height / floors[features.run[rows], None]
        forms = Forms(sample[rows], residue, protein, area, high, np.nan_to_num(height))
        usable = np.flatnonzero(features.used[rows] & (areas.status == 0) & (area.sum(axis=1) > 0))
        return forms.take(usable[first_of_each(peptide[rows][usable], sample[rows][usable])])

    ends, rows = np.c_[series.old, series.new][sample], np.flatnonzero(peptides.sites.sum(axis=1)[peptide] == 1)
    three = np.insert(2 * ends[mixed.rows], 1, 1, axis=1)
    return chosen(rows, features.areas.take(rows), ends[rows]), chosen(*mixed, three)


def proline_conversions(series: Series, runs: Sequence[MeasuredRun], chased: np.ndarray) -> np.ndarray:
    """For each sample, the share of new protein's prolines that were made from labelled arginine."""
    of_run = [max((each.model.proline_conversion or 0 for each in run.models), default=0) for run in runs]
    return group_median(series.sample_of_run, np.array(of_run, float), len(series)) * ~chased


def replaced_shares(
    new_to_old: Estimates, sites: np.ndarray, sample: np.ndarray, pool: Pool, unconverted: np.ndarray
) -> Estimates:
    """From 0 to 1, with the interval. `sites` is (points, residues).

    New protein shows as the new form only if all its sites took the new label, and as the old form if none did
    and its prolines are `unconverted`.
    """
    (made_new, made_old), (kept_new, kept_old) = (
        [np.prod(chance**sites, axis=1) for chance in (each.share[sample], 1 - each.share[sample])] for each in pool
    )
    made_old = made_old * unconverted
    least, most = kept_new / (kept_new + kept_old), made_new / (made_new + made_old)

    def replaced(share: np.ndarray) -> np.ndarray:
        made, kept = share * kept_old - (1 - share) * kept_new, (1 - share) * made_new - share * made_old
        return np.where(share >= most, 1, np.where(share <= least, 0, made / (made + kept)))

    status = new_to_old.status
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.select([status == Status.UPPER_BOUND, status == Status.LOWER_BOUND], [0, np.inf], new_to_old[1])
        share, low, high = (1 - 1 / (1 + each) for each in (ratio, new_to_old.ci_low, new_to_old.ci_high))
        share = np.clip(share, least, most)
        pool_sd, baseline_sd = ((each.sd[sample] * (sites > 0)).max(axis=1, initial=0) for each in pool)
        doubt = Z95 * np.hypot(
            share * np.hypot(pool_sd, _OLD_TRACE_SD), (1 - share) * np.hypot(baseline_sd, _NEW_TRACE_SD)
        )
        down, up = (np.hypot(np.maximum(gap, 0), doubt) for gap in (share - low, high - share))
        ends = [replaced(each) for each in (share, share - down, share + up)]
    return Estimates(status, *(np.where(has_evidence(status), each, np.nan) for each in ends))


def rates_per_hour(replaced: Estimates, time_hours: np.ndarray) -> Estimates:
    """Under first-order replacement. An interval that reaches none or all leaves a bound, with the status of one."""
    with np.errstate(divide="ignore", invalid="ignore"):
        rate, low, high = (-np.log1p(-share) / time_hours for share in replaced[1:])
    floored, capped = low > 0, high < np.inf
    status = np.select(
        [~has_evidence(replaced.status), time_hours == 0, floored & capped, floored, capped],
        [replaced.status, Status.NO_SIGNAL, Status.QUANTIFIED, Status.LOWER_BOUND, Status.UPPER_BOUND],
        Status.NO_SIGNAL,
    ).astype(np.uint8)
    ends = (np.where(has_evidence(status), each, np.nan) for each in (low, high))
    return Estimates(status, np.where(status == Status.QUANTIFIED, rate, np.nan), *ends)
