"""How likely the cells are under a fit, and which of them hold another ion's signal.

Along each column a hidden Markov chain moves between two states. A clean cell has the fitted intensity and mass,
or no peak if the fit is under the floor. A foreign cell has more intensity, never less; the excess changes smoothly
from scan to scan, and drags the centroid toward the other ion's m/z in proportion to its share. What known
neighbours put into a cell is expected there, so a cell that holds nothing else counts as clean.

The tests hold these kernels to `plain_likelihood.py`, which says the same in plain Python.
"""

import math
from typing import NamedTuple

from tppquant.parallel.kernels import inline_kernel, inner_kernel
from tppquant.parallel.numba_internals import Lanes, where
from tppquant.ratio import tuning
from tppquant.ratio.envelope.lanes import Record, clip, log

_Two = tuple[Lanes, Lanes]

_MASS_SCALE = 0.6  # Student's t with five degrees of freedom has this squared scale at unit variance
# What the forward pass leaves in `ion.chain` for each scan: the cell's likelihoods, and the states' chances so far.
_IF_CLEAN, _ENTERING, _STAYING, _CLEAN, _FOREIGN = range(5)


class _Height(NamedTuple):
    """A cell's peak, or else the floor, against the height that is expected."""

    seen: Lanes
    recorded: Lanes
    level: Lanes
    peptide: Lanes
    others: Lanes  # the known neighbours, and stray ions
    expected: Lanes  # both together
    sd: Lanes
    per_sd: Lanes
    per_level: Lanes
    z: Lanes
    density: Lanes  # of `z`
    below: Lanes  # the chance of a clean peak under `level`
    robustness: Lanes  # the factor on its least-squares weight


class _Mass(NamedTuple):
    """A cell's centroid against that of the peptide and the known neighbours together."""

    residual_ppm: Lanes
    variance: Lanes
    peak_variance: Lanes  # without what the doubt in the neighbours' height adds
    known_share: Lanes
    apart_ppm: Lanes  # of the neighbours from the peptide


class _Foreign(NamedTuple):
    """What the cells so far say of the foreign ion, if there is one."""

    excess: Lanes  # its height in the last of them, with the noise
    distance_ppm: Lanes
    variance: Lanes  # of that distance


class _IfForeign(NamedTuple):
    """A cell in the foreign state."""

    share: Lanes  # of its peak, that is the foreign ion's
    excess: Lanes
    new: Lanes  # its likelihood if that ion has just come
    still: Lanes  # and if the cell before was foreign too
    renewed: Lanes  # the part of `still` in which another ion has taken over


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
def prepare(ion: Record, prior: Record) -> None:
    """Corrects the peaks for their height, and sets the chain's rates: foreign ions elute at the pace of any other."""
    pace = clip(ion.cycle_seconds / prior.sigma_seconds, tuning.LEAST_PACE, tuning.MOST_PACE)
    ion.leave, ion.enter = tuning.LEAVE_RATE * pace, tuning.ENTER_RATE * pace
    ion.step_variance = tuning.STEP_VARIANCE + tuning.STEP_VARIANCE_RATE * pace * pace
    for column in range(ion.columns):
        for scan in range(ion.scans):
            cell, floor = column * ion.scans + scan, ion.floor[scan]
            observed = ion.observed[cell]
            ion.error_ppm[cell] -= prior.ppm_per_log_intensity * log(max(observed / floor, 1.0) / prior.offset_floors)
            ion.ppm_variance[cell] = prior.scatter_ppm**2 + prior.weak_scatter_ppm**2 * floor / max(observed, floor)
            ion.observed[cell] = where(observed > 0, observed + prior.weak_loss * floor, observed)


@inner_kernel
def _predict(ion: Record, column: int, scan: int) -> tuple[Lanes, Lanes]:
    """A cell's intensity, and that times its m/z offset, from the channels' heights in `ion.height`."""
    expected, moment_ppm = 1e-6, 0.0
    for channel in range(ion.channels):
        part = ion.height[channel] * ion.profile[channel, scan]
        expected += part
        moment_ppm += part * ion.share_ppm[channel, column]
    return expected, moment_ppm


