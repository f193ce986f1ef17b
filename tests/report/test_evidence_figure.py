"""The curves of one peak, and their matplotlib figure."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import tppquant
from tests.support.reports import overlapping_pair, quantified, with_columns, with_sites
from tppquant.report.traces import evidence_of_psms, traces

CHANNEL_MZ = np.array([500.0, 501.0])


def test_overlap_and_interference_are_taken_off_each_channel():
    curves = traces(overlapping_pair(), CHANNEL_MZ)
    assert curves.measured.tolist() == [[7, 300, 600, 300, 0], [0, 100, 200, 100, 0]]
    assert curves.interference.tolist() == [[0, 0, 0, 0, 0], [0, 0, 1000, 0, 0]]


def test_the_cluster_is_summed_over_the_window_only():
    curves = traces(overlapping_pair(), CHANNEL_MZ)
    assert curves.cluster_fitted.tolist() == [[720, 360, 120, 0, 0], [0, 0, 240, 120, 40]]
    assert curves.cluster_measured.tolist() == [720, 360, 360, 120, 40]
    assert curves.cluster_interference.tolist() == [0, 0, 0, 0, 1000]


def test_a_channel_without_a_fit_still_shows_what_lay_at_its_mass():
    pair = overlapping_pair()
    unfitted = replace(pair, fitted=pair.fitted * [[[1]], [[0]]], first_seconds=np.full(2, np.nan))
    curves = traces(unfitted, CHANNEL_MZ)
    assert curves.measured[1].tolist() == [0, 100, 180, 100, 0]
    assert curves.cluster_measured[0] == 727


def test_a_psm_takes_its_own_evidence_or_that_of_its_peak():
    result = replace(quantified(), psms={"peak": np.array([4, 4, -1, 2, 4, -1, 9])})
    assert evidence_of_psms(result, [3, 1, 4]).tolist() == [1, 1, -1, 0, 2, -1, -1]


def test_it_draws_on_the_callers_axes(tmp_path):
    result = quantified()
    row = next(iter(result.evidence))
    result = with_columns(replace(result, evidence={row: overlapping_pair()}), "psms", heavy_to_light=1 / 3)
    figure = Figure()
    axes = figure.subplots(1, 3)
    chromatograms, cluster, cells = tppquant.plot_evidence(result, result.psms["peptide"][row], axes=axes)
    assert [chromatograms, cluster, cells] == list(axes)
    lines = {line.get_label(): line.get_xydata().tolist() for line in chromatograms.lines}
    assert lines["heavy fit"] == [[1.0, 0], [1.1, 100], [1.2, 200], [1.3, 100], [1.4, 0]]
    assert [bar.get_height() for bar in cluster.containers[0]] == [720, 360, 120, 0, 0]
    assert cells.lines[0].get_xydata().tolist() == [[1.2, 4]]
    assert "heavy/light 0.333" in chromatograms.get_title("left")
    figure.savefig(tmp_path / "evidence.svg")


def test_one_axes_gets_the_chromatograms_of_a_psm_row():
    result = quantified("silac-triplex")
    axes = Figure().subplots()
    assert tppquant.plot_evidence(result, next(iter(result.evidence)), axes=axes) == [axes]
    assert {"light fit", "medium fit", "heavy fit"} <= {line.get_label() for line in axes.lines}


def test_what_cannot_be_drawn_is_explained(monkeypatch):
    result = quantified()
    row = next(iter(result.evidence))
    with pytest.raises(tppquant.TppquantError, match="there is no peptide NOTHERE"):
        tppquant.plot_evidence(result, "NOTHERE")
    with pytest.raises(tppquant.TppquantError, match="with charge 9"):
        tppquant.plot_evidence(result, row, charge=9)
    with pytest.raises(tppquant.TppquantError, match="max_evidence=None"):
        tppquant.plot_evidence(replace(result, evidence={}), row)
    with pytest.raises(tppquant.TppquantError, match="no site that takes the label"):
        tppquant.plot_evidence(with_columns(result, "psms", peak=-1, status="no_label_site"), row)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(tppquant.TppquantError, match=r"tppquant\[plot\]"):
        tppquant.plot_evidence(result, row)


def test_a_site_of_a_run_is_drawn_by_its_name():
    result = with_columns(with_sites(), "sites", gene="AKT1")
    sites = result.sites
    names = [f"akt1 {residue}{position}" for residue, position in zip(sites["residue"], sites["position"], strict=True)]
    row = next(at for at, name in enumerate(names) if names.count(name) == 1 == sites["sites"][at] <= sites["psms"][at])
    (axes,) = tppquant.plot_evidence(result, names[row], axes=Figure().add_subplot())
    assert axes.get_title("left").split()[0] in sites["peptides"][row].split(";")
