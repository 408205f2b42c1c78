"""The paper's Omega where it is no box: the support of the density, as cells of one level of the tree of patches.

The energy is integrated over these cells alone, so no flux crosses their edge, at any p.
"""

from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._base.once import cached_property
from .._base.types import Array
from .._gate.checks import frozen
from .._search.exact import Neighbours
from .fields.tree import Cells, lattice

_OVERLAP = 1.5  # A ball that joins a label to the support reaches this many cells into it.
# Patches may cut across a notch that is at most so many half patches deep. That spares most splits on a ragged edge.
_DETOUR = {1: 1, 2: 4, 3: 2}


def corners_of(grid: Array, step: int = 1) -> list[Array]:
    """The 2^d views of a grid that each hold one corner of every cell; with a ``step`` of 2, one child of each."""
    ends = (slice(0, -1, step), slice(1, None, step))
    return [grid[tuple(ends[side] for side in corner)] for corner in lattice(2, grid.ndim)]


def _blocks(grid: Array, vertices: Array, margin: int) -> Array:
    """The (vertices, width, ...) children of the 2^d cells around each vertex, and so many more on each side."""
    windows = sliding_window_view(np.pad(grid, 2 + margin), (4 + 2 * margin,) * grid.ndim)
    return windows[tuple(2 * vertices.T)]


def _meet_nearby(blocks: Array, margin: int) -> Array:
    """Whether the marked cells within each block's margin are all joined by marked cells of the block."""
    from scipy import ndimage

    d = blocks.ndim - 1
    piece = ndimage.label(blocks, np.pad(np.ones((1, *[3] * d)), [(1, 1)] + [(0, 0)] * d))[0]
    inner = piece[(slice(None), *[slice(margin, -margin)] * d)].reshape(len(blocks), -1)
    return ((inner == inner.max(axis=1, keepdims=True)) | (inner == 0)).all(axis=1)


