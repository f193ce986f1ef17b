"""Real runs, and every sample of another program's XML, through the commands."""

import shutil

import pandas as pd
import pytest
from yardstick.scores import protein_ratios, psm_ratios

from tests.support.documents import protein, protxml, psms_of, saved
from tests.support.tables import read_table


@pytest.fixture
def run(command, tmp_path):
    def psms_and_peptides(pepxml, *options):
        assert command("run", pepxml, "--out", tmp_path, *options).code == 0
        return [pd.read_csv(tmp_path / f"{name}.tsv", sep="\t") for name in ("psms", "peptides")]

    return psms_and_peptides


@pytest.mark.parametrize(
    "name",
    [
        "silac-plus6-orbitrap",
        "dimethyl-plus6-rtshift",
        "dimethyl-plus8-qexactive",
        "dimethyl-triplex-overlap",
        "silac-triple-orbitrap",
    ],
)
def test_ratios_lie_within_15_percent_of_the_two_references(shared, run, name):
    tables = run(*(shared / "real" / name).glob("*.pep.xml"))
    for _, row in pd.read_csv(shared / "real" / name / "expected.tsv", sep="\t").iterrows():
        low, high = sorted(row[["openms_light/partner", "plain_area_light/partner"]])
        for table in tables:
            light_to_partner = 1 / table[table.peptide == row.standin_peptide][f"{row.partner}_to_light"]
            assert len(light_to_partner) and light_to_partner.between(0.85 * low, 1.15 * high).all()


@pytest.mark.parametrize(
    ("name", "options", "peptide", "light_to_heavy"),
    [
        ("dimethyl-ecoli-qexactive/BM4351.pep.xml", [], "AAFDFAVEHQSVER", 1.108),
        ("n15-chlamydomonas-sciex/chlamy15N.15N.pep.xml", [], "ALEVIPR", 0.0893),
        ("n15-chlamydomonas-sciex/chlamy15N.14N.pep.xml", ["--label", "n15"], "ALEVIPR", 0.0892),
    ],
)
def test_real_searches(shared, run, name, options, peptide, light_to_heavy):
    _, peptides = run(shared / "real" / name, *options)
    assert 1 / peptides.set_index("peptide").heavy_to_light[peptide] == pytest.approx(light_to_heavy, rel=0.25)


def test_mixed_labels_of_a_real_search_get_no_ratio(shared, run):
    psms, _ = run(shared / "real" / "silac-k8-mouse-blood" / "SilacTest.pep.xml")
    mixed = psms[psms.status == "mixed_labels"]
    assert len(mixed) and (mixed.peptide.str.count("K") > 1).all() and mixed.heavy_to_light.isna().all()


@pytest.mark.parametrize("options", [[], ["--label", "silac"]])
def test_every_sample_pepxml_gives_a_result_or_one_message(shared, command, tmp_path, options):
    for path in sorted((shared / "formats" / "pepxml").iterdir()):
        out = tmp_path / path.name
        outcome = command(
            "run", path, "--spectra", shared / "formats" / "spectra", "--out", out, "--jobs", "1", *options
        )
        if outcome.code:
            assert outcome.code == 1 and outcome.err.count("error:") == 1 and not out.exists()
            assert str(shared / "formats") in outcome.err.splitlines()[0]
        else:
            assert len(read_table(out / "psms.tsv")["status"]) and (out / "report.html").exists()


def test_every_sample_protxml_names_the_pepxml_that_it_lacks(shared, command, tmp_path):
    for path in sorted((shared / "formats" / "protxml").iterdir()):
        outcome = command("proteins", shutil.copyfile(path, tmp_path / path.name))
        assert outcome.code == 1 and path.name in outcome.err and ".pep.xml' was not found" in outcome.err


def test_proteins_from_a_pepxml_that_xpress_annotated(shared, command, tmp_path):
    pepxml = shutil.copyfile(shared / "formats" / "pepxml" / "xpress-dimethyl.pep.xml", tmp_path / "a.pep.xml")
    by_spectrum, by_sequence = psm_ratios(pepxml), {}
    for psm in psms_of(pepxml):
        if psm.spectrum in by_spectrum:
            by_sequence.setdefault(psm.sequence, []).append(by_spectrum[psm.spectrum])
    path = saved(tmp_path, protxml("".join(protein(each, [(each, 1, 1)]) for each in by_sequence)), "a.prot.xml")
    assert command("proteins", path).code == 0
    found = protein_ratios(path)
    assert found.keys() == by_sequence.keys() and found
    assert all(0.99 * min(ratios) < found[name] < 1.01 * max(ratios) for name, ratios in by_sequence.items())
