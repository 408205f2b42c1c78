"""Minimise the p-Dirichlet energy on a given graph."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .._base import errors
from .._base.jit import each_on_one_thread
from .._base.summary import summary
from .._base.timing import Stopwatch
from .._base.types import Array, Report
from .._gate import checks
from .._gate.labels import Targets, merge
from .._options.table import Options, checked
from .._solvers import newton
from .._solvers.lu import SparseLU
from .._solvers.multigrid import MultigridCG
from .._solvers.scaling import Range, completed, independent
from . import descent
from .energy import Evaluator
from .problem import GraphProblem, reach, weight_matrix

DEFAULT_P = 3.0

# LU's factors hold a dense block about as wide as the graph's widest breadth-first front. On narrow graphs it is the
# faster or close to it, and it copes better with weights that differ by many orders of magnitude.
_LU_IS_BEST = 120
_LU_FITS = 20_000
# Up to this many nodes, threads gain more by taking a few classes each than by sharing every kernel.
_THREADS_WITHIN, _SHARE = 200_000, 10
_CLASS_TOL = 5e-3  # Newton's last step is this small, and the error that it leaves is far smaller.


@dataclass(frozen=True, eq=False, repr=False)
class GraphSolution:
    """What ``solve_graph`` returns."""

    values: Array
    """One value a node; NaN where no label reaches."""
    unreached: Array
    """A mask of the nodes in components with no label."""
    converged: bool
    report: Report

    def __repr__(self) -> str:
        return summary(self, self.report)


@dataclass(frozen=True)
class GraphSettings:
    p: float
    solver: str
    tol: float
    max_steps: int

    @classmethod
    def of(cls, options: Options, classes: int = 0) -> "GraphSettings":
        p, first_order = options.p or DEFAULT_P, options.solver in descent.METHODS
        # Above p = 10, edges differ in stiffness by more than float64 resolves, and rounding can stall the last digits.
        tol = options.tol or (1e-4 if first_order or p > 10 else _CLASS_TOL if classes > 2 else 1e-6)
        max_steps = options.max_steps or (descent.MAX_STEPS if first_order else newton.MAX_STEPS)
        return cls(p, options.solver or "auto", tol, max_steps)

    @property
    def first_order(self) -> bool:
        return self.solver in descent.METHODS

    def linear_solver(self, width: int) -> newton.LinearSolver:
        if self.solver == "lu" and width > _LU_FITS:
            raise ValueError(f"LU would need a dense block about {width:,} wide on this graph; use solver='multigrid'")
        use_lu = self.solver == "lu" or (self.solver != "multigrid" and width <= _LU_IS_BEST)
        return SparseLU() if use_lu else MultigridCG()


def minimise(w: csr_matrix, rows: Array, targets: Array, settings: GraphSettings) -> tuple[Array, Report]:
    """The (nodes, columns) minimisers for distinct labelled ``rows``, NaN where no label reaches, and a report."""
    (order, width), limits = reach(w, rows), Range.of(targets)
    columns, p, tol = independent(limits.to_unit(targets)).T, settings.p, settings.tol

    def solve(share: Array) -> list[newton.Outcome]:
        linear, problem = settings.linear_solver(width), GraphProblem(w, order, rows)
        problem.weights /= problem.weights.max() or 1

        def guess(column: Array) -> Array:
            u = np.full(len(order), column.mean())
            u[problem.fixed] = column
            return u

        if not settings.first_order:
            return newton.Newton(problem, linear, settings.max_steps).solve(map(guess, share), p, tol)
        tools = settings.solver, Evaluator(problem, p), newton.Newton(problem, linear, 1)
        return [descent.descend(*tools, guess(column), tol, settings.max_steps) for column in share]

    # The shares depend on the problem alone, so the result does not depend on the threads.
    shares = np.array_split(
        columns, max(-(-len(columns) // _SHARE), min(len(columns), 2)) if len(order) <= _THREADS_WITHIN else 1
    )
    outcomes = list(chain.from_iterable(each_on_one_thread(solve, shares)))
    values = np.full((w.shape[0], targets.shape[1]), np.nan)
    values[order] = limits.from_unit(completed(np.column_stack([outcome.values for outcome in outcomes]), targets))
    values[rows] = targets
    return values, {
        "method": "graph",
        "p": p,
        "solver": settings.solver if settings.first_order else settings.linear_solver(width).name,
        "unknowns": len(order) - len(rows),
        **newton.summarise(outcomes, tol),
    }


def unreached_nodes(solution: Array) -> Array:
    """The mask of the rows that are NaN, with a warning if there are any."""
    unreached = np.isnan(solution[:, 0])
    if unreached.any():
        nodes = errors.name_rows(np.flatnonzero(unreached), "node")
        errors.warn(f"no label reaches {nodes}: the graph is disconnected, so they get NaN and are marked `unreached`")
    return unreached


def solve_graph(
    W: Any,
    labelled: Any,
    values: Any,
    p: float = 3,
    *,
    solver: str = "auto",
    tol: float | None = None,
    max_steps: int | None = None,
) -> GraphSolution:
    """Minimise the sum of W[i, j] |u_i - u_j|^p, with u[labelled] = values, for 1 < p <= 50.

    ``W`` is any symmetric, non-negative matrix. ``solver`` is Newton's method with "lu" or "multigrid" steps
    ("auto" picks before any memory is taken), or "gradient-descent", "nesterov" or "adam". ``tol`` is the largest
    error aimed at, as a share of the labels' range: 1e-6, or 1e-4 for p > 10 and for the first-order solvers.

    The result has ``values``, ``unreached``, ``converged`` and ``report``. Nodes that no label reaches get NaN,
    with a warning.

    >>> solve_graph([[0, 4, 0], [4, 0, 1], [0, 1, 0]], [0, 2], [0.0, 3.0], p=3).values.round(6)
    array([0., 1., 3.])
    """
    settings = GraphSettings.of(checked(locals()))
    watch, w = Stopwatch(), weight_matrix(W)
    rows = checks.label_rows(labelled, w.shape[0])
    first, targets, _ = merge(rows, Targets.of_values(values, len(rows)))
    solution, report = minimise(w, rows[first], targets.dense(), settings)
    unreached = unreached_nodes(solution)
    watch.lap("solve")
    report |= {"points": w.shape[0], "labels": len(rows), "seconds": watch.seconds}
    return GraphSolution(solution[:, 0], unreached, report["converged"], report)
