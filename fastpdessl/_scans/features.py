"""The features of every point, as docs/scans.md lists them, and the cloud that they make."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product

import numpy as np

from .._core.checks import frozen
from .._core.clouds import Block, Cloud, SequentialCloud
from .._core.jit import chunk_of, parallel, serial
from .._core.storage import stored
from .._core.threads import thread_map
from .._core.types import Array, Chunk, Float1D, Float2D, Int2D, Out, Short2D
from . import terrain
from .lattice import Lattice
from .roughness import local_planes
from .tiles import MARGIN, Pieces, Place, Segment, Tile, TileStore, Workspace, deal_cloud

FIXED = 2**12
"""Features lie between 0 and 16, and are stored as this many steps to 1."""
FEATURE_COUNTS = {1: 3, 2: 6}
"""The number of features in each version. New ones come last, so saved models keep their answers."""
LEAST_DEVIATIONS = np.array([0.25, 0.25, 0.05, 0.1, 0.25, 0.25])
"""These floors keep a feature that hardly varies from being blown up to noise."""
_RESIDUAL_UNIT = 0.1  # This fraction of the spacing is about a scanner's noise.
_SURVEYED_ROWS = 6000
_BLOCK = 2**17  # Rows. Their coordinates then stay in the cache.


def _lowest(store: TileStore, tile: Tile) -> None:
    raster = terrain.lowest_raster(tile.records(store), MARGIN, terrain.CELL, tile.side // terrain.CELL)
    store.put("lowest-{}-{}".format(*tile.place), raster)


def _features(store: TileStore, tile: Tile, around: list[Place], records: Array) -> Array:
    """(features, records). They mean nothing in the margin."""
    cells = tile.side // terrain.CELL
    mosaic = np.full((3, cells, 3, cells), np.inf, np.float32)
    for a, b in around:
        mosaic[a - tile.place[0] + 1, :, b - tile.place[1] + 1] = store.get(f"lowest-{a}-{b}")
    features = np.zeros((len(LEAST_DEVIATIONS), len(records)), np.float32)
    occupied = np.isfinite(mosaic[1, :, 1])

    def heights() -> None:
        last = (np.flatnonzero(occupied.any(axis=axis))[-1] for axis in (1, 0))
        window = tuple(slice(cells - terrain.REACH, cells + end + 1 + terrain.REACH) for end in last)
        ground, local, wide = terrain.surfaces(mosaic.reshape(3 * cells, -1)[window].copy())
        terrain.log_heights(records, MARGIN, terrain.CELL, ground, features[0])
        terrain.log_heights(records, MARGIN, terrain.CELL, local, features[1])
        terrain.log_heights(records, MARGIN, terrain.CELL, wide, features[4])
        fine = terrain.CELL // 2
        raster = terrain.lowest_raster(records, MARGIN - 2 * fine, fine, 2 * cells + 4)
        terrain.log_heights(records, MARGIN, fine, terrain.opening(raster, 1), features[3])

    def planes() -> None:
        features[2], residuals = local_planes(records, tile.side + 2 * MARGIN)
        features[5] = 8 + np.copysign(np.log(1 + np.abs(residuals) / _RESIDUAL_UNIT), residuals)

    if occupied.any():
        thread_map(lambda part: part(), [planes, heights], nested=True)
    return features


def _sampled(tile: Tile, records: Array, fraction: float) -> tuple[Array, Array]:
    """The rows of about that fraction of the tile's own points, chosen by a hash of their positions; and the hashes."""
    keys = records[:, 2].astype(np.uint32)
    for axis, place in enumerate(tile.place):
        keys += records[:, axis].view(np.uint32)
        keys += place * tile.side % 2**32
        keys *= 0x9E3779B1
        keys ^= keys >> 15
    keys *= 0x85EBCA6B
    chosen = np.flatnonzero(keys <= int(min(fraction, 1) * (2**32 - 1)))
    chosen = chosen[records[chosen, 3] >= 0]
    return tile.starts(chosen) + records[chosen, 3], keys[chosen]


def _describe(store: TileStore, fraction: float, tile: Tile, around: list[Place]) -> tuple[Array, Array, Array]:
    """Store the features of the tile's records. Returns the sums of its own and of their squares, and a sample."""
    records = tile.records(store)
    features = _features(store, tile, around, records)
    features *= FIXED
    stored = features.astype(np.uint16)
    stored *= records[:, 3] >= 0
    store.put("shape-{}-{}".format(*tile.place), stored)
    sums = [(own.sum(dtype=np.int64), np.einsum("i,i", own, own, dtype=np.int64)) for own in stored]
    return np.transpose(sums), *_sampled(tile, records, fraction)


@serial
def scatter(records: Int2D, features: Short2D, first: int, out: Out[Short2D]) -> None:
    """out[row] = features[:, first + i], for each record i that is not in a margin."""
    for i in range(len(records)):
        if records[i, 3] >= 0:
            for k in range(len(features)):
                out[np.uint32(records[i, 3]), k] = features[k, np.uint64(first + i)]


