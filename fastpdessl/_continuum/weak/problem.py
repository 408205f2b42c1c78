"""The weak form on a mesh, as a problem for the Newton driver.

The minimiser has a cusp r^((p - d) / (p - 1)) at each label, which no polynomial follows. So a label is not imposed
on the mesh. It is tied to the nearest vertex by a spring: one more term of the energy, which has the resistance that
the patches there would gain if they were refined for ever.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._base.arrays import static
from ..._base.sorting import counting_sort
from ..._base.types import Array, DensityFunction
from ..._solvers.cg import raw
from ..._solvers.power_law import DIAGONAL_SHIFT
from ..fields import polynomials
from ..fields.tree import lattice
from . import kernels
from .kernels import CONDUCTANCE, RADIAL, STIFFNESS
from .mesh import Mesh
from .refinement import Anchors


def _pooled(basis_gradients: Array) -> Array:
    """One quadrature point for a whole patch of degree 1, whose |g|^2 is the mean over the Gauss points.

    With a term for each Gauss point, a large p would punish any bending of u within a patch, and the mesh would lock.
    """
    kinds, points, _, nodes = basis_gradients.shape
    factor = np.linalg.qr(basis_gradients.reshape(kinds, -1, nodes)[..., 1:] / np.sqrt(points)).R
    return np.concatenate([-factor.sum(axis=2, keepdims=True), factor], axis=2)[:, None].copy()


class PatchProblem:
    """The energy on the box with these ``sides``. The last entries of u, one for each label, are fixed."""

    def __init__(
        self, mesh: Mesh, sides: Array, density: DensityFunction, anchors: Anchors, p: float, spring: float
    ) -> None:
        tree = mesh.tree
        d = len(sides)
        self._nodes = mesh.nodes
        self._kind = mesh.kind
        self.free = len(mesh)
        self._basis_gradients = mesh.basis_gradients * (tree.roots / sides)[:, None]
        self._scale = 2.0**tree.level
        points, weights = (part[lattice(mesh.degree + 1, d)] for part in polynomials.gauss(mesh.degree + 1))
        volumes = (tree.size * sides).prod(axis=1)
        weights = np.outer(volumes, weights.prod(axis=1)).ravel() * density(tree.points(points).reshape(-1, d)) ** 2
        if mesh.degree == 1:
            self._basis_gradients = _pooled(self._basis_gradients)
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
        self._lengths = spring * narrowest
        self.weights = np.r_[weights, sections * self._lengths * density(anchors.points) ** 2]
        self._lay_out(len(mesh) + len(narrowest))

    def part(self, patches: Array) -> "Part":
        """The energy on some of the patches alone, with the labels that they hold. Nothing flows across its rim."""
        part = copy(self)
        points = self._basis_gradients.shape[1]
        unknowns, nodes, uses = np.unique(self._nodes[patches], return_inverse=True, return_counts=True)
        labels = np.flatnonzero(unknowns[np.searchsorted(unknowns[:-1], self._vertices)] == self._vertices)
        part._nodes = nodes.reshape(len(patches), -1).astype(np.uint32)
        part.free = len(unknowns)
        part._kind = self._kind[patches]
        part._scale = self._scale[patches]
        part._first_spring = points * len(patches)
        part._vertices = np.searchsorted(unknowns, self._vertices[labels])
        part._lengths = self._lengths[labels]
        part.weights = self.weights[
            np.r_[(patches[:, None] * points + np.arange(points)).ravel(), self._first_spring + labels]
        ]
        part._lay_out(len(unknowns) + len(labels))
        return Part(part, part._nodes, labels, uses < self._starts[unknowns + 1] - self._starts[unknowns])

    def _lay_out(self, size: int) -> None:
        nodes = self._nodes
        self._elements = kernels.Elements(nodes, self._kind, self._basis_gradients, self._scale)
        patches, local = nodes.shape
        self._uses, self._starts = counting_sort(nodes.ravel(), self.free)
        self.matrix = matrix = self._pattern(size)
        self._diagonal = np.flatnonzero(matrix.indices == np.repeat(np.arange(size), np.diff(matrix.indptr)))
        self._slots = np.empty((nodes.size, local), np.uint16)
        kernels.find_slots(
            *raw(self.matrix)[:2], self._starts, self._uses, nodes, np.empty(size, np.uint16), self._slots
        )
        self._matrices = np.empty((patches, local, local))
        self._residuals = np.empty((patches, local))

    def _pattern(self, size: int) -> sp.csr_matrix:
        """Ones where two unknowns share a patch, and on the labels' diagonal."""
        uses = (self._starts, self._uses, self._nodes)
        free = self.free
        counts = (np.arange(size) >= free).astype(np.uint32)
        kernels.list_couplings(*uses, np.full(free, -1), counts, counts[:0])
        indptr = np.r_[0, np.cumsum(counts, dtype=np.int64)].astype(np.int32)
        indices = np.empty(indptr[-1], np.int32)
        indices[indptr[free] :] = np.arange(free, size)
        kernels.list_couplings(*uses, np.full(free, -1), indptr.astype(np.uint32), indices.view(np.uint32))
        return sp.csr_matrix((np.ones(len(indices)), indices, indptr), (size, size))

    def gradients(self, u: Array, out: Array) -> None:
        """Write g(u) into the (components, points) array ``out``. The springs come last."""
        kernels.gradients(self._elements, u, out)
        out[0, self._first_spring :] = (u[self._vertices] - u[self.free :]) / self._lengths
        out[1:, self._first_spring :] = 0.0

    def assemble(self, g: Array, coefficients: Array) -> Array:
        """Fill ``matrix`` with the Jacobian, and return minus the residual."""
        matrices, residuals = self._matrices, self._residuals
        shape = self._basis_gradients.shape[2:]
        unrolled = static(shape[1] if shape in kernels.UNROLLED else 1)
        kernels.patch_systems(self._elements, self.weights, g, coefficients, matrices, residuals, unrolled)
        indptr, _, data = raw(self.matrix)
        rhs = np.zeros(self.matrix.shape[0])
        rows = matrices.reshape(residuals.size, -1)
        kernels.assemble(indptr, self._starts, self._uses, self._slots, rows, residuals.reshape(-1), data, rhs)
        springs = slice(self._first_spring, None)
        stretch = g[0, springs]
        share = self.weights[springs] / self._lengths
        stiffness = coefficients[STIFFNESS, springs] + coefficients[RADIAL, springs] * stretch**2
        np.add.at(rhs, self._vertices, -share * coefficients[CONDUCTANCE, springs] * stretch)
        np.add.at(data, self._diagonal[self._vertices], share * stiffness / self._lengths)
        data[self._diagonal[: self.free]] *= DIAGONAL_SHIFT
        return rhs


class Part(NamedTuple):
    problem: PatchProblem
    nodes: Array
    """The unknowns of each of its patches."""
    labels: Array
    rim: Array
    """A mask of the unknowns that patches outside it use too."""
