"""Damped Newton with continuation in p, for any energy made of links."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.sparse import csr_matrix

from .._base.errors import ConvergenceWarning, warn
from .._base.types import Array, Report, static
from . import links
from .cg import dot
from .law import RADIAL

MAX_STEPS = 400
_RUNG_RATIO = 2.0
_RUNG_TOL = 1e-2
# How well each linear system is solved: for p from 2 to 4, below that, and above. These bound the linear solver's
# last step, and the error that it leaves is a few times less.
_RTOL, _SOFT_RTOL, _STIFF_RTOL = 0.25, 0.1, 0.01
# The p = 2 start is solved better than a step, since a rough one costs more steps on graphs like a line.
_START_RTOL = 0.05
_LEAST_LEFT = 0.25  # A fast fall can hide a slow part of the error.


class Problem(Protocol):
    """The energy sum(weights |g|^p) / p with g = differences(u). Fixed unknowns have identity rows."""

    weights: Array
    components: int
    floor: float
    """Links with |g| below this are too flat to matter when u is wanted to within 1."""
    matrix: csr_matrix

    def differences(self, u: Array, scale: float, out: Array) -> None:
        """Write scale * g(u) into the (components, links) array ``out``."""

    def assemble(self, g: Array, law: Array) -> Array:
        """Fill ``matrix`` with the Jacobian for the links' ``law``, and return minus the residual."""


class LinearSolver(Protocol):
    name: str

    def solve(self, matrix: csr_matrix, rhs: Array, rtol: float) -> tuple[Array, bool]:
        """A solution, and whether it met the relative tolerance."""


@dataclass
class Outcome:
    values: Array
    converged: bool
    steps: int
    residual: float
    """The distance from the minimiser, judged from the last steps. They show it better than a raw residual."""


def summarise(outcomes: list[Outcome], tol: float) -> Report:
    """The report on one outcome for each label column, with a warning if any fell short."""
    converged = all(outcome.converged for outcome in outcomes)
    steps, residual = sum(outcome.steps for outcome in outcomes), max(outcome.residual for outcome in outcomes)
    if not converged:
        warn(
            f"did not converge: after {steps} step(s) the residual is {residual:.1e}, against a tolerance of {tol:.1e};"
            " raise max_steps or tol",
            ConvergenceWarning,
        )
    return {"converged": converged, "steps": steps, "residual": residual}


def rungs(start: float, p: float) -> list[float]:
    """Exponents from ``start`` (left out) to p, with equal ratios of p - 1."""
    count = max(1, int(np.ceil(abs(np.log((p - 1) / (start - 1))) / np.log(_RUNG_RATIO) - 1e-9)))
    return [round(1 + float(q), 1) for q in np.geomspace(start - 1, p - 1, count + 1)[1:-1]] + [p]


def _share_left(rate: float) -> float:
    """How much of a step's size may remain as error, if steps shrink at this rate: twice the sum of those to come."""
    return max(2 * rate / (1 - rate), _LEAST_LEFT) if rate < 1 / 3 else 1.0


