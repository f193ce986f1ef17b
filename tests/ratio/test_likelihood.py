"""The envelope kernel's likelihood, held to the plain one on random ions."""

from types import SimpleNamespace

import numba
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.support.plain_likelihood import Judged, by_every_path, by_matrices, elution, judge_column
from tppquant.parallel.numba_internals import LANES, as_lanes
from tppquant.ratio.envelope.cells import judge, prepare
from tppquant.ratio.envelope.lanes import FIT, ION, MAX_SCANS, PRIOR, allocate
from tppquant.ratio.envelope.shape import draw_profiles

SEEDS, CHANNELS, SLACKS = st.integers(0, 2**32 - 1), st.integers(1, 5), st.sampled_from([0.0, 0.0, 0.25, 2.0])
COLUMNS = 2


@numba.njit
def run_kernel(ions, fits, priors, slack):
    ion, fit = as_lanes(ions[0]), as_lanes(fits[0])
    prepare(ion, priors[0])
    draw_profiles(ion, fit)
    fit.score = judge(ion, fit, priors[0], slack)


def random_records(seed, channels, scans, two_humps):
    """Sixteen ions with a fit that is about right, and a run's model."""
    rng = np.random.default_rng(seed)
    ions, fits, priors = allocate(ION, 1), allocate(FIT, 1), np.zeros(1, PRIOR)
    ion, fit = ions[0], fits[0]
    ion["channels"], ion["columns"], ion["scans"] = channels, COLUMNS, scans
    ion["hump_terms"] = 3 + channels if two_humps else 0

    def draw(record, **ranges):
        for name, (low, high) in ranges.items():
            record[name] = rng.uniform(low, high, np.shape(record[name]))

    draw(priors[0], intensity_cv=(0.02, 0.15), shot_noise=(0.02, 0.5), weak_loss=(0, 0.8), sigma_seconds=(2, 8))
    draw(priors[0], scatter_ppm=(0.3, 3), weak_scatter_ppm=(1, 15), peptide_scatter_ppm=(0.3, 3))
    draw(priors[0], isotope_scatter_ppm=(0.2, 2), offset_floors=(6, 40), ppm_per_log_intensity=(-0.3, 0.3))
    if rng.random() < 0.4:
        priors["ion_height"] = rng.choice([1, 1, 0.5])
        draw(priors[0], stray_height=(0, 1), shot_noise=(0.5, 1.2), weak_loss=(0, 0))
    draw(ion, reach_ppm=(10, 40), cycle_seconds=(0.02, 5), floor=(0.6, 1.5), spray=(0.8, 1.2), span_seconds=(1, 2))
    draw(ion, lead_units=(0, 4), share=(0, 0.5), share_ppm=(-4, 4), known_ppm=(-20, 20), extra_variance=(0, 2))
    draw(fit, apex_seconds=(-3, 3), sigma_seconds=(2, 8), tailing=(-0.3, 0.6), lingering=(0, 1), lead_seconds=(0, 1))
    draw(fit, offset_ppm=(-2, 2), column_ppm=(-1, 1), scan_factor=(0.8, 1.2), column_factor=(0.8, 1.2), hump=(-1, 1))
    fit["hump"][0] *= 12
    fit["amount"] = 10 ** rng.uniform(0, 3, LANES) * rng.uniform(0.1, 1, fit["amount"].shape)
    ion["seconds"][:scans] = np.sort(rng.uniform(-15, 20, (scans, LANES)), axis=0)
    for lane in range(LANES):
        for column in range(COLUMNS):
            draw_cells(rng, ion, fit, lane, column)
    return ions, fits, priors


