"""The paper's own scheme: the gradient flow in strong form on Chebyshev patches, by semi-implicit Euler steps.

Patch lines run through every label. Each patch keeps its own copy of the nodes that it shares. Of the rows of a
shared node, one matches the fluxes and the others match the values.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .._core.jit import chunk_of, parallel
from .._core.storage import stored
from .._core.types import Array, Chunk, Float2D, Float3D, Long2D, Long3D, Out, Report
from .._solvers.newton import Outcome, homotopy_steps, summarise
from .._solvers.scaling import Range, completed, independent
from . import polynomials
from .domain import ContinuumSettings, Frame
from .field import Field, TensorField
from .tree import lattice

BETA = 0.01
NODES, _TOL = 10, 1e-5
_MAX_UNKNOWNS = 40_000
_MAX_ENTRIES = 2 * 10**7
_THINNEST = 1e-4
_REGULARISATION = 1e-3
_LONGEST_STEP = 10.0  # Where u is flat, longer time steps can set the iteration wandering for ever.
_PATIENCE = 60  # Newton's steps for one exponent. Where they converge at all, they mostly take under half as many.
_ADVICE = 'use the default scheme="weak"'


@stored("patches")
class Patches(NamedTuple):
    """Patches of m^d nodes. Along an axis, the derivative is ``scale[patch, axis] * derivative``."""

    derivative: Float2D
    """The (m, m) Chebyshev differentiation matrix."""
    lines: Long3D
    """(d, nodes, m): the nodes on the line through each node, along each axis."""
    place: Long2D
    """(nodes, d): where on those lines each node is."""
    scale: Float2D
    rho_squared: Float2D
    """(patches, nodes)."""
    row_weights: Float3D
    """(patches, nodes, 1 + d): the weights of div F, and of each component of F, in a node's equation."""


@parallel("jacobians", 10_000)
def residual_and_jacobian(
    chunk: Chunk, patches: Patches, u: Float2D, p: float, regularisation: float, p_minus_2: float,
    residuals: Out[Float2D], jacobians: Out[Float3D],
) -> None:  # fmt: skip
    """The patched pseudo-spectral residual and Jacobian of the paper's equations (17) and (18).

    At each node the residual is row_weights . (div F, F), for the flux
    F = rho^2 (|grad u|^2 + regularisation^2)^(p/2 - 1) grad u. ``u`` and ``residuals`` are (patches, nodes), and
    ``jacobians`` is (patches, nodes, nodes). With ``p_minus_2`` = 0 they are those of a frozen conductance.
    """
    derivative, lines, place, scale, rho_squared, row_weights = patches
    d, size, m = lines.shape
    gradient = np.empty(d)
    flux = np.empty((d, size))
    for patch in chunk_of(len(u), chunk):
        flux_jacobian = np.zeros((d, size, size))
        for i in range(size):
            square = regularisation * regularisation
            for a in range(d):
                gradient[a] = 0.0
                for k in range(m):
                    gradient[a] += scale[patch, a] * derivative[place[i, a], k] * u[patch, lines[a, i, k]]
                square += gradient[a] * gradient[a]
            conductance = rho_squared[patch, i] * square ** (p / 2 - 1)
            for a in range(d):
                flux[a, i] = conductance * gradient[a]
                for b in range(d):
                    stiffness = conductance * ((a == b) + p_minus_2 * gradient[a] * gradient[b] / square)
                    for k in range(m):
                        flux_jacobian[a, i, lines[b, i, k]] += stiffness * scale[patch, b] * derivative[place[i, b], k]
        for i in range(size):
            residuals[patch, i] = 0.0
            for j in range(size):
                jacobians[patch, i, j] = 0.0
            for a in range(d):
                for k in range(m):
                    weight = row_weights[patch, i, 0] * scale[patch, a] * derivative[place[i, a], k]
                    weight += row_weights[patch, i, 1 + a] if k == place[i, a] else 0.0
                    other = lines[a, i, k]
                    residuals[patch, i] += weight * flux[a, other]
                    for j in range(size):
                        jacobians[patch, i, j] += weight * flux_jacobian[a, other, j]


def _chebyshev(m: int) -> tuple[Array, Array, Array]:
    """Nodes on [0, 1], the differentiation matrix and the Clenshaw-Curtis weights."""
    t = -np.cos(np.pi * np.arange(m) / (m - 1))
    chebyshev = np.polynomial.chebyshev
    inverse = np.linalg.inv(chebyshev.chebvander(t, m - 1))
    derivative = 2 * chebyshev.chebval(t, chebyshev.chebder(inverse)).T
    return (t + 1) / 2, derivative, chebyshev.chebval(1, chebyshev.chebint(inverse, lbnd=-1)) / 2