def _is_connected(cells: Array) -> Array:
    """Whether the marked cells of each 4^d block touch one another.

    Nearly all blocks pass, so this is made quick: a block is the bits of a word, whose lowest spreads to those around.
    """
    d = cells.ndim - 1
    place, bits = lattice(4, d), np.zeros((len(cells), 8), np.uint8)
    bits[:, : -(-(4**d) // 8)] = np.packbits(cells.reshape(len(cells), 4**d), axis=1, bitorder="little")
    blocks = bits.view("<u8")[:, 0]
    reached = blocks & -blocks
    while True:
        grown = reached
        for axis in range(d):
            step = np.uint64(4 ** (d - 1 - axis))
            lower, upper = (
                np.uint64(sum(1 << int(b) for b in np.flatnonzero(place[:, axis] != end))) for end in (3, 0)
            )
            grown = grown | (grown & lower) << step | (grown & upper) >> step
        if np.array_equal(grown := grown & blocks, reached):
            return reached == blocks
        reached = grown


class Domain:
    """``density`` has a value for each cell of the uniform grid at ``level``, which is 0 outside the domain.

    A label outside the support joins it by the smallest ball that reaches it, as its edges would in a graph.
    """

    def __init__(self, density: Array, level: int, sides: Array, labels: Array) -> None:
        self.density, self.level = density, level
        self._cell = sides / density.shape
        self.width = float(self._cell.max())
        """The width of a cell, as a fraction of the box's longest side."""
        self._join(labels[density[self._cell_of(labels, level)] == 0])
        self._any, self._all, self._squares = [density > 0], [density > 0], [np.square(density)]
        for _ in range(level):
            self._any.insert(0, reduce(np.logical_or, corners_of(self._any[0], 2)))
            self._all.insert(0, reduce(np.logical_and, corners_of(self._all[0], 2)))
            self._squares.insert(0, reduce(np.add, corners_of(self._squares[0], 2)) / 2**density.ndim)

    def _cell_of(self, unit: Array, level: int) -> tuple[Array, ...]:
        counts = np.array(self.density.shape) >> self.level - level
        return tuple(
            np.minimum((x * count).astype(np.int64), count - 1) for x, count in zip(unit.T, counts, strict=True)
        )

    def _join(self, labels: Array) -> None:
        if not len(labels):
            return
        density, shape = self.density, np.array(self.density.shape)
        mixed = reduce(np.logical_or, corners_of(np.pad(density == 0, 1)))
        rim = np.argwhere((density > 0) & reduce(np.logical_or, corners_of(mixed)))
        cells = np.unique(np.transpose(self._cell_of(labels, self.level)), axis=0)
        unit = np.round(self._cell / self.width, 6)
        squares, nearest = Neighbours(frozen(rim * unit)).query(frozen(cells * unit), 1)
        radii, values = np.sqrt(squares[:, 0]) + _OVERLAP, density[tuple(rim[nearest[:, 0]].T)]
        for place in np.argsort(radii, kind="stable"):
            cell, radius = cells[place], radii[place]
            reach = (radius / unit).astype(np.int64)
            window = tuple(map(slice, np.maximum(cell - reach, 0), np.minimum(cell + reach + 1, shape)))
            offsets = (
                ((np.arange(part.start, part.stop) - c) * u) ** 2 for part, c, u in zip(window, cell, unit, strict=True)
            )
            density[window][(sum(np.ix_(*offsets)) <= radius**2) & (density[window] == 0)] = values[place]

    def at(self, unit: Array) -> Array:
        """The density of the cells that hold these points of the unit cube."""
        return self.density[self._cell_of(unit, self.level)]

    def _read(self, grids: list[Array], cells: Cells) -> Array:
        found = np.empty(len(cells.levels), grids[0].dtype)
        for level in np.flatnonzero(np.bincount(cells.levels)).tolist():
            rows, known = np.flatnonzero(cells.levels == level), min(level, self.level)
            found[rows] = grids[known][tuple(cells.corners[rows].T >> level - known)]
        return found

    def meets(self, cells: Cells) -> Array:
        return self._read(self._any, cells)

    def holds(self, cells: Cells) -> Array:
        return self._read(self._all, cells)

    def mean_square(self, cells: Cells) -> Array:
        """The mean of rho^2 over each whole cell."""
        return self._read(self._squares, cells)

    def inner_levels(self, unit: Array) -> Array:
        """For each point, the first level at which its cell lies wholly inside."""
        return sum((~self._all[k][self._cell_of(unit, k)] for k in range(self.level)), np.zeros(len(unit), np.int64))

    def edge(self, accuracy: float, p: float) -> list[Cells]:
        """The cells on the edge to split. A patch there moves the edge by up to its width, which counts for less where
        the density is low, since a slope is proportional to rho^(-2 / (p - 1))."""
        usual = np.square(self._squares[0]).sum() / self._squares[0].sum()
        found = []
        for level in range(self.level):
            cells = np.argwhere(self._any[level] & ~self._all[level])
            counts = np.minimum(self._squares[level][tuple(cells.T)] / usual, 1) ** (1 / (p - 1))
            found.append(Cells.at(level, cells[self.width * 2 ** (self.level - level) * counts > accuracy]))
        return found

    @cached_property
    def gaps(self) -> list[Cells]:
        """By level, the cells to split so that no patches join what a void parts.

        The 2^d cells around a vertex share its unknown. They are split unless those of their children that meet the
        domain are joined there or close by. A child that is split itself may hide a void, and so joins nothing.
        """
        found: list[Cells] = []
        split, margin = np.zeros(self.density.shape, bool), _DETOUR[self.density.ndim]
        for level in reversed(range(self.level)):
            cut, children = self._any[level] & ~self._all[level], self._any[level + 1]
            above_split = reduce(np.logical_or, corners_of(split, 2))
            parted = reduce(np.logical_or, corners_of(np.pad(above_split, 1)))
            vertices = np.argwhere(reduce(np.logical_or, corners_of(np.pad(cut, 1))) & ~parted)
            if len(vertices := vertices[~_is_connected(_blocks(children, vertices, 0))]):
                parted[tuple(vertices.T)] = ~_meet_nearby(_blocks(children & ~split, vertices, margin), margin)
            # A patch in the void is split too, since finer ones beside it would use the unknowns at its corners.
            split = ~self._all[level] & reduce(np.logical_or, corners_of(parted))
            found.insert(0, Cells.at(level, np.argwhere(split)))
        return found

    def is_parted(self) -> bool:
        """Whether a void lies between two places where the density is above its mean, along some axis."""
        for axis in range(self.density.ndim):
            dense = np.moveaxis(self.density > 1, axis, 0)
            between = np.logical_or.accumulate(dense) & np.logical_or.accumulate(dense[::-1])[::-1]
            if (between & np.moveaxis(self.density == 0, axis, 0)).any():
                return True
        return False
