"""Damped Newton with homotopy in p (Flores, Calder and Lerman, 2019), for the graph and the continuum energies.

Every energy here is sum(w |g|^p) / p, where the gradient g is linear in the unknowns.
The flux is |g|^(p-2) g, made linear below ``floor`` so that a flat region keeps a finite, positive stiffness.

Newton's tangent is a poor guide on a power law: it overshoots from below and creeps from above. So each edge or
quadrature point has a target gradient: the size of g that would carry the flux which the last linear solve sent
through it, negative if that flux opposes g. The stiffness is the secant from g to the target, which tends to the
tangent as the two meet.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Protocol

import numpy as np

from .._core.jit import inline
from .._core.reporting import ConvergenceWarning, warn
from .._core.storage import stored
from .._core.threads import thread_map
from .._core.types import Array, Report
from .edges import Matrix

# Scaling the Hessian's diagonal by this keeps pivots positive where stiffnesses differ by more than float64 can
# hold. It alters the steps, not the minimiser.
DIAGONAL_SHIFT = 1 + 1e-14
# At large p, all of a node's stiffnesses can underflow. With this added, the node stays where it is.
LEAST_DIAGONAL = 1e-300

STIFF = 4
"""Above this p, the steps of Newton's method need more care."""
MAX_STEPS = 400
_HOMOTOPY_RATIO = 2.0
_HOMOTOPY_TOL = 1e-2
# How well each linear system is solved: for p from 2 to 4, below that, and above. These bound the linear solver's
# last step, and the error that it leaves is a few times less.
_RTOL, _SOFT_RTOL, _STIFF_RTOL = 0.25, 0.1, 0.01
# The p = 2 start is solved better than a step, since a rough one costs more steps on graphs like a line.
_START_RTOL = 0.05
_DECREMENT = 0.2  # After a step whose Newton decrement is this fraction of the energy, about 1% of it is left to lose.
_ROUNDING = 1e-14  # Values from 0 to 1 that differ by less are equal but for rounding.
_LEAST_LEFT = 0.25  # A fast fall can hide a slow part of the error.
# Up to this many unknowns, threads gain more by taking a few columns each than by sharing every kernel.
_SIDE_BY_SIDE, _COLUMNS_A_CHUNK = 200_000, 10


def weights_on_the_way(weights: Array, unit: float, q: float, p: float) -> Array:
    """The weights for the exponent q of a homotopy that ends at p: w^((q - 1) / (p - 1)), with w = unit * weights.

    Along a path, a slope is proportional to w^(-1 / (p - 1)), so these give every exponent the final slopes.
    """
    return weights if q == p else (unit * weights) ** ((q - 1) / (p - 1)) / unit


@inline
def power(x: float, exponent: float) -> float:
    """x^exponent, without a call to pow for the exponents of p = 2, 3 and 4."""
    if exponent == 1:
        return x
    if exponent == 0.5:
        return np.sqrt(x)
    if exponent == 0:
        return 1.0
    return x * x if exponent == 2 else x**exponent


@inline
def secant_stiffness(size: float, target: float, p: float, floor: float) -> tuple[float, float, float]:
    """The conductance |g|^(p-2) at |g| = ``size`` and at the target, and the slope of the flux between the two."""
    size = max(size, floor)
    goal = max(abs(target), floor)
    at_size, at_goal = power(size, p - 2), power(goal, p - 2)
    signed = goal if target >= 0 else -goal
    tangent = (p - 1) * at_size if size > floor else at_size
    apart = abs(size - signed) > 1e-6 * size
    return at_size, at_goal, (at_size * size - at_goal * signed) / (size - signed) if apart else tangent


@inline
def target_gradient(flux: float, agreement: float, size: float, p: float, least_flux: float) -> float:
    """The target for a flux of size ``flux``, whose product with g is ``agreement``, where |g| is now ``size``."""
    goal = power(flux, 1 / (p - 1)) if flux > least_flux else 0.0
    # A lower target would be so much softer than the tangent that steps overshoot.
    return max(goal if agreement >= 0 else -goal, (1 - 3 / (p - 1)) * size)


