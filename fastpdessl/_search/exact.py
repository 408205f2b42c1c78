"""Exact nearest neighbours: a k-d tree in low dimension, blocked matrix products in high dimension."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
from pykdtree.kdtree import KDTree
from threadpoolctl import ThreadpoolController

from .._base.jit import summing, threads
from .._base.types import Array

_QUERIES, _COLUMNS = 256, 4096


def tree_suits(n: int, d: int) -> bool:
    """A k-d tree beats comparing all pairs only while it has more levels than there are axes to split."""
    return d <= max(4, np.log2(n) - 4)


@cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")


@summing
def _keep_nearest(
    queries: Array, points: Array, bounds: Array, offsets: Array, unit: float, first: int, squares: Array, rows: Array
) -> None:
    """Merge points ``first``... into each query's sorted list. Only those whose lower bound may win are measured."""
    last = squares.shape[1] - 1
    for i in range(len(queries)):
        limit = squares[i, last] * unit - offsets[i]
        for j in range(bounds.shape[1]):
            if bounds[i, j] > limit:
                continue
            square = 0.0
            for axis in range(queries.shape[1]):
                square += (queries[i, axis] - points[first + j, axis]) ** 2
            if square < squares[i, last]:
                place = last
                while place > 0 and squares[i, place - 1] > square:
                    squares[i, place], rows[i, place] = squares[i, place - 1], rows[i, place - 1]
                    place -= 1
                squares[i, place], rows[i, place] = square, first + j
                limit = squares[i, last] * unit - offsets[i]


class Neighbours:
    """Finds the nearest of ``points``. The tree is built on first use and is left out of pickles."""

    def __init__(self, points: Array) -> None:
        self.points = points
        self._tree: KDTree | None = None

    def __getstate__(self) -> dict[str, Array | None]:
        return {"points": self.points, "_tree": None}

    def query(self, queries: Array, k: int) -> tuple[Array, Array]:
        """Squared distances and rows of the k nearest points, nearest first, as (queries, k) arrays."""
        if len(queries) == 0 or not tree_suits(*self.points.shape):
            return self._blocked(queries, k)
        # A new thread gets a new OpenMP team. The calling thread's team may have been lost in a fork.
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(self._by_tree, queries, k, threads()).result()

    def _by_tree(self, queries: Array, k: int, workers: int) -> tuple[Array, Array]:
        _openmp().limit(limits=workers)  # OpenMP's limit is per thread, so it ends with this one.
        if self._tree is None:
            self._tree = KDTree(self.points)
        squares, rows = self._tree.query(queries, k, sqr_dists=True)
        if not squares[..., -1].max() < 1e308:
            raise ValueError("the points are too far apart for their squared distances to fit in float64")
        return squares.reshape(-1, k), rows.reshape(-1, k).astype(np.uint32, copy=False)

    def _blocked(self, queries: Array, k: int) -> tuple[Array, Array]:
        """|x - y|^2 = |x|^2 - 2 x.y + |y|^2 in float32, less its worst rounding error, screens the candidates."""
        squares, rows = np.full((len(queries), k), np.inf), np.zeros((len(queries), k), np.uint32)
        centre = np.median(self.points[:: len(self.points) // 1024 + 1], axis=0)
        size = max(np.abs(self.points - centre).max(), np.abs(queries - centre).max(initial=0)) or 1.0
        shrink = 1 - (self.points.shape[1] + 8) * 2.0**-22

        def lifted(x: Array) -> tuple[Array, Array]:
            scaled = (x - centre) / size
            return scaled, np.einsum("ij,ij->i", scaled, scaled) * shrink - 1e-30

        scaled, lengths = lifted(self.points)
        right = np.c_[-2 * scaled, lengths].astype(np.float32)
        for start in range(0, len(queries), _QUERIES):
            part = slice(start, start + _QUERIES)
            scaled, lengths = lifted(queries[part])
            left = np.c_[scaled, np.ones(len(scaled))].astype(np.float32)
            for first in range(0, len(right), _COLUMNS):
                bounds = left @ right[first : first + _COLUMNS].T
                _keep_nearest(queries[part], self.points, bounds, lengths, size**-2, first, squares[part], rows[part])
        return squares, rows
