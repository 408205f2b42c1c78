"""The discrete equations of the continuum model, for a solver of the user's own."""

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, diags

from .._core import checks
from .._core.options import checked, documented
from .._core.storage import stored
from .._core.threads import serial_blas
from .._core.types import Array, DensityFunction
from .._solvers.edges import Assembler
from .._solvers.lu import SparseLU
from .._solvers.newton import Newton
from .._solvers.scaling import Range
from .domain import ContinuumSettings, Frame
from .field import Field, Minimiser
from .pseudospectral import discretise
from .solve import checked_problem
from .weak.energy import MeshEnergy
from .weak.solve import Refined

# Each scheme is seen in the solvers' units: on the unit cube, with labels from 0 to 1. Its ``linearise`` gives the
# residual and a function that makes the Jacobian.


@stored("weak problem")
class _Weak:
    def __init__(self, frame: Frame, points: Array, targets: Array, settings: ContinuumSettings) -> None:
        self._refined, self._p = Refined(frame, points, targets, settings), settings.p
        self._problem = problem = self._refined.problem
        self._labels = self._refined.planner.labels_at(self._refined.plan.anchors)[:, 0]
        self.positions, self.fixed = problem.positions, problem.fixed[problem.fixed < problem.free]
        self.log_factor = np.log(settings.p) + frame.d * np.log(frame.longest)
        guess = problem.with_labels(np.full(problem.free, 0.5), self._labels)
        self.start = Newton(MeshEnergy(problem), SparseLU()).solve([guess], 2.0, 1e-9)[0].values[: problem.free]

    def linearise(self, u: Array) -> tuple[Array, Any]:
        energy, free, u = MeshEnergy(self._problem), len(u), self._problem.with_labels(u, self._labels)
        # This floor keeps the Jacobian of a flat region positive, and is too low to change anything else.
        energy.start(u, self._p, (energy.largest_gradient(u) or 1.0) * 10 ** -min(250 / self._p, 15), harmonic=False)
        edges, descent = energy.linearise()
        return -descent[:free], lambda: Assembler(edges.pattern)(edges)[:free, :free]

    def field(self, u: Array, low: float, span: float) -> tuple[Field, dict[str, Any]]:
        coefficients = self._problem.coefficients([low + span * u])
        report = self._refined.report(span * self._problem.with_labels(u, self._labels))
        return Field(self._refined.plan.tree, self._refined.box, coefficients, Range.endless(1)), report


@stored("collocation problem")
class _Collocation:
    log_factor = 0.0

    def __init__(self, frame: Frame, points: Array, targets: Array, settings: ContinuumSettings) -> None:
        self._flow, self._p = discretise(frame, points, settings), settings.p
        self.positions, self.fixed = self._flow.positions, self._flow.fixed
        self.start = self._flow.harmonic(Range.of(targets).to_unit(targets)[:, 0]).values

    def linearise(self, u: Array) -> tuple[Array, Any]:
        residual, jacobian = self._flow.linearise(u, self._p)
        return -residual, lambda: -jacobian

    def field(self, u: Array, low: float, span: float) -> tuple[Field, dict[str, Any]]:
        return self._flow.field(low + span * u[:, None], Range.endless(1)), self._flow.report(span * u, self._p)


