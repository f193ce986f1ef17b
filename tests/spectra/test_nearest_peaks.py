"""The search for each cell's peak, held to a search of all the peaks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppquant.chemistry.compositions import ATOMS, PROTON_DA
from tppquant.extract.clusters import channel_envelopes, on_columns
from tppquant.extract.nearest_peaks import Wanted, nearest_peaks
from tppquant.extract.run_model import RunModel
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors
from tppquant.spectra.scans import Scans

SCANS, IONS, COLUMNS, REACH_PPM = 7, 5, 6, 400.0


@given(st.integers(0, 2**32 - 1))
def test_each_cell_has_the_nearest_peak_within_reach(seed):
    rng = np.random.default_rng(seed)
    counts = rng.choice([0, 1, 2, 9, 17, 300], SCANS)
    stops = np.cumsum(counts)
    mz = np.concatenate([np.sort(rng.uniform(500, 510, count)) for count in counts])
    heights, limits = rng.uniform(1, 9, len(mz)).astype(np.float32), np.zeros(SCANS)
    scans = Scans(np.arange(SCANS, dtype=float), np.arange(SCANS), limits, limits, stops - counts, stops, mz, heights)
    first, columns = rng.integers(0, SCANS, IONS), rng.integers(1, COLUMNS + 1, IONS)
    count, wanted_mz = rng.integers(1, SCANS - first + 1), np.sort(rng.uniform(499.5, 510.5, (IONS, COLUMNS)))
    centre, reach = np.zeros((IONS, COLUMNS)), np.full(IONS, REACH_PPM)

    intensity, error_ppm = nearest_peaks(scans, Wanted(first, count, columns, wanted_mz, centre, centre, reach, reach))

    for cell in np.ndindex(intensity.shape):
        ion, column, scan = cell
        expected = 0.0, 0.0
        if column < columns[ion] and scan < count[ion] and counts[first[ion] + scan]:
            peaks = slice(scans.starts[first[ion] + scan], stops[first[ion] + scan])
            off_ppm = 1e6 * (mz[peaks] / wanted_mz[ion, column] - 1)
            nearest = np.abs(off_ppm).argmin()
            expected = (heights[peaks][nearest], off_ppm[nearest]) if abs(off_ppm[nearest]) < REACH_PPM else expected
        assert (intensity[cell], error_ppm[cell]) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("mass_da", range(1000, 6001, 250))
def test_the_columns_under_a_large_peptide_lie_an_isotope_apart(mass_da):
    """Its twentieth isotope and those after it once wrapped around into them, and hid the columns that followed."""
    atoms = np.zeros((1, 1, len(ATOMS)), np.int32)
    atoms[..., :5] = np.rint(np.array([4.94, 7.76, 1.36, 1.48, 0.04]) * mass_da / 111.1)  # averagine
    one, sites = np.ones(1, np.int64), np.zeros((1, 0), np.int16)
    ion = Precursors(atoms, np.full((1, 1), float(mass_da)), one, one * 1.0, 0 * one, one, one, one < 0, one > 0, sites)
    step = np.arange(-2, 4)[None]
    envelopes = channel_envelopes(ion, Labelling(("any",)), RunModel())
    share, mz = on_columns(envelopes, step, np.ones(step.shape, bool), ion.charge, 1)
    assert mz[0] == pytest.approx(mass_da + PROTON_DA + 1.003 * step, abs=0.01)
    assert not share[0, 0, :2].any()
