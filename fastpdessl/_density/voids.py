"""The support of a cloud: its kernel estimate is set to 0 on the voids, where a graph of the points has no edge.

At large p a low density conducts nearly as well as a high one, so two kinds of empty region must go. Around a wide
void, the kernels' tails reach beyond the last points. A narrow one hardly affects the squared error that chooses the
bandwidth, so the estimate blurs it. Both show as windows of 2^d cells that hold no point.
"""

import operator
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from .._core.checks import outside
from .._core.clouds import Block
from .._core.jit import chunk_of, parallel
from .._core.threads import threads
from .._core.types import Array, Axes, Byte2D, Chunk, Float1D, Float2D, Long1D, Out, Report, static
from .bandwidth import grid_step
from .bspline import Density
from .kde import as_matrix
from .parts import Part, Parts

_MOST_CELLS = 2**20  # No mesh that a solve affords is finer.
_COARSE = {1: 1024, 2: 128, 3: 32}  # The estimate is read on so many cells an axis.
_USUAL, _LEAST = 6.0, 3.0  # The finest window expects 6 points at the usual density, and counts if it expects 3.
# A void should have held this many points. By chance, so many are missing from one place about once in 10^26.
_SIGNIFICANT = 60.0
# If more of the mass lies in empty windows, the points are no independent samples at that scale, but a raster, scan
# lines or copies. Chance leaves at most exp(-3).
_MOST_EMPTY = 0.1
_INNER = 0.2  # Within two bandwidths of an edge or a ridge, the estimate falls to under 0.14 of its value.

# A wide void is where the estimate is below the first fraction of its mean, or the second fraction of what it is on
# both sides, within so many bandwidths. The valley between two spirals of 3,000 points is just so deep.
_VANISHING, _VALLEY, _VALLEY_RADIUS = 1e-3, 1e-2, 5
_TAIL = 3.5  # Beyond a sharp edge, the estimate falls to _VANISHING within this many bandwidths.
_EDGE_CELLS = {1: 8192, 2: 512, 3: 128}  # A wide void's edge is drawn on at most so many cells an axis.
# A piece of the support has so many points, and this fraction of them all. In a graph, fewer have neighbours elsewhere.
_FEWEST_POINTS, _LEAST_PIECE = 10, 1e-5
_MOST_LOST = 0.05  # If such pieces hold a larger fraction of the points, the windows are too small for this cloud.


@parallel("occupied", 1)
def mark_cells(
    chunk: Chunk, points: Float2D, low: Float1D, scale: Float1D, cells: Long1D, occupied: Out[Byte2D], axes: Axes
) -> None:
    """Mark the cell floor((x - low) scale) of each of the (n, d) points.

    Each row of the (parts, cells + 1) ``occupied`` gets a part of the points. Its last entry takes any off the grid.
    """
    for part in chunk_of(len(occupied), chunk):
        mine = occupied[part]
        for i in chunk_of(len(points), (np.int64(part), len(occupied))):
            cell, inside = 0, True
            for axis in range(len(axes)):
                position = (points[i, axis] - low[axis]) * scale[axis]
                inside &= (position >= 0) & (position <= cells[axis])
                cell = cell * cells[axis] + min(int(position if inside else 0.0), cells[axis] - 1)
            mine[np.uint64(cell if inside else len(mine) - 1)] = 1