@stored("continuum problem")
@documented
class ContinuumProblem:
    """The equations R(u) = 0 that ``solve_continuum`` solves, with their exact Jacobian, in your own units.

    Under "weak", R is the gradient of the integral of |grad u|^p rho^2. The mesh is the one that ``solve_continuum``
    ends with, so making the problem costs a solve. Under "collocation", R is -div(rho^2 |grad u|^(p-2) grad u) inside
    the patches, with |grad u| regularised, and its other rows match values and fluxes: the paper's equations (17) and
    (18). Where a label fixes an unknown, R is zero and the Jacobian has an identity row, so a step moves no label.

    Parameters
    ----------
    {continuum_problem}
    tol : float, optional
        For the weak form: the error that the mesh allows, as for ``solve_continuum``.
    scheme : {"weak", "collocation"}, default="weak"
        Adaptive spectral elements, or the paper's strong form.
    nodes : int, default=10
        For collocation: the Chebyshev nodes a side in each patch.
    {density_floor}
    max_unknowns : int, optional
        The limit on the mesh.

    Attributes
    ----------
    points : ndarray of shape (unknowns, d)
        Where the unknowns are. Under "collocation", each patch has its own copy of the nodes that it shares.
    start : ndarray of shape (unknowns,)
        The solution at p = 2.

    {paper}

    Examples
    --------
    >>> from scipy.sparse.linalg import spsolve
    >>> problem = ContinuumProblem(lambda x: 1 + x[:, 0], [0, 1], [0, 1], p=3, bounds=[(0, 1)], scheme="collocation")
    >>> u = problem.start
    >>> for _ in range(5):
    ...     u = u - spsolve(problem.jacobian(u), problem.residual(u))
    >>> problem.field(u)([0.5]).round(4)  # log2(1.5)
    array([0.585])
    """

    def __init__(
        self,
        rho: DensityFunction,
        label_points: Any,
        label_values: Any,
        p: float | None = None,
        bounds: Any = None,
        tol: float | None = None,
        *,
        scheme: str = "weak",
        nodes: int | None = None,
        floor: float | None = None,
        max_unknowns: int | None = None,
    ) -> None:
        named = {"p": p, "tol": tol, "scheme": scheme, "nodes": nodes, "floor": floor, "max_unknowns": max_unknowns}
        options = checked(named)
        box, points, targets = checked_problem(rho, label_points, label_values, bounds)
        settings = ContinuumSettings.of(options, len(box))
        frame, y, p = Frame(rho, box, settings.floor, points), targets.dense(), settings.p
        with serial_blas:
            self._scheme = (_Weak if settings.scheme == "weak" else _Collocation)(frame, points, y, settings)
        self._low, self._span = float(y.min()), float(np.ptp(y)) or 1.0
        self._about = {"method": "continuum", "scheme": settings.scheme, "p": p, "labels": len(points)}
        logs = 2 * np.log(frame.mean) + (p - 1) * np.log(self._span) - p * np.log(frame.longest)
        if abs(logs := logs + self._scheme.log_factor) > 600:
            raise ValueError(f"at p = {p:g} the residual is out of float64's range in these units; rescale them")
        self._unit = float(np.exp(logs))
        self._movable = np.ones(len(self._scheme.start))
        self._movable[self._scheme.fixed] = 0
        self.points = box[:, 0] + self._scheme.positions * frame.widths
        self.start = self._low + self._span * self._scheme.start

    def _validated(self, u: Any) -> Array:
        """u in the solvers' units, with the labels in their places."""
        array = checks.numeric(u, "u")
        if array.shape != self._movable.shape:
            raise ValueError(f"u must have shape {self._movable.shape}, not {array.shape}")
        checks.require_finite(array, "u")
        return np.where(self._movable, (array.astype(float) - self._low) / self._span, self._scheme.start)

    def residual(self, u: Any) -> Array:
        """Evaluate the residual.

        Parameters
        ----------
        u : array-like of shape (unknowns,)
            A value at each of ``points``.

        Returns
        -------
        ndarray of shape (unknowns,)
            R(u).
        """
        return self._unit * self._scheme.linearise(self._validated(u))[0]

    def jacobian(self, u: Any) -> csr_matrix:
        """Evaluate the Jacobian, which is symmetric under "weak".

        Parameters
        ----------
        u : array-like of shape (unknowns,)
            A value at each of ``points``.

        Returns
        -------
        scipy.sparse.csr_matrix of shape (unknowns, unknowns)
            A new matrix.
        """
        jacobian = self._scheme.linearise(self._validated(u))[1]()
        return csr_matrix(jacobian @ diags(self._movable * (self._unit / self._span)) + diags(1 - self._movable))

    def field(self, u: Any) -> Minimiser:
        """Make the function that has these values.

        Parameters
        ----------
        u : array-like of shape (unknowns,)
            A value at each of ``points``.

        Returns
        -------
        Minimiser
            It equals u at ``points``, so under "weak" it lacks the tips at the labels that ``solve_continuum`` adds. It
            has the ``energy`` of u, and is not clipped. Its ``converged`` is false, since only your solver can tell.
        """
        field, report = self._scheme.field(self._validated(u), self._low, self._span)
        return Minimiser(field, self._about | report | {"converged": False, "steps": 0})
