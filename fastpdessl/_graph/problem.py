"""The energy of a weighted graph, for Newton's method."""

import numpy as np

from .._base.sorting import gather
from .._base.types import Array
from .._solvers.edges import Edges, Pattern
from .._solvers.power_law import DIAGONAL_SHIFT, LEAST_DIAGONAL, PARTS, STIFF, weights_on_the_way
from .kernels import Iterate, WeightedEdges, edge_line_derivatives, gradient_and_hessian

_NO_STEP = np.empty(0)


class GraphProblem:
    """The sum over edges of ``unit`` w |g|^p / p, as ``newton.Energy``. It holds one number an edge of its own."""

    _final: tuple[Array, float] | None = None

    def __init__(self, pattern: Pattern, weights: Array, unit: float, fixed: Array, p: float = 2.0) -> None:
        """``fixed`` is a mask of the nodes. Give the ``p`` that a homotopy ends at, for the weights to follow it."""
        self.floor = 0.01 / pattern.rows  # A path of flat edges then adds up to less than the tolerance.
        self._pattern = pattern
        self._edges = WeightedEdges(pattern.heads, pattern.tails, weights, float(unit))
        self._fixed = np.flatnonzero(fixed)
        self._pinned = np.flatnonzero(gather(fixed, pattern.heads) | gather(fixed, pattern.tails))
        self._pinned_stiffness = np.zeros(len(self._pinned))
        self._stiffness = np.empty(len(weights))
        if p > STIFF:
            self._final = weights, p

    def _sums(self, u: Array, step: Array, t: float, p: float, floor: float) -> Array:
        sums = np.empty((PARTS, 4))
        edge_line_derivatives(self._edges, Iterate(u, step, float(t), float(p), float(floor)), sums)
        return sums

    def value(self, u: Array, p: float, floor: float) -> float:
        """p times the energy."""
        return float(self._sums(u, u, 0.0, p, floor)[:, 2].sum())

    def largest_gradient(self, u: Array) -> float:
        return float(self._sums(u, u, 0.0, 2.0, 1.0)[:, 3].max())

    def start(self, u: Array, p: float, floor: float, *, harmonic: bool = False, frozen: bool = False) -> None:
        """The Hessian of a ``frozen`` conductance is the secant through g = 0."""
        if self._final:
            weights, final = self._final
            self._edges = self._edges._replace(weights=weights_on_the_way(weights, self._edges.unit, p, final))
        self._u = u
        self._step = _NO_STEP
        self._t = 0.0
        self._p = p
        self._floor = floor
        self._first_target = (-1.0 if frozen else 1.0), 1.0
        if harmonic:
            exponent = 1 / (p - 1)
            self._first_target = self.value(u, 2.0, 1.0) / np.float64(self.value(u, 1 + exponent, 1e-100)), exponent

    def relax(self) -> None:
        return None

    def linearise(self) -> tuple[Edges, Array]:
        blocks = self._pattern.edge_starts
        stiffness = self._stiffness
        diagonal, descent = np.zeros(len(self._u)), np.zeros(len(self._u))
        stiffness[self._pinned] = self._pinned_stiffness
        at = Iterate(self._u, self._step, float(self._t), float(self._p), float(self._floor))
        gradient_and_hessian(self._edges, blocks[:-1], at, *self._first_target, stiffness, diagonal, descent)
        gradient_and_hessian.on_one_thread(
            self._edges, blocks[-2:], at, *self._first_target, stiffness, diagonal, descent
        )
        self._step = _NO_STEP
        self._pinned_stiffness = stiffness[self._pinned]
        diagonal *= DIAGONAL_SHIFT
        diagonal += LEAST_DIAGONAL
        stiffness[self._pinned], diagonal[self._fixed], descent[self._fixed] = 0.0, 1.0, 0.0
        return Edges(self._pattern, stiffness, diagonal), descent

    def set_direction(self, step: Array) -> None:
        self._step = step

    def line_derivatives(self, t: float) -> Array:
        return self._sums(self._u, self._step, t, self._p, self._floor)[:, :3].sum(axis=0)

    def take_step(self, t: float) -> None:
        self._u += t * self._step
        self._t = t
