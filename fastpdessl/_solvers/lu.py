"""Sparse LU for a sequence of symmetric positive definite matrices with one pattern."""

from functools import partial

import numpy as np
from scipy.sparse import csc_matrix, csr_matrix, diags
from scipy.sparse.linalg import SuperLU, splu

from .._core.types import Array
from .cg import conjugate_gradients
from .edges import Assembler, Edges, Matrix

# An old factorisation still preconditions well while no diagonal entry has drifted from the others by this factor.
_DRIFT = 30.0
_STALE_ITERATIONS = 10


class SparseLU:
    """Finds the fill-reducing order once, and factorises again only when the last factors stop being useful."""

    name = "lu"

    def __init__(self) -> None:
        self._factors: SuperLU | None = None
        self._factored = self._diagonal = np.empty(0)
        self._order: Array | slice = slice(None)
        self._reordered: csc_matrix | None = None
        self._assemble: Assembler | None = None
        self.iterations = 0

    def as_csr(self, matrix: Matrix) -> csr_matrix:
        if not isinstance(matrix, Edges):
            return matrix
        self._assemble = self._assemble or Assembler(matrix.pattern)
        return self._assemble(matrix)

    def solve(self, system: Matrix, rhs: Array, rtol: float) -> tuple[Array, bool]:
        matrix = self.as_csr(system)

        def precondition(r: Array) -> tuple[Array, Array]:
            z = self.substitute(r)
            return z, matrix @ z

        if self._factors is not None:
            if np.array_equal(matrix.data, self._factored):
                return self.substitute(rhs), True
            drift = np.log(matrix.diagonal()) - np.log(self._diagonal)
            if np.ptp(drift[drift != 0] if drift.any() else drift) < np.log(_DRIFT):
                x, solved, self.iterations = conjugate_gradients(precondition, rhs, rtol, _STALE_ITERATIONS)
                if solved:
                    return x, True
        self.iterations = 0
        self.factorise(matrix)
        return self.substitute(rhs), True

    def factorise(self, matrix: csr_matrix) -> None:
        self._factored = matrix.data.copy()
        self._diagonal = matrix.diagonal()
        if self._factors is not None and self._reordered is None:
            self._order = np.argsort(self._factors.perm_c)
            slots = csr_matrix((np.arange(matrix.nnz), matrix.indices, matrix.indptr))
            self._reordered = slots[self._order][:, self._order].T.tocsc().sorted_indices()
        self._factors = None  # Free the old factors before the new ones take their room.
        if self._reordered is None:
            system = csc_matrix((matrix.data, matrix.indices, matrix.indptr))
            ordering = "MMD_AT_PLUS_A"
        else:
            slots = self._reordered
            system = csc_matrix((matrix.data[slots.data], slots.indices, slots.indptr))
            ordering = "NATURAL"
        options = {"SymmetricMode": True, "Equil": False}
        factorise = partial(splu, permc_spec=ordering, diag_pivot_thresh=0, relax=1, panel_size=4, options=options)
        try:
            self._factors = factorise(system)
        except (RuntimeError, SystemError) as error:
            if "singular" not in str(error):  # SuperLU has several ways to say that it could not allocate.
                raise MemoryError(f"LU of {system.shape[0]:,} unknowns failed: {error}") from None
            # Rounding cancelled a pivot. A stiffer diagonal alters the step, not the minimiser.
            self._factors = factorise(system + diags(1e-8 * system.diagonal(), format="csc"))

    def substitute(self, rhs: Array) -> Array:
        assert self._factors is not None
        x = np.empty_like(rhs)
        # The factors are of the transpose, and SuperLU substitutes up to twice as fast this way round.
        x[self._order] = self._factors.solve(rhs[self._order], "T")
        return x
