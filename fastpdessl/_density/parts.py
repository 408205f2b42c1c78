"""A cloud's far parts, such as two towns in one table. No one grid resolves both, so each gets its own.

A part is a set of points with next to no others within a few of its own widths. A heap of copies, as of a failed GPS
fix at (0, 0), counts as one point. The few points that belong to no part are outliers.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._core.checks import frozen, outside, require_finite, workable_extent
from .._core.clouds import Block, Cloud
from .._core.jit import chunk_of, parallel
from .._core.types import Array, Axes, Chunk, Float2D, Float3D, Int1D, Out, static

_PARTS = 16
T = TypeVar("T")

# A cube around a point holds a part if one that is 4 times as wide adds under 1% to its points. The gap is then
# 1.5 to 3 widths, and one grid still resolves parts that are nearer. The part ends midway.
_APART, _FEW_MORE = 4, 1.01
# A part has this many of the sample's points, and about this fraction of the rest.
_FEWEST, _LEAST_FRACTION = 32, 1 / 500
_FENCE = 2.0  # An outlier lies this many times the longest side of a part's core beyond that core.
_THINNEST = 1e-3
_LARGER_SAMPLE = 2**20  # Among several parts, one with a sixteenth of the rows then has a sample of the usual size.


@parallel("points", 100_000)
def extremes(chunk: Chunk, points: Float2D, fence: Float2D, out: Out[Float3D], axes: Axes) -> None:
    """Widen each part's (d, 2) box in ``out`` to hold the points that are inside ``fence``."""
    for part in chunk_of(len(out), chunk):
        box = out[part]
        for i in range(np.uint64(part * len(points) // len(out)), np.uint64((part + 1) * len(points) // len(out))):
            new = False
            for axis in range(len(axes)):
                new |= (points[i, axis] < box[axis, 0]) | (points[i, axis] > box[axis, 1])
            if new:
                for axis in range(len(axes)):
                    new &= (points[i, axis] >= fence[axis, 0]) & (points[i, axis] <= fence[axis, 1])
                for axis in range(len(axes) if new else 0):
                    box[axis, 0] = min(box[axis, 0], points[i, axis])
                    box[axis, 1] = max(box[axis, 1], points[i, axis])


def box_of(fence: Array, block: Block) -> Array:
    """The (d, 2) box around the points of a block that are inside ``fence``."""
    boxes = np.full((_PARTS, len(fence), 2), [np.inf, -np.inf])
    extremes(block.points, fence, boxes, static(len(fence)))
    return union(*boxes)


def union(*boxes: Array) -> Array:
    every = np.array(boxes)
    return np.column_stack([every[:, :, 0].min(axis=0), every[:, :, 1].max(axis=0)])


def bounding_box(cloud: Cloud, fence: Array | None = None) -> Array:
    """The (d, 2) box around all the points, or around those inside ``fence``."""
    fence = np.tile([-np.inf, np.inf], (cloud.dimension, 1)) if fence is None else fence
    return cloud.fold(partial(box_of, fence), union)


@parallel("out", 20_000)
def find_boxes(chunk: Chunk, points: Float2D, boxes: Float3D, out: Out[Int1D]) -> None:
    """out[i] is the first of the (m, d, 2) ``boxes`` that has the least distance from row i of the (n, d) points."""
    for i in chunk_of(len(out), chunk):
        least, nearest = np.inf, 0
        for box in range(len(boxes)):
            square = 0.0
            for axis in range(points.shape[1]):
                square += max(boxes[box, axis, 0] - points[i, axis], points[i, axis] - boxes[box, axis, 1], 0.0) ** 2
            if square < least:
                least, nearest = square, box
            if square == 0:
                break
        out[i] = nearest


def nearest_boxes(points: Array, boxes: Array, start: int = 0) -> Array:
    """The number of each point's nearest box. In an error message, the points are rows from ``start``."""
    require_finite(points, "points", start)
    find_boxes(frozen(points), frozen(boxes), nearest := np.empty(len(points), np.int32))
    return nearest


def rows_by_box(points: Array, boxes: Array, start: int = 0) -> list[Array]:
    """For each box, the rows of the points that are nearest to it."""
    nearest = nearest_boxes(points, boxes, start).astype(np.int16)  # NumPy sorts these in linear time.
    return np.split(np.argsort(nearest, kind="stable"), np.cumsum(np.bincount(nearest, minlength=len(boxes)))[:-1])


class Part(NamedTuple):
    box: Array
    n: int
    """About so many points are in the box."""
    sample: Block


def _some(columns: Array) -> Array:
    """Enough of the (d, m) points to show their quantiles, and a part with the least fraction."""
    return columns[:, :: columns.shape[1] // int(_FEWEST / _LEAST_FRACTION) + 1]


def _without_heaps(columns: Array) -> Array:
    """The (d, m) sample's distinct points, if it has many copies of one."""
    ordered = np.sort(_some(columns)[0])
    run = max(int(_LEAST_FRACTION * len(ordered)), 8)
    if not (ordered[run:] == ordered[:-run]).any():
        return columns
    order = np.lexsort(columns)
    first = np.sort(order[np.r_[True, np.diff(columns[:, order]).any(axis=0)]])
    return columns[:, first] if len(first) >= _FEWEST else columns


def _distances(columns: Array, centres: Array) -> Array:
    """The (centres, points) distances in the maximum norm, for (d, m) arrays."""
    return reduce(np.maximum, (np.abs(x - centre[:, None]) for x, centre in zip(columns, centres, strict=True)))


def _seed(columns: Array) -> Array:
    """Of a few of the (d, m) points, the one that has a gap around it soonest; or else the one in the densest spot."""
    tried = columns[:, :: columns.shape[1] // 64 + 1]
    # Gaps among the nearest few arise by chance. Every second point shows twice that many of the smallest part.
    ranked = np.sort(_distances(columns[:, :: max(columns.shape[1] // 1024 + 1, 2)], tried))[:, _FEWEST // 4 :]
    gaps = ranked[:, 1:] > _APART * ranked[:, :-1]
    radii = np.where(gaps.any(axis=1), ranked[np.arange(len(gaps)), gaps.argmax(axis=1)], np.inf)
    return tried[:, [np.lexsort((ranked[:, 0], radii))[0]]]


def _next_cube(columns: Array, least_radius: float) -> tuple[Array, Array]:
    """The (d, 2) cube around one part of the (d, m) points, and a mask of those in it."""
    centre = _seed(columns)
    distances = _distances(columns, centre)
    ranked = np.sort(_some(distances)[0])
    radii = np.maximum(ranked[_FEWEST - 1 :], least_radius)
    within, around = ranked.searchsorted([radii, _APART * radii], "right")
    radius = (1 + _APART) / 2 * radii[np.argmax(around <= _FEW_MORE * within)]
    return centre + np.array([-radius, radius]), distances[0] <= radius


def _fence(columns: Array) -> Array:
    """The box beyond which a point is an outlier of the (d, m) points.

    Their core leaves out 1% at each end of each axis: 10 points at least, and an eighth at most.
    """
    ordered = np.sort(_some(columns))
    m = ordered.shape[1]
    trim = min(m // 8, max(10, m // 100))
    low, high = ordered[:, trim], ordered[:, -1 - trim]
    margin = _FENCE * (high - low).max() or np.inf
    return np.column_stack([low - margin, high + margin])


def _fences(sample: Array, least_radius: float) -> Array:
    """The (parts, d, 2) fences, the narrowest first, since a scatter of points may surround another part."""
    rest = columns = _without_heaps(np.ascontiguousarray(sample.T))
    fences, cubes = [], []
    while rest.shape[1] >= _FEWEST:
        cube, own = _next_cube(rest, least_radius)
        fences.append(_fence(rest if own.all() else rest.compress(own, axis=1)))
        cubes.append(cube)
        rest = rest.compress(~own, axis=1)
    if len(fences) < 2:
        return np.array(fences or [_fence(columns)])
    clipped = np.array([np.clip(fence, cube[:, :1], cube[:, 1:]) for fence, cube in zip(fences, cubes, strict=True)])
    return clipped[np.argsort(np.ptp(clipped, axis=2).max(axis=1), kind="stable")]


def _with_width(extent: Array, least_width: float) -> Array:
    """The box with a little width for any flat axis."""
    with np.errstate(over="ignore"):
        sides = extent[:, 1] - extent[:, 0]
    workable_extent(sides.max())
    least = max(_THINNEST * sides.max(), least_width) or max(1.0, 1e-6 * np.abs(extent).max())
    return extent + np.outer(np.where(sides < _THINNEST * least, least, 0), [-0.5, 0.5])


def _rows_of(block: Block, rows: Array) -> Block:
    return Block(0, frozen(block.points.take(rows, axis=0)), None if block.weights is None else block.weights[rows])


def _inside(box: Array, block: Block) -> Block:
    beyond = outside(np.asfortranarray(block.points), box)  # NumPy is quicker on columns than on short rows.
    return _rows_of(block, np.flatnonzero(~beyond)) if beyond.any() else block


def _thinned(block: Block, usual: Block) -> Block:
    step = -(-len(block.points) // len(usual.points))
    return _rows_of(block, np.arange(0, len(block.points), step)) if step > 1 else block


def _split(boxes: Array, block: Block) -> list[Block]:
    if len(boxes) == 1:
        return [block]
    return [_rows_of(block, rows) for rows in rows_by_box(block.points, boxes, block.start)]


def _visit_each(boxes: Array, visits: Mapping[int, Callable[[Block], T]], block: Block) -> dict[int, T]:
    blocks = _split(boxes, block)
    return {number: visit(blocks[number]) for number, visit in visits.items()}


def _combine_each(combine: Callable[[T, T], T], first: dict[int, T], second: dict[int, T]) -> dict[int, T]:
    return {number: combine(first[number], second[number]) for number in first}


def _fold(cloud: Cloud, boxes: Array, visits: Mapping[int, Callable[[Block], T]], combine: Any) -> dict[int, T]:
    return cloud.fold(partial(_visit_each, boxes, visits), partial(_combine_each, combine))


def _mapped(point_map: Callable[[Array], Array], visit: Callable[[Block], T], block: Block) -> T:
    return visit(block._replace(points=frozen(point_map(block.points))))


def _mapped_box(point_map: Callable[[Array], Array], box: Array, block: Block) -> Array:
    return _mapped(point_map, partial(box_of, np.tile([-np.inf, np.inf], (len(box), 1))), _inside(box, block))


@dataclass(frozen=True, eq=False)
class Parts:
    cloud: Cloud
    extents: Array
    """The (parts, d, 2) bounding boxes. A point belongs to the first that holds it, or else to the nearest."""
    each: list[Part]
    point_map: Callable[[Array], Array] | None = None
    """The map from the cloud's points to those that ``each`` and ``fold`` show."""

    @classmethod
    def within(cls, cloud: Cloud, box: Array) -> "Parts":
        """One part, whose box is given."""
        return cls(cloud, box[None], [Part(box, cloud.n, cloud.sample)])

    @classmethod
    def of(cls, cloud: Cloud, least_width: float = 0.0, reach: float = 0.0) -> "Parts":
        """Points within ``reach`` of a part belong to it."""
        with np.errstate(over="ignore", invalid="ignore"):
            fences = _fences(cloud.sample.points, reach / 2)
        found = _fold(cloud, fences, {k: partial(box_of, fence) for k, fence in enumerate(fences)}, union)
        extents = np.array([box for box in found.values() if (box[:, 0] <= box[:, 1]).all()])
        if not np.isfinite(extents).all():
            cloud.each(Block.require_finite)
        sample = cloud.sample if len(extents) == 1 else cloud.sample_of(_LARGER_SAMPLE)
        boxes = [_with_width(extent, least_width) for extent in extents]
        inside = list(map(_inside, boxes, _split(extents, sample)))
        seen = [k for k, block in enumerate(inside) if len(block.points)]
        counts = [round(cloud.n * len(block.points) / len(sample.points)) for block in inside]
        return cls(cloud, extents[seen], [Part(boxes[k], counts[k], _thinned(inside[k], cloud.sample)) for k in seen])

    @property
    def bounds(self) -> Array:
        return union(*(part.box for part in self.each))

    def fold(self, visits: Mapping[int, Callable[[Block], T]], combine: Callable[[T, T], T]) -> dict[int, T]:
        """``Cloud.fold`` for each of the numbered parts, in one pass. A visit sees the outliers near its part too."""
        if self.point_map:
            visits = {number: partial(_mapped, self.point_map, visit) for number, visit in visits.items()}
        return _fold(self.cloud, self.extents, visits, combine)

    def mapped(self, point_map: Callable[[Array], Array]) -> "Parts":
        """The same parts in other coordinates."""
        boxes = self.fold({k: partial(_mapped_box, point_map, part.box) for k, part in enumerate(self.each)}, union)
        each = [
            Part(_with_width(boxes[k], 0.0), n, sample._replace(points=frozen(point_map(sample.points))))
            for k, (_, n, sample) in enumerate(self.each)
        ]
        return replace(self, each=each, point_map=point_map)
