"""Tells a fitted partner from a stranger: another ion, or stray centroids, that happen to lie at the partner's masses.

The fit asks only whether some amount of a channel explains the cells better than none, and in real spectra much
does. A partner also elutes with its peptide and starts a cluster of its own. The signs against that are weighed here.

Heights are in noise floors, and times in widths of the fitted peak from its apex.
"""

import numpy as np

from tppquant.ratio import tuning
from tppquant.ratio.envelope.intervals import Amounts
from tppquant.ratio.envelope.review.ions_beside import has_peak_beside, shares_beside
from tppquant.ratio.envelope.review.tall_isotopes import ON_MASS_SDS, Fitted, TallIsotopes, height_variance, mass_sd_ppm
from tppquant.settings import FEW_CHANNELS

# Set by trial, on simulated seeds 1 to 3 and on the unlabelled real runs, with and without added partners.
# The weights are what one of each sign adds to the log odds of a stranger.
_SUPPORT_WEIGHT, _WIDTH_WEIGHT, _LEAD_WEIGHT, _RISE_WEIGHT, _OVERLAP_WEIGHT = -3.5, 1.1, 4.4, 5.0, 4.0
_ROOM_WEIGHT, _MATCH_WEIGHT = 0.8, 10.0
_STAKE_WEIGHT, _STAKE_RATIOS = 1.2, (0.05, 0.12)  # from these ratios on, a false partner misleads more than a bound
_LEAST_MATCH, _SURE_MATCH = 0.75, 0.9  # of a partner's trace, for an ion beside it to be a likely and a sure source
_EVEN_BLUR = 0.4  # a weak peak's mass error over the merging distance: the wider, the more strangers fit into it
_ABSENT_RANGE = 0.005, 0.35  # of the run's share of missing partners: an emptier run counts no more against any
_MULTIPLEX_ABSENT_RANGE = 0.005, 0.99  # a multiplex often has a channel without a sample, as beside a carrier
_PLAIN_WIDTH, _PLAIN_LEAD, _PLAIN_CLEAN = 0.4, 0.3, 0.7  # within these, only an ion beside it casts doubt on a partner

_MISSED = 0.12  # the chance that a clear peak is not there
_FLANK, _FLANK_SHOWS = 0.3, 0.15  # on its flanks, a partner is under this of its height, and this unlikely to show
_STRAY_HEIGHT = 0.2  # of that height: the least of a peak on a flank that could pass for the partner's
_USUAL_STRAYS, _USUAL_CELLS = 0.13, 2  # the share of a flank's cells with such a peak, and for how many that counts
_STRAY_MERGES = 0.18  # over how many merging distances strays would be spread, were there one in every cell
_SUPPORT_RANGE = -0.6, 1.2
_LEAD_WIDTHS = 0.25  # the unit of a lead that the label does not explain
_TOP, _SIDE = 0.35, 0.9  # the times up to which a peak's top and its sides reach
_USUAL_SIDE, _USUAL_RISE = 0.33, 0.8  # a side's height over the top's, and the log factor by which it may be more
_LEAST_TOP = 0.8  # of its fitted height: a top that seems lower is covered by other ions