def draw_cells(rng, ions, fits, lane, column):
    """Some columns have a known neighbour, a foreign ion or both. Some peaks are lost, and some cells not recorded."""
    ion, fit = one_lane(ions, lane), one_lane(fits, lane)
    scans, cells = range(ion.scans), slice(column * ion.scans, (column + 1) * ion.scans)
    peptide = sum(
        fit.amount[channel] * ion.share[channel, column] * np.array([elution(ion, fit, channel, s) for s in scans])
        for channel in range(ion.channels)
    )
    known, foreign = (
        (rng.random() < share) * 10 ** rng.uniform(0, 3) * np.exp(-(((ion.seconds[scans] - apex) / 8) ** 2))
        for share, apex in zip((0.4, 0.6), rng.uniform(-15, 20, 2), strict=True)
    )
    height = peptide + known + foreign + 1e-9
    moment = peptide * fit.offset_ppm + known * ion.known_ppm[cells] + foreign * rng.uniform(-1, 1) * ion.reach_ppm
    observed = height * rng.lognormal(0, 0.1, ion.scans)
    observed[(observed < ion.floor[scans]) | (rng.random(ion.scans) < 0.1)] = 0
    known = np.minimum(known, observed)  # as in a batch: a neighbour is never given more than is there
    observed[rng.random(ion.scans) < 0.05] = -1
    ions["observed"][cells, lane], ions["known"][cells, lane] = observed, known
    ions["error_ppm"][cells, lane] = (moment / height + rng.normal(0, 2, ion.scans)) * (observed > 0)
    ions["extra_variance"][cells, lane] += (0.2 * known) ** 2


def one_lane(record, lane):
    """A copy of one ion's fields, in double precision."""
    found = {}
    for name in set(record.dtype.names) - {"whole"}:
        field = record[name]
        if field.ndim > 1:
            found[name] = field[:MAX_SCANS, ..., lane].astype(float)  # no more cells than this are used
        else:
            found[name] = float(field[lane]) if field.ndim else int(field)
    return SimpleNamespace(**found)


def check(records, slack, weigh):
    ions, fits, priors = records
    prior = SimpleNamespace(**{name: float(priors[name][0]) for name in PRIOR.names})
    before = [(one_lane(ions[0], lane), one_lane(fits[0], lane)) for lane in range(LANES)]
    run_kernel(ions, fits, priors, slack)
    for lane, (ion, fit) in enumerate(before):
        scores, cells = zip(*(judge_column(ion, fit, prior, at, slack, weigh) for at in range(COLUMNS)), strict=True)
        assert fits["score"][0, lane] == pytest.approx(sum(scores), abs=2e-4 * ion.scans)
        plain = Judged(*np.concatenate(cells).T)
        found = Judged(*(ions[name][0, : len(plain.own), lane] for name in Judged._fields))
        assert found.expected == pytest.approx(plain.expected, rel=1e-4, abs=1e-4)
        assert found.residual_ppm == pytest.approx(plain.residual_ppm, abs=1e-3)
        counts = plain.own > 0.01
        assert found.target[counts] == pytest.approx(plain.target[counts], rel=1e-3, abs=1e-2)
        assert (found.weight / np.maximum(found.own, 1e-9))[counts] == pytest.approx(
            plain.weight[counts] / plain.own[counts], rel=2e-3
        )
        assert not found.weight[plain.own < 1e-7].any()
        # While a fit is rough, the backward pass alone keeps the full chance of a foreign ion's coming.
        if not slack:
            assert found.own == pytest.approx(plain.own, abs=5e-4)


@settings(max_examples=25, phases=[Phase.generate])
@given(SEEDS, CHANNELS, st.integers(1, 6), st.booleans(), SLACKS)
def test_a_short_window_sums_over_every_path_of_the_chain(seed, channels, scans, two_humps, slack):
    check(random_records(seed, channels, scans, two_humps), slack, by_every_path)


@settings(max_examples=10, phases=[Phase.generate])
@given(SEEDS, CHANNELS, st.integers(15, 40), st.booleans(), SLACKS)
def test_a_long_window_keeps_its_precision(seed, channels, scans, two_humps, slack):
    check(random_records(seed, channels, scans, two_humps), slack, by_matrices)


@settings(max_examples=5, phases=[Phase.generate])
@given(SEEDS, CHANNELS, SLACKS)
def test_the_shorter_way_for_ions_without_neighbours(seed, channels, slack):
    ions, fits, priors = random_records(seed, channels, 12, False)
    ions["known"], ions["alone"] = 0, 1
    check((ions, fits, priors), slack, by_matrices)
