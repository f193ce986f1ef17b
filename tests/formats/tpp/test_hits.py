"""Reading hits in columns: each value stays with its own hit, and a fault names its own query."""

import pytest

from tests.support.documents import hit, pepxml, query, saved, write_made_up_psms
from tppquant.errors import TppquantError
from tppquant.formats.tpp.annotated_psms import read_annotated_psms
from tppquant.formats.tpp.pepxml import read_pepxml

HEAVY_LYSINE = '<modification_info><mod_aminoacid_mass position="6" mass="136.1"/></modification_info>\n'


@pytest.mark.parametrize("before", ["", hit("DECOYK", rank=2, children=HEAVY_LYSINE)], ids=["first", "second"])
def test_children_count_only_for_their_own_top_hit(tmp_path, before):
    other = '<alternative_protein protein="P2"/>\n<search_score name="expect" value="0.5"/>\n'
    hits = [
        before + hit(probability=None) + hit("SECONDK", rank=2, children=HEAVY_LYSINE + other),
        "",
        hit(probability=0.7, children=HEAVY_LYSINE + other),
    ]
    psms = read_pepxml(saved(tmp_path, pepxml("".join(query(scan, each) for scan, each in enumerate(hits, 1)))))
    assert psms.position.tolist() == [0, 2]
    assert psms.site_masses_da.tolist() == [(), ((6, 136.1),)]
    assert psms.proteins.tolist() == [("P1",), ("P1", "P2")]
    assert psms.probability == pytest.approx([float("nan"), 0.7], nan_ok=True)
    assert psms.expect == pytest.approx([float("nan"), 0.5], nan_ok=True)


def test_tags_of_other_layouts_keep_their_rows(tmp_path):
    queries = [query(scan, hit(protein=name)) for scan, name in enumerate(["A", "B&amp;C", "é", "D", "E"], 1)]
    queries[3] = queries[3].replace('protein="D"', "extra='1' protein='D'")
    psms = read_pepxml(saved(tmp_path, pepxml("".join(queries))))
    assert psms.proteins.tolist() == [("A",), ("B&C",), ("é",), ("D",), ("E",)]
    assert psms.scan.tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("scan", range(1, 6))
def test_the_first_impossible_number_is_the_one_named(tmp_path, scan):
    queries = [query(each) for each in range(1, 6)]
    queries[scan - 1] = queries[scan - 1].replace('assumed_charge="2"', 'assumed_charge="2000"')
    text = pepxml("".join(queries) + query(6, hit(probability="x")))
    line = text[: text.index('"2000"')].count("\n") + 1
    with pytest.raises(TppquantError, match=rf"line {line}: query 'run.{scan}.{scan}.2' .* scan {scan} at charge 2000"):
        read_pepxml(saved(tmp_path, text))


def test_unusual_results_keep_their_places_among_the_usual(tmp_path):
    statuses = ["quantified", "no_signal", "quantified", "light_only", "quantified"]
    path = saved(tmp_path, pepxml("".join(map(query, range(1, 6)))))
    write_made_up_psms(path, light=1e6, heavy=[1e6, 0, 2e6, 0, 4e6], status=statuses)
    psms = read_annotated_psms([path]).psms
    assert psms["status"].tolist() == statuses
    assert psms["heavy_to_light"][::2].tolist() == [1, 2, 4]
    assert psms["spectrum"].tolist() == [f"run.{scan}.{scan}.2" for scan in range(1, 6)]
