"""The scan seen from above: its spacing, the lattice that is measured in it, and the rows that picks stand for."""

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from .._core.checks import frozen
from .._core.clouds import Block, Cloud
from .._core.jit import chunk_of, parallel
from .._core.types import Array, Chunk, Float1D, Float2D, Long2D, Out
from .._density.parts import bounding_box
from .._search.exact import Neighbours

STEPS = 256
"""Lattice steps to a spacing."""

FEWEST_POINTS, _FEWEST_CELLS = 500, 8
_CELL = 8
_SLOTS = 2**12
_PARTS = 4
_ROUNDS = 12
_EMPTY = 2**63 - 1
FARTHEST_PICK = 50
"""A pick may be this many spacings from the nearest point."""
_HASH_SLOTS = 2**20
# Of this many nearest points seen from above, those within half the distance of the last are under a pick.
_AROUND = 16


class Unsuitable(ValueError):
    """The points have no shape to speak of."""


@parallel("points", 100_000)
def sketch_cells(
    chunk: Chunk,
    points: Float2D,
    low: Float1D,
    scale: float,
    hashes: Out[Long2D],
    counts: Out[Long2D],
    lowest: Out[Float2D],
) -> None:
    """A fair sample of the occupied cells: each slot of each part keeps the cell with the least hash."""
    for part in chunk_of(len(hashes), chunk):
        for i in range(np.int64(part * len(points) // len(hashes)), np.int64((part + 1) * len(points) // len(hashes))):
            x, y = min((points[i, 0] - low[0]) * scale, 1e18), min((points[i, 1] - low[1]) * scale, 1e18)
            mixed = np.uint64(x) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(y) * np.uint64(0xC2B2AE3D27D4EB4F)
            mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
            key = np.int64(mixed >> np.uint64(2))
            slot = (key >> 20) % _SLOTS
            if key < hashes[part, slot]:
                hashes[part, slot] = key
                counts[part, slot] = 0
                lowest[part, slot] = np.inf
            if key == hashes[part, slot]:
                counts[part, slot] += 1
                lowest[part, slot] = min(lowest[part, slot], points[i, 2])


@dataclass(frozen=True)
class Sketch:
    hashes: Array
    counts: Array
    lowest: Array

    @classmethod
    def of(cls, low: Array, width: float, block: Block) -> "Sketch":
        arrays = np.full((_PARTS, _SLOTS), _EMPTY), np.zeros((_PARTS, _SLOTS), np.int64), np.zeros((_PARTS, _SLOTS))
        sketch_cells(block.points, low, 1 / width, *arrays)
        return cls._merged(*arrays)

    @classmethod
    def _merged(cls, hashes: Array, counts: Array, lowest: Array) -> "Sketch":
        kept = hashes == hashes.min(axis=0)
        return cls(hashes.min(axis=0), (counts * kept).sum(axis=0), np.where(kept, lowest, np.inf).min(axis=0))

    def __add__(self, other: "Sketch") -> "Sketch":
        return self._merged(*map(np.array, zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass(frozen=True)
class Lattice:
    origin: Array
    spacing: float


def find_lattice(cloud: Cloud, spacing: float | None) -> tuple[Lattice, float]:
    """The lattice for a known ``spacing``, or for the cloud's own; and the cloud's own, which is NaN if it has none.

    That is the spacing in the cell where a quarter of the points lie in sparser cells. Neither outliers, nor
    overlapping strips, nor many returns from a tree move it far.
    """
    cloud.each(Block.require_finite)
    box = bounding_box(cloud)
    low = box[:, 0].copy()
    extent = float(np.ptp(box[:2], axis=1).max())
    own = extent / cloud.n**0.5
    settled = False
    floor = low[2]
    for _ in range(_ROUNDS if 0 < extent < np.inf else 0):
        sketch = cloud.fold(partial(Sketch.of, low, _CELL * own), Sketch.__add__)
        counts = np.sort(sketch.counts[sketch.counts > 0])
        usual = counts[np.searchsorted(np.cumsum(counts), counts.sum() / 4)]
        own = _CELL * own / usual**0.5
        floor = np.median(sketch.lowest[sketch.counts > 0])
        if settled := _CELL**2 / 3 <= usual <= 3 * _CELL**2 and len(counts) >= _FEWEST_CELLS:
            break
    if spacing is None and cloud.n < FEWEST_POINTS:
        raise Unsuitable(f"{cloud.n:,} points are too few to have a shape; {FEWEST_POINTS} are needed")
    if spacing is None and not settled:
        raise Unsuitable("seen from above, the points cover no area; the third coordinate must be the height")
    return Lattice(np.array([*low[:2], floor]), spacing or float(own)), float(own) if settled else np.nan


def _slots(cells: Array) -> Array:
    return (cells[..., 0] * 0x9E3779B1 + cells[..., 1]) & (_HASH_SLOTS - 1)


def _cells(points: Array, origin: Array, width: float) -> Array:
    return np.floor(np.clip((points[:, :2] - origin) / width, -1e9, 1e9)).astype(np.int64)


def _in_block(picks: Array, k: int, reach: float, wanted: Array, block: Block) -> Array:
    """(picks, k or fewer, 3): the squared distance, the row and the height of the nearest points."""
    near = np.flatnonzero(wanted[_slots(_cells(block.points, picks[0, :2], reach))])
    if not len(near):
        return np.empty((len(picks), 0, 3))
    squares, places = Neighbours(frozen(block.points[near, : picks.shape[1]])).query(picks, min(k, len(near)))
    return np.stack([squares, block.start + near[places], block.points[near[places], -1]], axis=2)


def _nearer(k: int, first: Array, second: Array) -> Array:
    both = np.hstack([first, second])
    return np.take_along_axis(both, np.argsort(both[..., :1], axis=1, kind="stable")[:, :k], 1)


def _nearest(cloud: Cloud, picks: Array, k: int, reach: float) -> tuple[Array, Array, Array]:
    wanted = np.zeros(_HASH_SLOTS, bool)  # Points in other cells need no search.
    wanted[_slots(_cells(picks, picks[0, :2], reach)[:, None] + list(product((-1, 0, 1), repeat=2)))] = True
    found = cloud.fold(partial(_in_block, frozen(picks), k, reach, wanted), partial(_nearer, k))
    squares, rows, heights = np.moveaxis(found if found.size else np.full((len(picks), 1, 3), 1e300), 2, 0)
    return squares, np.where(squares < reach**2, rows, -1).astype(np.int64), heights


def nearest_rows(cloud: Cloud, picks: Array, reach: float) -> Array:
    """-1 where no point is within ``reach``."""
    return _nearest(cloud, picks, 1, reach)[1][:, 0]


def highest_rows(cloud: Cloud, picks: Array, reach: float) -> Array:
    """For (m, 2) picks on a map of a 3-D cloud: the highest of the few points there, or -1."""
    squares, rows, heights = _nearest(cloud, picks, _AROUND, reach)
    under = (squares <= np.maximum(squares[:, -1:] / 4, squares[:, :1])) & (rows >= 0)
    return rows[np.arange(len(picks)), np.where(under, heights, -np.inf).argmax(axis=1)]
