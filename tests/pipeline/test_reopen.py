"""A finished folder opens as the result that it holds, and an option that is dropped later is named."""

import json
import shutil
from contextlib import chdir

import numpy as np
import pytest
from matplotlib.figure import Figure

import tppquant
from tests.support.folders import everything
from tests.support.simulated import QUICK, phospho_study, small_run, small_series
from tests.support.spiked import spiked_run
from tppquant import TppquantError
from tppquant.pipeline.steps import measure

pytestmark = pytest.mark.few_decoys


def assert_same(table, other):
    assert table.keys() == other.keys()
    for name, column in table.items():
        np.testing.assert_array_equal(column, other[name], name)


def reopened_without_measuring(folder, monkeypatch):
    before = everything(folder)
    with monkeypatch.context() as patch:
        patch.setattr(measure, "measure_run", None)
        result = tppquant.reopen(folder, jobs=1)
    assert everything(folder) == before and not [note for note in result.notes if "measured again" in note]
    return result


@pytest.fixture
def made(tmp_path):
    """With relative paths, in a working directory that is then left; and with its spectra in a folder of their own."""
    shutil.copytree(phospho_study(), tmp_path, dirs_exist_ok=True)
    (tmp_path / "raw").mkdir()
    for path in tmp_path.glob("*.mzML"):
        path.rename(tmp_path / "raw" / path.name)
    peptide = tppquant.compare(phospho_study() / "design.csv", **QUICK).peptide_matrix["peptide"][0]
    (tmp_path / "rejected.tsv").write_text(f"peptide\n{peptide}\n")
    chosen = tppquant.StudySettings(contrasts=(("before", "after"),), normalise="none")
    with chdir(tmp_path):
        return tppquant.compare(
            "design.csv", out="out", fasta="simulated.fasta", reject="rejected.tsv", spectra_dirs=["raw"],
            study_settings=chosen, report=False, jobs=1,
        )  # fmt: skip


def test_a_study_reopens_with_its_options_wherever_its_folder_is_and_can_be_drawn(made, tmp_path, monkeypatch):
    result = reopened_without_measuring((tmp_path / "out").rename(tmp_path / "moved"), monkeypatch)
    assert result.measurements["rejected"].any() and [each.name for each in result.contrasts] == ["before/after"]
    for name in ("proteins", "sites", "measurements"):
        assert_same(getattr(result, name), getattr(made, name))
    assert_same(tppquant.ratio_matrix(result, sites=True), tppquant.ratio_matrix(made, sites=True))

    sites = result.sites
    row = np.flatnonzero((sites["status"] == "quantified") & (sites["sites"] == 1))[-1]
    name = f"{sites['protein'][row].split('|')[1]} {sites['residue'][row]}{sites['position'][row]}"
    assert tppquant.plot_volcano(result, sites=True, labels=name, axes=Figure().add_subplot()).texts
    (axes,) = tppquant.plot_evidence(result, name, axes=Figure().add_subplot())
    assert axes.get_title("left").split()[0] in sites["peptides"][row].split(";")
    with pytest.raises(TppquantError, match="no peptide, gene, protein or site"):
        tppquant.plot_evidence(result, name + "0")


def test_what_has_changed_since_is_said(made, tmp_path):
    out, rejections = tmp_path / "out", tmp_path / "rejected.tsv"
    shutil.rmtree(out / "finished_runs")
    (out / "sites.tsv").write_text("".join((out / "sites.tsv").read_text().splitlines(True)[:3]))
    before, notes = everything(out), " ".join(tppquant.reopen(out, jobs=1).notes)
    assert "some were measured again" in notes and "sites.tsv was changed after tppquant wrote it" in notes
    assert everything(out) == before

    rejections.write_text("peptide\n" + "\n".join(made.peptide_matrix["peptide"][:30]))
    with pytest.raises(TppquantError, match=r"proteins.tsv differs in .* Changed since then: \S*rejected.tsv\."):
        tppquant.reopen(out, jobs=1)
    (tmp_path / "forward.pep.xml").unlink()
    with pytest.raises(TppquantError, match=r"(?s)out: cannot be reopened.*there is no file \S*forward.pep.xml"):
        tppquant.reopen(out, jobs=1)
    (tmp_path / "simulated.fasta").unlink()
    with pytest.raises(TppquantError, match=r"Put back the FASTA file \S*simulated.fasta\."):
        tppquant.reopen(out, jobs=1)


def test_a_command_without_the_earlier_options_says_what_is_lost(made, tmp_path):
    def lost():
        result = tppquant.compare(
            tmp_path / "design.csv", out=tmp_path / "out", spectra_dirs=[tmp_path / "raw"], report=False, **QUICK
        )
        return [note for note in result.notes if "no longer applied" in note]

    fasta, rejections = lost()
    assert f"--fasta {tmp_path / 'simulated.fasta'}" in fasta and f"--reject {tmp_path / 'rejected.tsv'}" in rejections
    assert "went: sites.tsv, site_matrix.tsv, site_changes.tsv, site_ratios.tsv." in fasta and "went" not in rejections
    assert lost() == []


def test_standards_are_reopened_and_missed(tmp_path, monkeypatch):
    shutil.copytree(spiked_run()[0], tmp_path, dirs_exist_ok=True)
    (tmp_path / "design.tsv").write_text("file\tcondition\ninteract.pep.xml\ta\n")
    with chdir(tmp_path):
        made = tppquant.compare("design.tsv", out="out", standards="standards.tsv", report=False, **QUICK)
    assert_same(reopened_without_measuring(tmp_path / "out", monkeypatch).amounts, made.amounts)
    notes = " ".join(tppquant.run(tmp_path / "interact.pep.xml", out=tmp_path / "out", report=False, jobs=1).notes)
    assert "its amounts are no longer applied, and these tables went: standard_peptides.tsv, amounts.tsv" in notes


def test_a_series_reopens(tmp_path, monkeypatch):
    chosen = tppquant.TurnoverSettings(doubling_hours=100.0)
    made = tppquant.turnover(small_series()[1] / "design.tsv", out=tmp_path, turnover_settings=chosen, jobs=1)
    result = reopened_without_measuring(tmp_path, monkeypatch)
    assert_same(result.proteins, made.proteins)
    assert tppquant.plot_evidence(result, 0, axes=Figure().add_subplot())


def test_a_run_reopens_with_its_evidence(tmp_path):
    files = (small_run() / f"interact.{kind}.xml" for kind in ("pep", "prot"))
    made = tppquant.run(*files, out=tmp_path, settings=tppquant.Settings(min_probability=0.9), report=False, jobs=1)
    before, result = everything(tmp_path), tppquant.reopen(tmp_path, jobs=1)
    assert_same(result.proteins, made.proteins)
    assert result.evidence and everything(tmp_path) == before


@pytest.mark.parametrize(
    ("document", "said"),
    [
        (None, "it has no settings.json"),
        ({"settings": {}}, "names no search or design"),
        ({"settings": {}, "pepxml": "a.pep.xml", "runs": 3}, "not as tppquant wrote them"),
    ],
)
def test_another_folder_is_refused(tmp_path, document, said):
    if document:
        (tmp_path / "settings.json").write_text(json.dumps(document))
    with pytest.raises(TppquantError, match=said):
        tppquant.reopen(tmp_path)
