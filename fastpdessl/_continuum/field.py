"""Piecewise polynomials that can be evaluated anywhere: what every continuum solver returns."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._core import checks, scalars
from .._core.checks import require_shapes
from .._core.labels import MAX_CLASSES
from .._core.storage import model_part, stored, summary
from .._core.types import Array, Report, State, static
from .._solvers.scaling import Range
from . import polynomials
from .polynomials import Cusps, Polynomials, evaluate, locate
from .tree import Tree

_WORTH_UNROLLING = 2**18  # Points. Each degree that is unrolled compiles anew.
_GRADIENT_ROWS = 2**15


@model_part("field")
class Field:
    """One polynomial for each patch and column, clipped to ``limits``. Outside the box, the nearest point counts."""

    def __init__(self, tree: Tree, box: Array, coefficients: Array, limits: Range) -> None:
        self.tree = tree
        self.box = box
        self.coefficients = np.ascontiguousarray(coefficients)
        self.limits = limits
        d = len(box)
        columns = len(limits.low)
        self.degree = round(coefficients.shape[2] ** (1 / d)) - 1
        nobody = np.zeros(len(tree) + 1, np.uint32)
        self._cusps = Cusps(nobody, nobody[:0], np.empty((0, d)), np.empty(0), np.empty((0, columns)), 1.0)

    def _state(self) -> State:
        return {
            "roots": self.tree.roots,
            "splits": self.tree.splits,
            "box": self.box,
            "coefficients": self.coefficients,
            "limits": vars(self.limits),
            "cusps": self._cusps._asdict(),
        }

    @classmethod
    def restore(cls, **state: Any) -> Self:
        """The kernels check no index, so this checks them all."""
        tree = Tree.restore(state["roots"], state["splits"])
        d = len(tree.roots)
        _, columns, terms = state["coefficients"].shape
        box = checks.box(checks.stored_floats(state["box"], d, 2), d)
        coefficients = checks.stored_floats(
            state["coefficients"], len(tree), columns, max(round(terms ** (1 / d)), 1) ** d
        )
        limits = Range.of_state(state["limits"], columns)
        field = cls.__new__(cls)
        Field.__init__(field, tree, box, coefficients, limits)
        cusps = Cusps(**state["cusps"])
        labels = len(cusps.radii)
        checks.require_shapes((cusps.starts, (len(tree) + 1,)), (cusps.members, (cusps.starts[-1],)))
        checks.require_indices(cusps.starts, len(cusps.members) + 1, "the cusps' starts")
        checks.require_indices(cusps.members, labels, "the cusps' labels")
        field._cusps = Cusps(
            checks.frozen(cusps.starts, np.uint32),
            checks.frozen(cusps.members, np.uint32),
            checks.stored_floats(cusps.centres, labels, d),
            checks.stored_floats(cusps.radii, labels),
            checks.stored_floats(cusps.rises, labels, columns),
            scalars.positive(cusps.power, "the cusps' power"),
        )
        return field

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.box), self.coefficients.shape[1]

    @staticmethod
    def rescaled(coefficients: Array, limits: Range) -> Array:
        """Coefficients of functions from 0 to 1, moved to the labels' range."""
        coefficients = coefficients * limits.span[:, None]
        coefficients[..., -1] += limits.low
        return coefficients

    def add_cusps(self, points: Array, targets: Array, separation: Array, power: float, width: float = 0.25) -> None:
        """Make the field take the labels' values at their points. The cusps are ``width`` patches wide, or less so
        that no two overlap."""
        widths = self.box[:, 1] - self.box[:, 0]
        unit = (points - self.box[:, 0]) / widths
        radii = width * (self.tree.size[self.tree.locate(unit)] * widths).min(axis=1)
        radii = np.minimum(radii, np.minimum(separation, (widths / self.tree.roots).min()) / 2)
        patches, members = self.tree.overlapping(unit - radii[:, None] / widths, unit + radii[:, None] / widths)
        starts = np.searchsorted(patches, np.arange(len(self.tree) + 1)).astype(np.uint32)
        rises = targets - self._polynomials(points, -1)
        self._cusps = Cusps(starts, members.astype(np.uint32), points.copy(), radii, rises.copy(), power)

    def _to_tree(self, x: Array) -> tuple[Array, Array | float]:
        """Points as the tree sees them, and the slope of that map. A subclass stretches its patches here."""
        return x, 1.0

    def _run(self, x: Array, values: Array, winners: Array, start: int) -> None:
        low = self.box[:, 0].copy()
        finite = np.ones(1, bool)
        pieces = Polynomials(
            low, self.tree.roots / (self.box[:, 1] - low), self.coefficients.reshape(-1), self.degree + 1,
            np.c_[self.limits.low, self.limits.high],
        )  # fmt: skip
        unrolled = self.degree + 1 if self.degree <= 2 and len(x) >= _WORTH_UNROLLING else 1
        flat = self._to_tree(x)[0].reshape(-1)
        evaluate(
            self.tree.index,
            pieces,
            self._cusps,
            flat,
            values.reshape(-1),
            winners,
            finite,
            static(len(low)),
            static(unrolled),
        )
        if not finite[0]:
            checks.require_finite(x, "points", start)

    def values(self, x: Array, start: int = 0) -> Array:
        """The (points, columns) values at frozen points, which are rows from ``start`` in an error message."""
        values = np.empty((len(x), self.coefficients.shape[1]))
        self._run(x, values, np.empty(0, np.int64), start)
        return values

    def winners(self, x: Array, start: int = 0) -> Array:
        """The largest column at each point, without storing the values."""
        winners = np.empty(len(x), np.int64)
        self._run(x, np.empty(0), winners, start)
        return winners

    def patches(self, x: Array) -> Array:
        """The patch that each frozen point is evaluated in."""
        low = self.box[:, 0].copy()
        found = np.empty(len(x), np.int64)
        scale = self.tree.roots / (self.box[:, 1] - low)
        locate(self.tree.index, low, scale, self._to_tree(x)[0].reshape(-1), found, static(len(low)))
        return found

    def _polynomials(self, x: Array, slope_axis: int) -> Array:
        widths = self.box[:, 1] - self.box[:, 0]
        unit = np.clip((x - self.box[:, 0]) / widths, 0, 1)
        patches = self.tree.locate(unit)
        basis = polynomials.basis_at(
            unit / self.tree.size[patches] - self.tree.corner[patches], self.degree, slope_axis
        )
        values = np.einsum("pct,pt->pc", self.coefficients[patches], basis)
        return values if slope_axis < 0 else values / (self.tree.size[patches] * widths)[:, slope_axis, None]

    def gradient(self, x: Array) -> Array:
        """The (points, d) gradient of the first column. At a label, where it is infinite, the cusp is left out."""
        seen, stretch = self._to_tree(x)
        gradient = np.hstack([self._polynomials(seen, axis)[:, :1] for axis in range(x.shape[1])]) * stretch
        gradient *= (x >= self.box[:, 0]) & (x <= self.box[:, 1])
        cusps = self._cusps
        patches = self.patches(x)
        first = cusps.starts[patches]
        counts = np.diff(cusps.starts)[patches]
        for member in range(counts.max(initial=0)):
            rows = np.flatnonzero(counts > member)
            labels = cusps.members[first[rows] + member]
            offsets = (x[rows] - cusps.centres[labels]) / cusps.radii[labels, None]
            squares = np.square(offsets).sum(axis=1)
            falls = np.where((squares > 0) & (squares < 1), squares, np.inf) ** (cusps.power / 2 - 1)
            gradient[rows] -= offsets * (cusps.power * falls * cusps.rises[labels, 0] / cusps.radii[labels])[:, None]
        return gradient


