"""SDRF files that state less, or other things, than a design needs."""

from pathlib import Path

import pytest

from tppquant.errors import TppquantError
from tppquant.formats.tables.design import read_design
from tppquant.study.contrasts import choose_contrasts
from tppquant.study.design import lay_out


@pytest.fixture
def sdrf(tmp_path):
    """A row is the sample's name, its run, its label, and cells for the columns in `more`."""
    (tmp_path / "interact.pep.xml").touch()

    def read(*rows, more=""):
        header = f"source name,comment[data file],comment[label],{more}".rstrip(",")
        (tmp_path / "sdrf.tsv").write_text("\n".join([header, *rows]).replace(",", "\t"))
        return read_design(tmp_path / "sdrf.tsv")

    return read


def contrasts_of(design):
    spectra = {design.rows[0].file: {row.run: Path(row.run) for row in design.rows}}
    layout = lay_out(design, spectra, ("light", "heavy"), ("heavy", "light"))
    return [contrast.name for contrast in choose_contrasts(design, layout, ())]


@pytest.mark.parametrize("factor", [None, "not available", "", "HeLa"])
def test_without_a_telling_factor_the_samples_names_are_the_conditions(sdrf, factor):
    rows = ["wt,x.raw,SILAC light", "ko,x.raw,SILAC heavy", "ko,y.raw,SILAC light", "wt,y.raw,SILAC heavy"]
    design = sdrf(*rows) if factor is None else sdrf(*(f"{row},{factor}" for row in rows), more="factor value[cell]")
    assert [row.condition for row in design.rows] == ["wt", "ko", "ko", "wt"] and contrasts_of(design) == ["ko/wt"]
    assert ["the conditions are the samples' names" in note for note in design.notes] == [True]


def test_samples_that_no_run_links_are_compared_within_their_runs(sdrf):
    design = sdrf("a,x.raw,light", "b,x.raw,heavy", "c,y.raw,light", "d,y.raw,heavy", "e,z.raw,light")
    assert contrasts_of(design) == ["b/a", "d/c", "e/reference"]
    assert contrasts_of(sdrf("a,x.raw,light", "b,y.raw,light")) == ["b/a"]


def test_a_condition_that_is_linked_to_nothing_is_still_refused(sdrf):
    rows = ["s,x.raw,light,a", "s,x.raw,heavy,b", "s,y.raw,light,c", "s,y.raw,heavy,c"]
    design = sdrf(*rows, more="factor value[compound]")
    assert "rows 4 and 5 are channels of one run with the same factor values" in design.notes[0]
    with pytest.raises(TppquantError, match="no run links c to a"):
        contrasts_of(design)


def test_the_label_tells_apart_the_channels_of_one_name(sdrf):
    assert contrasts_of(sdrf("mix,x.raw,light", "mix,x.raw,heavy")) == ["mix heavy/mix light"]
    rows = ["s,x.raw,light,IP", "s,x.raw,heavy,IP", "s,y.raw,light,input", "s,y.raw,heavy,input"]
    design = sdrf(*rows, more="factor value[enrichment]")
    assert contrasts_of(design) == ["IP heavy/IP light", "input heavy/input light"]
    assert "with the label" in design.notes[0]


def test_an_unlabelled_sample_is_light_and_a_label_free_run_is_left_out(sdrf):
    design = sdrf("a,x.raw,Unlabeled sample", "mix,x.raw,SILAC heavy", "lib,y.raw,label free sample", "b,z.raw,none")
    assert [(row.row, row.channel) for row in design.rows] == [(2, "light"), (3, "heavy"), (5, "light")]
    assert "left out 1 label-free run of a labelled study: y.raw" in design.notes[0] and not design.label_free
    assert sdrf("a,x.raw,Unlabeled sample", "b,y.raw,label free sample").label_free


def test_the_first_label_that_is_stated_counts(sdrf):
    design = sdrf("a,x.raw,not applicable,SILAC light", "b,x.raw,SILAC heavy K,SILAC medium R", more="comment[label]")
    assert [row.channel for row in design.rows] == ["light", "heavy"]


@pytest.mark.parametrize(
    ("name", "column", "values"),
    [
        ("fraction identifier", "fraction", [1, 2]),
        ("biological replicate", "replicate", ["1", "2"]),
        ("comment[technical replicate]", "technical_replicate", ["1", "2"]),
    ],
)
def test_a_fraction_or_replicate_among_the_factors_splits_no_condition(sdrf, name, column, values):
    design = sdrf("s,x.raw,light,1,drug", "s,y.raw,light,2,drug", more=f"factor value[{name}],factor value[compound]")
    assert design.conditions == ["drug"] and [getattr(row, column) for row in design.rows] == values


def test_fractions_with_names_are_not_neighbours(sdrf):
    names = ["membrane", "F3", "cytoplasm", "Membrane"]
    design = sdrf(*(f"s,{at}.raw,light,{name}" for at, name in enumerate(names)), more="comment[fraction identifier]")
    assert [row.fraction for row in design.rows] == [5, 3, 7, 5] and "membrane is 5" in design.notes[0]


def test_an_unknown_factor_value_is_noted(sdrf):
    design = sdrf("s,x.raw,light,drug", "t,x.raw,heavy,not available", more="factor value[compound]")
    assert "'not available', as in row 3" in design.notes[0]