class Newton:
    """Minimises one problem for any number of label columns, reusing its buffers and its linear solver."""

    def __init__(self, problem: Problem, solver: LinearSolver, max_steps: int = MAX_STEPS) -> None:
        self.problem, self.solver, self.max_steps = problem, solver, max_steps
        count = len(problem.weights)
        self._axes = static(problem.components)
        self._g, self._dg = np.empty((2, problem.components, count))
        self._law = np.empty((2 if problem.components == 1 else 3, count))
        self._aim = np.empty(count)
        self._sums = np.empty((links.PARTS, 3))

    def _harmonic(self, u: Array, tol: float, *, rough: bool) -> Outcome:
        self._law[:RADIAL], self._law[RADIAL:] = 1.0, 0.0
        u, size = u.copy(), np.inf
        for steps in range(1, self.max_steps + 1):
            self.problem.differences(u, 1.0, self._g)
            rhs = self.problem.assemble(self._g, self._law)
            rtol = _START_RTOL if rough else float(np.clip(0.1 * tol / min(size, 1), 1e-9, 0.1))
            step, solved = self.solver.solve(self.problem.matrix, rhs, rtol)
            u += step
            size = float(np.abs(step).max())
            if solved and size <= tol:
                return Outcome(u, True, steps, size)
            if rough or not np.isfinite(size):
                break
        return Outcome(u, False, steps, size)

    def solve(self, guesses: Iterable[Array], p: float, tol: float) -> list[Outcome]:
        """Minimise from each guess, of which only the fixed entries matter.

        Every p = 2 solve comes before any other, while the p = 2 factorisation is still in hand.
        """
        outcomes = [self._harmonic(u, tol if p == 2 else _RUNG_TOL, rough=p != 2) for u in guesses]
        if p != 2:
            for i, start in enumerate(outcomes):
                outcomes[i] = self.minimise(start.values, p, tol)
        return outcomes

    def minimise(self, u: Array, p: float, tol: float, start: float = 2.0) -> Outcome:
        """Minimise at p, given a u that is near the minimiser at the exponent ``start``."""
        outcome = Outcome(u.copy(), False, 0, np.inf)
        for q in rungs(start, p):
            self._descend(outcome, q, start, tol if q == p else max(tol, _RUNG_TOL), tol)
            start = q
        return outcome

    def log_energy(self, u: Array, p: float) -> float:
        """The logarithm of sum(weights |g|^p), which itself may overflow."""
        self.problem.differences(u, 1.0, self._g)
        steepest = float(np.abs(self._g).max())
        if steepest == 0:
            return -np.inf
        self._g /= steepest
        links.slopes(self.problem.weights, self._g, self._g, 0.0, p, 1e-100, self._sums, self._axes)
        return float(np.log(self._sums[:, 2].sum()) + p * np.log(steepest))

    def _descend(self, outcome: Outcome, p: float, previous: float, tol: float, final_tol: float) -> None:
        problem, g, dg, law, aim, axes = self.problem, self._g, self._dg, self._law, self._aim, self._axes
        u = outcome.values
        problem.differences(u, 1.0, g)
        steepest = max(float(g.max()), -float(g.min()))
        outcome.converged = steepest == 0
        if outcome.converged:
            outcome.residual = 0.0
            return
        # Centre the links' sizes on 1, so that their p-th powers use the whole range of float64.
        floor = max(problem.floor * final_tol, steepest * 10 ** (-min(400 / p, 15)))
        scale = 1 / np.sqrt(floor * steepest)
        floor *= scale
        g *= scale
        self._take_aim(p, previous)
        size, rate, rtol = np.inf, 1.0, _STIFF_RTOL if p > 4 else _SOFT_RTOL if p < 2 else _RTOL
        while outcome.steps < self.max_steps:
            outcome.steps += 1
            links.respond(g, aim, p, floor, law, axes)
            rhs = problem.assemble(g, law)
            step, solved = self.solver.solve(problem.matrix, rhs, rtol)
            last, size = size, max(float(step.max()), -float(step.min())) / scale
            if not np.isfinite(size) or not (solved or size):
                return
            problem.differences(step, 1.0, dg)
            # The minimiser lies between 0 and 1, so no longer step is worth trying.
            t = self._line_search(-float(np.einsum("i,i", rhs, step)), p, floor, 1 / max(size, 1))
            step *= t / scale
            u += step
            earlier, rate = rate, size / last if 0 < last < np.inf and p > 2 else 1.0  # Below 2, rates mislead.
            outcome.residual = size * max(t, 1) * _share_left(max(rate, earlier))
            if solved and outcome.residual <= tol and (size <= last / 2 or size * max(p - 1, 2) <= tol):
                outcome.converged = True
                return
            links.advance(g, dg, t, law, p, floor, aim, axes)

    def _take_aim(self, p: float, previous: float) -> None:
        """The flux of a p = 2 minimiser is balanced, so it is a fair first aim once scaled to do the same work."""
        g, aim = self._g, self._aim
        size = np.abs(g[0]) if len(g) == 1 else np.sqrt(np.einsum("ij,ij->j", g, g))
        if previous == 2 and p > 2:
            aim[:] = size
            aim **= 1 / (p - 1)
            flux = np.multiply(self.problem.weights, size, out=self._dg[0])
            aim *= dot(flux, size) / np.float64(dot(flux, aim))
        else:
            aim[:] = size

    def _line_search(self, initial_slope: float, p: float, floor: float, t: float) -> float:
        """A step length at which the convex energy has nearly stopped falling."""
        low, high = 0.0, np.inf if t == 1 else t
        for _ in range(40):
            links.slopes(self.problem.weights, self._g, self._dg, t, p, floor, self._sums, self._axes)
            with np.errstate(all="ignore"):
                slope, curvature, energy = (float(total) for total in self._sums.sum(axis=0))
            # Below rounding level the energy says nothing about the step: only flat links are still moving.
            if np.isfinite(energy) and abs(slope) <= max(0.1 * abs(initial_slope), 1e-20 * energy):
                break
            if slope < 0 and t >= 2:
                break
            low, high = (t, high) if slope < 0 else (low, t)
            guess = min(t - slope / curvature, 2.0) if 0 < curvature < np.inf else np.nan
            steep = slope > 10 * abs(initial_slope)  # Newton's rule crawls down a high power.
            t = guess if low < guess < high and not steep else (low + min(high, 2.0)) / 2
        return t
