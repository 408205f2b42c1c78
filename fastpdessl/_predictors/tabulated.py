"""A costly predictor, with piecewise polynomials in its place where most of the points are."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._base.types import Array, State
from .._continuum.fields.field import Field
from .._continuum.fields.tree import KEY_BITS, Tree, balance, lattice
from .._continuum.weak.mesh import Mesh
from .._gate import checks
from .._search.exact import Neighbours
from .._solvers.scaling import Range
from .local_kriging import ErrorBars, LocalKriging

_WIDTH = 0.7  # A patch of degree 2 may be this fraction of its distance from the third nearest label wide.


def mesh_for(sites: Neighbours, cube: Array, most: int) -> Mesh | None:
    """A mesh on the cube that is fine where the sites are close, or None if ``most`` nodes or its depth are too few."""
    d = len(cube)
    degree = 2 if d < 3 else 1
    roots, side = np.full(d, 8), cube[0, 1] - cube[0, 0]
    cells = lattice(8, d)
    split: list[Array] = []
    while len(cells):
        if len(split) == min(KEY_BITS[d] - 6, 24) or len(cells) * degree**d > most:
            break
        width = side / (8 << len(split))
        squares = sites.query(checks.frozen(cube[:, 0] + (cells + 0.5) * width), 3)[0]
        split.append(cells[width > _WIDTH * np.sqrt(squares[:, -1])])
        cells = (2 * split[-1][:, None] + lattice(2, d)).reshape(-1, d)
    # A few sites that nearly coincide may be left unresolved, but not a tenth of them.
    if len(cells) * degree**d > most or len(cells) > 2**d * len(sites.points) / 10:
        return None
    splits = balance(roots, np.repeat(np.arange(len(split)), list(map(len, split))), np.vstack(split), most / degree**d)
    return None if splits is None else Mesh(Tree(roots, splits), degree)


@dataclass(frozen=True)
class Tabulated:
    field: Field
    exact: LocalKriging | ErrorBars
    """It answers outside the field's box."""

    @classmethod
    def of(cls, exact: LocalKriging | ErrorBars, mesh: Mesh, cube: Array) -> Self:
        """Polynomials through the values at the mesh's nodes, with a cusp to the value at each site."""
        kriging, bars = (exact.kriging, True) if isinstance(exact, ErrorBars) else (exact, False)
        values = exact.values(checks.frozen(cube[:, 0] + mesh.positions * (cube[:, 1] - cube[:, 0])))
        limits = Range(np.zeros(1), values.max(axis=0)) if bars else Range.of(kriging.y)
        field = Field(mesh.tree, cube, mesh.coefficients(list(values.T)), limits)
        inside = ~checks.outside(kriging.sites.points, cube)
        sites = checks.frozen(kriging.sites.points[inside])
        tips = exact.values(sites) if bars else kriging.y[inside]
        if len(sites):
            field.add_cusps(sites, tips, np.sqrt(kriging.sites.query(sites, 2)[0][:, 1]), 0.5)
        return cls(field, exact)

    @property
    def shape(self) -> tuple[int, int]:
        return self.field.shape

    @property
    def kriging(self) -> LocalKriging:
        return self.exact.kriging if isinstance(self.exact, ErrorBars) else self.exact

    def state(self) -> State:
        return dict(vars(self))

    @classmethod
    def restore(cls, field: Field, exact: LocalKriging | ErrorBars) -> Self:
        fits = isinstance(field, Field) and isinstance(exact, LocalKriging | ErrorBars) and field.shape == exact.shape
        checks.require(fits, "a table does not fit what it stands for")
        return cls(field, exact)

    def values(self, x: Array, start: int = 0) -> Array:
        values, (low, high) = self.field.values(x, start), self.field.box.T
        # Columns are compared one by one, and only if they leave the box, since NumPy is slow along so short an axis.
        if len(x) and any(axis.min() < a or axis.max() > b for axis, a, b in zip(x.T, low, high, strict=True)):
            outside = np.flatnonzero(checks.outside(x, self.field.box))
            values[outside] = self.exact.values(checks.frozen(x[outside]))
        return values

    def winners(self, x: Array, start: int = 0) -> Array:
        return self.values(x, start).argmax(axis=1)
