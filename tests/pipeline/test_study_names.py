"""A study's names, in its tables and in its mzTab."""

import re
import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pyteomics.mztab import MzTab

import tppquant
from tests.support.simulated import QUICK, phospho_study
from tests.support.spiked import spiked_run


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The FASTA file has each protein's species and description, and only the second search has the genes."""
    folder, source = tmp_path_factory.mktemp("names"), phospho_study()
    lines = (source / "simulated.fasta").read_text().split()
    (folder / "db.fa").write_text(
        "\n".join(f"{line} =About {line[1:]} OS=A b OX=7" if ">" in line else line for line in lines)
    )
    search = (source / "swapped.pep.xml").read_text()
    for name in (line[1:] for line in lines if ">" in line):
        search = search.replace(f' protein="{name}"', f' protein="{name}" protein_descr="Old GN=G{name[3:9]}"')
    (folder / "swapped.pep.xml").write_text(search)
    (folder / "design.csv").write_text((source / "design.csv").read_text().replace("forward", f"{source}/forward"))
    options = {"fasta": folder / "db.fa", "spectra_dirs": [source], "report": False}
    return folder / "out", tppquant.compare(folder / "design.csv", out=folder / "out", **options, **QUICK)


@pytest.mark.parametrize("name", ["proteins", "protein_matrix", "sites", "site_matrix", "site_changes"])
def test_every_table_ends_in_the_names(study, name):
    table = getattr(study[1], name)
    assert table["gene"].tolist() == [f"G{protein[3:9]}" for protein in table["protein"]]
    assert table["description"].tolist() == [f"=About {protein}" for protein in table["protein"]]
    assert (study[0] / f"{name}.tsv").read_text().partition("\n")[0].endswith("\tgene\tdescription")


def test_the_mztab_has_the_names_the_species_and_the_database(study):
    out, result = study
    assert result.species == (("A b", 7, len(result.protein_matrix["protein"])),)
    with (out / "results.mzTab").open() as file:
        document = MzTab(file)
    proteins = document.protein_table
    assert proteins["opt_global_gene"].tolist() == result.protein_matrix["gene"].tolist()
    assert proteins["description"].str.startswith("'=About").all()
    assert set(zip(proteins["taxid"], proteins["species"], strict=True)) == {(7, "A b")}
    assert set(proteins["database"]) == set(document.peptide_table["database"]) == {"simulated.fasta"}


def test_a_spiked_study_s_amounts_have_names_and_a_rejected_standard_is_not_missing(tmp_path):
    folder = spiked_run()[0]
    search = (folder / "interact.pep.xml").read_text().replace('base_name="', f'base_name="{folder}/')
    search = re.sub(r' protein="(sp\|(\w+)\|\w+)"', r' protein="\1" protein_descr="GN=G\2"', search)
    (tmp_path / "a.pep.xml").write_text(search)
    (tmp_path / "b.pep.xml").write_text(search.replace(f'base_name="{folder}/', 'base_name="'))
    shutil.copy(folder / "run.mzML", tmp_path)
    (tmp_path / "design.csv").write_text("file,condition\na.pep.xml,a\nb.pep.xml,b")
    compare = partial(tppquant.compare, tmp_path / "design.csv", out=tmp_path / "out", report=False, **QUICK)
    before = compare(standards=folder / "standards.tsv")
    amounts, listed = pd.DataFrame(before.amounts), pd.DataFrame(before.spiked.table)
    assert amounts["gene"].tolist() == [f"G{protein[3:9]}" for protein in amounts["protein"]]
    others = ~np.isin(before.proteins["protein"], amounts["protein"])
    assert set(before.proteins["status"][others]) == {"no_standard"}

    name = amounts.query("amount_status == 'quantified'")["protein"].iloc[0]
    listed[listed["proteins"] == name][["modified_peptide"]].to_csv(tmp_path / "rejected.csv", index=False)
    after = compare(standards=folder / "standards.tsv", reject=tmp_path / "rejected.csv")
    assert set(after.amounts["amount_status"][after.amounts["protein"] == name]) == {"rejected"}
    assert set(after.spiked.table["amount_status"][listed["proteins"] == name]) == {"rejected"}
    assert set(after.proteins["status"][after.proteins["protein"] == name]) == {"rejected"}