@stored("minimiser")
class Minimiser:
    """A minimiser u, from ``solve_continuum`` or ``solve_nonlocal``. Call it on (m, d) points.

    Attributes
    ----------
    energy : float
        The energy that it minimises.
    converged : bool
        Whether the solver met its tolerance.
    report : dict
        What ran, and how well.

    Examples
    --------
    >>> from fastpdessl import solve_continuum
    >>> u = solve_continuum(lambda x: np.ones(len(x)), [0.0, 2.0], [1.0, 5.0], bounds=[(0, 2)])
    >>> u.gradient([0.5]).round(2)
    array([[2.]])
    """

    def __init__(self, field: Field, report: Report) -> None:
        self._field = field
        self.report = report
        self.energy: float = report["energy"]
        self.converged: bool = report["converged"]

    def __repr__(self) -> str:
        return summary(self, self.report)

    def __call__(self, points: Any) -> Array:
        """The values at (m, d) points, as (m,). Outside the bounds they are as at the nearest point inside."""
        return self._field.values(checks.frozen(checks.point_table(points, dimension=len(self._field.box))))[:, 0]

    def gradient(self, points: Any) -> Array:
        """Evaluate the gradient of u.

        Parameters
        ----------
        points : array-like of shape (m, d)
            Where.

        Returns
        -------
        ndarray of shape (m, d)
            The gradient.
        """
        x = checks.finite_points(points, dimension=len(self._field.box))
        return np.vstack(
            [self._field.gradient(x[i : i + _GRADIENT_ROWS]) for i in range(0, len(x) or 1, _GRADIENT_ROWS)]
        )


