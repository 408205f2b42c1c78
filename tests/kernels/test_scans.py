"""The kernels that describe a scan, against plain NumPy twins."""

import numpy as np
import pytest
from scipy import ndimage

import fastpdessl as fp
from fastpdessl._core.checks import frozen
from fastpdessl._core.clouds import ArrayCloud, Block
from fastpdessl._learn.feature_spaces.shape import Survey
from fastpdessl._learn.predictors.radial import radial_sums
from fastpdessl._scans import terrain, tiles
from fastpdessl._scans.lattice import STEPS, Lattice, Sketch, highest_rows, nearest_rows
from fastpdessl._scans.roughness import VOXEL, local_planes
from fastpdessl._scans.tiles import InMemory


@pytest.mark.parametrize("height", [0, -(2**23)])
def test_roughness(rng, height):
    points = (rng.random((900, 3)) ** [1, 1, 4] * [12, 12, 5] * VOXEL).astype(np.int32) + np.int32([0, 0, height])
    block = (np.abs(points[:, None] // VOXEL - points // VOXEL) <= 1).all(axis=2)
    spreads = np.array([np.linalg.eigvalsh(np.cov(points[near].T, ddof=0)) for near in block]).clip(0)
    trust = np.maximum(block.sum(axis=1) - 3, 0)
    logs = np.log((np.sqrt(spreads[:, 0] / (spreads[:, 2] + 1e-9)) * trust + 0.5) / (trust + 1) + 0.05)
    mean = block / block.sum(axis=1, keepdims=True)
    roughness, residuals = local_planes(points, 12 * VOXEL)
    np.testing.assert_allclose(roughness, np.exp(mean @ mean @ logs), rtol=1e-4)
    normals = np.array([np.linalg.eigh(np.cov(points[near].T, ddof=0))[1][:, 0] for near in block])
    twin = ((points - mean @ points) * normals).sum(axis=1) * np.sign(normals[:, 2]) * (trust > 0) / STEPS
    np.testing.assert_allclose(residuals, twin, atol=1e-3)


@pytest.mark.parametrize("radius", [1, 3, 8])
def test_opening(rng, radius):
    raster = np.where(rng.random((60, 50)) < 0.3, np.inf, rng.random((60, 50)))
    eroded = np.where(np.isfinite(raster), ndimage.minimum_filter(raster, 2 * radius + 1), -np.inf)
    inner = slice(2 * radius, -2 * radius)
    np.testing.assert_array_equal(
        terrain.opening(raster, radius), ndimage.maximum_filter(eroded, 2 * radius + 1)[inner, inner]
    )


def test_lone_pits_are_filled_and_ditches_stay():
    ground = np.zeros((30, 30), np.float32)
    ground[20:22] = -9 * STEPS
    ground[4, 20] = -2 * STEPS
    raster = ground.copy()
    raster[5, 5] = raster[12, 10:12] = -9 * STEPS
    terrain.fill_pits(raster, out := np.empty_like(raster))
    np.testing.assert_array_equal(out, ground)


def test_rasters_and_heights(rng):
    points = (rng.random((3000, 3)) ** [1, 1, 0.1] * [20, 20, 30] * terrain.CELL).astype(np.int32)
    raster = terrain.lowest_raster(points, 0, terrain.CELL, 20)
    twin = np.full((20, 20), np.inf, np.float32)
    np.minimum.at(twin, cells := tuple(points.T[:2] // terrain.CELL), points[:, 2])
    np.testing.assert_array_equal(raster, twin)

    out = raster + np.float32(STEPS)
    terrain.log_heights(points, 0, terrain.CELL, out, heights := np.empty(3000, np.float32))
    np.testing.assert_allclose(heights, np.log1p(np.maximum(points[:, 2] - out[cells], 0) / STEPS), atol=1e-6)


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
    points, store = rng.uniform(0, 2000, (5000, 3)), InMemory()
    steps, owned = np.floor(points * STEPS), []
    for place, tile in tiles.deal_cloud(ArrayCloud(points), Lattice(np.zeros(3), 1.0), store).items():
        local, records = steps - [*((np.array(place) - 1) * tiles.TILE - tiles.MARGIN), 0], tile.records(store)
        inside = ((local[:, :2] >= 0) & (local[:, :2] < tiles.TILE + 2 * tiles.MARGIN)).all(axis=1)
        rows = tile.starts(np.arange(len(records))) + np.maximum(records[:, 3], ~records[:, 3])
        np.testing.assert_array_equal(rows, np.flatnonzero(inside))
        np.testing.assert_array_equal(records[:, :3], local[inside])
        owned += rows[records[:, 3] >= 0].tolist()
    assert sorted(owned) == list(range(5000))


@pytest.mark.parametrize("count", [5, 64, 1000])
@pytest.mark.parametrize("compact", [False, True])
def test_radial_sums(rng, count, compact):
    centres, weights = (rng.normal(0, 0.3, shape).astype(np.float32) for shape in ((20, 4), (21, 1)))
    x, scale = frozen(rng.normal(size=(count, 5))), np.array([0.3, 0, 0.1, 0.2])
    distances = np.linalg.norm((x[:, None, :4] * scale - centres)[..., scale > 0], axis=2)
    twin = (np.clip(1 - distances, 0, 1) ** 8 if compact else distances) @ weights[:-1] + weights[-1]
    values, winners = np.empty((count, 2)), np.empty(count, int)
    radial_sums(
        x,
        axes := np.flatnonzero(scale),
        scale[axes],
        centres[:, axes].copy(),
        np.c_[weights, -weights],
        compact,
        values,
        winners,
    )
    np.testing.assert_allclose(values, np.c_[twin, -twin], atol=1e-5)
    np.testing.assert_array_equal(winners, values.argmax(axis=1))


def test_a_pick_with_no_height_takes_the_roof_over_it_and_not_the_tower_beside_it():
    ground = np.c_[np.indices((40, 40)).reshape(2, -1).T, np.zeros(1600)]
    cloud = ArrayCloud(ground).extended(np.array([[10.2, 10.3, 5], [12.5, 10, 50], [32.5, 30, 50]]))
    assert highest_rows(cloud, np.array([[10, 10], [30.1, 30], [500, 0]]), 5.0).tolist() == [1600, 1230, -1]


def test_the_rows_that_picks_stand_for(rng):
    points = rng.random((20_000, 3)).astype(np.float32) * [100, 100, 1]
    picks = np.vstack([rng.random((30, 3)) * [100, 100, 1], [500, 0, 0]])
    cloud = ArrayCloud(points[:7000]).extended(points[7000:])
    nearest = np.linalg.norm(picks[:-1, None] - points, axis=2).argmin(axis=1)
    np.testing.assert_array_equal(nearest_rows(cloud, picks, 5.0), [*nearest, -1])


def features(points):
    survey = Survey(ArrayCloud(points), None, None)
    return survey.cloud(survey.unweighted).whole()


def test_units_offsets_and_order_do_not_matter(rng):
    points = fp.datasets.town(60_000)[0]
    order, plain = rng.permutation(len(points)), features(points)
    np.testing.assert_array_equal(features(points[order]), plain[order])
    assert np.mean(np.abs(features(points / 0.3048 + 6e6) - plain) < 0.01) > 0.999


def test_no_seam_shows_between_tiles(monkeypatch, rng):
    """The twin is the same scan in one tile."""
    points = rng.permutation(fp.datasets.town(200_000)[0])
    whole = features(points)
    monkeypatch.setattr(tiles, "TILE", 96 * terrain.CELL)
    monkeypatch.setattr(tiles, "_PIECE", 30_000)
    np.testing.assert_array_equal(features(points), whole)
