"""A cloud of sparse rows, which are never made dense."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .._base.errors import name_rows
from .._base.types import Array
from .cloud import Block, SequentialCloud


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
