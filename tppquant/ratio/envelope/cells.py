"""How likely the cells are under a fit, and which of them hold another ion's signal.

Along each column a hidden Markov chain moves between two states. A clean cell has the fitted intensity and mass,
or no peak if the fit is under the floor. A foreign cell has more intensity, never less; the excess changes smoothly
from scan to scan, and drags the centroid toward the other ion's m/z in proportion to its share. What known
neighbours put into a cell is expected there, so a cell that holds nothing else counts as clean.
"""

import math

from tppquant.parallel.kernels import inner_kernel
from tppquant.parallel.numba_internals import Lanes, where
from tppquant.ratio.envelope.lanes import log
from tppquant.ratio.envelope.records import Record

FLOOR_VARIANCE = 1 / 16  # instruments set their threshold about four standard deviations above the noise
_DROPOUT = 0.02  # a peak well above the floor is missing all the same
_SPIKE = 0.005  # a stray peak that lasts one scan
_DAMAGED = 1e-4  # a peak of any height and mass: bounds what one cell can cost
_FOREIGN_MISSING = 0.1  # a foreign trace skips a scan
_SWALLOWED = 0.3  # a distant foreign peak drags the common centroid out of reach
_RENEWAL = 0.01  # one foreign ion takes over from another
_WANDERING = 0.003  # of a foreign ion's distance, for each scan, as a share of its prior variance
_MASS_SCALE = 0.6  # Student's t with five degrees of freedom has this squared scale at unit variance
_ROUGH_CV = 0.3  # how far a first guess is from the cells
_ROUGH_TRUST = 20  # and how much less readily it calls them foreign


@inner_kernel
def _student(squared: Lanes, variance: Lanes) -> Lanes:
    """The density of Student's t with five degrees of freedom."""
    core = variance / (variance + 0.2 * squared) + 1e-4
    return 0.3796 * core * core * core / math.sqrt(variance)


