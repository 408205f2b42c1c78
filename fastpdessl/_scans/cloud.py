"""A scan's features as a cloud of their own."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from .._base.arrays import Chunk, Float1D, Float2D, Out, Short2D
from .._base.jit import chunk_of, parallel
from .._base.types import Array, State
from .._clouds.cloud import Block, Cloud, SequentialCloud
from .._gate.checks import frozen
from .describe import FIXED
from .workspace import Pieces

_BLOCK = 2**17  # Rows. Their coordinates then stay in the cache.


@parallel("out", 100_000)
def standardise(chunk: Chunk, stored: Short2D, mean: Float1D, scale: Float1D, first: int, out: Out[Float2D]) -> None:
    """out[:, first + k] = (stored[:, k] / FIXED - mean[k]) scale[k], for each k of ``mean``."""
    for i in chunk_of(len(out), chunk):
        for k in range(len(mean)):
            out[i, np.uint64(first + k)] = (stored[i, k] / FIXED - mean[k]) * scale[k]


class FeatureCloud(SequentialCloud):
    """The first ``count`` features and any attributes as points, in the order of the scan's rows."""

    def __init__(
        self, features: Pieces, count: int, attributes: Pieces | None, mean: Array, deviation: Array, axes: Array | None
    ) -> None:
        self._tables = [(features, slice(0, count))] + ([(attributes, slice(count, None))] if attributes else [])
        self._mean = mean
        self._scale = 1 / deviation
        self._axes = axes
        self.n = features.edges[-1]
        self.dimension = len(mean) if axes is None else 3

    def __setstate__(self, state: State) -> None:
        if "_shelf" in state:  # The cloud was pickled by 0.2.0.
            features = Pieces(state.pop("_shelf"), "features", state.pop("_edges"))
            state |= {"_tables": [(features, slice(0, 3))], "_axes": None}
        vars(self).update(state)

    def _points(self, count: int, read: Callable[[Pieces], Array]) -> Array:
        out = np.empty((count, len(self._mean)))
        for table, columns in self._tables:
            standardise(frozen(read(table), np.uint16), self._mean[columns], self._scale[columns], columns.start, out)
        return frozen(out if self._axes is None else np.einsum("ij,jk->ik", out, self._axes))

    def between(self, start: int, stop: int) -> Array:
        return self._points(stop - start, partial(Pieces.between, start=start, stop=stop))

    def blocks(self) -> Iterator[Block]:
        for first, last in pairwise(self._tables[0][0].edges):
            for start in range(first, last, _BLOCK):
                yield Block(start, self.between(start, min(start + _BLOCK, last)))

    def _take(self, rows: Array) -> Array:
        return np.c_[self._points(len(rows), partial(Pieces.take, rows=rows)), np.ones(len(rows))]


class LocatedCloud(SequentialCloud):
    """A scan's features, and after them its coordinates from ``origin`` in units of ``spacing``."""

    def __init__(self, features: FeatureCloud, scan: Cloud, origin: Array, spacing: float) -> None:
        self._features = features
        self._scan = scan
        self._origin = origin
        self._spacing = spacing
        self.n = features.n
        self.dimension = features.dimension + 3

    def _joined(self, features: Array, positions: Array) -> Array:
        return np.hstack([features, (positions - self._origin) / self._spacing])

    def blocks(self) -> Iterator[Block]:
        for first, points, _ in self._scan.stream(Block._make):
            for start in range(0, len(points), _BLOCK):
                part = points[start : start + _BLOCK]
                features = self._features.between(first + start, first + start + len(part))
                yield Block(first + start, frozen(self._joined(features, part)))

    def _take(self, rows: Array) -> Array:
        return np.c_[self._joined(self._features.take(rows), self._scan.take(rows)), np.ones(len(rows))]