@inline_kernel
def _compare_mass(
    ion: Record, cell: int, peptide: Lanes, peptide_ppm: Lanes, rough_variance: float, known_variance: float
) -> _Mass:
    known, apart_ppm = ion.known[cell], ion.known_ppm[cell] - peptide_ppm
    residual_ppm = ion.error_ppm[cell] - peptide_ppm
    peak_variance = _MASS_SCALE * ion.ppm_variance[cell] + rough_variance
    if ion.alone:
        return _Mass(residual_ppm, peak_variance, peak_variance, known, apart_ppm)
    per_tallest = 1 / max(peptide + known, ion.observed[cell])
    known_share = known * per_tallest
    residual_ppm -= known_share * apart_ppm
    peak_variance += known_share * known_share * known_variance
    leverage = apart_ppm * (1 - known_share) * per_tallest * (known > 0)
    variance = peak_variance + leverage * leverage * ion.extra_variance[cell]
    return _Mass(residual_ppm, variance, peak_variance, known_share, apart_ppm)


@inline_kernel
def _compare_height(
    ion: Record, prior: Record, cell: int, strays: Lanes, floor: Lanes, peptide: Lanes, squared_cv: float
) -> _Height:
    observed, others = ion.observed[cell], ion.known[cell] + strays * floor
    seen, expected = observed > 0, peptide + others
    variance = expected * (squared_cv * expected + prior.shot_noise * floor) + tuning.FLOOR_VARIANCE * floor * floor
    sd = math.sqrt(variance + ion.extra_variance[cell])
    # Counts are whole numbers, so the line under which one is missing lies half an ion below the floor.
    level = where(seen, observed, floor * (1 + prior.weak_loss - 0.5 * prior.ion_height))
    per_sd, per_level = 1 / sd, 1 / level
    z = min((level - expected) * per_sd, 100.0)
    density, below, robustness = _student_6(z)
    return _Height(
        seen, observed >= 0, level, peptide, others, expected, sd, per_sd, per_level, z, density, below, robustness
    )


@inner_kernel
def _drag(
    residual_ppm: Lanes, ppm_variance: Lanes, share: Lanes, distance_ppm: Lanes, distance_variance: Lanes
) -> Lanes:
    """The density of a cell's mass error, if this share of it is an ion at about this distance."""
    surprise_ppm = residual_ppm - share * distance_ppm
    unsure_share = tuning.UNSURE_SHARE * distance_ppm * distance_ppm * share * (1 - share)
    return _student(surprise_ppm * surprise_ppm, ppm_variance + share * share * distance_variance + unsure_share)


@inline_kernel
def _if_foreign(
    ion: Record, scan: int, height: _Height, mass: _Mass, other: _Foreign, new_variance: Lanes
) -> _IfForeign:
    """A foreign ion mostly comes in from below the noise, at any distance. Once there, it keeps its distance."""
    extra = max(height.level - height.expected, 0.0)
    share, excess = where(height.seen, extra * height.per_level, 0.0), extra + height.sd
    per_excess, rise = 1 / excess, excess - other.excess
    gate = height.below * height.below * per_excess
    new = gate * (tuning.ENTERS_FAINT * height.sd * per_excess + tuning.ENTERS_TALL)
    new *= _student(mass.residual_ppm * mass.residual_ppm, mass.variance + share * share * new_variance)
    same = gate * _student(rise * rise * per_excess / other.excess, ion.step_variance)
    same *= _drag(mass.residual_ppm, mass.variance, share, other.distance_ppm, other.variance)
    renewed = tuning.RENEWAL * new if scan else new  # nothing is known of an ion from before the window
    still = renewed + (1 - tuning.RENEWAL) * same if scan else renewed
    gap = where(height.recorded, tuning.FOREIGN_MISSING * height.below, 1.0)
    swallowed = height.recorded * tuning.SWALLOWED * (other.distance_ppm * other.distance_ppm > new_variance)
    return _IfForeign(share, excess, where(height.seen, new, gap), where(height.seen, still, gap + swallowed), renewed)