class Energy(Protocol):
    """sum(w |g|^p) / p, where the gradient g is linear in u. In its Hessian, fixed unknowns have identity rows."""

    floor: float
    """A |g| below this is too flat to matter when u is wanted to within 1."""

    def largest_gradient(self, u: Array) -> float: ...

    def start(self, u: Array, p: float, floor: float, *, harmonic: bool) -> None:
        """Stand at u. The flux of a ``harmonic`` u is balanced, so it is scaled to give the first target."""

    def relax(self) -> Array | None:
        """Smooth u before a step, if that pays, and return the change in it."""

    def linearise(self) -> tuple[Matrix, Array]:
        """The Hessian with secant stiffnesses, and minus the gradient."""

    def set_direction(self, step: Array) -> None: ...

    def line_derivatives(self, t: float) -> Array:
        """At u + t step: the energy's first and second derivatives in t, and p times the energy."""

    def take_step(self, t: float) -> None: ...


class LinearSolver(Protocol):
    name: str

    def solve(self, matrix: Matrix, rhs: Array, rtol: float) -> tuple[Array, bool]:
        """A solution, and whether it met the relative tolerance."""


@stored("outcome")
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
    steps = sum(outcome.steps for outcome in outcomes)
    residual = max(outcome.residual for outcome in outcomes)
    if not converged:
        warn(
            f"did not converge: after {steps} step(s) the residual is {residual:.1e}, against a tolerance of {tol:.1e};"
            " raise max_steps or tol",
            ConvergenceWarning,
        )
    return {"converged": converged, "steps": steps, "residual": float(residual)}


