"""`--reject`: marked rows keep their values, and count towards nothing."""

import json

import numpy as np
import pandas as pd
import pytest

import tppquant
from tests.support.documents import elements, pepxml, protxml, query, saved, write_made_up_psms
from tests.support.reports import quantified
from tests.support.simulated import copy_of_run, small_run, small_study

XML = ("interact.pep.xml", "interact.prot.xml")


def table_of(folder, rows):
    pd.DataFrame(rows).to_csv(folder / "rejected.tsv", sep="\t", index=False)
    return folder / "rejected.tsv"


@pytest.fixture
def all_but_one(tmp_path):
    """A table that leaves the largest protein one peptide; that protein's row, and the peptide's."""
    result = quantified()
    protein = result.proteins["peptides"].argmax()
    own = result.members.peptide[result.members.protein == protein]
    kept = own[np.nanargmax(result.peptides["heavy_to_light"][own])]
    return (
        table_of(tmp_path, {"modified_peptide": result.peptides["modified_peptide"][own[own != kept]]}),
        protein,
        kept,
    )


def test_a_protein_rests_on_what_is_left_and_the_rest_keeps_its_values(all_but_one):
    table, protein, kept = all_but_one
    before, after = quantified(), tppquant.quantify(*(small_run() / name for name in XML), reject=table)
    assert after.proteins["heavy_to_light"][protein] == pytest.approx(before.peptides["heavy_to_light"][kept], 0.01)
    assert after.proteins["peptides"][protein] == 1
    assert after.proteins["rejected_psms"].sum() == after.proteins["rejected_psms"][protein] > 0
    assert set(after.peptides["modified_peptide"][after.peptides["rejected"]]) == set(table.read_text().split()[1:])
    for name in ("psms", "peptides"):
        for column in ("status", "heavy_to_light", "ci_low", "light_area"):
            pd.testing.assert_series_equal(*(pd.Series(getattr(each, name)[column]) for each in (before, after)))


def test_every_route_gives_the_same_proteins(all_but_one, tmp_path, command):
    table, folder, out = all_but_one[0], copy_of_run(tmp_path / "in"), tmp_path / "out"
    assert "Rejected:" in command("run", *(folder / name for name in XML), "--out", out, "--reject", table).out
    expected = pd.read_csv(out / "proteins.tsv", sep="\t")

    def same(protxml, **options):
        proteins = tppquant.annotate_proteins(protxml, **options).proteins
        assert proteins["rejected_psms"].tolist() == expected.rejected_psms.tolist()
        assert proteins["heavy_to_light"] == pytest.approx(expected.heavy_to_light.to_numpy(), 1e-3, nan_ok=True)

    same(out / XML[1])  # the copy of the pepXML remembers
    command("peptides", folder / XML[0])
    same(folder / XML[1], reject=table)
    same(folder / XML[1], reject=out / "psms.tsv")
    same(folder / XML[1], reject=out / "peptides.tsv")
    assert "Rejected:" in command("proteins", folder / XML[1], "--reject", table).out
    command("peptides", folder / XML[0], "--settings", out / "settings.json")
    same(folder / XML[1])
    assert "earlier rejection" in command("peptides", folder / XML[0]).err

    table.unlink()
    outcome = command("peptides", folder / XML[0], "--settings", out / "settings.json")
    assert outcome.code == 1 and "rejected.tsv, is not there" in outcome.err


def test_other_programs_see_a_rejected_psm_as_unknown(all_but_one, tmp_path):
    result = tppquant.run(small_run() / XML[0], out=tmp_path / "out", reject=all_but_one[0], report=False)
    marked = [each for each in elements(tmp_path / "out" / XML[0], "tppquant_result") if each.get("rejected")]
    assert len(marked) == result.psms["rejected"].sum()
    measured = [each for each in marked if each.get("heavy_to_light")]
    xpress = {each.getparent().getprevious()[0].get("decimal_ratio") for each in measured}
    assert xpress == {"-1.0"}


def test_a_rejected_peak_leaves_its_peptide_to_the_other(tmp_path):
    search = saved(tmp_path, pepxml(query(1) + query(2) + query(3)))
    write_made_up_psms(search, heavy=[5e5, 5e5, 8e6], peak=[0, 0, 1])
    table = table_of(tmp_path, {"spectrum": ["run.2.2.2"]})
    result = tppquant.annotate_proteins(saved(tmp_path, protxml(), "a.prot.xml"), reject=table)
    assert result.rejected_psms == 2 and result.proteins["heavy_to_light"] == pytest.approx([4], 1e-3)


def test_a_bad_table_stops_the_run_before_anything_is_written(tmp_path, command):
    outcome = command("run", small_run() / XML[0], "--out", tmp_path / "out", "--reject", tmp_path / "none.tsv")
    assert outcome.code == 1 and "none.tsv: cannot be read" in outcome.err and not (tmp_path / "out").exists()


@pytest.mark.parametrize(("name", "label"), [("study-silac", None), ("study-label-free", "none")])
@pytest.mark.few_decoys
def test_a_study_neither_uses_nor_finds_again_what_was_rejected(tmp_path, name, label):
    design, out = small_study(name, replicates=2 if label is None else 1) / "design.tsv", tmp_path / "out"
    options = {"settings": tppquant.Settings(label=label), "jobs": 1}
    first = tppquant.compare(design, out=out, report=False, **options)
    before, run = pd.DataFrame(first.measurements), first.runs["run"][0]
    psms = pd.DataFrame(tppquant.quantify(first.runs["file"][0], **options).psms).query("status == 'quantified'")
    psms = psms[~psms.decoy & (psms.probability > 0.95)]
    peaks = psms[psms.groupby("modified_peptide").peak.transform("nunique") == 1].drop_duplicates("peak")[:20]
    moved = before[(before.source == "transferred") & ~before.modified_peptide.isin(peaks.modified_peptide)]
    everywhere, in_one = moved.iloc[0], moved.iloc[-1]
    rows = [
        *({"run": run, "spectrum": spectrum} for spectrum in peaks.spectrum),
        {"modified_peptide": everywhere.modified_peptide},
        {"run": in_one.run, "modified_peptide": in_one.modified_peptide},
    ]
    result = tppquant.compare(design, out=out, reject=table_of(tmp_path, rows), **options)

    after = pd.DataFrame(result.measurements)
    meant = (after.run == run) & after.modified_peptide.isin(peaks.modified_peptide)
    assert (meant & (after.source == "transferred")).any()
    meant |= after.modified_peptide == everywhere.modified_peptide
    meant |= (after.run == in_one.run) & (after.modified_peptide == in_one.modified_peptide)
    assert after.rejected.tolist() == meant.tolist() and not after.used[meant].any()
    kept = after[meant & (after.source == "identified")].merge(before, on=["run", "modified_peptide", "charge"])
    assert len(kept) >= 20 and kept.light_area_x.tolist() == pytest.approx(kept.light_area_y.tolist(), 0.05)
    gone = pd.DataFrame(result.peptide_matrix).query("modified_peptide == @everywhere.modified_peptide")
    assert len(gone) and gone.filter(like="log2_").isna().all(axis=None)
    count = len(first.runs["run"])
    assert f"{count} of {count} runs were finished earlier" in " ".join(result.notes)
    assert json.loads((out / "settings.json").read_text())["reject"].endswith("rejected.tsv")
