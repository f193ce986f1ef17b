"""The volcano plot for a paper, measured with the renderer's own boxes."""

from dataclasses import replace
from functools import cache
from io import BytesIO
from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from tests.support.made_up_comparisons import comparison
from tests.support.reports import with_columns
from tppquant import TppquantError, plot_volcano
from tppquant.report.traces import COLOURS
from tppquant.study.contrasts import Contrast
from tppquant.table import text_column

inf, nan = np.inf, np.nan
# The gene, the status, the change, its interval, p and q.
ROWS = [
    ("UP1", "quantified", 2.0, 1.0, 3.0, 1e-6, 1e-5),
    ("", "quantified", -1.5, -2.0, -1.0, 1e-4, 1e-3),
    ("SLIGHT", "quantified", 0.5, 0.1, 0.9, 1e-2, 0.04),
    ("FLAT", "quantified", 0.1, -0.5, 0.7, 0.5, 0.6),
    ("ON", "only_in_numerator", nan, 4.0, inf, 1e-3, 0.01),
    ("$\\off_{$", "only_in_denominator", nan, -inf, -3.0, 0.0, 0.0),
    ("LOST", "no_signal", nan, nan, nan, nan, nan),
]


@cache
def _study():
    return comparison("A1+B1 B2+A2")


def study(rows=ROWS, numerator="B"):
    gene, status, *numbers = zip(*rows, strict=True)
    names = ("log2_fold_change", "ci_low", "ci_high", "p_value", "q_value")
    table = {
        "protein": text_column(f"sp|P{row}|X_HUMAN" for row in range(len(rows))),
        "contrast": text_column([f"{numerator}/A"] * len(rows)),
        "gene": text_column(gene),
        "status": text_column(status),
        "test": text_column(["moderated_t"] * len(rows)),
        **dict(zip(names, np.array(numbers), strict=True)),
    }
    sites = table | {"position": text_column(["5", "7;9"] * len(rows))[: len(rows)]}
    sites |= {"residue": text_column(["S", "T;Y"] * len(rows))[: len(rows)]}
    sites |= {f"log2_{end}": table[end] for end in names[1:3]} | {end: 2 ** table[end] for end in names[1:3]}
    return replace(_study(), proteins=table, sites=sites, contrasts=[Contrast(numerator, "A", "moderated_t")])


def drawn(result, size=(5, 4.5), **keywords):
    figure = Figure(size, layout="constrained")
    axes = plot_volcano(result, axes=figure.add_subplot(), **keywords)
    FigureCanvasAgg(figure).draw()
    return axes


def labels_of(axes):
    return [text.get_text() for text in axes.texts if text.get_visible()]


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def dashed_p(axes):
    return [10 ** -line.get_ydata()[0] for line in axes.lines if line.get_linestyle() == "--"]


def assert_clear(axes):
    boxes = [text.get_window_extent() for text in axes.texts if text.get_visible()]
    assert not any(a.overlaps(b) for a, b in combinations([*boxes, axes.get_legend().get_window_extent()], 2))
    assert all(axes.bbox.contains(*corner) for box in boxes for corner in box.corners())


def crowd(count, spread):
    rng = np.random.default_rng(1)
    change, p_value = 3 + spread * rng.normal(size=count), 10 ** (-8 + spread * rng.normal(size=count))
    return study(
        [
            (f"GENE{n}", "quantified", x, x - 1, x + 1, p, p)
            for n, (x, p) in enumerate(zip(change, p_value, strict=True))
        ]
    )


def test_points_bounds_colours_and_thresholds():
    axes = drawn(study(), min_fold_change=2)
    points = {}
    for each in axes.collections:
        corners = each.get_paths()[0].vertices
        way = "dot" if len(corners) > 5 else ">" if corners[np.abs(corners[:, 1]).argmin(), 0] > 0 else "<"
        points |= {(x, round(y, 1)): (way, to_hex(each.get_facecolor()[0])) for x, y in each.get_offsets().tolist()}
    up, down, grey = (COLOURS[name] for name in ("heavy", "light", "neutral"))
    assert points == {
        (2, 6): ("dot", up), (-1.5, 4): ("dot", down), (0.5, 2): ("dot", grey), (0.1, 0.3): ("dot", grey),
        (4, 3): (">", up), (-3, 6): ("<", down),
    }  # fmt: skip
    assert {"higher in B (2)", "lower in B (2)", "q < 0.05 (Benjamini-Hochberg)", "at least 2-fold"} <= set(
        legend_of(axes)
    )
    assert dashed_p(axes) == pytest.approx([5 * 0.05 / 6])
    assert {line.get_xdata()[0] for line in axes.lines if line.get_linestyle() == ":"} == {-1, 1}
    assert labels_of(axes) == ["$\\off_{$", "UP1", "P1", "ON"]
    assert axes.get_title() == "Proteins: B against A" and axes.get_xlabel() == "log2 fold change, B/A"


# Its q-values are those of its p-values.
SCREEN = [
    ("HIT", "quantified", -3.0, -3.2, -2.8, 1e-30, 6e-30),
    ("TAKEN", "only_in_denominator", nan, -inf, -7.0, 0.04, 0.06),
    ("THREEFOLD", "only_in_denominator", nan, -inf, -1.6, 0.04, 0.06),
    ("WIDE", "quantified", 3.0, 2.1, 3.9, 0.03, 0.06),
    ("UNSURE", "quantified", 3.0, -0.5, 6.5, 0.1, 0.12),
    ("FLAT", "quantified", 0.1, -0.5, 0.7, 0.5, 0.5),
]


