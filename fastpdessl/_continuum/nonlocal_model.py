"""The non-local energy as a graph on a lattice, minimised with a ball of radius epsilon labelled around each label."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from .._core import checks
from .._core.jit import chunk_of, parallel
from .._core.labels import Targets
from .._core.options import Options, checked, public
from .._core.types import Array, Chunk, DensityFunction, Eta, Float1D, Index1D, Int1D, Long1D, Long2D, Out, Report
from .._graph.components import donors, nearest_foreign
from .._graph.epsilon import WeightFunction
from .._graph.graph import Graph
from .._graph.solve import GraphSettings, minimise
from .._search.exact import Neighbours
from .._solvers.cg import raw
from .._solvers.newton import MAX_STEPS
from .._solvers.scaling import Range
from . import polynomials
from .domain import Frame, default_floor
from .field import Field, Minimiser
from .solve import checked_problem, timed
from .tree import Tree, lattice

_CELLS_PER_EPSILON = {1: 16, 2: 4, 3: 2}
_MAX_ENTRIES = 6 * 10**7
_EPSILON = {1: 0.002, 2: 0.02, 3: 0.05}
_TOL = 1e-4


class Stencil(NamedTuple):
    masses: Float1D
    """(nodes,): rho dx."""
    places: Long2D
    """(nodes, d), on a lattice of this ``shape``."""
    shape: Long1D
    offsets: Long2D
    """(taps, d), and below the same as steps in the nodes' numbers."""
    jumps: Long1D
    taps: Float1D
    """eta_epsilon at each offset."""


@parallel("stencil", 2000)
def apply_stencil(
    chunk: Chunk, stencil: Stencil, counts: Out[Int1D], indptr: Index1D, indices: Out[Index1D], data: Out[Float1D]
) -> None:
    """Count each node's neighbours and, unless ``data`` is empty, fill in their weights tap * mass * mass."""
    masses, places, shape, offsets, jumps, taps = stencil
    for node in chunk_of(len(masses), chunk):
        found = 0
        for k in range(len(taps)):
            inside = True
            for axis in range(len(shape)):
                inside &= 0 <= places[node, axis] + offsets[k, axis] < shape[axis]
            if inside and len(data):
                other = np.int64(node) + jumps[k]
                indices[indptr[node] + found] = other
                data[indptr[node] + found] = taps[k] * (masses[node] * masses[other])
            found += inside
        counts[node] = found


