"""The three features of every point: its height above the ground, its height above what is near, and roughness."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product

import numpy as np

from .._base.jit import parallel, prange
from .._base.types import Array
from .._clouds.cloud import Cloud
from .._gate.checks import frozen
from .._search.exact import Neighbours
from . import terrain
from .lattice import STEPS, Lattice
from .roughness import roughness
from .tiles import MARGIN, Place, Segment, Tile, deal_cloud
from .workspace import Shelf, Workspace

FIXED = 2**12  # Features lie between 0 and 16, and are stored as 16-bit whole numbers.
_FARTHEST_PICK = 50  # Spacings.


def _survey(shelf: Shelf, tile: Tile, picks: Array) -> tuple[Array, Array]:
    """Shelve the tile's lowest points. Returns each pick's squared distance from a point, and its row."""
    records, cells = tile.records(shelf), tile.side // terrain.CELL
    terrain.lowest_in_cells(records, MARGIN, raster := np.full((cells, cells), np.inf, np.float32))
    shelf.put("lowest-{}-{}".format(*tile.place), raster)
    if not len(picks):
        return np.empty(0), np.empty(0, np.int64)
    squares, nearest = Neighbours(frozen(records[:, :3])).query(frozen(picks), 1)
    return squares[:, 0], tile.rows(records)[nearest[:, 0]]


def _describe(shelf: Shelf, tile: Tile, around: list[Place]) -> Array:
    """Shelve the features of the tile's records. Returns the sums of its own points' features and of their squares."""
    cells, records = tile.side // terrain.CELL, tile.records(shelf)
    mosaic = np.full((3, cells, 3, cells), np.inf, np.float32)
    for a, b in around:
        mosaic[a - tile.place[0] + 1, :, b - tile.place[1] + 1] = shelf.get(f"lowest-{a}-{b}")
    features, sums = np.ones((3, len(records)), np.float32), np.zeros((2, 3), np.int64)
    if len(rows := np.flatnonzero(np.isfinite(mosaic[1, :, 1]).any(axis=1))):
        rim, used = cells - terrain.REACH, (rows[-1], np.flatnonzero(np.isfinite(mosaic[1, :, 1]).any(axis=0))[-1])
        window = mosaic.reshape(3 * cells, -1)[tuple(slice(rim, cells + last + 1 + terrain.REACH) for last in used)]
        terrain.heights(records, MARGIN, terrain.surfaces(window.copy()), features)
        np.log(features[:2], out=features[:2])
        features[2] = roughness(records, tile.side + 2 * MARGIN)
    stored = (features * FIXED).astype(np.uint16)
    shelf.put("shape-{}-{}".format(*tile.place), stored)
    for k, own in enumerate(stored * (records[:, 3] >= 0)):
        sums[:, k] = own.sum(dtype=np.int64), np.einsum("i,i", own, own, dtype=np.int64)
    return sums


@parallel
def scatter(records: Array, features: Array, first: int, out: Array) -> None:
    for i in prange(len(records)):
        row = records[i, 3]
        if row >= 0:
            for k in range(3):
                out[row, k] = features[k, first + np.int64(i)]


def _collect(shelf: Shelf, start: int, size: int, parts: list[tuple[Place, int, Segment]]) -> None:
    """Shelve a piece's features in the order of its rows."""
    records, out = shelf.get(f"piece-{start}"), np.empty((size, 3), np.uint16)
    for place, first, segment in parts:
        features = frozen(shelf.get("shape-{}-{}".format(*place)), np.uint16)
        scatter(frozen(records[segment.low : segment.high], np.int32), features, first, out)
    shelf.put(f"features-{start}", out)


@dataclass(frozen=True)
class Description:
    shelf: Shelf
    edges: list[int]
    """The first row of each piece, and then the number of rows."""
    mean: Array
    deviation: Array
    nearest: Array
    """The row nearest to each pick, or -1 if none is near."""


def _picks_by_tile(picks: Array, lattice: Lattice, side: int) -> tuple[dict[Place, list[int]], Array]:
    positions = np.clip((picks - lattice.origin) * (STEPS / lattice.spacing), -(2.0**52), 2.0**52) + np.array(
        [side, side, 0]
    )
    found = defaultdict(list)
    for pick, place in enumerate(positions[:, :2].astype(np.int64).tolist()):
        reach = _FARTHEST_PICK * STEPS
        for tile in product(*({(at - reach) // side, (at + reach) // side} for at in place)):
            found[tile[0], tile[1]].append(pick)
    return found, positions


def describe(cloud: Cloud, lattice: Lattice, workspace: Workspace, picks: Array) -> Description:
    shelf = workspace.shelf
    tiles = deal_cloud(cloud, lattice, shelf)
    side = next(iter(tiles.values())).side
    asked, positions = _picks_by_tile(picks, lattice, side)
    tasks = [
        (tile, positions[asked[a, b]] - [a * side - MARGIN, b * side - MARGIN, 0]) for (a, b), tile in tiles.items()
    ]
    gaps, nearest = np.full(len(picks), float(_FARTHEST_PICK * STEPS) ** 2), np.full(len(picks), -1)
    for place, (squares, rows) in zip(tiles, workspace.run(partial(_survey, shelf), tasks), strict=True):
        nearer = np.array(asked[place], int)[closer := squares < gaps[asked[place]]]
        gaps[nearer], nearest[nearer] = squares[closer], rows[closer]

    def around(a: int, b: int) -> list[Place]:
        return [(i, j) for i in (a - 1, a, a + 1) for j in (b - 1, b, b + 1) if (i, j) in tiles]

    sums = workspace.run(partial(_describe, shelf), [(tile, around(*place)) for place, tile in tiles.items()])
    mean, square = np.sum(sums, axis=0) / cloud.n

    pieces = defaultdict(list)
    for place, tile in tiles.items():
        first = 0
        for segment in tile.segments:
            pieces[segment.start].append((place, first, segment))
            first += segment.high - segment.low
    edges = [*sorted(pieces), cloud.n]
    workspace.run(partial(_collect, shelf), [(start, stop - start, pieces[start]) for start, stop in pairwise(edges)])
    for name in [
        *(f"piece-{start}" for start in pieces),
        *(f"{kind}-{a}-{b}" for a, b in tiles for kind in ("lowest", "shape")),
    ]:
        shelf.drop(name)
    return Description(shelf, edges, mean / FIXED, np.sqrt(np.maximum(square - mean**2, 0)) / FIXED, nearest)
