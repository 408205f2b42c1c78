"""The cosine metric: only a row's direction counts, so each is scaled to length 1."""

import numpy as np
from scipy.sparse import csr_matrix

from .._base.errors import name_rows
from .._base.types import Array
from .._clouds.cloud import ArrayCloud, Block, Cloud
from .._clouds.mapped import MappedCloud
from .._clouds.sparse import SparseCloud
from .interface import Metric, Stateless

_UNIT = 1e-5  # Rows this close to length 1 were scaled already, in float32.


def _refuse_zeros(zero: Array, start: int) -> None:
    if zero.any():
        raise ValueError(
            f"under the cosine metric a row of zeros has no direction: {name_rows(np.flatnonzero(zero) + start)}"
        )


def _unit_rows(block: Block) -> Array:
    largest = np.maximum(block.points.max(axis=1, initial=0), -block.points.min(axis=1, initial=0))
    _refuse_zeros(largest == 0, block.start)
    rows = block.points / largest[:, None]  # First, so that no square overflows.
    rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]
    return rows


def _unit_sparse_rows(rows: csr_matrix) -> csr_matrix:
    counts = np.diff(rows.indptr)
    _refuse_zeros(counts == 0, 0)
    data = rows.data / np.repeat(np.maximum.reduceat(np.abs(rows.data), rows.indptr[:-1]), counts)
    data /= np.repeat(np.sqrt(np.add.reduceat(data * data, rows.indptr[:-1])), counts)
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
