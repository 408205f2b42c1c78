"""The gate for a user's weight matrix."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Chunk, Index1D, Out, Word1D
from .._base.jit import chunk_of, parallel
from .._base.types import Array
from .._solvers.cg import raw

MAX_ENTRIES = 2**31 - 3


@parallel("indices", 50_000)
def asymmetry_hash(chunk: Chunk, indptr: Index1D, indices: Index1D, bits: Word1D, out: Out[Word1D]) -> None:
    """Per row, a hash of its entries in which (i, j) cancels (j, i): the total is 0 if W equals its transpose."""
    for row in chunk_of(len(out), chunk):
        total = np.uint64(0)
        i = np.uint64(row)
        for slot in range(indptr[row], indptr[row + 1]):
            j = np.uint64(indices[slot])
            mixed = ((min(i, j) << np.uint64(32)) | max(i, j)) * np.uint64(0x9E3779B97F4A7C15) ^ bits[slot]
            mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
            mixed ^= mixed >> np.uint64(29)
            total += mixed * (np.uint64(i < j) - np.uint64(i > j))
        out[row] = total


def weight_matrix(weights: Any) -> sp.csr_matrix:
    """Validate W, and return a symmetric float64 CSR matrix of positive entries off the diagonal. W is unchanged."""
    if not sp.issparse(weights):
        weights = np.asarray(weights)
    if weights.ndim != 2 or weights.shape[0] != weights.shape[1] or weights.shape[0] == 0:
        raise ValueError(f"W must be a square matrix with at least one row, not shape {weights.shape}")
    if weights.dtype.kind not in "biuf":
        raise ValueError(f"W must hold real numbers, not {weights.dtype}")
    w = sp.csr_matrix(weights, dtype=np.float64)
    if w.nnz + w.shape[0] > MAX_ENTRIES:
        raise ValueError(f"W has {w.nnz:,} entries; the limit is {MAX_ENTRIES - w.shape[0]:,}")
    w.data = np.require(w.data, requirements=["C", "W"])
    w.indices, w.indptr = (np.require(part, np.int32, ["C", "W"]) for part in (w.indices, w.indptr))
    lowest, highest = w.data.min(initial=1), w.data.max(initial=1)
    if not np.isfinite(lowest + highest):
        raise ValueError(f"W is not finite: {_first_entry(w, ~np.isfinite(w.data))}")
    if lowest < 0:
        raise ValueError(f"W has negative weights: {_first_entry(w, w.data < 0)}")
    if lowest == 0 or not w.has_canonical_format or w.diagonal().any():
        w = w.copy()
        w.sum_duplicates()
        w.data[np.repeat(np.arange(w.shape[0]), np.diff(w.indptr)) == w.indices] = 0
        w.eliminate_zeros()
    hashes = np.empty(w.shape[0], np.uint64)
    asymmetry_hash(*raw(w)[:2], w.data.view(np.uint64), hashes)
    if hashes.sum() != 0:
        total = w + w.T
        excess = (abs(w - w.T) - 1e-6 * total).tocoo()  # Allow for rounding, in float32 too.
        if excess.max() > 0:
            i, j = excess.row[excess.data.argmax()], excess.col[excess.data.argmax()]
            raise ValueError(
                f"W is not symmetric: W[{i}, {j}] = {w[i, j]:g} but W[{j}, {i}] = {w[j, i]:g}; use (W + W.T) / 2"
            )
        w = sp.csr_matrix(total / 2)
    return w


def _first_entry(w: sp.csr_matrix, wrong: Array) -> str:
    slot = wrong.argmax()
    return f"W[{np.searchsorted(w.indptr, slot, 'right') - 1}, {w.indices[slot]}] = {w.data[slot]}"
