"""The continuum energy on a mesh, for Newton's method: the power law at each quadrature point.

Here ``g`` and ``dg`` are (components, points): the gradient, and its change along a step.
"""

import numpy as np

from ..._core.jit import PARTS, chunk_of, parallel
from ..._core.types import Array, Chunk, Float1D, Float2D, Out
from ..._solvers.cg import dot
from ..._solvers.edges import Edges
from ..._solvers.newton import STIFF, power, secant_stiffness, target_gradient, weights_on_the_way
from .kernels import CONDUCTANCE, RADIAL, STIFFNESS
from .problem import PatchProblem

_GRAIN = 15_000


@parallel("target", _GRAIN)
def update_stiffness(
    chunk: Chunk, g: Float2D, target: Float1D, p: float, floor: float, coefficients: Out[Float2D]
) -> None:
    """Fill the (3, points) ``coefficients`` with the secant from g to its target."""
    for i in chunk_of(len(target), chunk):
        square = 0.0
        for axis in range(len(g)):
            square += g[axis, i] * g[axis, i]
        size = max(np.sqrt(square), floor)
        at_size, at_goal, along = secant_stiffness(size, target[i], p, floor)
        across = max(at_size, at_goal) if len(g) > 1 else along
        coefficients[CONDUCTANCE, i] = at_size
        coefficients[STIFFNESS, i] = across
        coefficients[RADIAL, i] = (along - across) / (size * size)


@parallel("target", _GRAIN)
def take_step(
    chunk: Chunk, g: Out[Float2D], dg: Float2D, t: float, coefficients: Float2D, p: float, floor: float,
    target: Out[Float1D],
) -> None:  # fmt: skip
    """g += t dg, and ``target`` becomes the gradient that carries the flux which the full step predicted."""
    least_flux = floor ** (p - 1)
    for i in chunk_of(len(target), chunk):
        along = 0.0
        for axis in range(len(g)):
            along += g[axis, i] * dg[axis, i]
        # The flux is measured in units of the stiffness, which keeps its square in range at large p.
        ratio = (coefficients[CONDUCTANCE, i] + coefficients[RADIAL, i] * along) / coefficients[STIFFNESS, i]
        square, flux_square, agreement = 0.0, 0.0, 0.0
        for axis in range(len(g)):
            flux = ratio * g[axis, i] + dg[axis, i]
            g[axis, i] += t * dg[axis, i]
            square += g[axis, i] * g[axis, i]
            flux_square += flux * flux
            agreement += flux * g[axis, i]
        flux = np.sqrt(flux_square) * coefficients[STIFFNESS, i]
        target[i] = target_gradient(flux, agreement, np.sqrt(square), p, least_flux)


@parallel("weights", _GRAIN)
def line_derivatives(
    chunk: Chunk, weights: Float1D, g: Float2D, dg: Float2D, t: float, p: float, floor: float, sums: Out[Float2D]
) -> None:
    """(PARTS, 3) partial sums, at g + t dg, of the energy's first and second derivatives in t and of p times it."""
    for part in chunk_of(PARTS, chunk):
        slope, curvature, energy = 0.0, 0.0, 0.0
        for i in chunk_of(len(weights), (np.int64(part), PARTS)):
            square, along, length = 0.0, 0.0, 0.0
            for axis in range(len(g)):
                moved = g[axis, i] + t * dg[axis, i]
                square += moved * moved
                along += moved * dg[axis, i]
                length += dg[axis, i] * dg[axis, i]
            size = np.sqrt(square)
            weight = weights[i] * power(max(size, floor), p - 2)
            slope += weight * along
            curvature += weight * (length + ((p - 2) * along * along / square if size > floor else 0.0))
            energy += weight * square
        sums[part, 0], sums[part, 1], sums[part, 2] = slope, curvature, energy


class MeshEnergy:
    """The integral of |grad u|^p rho^2 / p, as ``newton.Energy``."""

    floor = 0.01

    def __init__(self, problem: PatchProblem, p: float = 2.0) -> None:
        """Give the ``p`` that a homotopy ends at, for the density to follow it."""
        self._problem, self._weights, self._final = problem, problem.weights, p
        self._g, self._dg = np.empty((2, problem.components, len(problem.weights)))
        self._coefficients = np.empty((3, len(problem.weights)))

    def largest_gradient(self, u: Array) -> float:
        self._problem.gradients(u, self._g)
        return max(float(self._g.max()), -float(self._g.min()))

    def start(self, u: Array, p: float, floor: float, *, harmonic: bool) -> None:
        if self._final > STIFF:
            squares = self._problem.rho_squared
            self._weights = self._problem.weights * (weights_on_the_way(squares, 1.0, p, self._final) / squares)
        self._p = p
        self._floor = floor
        self._fresh = not harmonic
        self._problem.gradients(u, self._g)
        self._target = size = np.sqrt(np.einsum("ij,ij->j", self._g, self._g))
        if harmonic:
            flux = self._weights * size
            self._target = size ** (1 / (p - 1))
            self._target *= dot(flux, size) / np.float64(dot(flux, self._target))

    def relax(self) -> Array | None:
        change = self._problem.relax(self._g, self._p, self._weights)
        if change is not None and self._fresh:
            self._target = np.sqrt(np.einsum("ij,ij->j", self._g, self._g))
        self._fresh = False
        return change

    def linearise(self) -> tuple[Edges, Array]:
        update_stiffness(self._g, self._target, self._p, self._floor, self._coefficients)
        return self._problem.assemble(self._g, self._coefficients, self._weights)

    def set_direction(self, step: Array) -> None:
        self._problem.gradients(step, self._dg)

    def line_derivatives(self, t: float) -> Array:
        sums = np.empty((PARTS, 3))
        line_derivatives(self._weights, self._g, self._dg, t, self._p, self._floor, sums)
        return sums.sum(axis=0)

    def take_step(self, t: float) -> None:
        take_step(self._g, self._dg, t, self._coefficients, self._p, self._floor, self._target)

    def log_energy(self, u: Array, p: float) -> float:
        """The logarithm of sum(weights |g|^p), which itself may overflow."""
        if (steepest := self.largest_gradient(u)) == 0:
            return -np.inf
        self._g /= steepest
        sums = np.empty((PARTS, 3))
        line_derivatives(self._problem.weights, self._g, self._g, 0.0, p, 1e-100, sums)
        return float(np.log(sums[:, 2].sum()) + p * np.log(steepest))