def side_by_side(solve: Callable[[Array], list[Outcome]], columns: int, unknowns: int) -> list[Outcome]:
    """``solve`` takes the numbers of some columns. The chunks depend on the problem alone, and so does the result."""
    chunks = max(-(-columns // _COLUMNS_A_CHUNK), min(columns, 2)) if unknowns <= _SIDE_BY_SIDE else 1
    return list(chain.from_iterable(thread_map(solve, np.array_split(np.arange(columns), chunks))))


def homotopy_steps(start: float, p: float) -> list[float]:
    """Exponents from ``start`` (left out) to p, with equal ratios of p - 1."""
    count = max(1, int(np.ceil(abs(np.log((p - 1) / (start - 1))) / np.log(_HOMOTOPY_RATIO) - 1e-9)))
    return [round(1 + float(q), 1) for q in np.geomspace(start - 1, p - 1, count + 1)[1:-1]] + [p]


def _error_after(s: list[float], t: float, p: float) -> float:
    """The estimate of max |u - u*| after Newton steps of the sizes s, of which the last was taken t times.

    If steps shrink at the rate theta = s_k / s_(k-1), those to come add up to s_k theta / (1 - theta). The estimate is
    twice that at the slower of the last two rates, and at most s_k. Up to p = 2 the rates mislead, so it is s_k.
    """
    rates = [now / before if 0 < before < np.inf and p > 2 else 1.0 for before, now in pairwise(s[-3:])]
    theta = max(rates)
    return s[-1] * max(t, 1) * (max(2 * theta / (1 - theta), _LEAST_LEFT) if theta < 1 / 3 else 1.0)


def _values_have_settled(s: list[float], error: float, p: float, tol: float) -> bool:
    """The error is within ``tol``, and the estimate holds: the steps halve, or are small even for a slow fall.

    Where u is flat, a step covers only 1 / (p - 1) of the way that is left.
    """
    return error <= tol and (s[-1] <= s[-2] / 2 or s[-1] * max(p - 1, 2) <= tol)


def _energy_has_settled(s: list[float], decrement: float, E: float, p: float, floor: float) -> bool:
    """The Newton decrement -grad E . du is a small fraction of the energy E.

    At large p, a short edge can hold nearly all of E while u is within its tolerance. Where the least energy is 0, the
    decrement stays as large as E, and a step below the ``floor`` ends the iteration.
    """
    return p <= STIFF or decrement <= _DECREMENT * E or s[-1] <= floor


class Newton:
    """Minimises one problem for any number of label columns, reusing its buffers and its linear solver."""

    def __init__(self, energy: Energy, solver: LinearSolver, max_steps: int = MAX_STEPS) -> None:
        self.energy = energy
        self.solver = solver
        self.max_steps = max_steps

    def _harmonic(self, u: Array, tol: float, *, rough: bool) -> Outcome:
        """Minimise at p = 2, in place."""
        size = np.inf
        for steps in range(1, self.max_steps + 1):
            self.energy.start(u, 2.0, 1.0, harmonic=False)
            rtol = _START_RTOL if rough else float(np.clip(0.1 * tol / min(size, 1), 1e-9, 0.1))
            step, solved = self.solver.solve(*self.energy.linearise(), rtol)
            u += step
            size = max(float(step.max()), -float(step.min()))
            if solved and size <= tol:
                return Outcome(u, True, steps, size)
            if rough or not np.isfinite(size):
                break
        return Outcome(u, False, steps, size)

    def solve(self, guesses: Iterable[Array], p: float, tol: float) -> list[Outcome]:
        """Minimise from each guess, in place. Only its fixed entries matter.

        Every p = 2 solve comes before any other, while the p = 2 factorisation is still in hand.
        """
        outcomes = [self._harmonic(u, tol if p == 2 else _HOMOTOPY_TOL, rough=p != 2) for u in guesses]
        if p != 2:
            for i, start in enumerate(outcomes):
                outcomes[i] = self.minimise(start.values, p, tol)
        return outcomes

    def minimise(self, u: Array, p: float, tol: float, start: float = 2.0) -> Outcome:
        """Minimise at p in place, given a u that is near the minimiser at the exponent ``start``."""
        outcome = Outcome(u, False, 0, np.inf)
        for q in homotopy_steps(start, p):
            self._descend(outcome, q, start, tol if q == p else max(tol, _HOMOTOPY_TOL), tol)
            start = q
        return outcome

    def _descend(self, outcome: Outcome, p: float, previous: float, tol: float, final_tol: float) -> None:
        """Take steps u += t du, where H du = -grad E and t is from a line search, until u and E have settled."""
        energy, u = self.energy, outcome.values
        steepest = energy.largest_gradient(u)
        outcome.converged = steepest <= _ROUNDING  # Then u is constant on each component, and has no energy to lose.
        if outcome.converged:
            outcome.residual = 0.0
            return
        # Centre the sizes of g on 1, so that their p-th powers use the whole range of float64.
        floor = max(min(energy.floor * final_tol, steepest), steepest * 10 ** (-min(400 / p, 15)))
        scale = 1 / np.sqrt(floor * steepest)
        energy.start(u * scale, p, floor * scale, harmonic=previous == 2 and p > 2)
        s = [np.inf, np.inf]  # The size of each step, in the maximum norm.
        rtol = _STIFF_RTOL if p > STIFF else _SOFT_RTOL if p < 2 else _RTOL
        while outcome.steps < self.max_steps:
            outcome.steps += 1
            if (change := energy.relax()) is not None:
                u += change / scale
            H, minus_gradient = energy.linearise()
            du, solved = self.solver.solve(H, minus_gradient, rtol)
            s.append(max(float(du.max()), -float(du.min())) / scale)
            if not np.isfinite(s[-1]) or not (solved or s[-1]):
                return
            energy.set_direction(du)
            decrement = float(np.einsum("i,i", minus_gradient, du))
            # The minimiser lies between 0 and 1, so no longer step is worth trying.
            t, pE = self._line_search(-decrement, 1 / max(s[-1], 1))
            u += t / scale * du
            outcome.residual = _error_after(s, t, p)
            settled = _values_have_settled(s, outcome.residual, p, tol)
            if solved and settled and _energy_has_settled(s, decrement, pE / p, p, floor):
                outcome.converged = True
                return
            energy.take_step(t)
            del H, minus_gradient, du  # They are freed before the next ones take their room.

    def _line_search(self, initial_slope: float, t: float) -> tuple[float, float]:
        """A step length at which the convex energy has nearly stopped falling, and p times the energy there."""
        low, high = 0.0, np.inf if t == 1 else t
        for _ in range(40):
            with np.errstate(all="ignore"):
                slope, curvature, energy = map(float, self.energy.line_derivatives(t))
            # Below rounding level the energy says nothing about the step: only flat regions are still moving.
            if np.isfinite(energy) and abs(slope) <= max(0.1 * abs(initial_slope), 1e-20 * energy):
                break
            if slope < 0 and t >= 2:
                break
            low, high = (t, high) if slope < 0 else (low, t)
            guess = min(t - slope / curvature, 2.0) if 0 < curvature < np.inf else np.nan
            steep = slope > 10 * abs(initial_slope)  # Newton's rule crawls down a high power.
            t = guess if low < guess < high and not steep else (low + min(high, 2.0)) / 2
        return t, energy
