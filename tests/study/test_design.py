from pathlib import Path

import pytest

from tppquant.errors import TppquantError
from tppquant.study.contrasts import choose_contrasts
from tppquant.study.design import Design, DesignRow, lay_out

DUPLEX = ("light", "heavy")


def planned(*rows, channels=("light",), held=None, asked=()):
    """Each row is (file, condition, replicate, fraction, channel, ...); a file holds one run of its name, or `held`."""
    design = Design(Path("design"), [DesignRow(n, Path(row[0]), *row[1:]) for n, row in enumerate(rows, 2)])
    spectra = {row.file: {name: Path(f"{name}.mzML") for name in held or [row.file.name]} for row in design.rows}
    layout = lay_out(design, spectra, channels, ("heavy", "light"))
    return layout, choose_contrasts(design, layout, asked)


def test_files_of_a_condition_are_replicates_and_the_first_condition_is_the_base():
    layout, contrasts = planned(("a", "wt"), ("b", "ko"), ("c", "wt"), ("d", "drug"))
    assert [sample.name for sample in layout.samples] == ["wt_1", "ko_1", "wt_2", "drug_1"]
    assert contrasts == [("ko", "wt", "moderated_t"), ("drug", "wt", "moderated_t")]


def test_fractions_and_technical_replicates_are_no_replicates():
    layout, contrasts = planned(("a", "wt", "1", 1), ("b", "wt", "1", 2), ("c", "ko", "1", 1), ("d", "ko", "1", 1))
    assert [run.mixture for run in layout.runs] == [0, 0, 1, 2]
    assert [sample.biological for sample in layout.samples] == [0, 1, 1]
    assert contrasts == [("ko", "wt", "empirical_null")]


def test_runs_of_one_search_are_fractions_unless_rows_name_them():
    rows = ("all", "wt", "", 1, "", "", "x"), ("all", "ko", "", 1, "", "", "Y")
    assert [run.name for run in planned(*rows, held="xyz")[0].runs] == ["x", "y"]
    layout, _ = planned(("all", "wt", "", 1, "light"), ("all", "ko", "", 1, "heavy"), channels=DUPLEX, held="xyz")
    assert [(run.fraction, run.mixture) for run in layout.runs] == [(1, 0), (2, 0), (3, 0)]


def test_a_channel_that_is_not_named_is_a_common_reference():
    layout, contrasts = planned(("a", "wt"), ("b", "ko"), channels=DUPLEX)
    assert [(s.condition, s.channel) for s in layout.samples] == [
        ("wt", 1),
        ("reference", 0),
        ("ko", 1),
        ("reference", 0),
    ]
    assert contrasts == [("ko", "wt", "empirical_null")]
    assert planned(("a", "ko"), ("b", "ko"), channels=DUPLEX)[1] == [("ko", "reference", "moderated_t")]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([("a", "wt"), ("b", "wt")], {}, "nothing to compare"),
        ([("a", "wt"), ("b", "ko")], {"asked": [("KO", "mock")]}, "names 'mock', but the conditions are wt, ko"),
        ([("a", "wt"), ("b", "ko", "", 1, "heavy")], {}, "row 3: the channel is heavy, but the study is label-free"),
        ([("a", "wt"), ("b", "ko")], {"held": "x"}, "row 3: its spectra, x.mzML, are also those of row 2"),
        ([("a", "wt", "", 1, "", "", "q")], {}, "row 2: a has no run q"),
        ([("a", "wt", "", 1), ("b", "wt", "", 2), ("c", "wt", "", 2)], {}, "row 4: fraction 2 comes again"),
        (
            [("a", "wt", "", 1, "light"), ("a", "ko", "", 2, "heavy")],
            {"channels": DUPLEX},
            "row 3: .* another fraction",
        ),
        (
            [(file, file + channel, "", 1, channel) for file in "ab" for channel in DUPLEX],
            {"channels": DUPLEX},
            "no run links blight to alight",
        ),
    ],
)
def test_a_design_that_cannot_answer_is_refused(rows, options, message):
    with pytest.raises(TppquantError, match=message):
        planned(*rows, **options)


def test_label_free_samples_without_a_common_fraction_are_noted():
    assert "No fraction was run for every sample" in planned(("a", "wt", "", 1), ("b", "ko", "", 2))[0].notes[0]
    assert not planned(("a", "wt", "", 1), ("b", "wt", "", 2), ("c", "ko", "", 2))[0].notes
