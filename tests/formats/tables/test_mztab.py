import pytest

from tppquant.chemistry.modifications import COMMON
from tppquant.formats.tables.mztab import _accession, _cell, _modifications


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
