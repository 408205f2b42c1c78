"""A cloud on Dask: each partition is visited where it lives, and only small summaries travel."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from . import checks
from .clouds import Block, Cloud, T, sample_weights
from .storage import stored
from .types import Array

_FAN_IN = 4


@stored("visit block")
def _visit(visit: Callable[[Block], T], start: int, points: Array, weights: Array | None) -> T:
    weights = None if weights is None else sample_weights(weights, len(points), start)
    return visit(Block(start, checks.frozen(checks.numeric(points, "points")), weights))


def _combine(combine: Callable[[T, T], T], *parts: T) -> T:
    return reduce(combine, parts)


@stored("dask cloud")
class DaskCloud(Cloud):
    local = False

    def __init__(self, points: da.Array, weights: Any = None, dimension: int | None = None) -> None:
        if points.dtype == object and points.shape[1:] in ((), (1,)):
            first = checks.point_table(points.blocks[0].compute())
            points = points.map_blocks(
                checks.point_table,
                "points",
                first.shape[1],
                meta=first[:0],
                chunks=(points.chunks[0], first.shape[1]),
                new_axis=[1] * (points.ndim == 1) or None,
            )
        points = points[:, None] if points.ndim == 1 else points
        if np.isnan(points.shape).any():
            points = points[:].compute_chunk_sizes()
        if points.ndim != 2 or points.shape[1] == 0 or dimension not in (None, points.shape[1]):
            raise ValueError(f"points must have shape (n, {dimension or 'd'}), not {points.shape}")
        if dimension is None and points.shape[0] == 0:
            raise ValueError("points is empty")
        self.n, self.dimension = map(int, points.shape)
        self._array = points
        self._sizes = points.chunks[0]
        self._points = points.rechunk({1: -1}).to_delayed().ravel()
        self._weights: Sequence[Any] = [None] * len(self._sizes)
        if weights is not None:
            weights = da.asarray(weights)
            weights = weights[:].compute_chunk_sizes() if np.isnan(weights.shape).any() else weights
            if weights.shape != (self.n,):
                raise ValueError(f"lengths differ: weights has shape {weights.shape} for {self.n} points")
            self._weights = weights.rechunk((self._sizes,)).to_delayed()

    def _visits(self, visit: Callable[[Block], Any]) -> list[Any]:
        # Dask's graph then has one copy of the function, however many partitions there are.
        shared = dask.delayed(visit, traverse=False, pure=False)
        starts = np.cumsum([0, *self._sizes[:-1]]).tolist()
        return [dask.delayed(_visit)(shared, *part) for part in zip(starts, self._points, self._weights, strict=True)]

    def extended(self, points: Array) -> Cloud:
        return DaskCloud(da.concatenate([self._array, points]))

    def stream(self, function: Callable[[Block], T]) -> Iterator[T]:
        visits = self._visits(function)
        for first in range(0, len(visits), _FAN_IN):
            yield from dask.compute(*visits[first : first + _FAN_IN])

    def fold(self, visit: Callable[[Block], T], combine: Callable[[T, T], T]) -> T:
        parts = self._visits(visit)
        while len(parts) > 1:
            parts = [dask.delayed(_combine)(combine, *parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)]
        return parts[0].compute()

    def map(self, function: Callable[[Block], Array]) -> da.Array:
        empty = function(Block(0, checks.frozen(np.empty((0, self.dimension)))))
        # Concatenating would drop empty partitions, and the result would no longer line up with its frame.
        parts, name = self._visits(function), f"fastpdessl-{uuid4().hex}"
        layer: Any = {(name, i, *[0] * (empty.ndim - 1)): part.key for i, part in enumerate(parts)}
        graph = HighLevelGraph.from_collections(name, layer, dependencies=parts)
        return da.Array(graph, name, (self._sizes, *((size,) for size in empty.shape[1:])), meta=empty)
