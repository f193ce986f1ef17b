"""The forms that mzIdentML takes."""

import gzip
import re

import numpy as np
import pytest

from tests.support.documents import saved
from tests.support.other_searches import (
    LEADING,
    REPRESENTATIVE,
    SUBSET,
    group,
    item,
    member,
    modification,
    mzidentml,
    result,
    term,
)
from tppquant import Settings, TppquantError
from tppquant.formats.searches import read_search
from tppquant.labels.assignment import label_psms
from tppquant.rollup.grouping import group_proteins
from tppquant.status import Status

ELVISK_DA, PROTON_DA = 687.416691, 1.007276
ALL = Settings(label="none", max_q=1)


def read(folder, text):
    return read_search(saved(folder, text, "search.dat"))


def one_hit(folder, children, shift_da, sequence="ELVISK", more="", **parts):
    mz = (ELVISK_DA + shift_da) / 2 + PROTON_DA
    return read(folder, mzidentml(result(item(mz=mz, more=more)), [(sequence, children, "A")], **parts))


def searched(mass, residues, fixed, children=""):
    attributes = f'fixedMod="{fixed}" massDelta="{mass}" residues="{residues}"'
    return f"<SearchModification {attributes}>{children}</SearchModification>"


@pytest.mark.parametrize(
    "form",
    [
        str.encode,
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("UTF-8", "UTF-16").encode("utf-16"),
        lambda text: text.replace("\n", "").replace('"', "'").replace("1.2", "1.3").encode(),
        lambda text: re.sub("<(/?)(?=[A-Za-z])", r"<\1m:", text).replace("xmlns=", "xmlns:m=").encode(),
        lambda text: text.replace("?>", "?><!-- <a> -->").replace(">ELVISK<", "> <![CDATA[ELV]]>ISK\n<").encode(),
    ],
)
def test_any_spelling_of_the_xml(tmp_path, form):
    labelled = label_psms(psms := read(tmp_path, form(mzidentml())), Settings())
    assert (labelled.label.name, labelled.precursors.channel.tolist()) == ("silac-k8", [0, 1])
    assert (psms.scan.tolist(), psms.proteins.tolist()) == ([11, 12], [("A",), ("B",)])
    assert (psms.q_value[0], psms.expect[0], labelled.status.any()) == (0.002, 1e-6, False)


@pytest.mark.parametrize(
    ("children", "protocol", "shift_da", "form"),
    [
        (modification(5, children=term("UNIMOD:21")), "", 79.966331, "ELVIS[Phospho]K"),
        (modification(0, 42.010565) + modification(7, -0.984016), "", 41.026549, "[Acetyl]-ELVISK-[Amidated]"),
        (modification("", 79.966331), "", 79.966331, "[Phospho]?ELVISK"),
        ("", searched(28.0313, "K", "true"), 28.0313, "ELVISK[Dimethyl]"),
        ("", searched(28.0313, ".", "true", term("MS:1001189")), 28.0313, "[Dimethyl]-ELVISK"),
        (modification(6, 42.010565), searched(28.0313, "K", "true"), 42.010565, "ELVISK[Acetyl]"),
        (
            '<SubstitutionModification originalResidue="S" replacementResidue="A" location="5"/>',
            "",
            -15.994915,
            "ELVIAK",
        ),
    ],
)
def test_modifications(tmp_path, children, protocol, shift_da, form):
    labelled = label_psms(one_hit(tmp_path, children, shift_da, protocol=protocol), ALL)
    assert (labelled.status[0], labelled.forms[0]) == (0, form)
    assert labelled.precursors.mass_da[0, 0] == pytest.approx(ELVISK_DA + shift_da, abs=1e-5)


@pytest.mark.parametrize(
    "children",
    [modification(6, 32.056407), modification(6, 4.025107), modification(6, 28.0313) + modification(6, 4.025107)],
)
def test_a_heavy_reagent_may_replace_the_light_one_or_come_on_top(tmp_path, children):
    protocol = searched(28.0313, "K", "true") + searched(28.0313, "N-term", "true")
    psms = one_hit(tmp_path, modification(0, 32.056407) + children, 64.112814, protocol=protocol)
    labelled = label_psms(psms, Settings())
    assert (labelled.label.name, labelled.status[0], labelled.precursors.channel[0]) == ("dimethyl-4", 0, 1)


def test_a_label_that_was_searched_for_counts_without_a_heavy_hit(tmp_path):
    psms = one_hit(tmp_path, "", 0, protocol=searched(8.014199, "K", "false") + searched(10.008269, "R", "false"))
    assert label_psms(psms, Settings()).label.name == "silac-k8r10"


def test_a_table_of_residue_masses_can_hold_the_label(tmp_path):
    table = '<MassTable id="heavy"><Residue code="K" mass="136.109162"/><Residue code="S" mass="87.03203"/></MassTable>'
    labelled = label_psms(one_hit(tmp_path, "", 8.014199, more=' massTable_ref="heavy"', protocol=table), Settings())
    assert (labelled.label.name, labelled.status[0], labelled.precursors.channel[0]) == ("silac-k8", 0, 1)


@pytest.mark.parametrize(
    "children",
    [
        modification(6, children=term("MS:1001460", "unknown modification")),
        modification(6, "heavy"),
        modification(9, 8.014199),
        modification(6, 0, term("MS:1002510", "crosslink acceptor")),
    ],
)
def test_an_unreadable_modification_costs_its_psm(tmp_path, children):
    assert label_psms(one_hit(tmp_path, children, 0), ALL).status[0] == Status.UNREADABLE_MODIFICATION