def strangers(batch: Fitted, amount: Amounts, found: np.ndarray, separate_elution: bool) -> np.ndarray:
    """Which of the channels that were `found` (ions, channels) are likelier strangers. The seen channel never is."""
    result = np.zeros_like(found)
    ion, channel = np.nonzero(found & batch.unseen())
    if not len(ion):
        return result
    lead, beside = _unexplained_lead(batch, ion, channel, separate_elution), has_peak_beside(batch, ion, channel)
    log_width = np.log(amount.high[ion, channel] / amount.low[ion, channel])
    clean_share = batch.fits.result["clean_share"][ion, channel]
    doubtful = beside | (log_width > _PLAIN_WIDTH) | (lead > _PLAIN_LEAD) | (clean_share < _PLAIN_CLEAN)
    ion, channel, lead, beside, log_width = (each[doubtful] for each in (ion, channel, lead, beside, log_width))

    cells, time = TallIsotopes.of(batch, ion, channel), batch.widths_from_apex(ion, channel)
    on_mass = cells.left() * (np.abs(cells.error_ppm) < ON_MASS_SDS * mass_sd_ppm(cells.observed, batch.model))
    log_odds = (
        _prior_log_odds(batch, cells)
        + _STAKE_WEIGHT * _stake(amount, cells, batch.clusters.channel[ion])
        + _SUPPORT_WEIGHT * np.clip(_support(batch, cells, on_mass, time), *_SUPPORT_RANGE)
        + _WIDTH_WEIGHT * np.log(log_width)
        + _LEAD_WEIGHT * lead
        + _RISE_WEIGHT * np.clip(_log_rise(batch, cells, on_mass, time) - _USUAL_RISE, 0, 1)
        + _OVERLAP_WEIGHT * _overlap(batch, cells)
    )
    # Whole traces are read only where they can tip the balance.
    if (rows := (log_odds <= 0) & (beside | (log_odds > -_ROOM_WEIGHT))).any():
        room, match, own_charge_match = shares_beside(batch, TallIsotopes(*(each[rows] for each in cells)))
        log_odds[rows] += _ROOM_WEIGHT * room + _MATCH_WEIGHT * np.maximum(match - _LEAST_MATCH, 0) / (1 - _LEAST_MATCH)
        # Such an ion's later isotopes look as clean and precise as any partner, so no other sign can outweigh it.
        log_odds[rows] = np.where(own_charge_match > _SURE_MATCH, np.inf, log_odds[rows])
    result[ion, channel] = log_odds > 0
    return result


def _prior_log_odds(batch: Fitted, cells: TallIsotopes) -> np.ndarray:
    model = batch.model
    absent = np.array(model.absent_share)[cells.channel] if model.absent_share else tuning.PARTNER_ABSENT
    many = batch.clusters.envelope.shape[1] > FEW_CHANNELS
    absent = np.clip(absent, *(_MULTIPLEX_ABSENT_RANGE if many else _ABSENT_RANGE))
    blur = model.weak_scatter_ppm / model.merge_ppm_at(batch.clusters.mz[cells.ion, 0])
    return np.log(absent / (1 - absent) * blur / _EVEN_BLUR)


def _stake(amount: Amounts, cells: TallIsotopes, seen: np.ndarray) -> np.ndarray:
    """From 0 for a partner that says much the same as a bound would, to 1."""
    ratio = amount.best[cells.ion, cells.channel] / amount.best[cells.ion, seen]
    return np.interp(ratio, _STAKE_RATIOS, (0, 1))


