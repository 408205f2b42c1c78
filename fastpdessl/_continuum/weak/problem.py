"""The weak form on a mesh, as a problem for the Newton driver.

The minimiser has a cusp r^((p - d) / (p - 1)) at each label, which no polynomial follows. So a label is imposed by a
penalty, as in Peaceman's model of a well. Picture a spring from the label to the nearest vertex: one more term of the
energy, with the resistance that the patches there would gain if they were refined for ever. In 1-D and at large p they
would gain next to none, and the vertex is simply held at the label's value.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from ..._base.arrays import static
from ..._base.once import cached_property
from ..._base.sorting import counting_sort
from ..._base.types import Array, DensityFunction
from ..._solvers.aggregation import Coarsening
from ..._solvers.edges import Edges
from ..._solvers.power_law import DIAGONAL_SHIFT
from ..._solvers.smoothing import restrict
from ..fields import polynomials
from ..fields.tree import lattice
from . import kernels
from .kernels import CONDUCTANCE, RADIAL, STIFFNESS
from .mesh import Mesh
from .refinement import LARGE_P, Anchors
from .relaxation import relax

# Relaxation repaid its cost from about LARGE_P on, in 2-D and in 3-D. From 2 to 8 sweeps were about as fast.
_SWEEPS = 6


def _reduced_integration(basis_gradients: Array) -> Array:
    """One quadrature point for a whole patch of degree 1, whose |g|^2 is the mean over the Gauss points.

    With a term for each Gauss point, a large p would punish any bending of u within a patch, and the mesh would lock.
    """
    kinds, points, _, nodes = basis_gradients.shape
    factor = np.linalg.qr(basis_gradients.reshape(kinds, -1, nodes)[..., 1:] / np.sqrt(points)).R
    return np.concatenate([-factor.sum(axis=2, keepdims=True), factor], axis=2)[:, None].copy()


class PatchProblem:
    """The energy on the box with these ``sides``. The last entries of u, one for each label, are fixed.

    ``spring`` is the length of the springs, in patch widths. With a length of 0 their vertices are fixed too.
    """

    def __init__(
        self, mesh: Mesh, sides: Array, density: DensityFunction, anchors: Anchors, p: float, spring: float
    ) -> None:
        tree = mesh.tree
        d = len(sides)
        self.mesh = mesh
        self._nodes = mesh.nodes
        self._kind = mesh.kind
        self.free = len(mesh)
        self._basis_gradients = mesh.basis_gradients * (tree.roots / sides)[:, None]
        self._scale = 2.0**tree.level
        points, weights = (part[lattice(mesh.degree + 1, d)] for part in polynomials.gauss(mesh.degree + 1))
        volumes = (tree.size * sides).prod(axis=1)
        weights = np.outer(volumes, weights.prod(axis=1)).ravel() * density(tree.points(points).reshape(-1, d)) ** 2
        if mesh.degree == 1:
            self._basis_gradients = _reduced_integration(self._basis_gradients)
            weights = weights.reshape(len(tree), -1).sum(axis=1)
        self.components = self._basis_gradients.shape[2]
        self._first_spring = len(weights)

        # The patches around a vertex each add a spring, in parallel.
        self._vertices = mesh.vertices(anchors.levels, anchors.corners)
        around = anchors.positions(tree.roots)[:, None] + (lattice(2, d) - 0.5) * tree.size.min(axis=0)
        inside = ((around > 0) & (around < 1)).all(axis=2)
        widths = volumes[tree.locate(around)] ** (1 / d)
        narrowest = widths.min(axis=1)
        sections = narrowest ** (d - 1) * (inside * (narrowest[:, None] / widths) ** (p - d)).sum(axis=1)
        self.rigid = not spring
        self._lengths = (spring or np.inf) * narrowest  # The term of a rigid spring has no gradient and no weight.
        self.weights = np.r_[weights, sections * spring * narrowest * density(anchors.points) ** 2]
        self._lay_out()

    def _lay_out(self) -> None:
        """Each patch's matrix is a clique of its own, and the Jacobian is their sum over the unknowns."""
        self._elements = kernels.Elements(self._nodes, self._kind, self._basis_gradients, self._scale)
        places = np.arange(self._nodes.size, dtype=np.uint32).reshape(self._nodes.shape)
        heads, tails = (
            (places[:, :1] + ends.astype(np.uint32)).ravel() for ends in np.triu_indices(places.shape[1], 1)
        )
        size = self.free + len(self._lengths)
        self.fixed = np.r_[self._vertices[: len(self._vertices) * self.rigid], self.free : size]
        rows = np.arange(size, dtype=np.uint32)
        rows[self.fixed] = size
        self._sum = Coarsening(heads, tails, rows[self._nodes.ravel()], size)

    def with_labels(self, values: Array, labels: Array) -> Array:
        """The vector u, from values at the mesh's nodes. Labels that share a vertex get their mean."""
        which = np.unique(self._vertices, return_inverse=True)[1]
        u = np.r_[values, (np.bincount(which, labels) / np.bincount(which))[which]]
        if self.rigid:
            u[self._vertices] = u[self.free :]
        return u

    def parts(self, subsets: list[Array]) -> tuple["PatchProblem", list["Part"]]:
        """The sum of the energies on some subsets of the patches. They share no unknown, and no flux leaves one."""
        parts, vertices = [], []
        free = 0
        for patches in subsets:
            uses = np.bincount(self._nodes[patches].ravel(), minlength=self.free)
            unknowns = np.flatnonzero(uses)
            number = np.empty(self.free, np.uint32)
            number[unknowns] = free + np.arange(len(unknowns))
            labels = np.flatnonzero(uses[self._vertices])
            vertices.append(number[self._vertices[labels]])
            rim = number[unknowns[uses[unknowns] < self._uses[unknowns]]]
            parts.append(Part(len(unknowns), number[self._nodes[patches]], labels, rim))
            free += len(unknowns)
        patches, labels = np.concatenate(subsets), np.concatenate([part.labels for part in parts])
        weights = self.weights[: self._first_spring].reshape(len(self._kind), -1)[patches].ravel()
        union = copy(self)
        union.free = free
        union.weights = np.r_[weights, self.weights[self._first_spring + labels]]
        union._nodes = np.vstack([part.nodes for part in parts])
        union._kind = self._kind[patches]
        union._scale = self._scale[patches]
        union._first_spring = len(weights)
        union._vertices = np.concatenate(vertices)
        union._lengths = self._lengths[labels]
        union._lay_out()
        return union, parts

    @cached_property
    def _uses(self) -> Array:
        """The number of patches at each unknown."""
        return np.bincount(self._nodes.ravel())

    def gradients(self, u: Array, out: Array) -> None:
        """Write g(u) into the (components, points) array ``out``. The springs come last."""
        kernels.gradients(self._elements, u, out)
        out[0, self._first_spring :] = (u[self._vertices] - u[self.free :]) / self._lengths
        out[1:, self._first_spring :] = 0.0

    def relax(self, g: Array, p: float) -> Array | None:
        """Sweep to and fro over the unknowns, updating g, and return their change; or None where that does not pay."""
        if p <= LARGE_P or self.mesh.degree > 1 or not self.rigid:
            return None
        places, starts = counting_sort(self._nodes.ravel(), self.free)
        movable = np.ones(self.free, bool)
        movable[self._vertices] = False
        unknowns, change = np.flatnonzero(movable).astype(np.uint32), np.zeros(self.free + len(self._lengths))
        sweeps = np.tile(np.r_[unknowns, unknowns[::-1]], _SWEEPS // 2)
        relax(self._elements, sweeps, starts, places, self.weights ** (2 / p), float(p), g, change)
        return change

    def assemble(self, g: Array, coefficients: Array) -> tuple[Edges, Array]:
        """The Jacobian, with identity rows for the fixed entries, and minus the residual."""
        patches, size = self._nodes.shape
        couplings, (diagonals, residuals) = np.empty((patches, size * (size - 1) // 2)), np.empty((2, patches, size))
        unrolled = static(size if self._basis_gradients.shape[2:] in kernels.UNROLLED else 1)
        kernels.patch_systems(self._elements, self.weights, g, coefficients, couplings, diagonals, residuals, unrolled)
        jacobian = self._sum(couplings.ravel(), diagonals.ravel())
        diagonal, residual = jacobian.diagonal, np.empty(jacobian.pattern.rows)
        restrict(self._nodes.ravel(), residuals.ravel(), residual)
        springs = slice(self._first_spring, None)
        stretch = g[0, springs]
        share = self.weights[springs] / self._lengths
        stiffness = coefficients[STIFFNESS, springs] + coefficients[RADIAL, springs] * stretch**2
        np.add.at(residual, self._vertices, share * coefficients[CONDUCTANCE, springs] * stretch)
        np.add.at(diagonal, self._vertices, share * stiffness / self._lengths)
        diagonal *= DIAGONAL_SHIFT
        diagonal[self.fixed], residual[self.fixed] = 1.0, 0.0
        return jacobian, np.negative(residual, out=residual)


class Part(NamedTuple):
    free: int
    """The number of its unknowns, which follow those of the parts before it."""
    nodes: Array
    """The unknowns of each of its patches."""
    labels: Array
    rim: Array
    """The unknowns that patches outside it would use too."""
