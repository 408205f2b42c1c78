"""The interface of a cloud, and clouds in memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._base import errors
from .._base.once import cached_property
from .._base.types import Array, Points
from .._gate import checks

T = TypeVar("T")

_USUAL_SAMPLE_SIZE = 2**16
_CONVERTED_ENTRIES = 2**21
# In more dimensions than this, points dominate a job's memory, so those that float32 holds exactly stay in it.
_WIDE = 16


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
        table = np.c_[points, np.ones(len(rows)) if self._weights is None else self._weights[rows]]
        if not np.isfinite(table).all():
            checks.require_finite(self.table, "points")
        return table.astype(np.float64, copy=False)


def sample_weights(weights: Any, n: int, start: int = 0) -> Array:
    array = checks.frozen(checks.numeric(weights, "weights"))
    if array.shape != (n,):
        raise ValueError(f"lengths differ: weights has shape {array.shape} for {n} points")
    checks.require_finite(array, "weights", start)
    if array.min(initial=0) < 0:
        raise ValueError(f"weights are negative at {errors.name_rows(np.flatnonzero(array < 0) + start)}")
    return array
