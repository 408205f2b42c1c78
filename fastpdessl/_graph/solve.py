"""Minimise the p-Dirichlet energy on a given graph."""

from dataclasses import dataclass

import numpy as np

from .._base.types import Array, Report
from .._options.table import Options
from .._solvers import newton
from .._solvers.scaling import Range, completed, first_guess, independent
from . import descent
from .graph import Graph
from .linear_solver import for_newton
from .problem import GraphProblem

DEFAULT_P = 3.0

# Classes get this tolerance, unless they are two on few points, where more digits cost little. Newton's last step is
# this small, and the error that it leaves is far smaller.
_CLASS_TOL, _MANY_POINTS = 5e-3, 500_000


@dataclass(frozen=True)
class GraphSettings:
    p: float
    solver: str
    tol: float
    max_steps: int

    @classmethod
    def of(cls, options: Options, classes: int = 0, points: int = 0) -> "GraphSettings":
        p = options.p or DEFAULT_P
        first_order = options.solver in descent.METHODS
        # Above p = 10, edges differ in stiffness by more than float64 resolves, and rounding can stall the last digits.
        rough = classes > 2 or (classes and points > _MANY_POINTS)
        tol = options.tol or (1e-4 if first_order or p > 10 else _CLASS_TOL if rough else 1e-6)
        max_steps = options.max_steps or (descent.MAX_STEPS if first_order else newton.MAX_STEPS)
        return cls(p, options.solver or "auto", tol, max_steps)

    @property
    def first_order(self) -> bool:
        return self.solver in descent.METHODS


def minimisers(
    graph: Graph, nodes: Array, targets: Array, settings: GraphSettings, start: Array | None = None
) -> tuple[Array, list[newton.Outcome]]:
    """The (nodes, columns) minimisers of the paper's problem (6) for distinct labelled ``nodes``; NaN if unreached.

    A ``start`` of that shape takes the place of the p = 2 solution and of the homotopy.
    """
    rows, limits = graph.place(nodes), Range.of(targets)
    columns = independent(limits.to_unit(targets)).T
    p, tol, width = settings.p, settings.tol, graph.width
    pattern, weights = graph.edges()
    unreached = ~graph.reached_from(rows)
    fixed = unreached.copy()
    fixed[rows] = True

    given = None if start is None else np.clip(limits.to_unit(start), 0, 1)[graph.given_numbers()]

    def guess(number: int) -> Array:
        u = first_guess(columns[number], rows, graph.component, None if given is None else given[:, number])
        u[rows] = columns[number]
        return u

    def solve(numbers: Array) -> list[newton.Outcome]:
        linear, guesses = for_newton(settings.solver, width), map(guess, numbers)
        problem = GraphProblem(pattern, weights, 1 / weights.max(initial=1e-300), fixed, p)
        if settings.first_order:
            probe = newton.Newton(problem, linear, 1)
            return [descent.descend(settings.solver, problem, probe, u, p, tol, settings.max_steps) for u in guesses]
        driver = newton.Newton(problem, linear, settings.max_steps)
        if start is None or p == 2:
            return driver.solve(guesses, p, tol)
        return [driver.minimise(u, p, tol, start=p) for u in guesses]

    outcomes = newton.side_by_side(solve, len(columns), graph.n)
    values = limits.from_unit(completed(np.column_stack([outcome.values for outcome in outcomes]), targets))
    values[unreached] = np.nan
    values[rows] = targets
    return graph.in_given_order(values), outcomes


def minimise(
    graph: Graph, nodes: Array, targets: Array, settings: GraphSettings, start: Array | None = None
) -> tuple[Array, Report]:
    values, outcomes = minimisers(graph, nodes, targets, settings, start)
    return values, {
        "method": "graph",
        "p": settings.p,
        "solver": settings.solver if settings.first_order else for_newton(settings.solver, graph.width).name,
        "unknowns": int(np.isfinite(values[:, 0]).sum()) - len(nodes),
        **newton.summarise(outcomes, settings.tol),
    }
