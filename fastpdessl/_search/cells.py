"""An index for new points in high dimension: an inverted file on the principal axes, with re-ranking in full.

The points are grouped into cells by k-means. A query measures those of the nearest few cells on the axes alone, and
the best of them with all their coordinates.
"""

from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_matrix

from .._core import checks, scalars
from .._core.jit import chunk_of, parallel
from .._core.once import Once
from .._core.reporting import split
from .._core.sorting import counting_sort
from .._core.storage import model_part
from .._core.threads import thread_map
from .._core.types import Array, Chunk, Float2D, Index1D, Int2D, Long2D, Out, Real2D, Single2D, State
from .approximate import Projection
from .exact import Neighbours
from .lists import NOBODY, empty_lists, offer

_CELLS_A_ROOT = 2  # With this many times sqrt(n) cells, finding a query's cells costs a fraction of reading them.
_POINTS_A_CELL, _ROUNDS = 24, 4  # k-means trains on this many points a cell, for this many rounds.
_SPARE = 3  # Candidates for each neighbour that is wanted.
_TRIALS, _RECALL = 128, 0.95  # As many cells are read as hold this fraction of a sample's true neighbours.
_PRODUCTS = 2**20


class Cells(NamedTuple):
    sketch: Single2D
    members: Index1D
    """Cell c has the points ``members[starts[c]:starts[c + 1]]``."""
    starts: Index1D


@parallel("probed", 32, summing=True)
def search_cells(
    chunk: Chunk, cells: Cells, asked: Single2D, probed: Long2D, points: Real2D, queries: Float2D,
    rough: Out[Single2D], candidates: Out[Int2D], squares: Out[Float2D], rows: Out[Int2D],
) -> None:  # fmt: skip
    """Fill each query's ``candidates`` from its ``probed`` cells, by its sketch ``asked``, and ``rows`` from those."""
    sketch, members, starts = cells
    for q in chunk_of(len(probed), chunk):
        for probe in range(probed.shape[1]):
            for member in range(starts[probed[q, probe]], starts[probed[q, probe] + 1]):
                row = members[member]
                total = np.float32(0)
                for axis in range(sketch.shape[1]):
                    total += (asked[q, axis] - sketch[row, axis]) * (asked[q, axis] - sketch[row, axis])
                offer(rough, candidates, q, total, row)
        for place in range(candidates.shape[1]):
            found = candidates[q, place]
            if found != NOBODY:
                square = 0.0
                for axis in range(points.shape[1]):
                    square += (queries[q, axis] - points[found, axis]) * (queries[q, axis] - points[found, axis])
                offer(squares, rows, q, square, found)


def _nearest_cells(x: Array, centres: Array, count: int) -> Array:
    """(points, count), the nearest first."""
    halves = np.einsum("ij,ij->i", centres, centres) / 2

    def nearest(part: slice) -> Array:
        costs = halves - x[part] @ centres.T
        if count == 1:
            return costs.argmin(axis=1)[:, None]
        near = np.argpartition(costs, count - 1, axis=1)[:, :count]
        return np.take_along_axis(near, np.take_along_axis(costs, near, 1).argsort(axis=1), 1)

    return np.vstack(thread_map(nearest, split(slice(0, len(x)), len(x) * len(centres) // _PRODUCTS + 1)))


@model_part("cell index")
class CellIndex:
    def __init__(self, projection: Projection, centres: Array, cells: Array, probes: int) -> None:
        self._projection = projection
        self._centres = centres
        self._cells = cells
        self._probes = probes
        self._members, self._starts = counting_sort(cells, len(centres))
        self._once = Once()  # A pickle drops the sketch.

    @classmethod
    def of(cls, points: Array, k: int) -> Self:
        n = len(points)
        rng = np.random.default_rng(0)
        projection = Projection.of(points, rng)
        sketch = projection(points)
        count = min(int(_CELLS_A_ROOT * n**0.5), n)
        sample = sketch[rng.choice(n, min(n, _POINTS_A_CELL * count), replace=False)]
        centres = sample[:count].copy()
        for _ in range(_ROUNDS):
            cells = _nearest_cells(sample, centres, 1)[:, 0]
            sizes = np.bincount(cells, minlength=count)
            means = csr_matrix((1 / sizes[cells], (cells, np.arange(len(cells)))), (count, len(cells))) @ sample
            centres[sizes > 0] = means[sizes > 0]
        cells = _nearest_cells(sketch, centres, 1)[:, 0].astype(np.uint32)
        tried = checks.frozen(sketch[rng.choice(n, min(n, _TRIALS), replace=False)], np.float32)
        true = cells[Neighbours(sketch).query(tried, min(k + 1, n))[1][:, -k:]]
        needed = np.take_along_axis(_nearest_cells(tried, centres, count).argsort(axis=1), true, 1) + 1
        index = cls(projection, centres, cells, min(max(int(np.quantile(needed, _RECALL)), 2), count))
        index._once("sketch", lambda: sketch)
        return index

    def _state(self) -> State:
        return {
            "projection": vars(self._projection),
            "centres": self._centres,
            "cells": self._cells,
            "probes": self._probes,
        }

    @classmethod
    def restore(cls, projection: State, centres: Array, cells: Array, probes: int) -> Self:
        d = len(projection["centre"])
        count, width = centres.shape
        axes = projection["axes"]
        checks.require(axes is not None or width == d, "the index's centres have the wrong dimension")
        checks.require_indices(cells, count, "the index's cells")
        restored = Projection(
            checks.stored_floats(projection["centre"], d, dtype=projection["centre"].dtype),
            scalars.positive(projection["size"], "the index's scale"),
            None if axes is None else checks.stored_floats(axes, d, width, dtype=np.float32),
        )
        centres = checks.stored_floats(centres, count, width, dtype=np.float32)
        return cls(
            restored, centres, checks.frozen(cells.ravel(), np.uint32), scalars.whole(probes, "probes", 1, count)
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the indexed points."""
        return len(self._cells), len(self._projection.centre)

    def query(self, points: Array, queries: Array, k: int) -> tuple[Array, Array]:
        """As ``Neighbours.query``, among the ``points`` that the index was made from."""
        sketch = self._once("sketch", partial(self._projection, points))
        with np.errstate(all="ignore"):
            asked = checks.frozen(self._projection(queries), np.float32)
            probed = _nearest_cells(asked, self._centres, self._probes)
        order = np.argsort(probed[:, 0], kind="stable")  # Queries in one cell read the same points.
        rough = empty_lists(len(order), _SPARE * k, np.float32)
        squares, rows = empty_lists(len(order), k)
        cells = Cells(sketch, self._members, self._starts)
        search_cells(cells, asked[order], probed[order], points, queries[order], *rough, squares, rows)
        squares[order], rows[order] = squares.copy(), rows.copy()
        if len(short := np.flatnonzero(rows[:, -1] == NOBODY)):
            squares[short], rows[short] = Neighbours(points).query(checks.frozen(queries[short]), k)
        return squares, rows
