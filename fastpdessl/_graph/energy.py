"""The graph energy and its derivatives, in the form that scipy.optimize takes."""

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .._base import scalars
from .._base.types import Array, static
from .._gate import checks
from .._solvers import links
from .problem import GraphProblem, weight_matrix


class Evaluator:
    """Evaluates sum(w |g|^p) / p over a problem's edges, and readies the derivatives at the same u."""

    def __init__(self, problem: GraphProblem, p: float) -> None:
        self.problem, self.p = problem, p
        self._g, self._law = np.empty((1, len(problem.weights))), np.empty((2, len(problem.weights)))
        self._sums = np.empty((links.PARTS, 3))

    def value(self, u: Array, floor: float) -> float:
        self.problem.differences(u, 1.0, self._g)
        links.slopes(self.problem.weights, self._g, self._g, 0.0, self.p, floor, self._sums, static(1))
        return float(self._sums[:, 2].sum()) / self.p

    def law(self, u: Array, floor: float) -> tuple[Array, Array]:
        """The differences and their tangent law, for ``GraphProblem.assemble``."""
        self.problem.differences(u, 1.0, self._g)
        links.respond(self._g, np.abs(self._g[0]), self.p, floor, self._law, static(1))
        return self._g, self._law


class GraphEnergy:
    """E(u) = sum over all i, j of W[i, j] |u_i - u_j|^p, with its gradient and Hessian from parallel kernels.

    To hold labels, give ``labelled`` and ``values``. E then reads ``values`` in place of ``u[labelled]``, the
    gradient is zero there and the Hessian has identity rows, so an optimiser that sets out from ``start`` leaves
    them alone. One object serves one thread at a time.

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
        self._problem = GraphProblem(w, np.arange(n, dtype=np.uint32), self._rows)
        self._evaluator = Evaluator(self._problem, scalars.exponent(p))
        self._problem.weights *= 2 * p
        self.start = np.full(n, self._values.mean() if len(self._values) else 0.0)
        """The labels where they are given, and their mean elsewhere."""
        self.start[self._rows] = self._values

    def _gate(self, u: Any) -> tuple[Array, float]:
        """A clean u, and the difference below which an edge counts as flat: that keeps the Hessian finite at p < 2."""
        array = checks.numeric(u, "u").astype(np.float64)
        if array.shape != self.start.shape:
            raise ValueError(f"u must have shape {self.start.shape}, not {array.shape}")
        checks.require_finite(array, "u")
        array[self._rows] = self._values
        return array, max(1e-16 * float(np.abs(array).max()), 1e-100)

    def value(self, u: Any) -> float:
        """E(u)."""
        return self._evaluator.value(*self._gate(u))

    def gradient(self, u: Any) -> Array:
        """The gradient of E, as a new array."""
        return -self._problem.inflow(*self._evaluator.law(*self._gate(u)))[0]

    def hessian(self, u: Any) -> csr_matrix:
        """The Hessian of E. Each call refills and returns the same matrix: copy it to keep it."""
        self._problem.assemble(*self._evaluator.law(*self._gate(u)))
        return self._problem.matrix
