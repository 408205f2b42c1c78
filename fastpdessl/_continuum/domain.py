"""The continuum problem's settings and its domain Omega, with the units taken out.

Where Omega is no box, it is the support of the density, as cells of one level of the tree of patches.
The energy is integrated over these cells alone, so no flux crosses their edge, at any p.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._core import checks, scalars
from .._core.checks import frozen
from .._core.once import cached_property
from .._core.options import Options
from .._core.storage import stored
from .._core.types import Array, DensityFunction
from .._density.bspline import Density, Warped
from .._density.kde import as_matrix
from .._density.voids import WithVoids
from .._search.exact import Neighbours
from .._solvers.newton import MAX_STEPS
from .tree import Cells, lattice

_OVERLAP = 1.5  # A ball that joins a label to the support reaches this many cells into it.
# Patches may cut across a notch that is at most so many half patches deep. That spares most splits on a ragged edge.
_DETOUR = {1: 1, 2: 4, 3: 2}
_PROBES = {1: 8192, 2: 256, 3: 32}
_MOST_PROBES = {1: 2**16, 2: 1024, 3: 128}
FLOOR = 1e-3
_LOWEST_FLOOR = 1e-30  # Its square leaves Newton's method most of float64's range.
TIGHTEST_TOL = 1e-6
_MAX_NODES = 24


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


@stored("domain")
class Domain:
    """``density`` has a value for each cell of the uniform grid at ``level``, which is 0 outside the domain.

    A label outside the support joins it where it is nearest, as its edges would in a graph. The ball that joins them
    has the gap as its diameter, since one around the label would pass near other pieces and lend them its value.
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
        ends = rim[nearest[:, 0]]
        centres, radii, values = (cells + ends) / 2, np.sqrt(squares[:, 0]) / 2 + _OVERLAP, density[tuple(ends.T)]
        for place in np.argsort(radii, kind="stable"):
            centre, radius = centres[place], radii[place]
            lows, highs = np.clip([centre - radius / unit, centre + radius / unit + 1], 0, shape).astype(np.int64)
            window = tuple(map(slice, lows, highs))
            offsets = (
                ((np.arange(low, high) - c) * u) ** 2 for low, high, c, u in zip(lows, highs, centre, unit, strict=True)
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


@stored("frame")
class Frame:
    """``sides`` are the box's sides divided by the longest, so that distances stay isotropic."""

    domain: Domain | None = None
    """The support of the density, unless that is the whole box."""

    def __init__(self, rho: DensityFunction, box: Array, floor: float, labels: Array | None = None) -> None:
        """Only a problem with ``labels`` has a domain."""
        self._rho = rho
        self.box = box
        self.d = len(box)
        self.widths = box[:, 1] - box[:, 0]
        self.longest = float(self.widths.max())
        self.sides = self.widths / self.longest
        # Root patches are within 13% of square, except in a box too thin to afford that.
        rounded = np.round(self.sides, 6)
        shortest = max(rounded.min(), 1 / 1024 if self.d < 3 else 1 / 64)
        across = 4 if shortest > 1 / 8 else 2 if shortest > 1 / 16 else 1
        self.roots = np.maximum(np.round(across * rounded / shortest), 1).astype(np.int64)

        wanted: float = _PROBES[self.d]
        if isinstance(estimate := rho.estimate if isinstance(rho, Warped) else rho, Density):
            width = np.diag(as_matrix(estimate.bandwidth, self.d)).min()
            width = min(width, 1.5 * estimate.cell) if isinstance(estimate, WithVoids) else width
            wanted = max(wanted, round(1.5 * self.longest / width, 3))
        room = np.floor(np.log2(1.5 * _MOST_PROBES[self.d] ** self.d / self.roots.prod()) / self.d)
        self.probe_level = int(max(min(np.ceil(np.log2(wanted / self.roots.max())), room), 0))
        probes = self._probed()
        cells = None if labels is None else self._cells(probes)
        if cells is not None and not isinstance(estimate, Density) and self.probe_level < room:
            self.probe_level += 1  # The edge of a user's own domain is known exactly, so it is worth a closer look.
            cells = self._cells(probes := self._probed())

        self.mean = float(probes.mean())
        self._floor = floor
        if not 0 < self.mean < np.inf or (cells is not None and not cells.any()):
            raise ValueError("the density is zero everywhere inside the bounds")
        self.probes = np.maximum(probes / self.mean, floor)
        """The density at the corners of the uniform grid at ``probe_level``, or NaN outside the domain."""
        if cells is not None and labels is not None:
            self.domain = Domain(cells / self.mean, self.probe_level, self.sides, self.to_unit(labels))
            self.probes[probes == 0] = np.nan

    def _probed(self) -> Array:
        counts = (self.roots << self.probe_level) + 1
        if isinstance(self._rho, Density) and np.array_equal(self._rho.bounds, self.box):
            return self._rho.on_grid(counts)
        axes = np.meshgrid(*[np.linspace(0, 1, m) for m in counts], indexing="ij", copy=False)
        return self._call(np.stack(axes, axis=-1).reshape(-1, self.d)).reshape(counts)

    def _cells(self, probes: Array) -> Array | None:
        """The density in each cell between the probes, if it is 0 in any. On the edge, a cell's centre decides."""
        if probes.all():
            return None
        cells = reduce(np.add, corners_of(probes)) / 2**self.d
        edge = np.argwhere((cells > 0) & reduce(np.logical_or, corners_of(probes == 0)))
        if len(edge):
            cells[tuple(edge.T)] = self._call((edge + 0.5) / cells.shape)
        return None if cells.all() else cells

    def _call(self, unit: Array) -> Array:
        x = np.empty(unit.shape)
        for axis, (low, high) in enumerate(self.box):  # NumPy is slow to broadcast along so short an axis.
            np.minimum(low + unit[:, axis] * self.widths[axis], high, out=x[:, axis])
        return checks.density_values(self._rho, x)

    def density(self, unit: Array) -> Array:
        """The density over its mean, floored. In a cell of the domain where it is 0, the cell's own stands in."""
        values = self._call(unit) / self.mean
        if self.domain:
            zero = np.flatnonzero(values == 0)
            values[zero] = self.domain.at(unit[zero])
        return np.maximum(values, self._floor)

    def to_unit(self, points: Array) -> Array:
        return np.clip((points - self.box[:, 0]) / self.widths, 0, 1)

    def energy(self, log_energy: float, p: float) -> float:
        """Put the box's and the density's units back into the logarithm of an energy."""
        with np.errstate(over="ignore"):
            return float(np.exp(log_energy + (self.d - p) * np.log(self.longest) + 2 * np.log(self.mean)))


def default_floor(p: float) -> float:
    """A slope is proportional to rho^(-2 / (p - 1)), so this lets it grow a thousandfold at any p from 3 on."""
    return max(min(FLOOR ** ((p - 1) / 2), FLOOR), _LOWEST_FLOOR)


@stored("continuum settings")
@dataclass(frozen=True)
class ContinuumSettings:
    p: float
    tol: float | None
    scheme: str
    nodes: int | None
    floor: float
    max_unknowns: int | None
    max_steps: int

    @classmethod
    def of(cls, options: Options, d: int) -> "ContinuumSettings":
        checks.low_dimension(d, "the continuum method")
        p = options.p or d + 1.0
        tol = options.tol
        scheme = options.scheme or "weak"
        if p <= d:
            raise ValueError(f"the continuum method needs p > d, or labels have no effect; p = {p:g} and d = {d}")
        if scheme == "weak":
            if "nodes" in options.named:
                raise ValueError('nodes is an option of scheme="collocation"; the default scheme takes tol')
            if tol is not None and tol < TIGHTEST_TOL:
                raise ValueError(f"tol={tol:g} is out of reach: the smallest is {TIGHTEST_TOL:g}")
        elif options.nodes is not None:
            scalars.whole(options.nodes, "nodes", 4, _MAX_NODES)
        floor = options.floor or (default_floor(p) if scheme == "weak" else FLOOR)
        return cls(p, tol, scheme, options.nodes, floor, options.max_unknowns, options.max_steps or MAX_STEPS)