@pytest.mark.parametrize("sites", [False, True])
def test_what_lies_wholly_beyond_the_fold_but_is_not_significant_is_hollow_and_labelled(sites):
    def hollow_x(axes):
        hollow = [each for each in axes.collections if to_hex(each.get_facecolor()[0]) == "#ffffff"]
        return sorted(x for each in hollow for x, _ in each.get_offsets().tolist())

    axes = drawn(study(SCREEN), sites=sites)
    assert hollow_x(axes) == [-7, 3] and [text.split()[0] for text in labels_of(axes)] == ["HIT", "TAKEN", "WIDE"]
    said = {f"{way}: interval beyond 4-fold, but q ≥ 0.05 (1)" for way in ("lower", "higher")}
    assert said | {"lower in B (1)", "higher in B (0)", "not significant (3)"} <= set(legend_of(axes))
    assert hollow_x(drawn(study(SCREEN), sites=sites, min_fold_change=2)) == [-7, -1.6, 3]
    assert hollow_x(drawn(study(SCREEN), sites=sites, max_q=0.1)) == []


def test_the_line_is_benjamini_and_hochberg_s_threshold_if_that_parts_the_points():
    assert dashed_p(drawn(study(SCREEN))) == pytest.approx([1 * 0.05 / 6])
    assert dashed_p(drawn(study(SCREEN), max_q=0.1)) == pytest.approx([4 * 0.1 / 6])
    of_a_larger_family = [(*SCREEN[0][:5], 1e-6, 0.01), (*SCREEN[5][:5], 1e-3, 0.5)]
    assert dashed_p(drawn(study(of_a_larger_family))) == pytest.approx([1e-6])


def test_the_test_is_named_and_that_of_the_sites_is_their_own():
    result = with_columns(study(), "sites", test="empirical_null")
    assert drawn(result).get_ylabel().endswith("p (moderated t-test)")
    assert drawn(result, sites=True).get_ylabel().endswith("p (empirical null, without replicates)")


def test_chosen_labels_by_gene_accession_or_site():
    assert labels_of(drawn(study(), labels=["flat", "P1", "sp|P0|X_HUMAN"])) == ["FLAT", "P1", "UP1"]
    assert labels_of(drawn(study(), labels="UP1", top=2)) == ["UP1", "$\\off_{$"]
    axes = drawn(study(), sites=True, labels=["ON S5", "P1_T7+Y9", "SLIGHT"])
    assert labels_of(axes) == ["ON S5", "P1 T7+Y9", "SLIGHT S5"] and axes.get_xlim()[1] < 5


def test_a_study_without_changes_says_so_and_names_are_never_mathtext():
    axes = drawn(study(ROWS[3:4], numerator="$\\bad{$"))
    assert "none has q < 0.05" in legend_of(axes) and not labels_of(axes) and "$\\bad{$" in axes.get_title()


@pytest.mark.parametrize(("count", "spread"), [(25, 0.0), (300, 0.7)])
def test_crowded_labels_stay_clear_also_after_resizing_and_lead_to_their_points(count, spread):
    result = crowd(count, spread)
    axes = drawn(result, top=25)
    assert_clear(axes)
    axes.figure.set(size_inches=(4, 4), dpi=150)
    axes.figure.canvas.draw()
    assert_clear(axes)
    assert len(labels_of(axes)) == 25
    leaders = [line for line in axes.lines if line.get_gid() == "leader"]
    for text, line in zip(axes.texts, leaders, strict=True):
        row = int(text.get_text()[4:])
        own = result.proteins["log2_fold_change"][row], -np.log10(result.proteins["p_value"][row])
        end = line.get_xydata()[1] if line.get_visible() else own
        assert np.allclose(line.get_xydata()[0], own)
        assert text.get_window_extent().padded(10).contains(*axes.transData.transform(end))


def test_labels_without_room_are_left_out_with_a_warning():
    with pytest.warns(UserWarning, match=r"No room for \d+ labels: GENE"):
        axes = drawn(crowd(60, 0.1), (2.5, 2.5), top=60)
    assert_clear(axes)
    assert 5 < len(labels_of(axes)) < 60


def test_the_same_result_gives_the_same_picture():
    def picture():
        drawn(crowd(30, 0.3)).figure.savefig(file := BytesIO(), format="png", dpi=50)
        return file.getvalue()

    assert picture() == picture()


@pytest.mark.parametrize(
    ("keywords", "said"),
    [
        ({"contrast": "A/B"}, "no contrast 'A/B'; the study has B/A"),
        ({"labels": ["UP1", "NOPE"]}, "no protein to label as 'NOPE'"),
        ({"labels": ["LOST"]}, r"no point to label: LOST \(no_signal\)"),
        ({"min_fold_change": 0.5}, "2 is twofold either way"),
        ({"axes": [None]}, "one matplotlib Axes, not on a list"),
    ],
)
def test_mistakes_are_named(keywords, said):
    with pytest.raises(TppquantError, match=said):
        plot_volcano(study(), **keywords)


def test_what_has_no_volcano_says_why():
    for result, sites, said in (
        (study(ROWS[-1:]), False, "no protein was tested for B/A"),
        (_study(), True, "has no sites"),
        ({}, False, "needs the result of compare"),
    ):
        with pytest.raises(TppquantError, match=said):
            plot_volcano(result, sites=sites)
