"""A scan's features as a cloud of their own."""

from collections.abc import Iterator

import numpy as np

from .._base.jit import parallel, prange
from .._base.types import Array
from .._clouds.cloud import Block, SequentialCloud
from .._gate.checks import frozen
from .describe import FIXED, Description


@parallel
def standardise(stored: Array, mean: Array, scale: Array, out: Array) -> None:
    for i in prange(len(out)):
        for k in range(3):
            out[i, k] = (stored[i, k] / FIXED - mean[k]) * scale[k]


class FeatureCloud(SequentialCloud):
    """The features as points, in the order of the scan's rows."""

    def __init__(self, description: Description, mean: Array, deviation: Array) -> None:
        self._shelf, self._edges, self._mean, self._scale = description.shelf, description.edges, mean, 1 / deviation
        self.n, self.dimension = description.edges[-1], 3

    def _points(self, stored: Array) -> Array:
        standardise(frozen(stored, np.uint16), self._mean, self._scale, out := np.empty(stored.shape))
        return frozen(out)

    def blocks(self) -> Iterator[Block]:
        return (Block(start, self._points(self._shelf.get(f"features-{start}"))) for start in self._edges[:-1])

    def _take(self, rows: Array) -> Array:
        table, piece = np.ones((len(rows), 4)), np.searchsorted(self._edges, rows, "right") - 1
        for number in np.unique(piece):
            start, here = self._edges[number], piece == number
            table[here, :3] = self._points(self._shelf.get(f"features-{start}")[rows[here] - start])
        return table
