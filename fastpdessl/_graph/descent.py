"""The paper's first-order methods: gradient descent, Nesterov's acceleration and Adam.

Each is an endless sequence of iterates. A small gradient says little about the distance from the minimiser, so
``descend`` measures that distance now and then by the length of a Newton step, which it does not take.
"""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from .._base.types import Array
from .._solvers.cg import dot
from .._solvers.newton import Newton, Outcome
from .problem import GraphProblem

MAX_STEPS = 100_000

Downhill = Callable[[Array], tuple[Array, Array]]
"""Maps u to minus the gradient, and to the same divided by a bound on each node's curvature: a safe step."""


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


METHODS = {"gradient-descent": _gradient_descent, "nesterov": _nesterov, "adam": _adam}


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
    for steps, iterate in enumerate(METHODS[method](u, downhill), 1):
        if steps in (check, max_steps):
            distance = probe.minimise(iterate.copy(), p, tol, start=p).residual * max(p - 1, 1)
            if distance <= tol or steps == max_steps:
                break
            check += check // 2
    return Outcome(iterate, distance <= tol, steps, distance)
