"""Reading pepXML: every sample against a tree parser, and the forms that have no sample."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from tests.support.documents import elements, hit, pepxml, psms_of, query, saved
from tppquant.errors import TppquantError
from tppquant.formats.tpp.pepxml import read_pepxml
from tppquant.formats.xml import stream as xml_stream
from tppquant.formats.xml.tags import AttributeReader
from tppquant.identifications.decoys import is_decoy


def by_tree(path):
    for number, spectrum in enumerate(elements(path, "spectrum_query")):
        for top in [found for found in spectrum.iter("{*}search_hit") if int(found.get("hit_rank")) == 1][:1]:
            sites = [(int(m.get("position")), float(m.get("mass"))) for m in top.iter("{*}mod_aminoacid_mass")]
            for info in top.iter("{*}modification_info"):
                ends = ((0, info.get("mod_nterm_mass")), (len(top.get("peptide")) + 1, info.get("mod_cterm_mass")))
                sites += [(position, float(mass)) for position, mass in ends if mass]
            yield (
                number,
                spectrum.get("spectrum"),
                int(spectrum.get("start_scan")),
                int(spectrum.get("assumed_charge")),
                top.get("peptide"),
                tuple(sorted(sites)),
                float(top.get("calc_neutral_pep_mass")),
                tuple(found.get("protein") for found in top.iter("{*}search_hit", "{*}alternative_protein")),
                [float(found.get("probability")) for found in top.iter("{*}peptideprophet_result")],
            )


def test_every_sample_reads_as_through_a_tree_parser(shared, monkeypatch):
    monkeypatch.setattr(xml_stream, "READ_BYTES", 5000)
    paths = sorted((shared / "formats" / "pepxml").iterdir())
    assert len(paths) > 20
    for path in paths:
        ours = [
            (p.position, p.spectrum, p.scan, p.charge, p.sequence, p.site_masses_da, p.calculated_mass_da,
             p.proteins, [] if math.isnan(p.probability) else [p.probability])
            for p in psms_of(path)
        ]  # fmt: skip
        assert ours == list(by_tree(path)), path.name


VALUES = st.lists(
    st.sampled_from(["a", "é", " ", ">", "/>", "=", "\t", "\r\n", "&amp;", "&#x3c;", "&#10;", "&quot;", " b="])
)
ATTRIBUTES = st.tuples(
    st.sampled_from([" ", " ", "\n  "]), st.sampled_from(["=", "=", " = "]), st.sampled_from('""\''), VALUES
)


@given(st.lists(st.dictionaries(st.sampled_from(["a", "b", "ab", "c"]), ATTRIBUTES), max_size=8))
def test_the_tuned_attribute_reader_agrees_with_lxml(tags):
    reader = AttributeReader("b a")
    for attributes in tags * 2:  # the second time through the layouts that it has learnt
        body = "".join(f"{gap}{name}{eq}{q}{''.join(value)}{q}" for name, (gap, eq, q, value) in attributes.items())
        parsed = etree.fromstring(f"<t{body}/>")
        assert reader.read(f"<t{body}/>", 2) == (parsed.get("b", ""), parsed.get("a", ""))


def test_only_the_first_hit_of_rank_one_is_read(tmp_path):
    queries = (
        query(1, hit("SECONDK", rank=2) + hit("FIRSTK") + hit("TIEDK"))
        + query(2, "")
        + query(3, hit("LOWERK", rank=2))
        + query(4, '<search_hit hit_rank="1" peptide="EMPTYK"/>\n' + hit("LOWERK", rank=2))
    )
    psms = psms_of(saved(tmp_path, pepxml(queries)))
    assert [(psm.position, psm.sequence) for psm in psms] == [(0, "FIRSTK"), (3, "EMPTYK")]
    assert math.isnan(psms[1].probability)


def test_queries_without_hits_and_one_scan_at_two_charges(shared):
    folder = shared / "formats" / "pepxml"
    sciex = folder / "comet-sciex.pep.xml"
    assert len(elements(sciex, "spectrum_query")) - len(psms_of(sciex)) == 42
    psms = psms_of(folder / "CAexample_mini.pep.xml")
    assert len({(psm.scan, psm.charge) for psm in psms}) > len({psm.scan for psm in psms})


def test_the_probability_is_peptideprophets_not_iprophets(tmp_path):
    second = '<analysis_result analysis="interprophet"><interprophet_result probability="0.1"/></analysis_result>'
    text = pepxml(query(1, hit(probability=0.7).replace("</search_hit>", second + "</search_hit>")))
    assert psms_of(saved(tmp_path, text))[0].probability == 0.7


def test_tags_inside_comments_and_cdata_are_not_read(tmp_path):
    ghost = query(9).replace("-", "")
    text = pepxml(f"<!--{ghost}-->{query(1)}<![CDATA[{ghost}]]><?note {ghost}?>")
    assert [psm.scan for psm in psms_of(saved(tmp_path, text))] == [1]


@pytest.mark.parametrize(
    ("name", "native_id"),
    [
        ("comet-sciex.pep.xml", "sample=1 period=1 cycle=1181 experiment=2"),
        ("msfragger.pepXML", "spectrum=0"),
        ("mascot-export.pepxml", "controllerType=0 controllerNumber=1 scan=33"),
        ("omssa-bare.pep.xml", ""),
    ],
)
def test_native_ids_under_each_name(shared, name, native_id):
    assert psms_of(shared / "formats" / "pepxml" / name)[0].native_id == native_id


def test_faims_voltage_and_expect(tmp_path):
    scores = '<search_score name="xcorr" value="3"/><search_score value="1e-4" name="expect"/>'
    text = pepxml(query(1, hit(children=scores))).replace(' index="1"', ' compensation_voltage="-45"')
    [psm] = psms_of(saved(tmp_path, text))
    assert (psm.faims_volts, psm.expect, psm.retention_seconds) == (-45, 1e-4, 1.5)


@pytest.mark.parametrize(
    ("name", "prefix"),
    [("comet-sciex.pep.xml", "XXX_"), ("msfragger-open.pep.xml.gz", "rev_"), ("tandem-18o.pep.xml.gz", "Reversed")],
)
def test_decoys_in_the_samples(shared, name, prefix):
    psms = psms_of(shared / "formats" / "pepxml" / name)
    expected = [all(protein.startswith(prefix) for protein in psm.proteins) for psm in psms]
    assert any(expected)
    assert [psm.decoy for psm in psms] == expected


def test_real_proteins_that_look_like_decoys():
    assert not any(map(is_decoy, ["REV_HV1H2", "sp|P04618|REV_HV1H2", "REV3L_HUMAN", "RANDY"]))
    assert all(map(is_decoy, ["DECOY_P1", "REV__P1", "rev_sp|P1|A", "sp|DECOY_P1|A", "P1:reversed", "###REV###P1"]))


def test_the_searchs_own_decoy_prefix_and_a_shared_peptide(tmp_path):
    queries = query(1, hit(protein="zz_P1")) + query(
        2, hit(protein="zz_P1", children='<alternative_protein protein="P2"/>')
    )
    text = pepxml(queries, '<parameter name="decoy_prefix" value="zz_"/>')
    assert [psm.decoy for psm in psms_of(saved(tmp_path, text))] == [True, False]


@pytest.mark.parametrize(
    ("name", "modification"),
    [
        ("crux.pep.xml", ("C", 57.021464, False, False)),  # mass counts it twice
        ("openms.pepxml", ("n", -17.026549, True, False)),  # mass is 0
        ("two-engines.pepxml", ("M", 1.0, True, False)),  # mass is nonsense
        ("msfragger.pepXML", ("n", 42.0106, True, True)),  # upper-case terminus, of the protein
        ("no-namespace.pepXML.gz", ("n", 42.010565, True, False)),
        ("sequest-icat.pep.xml", ("C", 8.0, True, False)),  # on top of a static one
        ("xpress-dimethyl.pep.xml", ("n", 42.0106, True, False)),
    ],
)
def test_declared_modifications_follow_massdiff(shared, name, modification):
    declared = read_pepxml(shared / "formats" / "pepxml" / name).searches[0].modifications
    assert modification in [(site, round(shift, 6), *flags) for site, shift, *flags in declared]


@pytest.mark.parametrize(("massdiff", "mass"), [(32.0564, 160.1514), (4.0251, 160.1514), (4.0251, 132.1201)])
def test_a_variable_label_is_its_shift_above_the_static_one_however_it_is_written(tmp_path, massdiff, mass):
    declared = (
        '<aminoacid_modification aminoacid="K" massdiff="28.0313" mass="156.1263" variable="N"/>'
        f'<aminoacid_modification aminoacid="K" massdiff="{massdiff}" mass="{mass}" variable="Y"/>'
    )
    heavy = '<modification_info><mod_aminoacid_mass position="6" mass="160.1514"/></modification_info>'
    [run] = read_pepxml(saved(tmp_path, pepxml(query(1, hit(children=heavy)), declared))).searches
    assert [found.shift_da for found in run.modifications] == pytest.approx([28.0313, 4.0251])


def test_each_run_keeps_its_own_header(shared):
    folder = shared / "formats" / "pepxml"
    heavy, light = read_pepxml(folder / "xpress-dimethyl.pep.xml").searches
    assert [[m.shift_da for m in run.modifications if m.site == "K"] for run in (heavy, light)] == [
        [34.0631],
        [28.0313],
    ]
    assert not heavy.average_masses
    assert read_pepxml(folder / "sequest-icat.pep.xml").searches[0].average_masses


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('assumed_charge="2"', 'assumed_charge="two"', "'two'"),
        ('start_scan="1"', f'start_scan="{10**30}"', "scan 1000"),
        ('pep_mass="687.4167"', 'pep_mass="1e400"', "1e400"),
        ("<analysis_result", '<mod_aminoacid_mass position="40" mass="1"/><analysis_result', "position 40 in ELVISK"),
    ],
)
def test_an_impossible_number_is_refused_by_line_and_query(tmp_path, old, new, said):
    with pytest.raises(TppquantError, match=rf"a\.pep\.xml, line 7: query 'run\.1\.1\.2'.*{said}"):
        read_pepxml(saved(tmp_path, pepxml().replace(old, new)))