def _breaks(unit: Array, m: int, max_unknowns: int) -> list[Array]:
    d = unit.shape[1]
    if d == 3:
        raise ValueError(f"collocation is for d <= 2; {_ADVICE}")
    breaks = [np.unique(np.r_[0, np.round(x, 7), 1]) for x in unit.T]
    patches = int(np.prod([len(b) - 1 for b in breaks]))
    if patches * m**d > max_unknowns or patches * m ** (2 * d) > _MAX_ENTRIES:
        raise ValueError(
            f"collocation needs patch lines through every label, and cannot afford the {patches:,} patches that"
            f" these {len(unit):,} labels make; {_ADVICE}"
        )
    if min(np.diff(b).min() for b in breaks) < _THINNEST:
        raise ValueError(f"labels that are nearly in line would make collocation patches too thin; {_ADVICE}")
    return breaks


@stored("flow")
class Flow:
    """The system mass du/dt = R(u). Algebraic rows have no mass."""

    def __init__(self, frame: Frame, breaks: list[Array], unit: Array, m: int) -> None:
        d = frame.d
        self._frame, self._breaks = frame, breaks
        counts = np.array([len(b) - 1 for b in breaks])
        self.nodes, derivative, weights = _chebyshev(m)
        cells = np.indices(tuple(counts)).reshape(d, -1).T
        local = lattice(m, d)
        strides = m ** np.arange(d)[::-1]
        lines = np.stack(
            [(np.arange(m**d) - local[:, a] * strides[a])[:, None] + np.arange(m) * strides[a] for a in range(d)]
        )
        low = np.column_stack([b[i] for b, i in zip(breaks, cells.T, strict=True)])
        widths = np.column_stack([np.diff(b)[i] for b, i in zip(breaks, cells.T, strict=True)])
        scale = 1 / (widths * frame.sides)
        points = low[:, None] + self.nodes[local] * widths[:, None]
        self.positions = points.reshape(-1, d)
        rho_squared = frame.density(self.positions).reshape(len(cells), -1) ** 2
        self._weights = rho_squared * np.outer(1 / scale.prod(axis=1), weights[local].prod(axis=1))

        shape = tuple(counts * (m - 1) + 1)
        place = (cells[:, None] * (m - 1) + local).reshape(-1, d)
        _, first, site, copies = np.unique(
            np.ravel_multi_index(tuple(place.T), shape), return_index=True, return_inverse=True, return_counts=True
        )
        normal = np.tile((local == m - 1).astype(float) - (local == 0), (len(cells), 1))
        outer = (place == 0) | (place == np.array(shape) - 1)
        alone = copies[site] == 1
        divergence = np.where(outer.any(axis=1), BETA, 1.0) * alone
        row_weights = np.c_[divergence, -normal * (alone[:, None] | ~outer)].reshape(len(cells), -1, d + 1)
        self.patches = Patches(*map(np.ascontiguousarray, (derivative, lines, local, scale, rho_squared, row_weights)))

        # A label on a corner that four patches share is all but ignored, so it moves one node along an edge.
        labelled = np.column_stack(
            [np.searchsorted(b, np.round(x, 7)) for b, x in zip(breaks, unit.T, strict=True)]
        ) * (m - 1)
        labelled[:, 0] += copies[np.ravel_multi_index(tuple(labelled.T), shape)] > 2
        self.fixed = first[np.ravel_multi_index(tuple(labelled.T), shape)]
        n = len(site)
        master = first[site]
        free = np.ones(n)
        free[self.fixed] = 0
        self._sum = sp.diags(free) @ sp.csr_matrix((np.ones(n), (master, np.arange(n))), (n, n))
        self._match = sp.csr_matrix((np.ones(n), (np.arange(n), master)), (n, n)) - sp.identity(n)
        self._mass = alone * free
        self._pinned = 1 - free

    def linearise(self, u: Array, p: float, *, frozen: bool = False) -> tuple[Array, sp.csr_matrix]:
        """R(u) and its Jacobian, in which the conductance may be ``frozen``. A label's row is empty."""
        patches, size = self.patches.rho_squared.shape
        residuals = np.empty((patches, size))
        blocks = np.empty((patches, size, size))
        p_minus_2 = 0.0 if frozen else p - 2.0
        residual_and_jacobian(self.patches, u.reshape(patches, size), p, _REGULARISATION, p_minus_2, residuals, blocks)
        jacobian = sp.bsr_matrix((blocks, np.arange(patches), np.arange(patches + 1))).tocsr()
        return self._sum @ residuals.ravel() + self._match @ u, self._sum @ jacobian + self._match

    def _implicit(self, jacobian: sp.csr_matrix, tau: float) -> Callable[[Array], Array]:
        """The map from a residual to the step that it takes in the time ``tau``."""
        system = sp.diags(self._mass / tau + self._pinned) - jacobian
        scale = 1 / abs(system).max(axis=1).toarray().ravel()
        try:
            factors = splu((sp.diags(scale) @ system).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
        except RuntimeError:
            raise ValueError(f"the collocation Jacobian is singular in float64; lower p, or {_ADVICE}") from None
        return lambda residual: factors.solve(scale * residual)

    def harmonic(self, labels: Array) -> Outcome:
        """The solution at p = 2, which takes one step."""
        outcome = Outcome(np.zeros(len(self.positions)), False, 0, np.inf)
        outcome.values[self.fixed] = labels
        self._by_newton(outcome, 2.0, 0.0, 1)
        return outcome

    def to_steady_state(self, outcome: Outcome, p: float, tol: float, max_steps: int) -> None:
        """Reach the steady state. If Newton's steps wander, start again with slower and steadier ones."""
        start = outcome.values
        self._by_newton(outcome, p, tol, min(outcome.steps + _PATIENCE, max_steps))
        if not outcome.converged and outcome.steps < max_steps:
            outcome.values = start
            self._by_freezing(outcome, p, tol, max_steps)

    def _by_freezing(self, outcome: Outcome, p: float, tol: float, max_steps: int) -> None:
        """With the conductance frozen, a step overshoots up to p - 1 times. Half of what is safe is taken."""
        while outcome.steps < max_steps and not outcome.converged:
            outcome.steps += 1
            residual, matrix = self.linearise(outcome.values, p, frozen=True)
            step = self._implicit(matrix, np.inf)(residual)
            outcome.values = outcome.values + step / (2 * max(p - 1, 1))
            outcome.residual = float(np.abs(step).max())
            outcome.converged = outcome.residual <= tol

    def _by_newton(self, outcome: Outcome, p: float, tol: float, max_steps: int) -> None:
        """Step until u stops changing. The time step grows while steps contract, and shrinks when one does not."""
        tau = np.inf if p == 2 else 1.0
        outcome.converged = False
        residual, jacobian = self.linearise(outcome.values, p)
        while outcome.steps < max_steps and not outcome.converged:
            outcome.steps += 1
            step_for = self._implicit(jacobian, tau)
            step = step_for(residual)
            size = outcome.residual = float(np.abs(step).max())
            for damping in 0.5 ** np.arange(6):
                trial = outcome.values + damping * step
                residual, jacobian = self.linearise(trial, p)
                following = step_for(residual - self._mass * damping * step / tau)
                if np.linalg.norm(following) <= (1 - damping / 4) * np.linalg.norm(step):
                    break
            outcome.values = trial
            outcome.converged = p == 2 or (size <= tol and tau >= 1)
            tau = min(tau * (4 if damping == 1 else max(damping, 0.1)), _LONGEST_STEP)

    def field(self, values: Array, limits: Range) -> Field:
        """The function with these (unknowns, columns) values."""
        by_patch = values.reshape(len(self._weights), -1, values.shape[1])
        coefficients = polynomials.from_nodes(self.nodes, by_patch, self._frame.d)
        return TensorField(self._breaks, self._frame.box, coefficients, limits)

    def report(self, u: Array, p: float) -> Report:
        """The size of the mesh, and the energy of a u in the user's units."""
        energy = self._frame.energy(self.log_energy(u, p), p)
        return {"degree": len(self.nodes) - 1, "patches": len(self._weights), "unknowns": len(u), "energy": energy}

    def log_energy(self, u: Array, p: float) -> float:
        derivative, lines, local, scale, *_ = self.patches
        along = u.reshape(len(scale), -1)[:, lines]
        gradients = np.einsum("paik,iak,pa->pia", along, derivative[local], scale)
        sizes = np.linalg.norm(gradients, axis=2) + 1e-300
        return float(np.log((self._weights * (sizes / sizes.max()) ** p).sum()) + p * np.log(sizes.max()))


def discretise(frame: Frame, points: Array, settings: ContinuumSettings) -> Flow:
    if frame.domain and frame.domain.is_parted():
        raise ValueError(f"collocation's patches fill the box, and would conduct across the density's voids; {_ADVICE}")
    m, unit = settings.nodes or NODES, frame.to_unit(points)
    breaks = _breaks(unit, m, settings.max_unknowns or _MAX_UNKNOWNS)
    if len(np.unique(np.round(unit, 7), axis=0)) < len(unit):
        raise ValueError(f"labels are too close for collocation to tell apart; {_ADVICE}")
    return Flow(frame, breaks, unit, m)


def solve_by_collocation(
    frame: Frame, points: Array, targets: Array, settings: ContinuumSettings
) -> tuple[Field, Report]:
    p, tol, limits = settings.p, settings.tol or _TOL, Range.of(targets)
    flow = discretise(frame, points, settings)
    outcomes = []
    for column in independent(limits.to_unit(targets)).T:
        outcomes.append(outcome := flow.harmonic(column))
        for q in homotopy_steps(2, p):
            flow.to_steady_state(outcome, q, tol if q == p else max(tol, 1e-2), settings.max_steps)
    values = completed(np.column_stack([outcome.values for outcome in outcomes]), targets)
    field = flow.field(limits.low + limits.span * values, limits)
    return field, {"solver": "lu", **flow.report(values[:, 0] * limits.span[0], p), **summarise(outcomes, tol)}
