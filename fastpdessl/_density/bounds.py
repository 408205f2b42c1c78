"""The default box around a cloud."""

from functools import partial

import numpy as np

from .._base.arrays import Axes, Float2D, Float3D, Out, Share, static
from .._base.jit import parallel, share_of
from .._base.types import Array
from .._clouds.cloud import Block, Cloud
from .._gate.checks import workable_extent

_PARTS = 16
_FENCE = 2.0
_THINNEST = 1e-3


@parallel("points", 100_000)
def extremes(share: Share, points: Float2D, fence: Float2D, out: Out[Float3D], axes: Axes) -> None:
    """Widen each part's (d, 2) box in ``out`` to hold the points that are inside ``fence``."""
    for part in share_of(len(out), share):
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


def _box(fence: Array, block: Block) -> Array:
    boxes = np.tile([np.inf, -np.inf], (_PARTS, len(fence), 1))
    extremes(block.points, fence, boxes, static(len(fence)))
    return _union(*boxes)


def _union(*boxes: Array) -> Array:
    return np.c_[np.min(boxes, axis=0)[:, 0], np.max(boxes, axis=0)[:, 1]]


def bounding_box(cloud: Cloud, fence: Array | None = None) -> Array:
    """The (d, 2) box around all the points, or around those inside ``fence``."""
    fence = np.tile([-np.inf, np.inf], (cloud.dimension, 1)) if fence is None else fence
    return cloud.fold(partial(_box, fence), _union)


def default_bounds(cloud: Cloud, least_width: float = 0.0) -> Array:
    """The bounding box, without far outliers, which would leave the rest of the cloud in a single cell.

    The core is the cloud less its outer 1% on each axis (10 points at least, an eighth at most). An outlier lies
    more than twice the core's longest side beyond it. A flat axis is given a little width.
    """
    ordered = np.sort(cloud.sample.points, axis=0)
    trim = min(len(ordered) // 8, max(10, len(ordered) // 100))
    low, high = ordered[trim], ordered[-1 - trim]
    margin = _FENCE * (high - low).max() or np.inf
    box = bounding_box(cloud, np.c_[low - margin, high + margin])
    with np.errstate(over="ignore", invalid="ignore"):
        sides = box[:, 1] - box[:, 0]
    if not np.isfinite(sides).all():
        cloud.each(Block.require_finite)
    workable_extent(sides.max())
    least = max(_THINNEST * sides.max(), least_width) or max(1.0, 1e-6 * np.abs(box).max())
    return box + np.outer(np.where(sides < _THINNEST * least, least, 0), [-0.5, 0.5])