def _occupied(box: Array, cells: Array, block: Block) -> Array:
    occupied = np.zeros((min(threads(), len(block.points) // 200_000 + 1), cells.prod() + 1), np.uint8)
    mark_cells(block.points, box[:, 0].copy(), cells / np.ptp(box, axis=1), cells, occupied, static(len(cells)))
    return np.bitwise_or.reduce(occupied)[:-1].view(bool).reshape(cells)


def _pairs(grid: Array, join: np.ufunc, step: int = 1) -> Array:
    """Join each cell with the next along every axis. A step of 1 gives the windows, and one of 2 a coarser grid."""
    for axis in range(grid.ndim):
        before = (slice(None),) * axis
        grid = join(grid[(*before, slice(0, -1, step))], grid[(*before, slice(1, None, step))])
    return grid


def _cells_of(windows: Array) -> Array:
    """A mask of the cells that any of the marked windows covers."""
    return _pairs(np.pad(windows, 1), np.logical_or)


def _refined(cells: Array, levels: int) -> Array:
    for axis in range(cells.ndim):
        cells = cells.repeat(2**levels, axis)
    return cells


def _cell_of(x: Array, box: Array, shape: tuple[int, ...]) -> tuple[Array, ...]:
    units = ((x[:, axis] - low) / (high - low) for axis, (low, high) in enumerate(box))
    return tuple(
        np.clip((unit * count).astype(np.int64), 0, count - 1) for unit, count in zip(units, shape, strict=True)
    )


def _filtered(heights: Array, join: np.ufunc, radius: int) -> Array:
    """The largest or the least of the heights within ``radius`` cells. That many are lost on each side."""
    for axis in range(heights.ndim):
        width, before = 1, (slice(None),) * axis
        while step := min(width, 2 * radius + 1 - width):  # Each step joins two runs, and so doubles their width.
            heights = join(heights[(*before, slice(-step))], heights[(*before, slice(step, None))])
            width += step
    return heights


def _closing(heights: Array, radius: int) -> Array:
    """The heights with every valley filled that is narrower than twice the ``radius``."""
    return _filtered(_filtered(np.pad(heights, 2 * radius), np.maximum, radius), np.minimum, radius)


def _near(cells: Array, radius: int) -> Array:
    return _filtered(np.pad(cells, radius), np.logical_or, radius)


def _points_a_cell(rho: Density, cells: Array, n: int) -> Array:
    mass = _pairs(rho.on_grid((cells + 1).tolist()), np.add)
    return mass * (n / (mass.sum() or 1.0))


class _Expected:
    """The points that the estimate expects in each cell of a coarse grid. ``radius`` is two bandwidths, in cells."""

    def __init__(self, mass: Array, radius: int) -> None:
        self.mass = mass
        self.filled = _closing(mass, radius)
        """The expected points without the dip along a narrow gap."""
        self.inner = _filtered(np.pad(self.filled, radius, "edge"), np.minimum, radius) >= _INNER * self.filled
        """A mask of the cells away from the cloud's edge."""
        self._radius = radius

    def around(self, cells: tuple[Array, ...]) -> Array:
        near = np.zeros(self.mass.shape, bool)
        near[cells] = True
        return _near(near, 2 * self._radius)


def _clumps(windows: Array, shape: tuple[int, ...]) -> Array:
    """A number for each of the sorted flat ``windows``, which is the same for those that touch."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    steps = (np.indices((3,) * len(shape)).reshape(len(shape), -1).T - 1) @ (np.prod(shape) // np.cumprod(shape))
    wanted = windows + steps[steps > 0, None]
    found = np.searchsorted(windows[:-1], wanted)
    touch = np.nonzero(windows[found] == wanted)
    edges = coo_matrix((np.ones(len(touch[1]), bool), (touch[1], found[touch])), (len(windows),) * 2)
    return connected_components(edges, directed=False)[1]


def _narrow_voids(occupied: Array, coarse: _Expected) -> Array | None:
    """A mask of the cells in narrow voids at this scale, if there are any.

    These are large clumps of windows that are empty where the estimate expects points. Chance leaves only small clumps.
    Of the empty fringe at a cloud's edge, only a gap's mouth counts here.
    """
    d, mass = occupied.ndim, coarse.mass
    places = [np.arange(1, size) * count // size for size, count in zip(occupied.shape, mass.shape, strict=True)]
    per_cell = mass.size / occupied.size
    counted = coarse.filled * per_cell * 2**d >= _LEAST
    counted_mass = mass[counted].sum()
    for axis, place in enumerate(places):
        counted = counted.take(place, axis)
    empty = np.pad(counted & ~_pairs(occupied, np.logical_or), (0, 1))
    windows = np.flatnonzero(empty)
    at = tuple(place[index] for place, index in zip(places, np.unravel_index(windows, empty.shape), strict=True))
    expected = mass[at] * per_cell
    if not _SIGNIFICANT <= expected.sum() <= _MOST_EMPTY * counted_mass:
        return None
    clump, inner = _clumps(windows, empty.shape), coarse.inner[at]
    significant = (np.bincount(clump, expected * inner) >= _SIGNIFICANT)[clump]
    empty.flat[windows] = significant & coarse.around(tuple(index[significant & inner] for index in at))[at]
    return _cells_of(empty[(slice(-1),) * d]) if significant.any() else None


def _wide_voids(occupied: Array, mass: Array, bandwidth: float) -> Array | None:
    """A mask of the cells in wide voids, in the empty windows around those, and in the specks that this leaves.

    ``mass`` has the points that the estimate expects in each cell, and the ``bandwidth`` is in cells.
    """
    vanishing, longest = mass <= _VANISHING * mass.mean(), max(mass.shape)
    valleys = mass < _VALLEY * _closing(mass.astype(np.float32), min(round(_VALLEY_RADIUS * bandwidth), longest // 4))
    if not (seeds := vanishing | valleys).any():
        return None
    from scipy import ndimage

    tails = _cells_of(~_pairs(occupied, np.logical_or)) & _near(seeds, min(int(_TAIL * bandwidth) + 1, longest))
    piece = ndimage.label(~(vanishing | tails), np.ones((3,) * mass.ndim))[0]
    kept = np.bincount(piece.ravel(), mass.ravel()) >= max(_FEWEST_POINTS, _LEAST_PIECE * mass.sum())
    kept[0] = False
    return ~kept[piece]


class WithVoids(Density):
    """A density that is 0 on some cells of a grid over its bounds, and only there.

    Among a few points an estimate may be 0 between each two, which shows no void.
    """

    def __init__(self, estimate: Density, void: Array) -> None:
        vars(self).update(vars(estimate))
        self._void, self._least = void, 1e-100 * float(self._coefficients.max())
        self.cell = float((np.ptp(self.bounds, axis=1) / void.shape).min()) if void.any() else np.inf

    @property
    def report(self) -> Report:
        return super().report | ({"voids": float(self._void.mean())} if self._void.any() else {})

    def _evaluate(self, x: Array, along: int) -> Array:
        values = super()._evaluate(x, along)
        return (np.maximum(values, self._least) if along < 0 else values) * ~self._void[
            _cell_of(x, self.bounds, self._void.shape)
        ]

    def _on_grid(self, sizes: list[int]) -> Array:
        void = self._void
        for axis, (size, count) in enumerate(zip(sizes, void.shape, strict=True)):
            void = void.take(np.minimum(np.arange(size) * count // (size - 1), count - 1), axis)
        return np.maximum(super()._on_grid(sizes), self._least) * ~void


class _Search:
    """The search for one part's voids. Its finest windows are about as wide as the points are far apart."""

    def __init__(self, part: Part, rho: Density) -> None:
        self._part, self._rho = part, rho
        d, sides = len(part.box), np.ptp(part.box, axis=1)
        self._bandwidth = as_matrix(rho.bandwidth, d).max() / sides.max()
        coarse = np.ceil(np.round(_COARSE[d] * sides / sides.max(), 6)).astype(np.int64) + 1
        self._mass = mass = _points_a_cell(rho, coarse, part.n)
        usual = max(np.vdot(mass, mass) / part.n * mass.size, 1)  # So many points fill the box at the usual density.
        width = (np.prod(sides / sides.max()) / min(usual * 2**d / _USUAL, _MOST_CELLS)) ** (1 / d) * sides.max()
        width = max(width, *(grid_step(values) for values in part.sample.points[::8].T))  # Rounding makes no void.
        self._levels = int(np.clip(np.log2(sides.min() / width / 8), 0, 3)) + 1
        self.cells = np.ceil(np.round(sides / width / 2 ** (self._levels - 1), 3)).astype(np.int64) << self._levels - 1

    def _scales(self, occupied: Array) -> Iterator[tuple[int, Array]]:
        for level in range(self._levels):
            yield level, occupied
            occupied = _pairs(occupied, np.logical_or, 2)

    def narrow(self, occupied: Array) -> list[tuple[int, Array]]:
        """The voids at each level that has any."""
        expected = _Expected(self._mass, min(round(2 * self._bandwidth * max(self._mass.shape)) + 1, 8))
        found = ((level, _narrow_voids(cells, expected)) for level, cells in self._scales(occupied))
        return [(level, void) for level, void in found if void is not None]

    def wide(self, occupied: Array) -> list[tuple[int, Array]]:
        """The voids at the finest level that keeps nearly all the points, if there are any."""
        box, n, sample = self._part
        if self._mass.min() > _VALLEY * self._mass.max():
            return []
        for level, cells in self._scales(occupied):
            if max(cells.shape) > _EDGE_CELLS[len(box)] and level < self._levels - 1:
                continue
            mass = _points_a_cell(self._rho, np.array(cells.shape), n)
            if (void := _wide_voids(cells, mass, self._bandwidth * max(cells.shape))) is None:
                break
            some = sample.points[:: len(sample.points) // 4096 + 1]
            if np.mean(void[_cell_of(some, box, void.shape)] & ~outside(some, box)) <= _MOST_LOST:
                return [(level, void)]
        return []


def with_voids(
    parts: Parts, plain: Mapping[int, Density], densities: Mapping[int, Density], *, narrow: bool
) -> dict[int, Density]:
    """Some parts' ``densities`` without the wide voids, and if asked the ``narrow`` ones, of their ``plain`` estimates.

    Occupied cells add up, so the one pass may be split among machines.
    """
    enough = (k for k in plain if parts.each[k].n >= _SIGNIFICANT / _MOST_EMPTY)
    searches = {k: _Search(parts.each[k], plain[k]) for k in enough}
    grids = {k: s.cells for k, s in searches.items() if s.cells.min() >= 2 and s.cells.prod() <= 4 * _MOST_CELLS}
    visits = {k: partial(_occupied, parts.each[k].box, cells) for k, cells in grids.items()}
    voids = {k: np.zeros((1,) * parts.cloud.dimension, bool) for k in plain}
    for k, occupied in (parts.fold(visits, operator.or_) if visits else {}).items():
        if found := searches[k].wide(occupied) + (searches[k].narrow(occupied) if narrow else []):
            finest = min(level for level, _ in found)
            void = np.logical_or.reduce([_refined(cells, level - finest) for level, cells in found])
            voids[k] = voids[k] if void.all() else void
    return {k: WithVoids(densities[k], void) for k, void in voids.items()}
