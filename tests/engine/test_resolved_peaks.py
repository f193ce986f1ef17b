"""Instruments that tell apart what most would merge."""

from dataclasses import replace

import numpy as np
import pytest
from yardstick.multiplex_scores import score_multiplex

import tppquant
from tests.support.exact_pairs import Pair
from tests.support.simulated import small_run
from tppquant.extract.clusters import Extractor
from tppquant.labels.catalogue import named_label
from tppquant.ratio.envelope.areas import to_areas
from tppquant.ratio.envelope.batch import Known, fit_batch
from tppquant.ratio.envelope.review.tall_isotopes import Fitted
from tppquant.ratio.methods import clusters_for
from tppquant.settings import Settings
from tppquant.status import Status


@pytest.mark.parametrize("label", ["lysine-4plex", "dimethyl-5plex"])
def test_channels_that_share_a_nominal_mass_as_separate_peaks_are_all_measured(label):
    folder = small_run(label, proteins=12, minutes=2.5, resolution=400_000)
    figures = score_multiplex(folder, tppquant.quantify(folder / "interact.pep.xml"))
    assert figures["within_20_percent"] > 0.9 and figures["intervals_hold"] > 0.9


def side_by_side(one, other, ppm, seconds):
    """The peaks of both, unmerged. The other's are moved by so many ppm, and come so many scans earlier."""
    scan = np.concatenate([np.repeat(np.arange(len(each.seconds)), each.stops - each.starts) for each in (one, other)])
    scan[len(one.mz) :] -= seconds
    mz, intensity = np.r_[one.mz, other.mz * (1 + 1e-6 * ppm)], np.r_[one.intensity, other.intensity]
    order = np.lexsort((mz, scan))
    edges = np.searchsorted(scan[order], np.arange(len(one.seconds) + 1))
    return replace(one, starts=edges[:-1], stops=edges[1:], mz=mz[order], intensity=intensity[order])


def test_a_fit_on_another_peptides_peak_is_known_by_the_tall_ion_that_it_leaves_at_the_time_of_the_psm():
    other = Pair("silac", (1, 1), seen=1, floor=500.0, seen_seconds=44.0)
    scans = side_by_side(replace(other, amounts=(0, 1), floor=1e5).scans(), other.scans(), -3, 16)
    ion, model = other.ion(), other.model()
    clusters = clusters_for(Extractor(scans, named_label("silac").labelling), ion, model, Settings())
    known = Known.nothing(clusters)
    fits = fit_batch(clusters, model, known, detailed=True)
    assert fits.apex_seconds(clusters)[0, 1] == pytest.approx(44, abs=1)
    for later_scans, status in ((0, Status.QUANTIFIED), (16, Status.INTERFERENCE)):
        seen = replace(clusters, anchor=clusters.anchor + later_scans)
        review = Fitted(seen, known, scans, ion.charge, model, fits)
        assert to_areas(seen, fits, model, Settings(), review).status[0] == status
