"""`run` is a design of one sample: what it says of a mixture, `compare` says too."""

import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from yardstick import Scenario
from yardstick.heavy_only import HeavyOnly, write_heavy_only
from yardstick.other_formats import plain_row, read_psms, write_mzidentml, write_rows

import tppquant
from tests.support.searches import fractions
from tests.support.simulated import QUICK, SMALL, small_run, small_study
from tppquant.identifications import filtering
from tppquant.study import analysis

SEARCH = "interact.pep.xml"


def both(search, **options):
    """The results of `run` and of a `compare` whose one contrast is heavy over light."""
    with tempfile.TemporaryDirectory() as folder:
        design = Path(folder) / "design.csv"
        design.write_text(f"file,condition,channel\n{search},a,light\n{search},b,heavy\n")
        return tppquant.quantify(search, jobs=1, **options), tppquant.compare(design, **QUICK, **options)


def proteins_of(result):
    return pd.DataFrame(result.proteins).set_index("protein")


def assert_same_ratios(sample, study):
    one, other = proteins_of(sample).query("~decoy and status == 'quantified'"), proteins_of(study)
    # Beyond eightfold, a study may take a ratio for a bound.
    one = one[np.log2(one["heavy_to_light"]).abs() < 2.5]
    other = other.loc[one.index]
    assert len(one) >= 8 and other["indistinguishable"].tolist() == one["indistinguishable"].tolist()
    for ratio, change in (
        ("heavy_to_light", "raw_log2_fold_change"),
        ("normalised_heavy_to_light", "log2_fold_change"),
    ):
        assert other[change].tolist() == pytest.approx(np.log2(one[ratio]).tolist(), abs=1e-4)


def table_search(folder, source, change):
    """A plain table of a simulated search, with `change` applied to its rows."""
    rows = pd.DataFrame(map(plain_row, read_psms(source / SEARCH))).assign(file=str(source / "run.mzML"))
    return write_rows(folder / "plain.tsv", change(rows).to_dict("records"))


@settings(max_examples=8)
@given(
    name=st.sampled_from(["silac", "dimethyl", "mtraq", "o18", "isomers"]),
    seed=st.integers(100, 10**6),
    proteins=st.sampled_from([12, 30]),
    ratios=st.sampled_from([(1,), (1, 1, 1, 3), (0.25, 0.5, 1, 2, 4), (2, 2, 0.5)]),
    wrong_identifications=st.sampled_from([0.0, 0.1]),
)
def test_one_mixture_has_the_same_findings_and_ratios_in_both(name, **changes):
    sample, study = both(small_run(name, **changes) / SEARCH)
    assert study.findings == sample.findings and study.filter == sample.filter and study.models == sample.runs
    assert_same_ratios(sample, study)


def test_fractions_are_the_same_in_both(tmp_path):
    assert_same_ratios(*both(fractions(tmp_path, a=small_run(), b=small_run(ratios=(1, 2)))))


def test_rejections_are_the_same_in_both(tmp_path):
    search = small_run() / SEARCH
    psms = pd.DataFrame(tppquant.quantify(search, jobs=1).psms).query("status == 'quantified'")
    table = tmp_path / "rejected.tsv"
    pd.concat([psms[["run", "spectrum"]][::7], psms[["modified_peptide"]][3::40]]).to_csv(table, sep="\t", index=False)
    sample, study = both(search, reject=table)
    assert sample.psms["rejected"].mean() > 0.2
    assert_same_ratios(sample, study)


def test_a_fault_is_the_same_finding_in_both():
    sample, study = both(small_run("succinyl") / SEARCH, settings=tppquant.Settings(label="K=4.0251"))
    assert sample.findings and study.findings == sample.findings


def test_a_heavy_sample_that_was_run_alone_has_only_its_poor_label_as_a_finding_in_both(tmp_path):
    case = HeavyOnly(Scenario("silac", **SMALL | {"proteins": 90, "minutes": 5}), {"K": 0.8, "R": 0.95})
    sample, study = both(write_heavy_only(case, tmp_path))
    assert sample.label_checks and study.findings == sample.findings
    assert [finding.title for finding in study.findings] == ["Incomplete labelling, or a mixture"]


def test_both_centre_on_the_unchanged_proteins_when_many_go_one_way():
    sample, study = both(small_run(proteins=60, minutes=4, ratios=(2, 2, 2, 2, 2, 4, 6, 8, 11, 16, 22)) / SEARCH)
    proteins = proteins_of(sample).query("1.6 < heavy_to_light < 2.5")
    assert proteins_of(sample)["heavy_to_light"].median() > 2.5  # a median is pulled along
    assert np.log2(proteins["normalised_heavy_to_light"]).median() == pytest.approx(0, abs=0.015)
    assert proteins_of(study)["log2_fold_change"][proteins.index].median() == pytest.approx(0, abs=0.015)