def test_the_best_item_is_the_first_of_rank_1_or_else_the_one_that_scores_best(tmp_path):
    def expect(value):
        return term("MS:1001172", "Mascot:expectation value", value)

    ranked, unranked = item(1, 2) + item(2, 1) + item(1, 1), item(1, 0, expect(3)) + item(2, 0, expect(0.01))
    psms = read(tmp_path, mzidentml(result(ranked) + result(item(rank=2)) + result(unranked)))
    assert (psms.position.tolist(), psms.proteins.tolist()) == ([0, 2], [("B",), ("B",)])


@pytest.mark.parametrize(
    ("spectrum", "children", "scan", "seconds"),
    [
        (
            "controllerType=0 controllerNumber=1 scan=9",
            term("MS:1000016", "", 2.5, ' unitAccession="UO:0000031"'),
            9,
            150,
        ),
        ("index=3", term("MS:1001115", "", "17,18") + term("MS:1001114", "", "88.5-90.1"), 17, 88.5),
        ("query=3", term("MS:1000796", "", "run.0021.0021.2 File:run.raw") + term("MS:1000894", "", "1.2e2"), 21, 120),
        ("index=3", term("MS:1000796", "", "40"), 0, np.nan),
    ],
)
def test_where_the_spectrum_is(tmp_path, spectrum, children, scan, seconds):
    psms = read(tmp_path, mzidentml(result(spectrum=spectrum, children=children)))
    assert (psms.native_id[0], psms.scan[0]) == (spectrum, scan)
    np.testing.assert_equal(psms.retention_seconds[0], seconds)


@pytest.mark.parametrize(
    ("location", "path"),
    [
        ("file:///data/my%20run.mgf", "/data/my run.mgf"),
        ("file:///C:/data/run.raw", "C:/data/run.raw"),
        ("file://server/share/run.mzML", "run.mzML"),
        ("100%.mzML", "100%.mzML"),
    ],
)
def test_the_spectra_may_be_named_by_a_uri(tmp_path, location, path):
    assert read(tmp_path, mzidentml(location=location)).searches[0].spectra == path


@pytest.mark.parametrize(
    ("name", "values", "rule"),
    [
        ("PEAKS:peptideScore", (60, 20, 10), "from decoys and PEAKS:peptideScore"),
        ("percolator:PEP", (0.001, 0.5, 0.9), "from decoys and percolator:PEP"),
        ("percolator:Q value", (0.001, 0.5, 0.9), "as the search gives it"),
    ],
)
def test_each_score_is_read_in_its_own_direction(tmp_path, name, values, rule):
    results = "".join(
        result(item(at, children=term("", name, value))) for at, value in zip((1, 2, 1), values, strict=True)
    )
    labelled = label_psms(
        read(tmp_path, mzidentml(results, [("ELVISK", "", "A"), ("ELVISK", "", "B*")])), Settings(label="none")
    )
    assert labelled.status.tolist() == [0, Status.LOW_PROBABILITY, Status.LOW_PROBABILITY]
    assert labelled.filter.text == f"1 of 2 PSMs passed: q-value at most 0.01, {rule}"


@pytest.mark.parametrize(
    ("passes", "failed"), [(("true", "false"), [False, True]), (("false", "false"), [False, False])]
)
def test_without_anything_better_the_engines_threshold_holds_if_it_applied_one(tmp_path, passes, failed):
    psms = read(tmp_path, mzidentml("".join(result(item(passes=each)) for each in passes)))
    assert (label_psms(psms, Settings(label="none")).status == Status.LOW_PROBABILITY).tolist() == failed


def test_its_protein_groups_decide_which_proteins_there_are_and_their_names(tmp_path):
    groups = group(member("A", LEADING), member("B", LEADING, REPRESENTATIVE), member("C", SUBSET))
    reported = read(tmp_path, mzidentml(groups=groups + group(member("D", passes="false")))).protein_groups
    hits = [("AK", ("A", "B", "C"), False), ("CK", ("A", "B"), False), ("DK", ("C", "D"), False)]
    assert [(each.name, each.indistinguishable) for each in group_proteins(hits)] == [("A", ("B",)), ("C", ())]
    (only,) = group_proteins(hits, reported)
    assert (only.name, only.indistinguishable, only.counted_sequences()) == ("B", ("A",), {"AK": 1, "CK": 1})


def test_a_cluster_of_distinct_proteins_is_not_averaged(tmp_path):
    groups = group(member("A", passes="false"), member("B", passes="false"))
    reported = read(tmp_path, mzidentml(groups=groups)).protein_groups
    assert [each.name for each in group_proteins([("AK", ("A",), False), ("CK", ("B",), False)], reported)] == [
        "A",
        "B",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (mzidentml()[:-200], "cut short"),
        (mzidentml(result(item(7))), r"line \d+: this result refers to 'e7', which is not defined"),
        (mzidentml(result(item(mz="many"))), r"line \d+: this result has an impossible number: 'many'"),
        (mzidentml(result("")), "none of its spectra has a peptide"),
        (mzidentml().replace("MzIdentML", "mzIdentML"), "this is mzIdentML 1.0"),
        (mzidentml().replace("?>", '?><!DOCTYPE a [<!ENTITY b "c">]>'), "declares an XML entity"),
        (mzidentml(protocol="<a>" * 300 + "</a>" * 300), "nested deeper|depth"),
    ],
    ids=lambda value: "" if "<" in value else value,
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(TppquantError, match=f"search.dat.*({message})"):
        read(tmp_path, text)


def test_a_spectrum_that_was_searched_in_two_charges_has_a_row_for_each(tmp_path):
    psms = read(tmp_path, mzidentml(result(item() + item(2).replace('chargeState="2"', 'chargeState="3"'))))
    assert psms.spectrum.tolist() == ["run.00011.00011.2", "run.00011.00011.3"]
