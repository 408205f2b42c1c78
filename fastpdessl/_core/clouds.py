"""Points that are visited a block at a time, so that one pipeline serves arrays, files and Dask."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csr_matrix

from . import checks
from .checks import frozen
from .once import cached_property
from .reporting import name_rows
from .storage import stored
from .types import Array, Points

T = TypeVar("T")

_USUAL_SAMPLE_SIZE = 2**16
_CONVERTED_ENTRIES = 2**21
# In more dimensions than this, points dominate a job's memory, so those that float32 holds exactly stay in it.
_WIDE = 16


@stored("block")
class Block(NamedTuple):
    """Consecutive points from row ``start``, as made by ``checks.frozen``. They may not all be finite."""

    start: int
    points: Array
    weights: Array | None = None

    def take(self, rows: Array) -> Array:
        """The points at those of the sorted ``rows`` that are here, with the weights as a last column."""
        rows = rows[slice(*np.searchsorted(rows, [self.start, self.start + len(self.points)]))]
        weights = np.ones(len(rows)) if self.weights is None else self.weights[rows - self.start]
        return np.c_[self.points.take(rows - self.start, axis=0), weights]

    def require_finite(self) -> None:
        checks.require_finite(self.points, "points", self.start)


def _neither(first: None, second: None) -> None:
    return None


def _itself(block: Block) -> Block:
    return block


class Cloud(ABC):
    n: int
    dimension: int
    local = True
    """Whether the points are on this machine."""
    sparse = False
    """Whether blocks hold CSR matrices."""
    lends = False
    """Whether ``whole`` may give the user's own memory."""
    single = False
    """Whether float32 holds the points."""

    @abstractmethod
    def stream(self, function: Callable[[Block], T]) -> Iterator[T]:
        """What ``function`` returns for each block, in order."""

    @property
    def precision(self) -> Any:
        return np.float32 if self.single and self.dimension > _WIDE else np.float64

    def whole(self) -> Points:
        """All the points at once, checked."""
        table = np.empty((self.n, self.dimension), self.precision)
        for block in self.stream(_itself):
            block.require_finite()
            table[block.start : block.start + len(block.points)] = block.points
        return checks.frozen(table, table.dtype)

    @abstractmethod
    def fold(self, visit: Callable[[Block], T], combine: Callable[[T, T], T]) -> T:
        """Combine what ``visit`` returns for each block. Neighbours are combined in order."""

    @abstractmethod
    def map(self, function: Callable[[Block], Array]) -> Any:
        """One array of what ``function`` returns for each block, a row for each point."""

    def _take(self, rows: Array) -> Array:
        wanted, inverse = np.unique(rows, return_inverse=True)

        def visit(block: Block) -> list[Array]:
            table = block.take(wanted)
            if not np.isfinite(table).all():
                block.require_finite()
            return [table]

        tables = self.fold(visit, lambda first, second: first + second)
        return np.vstack(tables)[inverse]

    def take(self, rows: Array) -> Points:
        """The points at ``rows``, checked."""
        return self._take(rows)[:, :-1]

    def each(self, visit: Callable[[Block], None]) -> None:
        self.fold(visit, _neither)

    def extended(self, points: Array) -> "Cloud":
        """The cloud with ``points`` as further rows."""
        return _Extended(self, points)

    def sample_rows(self, size: int = _USUAL_SAMPLE_SIZE) -> Array:
        """One pseudo-random row from each of ``size`` equal runs of rows: the same however the cloud is split."""
        if self.n <= size:
            return np.arange(self.n)
        edges = np.arange(size + 1) * self.n // size
        return np.random.default_rng(0).integers(edges[:-1], edges[1:])

    def sample_of(self, size: int) -> Block:
        table = self._take(self.sample_rows(size))
        return Block(0, checks.frozen(table[:, :-1]), table[:, -1].copy())

    @cached_property
    def sample(self) -> Block:
        return self.sample_of(_USUAL_SAMPLE_SIZE)


class SequentialCloud(Cloud):
    @abstractmethod
    def blocks(self) -> Iterator[Block]: ...

    def stream(self, function: Callable[[Block], T]) -> Iterator[T]:
        return map(function, self.blocks())

    def fold(self, visit: Callable[[Block], T], combine: Callable[[T, T], T]) -> T:
        return reduce(combine, self.stream(visit))

    def map(self, function: Callable[[Block], Array]) -> Array:
        result = None
        for block in self.blocks():
            part = function(block)
            if len(part) == self.n:
                return part
            result = np.empty((self.n, *part.shape[1:]), part.dtype) if result is None else result
            result[block.start : block.start + len(part)] = part
        assert result is not None
        return result


class _Extended(SequentialCloud):
    def __init__(self, base: Cloud, points: Array) -> None:
        self._base = base
        self._points = checks.frozen(points)
        self.n = base.n + len(points)
        self.dimension = base.dimension
        self.single = base.single

    def blocks(self) -> Iterator[Block]:
        yield from self._base.stream(_itself)
        yield Block(self._base.n, self._points)