@inner_kernel
def _student_6(z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The density, its integral and the least-squares weight for six degrees of freedom: none needs an exponential."""
    root = 1 / math.sqrt(z * z + 6)
    sine, cosine2 = z * root, 6 * root * root
    below = 0.5 + sine * (15 / 16 - sine * sine * (10 / 16 - 3 / 16 * sine * sine))
    return 0.9375 * cosine2 * cosine2 * cosine2 * root, max(below, 1e-6), 7 * root * root


@inner_kernel
def _predict(ion: Record, column: int, scan: int) -> tuple[Lanes, Lanes]:
    """A cell's intensity, and that times its m/z offset, from the channels' heights in `ion.height`."""
    expected, moment_ppm = 1e-6, 0.0
    for channel in range(ion.channels):
        part = ion.height[channel] * ion.profile[channel, scan]
        expected += part
        moment_ppm += part * ion.share_ppm[channel, column]
    return expected, moment_ppm


@inner_kernel
def _drag(
    residual_ppm: Lanes, ppm_variance: Lanes, share: Lanes, distance_ppm: Lanes, distance_variance: Lanes
) -> Lanes:
    """The density of a cell's mass error, if this share of it is an ion at about this distance."""
    surprise_ppm = residual_ppm - share * distance_ppm
    unsure_share = 0.03 * distance_ppm * distance_ppm * share * (1 - share)
    return _student(surprise_ppm * surprise_ppm, ppm_variance + share * share * distance_variance + unsure_share)


@inner_kernel
def _track(
    residual_ppm: Lanes, ppm_variance: Lanes, share: Lanes, distance_ppm: Lanes, distance_variance: Lanes
) -> tuple[Lanes, Lanes]:
    """One step of a Kalman filter on the foreign ion's distance."""
    gain = share * distance_variance / (ppm_variance + share * share * distance_variance)
    return distance_ppm + gain * (residual_ppm - share * distance_ppm), distance_variance * (1 - gain * share)


@inner_kernel
def forward(ion: Record, fit: Record, prior: Record, column: int, slack: float) -> Lanes:
    """The log likelihood of one column, summed over every path of states. Leaves in `ion` what `judge` needs.

    `slack` is 0 for the run's own noise, and 1 or more while the fit is still rough.
    """
    strong_variance = prior.intensity_cv**2 + slack * _ROUGH_CV**2
    extra_ppm_variance = slack * (prior.peptide_scatter_ppm**2 + 2 * prior.scatter_ppm**2)
    merge_variance = ion.reach_ppm * ion.reach_ppm / 3  # of a new foreign ion's distance
    straying = prior.weak_scatter_ppm**2 / (12 * merge_variance)  # a weak peak's centroid can fall out of reach
    neighbour_variance = prior.peptide_scatter_ppm**2 + prior.isotope_scatter_ppm**2
    enter, leave = ion.enter / (1 + _ROUGH_TRUST * slack), ion.leave
    offset_ppm = fit.offset_ppm + fit.column_ppm[column]
    for channel in range(ion.channels):
        ion.height[channel] = fit.amount[channel] * ion.share[channel, column] * fit.column_factor[column]
    clean, foreign = 1 - enter / leave, enter / leave
    excess_before, distance_ppm, distance_variance = 1.0, 0.0, merge_variance
    score, product = 0.0, 1.0
    for scan in range(ion.scans):
        cell = column * ion.scans + scan
        observed, floor = ion.observed[cell], ion.floor[scan]
        seen, recorded = observed > 0, observed >= 0
        mine, moment_ppm = _predict(ion, column, scan)
        known, own_ppm = ion.known[cell], offset_ppm + moment_ppm / mine
        expected, apart_ppm = mine + known, ion.known_ppm[cell] - own_ppm
        per_expected = 1 / expected
        per_tallest = 1 / max(expected, observed)
        known_share = known * per_tallest
        residual_ppm = ion.error_ppm[cell] - own_ppm - known_share * apart_ppm
        peak_ppm_variance = _MASS_SCALE * ion.ppm_variance[cell] + extra_ppm_variance
        peak_ppm_variance += known_share * known_share * neighbour_variance
        leverage = apart_ppm * (1 - known_share) * per_tallest * (known > 0)
        ppm_variance = peak_ppm_variance + leverage * leverage * ion.extra_variance[cell]
        variance = expected * (strong_variance * expected + prior.shot_noise * floor) + FLOOR_VARIANCE * floor * floor
        sd = math.sqrt(variance + ion.extra_variance[cell])
        level = where(seen, observed, floor * (1 + prior.weak_loss))
        per_sd, per_level = 1 / sd, 1 / level
        z = min((level - expected) * per_sd, 100.0)
        density, below, robustness = _student_6(z)

        # A foreign ion mostly comes in from below the noise, at any distance. Once there, it keeps its distance.
        extra = max(level - expected, 0.0)
        share, excess = where(seen, extra * per_level, 0.0), extra + sd
        per_excess, rise = 1 / excess, excess - excess_before
        gate = below * below * per_excess
        entering = gate * (0.7 * sd * per_excess + 0.02)
        entering *= _student(residual_ppm * residual_ppm, ppm_variance + share * share * merge_variance)
        staying = gate * _student(rise * rise * per_excess / excess_before, ion.step_variance)
        staying *= _drag(residual_ppm, ppm_variance, share, distance_ppm, distance_variance)
        renewed = _RENEWAL * entering if scan else entering
        staying = renewed + (1 - _RENEWAL) * staying if scan else renewed

        # What each state makes of a cell with a peak, without one, and outside the scans.
        own = density * per_sd * _student(residual_ppm * residual_ppm, ppm_variance)
        missing = below + _DROPOUT + min(straying * floor * per_expected, 0.3) * (1 - below)
        if_clean = where(seen, own + _SPIKE * entering + _DAMAGED * per_level, where(recorded, missing, 1.0))
        gap = where(recorded, _FOREIGN_MISSING * below, 1.0)
        swallowed = recorded * _SWALLOWED * (distance_ppm * distance_ppm > merge_variance)
        if_entering = enter * where(seen, entering, gap)
        if_staying = (1 - leave) * where(seen, staying, gap + swallowed)

        fresh = clean * if_entering + foreign * (1 - leave) * renewed
        to_foreign = clean * if_entering + foreign * if_staying + 1e-25
        to_clean = (clean * (1 - enter) + foreign * leave) * if_clean
        per_total = 1 / (to_clean + to_foreign)
        clean, foreign = to_clean * per_total + 1e-9, to_foreign * per_total + 1e-9
        product *= to_clean + to_foreign
        if scan & 1:  # float32 holds the product of two cells, but not of three
            score, product = score + log(max(product, 1e-36)), 1.0

        fresh = where(seen, min(fresh / to_foreign, 1.0), 0.2)  # the chance that this is a new ion
        distance_variance += (merge_variance - distance_variance) * fresh
        distance_ppm, distance_variance = _track(
            residual_ppm, ppm_variance, share, distance_ppm * (1 - fresh), distance_variance
        )
        distance_variance += _WANDERING * merge_variance
        excess_before = excess

        # A missing peak says "under the floor": it pulls the fit down as far as it makes that likelier.
        reach = max(-z, 0.0) + 0.6
        per_clean = where(seen, own, density) / where(seen, if_clean, if_clean * reach)
        ion.own[cell] = where(seen, per_clean, recorded)
        by_height = where(seen, robustness, recorded) * per_sd * per_sd
        # Beside a known neighbour, the centroid says what share is the peptide's, however tall that neighbour is.
        per_ppm = observed / (abs(apart_ppm) + 0.01)
        by_mass = known_share * 6 / (5 + residual_ppm * residual_ppm / ppm_variance)
        by_mass /= 2 * per_ppm * per_ppm * peak_ppm_variance + strong_variance * mine * mine + 1
        from_mass = per_ppm * (ion.known_ppm[cell] - ion.error_ppm[cell]) * where(apart_ppm > 0, 1.0, -1.0)
        from_height = where(seen, observed, expected - sd * reach) - known
        ion.weight[cell] = (by_height + by_mass) * per_clean
        ion.target[cell] = from_height + (from_mass - from_height) * by_mass / (by_height + by_mass + 1e-30)
        ion.expected[cell], ion.residual_ppm[cell] = mine, residual_ppm
        ion.chain[scan, 0], ion.chain[scan, 1], ion.chain[scan, 2] = if_clean, if_entering, if_staying
        ion.chain[scan, 3], ion.chain[scan, 4] = clean, foreign
    return score + log(product)


@inner_kernel
def judge(ion: Record, fit: Record, prior: Record, slack: float) -> Lanes:
    """The log likelihood of all cells. Sets each one's chance of being clean, and its weight in the next fit."""
    score = 0.0
    for column in range(ion.columns):
        score += forward(ion, fit, prior, column, slack)
        clean, foreign = 1.0, 1.0
        for scan in range(ion.scans - 1, -1, -1):
            cell = column * ion.scans + scan
            as_clean = ion.chain[scan, 3] * clean
            chance = as_clean / (as_clean + ion.chain[scan, 4] * foreign) + 1e-6
            ion.own[cell] *= chance
            ion.weight[cell] = where(ion.own[cell] > 1e-5, ion.weight[cell] * chance, 0.0)
            onward = clean * ion.chain[scan, 0]
            clean, foreign = (
                onward * (1 - ion.enter) + foreign * ion.chain[scan, 1],
                onward * ion.leave + foreign * ion.chain[scan, 2],
            )
            per_total = 1 / (clean + foreign)
            clean, foreign = clean * per_total + 1e-9, foreign * per_total + 1e-9
    return score