@model_part("tensor field")
class TensorField(Field):
    """A field on patches between uneven ``breaks``, which it stretches onto an even grid."""

    def __init__(self, breaks: list[Array], box: Array, coefficients: Array, limits: Range) -> None:
        super().__init__(Tree(np.array([len(b) - 1 for b in breaks]), []), box, coefficients, limits)
        self._breaks = [low + b * (high - low) for b, (low, high) in zip(breaks, box, strict=True)]

    def _state(self) -> State:
        return {**super()._state(), "breaks": self._breaks}

    @classmethod
    def restore(cls, **state: Any) -> Self:
        breaks = state.pop("breaks")
        field = super().restore(**state)
        field._breaks = [checks.stored_floats(b, m + 1) for b, m in zip(breaks, field.tree.roots, strict=True)]
        checks.require(all((np.diff(b) > 0).all() for b in breaks), "the field's breaks are out of order")
        return field

    def _to_tree(self, x: Array) -> tuple[Array, Array]:
        seen, slope = np.empty((2, *x.shape))
        for axis, breaks in enumerate(self._breaks):
            even = np.linspace(self.box[axis, 0], self.box[axis, 1], len(breaks))
            seen[:, axis] = np.interp(x[:, axis], breaks, even) + 0 * x[:, axis]  # Infinity must still be noticed.
            slope[:, axis] = (np.diff(even) / np.diff(breaks))[np.searchsorted(breaks[1:-1], x[:, axis], "right")]
        seen.flags.writeable = False
        return seen, slope


@model_part("sparse field")
@dataclass(frozen=True)
class SparseField:
    slots: Field
    which: Array
    """The (patches, slots) class of each polynomial. An unused slot has the number of classes."""
    classes: int

    @property
    def box(self) -> Array:
        return self.slots.box

    @classmethod
    def restore(cls, slots: Field, which: Array, classes: int) -> Self:
        require_shapes((which, slots.coefficients.shape[:2]))
        checks.require(type(slots) is Field, "a sparse field's slots are no field")
        checks.require_indices(
            which, scalars.whole(classes, "the number of classes", 1, MAX_CLASSES) + 1, "the slots' classes"
        )
        checks.require(which[:, 0].max() < classes, "a patch has no class")
        checks.require(
            not slots.coefficients[which == classes].any() and not slots.limits.low.any(), "an unused slot has a score"
        )
        return cls(slots, which, classes)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.box), self.classes

    def values(self, x: Array, start: int = 0) -> Array:
        found = self.slots.values(x, start)
        result = np.zeros((len(x), self.classes))
        which = self.which[self.slots.patches(x)]
        rows, slots = np.nonzero(which < self.classes)
        result[rows, which[rows, slots]] = found[rows, slots]
        return result

    def winners(self, x: Array, start: int = 0) -> Array:
        """The first slot is never unused, and wins a tie."""
        slots = self.slots.winners(x, start)
        return self.which[self.slots.patches(x), slots].astype(np.int64)
