"""Sort a cloud's rows into square tiles with margins, a bounded piece at a time."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from itertools import chain
from operator import add
from typing import NamedTuple

import numpy as np

from .._base.arrays import Float1D, Float2D, Int2D, Long1D, Out
from .._base.jit import inline, serial
from .._base.threads import thread_map
from .._base.types import Array
from .._clouds.cloud import Block, Cloud
from . import roughness, terrain
from .lattice import STEPS, Lattice, Unsuitable
from .workspace import TileStore

TILE = 256 * terrain.CELL  # About 600,000 points. It is a whole number of voxels too.
MARGIN = roughness.REACH
_PIECE = 2**18
_SLOTS = 2**15
_HIGHEST = 2**24  # Lattice steps that float32 still counts.
_FARTHEST = 2**30  # A point may be this many tiles from the origin.

Place = tuple[int, int]


class Segment(NamedTuple):
    """Records ``low`` to ``high`` of the piece that starts at row ``start``."""

    start: int
    low: int
    high: int


@inline
def _slot(keys: Array, key: int) -> int:
    """The key's place in an open hash table, or -1 if the table is crowded."""
    slot = (key * 0x2545F491 >> 15) % _SLOTS
    for _ in range(256):
        if keys[slot] == key or keys[slot] < 0:
            keys[slot] = key
            return slot
        slot = (slot + 1) % _SLOTS
    return -1


@serial
def deal(
    points: Float2D,
    origin: Float1D,
    scale: float,
    side: int,
    keys: Out[Long1D],
    cursors: Out[Long1D],
    records: Out[Int2D],
) -> bool:
    """Count each tile's records or, unless ``records`` is empty, write them at the cursors. False if tiles abound.

    A record is a position from the corner of the tile's margin, and the row, or its complement in the margin.
    """
    key = -1
    slot = -1
    per_side = 1 / side
    for i in range(len(points)):
        x = np.int64(min((points[i, 0] - origin[0]) * scale, _FARTHEST * side)) + side
        y = np.int64(min((points[i, 1] - origin[1]) * scale, _FARTHEST * side)) + side
        for a in range(np.int64((x - MARGIN + 0.5) * per_side), np.int64((x + MARGIN + 0.5) * per_side) + 1):
            for b in range(np.int64((y - MARGIN + 0.5) * per_side), np.int64((y + MARGIN + 0.5) * per_side) + 1):
                if key != a << 31 | b:
                    key = a << 31 | b
                    slot = _slot(keys, key)
                if slot < 0:
                    return False
                if len(records):
                    u = x - a * side
                    v = y - b * side
                    record = records[cursors[slot]]
                    record[0], record[1] = u + MARGIN, v + MARGIN
                    record[2] = np.floor(min(max((points[i, 2] - origin[2]) * scale, -_HIGHEST), _HIGHEST))
                    own = (min(u, v) >= 0) & (max(u, v) < side)
                    record[3] = i if own else ~i
                cursors[slot] += 1
    return True


def _deal_block(lattice: Lattice, store: TileStore, side: int, block: Block) -> list[tuple[Place, Segment]]:
    def deal_piece(first: int) -> list[tuple[Place, Segment]]:
        keys = np.full(_SLOTS, -1)
        counts = np.zeros(_SLOTS, np.int64)
        run = partial(deal, block.points[first : first + _PIECE], lattice.origin, STEPS / lattice.spacing, side, keys)
        if not run(counts, np.empty((0, 4), np.int32)):
            raise Unsuitable("the points are scattered over too wide an area for their spacing")
        ends = np.cumsum(counts)
        start = block.start + first
        run(ends - counts, records := np.empty((ends[-1], 4), np.int32))
        store.put(f"piece-{start}", records)
        return [
            (divmod(int(keys[slot]), 2**31), Segment(start, int(ends[slot] - counts[slot]), int(ends[slot])))
            for slot in np.flatnonzero(counts)
        ]

    return list(chain.from_iterable(thread_map(deal_piece, range(0, len(block.points), _PIECE))))


@dataclass(frozen=True)
class Tile:
    place: Place
    side: int
    segments: list[Segment]

    def records(self, store: TileStore) -> Array:
        records = np.empty((sum(high - low for _, low, high in self.segments), 4), np.int32)
        filled = 0
        for start, low, high in self.segments:
            records[filled : filled + high - low] = store.get(f"piece-{start}")[low:high]
            filled += high - low
        return records

    def starts(self, places: Array) -> Array:
        """The first row of the piece that each of these records is from."""
        starts, lows, highs = np.transpose(self.segments)
        return starts[np.searchsorted(np.cumsum(highs - lows), places, "right")]


def deal_cloud(cloud: Cloud, lattice: Lattice, store: TileStore) -> dict[Place, Tile]:
    segments = defaultdict(list)
    for place, segment in cloud.fold(partial(_deal_block, lattice, store, TILE), add):
        segments[place].append(segment)
    return {place: Tile(place, TILE, segments[place]) for place in sorted(segments)}
