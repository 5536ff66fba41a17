"""Names beside the points of a chart, in place of a legend, with none on top of another."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.text import Annotation, Text
from matplotlib.transforms import IdentityTransform

from beamsel.report.fonts import LINE_SPACING, font_size, literal, wrapped

# Lengths are in points, from the corner of the figure. A box is (left, bottom, right, top).
_GAPS = np.array([0, 5, 10, 16, 24, 34, 48, 70])  # between a marker and its label
_ANGLES = np.radians(np.arange(0, 360, 22.5))
_NEAR = 3  # a label that is further from its marker is joined to it by a line
_PASSES = 3
_ALONG = np.linspace(0.1, 1, 10)[:, None]


def label_points(axes: Axes, labels: Sequence[str], points: Sequence[Any], colours: Sequence[Any]) -> None:
    """Name `points`, which are (x, y) in data coordinates.

    The labels find their places whenever the figure is drawn, so its size and limits may change later.
    """
    size, room = font_size("legend.fontsize"), 0.45 * axes.bbox.width * 72 / axes.figure.dpi
    options: dict[str, Any] = {"ha": "center", "va": "center", "size": size, "linespacing": LINE_SPACING}
    texts = [
        axes.annotate(
            literal(wrapped(label, max(room, 10 * size), size)),
            point,
            (0, 0),
            textcoords="offset points",
            color=colour,
            in_layout=False,
            **options,
        )
        for label, point, colour in zip(labels, points, colours, strict=True)
    ]
    axes.add_artist(_Leaders(texts))


class _Leaders(LineCollection):
    """The lines from points to their labels. It is drawn before the labels, and so it also places them."""

    def __init__(self, texts: list[Annotation]) -> None:
        width = 0.4 * rcParams["lines.linewidth"]
        super().__init__([], linewidths=width, transform=IdentityTransform(), in_layout=False, zorder=1.8)
        self._texts = texts

    def draw(self, renderer: Any) -> None:
        axes: Any = self.axes
        pixels = renderer.points_to_pixels(1)
        texts = [text for text in self._texts if axes.bbox.contains(*axes.transData.transform(text.xy))]
        if not texts:
            return
        points = axes.transData.transform([text.xy for text in texts]) / pixels
        sizes = np.array([Text.get_window_extent(text, renderer).size for text in texts]) / pixels
        radius = 0.9 * rcParams["lines.markersize"]
        boxes = _place(points, sizes + (3, 1), axes.bbox.extents / pixels, _ink(axes, pixels), radius)
        for text, point, box in zip(texts, points, boxes, strict=True):
            text.set_position(tuple((box[:2] + box[2:]) / 2 - point))

        ends = _nearest(boxes, points)
        far = np.flatnonzero(np.hypot(*(ends - points).T) > radius + _NEAR)
        self.set_segments(list(np.stack([points, ends], axis=1)[far] * pixels))
        self.set_color([texts[index].get_color() for index in far])
        super().draw(renderer)


def _ink(axes: Axes, pixels: float) -> np.ndarray:
    """Points [n, 2] along the chart's lines and error bars."""
    drawn: list[tuple[Any, Any]] = [(line.get_path(), line) for line in axes.lines]
    drawn += [
        (path, bars) for bars in axes.collections if type(bars) is LineCollection for path in bars.get_paths()
    ]
    found = [np.empty((0, 2))]
    for path, artist in drawn:
        shown = artist.get_transform().transform_path(path)
        length = np.nansum(np.hypot(*np.diff(shown.vertices, axis=0).T)) / pixels
        found.append(shown.interpolated(int(min(length, 600) / 6 / max(len(shown) - 1, 1)) + 1).vertices)
    return np.concatenate(found) / pixels


def _place(
    points: np.ndarray, sizes: np.ndarray, frame: np.ndarray, ink: np.ndarray, radius: float
) -> np.ndarray:
    """A box for each label. The highest point chooses first, and then each chooses again in turn."""
    markers = np.hstack([points - radius, points + radius])
    candidates = [_candidates(point, size, frame, radius) for point, size in zip(points, sizes, strict=True)]
    leaders, costs = [], []
    for point, boxes in zip(points, candidates, strict=True):
        reach = _nearest(boxes, point) - point
        leaders.append(point + _ALONG * reach[:, None])
        covered = 200 * _overlap(boxes, markers) + 8 * _inside(ink, boxes).sum(0)
        # Of two places that are equally near, the one level with the point is easier to read.
        off_level = np.abs((boxes[:, 1] + boxes[:, 3]) / 2 - point[1])
        costs.append(np.hypot(*reach.T) + 0.1 * off_level + covered)

    chosen: dict[int, int] = {}
    for index in np.argsort(-points[:, 1], kind="stable").tolist() * _PASSES:
        chosen.pop(index, None)
        taken = np.array([candidates[other][at] for other, at in chosen.items()]).reshape(-1, 4)
        lines = np.array([leaders[other][at] for other, at in chosen.items()]).reshape(-1, 2)
        crossed = _inside(lines, candidates[index]).sum(0) + _inside(leaders[index], taken).sum((1, 2))
        chosen[index] = int(np.argmin(costs[index] + 1e5 * _overlap(candidates[index], taken) + 25 * crossed))
    return np.array([candidates[index][chosen[index]] for index in range(len(points))])


def _candidates(point: np.ndarray, size: np.ndarray, frame: np.ndarray, radius: float) -> np.ndarray:
    """Boxes in rings around the point, and on a grid for when those are full. All are inside the frame."""
    ways = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    squared = ways / np.abs(ways).max(axis=1, keepdims=True)
    rings = point + squared * (size / 2 + radius) + _GAPS[:, None, None] * ways
    low, high = frame[:2] + size / 2 + 1, frame[2:] - size / 2 - 1
    grid = np.stack(np.meshgrid(np.linspace(low[0], high[0], 7), np.linspace(low[1], high[1], 24)), axis=-1)
    centres = np.concatenate([rings.reshape(-1, 2), grid.reshape(-1, 2)]).clip(low, high)
    return np.hstack([centres - size / 2, centres + size / 2])


def _nearest(boxes: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.clip(points, boxes[:, :2], boxes[:, 2:])


def _overlap(boxes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The area that each of `boxes` shares with the others."""
    sides = np.minimum(boxes[:, None, 2:], others[:, 2:]) - np.maximum(boxes[:, None, :2], others[:, :2])
    return sides.clip(0).prod(axis=2).sum(axis=1)


def _inside(points: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """[..., box], for points [..., 2]."""
    x, y = points[..., :1], points[..., 1:]
    return (boxes[:, 0] < x) & (x < boxes[:, 2]) & (boxes[:, 1] < y) & (y < boxes[:, 3])
