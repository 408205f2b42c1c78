"""The cosine metric: only a row's direction counts, so each is scaled to length 1."""

import numpy as np
from scipy.sparse import csr_matrix

from .._base.errors import warn
from .._base.types import Array
from .._clouds.cloud import ArrayCloud, Block, Cloud
from .._clouds.mapped import MappedCloud
from .._clouds.sparse import SparseCloud
from .interface import Metric, Stateless

_UNIT = 1e-5  # Rows this close to length 1 were scaled already, in float32.
_NOWHERE = -3.0  # Rows of zeros go this far along the first axis, where they are no unit vector's neighbour.


def _warn_of_zeros() -> None:
    warn("under the cosine metric a row of zeros has no direction; such rows count as one point far from all others")


def _unit_rows(block: Block) -> Array:
    largest = np.maximum(block.points.max(axis=1, initial=0), -block.points.min(axis=1, initial=0))
    zero = largest == 0
    # Dividing by the largest entry first keeps the squares from overflowing.
    rows = block.points / (largest + zero)[:, None]
    rows /= (np.sqrt(np.einsum("ij,ij->i", rows, rows)) + zero)[:, None]
    if zero.any():
        _warn_of_zeros()
        rows[zero, 0] = _NOWHERE
    return rows


def _unit_sparse_rows(rows: csr_matrix) -> csr_matrix:
    if len(zero := np.flatnonzero(np.diff(rows.indptr) == 0)):
        _warn_of_zeros()
        rows = rows + csr_matrix((np.ones(len(zero)), (zero, 0 * zero)), rows.shape)
    counts = np.diff(rows.indptr)
    data = rows.data / np.repeat(np.maximum.reduceat(np.abs(rows.data), rows.indptr[:-1]), counts)
    data /= np.repeat(np.sqrt(np.add.reduceat(data * data, rows.indptr[:-1])), counts)
    data[rows.indptr[zero]] = _NOWHERE
    return csr_matrix((data, rows.indices, rows.indptr), rows.shape)


class Directions(Stateless):
    def apply(self, cloud: Cloud) -> Cloud:
        if cloud.sparse:
            return SparseCloud(_unit_sparse_rows(cloud.whole()))
        if isinstance(cloud, ArrayCloud) and cloud.table.dtype == np.float32:  # Most embeddings need no copy.
            with np.errstate(all="ignore"):
                if (np.abs(np.einsum("ij,ij->i", cloud.table, cloud.table) - 1) < _UNIT).all():
                    return cloud
        return MappedCloud(cloud, _unit_rows, cloud.dimension)


COSINE = Metric("cosine", Directions.of, sparse=True)
