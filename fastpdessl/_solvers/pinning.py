"""Hold unknowns fixed without changing a matrix's pattern."""

import numpy as np
from scipy.sparse import csr_matrix

from .._base.types import Array

# Scaling the diagonal by this keeps pivots positive where stiffnesses differ by more than float64 can hold.
# It alters the steps, not the minimiser.
LIFT = 1 + 1e-14


class Pins:
    """Turns the rows and columns of fixed unknowns into the identity's. The pattern must be symmetric."""

    def __init__(self, matrix: csr_matrix, fixed: Array) -> None:
        self._matrix, self._fixed = matrix, fixed
        is_fixed = np.zeros(matrix.shape[0], bool)
        is_fixed[fixed] = True
        near = np.unique(matrix.indices[self._slots(fixed)[0]])
        slots, rows = self._slots(near)
        columns = matrix.indices[slots]
        self._zeros = slots[is_fixed[rows] | is_fixed[columns]]
        self._ones = slots[is_fixed[rows] & (rows == columns)]

    def _slots(self, rows: Array) -> tuple[Array, Array]:
        starts = self._matrix.indptr[rows]
        counts = self._matrix.indptr[rows + 1] - starts
        return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum()), np.repeat(rows, counts)

    def apply(self, rhs: Array) -> Array:
        self._matrix.data[self._zeros] = 0.0
        self._matrix.data[self._ones] = 1.0
        rhs[self._fixed] = 0.0
        return rhs
