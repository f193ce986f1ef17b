import csv
import io
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests.support.reports import with_sites
from tppquant.chemistry.modifications import COMMON
from tppquant.formats.tables.mztab import _accession, _cell, _modifications, write_mztab


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("AC[Carbamidomethyl]M[Oxidation]K[Carbamidomethyl]", "3-UNIMOD:35,4-UNIMOD:4"),
        ("[Acetyl]-AK[+12.3456]-[Amidated]", "0-UNIMOD:1,2-CHEMMOD:+12.3456,3-UNIMOD:2"),
        ("[Phospho]^2?Q[Ammonia-loss]STK", "UNIMOD:21,UNIMOD:21,1-UNIMOD:28"),
        (
            "E[Dehydrated]S[Dehydrated]E[Dehydrated]N[Ammonia-loss]K",
            "1-UNIMOD:27,2-UNIMOD:23,3-CHEMMOD:-18.0106,4-UNIMOD:385",
        ),
        ("[Ammonia-loss]-QA[Oxidation]K", "0-UNIMOD:28,2-CHEMMOD:+15.9949"),
    ],
)
def test_variable_modifications_are_listed_by_position(form, expected):
    assert _modifications(form, fixed={("Carbamidomethyl", "C")}) == expected


def test_every_named_modification_has_an_accession():
    assert all(_accession(known.name).startswith("UNIMOD:") for known in COMMON)


def test_a_name_stays_one_cell_of_text():
    assert [_cell(value) for value in ("=1+1", "a\tb\nc", "", -1.5)] == ["'=1+1", "a b c", "null", "-1.5"]


def test_a_negative_charge_is_a_number_and_a_null_mutant_is_not_missing():
    assert [_cell(value) for value in (-2, "-2", "Null", '5" gel')] == ["-2", "'-2", "'Null", "5'' gel"]


@given(st.lists(st.text("\"'=+-@ \t\r\n\x85\u2028,a1", max_size=6), min_size=1, max_size=4))
@example(['"=1+1"', '"open', "next"])
def test_a_csv_reader_gets_the_cells_that_an_mztab_reader_gets_and_no_formula(names):
    line = "\t".join(map(_cell, names))
    (read,) = csv.reader(io.StringIO(line), delimiter="\t", strict=True)
    assert read == line.split("\t") and len(read) == len(names) and len(line.splitlines()) == 1
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in read)


def test_an_ion_has_the_median_of_its_mobilities_only_if_the_study_has_any(tmp_path):
    def peptides(result):
        write_mztab(tmp_path / "results.mzTab", result)
        lines = (tmp_path / "results.mzTab").read_text("utf-8").splitlines()
        return list(csv.DictReader((line for line in lines if line.startswith("PE")), delimiter="\t"))

    result = with_sites(study=True)
    table = result.measurements
    assert "opt_global_ion_mobility" not in peptides(result)[0]
    mobility = result.peptide_matrix["charge"][table["ion"]] + np.where(table["used"], 0.5, 0.9)
    rows = peptides(replace(result, measurements=table | {"ion_mobility": mobility}))
    stated = [row for row in rows if row["opt_global_ion_mobility"] != "null"]
    assert len(stated) > len(rows) / 2
    assert {float(row["opt_global_ion_mobility"]) - int(row["charge"]) for row in stated} == {0.5}
