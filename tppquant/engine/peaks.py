"""Which precursors belong to one chromatographic peak, and the pooling of that peak's charge states.

The states meet different interference, but must have one ratio. So an uncertain peak is looked for in the neighbouring
charge states too.
"""

from dataclasses import replace

import numpy as np

from tppquant.extract.clusters import Extent, Extractor
from tppquant.extract.mobility.windows import conformer_numbers
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors
from tppquant.ratio import tuning
from tppquant.ratio.areas import Areas
from tppquant.robust import Z95
from tppquant.settings import Settings
from tppquant.status import Status

_WHOLE_RUN_SECONDS = 1e9


def calibrants(rows: Precursors) -> Precursors:
    """The middle precursor of each trusted ion, or of each ion if none is trusted, in order of time."""
    rows = rows.take(rows.trusted) if rows.trusted.any() else rows
    return rows.take(_group(rows, _WHOLE_RUN_SECONDS)[0])


def fitted_rows(rows: Precursors, model: RunModel, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """The rows to fit, in order of time, and for every row the position of its own among them.

    Precursors of one ion less than a peak width apart are fitted once, from the middle one, unless the window is
    tied to each PSM.
    """
    around_psm = settings.scans is not None and settings.scans_around == "psm"
    return _group(rows, 1e-9 if around_psm else model.peak_fwhm_seconds)


def _group(rows: Precursors, gap_seconds: float) -> tuple[np.ndarray, np.ndarray]:
    # By ion, and by time within one. Whatever follows from this does not depend on the input's order.
    conformer = conformer_numbers(rows.mobility_window, rows.charge, rows.peptide)
    ties = rows.mobility, rows.mass_da[:, 0], rows.channel
    order = np.lexsort((*ties, rows.seconds, conformer, rows.charge, rows.peptide))
    same_ion = (np.diff(rows.peptide[order]) == 0) & (np.diff(rows.charge[order]) == 0)
    same_ion &= _same_masses(rows.mass_da[order]) & (np.diff(conformer[order]) == 0)
    group = _chains(same_ion, rows.seconds[order], gap_seconds, 2 * gap_seconds)
    count = np.bincount(group)
    middle = order[np.cumsum(count) - count + (count - 1) // 2]
    by_time = np.argsort(rows.seconds[middle], kind="stable")
    position = np.empty(len(rows), np.int64)
    position[order] = np.argsort(by_time)[group]
    return middle[by_time], position


def peak_numbers(ions: Precursors, areas: Areas, fwhm_seconds: float) -> np.ndarray:
    """Equal for fits of one peptide, in any charge, whose apexes agree.

    An ion that could not be measured joins a measured peak of its peptide if it was seen inside that peak.
    """
    apex_seconds = np.fmax.reduce(areas.apex_seconds, axis=1)
    measured = (areas.status == Status.QUANTIFIED) & np.isfinite(apex_seconds)
    apex_seconds = np.where(measured, apex_seconds, ions.seconds)
    order = np.lexsort((apex_seconds, ions.peptide))
    place = np.arange(len(order))
    before = np.maximum.accumulate(np.where(measured[order], place, 0))
    after = np.minimum.accumulate(np.where(measured[order], place, len(order) - 1)[::-1])[::-1]
    for neighbour in (order[before], order[after]):
        joins = ~measured[order] & measured[neighbour] & (ions.peptide[neighbour] == ions.peptide[order])
        joins &= np.abs(apex_seconds[neighbour] - ions.seconds[order]) < fwhm_seconds
        apex_seconds[order[joins]] = apex_seconds[neighbour[joins]]
    order = np.lexsort((apex_seconds, ions.peptide))
    same = (np.diff(ions.peptide[order]) == 0) & _same_masses(ions.mass_da[order])
    number = np.empty(len(order), np.int64)
    number[order] = _chains(same, apex_seconds[order], tuning.SAME_APEX_WIDTHS * fwhm_seconds, fwhm_seconds)
    return number


def _same_masses(mass_da: np.ndarray) -> np.ndarray:
    return np.abs(np.diff(mass_da, axis=0)).max(axis=1) < 0.05


def _chains(same: np.ndarray, seconds: np.ndarray, gap_seconds: float, span_seconds: float) -> np.ndarray:
    """Numbers the stretches of sorted times that have no gap, cut into pieces of a limited span."""
    starts = np.r_[True, ~(same & (np.diff(seconds) <= gap_seconds))]
    piece = np.nan_to_num((seconds - seconds[starts][np.cumsum(starts) - 1]) // span_seconds)
    return np.cumsum(starts | np.r_[True, np.diff(piece) != 0]) - 1


def other_charges(ions: Precursors, areas: Areas, peak: np.ndarray) -> tuple[Precursors, np.ndarray]:
    """Precursors one charge up and down for the peaks that have no precise ratio, and the ion that each came from."""
    error = log_errors(areas).max(axis=1)
    best = np.full(peak.max() + 1, np.inf)
    np.minimum.at(best, peak, error)
    seen_area = areas.area[np.arange(len(ions)), ions.channel]
    there = (seen_area > 0) | (areas.status == Status.INTERFERENCE)
    uncertain = np.flatnonzero((best[peak] > tuning.PRECISE_LOG_SD) & there)
    uncertain = uncertain[np.argsort(~(seen_area[uncertain] > 0), kind="stable")]
    source, charge = np.repeat(uncertain, 2), (ions.charge[uncertain, None] + np.array([-1, 1])).ravel()
    stride = ions.charge.max() + 2
    key, first = np.unique(peak[source] * stride + charge, return_index=True)
    first = first[(charge[first] >= 2) & ~np.isin(key, peak * stride + ions.charge)]
    first = first[np.argsort(ions.seconds[source[first]], kind="stable")]
    source, others = source[first], ions.take(source[first])
    seconds = np.where(seen_area[source] > 0, areas.apex_seconds[source, others.channel], others.seconds)
    return replace(others, charge=charge[first], seconds=seconds, mobility=np.full(len(first), np.nan)), source


def shows_tallest_isotopes(extractor: Extractor, ions: Precursors, model: RunModel) -> np.ndarray:
    """Whether the seen channel's two tallest isotopes are there, which is much cheaper to ask than a fit."""
    clusters = extractor.clusters(ions, model, Extent(0.0, 1, 1))
    return (clusters.matched_intensity()[clusters.tallest_columns(ions.channel)] > 0).sum(axis=(1, 2)) >= 4


def same_elution(found: Areas, source: Areas, ions: Precursors, model: RunModel) -> np.ndarray:
    """Without an identification, only a good fit at the source's own apex is taken for the same peptide."""
    ion = np.arange(len(ions))
    apart = np.abs(found.apex_seconds[ion, ions.channel] - ions.seconds) / model.peak_fwhm_seconds
    apex_known = source.area[ion, ions.channel] > 0
    most_apart, least_quality = np.where(apex_known[:, None], tuning.SURE_SOURCE, tuning.COVERED_SOURCE).T
    return (found.status == Status.QUANTIFIED) & (apart < most_apart) & (found.quality > least_quality)


def log_errors(areas: Areas) -> np.ndarray:
    """(rows, channels): the standard error of each log area; infinite where there is none."""
    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.log(areas.area_high / areas.area_low) / (2 * Z95)
    return np.where(areas.area > 0, np.maximum(error, 1e-6), np.inf)


def pool_charges(areas: Areas, peak: np.ndarray, charge: np.ndarray, identified: np.ndarray) -> Areas:
    """Gives the rows of a peak the same proportions between channels. Each keeps the height of its own best channel."""
    rows = np.flatnonzero(np.bincount(peak)[peak] > 1)
    if not len(rows):
        return areas
    own, group = areas.take(rows), np.unique(peak[rows], return_inverse=True)[1]
    error = log_errors(own)
    # Two fits of one charge read the same cells, so only the better one counts.
    order = np.lexsort((np.minimum(error, 10).sum(axis=1), charge[rows], group))
    counted = order[np.r_[True, (np.diff(group[order]) != 0) | (np.diff(charge[rows][order]) != 0)]]
    pooled, best = _proportions(own.take(counted), error[counted], group[counted], identified[rows][counted, None])
    pooled, best = pooled.take(group), counted[best][group]

    row = np.arange(len(rows))
    usable = np.where(pooled.area > 0, error, np.inf)
    donor = np.where(np.isfinite(usable.min(axis=1)), row, best)  # one with no channel of its own takes the best's
    channel = usable[donor].argmin(axis=1)
    own_area = np.where(np.isfinite(usable[donor, channel]), own.area[donor, channel], np.nan)
    scale = (own_area / pooled.area[row, channel])[:, None]
    merged = own.take(donor)
    merged.channel_status[:] = pooled.channel_status
    merged.area[:] = scale * pooled.area
    merged.area_low[:], merged.area_high[:] = scale * pooled.area_low, scale * pooled.area_high
    merged.height[:] = merged.area * (own.height[donor, channel] / own_area)[:, None]
    merged.quality[:] = pooled.quality_as(own.take(best))
    # Where no charge state shows the peptide at all, or this one plainly lacks it, nothing changes.
    changed = np.isfinite(scale[:, 0]) & np.isin(own.status, (Status.QUANTIFIED, Status.INTERFERENCE))
    result = areas.take(np.arange(len(areas)))
    result.put(rows[changed], merged.take(changed))
    return result


def _proportions(
    areas: Areas, error: np.ndarray, group: np.ndarray, identified: np.ndarray
) -> tuple[Areas, np.ndarray]:
    """For each group, the areas relative to its best-measured channel, and its most precise row. `group` ascends."""
    starts = np.flatnonzero(np.r_[True, np.diff(group) != 0])

    def total(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, starts, axis=0)

    row = np.arange(len(areas))
    reference = total(error**-2).argmax(axis=1)
    at = row, reference[group]
    with np.errstate(divide="ignore", invalid="ignore"):
        base = np.where(areas.area[at] > 0, areas.area[at], np.nan)[:, None]
        log_ratio = np.log(areas.area / base)
        variance = error**2 + error[at][:, None] ** 2
        bounds = np.where(areas.area == 0, areas.area_high / base * np.exp(error[at])[:, None], np.nan)
        bound, sure = (np.fmin.reduceat(np.where(rows, bounds, np.nan), starts) for rows in (True, identified))
        # Interference only adds, so one charge state that clearly lacks a channel overrules another that shows it.
        # But one that nobody identified may be another ion, and cannot overrule one that was.
        overruled = areas.area_low / base > tuning.OVERRULING * np.where(identified, sure[group], bound[group])
        counts = np.isfinite(log_ratio) & ~overruled & (identified | (error < tuning.SOLID_LOG_SD))
        weight, log_ratio = np.where(counts, 1 / variance, 0.0), np.where(counts, log_ratio, 0.0)
        robust = weight
        for _ in range(4):  # a Student's t average, so that a stray state does not drag the others
            share = np.nan_to_num(robust / total(robust)[group])
            mean = total(share * log_ratio)
            robust = weight / (1 + weight * (log_ratio - mean[group]) ** 2 / 4)
        # States that disagree by more than their errors widen the interval by as much.
        spread = total(share * (log_ratio - mean[group]) ** 2)
        own_variance = total(np.where(share > 0, share**2 * variance, 0.0))
        reference_variance = 1 / total(error[at] ** -2)[:, None]
        sd = np.sqrt(np.maximum(own_variance - reference_variance, 0) + spread + tuning.SHARED_LOG_SD**2)
    sd[np.arange(len(starts)), reference] = np.sqrt(reference_variance[:, 0] + tuning.SHARED_LOG_SD**2)
    present = total(weight) > 0

    pooled = Areas.empty(len(starts), error.shape[1], Status.QUANTIFIED)
    pooled.area[:] = np.where(present, np.exp(mean), 0 * bound)
    pooled.area_low[:] = np.where(present, np.exp(mean - Z95 * sd), 0 * bound)
    pooled.area_high[:] = np.where(present, np.exp(mean + Z95 * sd), bound)
    cause = np.maximum.reduceat(areas.channel_status, starts)
    pooled.channel_status[:] = np.where(np.isnan(pooled.area), np.where(cause > 0, cause, Status.INTERFERENCE), 0)
    return pooled, np.lexsort((np.minimum(variance, 10).sum(axis=1), group))[starts]
