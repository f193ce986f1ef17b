"""Which modifications let a peptide differ from its protein."""

import pytest

from tppquant.labels.biological_forms import biological_forms

PLAIN = ["AC[Methylthio]SKMK", "GC[Methylthio]SKMR", "SKNAK"]


@pytest.mark.parametrize(
    ("form", "biological"),
    [
        ("AS[Phospho]K", True),
        ("AY[Phospho]K", True),  # though every tyrosine has it
        ("AK[GG]K", True),
        ("AS[+203.0794]K", True),
        ("[Phospho]^2?ASSK", True),
        ("[Myristoyl]-GAK", True),
        ("AK-[-0.9840]", True),
        ("[Acetyl]-AM[Oxidation]N[Deamidated]K", False),
        ("AC[Methylthio]K", False),
        ("AAK", False),
    ],
)
def test_neither_handling_nor_a_fixed_modification_is_biology(form, biological):
    assert biological_forms([form, *PLAIN], [0] * 4).astype(bool).tolist() == [biological, False, False, False]


def test_forms_are_told_apart_by_their_biological_sites_alone():
    one, oxidised, isomer = biological_forms(["S[Phospho]SMK", "S[Phospho]SM[Oxidation]K", "SS[Phospho]MK"], [0, 1, 0])
    assert one == oxidised != isomer
