"""Which points are copies of an earlier one."""

import numpy as np
from scipy.sparse import issparse

from .._core.jit import chunk_of, parallel
from .._core.types import Array, Chunk, Out, Points, Real2D, Word1D


@parallel("points", 100_000)
def hash_rows(chunk: Chunk, points: Real2D, factors: Word1D, keys: Out[Word1D]) -> None:
    """A sum of mixed bits for each row. 0 and -0 hash alike."""
    for i in chunk_of(len(keys), chunk):
        key = np.uint64(0)
        for axis in range(len(factors)):
            bits = np.float64(points[i, axis] + 0.0).view(np.uint64)
            key += (bits ^ (bits >> np.uint64(29))) * factors[axis]
        keys[i] = key


def row_keys(points: Points) -> Array:
    """Equal rows have equal keys."""
    rng = np.random.default_rng(0)
    if issparse(points):
        return points @ rng.random(points.shape[1])
    keys = np.empty(len(points), np.uint64)
    hash_rows(points, rng.integers(0, 2**63, points.shape[1], np.uint64) * np.uint64(2) + np.uint64(1), keys)
    return keys


def _differ(a: Points, b: Points) -> Array:
    return (a != b).getnnz(axis=1) > 0 if issparse(a) else (a != b).any(axis=1)


def first_copies(points: Points) -> Array:
    """For each row, the first row with the same point."""
    keys = row_keys(points)
    first = np.arange(points.shape[0])
    ordered = np.sort(keys)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    suspects = np.flatnonzero(repeated[np.searchsorted(repeated[:-1], keys)] == keys) if len(repeated) else first[:0]
    step = len(first) if issparse(points) else 2**20 // points.shape[1] + 1
    while len(suspects):  # Rows whose keys agree by chance go round again.
        _, leaders, group = np.unique(keys[suspects], return_index=True, return_inverse=True)
        first[suspects] = suspects[leaders[group]]
        parts = np.split(suspects, range(step, len(suspects), step))
        suspects = np.concatenate([part[_differ(points[part], points[first[part]])] for part in parts])
    return first