def _collect(store: TileStore, start: int, size: int, parts: list[tuple[Place, int, Segment]]) -> None:
    """Store a piece's features in the order of its rows."""
    records = store.get(f"piece-{start}")
    out = np.empty((size, len(LEAST_DEVIATIONS)), np.uint16)
    for place, first, segment in parts:
        features = frozen(store.get("shape-{}-{}".format(*place)), np.uint16)
        scatter(frozen(records[segment.low : segment.high], np.int32), features, first, out)
    store.put(f"features-{start}", out)


@dataclass(frozen=True)
class Description:
    features: Pieces
    mean: Array
    deviation: Array
    sample_rows: Array
    """The rows of a sample, which has the same points in the same order however the scan's rows are ordered."""


def describe(cloud: Cloud, lattice: Lattice, workspace: Workspace) -> Description:
    """Each task reads what earlier passes stored and writes a name of its own, so it may run twice."""
    store = workspace.store
    tiles = deal_cloud(cloud, lattice, store)
    workspace.run(partial(_lowest, store), [(tile,) for tile in tiles.values()])

    def around(a: int, b: int) -> list[Place]:
        return [(i, j) for i in (a - 1, a, a + 1) for j in (b - 1, b, b + 1) if (i, j) in tiles]

    tasks = [(tile, around(*place)) for place, tile in tiles.items()]
    sums, rows, keys = zip(*workspace.run(partial(_describe, store, _SURVEYED_ROWS / cloud.n), tasks), strict=True)
    mean, square = np.sum(sums, axis=0) / cloud.n
    pieces = defaultdict(list)
    for place, tile in tiles.items():
        first = 0
        for segment in tile.segments:
            pieces[segment.start].append((place, first, segment))
            first += segment.high - segment.low
    edges = [*sorted(pieces), cloud.n]
    workspace.run(partial(_collect, store), [(start, stop - start, pieces[start]) for start, stop in pairwise(edges)])
    for start in pieces:
        store.drop(f"piece-{start}")
    for kind, (a, b) in product(("lowest", "shape"), tiles):
        store.drop(f"{kind}-{a}-{b}")
    sample = np.concatenate(rows)[np.argsort(np.concatenate(keys), kind="stable")][: 2 * _SURVEYED_ROWS]
    deviation = np.sqrt(np.maximum(square - mean**2, 0))
    return Description(Pieces(store, "features", edges), mean / FIXED, deviation / FIXED, sample)


@parallel("out", 100_000)
def standardise(chunk: Chunk, stored: Short2D, mean: Float1D, scale: Float1D, first: int, out: Out[Float2D]) -> None:
    """out[:, first + k] = (stored[:, k] / FIXED - mean[k]) scale[k], for each k of ``mean``."""
    for i in chunk_of(len(out), chunk):
        for k in range(len(mean)):
            out[i, np.uint64(first + k)] = (stored[i, k] / FIXED - mean[k]) * scale[k]


@stored("feature cloud")
class FeatureCloud(SequentialCloud):
    """The first ``count`` features and any attributes as points, in the order of the scan's rows."""

    def __init__(
        self, features: Pieces, count: int, attributes: Pieces | None, mean: Array, deviation: Array, axes: Array | None
    ) -> None:
        self._tables = [(features, slice(0, count))] + ([(attributes, slice(count, None))] if attributes else [])
        self._mean = mean
        self._scale = 1 / deviation
        self._axes = axes
        self.n = features.edges[-1]
        self.dimension = len(mean) if axes is None else 3

    def _points(self, count: int, read: Callable[[Pieces], Array]) -> Array:
        out = np.empty((count, len(self._mean)))
        for table, columns in self._tables:
            standardise(frozen(read(table), np.uint16), self._mean[columns], self._scale[columns], columns.start, out)
        return frozen(out if self._axes is None else np.einsum("ij,jk->ik", out, self._axes))

    def between(self, start: int, stop: int) -> Array:
        return self._points(stop - start, partial(Pieces.between, start=start, stop=stop))

    def blocks(self) -> Iterator[Block]:
        for first, last in pairwise(self._tables[0][0].edges):
            for start in range(first, last, _BLOCK):
                yield Block(start, self.between(start, min(start + _BLOCK, last)))

    def _take(self, rows: Array) -> Array:
        return np.c_[self._points(len(rows), partial(Pieces.take, rows=rows)), np.ones(len(rows))]


@stored("located cloud")
class LocatedCloud(SequentialCloud):
    """A scan's features, and after them its coordinates from ``origin`` in units of ``spacing``."""

    def __init__(self, features: FeatureCloud, scan: Cloud, origin: Array, spacing: float) -> None:
        self._features = features
        self._scan = scan
        self._origin = origin
        self._spacing = spacing
        self.n = features.n
        self.dimension = features.dimension + 3

    def _joined(self, features: Array, positions: Array) -> Array:
        return np.hstack([features, (positions - self._origin) / self._spacing])

    def blocks(self) -> Iterator[Block]:
        for first, points, _ in self._scan.stream(Block._make):
            for start in range(0, len(points), _BLOCK):
                part = points[start : start + _BLOCK]
                features = self._features.between(first + start, first + start + len(part))
                yield Block(first + start, frozen(self._joined(features, part)))

    def _take(self, rows: Array) -> Array:
        return np.c_[self._joined(self._features.take(rows), self._scan.take(rows)), np.ones(len(rows))]
