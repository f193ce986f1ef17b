"""What other programs get from a labelled study with a common reference and proteins that are on or off."""

import csv
import re
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from pyteomics.mztab import MzTab
from yardstick import score_study
from yardstick.other_formats import plain_row, read_psms, write_rows

import tppquant
from tests.support.simulated import QUICK, phospho_study, small_study

_LOAD = "import sys, pyopenms; pyopenms.MzTabFile().store(sys.argv[2], pyopenms.MzTabFile().load(sys.argv[1]))"

pytestmark = pytest.mark.few_decoys


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = small_study("study-common-reference", replicates=2, switched=0.14)
    out = tmp_path_factory.mktemp("out")
    result = tppquant.compare(folder / "design.tsv", out=out, report=False, jobs=1)
    return folder, out, pd.DataFrame(result.proteins).set_index("protein")


@pytest.mark.skipif(not find_spec("pyopenms"), reason="pyopenms is not installed")
def test_openms_loads_the_mztab_whole(study, tmp_path):
    # In a process of its own, as its libraries are not made to share one with others.
    subprocess.run([sys.executable, "-c", _LOAD, study[1] / "results.mzTab", tmp_path / "again.mzTab"], check=True)
    ours, theirs = (path.read_text() for path in (study[1] / "results.mzTab", tmp_path / "again.mzTab"))
    for rows in (r"(?m)^PRT\t(\S+)", r"(?m)^PEP\t(\S+)"):
        assert re.findall(rows, theirs) == re.findall(rows, ours) != []


def test_the_labels_have_their_accessions(study):
    text = (study[1] / "results.mzTab").read_text()
    assert "UNIMOD:259, Label:13C(6)15N(2)" in text and "UNIMOD:267" in text and "CHEMMOD" not in text


def test_the_mztabs_abundances_agree_with_its_fold_changes(study):
    document = MzTab(str(study[1] / "results.mzTab"))
    number = {value: key.split("-")[0] for key, value in document.metadata.items() if key.startswith("study_variable")}
    top, bottom = (document.protein_table[f"protein_abundance_{number[name]}"] for name in ("treated", "control"))
    gap = np.log2(top.astype(float) / bottom.astype(float)) - study[2]["log2_fold_change"]
    assert gap.count() > 20 and gap.abs().max() < 0.05


def test_msstats_agrees_with_the_fold_changes(study):
    long = pd.read_csv(study[1] / "msstats.csv").assign(log2=lambda rows: np.log2(rows["Intensity"]))
    ions = long.pivot_table("log2", ["ProteinName", "PeptideSequence", "PrecursorCharge"], "Condition")
    gap = (ions["treated"] - ions["control"]).groupby("ProteinName").median() - study[2]["log2_fold_change"]
    assert gap.count() > 20 and gap.abs().median() < 0.06


def test_proteins_that_are_on_or_off_are_called_with_a_bound(study):
    score = score_study(*study[:2])
    assert score["switched_beyond_fourfold"] == score["switched"] >= 3


def test_names_stay_text_in_every_export(study, tmp_path):
    names = {"control": '"=1+1"', "treated": '-5" plate'}
    design = pd.read_csv(study[0] / "design.tsv", sep="\t").query("replicate == 1").replace(names)
    for name in design["file"]:
        search = (study[0] / name).read_text().replace('protein="sp|S0000', 'protein="&quot;=sp|S0000')
        (tmp_path / name).write_text(search.replace('protein="sp|S0001', 'protein="@sp|S0001'))
    design.to_csv(tmp_path / "design.csv", index=False)
    out = tmp_path / "out"
    result = tppquant.compare(tmp_path / "design.csv", out=out, spectra_dirs=[study[0]], report=False, jobs=1)

    lines = (out / "results.mzTab").read_text().splitlines()
    assert list(csv.reader(lines, delimiter="\t")) == [line.split("\t") for line in lines]
    document = MzTab(str(out / "results.mzTab"))
    assert len(document.protein_table) == len(result.protein_matrix["protein"])
    assert set(document.peptide_table["accession"]) <= set(document.protein_table["accession"])
    assert {"'''=1+1''", "'-5'' plate"} <= set(document.metadata.values())
    assert {'"=1+1"', "'-5\" plate"} <= set(pd.read_csv(out / "msstats.csv")["Condition"])
    for path in [out / "results.mzTab", *out.glob("*.[tc]sv")]:
        rows = csv.reader(path.read_text().splitlines(), delimiter="," if path.suffix == ".csv" else "\t")
        assert not [cell for row in rows for cell in row if re.match(r'[=@]|-5["\']', cell)], path.name
    if find_spec("pyopenms"):
        subprocess.run([sys.executable, "-c", _LOAD, out / "results.mzTab", tmp_path / "again.mzTab"], check=True)


def test_what_makes_a_site_is_not_exported_as_fixed_though_every_such_residue_of_a_table_has_it(tmp_path):
    source = phospho_study()
    rows = list(map(plain_row, read_psms(source / "forward.pep.xml")))
    rows = [row for row in rows if not re.search(r"S(?!\[)", row["peptide"])]
    write_rows(tmp_path / "forward.tsv", rows)
    (tmp_path / "design.csv").write_text("file,condition,channel\nforward.tsv,a,light\nforward.tsv,b,heavy\n")
    out, fasta = tmp_path / "out", source / "simulated.fasta"
    sites = tppquant.compare(
        tmp_path / "design.csv", out=out, fasta=fasta, spectra_dirs=[source], report=False, **QUICK
    ).sites
    assert ("S", "Phospho") in zip(sites["residue"], sites["modification"], strict=True)
    sdrf, mztab = ((out / name).read_text() for name in ("results.sdrf.tsv", "results.mzTab"))
    assert set(re.findall(r"NT=Phospho;[^\t]*TA=S;MT=(\w+)", sdrf)) == {"Variable"}
    assert set(re.findall(r"(\w+)_mod\[\d+]\t.*Phospho", mztab)) == {"variable"}
    assert "TA=C;MT=Fixed" in sdrf