@pytest.mark.skipif(not shutil.which("idconvert"), reason="needs ProteoWizard's idconvert")
def test_a_study_has_the_protein_groups_that_its_search_reports(tmp_path):
    search = write_mzidentml(small_run() / "interact.prot.xml", tmp_path)
    text, refused = search.read_text(), "sp|S00001|SIM1_SYNTH"
    search.write_text(
        re.sub(r'(<ProteinDetectionHypothesis id="(?!sp.S00001)[^"]*" passThreshold=)"false"', r'\1"true"', text)
    )
    sample, study = both(search, spectra_dirs=[small_run()])
    assert refused in text and refused not in study.proteins["protein"]
    assert study.proteins["protein"].tolist() == proteins_of(sample).query("~decoy").index.tolist()
    assert_same_ratios(sample, study)


@pytest.mark.parametrize("surer", [0, 1])
def test_of_two_peptides_that_disagree_a_study_believes_the_surer(tmp_path, surer):
    source = small_run(ratios=(0.25, 4))
    peptides = pd.DataFrame(tppquant.quantify(source / SEARCH, jobs=1).peptides).sort_values("quality")
    two = [peptides.query(f"{low} < heavy_to_light < {2 * low}")["peptide"].iloc[-1] for low in (0.18, 2.8)]

    def in_one_protein(rows):
        plain = rows["peptide"].str.replace(r"\[.*?\]|-", "", regex=True)
        rows.loc[plain.isin(two), "protein"] = "both"
        rows.loc[plain.isin(two), "probability"] = np.where(plain[plain.isin(two)] == two[surer], 1, 0.51)
        return rows

    study = both(table_search(tmp_path, source, in_one_protein))[1]
    assert proteins_of(study)["raw_log2_fold_change"]["both"] == pytest.approx([-2, 2][surer], abs=0.4)


def test_peptides_that_differ_by_i_and_l_are_shared(tmp_path):
    before = pd.DataFrame(tppquant.quantify(small_run() / SEARCH, jobs=1).peptides).query("status == 'quantified'")
    twin = before.query("peptide == modified_peptide and peptide.str.contains('I')").iloc[0]
    other = before["proteins"][before["proteins"] != twin["proteins"]].mode()[0]

    def with_leucine_twin(rows):
        own = rows[rows["peptide"].str.replace(r"\[.*?\]|-", "", regex=True) == twin["peptide"]]
        return pd.concat([rows, own.assign(peptide=own["peptide"].str.replace("I", "L"), protein=other)])

    sample, study = both(table_search(tmp_path, small_run(), with_leucine_twin))
    forms = [twin["peptide"], twin["peptide"].replace("I", "L")]
    links = np.isin(sample.peptides["peptide"][sample.members.peptide], forms)
    assert links.sum() == 4 and not sample.members.weight[links].any()
    ions = pd.DataFrame(study.peptide_matrix).query("peptide in @forms")
    assert set(ions["peptide"]) == set(forms) and set(ions["protein"]) == {""}
    assert set(ions["proteins"]) == {";".join(sorted([twin["proteins"], other]))}


def test_a_second_spelling_of_a_peptide_is_no_second_vote(tmp_path):
    def with_leucine_twins(rows):
        twins = rows[rows["peptide"].str.contains("I")]
        return pd.concat([rows, twins.assign(peptide=twins["peptide"].str.replace("I", "L"), probability=0.6)])

    plain = both(table_search(tmp_path, small_run(), lambda rows: rows))
    doubled = both(table_search(tmp_path, small_run(), with_leucine_twins))
    assert len(doubled[0].peptides["peptide"]) > 1.3 * len(plain[0].peptides["peptide"])
    for once, twice in zip(plain, doubled, strict=True):
        assert twice.proteins["peptides"].tolist() == once.proteins["peptides"].tolist()
    assert_same_ratios(*doubled)


@pytest.mark.parametrize(("name", "label"), [("study-silac", None), ("study-label-free", "none")])
def test_a_study_filters_each_search_once_and_rolls_up_once(monkeypatch, name, label):
    calls = []

    def count(module, function):
        original = getattr(module, function)
        monkeypatch.setattr(module, function, lambda *given: calls.append(function) or original(*given))

    count(analysis, "label_free_profiles" if label else "labelled_profiles")
    count(filtering, "Filter")
    design = small_study(name, replicates=2) / "design.tsv"
    result = tppquant.compare(design, settings=tppquant.Settings(label=label), **QUICK)
    assert calls[:-1] == ["Filter"] * len(result.runs["run"]) and calls[-1].endswith("profiles")
