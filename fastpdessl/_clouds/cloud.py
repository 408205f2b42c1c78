"""The interface of a cloud, and clouds in memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._base import errors
from .._base.types import Array
from .._gate import checks

T = TypeVar("T")

_SAMPLE = 2**16
_CONVERTED_ROWS = 2**20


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


class Cloud(ABC):
    n: int
    dimension: int
    local = True
    """Whether the points are on this machine."""

    @abstractmethod
    def stream(self, function: Callable[[Block], T]) -> Iterator[T]:
        """What ``function`` returns for each block, in order."""

    def whole(self) -> Array:
        """All the points at once, checked."""
        parts = list(self.stream(lambda block: block.points))
        return checks.finite_points(parts[0] if len(parts) == 1 else np.vstack(parts))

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

    def take(self, rows: Array) -> Array:
        """The points at ``rows``, checked."""
        return self._take(rows)[:, :-1]

    @cached_property
    def sample(self) -> Block:
        """One pseudo-random point from each of many equal runs of rows: the same however the cloud is split."""
        rows = np.arange(min(self.n, _SAMPLE))
        if self.n > _SAMPLE:
            edges = np.r_[rows, _SAMPLE] * self.n // _SAMPLE
            rows = np.random.default_rng(0).integers(edges[:-1], edges[1:])
        table = self._take(rows)
        return Block(0, checks.frozen(table[:, :-1]), table[:, -1].copy())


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


class ArrayCloud(SequentialCloud):
    """Points in memory. Other types and layouts than C-ordered float64 are converted a block at a time."""

    def __init__(self, table: Array, weights: Any = None) -> None:
        self.table, (self.n, self.dimension) = table, table.shape
        self._weights = None if weights is None else sample_weights(weights, self.n)

    def blocks(self) -> Iterator[Block]:
        ready = self.table.dtype == np.float64 and self.table.flags.c_contiguous
        step = max(self.n, 1) if ready else _CONVERTED_ROWS
        for start in range(0, self.n or 1, step):
            weights = None if self._weights is None else self._weights[start : start + step]
            yield Block(start, checks.frozen(self.table[start : start + step]), weights)

    def _take(self, rows: Array) -> Array:
        table = np.c_[self.table[rows], np.ones(len(rows)) if self._weights is None else self._weights[rows]]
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
