"""Labels for points on matplotlib axes, which keep clear of each other, the legend and the frame."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.lines import Line2D

from tppquant.wording import counted, first_few

# In points.
_MARGIN, _DOT_RADIUS, _NEEDS_A_LINE = 1.5, 2.5, 1.0
_NEARBY = 5
_DISTANCES = (2.6, 6, 10, 15, 21, 28, 36, 46, 58, 72, 90, 115, 145, 180, 230, 300)
_DIRECTIONS = 24
# What a label would rather not do, as the length of line that it will go to avoid it.
_COVERS_A_POINT, _MOST_COVERED, _LINE_CROSSES_LABEL, _LINES_CROSS, _AMBIGUOUS = 45, 6, 120, 25, 25


class PointLabels(Artist):
    """Draws nothing itself, but moves its labels just before they are drawn: only then are the axes' size and the
    font's widths known. The first labels get the best places, and one that has no room is left out with a warning.
    """

    def __init__(self, axes: Axes, xy: np.ndarray, texts: Sequence[str], others_xy: np.ndarray, **style: Any) -> None:
        super().__init__()
        self._home, self._xy, self._others_xy = axes, xy, others_xy
        style |= {"ha": "center", "va": "center", "in_layout": False, "zorder": 4}
        self._texts = [axes.text(x, y, text, **style) for (x, y), text in zip(xy, texts, strict=True)]
        look: dict = {"color": style.get("color"), "linewidth": 0.5, "zorder": 3, "in_layout": False, "gid": "leader"}
        self._lines = [Line2D([], [], **look) for _ in texts]
        for artist in (*self._lines, self):
            axes.add_artist(artist)
        self.set(zorder=-np.inf, in_layout=False)

    def draw(self, renderer: RendererBase) -> None:
        axes, point = self._home, float(renderer.points_to_pixels(1.0))  # type: ignore[arg-type]
        legend, frame = axes.get_legend(), np.divide(axes.bbox.extents, point)
        boxes = (
            [np.divide(legend.get_window_extent(renderer).extents, point)] if legend and legend.get_visible() else []
        )
        anchors, others = (axes.transData.transform(xy).reshape(-1, 2) / point for xy in (self._xy, self._others_xy))
        for text in self._texts:
            text.set_visible(True)
        sizes = np.array([text.get_window_extent(renderer).size for text in self._texts]) / point
        centres, to_data = place_labels(anchors, sizes, frame, boxes, others), axes.transData.inverted().transform
        for text, line, anchor, size, centre in zip(self._texts, self._lines, anchors, sizes, centres, strict=True):
            end = _nearest(anchor, np.r_[centre - size / 2 - _MARGIN / 2, centre + size / 2 + _MARGIN / 2])
            text.set_visible(bool(np.isfinite(centre).all()))
            line.set_visible(bool(np.hypot(*(end - anchor)) > _DOT_RADIUS + _NEEDS_A_LINE))
            if text.get_visible():
                text.set_position(tuple(to_data(centre * point)))
                line.set_data(*to_data(np.array([anchor, end]) * point).T)
        lost = _within(anchors, frame) & np.isnan(centres[:, 0])
        if names := [text.get_text() for text, gone in zip(self._texts, lost, strict=True) if gone]:
            advice = "Use larger axes, a smaller font or fewer labels."
            warnings.warn(f"No room for {counted(len(names), 'label')}: {first_few(names, 5)}. {advice}", stacklevel=1)


def place_labels(
    anchors: np.ndarray, sizes: np.ndarray, frame: np.ndarray, taken: Sequence[np.ndarray], others: np.ndarray
) -> np.ndarray:
    """Each label's centre, or NaN. A box is (left, bottom, right, top), and all lengths are in points.

    No label touches another, a box that is `taken`, a labelled point or the frame. Within that, it stays near its
    point, and off the `others` and the lines to other labels.
    """
    angles = np.arange(_DIRECTIONS) * 2 * np.pi / _DIRECTIONS
    ways = np.column_stack([np.cos(angles), np.sin(angles)])
    others = np.unique(np.round(others / _DOT_RADIUS), axis=0) * _DOT_RADIUS  # a dense cloud needs no more
    boxes, lines = np.array(taken).reshape(-1, 4), np.zeros((0, 2, 2))
    dots, centres = np.hstack([anchors - _DOT_RADIUS, anchors + _DOT_RADIUS]), np.full((len(anchors), 2), np.nan)
    for number in np.flatnonzero(_within(anchors, frame)):
        anchor, half = anchors[number], sizes[number] / 2 + _MARGIN
        to_edge = ways / np.abs(ways / half).max(axis=1, keepdims=True)
        near = (anchor + to_edge + np.array(_DISTANCES)[:, None, None] * ways / np.abs(ways).max(1)[:, None]).reshape(
            -1, 2
        )
        # One that would jut out of the frame slides along it.
        tried = np.clip(near, frame[:2] + half, frame[2:] - half)
        own = np.hstack([tried - half, tried + half])
        free = ~_overlap(own, np.vstack([boxes, dots])).any(axis=1) & (2 * half <= frame[2:] - frame[:2]).all()
        if not free.any():
            continue
        tried, own = tried[free], own[free]
        leaders = np.stack(np.broadcast_arrays(anchor, _nearest(anchor, own)), axis=1)
        length = np.hypot(*(leaders[:, 1] - anchor).T)
        covered = _overlap(own, np.hstack([others - 1, others + 1])).sum(axis=1)
        # Without a line, it would be taken for the label of any point that is as near.
        beside = _overlap(own + _NEARBY * np.array([-1, -1, 1, 1]), np.hstack([others, others])).sum(axis=1) > 1
        cost = (
            length
            + _COVERS_A_POINT * np.minimum(covered, _MOST_COVERED)
            + _AMBIGUOUS * (beside & (length < 2 * _NEARBY))
        )
        cost += _LINE_CROSSES_LABEL * (_pierce(leaders, boxes).sum(axis=1) + _pierce(lines, own).sum(axis=0))
        cost += _LINES_CROSS * _cross(leaders, lines).sum(axis=1) + 0.1 * np.abs(tried[:, 1] - anchor[1])
        best = int(cost.argmin())
        centres[number], boxes, lines = tried[best], np.vstack([boxes, own[best]]), np.vstack([lines, leaders[[best]]])
    return centres


def _within(xy: np.ndarray, box: np.ndarray) -> np.ndarray:
    return ((xy >= box[:2] - 1e-6) & (xy <= box[2:] + 1e-6)).all(axis=1)


def _nearest(xy: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    return np.clip(xy, boxes[..., :2], boxes[..., 2:])


def _overlap(boxes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(boxes, others)."""
    one, other = boxes.T[:, :, None], others.T[:, None]
    return (one[0] < other[2]) & (one[2] > other[0]) & (one[1] < other[3]) & (one[3] > other[1])


def _cross(lines: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(lines, others), each as its two ends: whether each has the other's ends on both its sides."""

    def straddles(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        along, ends = (one[:, 1] - one[:, 0])[:, None, None], other[None] - one[:, None, None, 0]
        return (along[..., 0] * ends[..., 1] - along[..., 1] * ends[..., 0]).prod(axis=-1) < 0

    return straddles(lines, others) & straddles(others, lines).T


def _pierce(lines: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """(lines, boxes). A line that goes through a box crosses one of its diagonals."""
    return _cross(lines, boxes.reshape(-1, 2, 2)) | _cross(lines, boxes[:, [0, 3, 2, 1]].reshape(-1, 2, 2))
