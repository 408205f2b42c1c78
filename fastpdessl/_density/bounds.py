"""Boxes around points, and the box that a point is nearest to."""

from functools import partial

import numpy as np

from .._base.arrays import Axes, Chunk, Float2D, Float3D, Int1D, Out, static
from .._base.jit import chunk_of, parallel
from .._base.types import Array
from .._clouds.cloud import Block, Cloud
from .._gate.checks import frozen, require_finite

_PARTS = 16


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
    boxes = np.tile([np.inf, -np.inf], (_PARTS, len(fence), 1))
    extremes(block.points, fence, boxes, static(len(fence)))
    return union(*boxes)


def union(*boxes: Array) -> Array:
    return np.c_[np.min(boxes, axis=0)[:, 0], np.max(boxes, axis=0)[:, 1]]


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