@inline_kernel
def _if_clean(height: _Height, mass: _Mass, if_new: Lanes, straying: Lanes) -> tuple[Lanes, Lanes]:
    """The density of a peak that is the peptide's own, and the likelihood of the cell in the clean state."""
    if_own = height.density * height.per_sd * _student(mass.residual_ppm * mass.residual_ppm, mass.variance)
    strayed = min(straying * (1 / height.expected), tuning.MOST_STRAYING)
    missing = height.below + tuning.DROPOUT + strayed * (1 - height.below)
    with_peak = if_own + tuning.SPIKE * if_new + tuning.DAMAGED * height.per_level
    return if_own, where(height.seen, with_peak, where(height.recorded, missing, 1.0))


@inline_kernel
def _advance_chain(
    ion: Record, scan: int, chances: _Two, rates: _Two, if_clean: Lanes, if_foreign: _IfForeign
) -> tuple[_Two, Lanes, Lanes]:
    """The two states' chances after this cell, its likelihood, and the chance that a foreign ion in it is new."""
    (clean, foreign), (enter, leave) = chances, rates
    entering, staying = enter * if_foreign.new, (1 - leave) * if_foreign.still
    to_new = clean * entering + foreign * (1 - leave) * if_foreign.renewed
    to_foreign = clean * entering + foreign * staying + 1e-25
    to_clean = (clean * (1 - enter) + foreign * leave) * if_clean
    per_total = 1 / (to_clean + to_foreign)
    clean, foreign = to_clean * per_total + 1e-9, to_foreign * per_total + 1e-9
    ion.chain[scan, _IF_CLEAN], ion.chain[scan, _ENTERING], ion.chain[scan, _STAYING] = if_clean, entering, staying
    ion.chain[scan, _CLEAN], ion.chain[scan, _FOREIGN] = clean, foreign
    return (clean, foreign), to_clean + to_foreign, min(to_new / to_foreign, 1.0)


@inline_kernel
def _track(other: _Foreign, new_chance: Lanes, new_variance: Lanes, mass: _Mass, peak: _IfForeign) -> _Foreign:
    """One step of a Kalman filter on the foreign ion's distance. As far as the ion may be new, it starts afresh."""
    variance = other.variance + (new_variance - other.variance) * new_chance
    distance_ppm = other.distance_ppm * (1 - new_chance)
    gain = peak.share * variance / (mass.variance + peak.share * peak.share * variance)
    distance_ppm += gain * (mass.residual_ppm - peak.share * distance_ppm)
    return _Foreign(peak.excess, distance_ppm, variance * (1 - gain * peak.share) + tuning.WANDERING * new_variance)


@inline_kernel
def _weigh(
    ion: Record, prior: Record, cell: int, height: _Height, mass: _Mass,
    if_own: Lanes, if_clean: Lanes, squared_cv: float,
) -> None:  # fmt: skip
    """What the cell, if its state is clean, tells the next least-squares step: a target height and its weight."""
    seen, observed = height.seen, ion.observed[cell]
    # A missing peak says "under the floor": it pulls the fit down as far as it makes that likelier.
    depth_sds = max(-height.z, 0.0) + tuning.MISSING_DEPTH_SDS
    if_under = height.density / depth_sds
    if prior.ion_height == 1:  # it is a count of zero, unless the peak was lost
        depth_sds, if_under = height.expected * height.per_sd, height.below
    per_clean = where(seen, if_own, if_under) / if_clean
    ion.own[cell] = where(seen, per_clean, height.recorded)
    by_height = where(seen, height.robustness, height.recorded) * height.per_sd * height.per_sd
    from_height = where(seen, observed, height.expected - height.sd * depth_sds) - height.others
    ion.weight[cell], ion.target[cell], ion.residual_ppm[cell] = by_height * per_clean, from_height, mass.residual_ppm
    if ion.alone:
        return
    # Beside a known neighbour, the centroid says what share is the peptide's, however tall that neighbour is.
    per_ppm = observed / (abs(mass.apart_ppm) + 0.01)
    by_mass = mass.known_share * 6 / (5 + mass.residual_ppm * mass.residual_ppm / mass.variance)
    by_mass /= 2 * per_ppm * per_ppm * mass.peak_variance + squared_cv * height.peptide * height.peptide + 1
    from_mass = per_ppm * (ion.known_ppm[cell] - ion.error_ppm[cell]) * where(mass.apart_ppm > 0, 1.0, -1.0)
    ion.weight[cell] += by_mass * per_clean
    ion.target[cell] += (from_mass - from_height) * by_mass / (by_height + by_mass + 1e-30)


