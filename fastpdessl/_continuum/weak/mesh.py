"""Continuous piecewise polynomials on a tree, with values at Gauss-Lobatto nodes as the unknowns.

Where a patch touches a larger one, its nodes on the shared face or edge are not free. It lists its parent's nodes
in their place, and a matrix that depends only on its ``kind`` interpolates them. So every patch has the same number
of unknowns, and no constraint rows are needed.
"""

from functools import cache

import numpy as np

from ..._core.once import cached_property
from ..._core.storage import stored
from ..._core.types import Array
from .. import polynomials
from ..tree import Tree, encode, lattice


@cache
def _kind(d: int, degree: int, kind: int) -> tuple[Array, Array, Array]:
    """Which nodes are the parent's; and the matrices from unknowns to coefficients and to gradients at Gauss points.

    The low d bits of ``kind`` say which child the patch is. The rest flag the outward directions, as sets of axes,
    in which a larger patch lies.
    """
    nodes = polynomials.lobatto(degree)
    local = lattice(degree + 1, d)
    subsets = lattice(2, d)
    side = subsets[kind % 2**d]
    inherited = np.zeros(len(local), bool)
    for number, axes in enumerate(subsets.astype(bool)):
        if kind >> d >> number & 1:
            inherited |= (local[:, axes] == degree * side[axes]).all(axis=1)
    from_parent = polynomials.tensor([polynomials.interpolation(nodes, (nodes + half) / 2) for half in side])
    to_nodes = np.where(inherited[:, None], from_parent, np.eye(len(local)))
    to_coefficients = polynomials.tensor([polynomials.to_coefficients(nodes)] * d) @ to_nodes
    points = polynomials.gauss(degree + 1)[0][local]
    basis_gradients = np.stack(
        [polynomials.basis_at(points, degree, axis) @ to_coefficients for axis in range(d)], axis=1
    )
    return inherited, to_coefficients, basis_gradients


@stored("mesh")
class Mesh:
    def __init__(self, tree: Tree, degree: int) -> None:
        d = len(tree.roots)
        self.tree = tree
        self.degree = degree
        side = tree.corner & 1
        subsets = lattice(2, d)
        kinds = side @ (1 << np.arange(d)[::-1])
        if d > 1:
            beyond = tree.locate(tree.points(0.5 + (2 * side[:, None] - 1) * subsets[1:-1]))
            flags = (tree.level[beyond] < tree.level[:, None]) @ (2 << np.arange(2**d - 2))
            kinds = np.where(flags > 0, kinds + (flags << d), 0)
        present = np.flatnonzero(np.bincount(kinds))
        self.kind = np.searchsorted(present, kinds).astype(np.uint16)
        inherited, self._to_coefficients, self.basis_gradients = map(
            np.array, zip(*(_kind(d, degree, int(kind)) for kind in present), strict=True)
        )

        # Keys are linear in position, so a node's key is that of its owner's corner plus that of its place there.
        up = inherited[self.kind].astype(np.int8)
        corners = np.where(up, encode(tree.corner >> 1)[:, None], encode(tree.corner)[:, None])
        keys = (corners * degree + encode(lattice(degree + 1, d))) << (len(tree.splits) - tree.level[:, None] + up)
        self._keys, nodes = np.unique(keys, return_inverse=True)
        self.nodes = nodes.reshape(keys.shape).astype(np.uint32)
        self._inherited = inherited

    def __len__(self) -> int:
        return len(self._keys)

    def vertices(self, levels: Array, corners: Array) -> Array:
        """The unknowns at the given corners of the grids at ``levels``."""
        return np.searchsorted(self._keys, encode(corners * self.degree) << (len(self.tree.splits) - levels))

    @cached_property
    def positions(self) -> Array:
        """Where each unknown is. Every node is some patch's own."""
        d = len(self.tree.roots)
        own = ~self._inherited[self.kind]
        positions = np.empty((len(self), d))
        positions[self.nodes[own]] = self.tree.points(polynomials.lobatto(self.degree)[lattice(self.degree + 1, d)])[
            own
        ]
        return positions

    def coefficients_on(self, patches: Array, values: Array) -> Array:
        """The (patches, terms) polynomials for (patches, nodes) values."""
        return np.einsum("ptn,pn->pt", self._to_coefficients[self.kind[patches]], values)

    def coefficients(self, columns: list[Array]) -> Array:
        """The (patches, columns, terms) polynomials for these values of the unknowns."""
        result = np.empty((len(self.tree), len(columns), self.nodes.shape[1]))
        table = np.column_stack(columns)
        for kind, matrix in enumerate(self._to_coefficients):
            patches = np.flatnonzero(self.kind == kind)
            values = table.take(self.nodes[patches].T, axis=0)
            result[patches] = np.tensordot(values, matrix, (0, 1))
        return result