@stored("array cloud")
class ArrayCloud(SequentialCloud):
    """Points in memory. Other types and layouts than C-ordered float64 are converted a block at a time."""

    def __init__(self, table: Array, weights: Any = None, *, lends: bool = True) -> None:
        self.lends = lends
        self.table = table
        self.n, self.dimension = table.shape
        self._weights = None if weights is None else sample_weights(weights, self.n)
        self.single = np.can_cast(table.dtype, np.float32)

    def whole(self) -> Array:
        table = checks.frozen(self.table, self.precision)
        checks.require_finite(table, "points")
        return table

    def blocks(self) -> Iterator[Block]:
        ready = self.table.dtype == np.float64 and self.table.flags.c_contiguous
        step = max(self.n, 1) if ready else _CONVERTED_ENTRIES // self.dimension + 1
        for start in range(0, self.n or 1, step):
            weights = None if self._weights is None else self._weights[start : start + step]
            yield Block(start, checks.frozen(self.table[start : start + step]), weights)

    def _take(self, rows: Array) -> Array:
        points = self.table.take(rows, axis=0) if self.table.flags.c_contiguous else self.table[rows]
        table = np.column_stack([points, np.ones(len(rows)) if self._weights is None else self._weights[rows]])
        if not np.isfinite(table).all():
            checks.require_finite(self.table, "points")
        return table.astype(np.float64, copy=False)


def sample_weights(weights: Any, n: int, start: int = 0) -> Array:
    array = checks.frozen(checks.numeric(weights, "weights"))
    if array.shape != (n,):
        raise ValueError(f"lengths differ: weights has shape {array.shape} for {n} points")
    checks.require_finite(array, "weights", start)
    if array.min(initial=0) < 0:
        raise ValueError(f"weights are negative at {name_rows(np.flatnonzero(array < 0) + start)}")
    return array


def sparse_rows(points: Any, dimension: int | None) -> csr_matrix:
    """A checked float64 copy, with sorted rows and no stored zeros."""
    if points.ndim != 2 or points.shape[1] == 0 or dimension not in (None, points.shape[1]):
        raise ValueError(f"points must have shape (n, {dimension or 'd'}), not {points.shape}")
    if points.dtype.kind not in "biuf":
        raise ValueError(f"points must hold real numbers, not {points.dtype}")
    if dimension is None and points.shape[0] == 0:
        raise ValueError("points is empty")
    rows = csr_matrix(points, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    if len(wrong := np.flatnonzero(~np.isfinite(rows.data))):
        at = name_rows(np.unique(np.searchsorted(rows.indptr, wrong, "right") - 1))
        raise ValueError(f"NaN or infinite values in points, at {at}")
    return rows


@stored("sparse cloud")
class SparseCloud(SequentialCloud):
    sparse = True

    def __init__(self, rows: csr_matrix) -> None:
        self._rows = rows
        self.n, self.dimension = rows.shape

    def blocks(self) -> Iterator[Block]:
        yield Block(0, self._rows)

    def whole(self) -> csr_matrix:
        return self._rows

    def take(self, rows: Array) -> csr_matrix:
        return self._rows[rows]


PointMap = Callable[[Block], Array]
"""Gives a new array, or raises a ValueError that names a row."""


@stored("through map")
def _through(point_map: PointMap, function: Callable[[Block], T], block: Block) -> T:
    block.require_finite()
    return function(Block(block.start, frozen(point_map(block)), block.weights))


@stored("mapped cloud")
class MappedCloud(Cloud):
    def __init__(self, base: Cloud, point_map: PointMap, dimension: int) -> None:
        self._base = base
        self._map = point_map
        self.n = base.n
        self.dimension = dimension
        self.local = base.local
        self.single = base.single

    def stream(self, function: Callable[[Block], T]) -> Iterator[T]:
        return self._base.stream(partial(_through, self._map, function))

    def fold(self, visit: Callable[[Block], T], combine: Callable[[T, T], T]) -> T:
        return self._base.fold(partial(_through, self._map, visit), combine)

    def map(self, function: Callable[[Block], Array]) -> Any:
        return self._base.map(partial(_through, self._map, function))

    def _take(self, rows: Array) -> Array:
        table = self._base._take(rows)
        try:
            return np.c_[self._map(Block(0, table[:, :-1])), table[:, -1]]
        except ValueError:
            self.each(Block.require_finite)  # This raises the same error, but with the rows of the whole cloud.
            raise


class Moments(NamedTuple):
    """The moments of the finite entries of each column."""

    counts: Array
    mean: Array
    squares: Array
    """The sum of the squared distances from the mean."""

    @classmethod
    def of_block(cls, block: Block) -> "Moments":
        columns = []
        for column in block.points.T:
            values = column[np.isfinite(column)]
            first = values[0] if len(values) else 0.0  # After this shift, a constant column has no deviation at all.
            values -= first
            mean = values.sum() / max(len(values), 1)
            values -= mean
            columns.append((len(values), first + mean, np.einsum("i,i", values, values)))
        return cls(*np.transpose(columns))

    def joined(self, other: "Moments") -> "Moments":
        """By the formula of Chan, Golub and LeVeque."""
        counts = self.counts + other.counts
        gap = other.mean - self.mean
        fraction = other.counts / np.maximum(counts, 1)
        return Moments(
            counts, self.mean + gap * fraction, self.squares + other.squares + self.counts * fraction * gap * gap
        )


def column_moments(cloud: Cloud) -> tuple[Array, Array, Array]:
    """The number of finite entries, their mean and their deviation, rounded so that the rows' order does not show."""
    counts, mean, squares = cloud.fold(Moments.of_block, Moments.joined)
    deviation = np.sqrt(squares / np.maximum(counts, 1))
    step = np.ldexp(1.0, np.frexp(deviation)[1] - 24)
    return counts, np.where(deviation > 0, np.round(mean / step) * step, mean), np.round(deviation / step) * step
