"""The weak form on a mesh, as a problem for the Newton driver.

The minimiser has a cusp r^((p - d) / (p - 1)) at each label, which no polynomial follows. So a label is imposed by a
penalty, as in Peaceman's model of a well. Picture a spring from the label to the nearest vertex: one more term of the
energy, with the resistance that the patches there would gain if they were refined for ever. In 1-D and at large p they
would gain next to none, and the vertex is simply held at the label's value.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..._core.once import cached_property
from ..._core.sorting import counting_sort
from ..._core.storage import stored
from ..._core.types import Array, DensityFunction, static
from ..._graph.components import donors
from ..._solvers.aggregation import Coarsening
from ..._solvers.edges import Edges
from ..._solvers.multigrid import restrict
from ..._solvers.newton import DIAGONAL_SHIFT, LEAST_DIAGONAL
from ..._solvers.scaling import first_guess
from .. import polynomials
from ..domain import Domain
from ..tree import Cells, lattice
from . import kernels
from .kernels import CONDUCTANCE, RADIAL, STIFFNESS, relax
from .mesh import Mesh
from .plan import LARGE_P, Anchors

# Relaxation repaid its cost from about LARGE_P on, in 2-D and in 3-D. From 2 to 8 sweeps were about as fast.
_SWEEPS = 6


def _reduced_integration(basis_gradients: Array) -> Array:
    """One quadrature point for a whole patch of degree 1, whose |g|^2 is the mean over the Gauss points.

    With a term for each Gauss point, a large p would punish any bending of u within a patch, and the mesh would lock.
    """
    kinds, points, _, nodes = basis_gradients.shape
    factor = np.linalg.qr(basis_gradients.reshape(kinds, -1, nodes)[..., 1:] / np.sqrt(points)).R
    return np.concatenate([-factor.sum(axis=2, keepdims=True), factor], axis=2)[:, None].copy()


def components(nodes: Array, count: int) -> Array:
    """The component of each of ``count`` unknowns, where each row of ``nodes`` joins its own."""
    heads, tails = nodes[:, 0].repeat(nodes.shape[1] - 1), nodes[:, 1:].ravel()
    return connected_components(
        coo_matrix((np.ones(len(heads), bool), (heads, tails)), (count, count)), directed=False
    )[1]


@stored("patch problem")
class PatchProblem:
    """The energy on the box with these ``sides``. The last entries of u, one for each label, are fixed.

    ``spring`` is the length of the springs, in patch widths. With a length of 0 their vertices are fixed too. With a
    ``domain``, the energy has only the patches in its pieces that hold a label, and the unknowns are their nodes.
    """

    patches: Array | slice = slice(None)
    """The patches of the mesh that the energy has."""
    _unknowns: Array | slice = slice(None)
    _source: Array | slice = slice(None)
    """For each node of the mesh, the unknown whose value it takes."""

    def __init__(
        self, mesh: Mesh, sides: Array, density: DensityFunction, anchors: Anchors, p: float, spring: float,
        domain: Domain | None = None,
    ) -> None:  # fmt: skip
        tree = mesh.tree
        d = len(sides)
        self.mesh = mesh
        self._nodes = mesh.nodes
        self._vertices = mesh.vertices(anchors.levels, anchors.corners)
        self._component = np.zeros(len(mesh), np.int32)
        self.counted = domain.meets(tree.cells) if domain else np.ones(len(tree), bool)
        """A mask of ``patches``."""
        if domain:
            self._keep_what_labels_reach(sides)
        self._kind = mesh.kind[self.patches]
        self.free = len(self._component)
        self._basis_gradients = mesh.basis_gradients * (tree.roots / sides)[:, None]
        self._scale = 2.0 ** tree.level[self.patches]

        points, fractions = (part[lattice(mesh.degree + 1, d)] for part in polynomials.gauss(mesh.degree + 1))
        fractions, volumes = fractions.prod(axis=1), (tree.size * sides).prod(axis=1)
        squares = density(tree.points(points)[self.patches].reshape(-1, d)).reshape(-1, len(points)) ** 2
        if domain:  # A few quadrature points cannot follow the domain's edge through a patch.
            cells = Cells(tree.level[self.patches], tree.corner[self.patches])
            cut = ~domain.holds(cells)
            squares[cut] = np.maximum(domain.mean_square(cells)[cut], squares.min())[:, None]
        if mesh.degree == 1:
            self._basis_gradients = _reduced_integration(self._basis_gradients)
            squares, fractions = squares @ fractions, np.ones(1)
        self.components = self._basis_gradients.shape[2]
        self._first_spring = squares.size

        # The patches around a vertex each add a spring, in parallel.
        around = anchors.positions(tree.roots)[:, None] + (lattice(2, d) - 0.5) * tree.size.min(axis=0)
        patches = tree.locate(around)
        inside = ((around > 0) & (around < 1)).all(axis=2) & self.counted[patches]
        widths = volumes[patches] ** (1 / d)
        narrowest = widths.min(axis=1)
        sections = narrowest ** (d - 1) * (inside * (narrowest[:, None] / widths) ** (p - d)).sum(axis=1)
        self.rigid = not spring
        self._lengths = (spring or np.inf) * narrowest  # The term of a rigid spring has no gradient and no weight.
        self.rho_squared = np.r_[squares.ravel(), density(anchors.points) ** 2]
        self.weights = (
            self.rho_squared * np.r_[np.outer(volumes[self.patches], fractions).ravel(), sections * spring * narrowest]
        )
        self._lay_out()

    def _keep_what_labels_reach(self, sides: Array) -> None:
        nodes = self._nodes[self.counted]
        component = components(nodes, len(self.mesh))
        inside, reached = np.zeros(len(component), bool), np.isin(component, component[self._vertices])
        inside[nodes] = True
        number = (np.cumsum(reached) - 1).astype(np.uint32)
        self._source = number[donors(self.mesh.positions * sides.round(6), component, inside, reached)]
        self.counted &= reached[self._nodes[:, 0]]
        self.patches, self._unknowns = np.flatnonzero(self.counted), np.flatnonzero(reached)
        self._nodes, self._vertices = number[self._nodes[self.patches]], number[self._vertices].astype(np.int64)
        self._component = component[reached]

    @property
    def positions(self) -> Array:
        return self.mesh.positions[self._unknowns]

    def coefficients(self, columns: list[Array]) -> Array:
        """The polynomials on all the mesh's patches, for these values of the unknowns."""
        return self.mesh.coefficients([u[self._source] for u in columns])

    def guess(self, labels: Array, start: Array | None = None) -> Array:
        """A vector u to set out from, given any values at the ``positions``."""
        return self.with_labels(first_guess(labels, self._vertices, self._component, start), labels)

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
        """The sum of the energies on some subsets of the ``patches``. They share no unknown, and no flux leaves one.

        A void may cut a piece with no label off a subset, and that is left out.
        """
        parts, vertices, pieces = [], [], []
        free = 0
        for patches in subsets:
            component = self._component
            if not isinstance(self.patches, slice):
                component = components(self._nodes[patches], self.free)
                patches = patches[np.isin(component[self._nodes[patches, 0]], component[self._vertices])]
            uses = np.bincount(self._nodes[patches].ravel(), minlength=self.free)
            unknowns = np.flatnonzero(uses)
            number = np.empty(self.free, np.uint32)
            number[unknowns] = free + np.arange(len(unknowns))
            labels = np.flatnonzero(uses[self._vertices])
            vertices.append(number[self._vertices[labels]])
            rim = number[unknowns[uses[unknowns] < self._uses[unknowns]]]
            parts.append(Part(len(unknowns), patches, number[self._nodes[patches]], labels, rim))
            pieces.append(free + np.unique(component[unknowns], return_inverse=True)[1])
            free += len(unknowns)
        patches = np.concatenate([part.patches for part in parts])
        labels = np.concatenate([part.labels for part in parts])
        points = np.arange(self._first_spring).reshape(len(self._kind), -1)[patches].ravel()
        terms = np.r_[points, self._first_spring + labels]
        union = copy(self)
        union.free = free
        union.weights, union.rho_squared = self.weights[terms], self.rho_squared[terms]
        union._nodes = np.vstack([part.nodes for part in parts])
        union._kind = self._kind[patches]
        union._scale = self._scale[patches]
        union._first_spring = len(points)
        union._vertices = np.concatenate(vertices)
        union._component = np.concatenate(pieces)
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

    def relax(self, g: Array, p: float, weights: Array | None = None) -> Array | None:
        """Sweep to and fro over the unknowns, updating g, and return their change; or None where that does not pay."""
        if p <= LARGE_P or self.mesh.degree > 1 or not self.rigid:
            return None
        weights = self.weights if weights is None else weights
        places, starts = counting_sort(self._nodes.ravel(), self.free)
        movable = np.ones(self.free, bool)
        movable[self._vertices] = False
        unknowns, change = np.flatnonzero(movable).astype(np.uint32), np.zeros(self.free + len(self._lengths))
        sweeps = np.tile(np.r_[unknowns, unknowns[::-1]], _SWEEPS // 2)
        relax(self._elements, sweeps, starts, places, weights ** (2 / p), float(p), g, change)
        return change

    def assemble(self, g: Array, coefficients: Array, weights: Array | None = None) -> tuple[Edges, Array]:
        """The Jacobian, with identity rows for the fixed entries, and minus the residual.

        A step of the homotopy has ``weights`` of its own.
        """
        weights = self.weights if weights is None else weights
        patches, size = self._nodes.shape
        couplings, (diagonals, residuals) = np.empty((patches, size * (size - 1) // 2)), np.empty((2, patches, size))
        unrolled = static(size if self._basis_gradients.shape[2:] in kernels.UNROLLED else 1)
        kernels.patch_systems(self._elements, weights, g, coefficients, couplings, diagonals, residuals, unrolled)
        jacobian = self._sum(couplings.ravel(), diagonals.ravel())
        diagonal, residual = jacobian.diagonal, np.empty(jacobian.pattern.rows)
        restrict(self._nodes.ravel(), residuals.ravel(), residual)
        springs = slice(self._first_spring, None)
        stretch = g[0, springs]
        fraction = weights[springs] / self._lengths
        stiffness = coefficients[STIFFNESS, springs] + coefficients[RADIAL, springs] * stretch**2
        np.add.at(residual, self._vertices, fraction * coefficients[CONDUCTANCE, springs] * stretch)
        np.add.at(diagonal, self._vertices, fraction * stiffness / self._lengths)
        diagonal *= DIAGONAL_SHIFT
        diagonal += LEAST_DIAGONAL
        diagonal[self.fixed], residual[self.fixed] = 1.0, 0.0
        return jacobian, np.negative(residual, out=residual)


class Part(NamedTuple):
    free: int
    """The number of its unknowns, which follow those of the parts before it."""
    patches: Array
    nodes: Array
    """The unknowns of each of its patches."""
    labels: Array
    rim: Array
    """The unknowns that patches outside it would use too."""
