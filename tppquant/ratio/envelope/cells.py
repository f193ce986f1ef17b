"""How likely the cells are under a fit, and which of them hold another ion's signal.

Along each column a hidden Markov chain moves between two states. A clean cell has the fitted intensity and mass,
or no peak if the fit is under the floor. A foreign cell has more intensity, never less; the excess changes smoothly
from scan to scan, and drags the centroid toward the other ion's m/z in proportion to its share.
"""

import math

from tppquant.compiled import inner_kernel
from tppquant.ratio.envelope.records import Record

FLOOR_VARIANCE = 1 / 16  # instruments set their threshold about four standard deviations above the noise
_DROPOUT = 1e-3  # a peak well above the floor is missing all the same
_SPIKE = 0.01  # a stray peak that lasts one scan
_DAMAGED = 1e-4  # a peak of any height and mass: bounds what one cell can cost
_FOREIGN_MISSING = 0.1  # a foreign trace skips a scan


@inner_kernel
def predict(ion: Record, fit: Record, prior: Record, first: int, stop: int) -> None:
    """The intensity and the mass residual that `fit` gives each cell of columns `first` to `stop`."""
    scans = ion.scans
    for column in range(first, stop):
        start = max(column * scans, 0)  # shows the compiler that no index is negative
        for scan in range(scans):
            ion.expected[start + scan] = 1e-12
            ion.residual_ppm[start + scan] = 0.0
        for channel in range(ion.channels):
            height = fit.amount[channel] * fit.share[channel, column] * fit.column_factor[column]
            if height > 0:
                moment = height * ion.share_ppm[channel, column]
                for scan in range(scans):
                    ion.expected[start + scan] += height * ion.profile[channel, scan]
                    ion.residual_ppm[start + scan] += moment * ion.profile[channel, scan]
        offset_ppm = fit.offset_ppm + fit.column_ppm[column]
        for cell in range(start, start + scans):
            ion.residual_ppm[cell] = ion.error_ppm[cell] - offset_ppm - ion.residual_ppm[cell] / ion.expected[cell]


@inner_kernel
def _student(squared: float, variance: float) -> float:
    """The density of Student's t with five degrees of freedom."""
    core = 5 * variance / (5 * variance + squared)
    return 0.3796 * core * core * core / math.sqrt(variance)


@inner_kernel
def _likelihoods(ion: Record, prior: Record, slack: float, first: int, stop: int) -> None:
    """Each cell's likelihood in each state, and its least-squares weight and residual if it is clean."""
    strong_variance = prior.intensity_cv**2 + 0.09 * slack
    extra_ppm_variance = slack * prior.peptide_scatter_ppm**2
    shot_noise, merge_variance, step_variance = prior.shot_noise, ion.merge_variance, ion.step_variance
    start, end = max(first * ion.scans, 0), stop * ion.scans
    for cell in range(start, end):
        observed, expected, floor = ion.observed[cell], ion.expected[cell], ion.floor[cell]
        seen = observed > 0
        sd = math.sqrt(expected * (strong_variance * expected + shot_noise * floor) + FLOOR_VARIANCE * floor * floor)
        per_sd = 1 / sd
        difference = (observed if seen else floor) - expected
        z = difference * per_sd
        # Student's t with six degrees of freedom needs no exponential, for the density or for its integral.
        root = 1 / math.sqrt(z * z + 6)
        sine, cosine2 = z * root, 6 * root * root
        density = 0.9375 * cosine2 * cosine2 * cosine2 * root
        below = 0.5 + sine * (15 - sine * sine * (10 - 3 * sine * sine)) / 16

        foreign = max(difference, 0.0)
        excess = foreign + sd
        share = foreign / observed if seen else 0.0
        squared_ppm = ion.residual_ppm[cell] ** 2
        ppm_variance = ion.ppm_variance[cell] + extra_ppm_variance
        own = density * per_sd * _student(squared_ppm, ppm_variance)
        per_excess = 1 / excess
        gate = below * below * per_excess
        # A foreign peak mostly comes in from below the noise.
        entering = gate * (0.7 * sd * per_excess + 0.06)
        entering *= _student(squared_ppm, ppm_variance + share * share * merge_variance)
        clean = own + _SPIKE * entering + _DAMAGED * 0.005 / (observed + floor)
        missing = below + _DROPOUT

        ion.excess[cell + 1] = excess
        ion.foreign_share[cell + 1] = share
        ion.if_clean[cell] = clean if seen else missing
        ion.if_entering[cell] = entering if seen else _FOREIGN_MISSING * below
        ion.if_staying[cell] = gate if seen else _FOREIGN_MISSING * below
        ion.own[cell] = (own if seen else missing) / (clean if seen else missing)
        # A missing peak says "under the floor": it pulls the fit down as far as it makes that likelier.
        reach = max(-z, 0.0) + 0.6
        ion.weight[cell] = (7 * root * root if seen else density / (missing * reach)) * per_sd * per_sd
        ion.residual[cell] = difference if seen else -sd * reach
    for cell in range(start + 1, end):
        excess, before = ion.excess[cell + 1], ion.excess[cell]
        share, share_before = ion.foreign_share[cell + 1], ion.foreign_share[cell]
        # The previous cell's mass error says how far away the foreign ion lies.
        variance_before = ion.ppm_variance[cell - 1] + extra_ppm_variance
        gain = merge_variance / (share_before * share_before * merge_variance + variance_before)
        distance_ppm = gain * share_before * ion.residual_ppm[cell - 1]
        variance = ion.ppm_variance[cell] + extra_ppm_variance + share * share * gain * variance_before
        variance += 0.03 * distance_ppm * distance_ppm * share * (1 - share)
        staying = _student((excess - before) ** 2 / (excess * before), step_variance)
        staying *= _student((ion.residual_ppm[cell] - share * distance_ppm) ** 2, variance)
        staying = 0.95 * staying * ion.if_staying[cell] + 0.05 * ion.if_entering[cell]
        ion.if_staying[cell] = staying if ion.observed[cell] > 0 else ion.if_staying[cell]


