"""Sort a cloud's rows into square tiles with margins, a bounded piece at a time, and keep them between passes."""

import os
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from operator import add
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._core.clouds import Block, Cloud
from .._core.jit import inline, serial
from .._core.reporting import slices
from .._core.storage import stored
from .._core.threads import at_most, thread_map, threads
from .._core.types import Array, Float1D, Float2D, Int2D, Long1D, Out
from . import roughness, terrain
from .lattice import STEPS, Lattice, Unsuitable

_TILES_AT_ONCE = 4
TILE = 256 * terrain.CELL  # About 600,000 points. It is a whole number of voxels too.
MARGIN = roughness.REACH
_PIECE = 2**18
_SLOTS = 2**15
_HIGHEST = 2**24  # Lattice steps that float32 still counts.
_FARTHEST = 2**30  # A point may be this many tiles from the origin.

Place = tuple[int, int]


class TileStore(Protocol):
    def put(self, name: str, array: Array) -> None: ...

    def get(self, name: str) -> Array:
        """A stored array. It may be mapped from a file, so keep only copies of its parts."""

    def drop(self, name: str) -> None: ...


@stored("in memory")
class InMemory:
    def __init__(self) -> None:
        self._arrays: dict[str, Array] = {}

    def put(self, name: str, array: Array) -> None:
        self._arrays[name] = array

    def get(self, name: str) -> Array:
        return self._arrays[name]

    def drop(self, name: str) -> None:
        del self._arrays[name]


@dataclass(frozen=True)
class InFolder:
    folder: Path

    def put(self, name: str, array: Array) -> None:
        """A task that runs twice must not cut short a file that another is reading."""
        draft = self.folder / f"{name}.{os.urandom(4).hex()}"
        with draft.open("wb") as file:
            np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
            file.write(array.data)  # NumPy's own writer would hide the cause of a failure.
        draft.replace(self.folder / name)

    def get(self, name: str) -> Array:
        return np.asarray(np.load(self.folder / name, mmap_mode="r"))

    def drop(self, name: str) -> None:
        (self.folder / name).unlink()


@stored("pieces")
class Pieces(NamedTuple):
    """A table that is stored in runs of rows."""

    store: TileStore
    name: str
    edges: list[int]
    """The first row of each piece, and then the number of rows."""

    def _piece(self, number: int) -> Array:
        return self.store.get(f"{self.name}-{self.edges[number]}")

    def between(self, start: int, stop: int) -> Array:
        numbers = range(bisect_right(self.edges, start) - 1, bisect_left(self.edges, stop))
        parts = [self._piece(i)[max(start - self.edges[i], 0) : stop - self.edges[i]] for i in numbers]
        return parts[0] if len(parts) == 1 else np.vstack(parts)

    def take(self, rows: Array) -> Array:
        table = np.empty((len(rows), self._piece(0).shape[1]), np.uint16)
        piece = np.searchsorted(self.edges, rows, "right") - 1
        for number in np.unique(piece):
            table[piece == number] = self._piece(number)[rows[piece == number] - self.edges[number]]
        return table


def _on_threads(function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> list[Any]:
    """Few tiles are in hand at once, since each takes about 100 MB. A thread that is idle helps within one."""
    count = threads()

    def run(task: tuple[Any, ...]) -> Any:
        with at_most(count):
            return function(*task)

    with at_most(min(count, _TILES_AT_ONCE)):
        groups = slices(len(tasks), 8 * _TILES_AT_ONCE, "shape")
        return [result for group in groups for result in thread_map(run, tasks[group])]


@dataclass(frozen=True)
class Workspace:
    store: TileStore = field(default_factory=InMemory)
    run: Callable[[Callable[..., Any], Sequence[tuple[Any, ...]]], Sequence[Any]] = _on_threads
    """Calls a function with each tuple of arguments."""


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
