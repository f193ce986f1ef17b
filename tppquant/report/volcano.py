"""A contrast's volcano plot on matplotlib axes, to be put into a paper."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tppquant.errors import TppquantError
from tppquant.report.calls import beyond_but_not_significant, name_of_test, threshold_p
from tppquant.report.row_names import as_called, names_of, site_text
from tppquant.report.traces import COLOURS
from tppquant.study.comparison import HIT_FOLD, Comparison, log2_interval
from tppquant.study.contrasts import Contrast
from tppquant.table import Table, rows_of
from tppquant.wording import SIGNIFICANT_Q, first_few

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

TOP = 10
_AS_TYPED: dict = {"parse_math": False, "usetex": False}  # a name may hold $ or _
_LONGEST_LABEL, _SHOWN = 24, 5
_LEAST_HOLLOW_AREA = 14  # in square points; a smaller ring looks filled
_LETTER_WIDTH = 0.52  # of the font's size, on average
_SIDE_ROOM, _ROOM_UNDER_LEGEND, _MOST_FOR_LEGEND = 1.2, 0.08, 0.45  # of the reach, and shares of the height


class _Points(NamedTuple):
    table: Table  # the contrast's rows
    x: np.ndarray  # the change, or else its bound; NaN for a row that is not drawn
    y: np.ndarray
    bound: np.ndarray  # bool, as is the next
    significant: np.ndarray
    direction: np.ndarray  # -1 or 1 if it passes all thresholds, or else 0
    beyond: np.ndarray  # -1 or 1 if it is not significant, but its interval or bound is beyond the fold; or else 0
    threshold_y: float  # which parts the significant points from the rest; NaN if there is none


def plot_volcano(
    result: Comparison,
    contrast: str | Contrast | None = None,
    *,
    labels: str | Sequence[str] = (),
    top: int | None = None,
    sites: bool = False,
    max_q: float = SIGNIFICANT_Q,
    min_fold_change: float = 1,
    axes: "Axes | None" = None,
) -> "Axes":
    """Draw each protein's change against its p-value. Needs the extra ``tppquant[plot]``.

    Labels find their places whenever the figure is drawn, so it can be resized, and its limits changed, afterwards.

    Parameters
    ----------
    result
        From `compare`.
    contrast
        Such as ``"drug/control"``. By default, the first.
    labels
        The genes or accessions to label. A site is named as in ``"AKT1 S473"``; a protein stands for all its sites.
    top
        How many of the significant ones to label too, by their p-values; and as many of the hollow ones, by their size.
        By default 10, or none if there are `labels`.
    sites
        Draw the modified sites instead of the proteins.
    max_q, min_fold_change
        A point is coloured if its q-value is under the first, and it changes at least so many-fold either way.
        It is hollow if its q-value does not pass, but its whole interval or its bound is beyond that fold, or beyond
        fourfold if there is none.
    axes
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TppquantError
        If the result has no such contrast, protein or site, if nothing was tested, or if matplotlib is not installed.
    """
    if not isinstance(result, Comparison):
        raise TppquantError(f"plot_volcano needs the result of compare, not a {type(result).__name__}.")
    if not (0 < max_q <= 1 and 1 <= min_fold_change < np.inf and (top is None or top >= 0)):
        raise TppquantError(
            "plot_volcano needs a max_q over 0 and up to 1, a top from 0 up, and a min_fold_change from 1 up "
            "(2 is twofold either way)."
        )
    chosen, noun = _contrast(result, contrast), "site" if sites else "protein"
    points = _points(result, chosen, sites, max_q, min_fold_change)
    wanted = [labels] if isinstance(labels, str) else list(labels)
    best = _by_p_value(points, np.flatnonzero(points.direction))
    hollow = np.flatnonzero(points.beyond)
    largest = hollow[np.argsort(-np.abs(points.x[hollow]), kind="stable")].tolist()
    count = TOP * (not wanted) if top is None else int(top)
    rows = list(dict.fromkeys([*_named_rows(result, chosen, points, wanted, noun), *best[:count], *largest[:count]]))
    axes = _new_axes() if axes is None else axes
    if not hasattr(axes, "scatter"):
        raise TppquantError(f"plot_volcano draws on one matplotlib Axes, not on a {type(axes).__name__}.")

    from tppquant.report.point_labels import PointLabels

    handles = _draw_points(axes, points, chosen, f"beyond {_hit_fold(min_fold_change):g}-fold, but q ≥ {max_q:g}")
    handles += _draw_thresholds(axes, points, max_q, min_fold_change)
    _draw_titles(axes, chosen, noun, name_of_test(points.table))
    legend_share = _draw_legend(axes, handles)
    reach = max(1, np.nanmax(np.abs(points.x)), np.log2(min_fold_change))
    taken = min(legend_share + _ROOM_UNDER_LEGEND, _MOST_FOR_LEGEND)
    axes.set(xlim=(-_SIDE_ROOM * reach, _SIDE_ROOM * reach), ylim=(0, max(2, np.nanmax(points.y)) / (1 - taken)))
    xy = np.column_stack([points.x, points.y])
    texts = [_label(points.table, row) for row in rows]
    in_view = np.vstack([xy[np.isfinite(points.x)], _along_threshold(points, reach)])
    PointLabels(axes, xy[rows], texts, in_view, fontsize="small", color=COLOURS["ink"], **_AS_TYPED)
    return axes


def _hit_fold(min_fold_change: float) -> float:
    return min_fold_change if min_fold_change > 1 else HIT_FOLD


def _along_threshold(points: _Points, reach: float) -> np.ndarray:
    """Places on the dashed line, which would strike a label through."""
    x = np.linspace(-_SIDE_ROOM * reach, _SIDE_ROOM * reach, 150 * points.significant.any())
    return np.column_stack([x, np.full(len(x), points.threshold_y)])


def _contrast(result: Comparison, given: str | Contrast | None) -> Contrast:
    name = given.name if isinstance(given, Contrast) else given
    found = [each for each in result.contrasts if name is None or str(name).casefold() == each.name.casefold()]
    if not found:
        known = ", ".join(each.name for each in result.contrasts) or "none"
        raise TppquantError(f"{result.design}: there is no contrast {name!r}; the study has {known}.")
    return found[0]


def _points(result: Comparison, contrast: Contrast, sites: bool, max_q: float, min_fold_change: float) -> _Points:
    table = result.sites if sites else result.proteins
    if table is None:
        raise TppquantError(f"{result.design}: the study has no sites; compare it with a FASTA file.")
    table = rows_of(table, table["contrast"] == contrast.name)
    low, high = log2_interval(table)
    absent = np.isin(table["status"], ("only_in_numerator", "only_in_denominator"))
    bound = absent & ((low > 0) | (high < 0))
    x = np.where(bound, np.where(low > 0, low, high), table["log2_fold_change"])
    drawn = np.isfinite(x) & np.isfinite(table["p_value"])
    if not drawn.any():
        noun = "site" if sites else "protein"
        raise TppquantError(f"{result.design}: no {noun} was tested for {contrast.name}, so there is no volcano plot.")
    # A p-value of 0 is one too small for a number. It is drawn level with the smallest that there is.
    p_value = np.fmax(table["p_value"], table["p_value"][table["p_value"] > 0].min(initial=1))
    significant = drawn & (table["q_value"] < max_q)
    direction = np.where(significant & (np.abs(x) >= np.log2(min_fold_change)), np.sign(x), 0)
    x, y = np.where(drawn, [x, -np.log10(p_value)], np.nan)
    beyond = drawn * beyond_but_not_significant(table, _hit_fold(min_fold_change), max_q)
    threshold_y = -np.log10(threshold_p(table["p_value"], table["q_value"], max_q))
    return _Points(table, x, y, bound & drawn, significant, direction, beyond, threshold_y)


def _by_p_value(points: _Points, rows: np.ndarray) -> list[int]:
    """Of equal ones, the largest change comes first."""
    return rows[np.lexsort((-np.abs(points.x[rows]), points.table["p_value"][rows]))].tolist()


def _named_rows(result: Comparison, contrast: Contrast, points: _Points, names: list[str], noun: str) -> list[int]:
    rows, unknown, undrawn, rows_by_name = [], [], [], defaultdict(list)
    for row in range(len(points.x) if names else 0):
        for name in names_of(points.table, row):
            rows_by_name[name].append(row)
    for name in names:
        found = np.array(rows_by_name.get(as_called(name), []), np.int64)
        rows += _by_p_value(points, found[np.isfinite(points.x[found])])
        if not len(found):
            unknown.append(repr(name))
        elif np.isnan(points.x[found]).all():
            undrawn.append(f"{name} ({points.table['status'][found[0]]})")
    if unknown:
        raise TppquantError(f"{result.design}: there is no {noun} to label as {first_few(unknown, _SHOWN)}.")
    if undrawn:
        raise TppquantError(
            f"{result.design}: these have no tested change or bound in {contrast.name}, and so no point to label: "
            f"{first_few(undrawn, _SHOWN)}."
        )
    return rows


def _label(table: Table, row: int) -> str:
    fields = table["protein"][row].split("|")
    name = (table["gene"][row] if "gene" in table else "") or fields[len(fields) > 2]
    return f"{_shortened(name)} {site_text(table, row)}" if "position" in table else _shortened(name)


def _shortened(name: str) -> str:
    name = " ".join(name.split())
    return name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "\N{HORIZONTAL ELLIPSIS}"


def _new_axes() -> "Axes":
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise TppquantError("Plots need matplotlib: pip install 'tppquant[plot]'") from error
    return pyplot.subplots(figsize=(5.5, 5), layout="constrained")[1]


def _draw_titles(axes: "Axes", contrast: Contrast, noun: str, test: str) -> None:
    def wrapped(text: str, font_points: float) -> str:
        width_points = axes.bbox.width * 72 / axes.figure.dpi
        return textwrap.fill(text, max(round(width_points / (_LETTER_WIDTH * font_points)), _LONGEST_LABEL))

    title = f"{noun.capitalize()}s: {contrast.numerator} against {contrast.denominator}"
    axes.set_title(wrapped(title, axes.title.get_fontproperties().get_size_in_points()), **_AS_TYPED)
    font_points = axes.xaxis.label.get_fontproperties().get_size_in_points()
    axes.set_xlabel(wrapped(f"log2 fold change, {contrast.name}", font_points), **_AS_TYPED)
    axes.set_ylabel(f"\N{MINUS SIGN}log10 p ({test})")


def _draw_legend(axes: "Axes", handles: "list[Artist]") -> float:
    """In two columns if they fit. Returns its share of the axes' height."""
    for columns in (2, 1):
        legend = axes.legend(
            handles=handles, loc="upper center", ncols=columns, fontsize="x-small", frameon=False, columnspacing=1,
            handlelength=1.5, handletextpad=0.5, labelspacing=0.3,
        )  # fmt: skip
        legend.set_in_layout(False)
        for text in legend.get_texts():
            text.set(**_AS_TYPED)
        if (box := legend.get_window_extent()).width < axes.bbox.width:
            break
    return box.height / axes.bbox.height


