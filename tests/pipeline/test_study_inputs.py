"""Searches and designs that are not one plain run to a row."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

import tppquant
from tests.support.searches import QUERY, faims_run, with_queries, write_search
from tests.support.simulated import QUICK, small_run, small_study

LABEL_FREE = tppquant.Settings(label="none")


def test_an_ion_is_transferred_and_compared_at_its_own_faims_voltage(tmp_path):
    sources = {volts: small_run("unlabelled", proteins=10, seed=seed) for seed, volts in enumerate((-45, -65), 1)}
    for name, step in (("a", 1), ("b", 2)):
        summary = faims_run(tmp_path, name, sources)
        write_search(tmp_path, sources[-45], [with_queries(summary, QUERY.findall(summary)[::step])], f"{name}.pep.xml")
    (tmp_path / "design.csv").write_text("file,condition\na.pep.xml,a\nb.pep.xml,b\n")
    result = tppquant.compare(tmp_path / "design.csv", out=tmp_path / "out", settings=LABEL_FREE, jobs=1)
    transferred = pd.DataFrame(result.measurements).query("source == 'transferred'")
    assert (transferred["faims_volts"].value_counts()[[-45.0, -65.0]] > 15).all()
    assert np.nanmax(np.abs(result.proteins["log2_fold_change"])) < 0.1
    assert set(pd.read_csv(tmp_path / "out/msstats.csv")["FragmentIon"]) == {"CV-45", "CV-65"}


def test_an_sdrf_gives_what_the_table_gives_and_a_shared_peptide_counts_for_no_protein(tmp_path):
    folder = shutil.copytree(small_study("study-no-replicates"), tmp_path / "study")
    search = folder / "control_1.pep.xml"
    hit = re.search(r'<search_hit [^>]*peptide="(\w+)"[^>]*SIM2_SYNTH[^>]*>', search.read_text())
    search.write_text(
        search.read_text().replace(hit[0], hit[0] + '<alternative_protein protein="sp|S00003|SIM3_SYNTH"/>')
    )
    rows = [f"{name}\tlabel free sample\t{name}_1.raw\t{name}\n" for name in ("control", "treated")]
    (folder / "sdrf.tsv").write_text(
        "source name\tcomment[label]\tcomment[data file]\tfactor value[x]\n" + "".join(rows)
    )
    result, expected = (
        tppquant.compare(folder / "sdrf.tsv", **QUICK),
        tppquant.compare(folder / "design.tsv", settings=LABEL_FREE, **QUICK),
    )
    np.testing.assert_equal(result.proteins, expected.proteins)

    ions = pd.DataFrame(result.peptide_matrix).set_index("peptide")
    assert set(ions.loc[[hit[1]], "protein"]) == {""}
    assert set(ions.loc[[hit[1]], "proteins"]) == {"sp|S00002|SIM2_SYNTH;sp|S00003|SIM3_SYNTH"}
    own = ions[ions["protein"] == "sp|S00003|SIM3_SYNTH"].filter(regex="^log2")
    protein = pd.DataFrame(result.protein_matrix).set_index("protein").loc["sp|S00003|SIM3_SYNTH"]
    assert (2 ** protein[own.columns]).sum() == pytest.approx(np.nansum(2**own))