def _support(batch: Fitted, cells: TallIsotopes, on_mass: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The log likelihood of a partner over that of strays, which are as common as on the busier of its flanks.

    It is for each peak that the partner should show, because strays come in runs and a long one proves no more.
    """
    clusters, model, ion, own = batch.clusters, batch.model, cells.ion, cells.own
    floor = clusters.floor[ion, None].astype(np.float32) * batch.per_unit(ion)
    sd, top, free = np.sqrt(height_variance(own, model)), own.max(axis=2, keepdims=True), cells.free(own)
    shows = (1 - _MISSED) * (1 + np.tanh(0.85 * (own - floor) / sd)) / 2  # nearly the normal integral
    flanks, stray = free & (own < _FLANK * top) & (shows < _FLANK_SHOWS), on_mass > _STRAY_HEIGHT * top
    before, after = (
        ((stray & flank).sum(axis=2) + _USUAL_CELLS * _USUAL_STRAYS) / (flank.sum(axis=2) + _USUAL_CELLS)
        for flank in (flanks & (time < 0), flanks & (time > 0))
    )
    # The densities are in log height and ppm.
    if_own = _student(cells.left() - own, sd) * np.maximum(cells.observed, 1) * (cells.observed > 0)
    if_own *= _student(cells.error_ppm, mass_sd_ppm(cells.observed, model))
    if_stray = np.maximum(before, after) / (_STRAY_MERGES * model.merge_ppm_at(clusters.mz[ion, :1]))
    unshown = 1 - shows * (cells.observed <= own + 1)  # a taller peak can hide the partner's
    log_ratio = np.log(if_own / if_stray[..., None].astype(np.float32) + unshown)
    return (free * log_ratio).sum(axis=(1, 2)) / ((free * shows).sum(axis=(1, 2)) + 0.5)


def _student(error: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The density of Student's t with five degrees of freedom."""
    core = 1 / (1 + (error / sd) ** 2 / 5)
    return 0.38 * core * core * core / sd


def _unexplained_lead(batch: Fitted, ion: np.ndarray, channel: np.ndarray, separate_elution: bool) -> np.ndarray:
    """How far from its time each partner elutes, beyond the spread of the label's lead.

    A label without deuterium is allowed no spread until the run shows one. The fit is looser, and follows a stranger.
    """
    fits, model = batch.fits, batch.model
    usual_seconds = model.seconds_earlier_per_deuterium or model.heavy_seconds_earlier or 0.0
    spread_seconds = model.lead_sd_seconds * (separate_elution or "heavy_seconds_earlier" not in model.assumed)
    # Eluting together is never a sign against a partner, and a few wrong identifications can feign a lead.
    lead_seconds = fits.result["lead_seconds"][ion]
    off_seconds = lead_seconds - np.clip(lead_seconds, min(usual_seconds, 0), max(usual_seconds, 0))
    beyond_seconds = np.maximum(np.abs(off_seconds) - spread_seconds, 0)
    units = np.abs(fits.lead_units[ion, channel] - fits.lead_units[ion, batch.clusters.channel[ion]])
    return units * beyond_seconds / (_LEAD_WIDTHS * fits.fwhm_seconds()[ion])


def _log_rise(batch: Fitted, cells: TallIsotopes, on_mass: np.ndarray, time: np.ndarray) -> np.ndarray:
    """How much higher than the peptide's both traces stand on one side of their top, as on another ion's flank."""

    def sides_over_top(trace: np.ndarray, time: np.ndarray, least_top: np.ndarray | float) -> np.ndarray:
        parts = np.abs(time) < _TOP, (time < -_TOP) & (time > -_SIDE), (time > _TOP) & (time < _SIDE)
        where = np.stack(parts) & cells.recorded
        top, *sides = (trace * where).sum(axis=3) / np.maximum(where.sum(axis=3), 1)
        return np.stack(sides) / np.maximum(top, least_top)

    seen = batch.clusters.channel[cells.ion]
    profile, seen_time = batch.fits.details.profile[cells.ion, seen, None], batch.widths_from_apex(cells.ion, seen)
    usual = np.maximum(sides_over_top(profile, seen_time, _LEAST_TOP), _USUAL_SIDE)
    found = sides_over_top(on_mass, time, _LEAST_TOP * cells.own.max(axis=2) + 1)
    return np.log((found / usual).max(axis=0).min(axis=1) + 1e-9)


def _overlap(batch: Fitted, cells: TallIsotopes) -> np.ndarray:
    """The share of a partner's first tall isotope that could be an error in the other channels' late isotopes."""
    clusters, column, own = batch.clusters, cells.columns[:, :1], (np.arange(len(cells.ion)), cells.channel)
    heights = batch.heights(cells.ion, column)[:, 0]
    steps = clusters.step[cells.ion[:, None], column] - clusters.channel_step[cells.ion]
    errors = heights * np.hypot(batch.model.tilt_sd * steps, batch.model.isotope_cv)
    return np.minimum((errors.sum(axis=1) - errors[own]) / (heights[own] + 1e-9), 1)