class Lattice:
    """Nodes at the corners of even cells, and the weights eta_epsilon(|x - z|) rho(x) rho(z) dx dz between them.

    Lengths, ``epsilon`` included, are in the frame's longest side.
    """

    def __init__(self, frame: Frame, eta: WeightFunction, epsilon: float, p: float, resolution: float | None) -> None:
        d = frame.d
        resolution = resolution or max(_CELLS_PER_EPSILON[d] / max(eta.reach / 2, min(eta.reach, 1)), 2)
        cells = np.ceil(np.round(frame.sides * resolution / min(epsilon, 0.25), 6)).clip(1)
        spacing = frame.sides / cells
        radii = np.minimum(np.ceil(eta.reach * epsilon / spacing), cells)
        entries = np.prod(cells + 1) * np.prod(2 * radii + 1) * (1, 0.7, 0.4)[d - 1]
        if entries > _MAX_ENTRIES:
            raise ValueError(
                f"epsilon = {epsilon * frame.longest:g} needs a lattice with about {entries:.1e} weights, and the limit"
                f" is {_MAX_ENTRIES:.0e}; raise epsilon, or use the continuum method"
            )
        self.cells = cells.astype(np.int64)
        radii = radii.astype(np.int64)
        shape = self.cells + 1
        self.places = np.ascontiguousarray(np.indices(tuple(shape)).reshape(d, -1).T)
        self.points = self.places / self.cells
        ends = (self.places == 0) | (self.places == self.cells)
        masses = frame.density(self.points) * np.where(ends, spacing / 2, spacing).prod(axis=1)

        self.inside = frame.domain.at(self.points) > 0 if frame.domain else np.ones(len(masses), bool)
        masses *= self.inside

        # Average eta over each cell, then match its p-th moment, which a sharp edge between nodes would upset.
        offsets = np.indices(tuple(2 * radii + 1)).reshape(d, -1).T - radii
        lengths = np.linalg.norm((offsets[:, None] + (lattice(8, d) - 3.5) / 8) * spacing / epsilon, axis=2)
        fine = eta(lengths.ravel()).reshape(lengths.shape) * (lengths < eta.reach)
        taps = fine.mean(axis=1)
        taps = (taps + taps[::-1]) / 2
        taps *= (fine * lengths**p).mean(axis=1).sum() / (
            taps * np.linalg.norm(offsets * spacing / epsilon, axis=1) ** p
        ).sum()
        kept = (taps > 0) & offsets.any(axis=1)
        offsets = np.ascontiguousarray(offsets[kept])
        taps = taps[kept] / epsilon**d

        n = len(masses)
        stencil = Stencil(masses, self.places, shape, offsets, offsets @ (n // np.cumprod(shape)), taps)
        counts = np.empty(n, np.int32)
        nothing = np.empty(0, np.uint32)
        apply_stencil(stencil, counts, nothing, nothing, np.empty(0))
        indptr = np.r_[0, np.cumsum(counts)].astype(np.int32)
        self.weights = csr_matrix((np.empty(indptr[-1]), np.empty(indptr[-1], np.int32), indptr), (n, n))
        apply_stencil(stencil, counts, *raw(self.weights))
        if frame.domain:
            self.weights.eliminate_zeros()
        self._frame = frame
        self._epsilon = epsilon
        self._p = p

    def energy(self, u: Array) -> float:
        """The paper's non-local energy of these values at the nodes, in the user's units."""
        w, p = self.weights, self._p
        jumps = np.abs(np.repeat(u, np.diff(w.indptr)) - u[w.indices])
        if (largest := jumps.max(initial=0)) == 0:
            return 0.0
        total = np.einsum("i,i", w.data, (jumps / largest) ** p)
        return self._frame.energy(np.log(total) + p * np.log(largest / self._epsilon), p)


@dataclass(frozen=True)
class NonlocalSolver:
    epsilon: float | None
    eta: WeightFunction
    resolution: float | None
    floor: float
    on_lattice: GraphSettings

    @classmethod
    def of(cls, options: Options, d: int) -> "NonlocalSolver":
        checks.low_dimension(d, "the non-local method")
        if options.resolution is not None and options.resolution < 2:
            raise ValueError(f"resolution must be at least 2 cells to an epsilon, not {options.resolution:g}")
        epsilon = None if options.epsilon == "auto" else options.epsilon
        eta = WeightFunction(options.eta or "indicator")
        on_lattice = GraphSettings(options.p or d + 1.0, "auto", options.tol or _TOL, options.max_steps or MAX_STEPS)
        return cls(epsilon, eta, options.resolution, options.floor or default_floor(on_lattice.p), on_lattice)

    def __call__(self, rho: DensityFunction, box: Array, points: Array, targets: Targets) -> tuple[Field, Report]:
        d = len(box)
        frame = Frame(rho, box, self.floor, points)
        gaps, others = nearest_foreign(points, targets.index)
        gap = gaps.min()
        i = gaps.argmin()
        j = others[gaps.argmin()]
        epsilon = self.epsilon or min(_EPSILON[d] * frame.longest, 0.45 * gap)
        if gap < 2 * epsilon * (1 - 1e-9):
            raise ValueError(
                f"the labelled balls around {points[i].tolist()} and {points[j].tolist()} overlap and disagree;"
                f" epsilon must be at most {gap / 2:.6g}"
            )
        radius = epsilon / frame.longest
        grid = Lattice(frame, self.eta, radius, self.on_lattice.p, self.resolution)
        labels = Neighbours(checks.frozen(frame.to_unit(points) * frame.sides))
        squares, nearest = labels.query(checks.frozen(grid.points * frame.sides), 1)
        rows = np.flatnonzero(squares[:, 0] < radius**2 * (1 - 1e-6))
        graph = Graph(grid.weights, ordered=True)
        values, report = minimise(graph, rows, targets[nearest[rows, 0]].dense(), self.on_lattice)
        if not (reached := graph.reached_from(rows)).all():
            values = values[donors(grid.points * frame.sides.round(6), graph.component, grid.inside | reached, reached)]

        tree = Tree(grid.cells, [])
        corners = np.ravel_multi_index(tuple(np.moveaxis(tree.corner[:, None] + lattice(2, d), 2, 0)), grid.cells + 1)
        field = Field(tree, box, polynomials.from_nodes(np.arange(2.0), values[corners], d), Range.of(targets.dense()))
        return field, {**report, "method": "nonlocal", "epsilon": epsilon, "energy": grid.energy(values[:, 0])}


@public
def solve_nonlocal(
    rho: DensityFunction,
    label_points: Any,
    label_values: Any,
    p: float | None = None,
    bounds: Any = None,
    epsilon: float | None = None,
    *,
    eta: Eta = "indicator",
    resolution: float | None = None,
    floor: float | None = None,
    tol: float | None = None,
    max_steps: int | None = None,
) -> Minimiser:
    """Minimise the non-local energy, with u fixed on a ball around each label.

    That is epsilon^-p times the double integral of eta_epsilon(|x - z|) |u(x) - u(z)|^p rho(x) rho(z), from the
    paper's section 2.2.

    Parameters
    ----------
    {continuum_problem}
    epsilon : float, optional
        The radius of interaction and of the balls, which must not overlap if they disagree. By default it is 2% of the
        longest side (0.2% in 1-D, 5% in 3-D), or less if the labels need it.
    {weight_function}
    resolution : float, optional
        The number of lattice cells to an epsilon.
    {density_floor}
    tol : float, default=1e-4
        The error allowed on the lattice.
    max_steps : int, optional
        The limit on the solver's steps.

    Returns
    -------
    Minimiser
        Its ``energy`` is the quantity above.

    {paper}

    Examples
    --------
    >>> u = solve_nonlocal(lambda x: np.ones(len(x)), [0.0, 1.0], [0.0, 1.0], bounds=[(0, 1)], epsilon=0.1)
    >>> u([0.05, 0.5]).round(3)
    array([0. , 0.5])
    """
    model = {"p": p, "epsilon": epsilon, "eta": eta, "floor": floor}
    options = checked(model | {"resolution": resolution, "tol": tol, "max_steps": max_steps})
    box, points, targets = checked_problem(rho, label_points, label_values, bounds)
    return timed(NonlocalSolver.of(options, len(box)), rho, box, points, targets)