def _draw_points(axes: "Axes", points: _Points, contrast: Contrast, hollow_words: str) -> "list[Artist]":
    """Returns what the legend is to show."""
    from matplotlib.lines import Line2D

    drawn, handles = np.isfinite(points.x), list["Artist"]()
    area = float(np.clip(600 / np.sqrt(drawn.sum()), 6, 20))
    rest = "not significant" if (points.significant == (points.direction != 0)).all() else "not past both thresholds"
    for direction, colour, words in (
        (1, COLOURS["heavy"], f"higher in {_shortened(contrast.numerator)}"),
        (-1, COLOURS["light"], f"lower in {_shortened(contrast.numerator)}"),
        (0, COLOURS["neutral"], rest),
    ):
        own = drawn & (points.direction == direction) & (points.beyond == 0)
        look: dict = {"color": colour, "alpha": 0.9 if direction else 0.55, "zorder": 2 + abs(direction) / 2}
        _scatter(axes, points, own, area, linewidths=0, **look)
        handles.append(Line2D([], [], ls="", marker="o", ms=4, mew=0, label=f"{words} ({own.sum():,})", **look))
    for direction, colour, way in ((1, COLOURS["heavy"], "higher"), (-1, COLOURS["light"], "lower")):
        if (own := points.beyond == direction).any():
            look = {"facecolors": "white", "edgecolors": colour, "linewidths": 1, "zorder": 2.5}
            _scatter(axes, points, own, max(area, _LEAST_HOLLOW_AREA), **look)
            words = f"{way}: interval {hollow_words} ({own.sum():,})"
            handles.append(Line2D([], [], ls="", marker="o", ms=4, mew=1, mfc="white", color=colour, label=words))
    if points.bound.any():
        words = "bound: absent in one condition"
        handles.append(Line2D([], [], ls="", marker=">", ms=5, mew=0, color=COLOURS["muted"], label=words))
    return handles


