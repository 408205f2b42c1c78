"""Pictures of points coloured by class or value. Nothing here touches pyplot or needs a display."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._core.types import Array
from .console import printable

DRAWN = 2**18
_SECTION = 1 / 25  # The section that is drawn is this fraction of the scan thick.
_LEGEND_ENTRIES = 30
_RINGED_LABELS = 500


def _palette(count: int) -> Array:
    name = "tab10" if count <= 10 else "tab20" if count <= 20 else "turbo"
    return matplotlib.colormaps[name](np.arange(count) if count <= 20 else np.linspace(0, 1, count))


def _section(points: Array, marks: Array) -> tuple[float, float]:
    """A band of y around the point nearest to the most central label."""
    middle = np.median(points[:, 1])
    middle = marks[np.abs(marks[:, 1] - middle).argmin(), 1] if len(marks) else middle
    middle = points[np.abs(points[:, 1] - middle).argmin(), 1]
    half = _SECTION * np.ptp(points[:, 1]) / 2
    return middle - half, middle + half


def grid_to_draw(box: Array, size: int) -> Array:
    """The points of a map, or of a coarser one that looks the same. The first axis varies slowest."""
    ticks = [np.linspace(low, high, min(size, round(DRAWN ** (1 / len(box))))) for low, high in box]
    return np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(box))


def scatter(
    path: Path, kind: str, title: str, axes: Sequence[str], points: Array, values: Array,
    marked: tuple[Array, Array] | None = None, classes: Sequence[Any] | None = None, *, scan: bool = False,
    suggested: Array | None = None, is_map: bool = False,
) -> None:  # fmt: skip
    """Save ``points`` coloured by ``values``, which index ``classes`` if given. ``marked`` are the labels, likewise.

    Three or more dimensions are shown from the top and from the side. One is drawn against the values.
    A ``scan`` shows its highest points from above, and below that a thin section, which passes through a label.
    In the plane, the points of ``grid_to_draw`` make an image if ``is_map``.
    """
    title, axes = printable(title), list(map(printable, axes))
    marks, marked_values = marked or (points[:0], values[:0])
    asked = points[:0] if suggested is None else suggested
    side = round(len(points) ** 0.5) if is_map and points.shape[1] == 2 else 0
    if points.shape[1] == 1:
        asked = (
            np.c_[asked, values[np.abs(points.T - asked[:_RINGED_LABELS]).argmin(axis=1)]]
            if len(asked) <= _RINGED_LABELS
            else np.empty((0, 2))
        )
        points = np.c_[points, values]
        marks = np.c_[marks, marked_values]
        axes = [*axes, ""]
    views = [(0, 1), (0, 2)][: points.shape[1] - 1]
    order = np.random.default_rng(0).permutation(len(points))  # No class may hide another by coming later.
    scale = {} if classes is not None else {"vmin": values.min(), "vmax": values.max()}

    def colours(shown: Array) -> Array:
        return shown if classes is None else _palette(len(classes))[shown]

    with matplotlib.rc_context({"text.parse_math": False, "axes.formatter.useoffset": False}):
        figure = Figure((9, 10.5) if scan else (3 + 5 * len(views), 6), layout="constrained" if scan else "compressed")
        figure.suptitle(title + "; crosses mark the suggestions" * bool(len(asked)))
        panels = (
            figure.subplots(2, 1, height_ratios=(3, 1)) if scan else figure.subplots(1, len(views), squeeze=False)[0]
        )
        for panel, view in zip(panels, views, strict=True):
            near = np.ones(len(marks), bool)
            if scan and view[1] == 1:
                order = np.argsort(points[:, 2])
                low, high = _section(points, marks)
                for edge in (low, high):
                    panel.axhline(edge, color="black", linewidth=0.6, linestyle="--")
            elif scan:
                order = np.flatnonzero((low <= points[:, 1]) & (points[:, 1] <= high))
                near = (low <= marks[:, 1]) & (marks[:, 1] <= high)
                panel.set_title("section between the dashed lines", fontsize="medium")
            shown = points[order][:, view]
            size = float(np.clip((4e5 if scan else 1.2e5) / len(points), 1, 30))
            if side:
                cells = colours(values.reshape(side, side))
                dots = panel.pcolormesh(*points.T.reshape(2, side, side), cells, rasterized=True, **scale)
                panel.autoscale(False)
            else:
                dots = panel.scatter(*shown.T, size, colours(values[order]), linewidths=0, rasterized=True, **scale)
            if len(marks) <= _RINGED_LABELS:
                size = 70 if len(marks) < 50 else 20
                panel.scatter(*marks[near][:, view].T, size, colours(marked_values[near]), edgecolors="black", **scale)
            crossed = asked[(low <= asked[:, 1]) & (asked[:, 1] <= high)] if scan and view[1] == 2 else asked
            panel.scatter(*crossed[:, view].T, 80, "black", marker="X", edgecolors="white", linewidths=0.8)
            sides = np.ptp(shown, axis=0)
            alike = axes[1] and not (scan and view[1] == 2) and sides.max() < 5 * sides.min()
            panel.set(xlabel=axes[view[0]], ylabel=axes[view[1]], aspect="equal" if alike else "auto")
            panel.locator_params(nbins=5)
        if classes is None:
            figure.colorbar(dots, ax=panels, shrink=0.8)
        elif len(classes) <= _LEGEND_ENTRIES:
            keys = [Line2D([], [], marker="o", linestyle="", color=colour) for colour in _palette(len(classes))]
            panels[0 if scan else -1].legend(
                keys,
                [printable(f" {name!s:.40}") for name in classes],
                loc="upper left",
                bbox_to_anchor=(1, 1),
                frameon=False,
            )
        figure.savefig(path, format=kind, dpi=120, bbox_inches="tight")