@inner_kernel
def _forward(ion: Record, column: int) -> float:
    """The log likelihood of one column, summed over every path of states."""
    start = column * ion.scans
    enter, leave = ion.enter, ion.leave
    # A trace that is already there in the first scan can have any height.
    clean, foreign = ion.if_clean[start], 3 * enter / leave * ion.if_entering[start]
    ion.forward_clean[0], ion.forward_foreign[0] = clean, foreign
    log_scale = 0.0
    for scan in range(1, ion.scans):
        cell = start + scan
        clean, foreign = (
            (clean * (1 - enter) + foreign * leave) * ion.if_clean[cell],
            clean * (enter * ion.if_entering[cell]) + foreign * ((1 - leave) * ion.if_staying[cell]),
        )
        if clean + foreign < 1e-100:
            clean, foreign, log_scale = clean * 1e100, foreign * 1e100, log_scale - 100 * math.log(10.0)
        ion.forward_clean[scan], ion.forward_foreign[scan] = clean, foreign
    return log_scale + math.log(clean + foreign)


@inner_kernel
def _backward(ion: Record, column: int) -> None:
    """Scales each cell's weight by the chance that it is clean."""
    start = column * ion.scans
    enter, leave = ion.enter, ion.leave
    clean = foreign = 1.0
    for scan in range(ion.scans - 1, -1, -1):
        cell = start + scan
        as_clean = ion.forward_clean[scan] * clean
        ion.own[cell] *= ion.recorded[column] * as_clean / (as_clean + ion.forward_foreign[scan] * foreign)
        ion.weight[cell] *= ion.own[cell]
        onward = clean * ion.if_clean[cell]
        clean, foreign = (
            onward * (1 - enter) + foreign * (enter * ion.if_entering[cell]),
            onward * leave + foreign * ((1 - leave) * ion.if_staying[cell]),
        )
        if clean + foreign < 1e-100:
            clean, foreign = clean * 1e100, foreign * 1e100


@inner_kernel
def score_columns(ion: Record, fit: Record, prior: Record, slack: float, first: int, stop: int, weigh: bool) -> float:
    """The log likelihood of columns `first` to `stop`; with `weigh`, also each cell's weight.

    `slack`, from 0 to 1, loosens the noise model while the fit is still rough.
    """
    predict(ion, fit, prior, first, stop)
    _likelihoods(ion, prior, slack, first, stop)
    total = 0.0
    for column in range(first, stop):
        total += ion.recorded[column] * _forward(ion, column)
        if weigh:
            _backward(ion, column)
    return total