def _scatter(axes: "Axes", points: _Points, own: np.ndarray, area: float, **look: Any) -> None:
    for marker, rows in (
        ("o", ~points.bound),
        (">", points.bound & (points.x > 0)),
        ("<", points.bound & (points.x < 0)),
    ):
        if (rows := rows & own).any():
            axes.scatter(points.x[rows], points.y[rows], area * (1 if marker == "o" else 2), marker=marker, **look)


def _draw_thresholds(axes: "Axes", points: _Points, max_q: float, min_fold_change: float) -> "list[Artist]":
    """Returns what the legend is to show."""
    from matplotlib.lines import Line2D

    rule: dict = {"color": COLOURS["muted"], "linewidth": 0.8, "zorder": 1}
    highest = np.nanmax(points.y)
    handles: list[Artist] = [Line2D([], [], ls="", label=f"none has q < {max_q:g}")]
    if points.significant.any():
        handles = [axes.axhline(points.threshold_y, ls="--", label=f"q < {max_q:g} (Benjamini-Hochberg)", **rule)]
    axes.plot([0, 0], [0, highest], color=COLOURS["grid"], linewidth=0.8, zorder=0.9)
    if min_fold_change > 1:
        for x in (-np.log2(min_fold_change), np.log2(min_fold_change)):  # they end under the legend
            (line,) = axes.plot(
                [x, x], [0, max(2, highest)], ls=":", label=f"at least {min_fold_change:g}-fold", **rule
            )
        handles.append(line)
    return handles
