"""A cloud seen through a function of each point."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .._base.types import Array
from .._gate.checks import frozen
from .cloud import Block, Cloud, T

PointMap = Callable[[Block], Array]
"""Gives a new array, or raises a ValueError that names a row."""


def _through(point_map: PointMap, function: Callable[[Block], T], block: Block) -> T:
    block.require_finite()
    return function(Block(block.start, frozen(point_map(block)), block.weights))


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
