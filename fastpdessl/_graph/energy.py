"""The graph energy and its derivatives, in the form that scipy.optimize takes."""

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .._base import scalars
from .._base.types import Array, State
from .._gate import checks
from .._options.docstrings import documented
from .._solvers.edges import Assembler, Edges, upper_triangle
from .problem import GraphProblem
from .weight_matrix import weight_matrix


@documented
class GraphEnergy:
    """E(u) = sum over all i, j of W[i, j] |u_i - u_j|^p, with its gradient and Hessian, for scipy.optimize.

    This is the paper's equation (1) without its constant. One object serves one thread at a time.

    Parameters
    ----------
    W : sparse matrix or array-like of shape (n, n)
        Any symmetric, non-negative weights.
    p : float, default=3
        The exponent.
    labelled : array-like of shape (m,) or (n,), optional
        Nodes to hold. The gradient is zero there and the Hessian has identity rows, so an optimiser that sets out
        from ``start`` leaves them alone.
    values : array-like of shape (m,), optional
        What E reads in place of ``u[labelled]``.

    Attributes
    ----------
    start : ndarray of shape (n,)
        The labels where they are given, and their mean elsewhere.

    {paper}

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> E = GraphEnergy([[0, 1, 0], [1, 0, 1], [0, 1, 0]], p=3, labelled=[0, 2], values=[0.0, 4.0])
    >>> minimize(E.value, E.start, jac=E.gradient, hess=E.hessian, method="Newton-CG").x
    array([0., 2., 4.])
    """

    def __init__(self, W: Any, p: float = 3, *, labelled: Any = None, values: Any = None) -> None:
        w = weight_matrix(W)
        n = w.shape[0]
        if (labelled is None) != (values is None):
            raise ValueError("give both labelled and values, or neither")
        self._rows = np.empty(0, np.int64) if labelled is None else checks.label_rows(labelled, n)
        self._values = np.empty(0) if values is None else checks.label_values(values, len(self._rows))
        self._lay_out(w, scalars.exponent(p))
        self.start = np.full(n, self._values.mean() if len(self._values) else 0.0)
        self.start[self._rows] = self._values

    def _lay_out(self, w: csr_matrix, p: float) -> None:
        pattern, slots = upper_triangle(w)
        fixed = np.zeros(w.shape[0], bool)
        fixed[self._rows] = True
        self._p = p
        self._problem = GraphProblem(pattern, w.data[slots], 2 * p, fixed)
        self._assemble: Assembler | None = None

    def __setstate__(self, state: State) -> None:
        vars(self).update(state)
        if "_evaluator" in state:  # The energy was pickled before 0.3.0.
            old = vars(state["_problem"])
            p = vars(self).pop("_evaluator").p
            upper = csr_matrix((old["weights"] / (2 * p), (old["_heads"], old["_tails"])), old["matrix"].shape)
            self._lay_out(weight_matrix(upper + upper.T), p)

    def _linearise(self, u: Any) -> tuple[Edges, Array]:
        array, floor = self._validated(u)
        self._problem.start(array, self._p, floor)
        return self._problem.linearise()

    def _validated(self, u: Any) -> tuple[Array, float]:
        """A clean u, and the difference below which an edge counts as flat: that keeps the Hessian finite at p < 2."""
        array = checks.numeric(u, "u").astype(np.float64)
        if array.shape != self.start.shape:
            raise ValueError(f"u must have shape {self.start.shape}, not {array.shape}")
        checks.require_finite(array, "u")
        array[self._rows] = self._values
        return array, max(1e-16 * float(np.abs(array).max()), 1e-100)

    def value(self, u: Any) -> float:
        """Evaluate the energy.

        Parameters
        ----------
        u : array-like of shape (n,)
            A value for each node.

        Returns
        -------
        float
            E(u).
        """
        array, floor = self._validated(u)
        return self._problem.value(array, self._p, floor) / self._p

    def gradient(self, u: Any) -> Array:
        """Evaluate the gradient.

        Parameters
        ----------
        u : array-like of shape (n,)
            A value for each node.

        Returns
        -------
        ndarray of shape (n,)
            A new array.
        """
        return -self._linearise(u)[1]

    def hessian(self, u: Any) -> csr_matrix:
        """Evaluate the Hessian.

        Parameters
        ----------
        u : array-like of shape (n,)
            A value for each node.

        Returns
        -------
        scipy.sparse.csr_matrix of shape (n, n)
            Each call refills and returns the same matrix: copy it to keep it.
        """
        edges = self._linearise(u)[0]
        if self._assemble is None:
            self._assemble = Assembler(edges.pattern)
            self._hessian = self._assemble(edges)
        else:
            self._hessian.data[:] = self._assemble(edges).data
        return self._hessian
