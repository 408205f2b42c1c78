"""Solve (L + S) u = b on a graph, where L is its Laplacian and S is a positive diagonal."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csr_matrix

from .._base.progress import slices
from .._base.types import Array, Report
from .._gate.labels import Targets
from .._solvers.block_cg import MAX_COLUMNS, solve_columns
from .._solvers.lu import SparseLU
from .._solvers.multigrid import MultigridCG
from .._solvers.newton import Outcome, summarise
from .._solvers.scaling import Range
from .graph import degrees
from .linear_solver import for_screened

MAX_STEPS, _TOL = 5000, 1e-5
_TIE = 1e3  # The penalty that holds a node to its label is this many times its degree, which keeps three digits.
_LEAK = 1e-9  # This fraction of each node's degree makes a component with no label definite.


def laplace_scores(
    w: csr_matrix, nodes: Array, targets: Targets, tol: float = _TOL, max_steps: int = MAX_STEPS, *, small: bool
) -> tuple[Array, Report]:
    """The (nodes, columns) minimisers at p = 2. A component with no label gets the labels' mean."""
    degree = degrees(w)
    shift = _LEAK * degree
    shift[nodes] = _TIE * degree[nodes]
    limits = Range.of(y := targets.dense())
    y = limits.to_unit(y)
    u = np.zeros((len(degree), targets.columns))
    u[nodes] = shift[nodes, None] * (y - y.mean(axis=0))
    system = Screened(w, shift, for_screened(w, targets.columns, small=small))
    report = summarise(system.solve(u, tol, max_steps), tol)
    return limits.from_unit(u + y.mean(axis=0)), report


class Screened:
    """``shift`` is S, and ``solver`` is "cg", "multigrid" or "lu"."""

    def __init__(self, w: csr_matrix, shift: Array, solver: str) -> None:
        self.solver = solver
        self._diagonal = w @ np.ones(w.shape[0]) + shift
        self._matrix = w if solver == "cg" else csr_matrix(sp.diags(self._diagonal) - w).sorted_indices()
        self._multigrid, self._lu = MultigridCG(), SparseLU()
        if solver == "lu":
            self._lu.factorise(self._matrix)

    def solve(self, rhs: Array, tol: float, max_steps: int = MAX_STEPS) -> list[Outcome]:
        """Overwrite the (nodes, columns) ``rhs`` with the solutions. Each outcome is for a block of columns."""
        outcomes = []
        for part in slices(rhs.shape[1], MAX_COLUMNS, "solve"):
            if self.solver == "cg":
                rhs[:, part], residual, steps = solve_columns(
                    self._matrix, self._diagonal, rhs[:, part], tol, max_steps
                )
            elif self.solver == "lu":
                rhs[:, part], residual, steps = self._lu.substitute(rhs[:, part]), 0.0, 1
            else:
                residual, steps = tol, 1
                for column in range(part.start, part.stop):
                    rhs[:, column], solved = self._multigrid.solve(self._matrix, rhs[:, column].copy(), tol, max_steps)
                    residual, steps = residual if solved else np.inf, max(self._multigrid.iterations, steps)
            outcomes.append(Outcome(np.empty(0), residual <= tol, steps, residual))
        return outcomes
