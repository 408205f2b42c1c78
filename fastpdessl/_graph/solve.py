"""Minimise the p-Dirichlet energy on a given graph, by Newton's method or by the paper's first-order methods.

Gradient descent, Nesterov's acceleration and Adam are each an endless sequence of iterates.
A small gradient says little about the distance from the minimiser, so
``descend`` measures that distance now and then by the length of a Newton step, which it does not take.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from .._core.options import Options
from .._core.storage import old_name
from .._core.types import Array, Report
from .._solvers import newton
from .._solvers.cg import dot
from .._solvers.newton import Newton, Outcome
from .._solvers.scaling import Range, completed, first_guess, independent
from .energy import GraphProblem
from .graph import Graph
from .laplacian import for_newton

_FIRST_ORDER_STEPS = 100_000

Downhill = Callable[[Array], tuple[Array, Array]]
"""Maps u to minus the gradient, and to the same divided by a bound on each node's curvature: a safe step."""
DEFAULT_P = 3.0

# Classes get this tolerance, unless they are two on few points, where more digits cost little. Newton's last step is
# this small, and the error that it leaves is far smaller.
_CLASS_TOL, _MANY_POINTS = 5e-3, 500_000


def _gradient_descent(u: Array, downhill: Downhill) -> Iterator[Array]:
    while True:
        u = u + 1.8 * downhill(u)[1]
        yield u


def _nesterov(u: Array, downhill: Downhill) -> Iterator[Array]:
    """The momentum restarts whenever it points uphill."""
    velocity = np.zeros_like(u)
    age = 0
    while True:
        velocity *= age / (age + 3)
        force, step = downhill(u + velocity)
        velocity += step
        age = age + 1 if dot(force, velocity) > 0 else 0
        u = u + velocity
        yield u


def _adam(u: Array, downhill: Downhill) -> Iterator[Array]:
    """AMSGrad, the form of Adam that is proved to converge. Its rate halves whenever it spends a while dithering."""
    mean, square, peak = np.zeros((3, len(u)))
    rate = 0.01
    path = 0.0
    mark = u
    for steps in count(1):
        force = downhill(u)[1]
        mean += 0.02 * (force - mean)
        square += 0.001 * (force * force - square)
        np.maximum(peak, square, out=peak)
        step = rate * mean / (1 - 0.98**steps) / (np.sqrt(peak / (1 - 0.999**steps)) + 1e-12)
        u = u + step
        path = path + np.sqrt(dot(step, step))
        if steps % 500 == 0:
            rate /= 2 if np.linalg.norm(u - mark) < 0.02 * path else 1
            path = 0.0
            mark = u
        yield u


_FIRST_ORDER = {"gradient-descent": _gradient_descent, "nesterov": _nesterov, "adam": _adam}


def descend(
    method: str, problem: GraphProblem, probe: Newton, u: Array, p: float, tol: float, max_steps: int
) -> Outcome:
    """Follow the gradient flow of the paper's section 5.3.1 from u. ``probe`` may take one step on the same problem."""
    floor = max(problem.floor * tol, 10 ** (-250 / p))

    def downhill(u: Array) -> tuple[Array, Array]:
        problem.start(u, p, floor, frozen=True)
        conductances, force = problem.linearise()
        return force, force / (2 * max(p - 1, 1) * conductances.diagonal + 1e-300)

    check = 50
    for steps, iterate in enumerate(_FIRST_ORDER[method](u, downhill), 1):
        if steps in (check, max_steps):
            distance = probe.minimise(iterate.copy(), p, tol, start=p).residual * max(p - 1, 1)
            if distance <= tol or steps == max_steps:
                break
            check += check // 2
    return Outcome(iterate, distance <= tol, steps, distance)


@dataclass(frozen=True)
class GraphSettings:
    p: float
    solver: str
    tol: float
    max_steps: int

    @classmethod
    def of(cls, options: Options, classes: int = 0, points: int = 0) -> "GraphSettings":
        p = options.p or DEFAULT_P
        first_order = options.solver in _FIRST_ORDER
        # Above p = 10, edges differ in stiffness by more than float64 resolves, and rounding can stall the last digits.
        rough = classes > 2 or (classes and points > _MANY_POINTS)
        tol = options.tol or (1e-4 if first_order or p > 10 else _CLASS_TOL if rough else 1e-6)
        max_steps = options.max_steps or (_FIRST_ORDER_STEPS if first_order else newton.MAX_STEPS)
        return cls(p, options.solver or "auto", tol, max_steps)

    @property
    def first_order(self) -> bool:
        return self.solver in _FIRST_ORDER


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
            return [descend(settings.solver, problem, probe, u, p, tol, settings.max_steps) for u in guesses]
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


__getattr__ = old_name
