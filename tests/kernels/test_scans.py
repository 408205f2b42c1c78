"""The kernels that describe a scan, against plain NumPy twins."""

import numpy as np
import pytest
from scipy import ndimage

from fastpdessl._clouds.cloud import ArrayCloud, Block
from fastpdessl._gate.checks import frozen
from fastpdessl._scans import terrain, tiles
from fastpdessl._scans.lattice import STEPS, Lattice, Sketch
from fastpdessl._scans.roughness import VOXEL, roughness
from fastpdessl._scans.workspace import InMemory


@pytest.mark.parametrize("height", [0, -(2**23)])
def test_roughness(rng, height):
    points = (rng.random((900, 3)) ** [1, 1, 4] * [12, 12, 5] * VOXEL).astype(np.int32) + np.int32([0, 0, height])
    block = (np.abs(points[:, None] // VOXEL - points // VOXEL) <= 1).all(axis=2)
    spreads = np.array([np.linalg.eigvalsh(np.cov(points[near].T, ddof=0)) for near in block]).clip(0)
    trust = np.maximum(block.sum(axis=1) - 3, 0)
    logs = np.log((np.sqrt(spreads[:, 0] / (spreads[:, 2] + 1e-9)) * trust + 0.5) / (trust + 1) + 0.05)
    mean = block / block.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(roughness(points, 12 * VOXEL), np.exp(mean @ mean @ logs), rtol=1e-4)


@pytest.mark.parametrize("radius", [1, 3, 8])
def test_opening(rng, radius):
    raster = np.where(rng.random((60, 50)) < 0.3, np.inf, rng.random((60, 50)))
    eroded = np.where(np.isfinite(raster), ndimage.minimum_filter(raster, 2 * radius + 1), -np.inf)
    inner = slice(2 * radius, -2 * radius)
    np.testing.assert_array_equal(
        terrain.opening(raster, radius), ndimage.maximum_filter(eroded, 2 * radius + 1)[inner, inner]
    )


def test_pits_rasters_and_heights(rng):
    points = (rng.random((3000, 3)) ** [1, 1, 0.1] * [20, 20, 30] * terrain.CELL).astype(np.int32)
    raster, twin = np.full((2, 20, 20), np.inf, np.float32)
    terrain.lowest_in_cells(points, 0, raster)
    np.minimum.at(twin, cells := tuple(points.T[:2] // terrain.CELL), points[:, 2])
    np.testing.assert_array_equal(raster, twin)

    def filled(window):
        near = window <= window[24] + 4 * STEPS
        return window[24] if near.sum() >= 3 else window[~near].min()

    terrain.fill_pits(raster, out := np.empty_like(raster))
    np.testing.assert_array_equal(out, ndimage.generic_filter(raster, filled, 7, mode="constant", cval=np.inf))
    assert (out > raster).any()
    terrain.heights(points, 0, levels := np.array([raster, out]), heights := np.empty((2, 3000)))
    np.testing.assert_allclose(heights, 1 + np.maximum(points[:, 2] - levels[:, *cells], 0) / STEPS)


def test_the_sketch_counts_whole_cells_however_the_rows_are_split(rng):
    points = frozen(rng.random((5000, 3)))
    sketch = Sketch.of(np.zeros(3), 0.125, Block(0, points[:99])) + Sketch.of(
        np.zeros(3), 0.125, Block(99, points[99:])
    )
    cell = (points[:, :2] // 0.125) @ [8, 1]
    twin = {((cell == c).sum(), points[cell == c, 2].min()) for c in range(64)}
    found = set(zip(sketch.counts[sketch.counts > 0], sketch.lowest[sketch.counts > 0], strict=True))
    assert found <= twin
    assert len(found) >= 60


def test_each_tile_gets_its_points_and_its_margin(rng, monkeypatch):
    monkeypatch.setattr(tiles, "_PIECE", 700)
    points, shelf = rng.uniform(0, 2000, (5000, 3)), InMemory()
    steps, owned = np.floor(points * STEPS), []
    for place, tile in tiles.deal_cloud(ArrayCloud(points), Lattice(np.zeros(3), 1.0), shelf).items():
        local, records = steps - [*((np.array(place) - 1) * tiles.TILE - tiles.MARGIN), 0], tile.records(shelf)
        inside = ((local[:, :2] >= 0) & (local[:, :2] < tiles.TILE + 2 * tiles.MARGIN)).all(axis=1)
        np.testing.assert_array_equal(tile.rows(records), np.flatnonzero(inside))
        np.testing.assert_array_equal(records[:, :3], local[inside])
        owned += tile.rows(records)[records[:, 3] >= 0].tolist()
    assert sorted(owned) == list(range(5000))
