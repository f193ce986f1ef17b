"""Decoys by their names."""

import pytest

from tests.support.other_searches import mzidentml, term
from tppquant.formats.searches import read_search
from tppquant.identifications.decoys import DecoyMarks, is_decoy

PROTEIN = "sp|P12345|ALBU_HUMAN"
OPENMS = ["decoy", "dec", "reverse", "rev", "reversed", "__id_decoy", "xxx", "shuffled", "shuffle", "pseudo", "random"]


@pytest.mark.parametrize("mark", OPENMS)
@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_the_marks_of_openms_at_either_end(mark, case):
    assert is_decoy(f"{case(mark)}_{PROTEIN}") and is_decoy(f"{PROTEIN}_{case(mark)}")


@pytest.mark.parametrize(
    "name",
    [
        "#DECOY#P12345", "P12345_REVERSED", "sp|P12345_REVERSED|ALBU_HUMAN", ">Reverse >sp|P1|A", "RRRRRsp|P1|A",
        "###RND###P1", "REV__P12345", "sp|REV_P12345|A", "xxx.P12345", "P12345 Albumin:reversed", "Cre16|PACid:27|-R",
    ],
)  # fmt: skip
def test_the_marks_of_the_engines(name):
    assert is_decoy(name)


@pytest.mark.parametrize(
    "name",
    [
        "DEC1_HUMAN", "DEC_BPT4", "sp|P04618|REV_HV1H2", "HIV1_rev", "chr1_KI270706v1_random", "TRH-R", "Decorin",
        "JEMP01000193.1_rev_g3500.t1", "Pseudomonas_0001", "P12345 decoy receptor 3", "CON__P02769",
    ],
)  # fmt: skip
def test_real_proteins_with_such_words(name):
    assert not is_decoy(name)


def test_a_given_mark_may_stand_on_the_accession():
    marks = DecoyMarks.of("zz", "~r")
    assert all(is_decoy(name, marks) for name in ("zzP1", "sp|zzP1|A", "P1~r", "sp|P1~r|A", "P1~r Albumin"))
    assert not any(is_decoy(name, marks) for name in ("P1zz", "~rP1", "sp|P1|zzA"))


@pytest.mark.parametrize(
    ("declared", "decoys"),
    [
        ('<userParam name="decoy_prefix" value="B"/>', [False, True]),
        (term("MS:1001283", "decoy DB accession regexp", "^B"), [False, True]),
        (term("MS:1001283", "decoy DB accession regexp", ".*A$"), [True, False]),
        (term("MS:1001283", "decoy DB accession regexp", "(.*)*"), [False, False]),
        ('<userParam name="decoy_prefix" value=""/>', [False, False]),
    ],
)
def test_an_mzidentml_declares_its_mark(tmp_path, declared, decoys):
    (path := tmp_path / "a.mzid").write_text(mzidentml(protocol=declared))
    assert read_search(path).decoy.tolist() == decoys