@inner_kernel
def forward(ion: Record, fit: Record, prior: Record, column: int, slack: float, weighing: bool) -> Lanes:
    """The log likelihood of one column, summed over every path of states. `weighing` leaves what `judge` needs.

    `slack` is 0 for the run's own noise, and 1 or more while the fit is still rough.
    """
    squared_cv = prior.intensity_cv**2 + slack * tuning.ROUGH_CV**2
    rough_variance = slack * (prior.peptide_scatter_ppm**2 + 2 * prior.scatter_ppm**2)
    new_variance = ion.reach_ppm * ion.reach_ppm / 3  # of a new foreign ion's distance
    straying = prior.weak_scatter_ppm**2 / (tuning.STRAYING_DIVISOR * new_variance)
    known_variance = prior.peptide_scatter_ppm**2 + prior.isotope_scatter_ppm**2
    enter, leave = ion.enter / (1 + tuning.ROUGH_TRUST * slack), ion.leave
    offset_ppm, strays = fit.offset_ppm + fit.column_ppm[column], prior.stray_height + ion.strays[column]
    for channel in range(ion.channels):
        ion.height[channel] = fit.amount[channel] * ion.share[channel, column] * fit.column_factor[column]
    chances = 1 - enter / leave, enter / leave
    other = _Foreign(0 * leave + 1, 0 * leave, new_variance)
    score, product = 0.0, 1.0
    for scan in range(ion.scans):
        cell = column * ion.scans + scan
        floor = ion.floor[scan]
        peptide, moment_ppm = _predict(ion, column, scan)
        mass = _compare_mass(ion, cell, peptide, offset_ppm + moment_ppm / peptide, rough_variance, known_variance)
        height = _compare_height(ion, prior, cell, strays, floor, peptide, squared_cv)
        if_foreign = _if_foreign(ion, scan, height, mass, other, new_variance)
        if_own, if_clean = _if_clean(height, mass, if_foreign.new, straying * floor)
        chances, if_either, new_chance = _advance_chain(ion, scan, chances, (enter, leave), if_clean, if_foreign)
        other = _track(other, where(height.seen, new_chance, tuning.RENEWAL_IN_GAP), new_variance, mass, if_foreign)
        ion.expected[cell] = peptide
        if weighing:
            _weigh(ion, prior, cell, height, mass, if_own, if_clean, squared_cv)
        product *= if_either
        if scan & 1:  # float32 holds the product of two cells, but not of three
            score, product = score + log(max(product, 1e-36)), 1.0
    return score + log(product)


@inner_kernel
def likelihood(ion: Record, fit: Record, prior: Record, slack: float) -> Lanes:
    """As `judge`, for a fit that is only to be compared with others."""
    score = 0.0
    for column in range(ion.columns):
        score += forward(ion, fit, prior, column, slack, False)
    return score


@inner_kernel
def judge(ion: Record, fit: Record, prior: Record, slack: float) -> Lanes:
    """The log likelihood of all cells. Sets each one's chance of being clean, and its weight in the next fit."""
    score = 0.0
    for column in range(ion.columns):
        score += forward(ion, fit, prior, column, slack, True)
        clean, foreign = 1.0, 1.0  # the likelihood of the later cells, from each state
        for scan in range(ion.scans - 1, -1, -1):
            cell = column * ion.scans + scan
            as_clean = ion.chain[scan, _CLEAN] * clean
            chance = as_clean / (as_clean + ion.chain[scan, _FOREIGN] * foreign) + 1e-6
            ion.own[cell] *= chance
            ion.weight[cell] = where(ion.own[cell] > 1e-5, ion.weight[cell] * chance, 0.0)
            onward = clean * ion.chain[scan, _IF_CLEAN]
            clean = onward * (1 - ion.enter) + foreign * ion.chain[scan, _ENTERING]
            foreign = onward * ion.leave + foreign * ion.chain[scan, _STAYING]
            per_total = 1 / (clean + foreign)
            clean, foreign = clean * per_total + 1e-9, foreign * per_total + 1e-9
    return score
