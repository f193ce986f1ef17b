"""A protein whose measurements were left out is not said to have none."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support import made_up_studies
from tests.support.made_up_studies import ABSENT, PEPTIDES, changes
from tppquant.status import Status
from tppquant.study import changes as study_changes
from tppquant.study.analysis import analyse
from tppquant.study.causes import with_other_runs
from tppquant.study.verdicts import Verdict


def statuses(monkeypatch, design, rejected=None, shared=(), **options):
    """`rejected` has, for some proteins, the runs in which all their ions were."""

    def find_changes(ions, matched, *others):
        features, chosen = matched.features, np.zeros(len(matched.features), bool)
        for protein, runs in (rejected or {}).items():
            chosen |= (features.ion // PEPTIDES == protein) & np.isin(features.run, runs)
        ions = replace(ions, protein=np.where(np.isin(ions.protein, shared), -1, ions.protein))
        return study_changes.find_changes(ions, replace(matched, features=features.rejecting(chosen)), *others)

    monkeypatch.setattr(made_up_studies, "find_changes", find_changes)
    return changes(design, **options)[1]["status"]


@pytest.mark.parametrize("design", ["A1 A2 B1 B2", "R+A1 R+A2 R+B1 R+B2"])
def test_rejected_and_shared_proteins_are_not_absent(monkeypatch, design):
    rejected, absent = {0: range(4), 1: [0, 1], 2: [2, 3], 3: [0]}, {"A": {(5, 6): ABSENT}, "B": {(5,): ABSENT}}
    unseen = {run: range(5 * PEPTIDES, 6 * PEPTIDES) for run in range(4)}
    found = statuses(monkeypatch, design, rejected, [4], change=absent, unseen=unseen).loc["B/A"]
    assert found[:7].tolist() == [*["rejected"] * 3, "quantified", "shared_peptides", "no_signal", "only_in_numerator"]


def test_a_rejection_in_another_compound_s_mixtures_explains_nothing(monkeypatch):
    unseen = {run: range(PEPTIDES) for run in (0, 1)}
    found = statuses(monkeypatch, "A1+B1 A2+B2 A3+C1 A4+C2", {0: [2, 3]}, unseen=unseen)
    assert (found["B/A", 0], found["C/A", 0]) == ("no_signal", "rejected")


def test_a_protein_that_a_contrast_has_only_modified_peptides_of(monkeypatch):
    def with_first_ion_modified(measured, ions, study, _):
        return analyse(measured, ions, study, np.arange(len(ions)) == 0)

    monkeypatch.setattr(study_changes, "analyse", with_first_ion_modified)
    found = statuses(monkeypatch, "A1+B1 A2+B2 A3+C1 A4+C2", unseen={run: range(1, PEPTIDES) for run in (0, 1)})
    assert (found["B/A", 0], found["C/A", 0]) == ("modified_peptides", "quantified")


def test_what_only_the_other_kind_of_runs_has():
    ions = SimpleNamespace(protein=np.array([0, 1, 2, 3, -1]), proteins=range(4))
    own = SimpleNamespace(ion=np.array([0, 1]), used=np.array([True, True]))
    other = SimpleNamespace(ion=np.array([1, 2, 3, 4]), used=np.array([True, True, False, True]))
    verdict = Verdict({"status": np.array(["quantified", *["no_signal"] * 3], object)}, None, False, None, [])
    (found,) = with_other_runs([verdict], ions, own, other, Status.ENRICHED_RUNS_ONLY)
    assert found.columns["status"].tolist() == ["quantified", "no_signal", "enriched_runs_only", "no_signal"]
