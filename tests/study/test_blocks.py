"""Pairs and batches, changes of changes, the test of any change, and what a contrast rests on."""

import numpy as np
import pytest

from tests.support.made_up_studies import ABSENT, PEPTIDES, changes
from tppquant import TppquantError
from tppquant.formats.tables.design import read_design
from tppquant.study.contrasts import choose_contrasts, columns_of, lone_level_notes, pairing_notes
from tppquant.study.design import lay_out

UP, DOWN = range(10), range(10, 20)
FOUR = " ".join(f"{condition}{replicate}" for condition in "ABCD" for replicate in "123")


def called(rows):
    return set(rows.index[rows["q_value"] < 0.05])


@pytest.mark.parametrize("mixture", ["{}", "{}+R", "R+{}"])
def test_patients_who_differ_much_hide_no_change(mixture):
    design = " ".join(mixture.format(f"{condition}{patient}") for condition in "AB" for patient in "12345")
    rows = changes(design, {"B": {UP: 0.6, DOWN: -0.6}}, patient_sd=1.0)[1].loc["B/A"]
    assert {*UP, *DOWN} <= called(rows) and len(called(rows)) <= 22
    assert rows["log2_fold_change"][UP].mean() == pytest.approx(0.6, abs=0.08)


@pytest.mark.parametrize("asked", [("D/C", "B/A"), ("(d - c)", "b \N{MINUS SIGN} a")])
def test_a_change_of_changes(asked):
    """A and B are the wild type without and with the drug, and C and D the knock-out."""
    change = {"B": {UP: 1, DOWN: 1}, "C": {range(20, 30): 2}, "D": {UP: 1, DOWN: 2.5, range(20, 30): 2}}
    result, rows = changes(FOUR, change, contrasts=(asked,))
    rows = rows.loc["(D/C)/(B/A)"]
    assert result.contrasts[0].test == "moderated_t" and set(DOWN) <= called(rows) and len(called(rows)) <= 11
    assert rows["log2_fold_change"][DOWN].mean() == pytest.approx(1.5, abs=0.1)


def test_a_change_of_changes_between_mixtures_that_nothing_else_links():
    rows = changes("A1+B1 A2+B2 A3+B3 C1+D1 C2+D2 C3+D3", {"D": {UP: 1}}, contrasts=(("D/C", "B/A"),))[1]
    assert set(UP) <= called(rows.loc["(D/C)/(B/A)"])


def test_an_absence_bounds_a_change_of_changes_unless_both_changes_have_one():
    change = {"D": {(0, 1): ABSENT}, "B": {(1, 2): ABSENT}}
    rows = changes(FOUR, change, contrasts=(("D/C", "B/A"),))[1].loc["(D/C)/(B/A)"]
    assert rows["status"][:3].tolist() == ["only_in_denominator", "not_linked", "only_in_numerator"]
    assert rows["ci_high"][0] < -2 and rows["ci_low"][2] > 2 and np.isnan(rows["p_value"][1])


def test_three_conditions_get_one_test_of_any_change():
    change = {"B": {UP: 0.4}, "C": {UP: -0.4, 10: ABSENT}}
    rows = changes("A1 A2 A3 B1 B2 B3 C1 C2 C3", change)[1]
    first, second = (rows.loc[contrast, "any_change_q_value"] for contrast in ("B/A", "C/A"))
    assert first.tolist() == second.tolist() and (first[:11] < 0.05).all() and (first[11:] < 0.05).sum() <= 1
    assert "any_change_q_value" not in changes("A1+R A2+R B1+R B2+R")[1]


def test_a_labelled_contrast_rests_only_on_its_own_mixtures():
    """C is the control of compounds A and B. Protein 0 was never measured with B, and 1 lacks its control with A."""
    unseen = dict.fromkeys((2, 3), range(PEPTIDES))
    change = {"C1": {1: ABSENT}, "C2": {1: ABSENT}}
    rows = changes("A1+C1 A2+C2 B1+C3 B2+C4", change, unseen=unseen, contrasts=(("A", "C"), ("B", "C")))[1]
    assert rows.loc["B/C", "status"][:2].tolist() == ["no_signal", "quantified"]
    assert rows.loc["A/C", "status"][:2].tolist() == ["quantified", "only_in_numerator"]
    assert rows.loc["B/C", "denominator_replicates"][:3].tolist() == [0, 2, 2]


def laid_out(folder, text, blocks=(), asked=()):
    lines = text.split(";")
    for number in range(1, len(lines)):
        (folder / f"{number}.pep.xml").touch()
    (path := folder / "design.csv").write_text(
        "\n".join(f"{f'{number}.pep.xml' if number else 'file'},{line}" for number, line in enumerate(lines))
    )
    design = read_design(path, blocks=blocks)
    spectra = {row.file: {row.file.name: row.file} for row in design.rows}
    layout = lay_out(design, spectra, ("light",), ("heavy", "light"))
    return design, layout, choose_contrasts(design, layout, asked)


