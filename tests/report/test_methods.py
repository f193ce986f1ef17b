"""The methods paragraph claims no step that did not happen."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.reports import with_sites
from tppquant.extract.run_model import Incorporation
from tppquant.report.methods import run_methods, study_methods


def blank(table, prefix="", rows=slice(None)):
    """With NaN in the numbers whose names begin so."""
    table = {name: column.copy() for name, column in table.items()}
    for name, column in table.items():
        if name.startswith(prefix) and column.dtype == float:
            column[rows] = np.nan
    return table


def with_models(runs, **changes):
    return [replace(run, model=replace(run.model, **changes)) for run in runs]


@pytest.mark.parametrize(("study", "methods"), [(False, run_methods), (True, study_methods)])
def test_sites_are_said_to_be_divided_or_quantified_only_if_some_were(study, methods):
    result = with_sites(study=True) if study else with_sites()
    assert "divided" in methods(result).text
    text = methods(replace(result, sites=blank(result.sites, "relative_"))).text
    assert "divided" not in text and "Modified sites were quantified" in text
    unsure = blank(result.sites) | {"status": np.full(len(result.sites["status"]), "unsure_site")}
    assert "Modified sites" not in methods(replace(result, sites=unsure)).text


def test_a_run_s_steps_are_those_that_it_had():
    result = with_sites()

    def text(settings=None, **model):
        changed = replace(result, runs=with_models(result.runs, **model))
        return run_methods(replace(changed, settings=replace(result.settings, **settings or {}))).text

    assert "recalibrated" in text() and "recalibrated" not in text(assumed=("offset_ppm",))
    assert "neighbours" in text() and "neighbours" not in text({"scans": 3})
    assert "taken as 98.0%" in text({"enrichment": 0.98}, purity=0.98)
    assert "taken as 98.0%" not in text({"enrichment": 0.98}, purity=None)
    for low, uncertain in ((0.97, False), (0.96, True)):
        stated = Incorporation("heavy", "K", 0.97, low, 0.97, "stated")
        assert ("its uncertainty" in text(residue_incorporation=(stated,))) == uncertain


def test_a_study_s_steps_are_those_that_it_had():
    result = with_sites(study=True)

    def text(**changes):
        return study_methods(replace(result, **changes)).text

    one = with_models(result.models[:1], assumed=("offset_ppm",)) + result.models[1:]
    assert "recalibrated on the identifications in 1 of the 2 runs." in text(models=one)
    for transferred in (0, 5):
        runs = result.runs | {"transfer_candidates": np.array([9, 9]), "transferred": np.array([0, transferred])}
        assert ("Identifications were transferred" in text(runs=runs)) == bool(transferred)
    settings = replace(result.study_settings, normalise="intensity")
    assert "trend" in text(study_settings=settings) and "centred" in text(study_settings=settings)
    few = {
        "proteins": blank(result.proteins, rows=slice(4, None)),
        "samples": result.samples | {"ions": np.full(4, 99)},
    }
    assert "Samples were normalised by their median log ratio." in text(study_settings=settings, **few)
    assert "one condition lacked" not in text(proteins=blank(result.proteins))
    assert "one condition lacked" in text(proteins=blank(result.proteins, "log2_fold") | {"p_value": np.array([0.1])})


def test_a_rejected_peak_that_a_transfer_found_again_counts_once():
    rows = {"run": np.array(["a", "a", "b", "b"]), "ion": np.array([7, 7, 7, 8]), "rejected": np.arange(4) < 3}
    assert "2 measurements were rejected" in study_methods(replace(with_sites(study=True), measurements=rows)).text