PAIRS = "condition,Patient ID,operator,weight;a,P1,x,1;a,P2,x,2;a,P3,x,3;b,p1,x,4;b,P2 ,x,5;b,P3,x,6"


def test_an_unused_column_that_pairs_the_samples_gets_a_note(tmp_path):
    (note,) = pairing_notes(*laid_out(tmp_path, PAIRS))
    assert '--block "patient id"' in note
    design, layout, contrasts = laid_out(tmp_path, PAIRS, ["patient_id"])
    assert not list(pairing_notes(design, layout, contrasts)) and "not used: operator, weight" in design.notes[0]
    assert columns_of(layout).complete([]).freedom[0] == 2


@pytest.mark.parametrize(("stem", "noted"), [("P", True), ("mouse ", True), ("", False), ("rep", False), ("R", False)])
def test_replicates_that_are_named_like_patients_get_a_note(tmp_path, stem, noted):
    rows = ";".join(f"{condition},{stem}{number}" for condition in "ab" for number in "123")
    notes = list(pairing_notes(*laid_out(tmp_path, f"condition,replicate;{rows}")))
    assert ["--block replicate" in note for note in notes] == [True] * noted


def test_a_mistyped_patient_gets_a_note_and_a_name_for_each_sample_its_own_advice(tmp_path):
    assert not list(lone_level_notes(laid_out(tmp_path, PAIRS, ["patient_id"])[1]))
    (note,) = lone_level_notes(laid_out(tmp_path, PAIRS.replace("b,P3", "b,P 3"), ["patient_id"])[1])
    assert "only one sample of 'P3', 'P 3'" in note
    with pytest.raises(TppquantError, match=r"confounded.*Each sample has a name of its own"):
        laid_out(tmp_path, PAIRS, ["weight"])


def test_fractions_are_sorted_to_their_patients(tmp_path):
    rows = ";".join(f"{c},{fraction},{patient}" for c in "ab" for fraction in "12" for patient in "XY")
    layout = laid_out(tmp_path, f"condition,fraction,block;{rows}")[1]
    assert [run.name[0] for run in layout.runs] == list("13245768")


@pytest.mark.parametrize(
    ("text", "blocks", "asked", "cause"),
    [
        ("condition,batch;a,1;a,1;b,2;b,2", ["batch"], (), "the block `batch` is confounded with the condition.* b/a"),
        ("condition,block,day;a,1,1;a,2,1;b,1,2;b,2,2", ["day"], (), "the block `day` is confounded"),
        ("condition,block;a,1;a,;b,1;b,2", [], (), "row 3: `block` is missing"),
        ("condition,replicate,block;a,1,X;a,1,Y;b,1,X;b,2,Y", [], (), "row 3: .* row 2, but another `block`"),
        (PAIRS, ["donor"], (), "--block names the column `donor`, but the design has only file, condition, patient id"),
        ("condition;a;b;c", [], [("a/b", "c")], "two conditions or of two changes"),
        ("condition;a;b;c", [], [("a/a", "c/b")], "a/a compares a condition with itself"),
        ("condition;a;b;c", [], [("a/x", "c/b")], "names 'a/x'"),
        ("condition,enriched;a,yes;b,perhaps", [], (), "row 3: `enriched` must be yes or no"),
    ],
)  # fmt: skip
def test_a_mistake_is_named(tmp_path, text, blocks, asked, cause):
    with pytest.raises(TppquantError, match=cause):
        laid_out(tmp_path, text, blocks, asked)


def test_clones_within_genotypes_allow_the_change_of_changes(tmp_path):
    rows = ";".join(f"{kind} {dose},{kind}{clone}" for kind in ("+/+", "-/-") for dose in "01" for clone in "123")
    asked = [("-/- 1/-/- 0", "+/+ 1/+/+ 0")]
    _, layout, (contrast,) = laid_out(tmp_path, f"condition,block;{rows}", asked=asked)
    assert contrast.numbers(layout) == (3, 2, 1, 0) and contrast.test == "moderated_t"
    with pytest.raises(TppquantError, match="confounded"):
        laid_out(tmp_path, f"condition,block;{rows}")


def test_an_sdrf_names_its_individuals_and_enriched_runs(tmp_path):
    lines = ["comment[data file]\tcharacteristics[individual]\tcomment[enrichment process]\tfactor value[disease]"]
    for number in range(4):
        (tmp_path / f"{number}.pep.xml").touch()
        process = ("no enrichment", "NT=enrichment of phosphorylated Protein;AC=EFO:0010959")[number // 2]
        lines.append(f"{number}.raw\tP{number % 2}\t{process}\tnormal")
    (path := tmp_path / "a.sdrf.tsv").write_text("\n".join(lines))
    design = read_design(path, blocks=["individual"])
    assert [row.enriched for row in design.rows] == [False, False, True, True]
    assert [design.levels_of(row) for row in design.rows] == [("P0",), ("P1",)] * 2
