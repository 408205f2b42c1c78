"""Predictors that are made of others: with the labels added back, by far part, blended, by column, or for priors."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._continuum.field import Field, SparseField
from ..._core import checks
from ..._core.labels import Targets
from ..._core.reporting import warn
from ..._core.storage import model_part, stored
from ..._core.types import Array, Points, State
from ..._density.parts import rows_by_box
from ..._search.exact import Neighbours
from ..._solvers.scaling import Range, softmax
from .nodes import AtNodes
from .radial import SHARPNESS, RadialSum

_ROUNDS, _TOL, _NOTICEABLE = 100, 1e-3, 0.03
_MOST_SCORES = 2**20
_USUAL_ROWS, _ROWS_A_CLASS = 16_000, 16
_WIDEST = 100.0  # No two offsets differ by more.
_FLOOR = 1e-200  # The floor on a score is so low that a labelled point keeps its class under any factors.


@model_part("field with strays")
class WithOutliers:
    """A field, and labels on outliers beyond its box. A point nearer to one than to the box takes its value."""

    def __init__(self, field: Field | SparseField, points: Array, targets: Array) -> None:
        self._field = field
        self._outliers = Neighbours(checks.frozen(points))
        self._targets = targets

    def _state(self) -> State:
        return {"field": self._field, "points": self._outliers.points, "targets": self._targets}

    @classmethod
    def restore(cls, field: Field | SparseField, points: Array, targets: Array) -> Self:
        checks.require(
            isinstance(field, Field | SparseField) and len(points), "the outliers have no field, or no points"
        )
        d, columns = field.shape
        return cls(
            field, checks.stored_floats(points, len(points), d), checks.stored_floats(targets, len(points), columns)
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self._field.shape

    def _override(self, x: Array, result: Array, targets: Array) -> Array:
        low, high = self._field.box.T
        rows = np.flatnonzero(((x < low) | (x > high)).any(axis=1))
        squares, nearest = self._outliers.query(checks.frozen(x[rows]), 1)
        nearer = squares[:, 0] < np.square(x[rows] - np.clip(x[rows], low, high)).sum(axis=1)
        result[rows[nearer]] = targets[nearest[nearer, 0]]
        return result

    def values(self, x: Array, start: int = 0) -> Array:
        return self._override(x, self._field.values(x, start), self._targets)

    def winners(self, x: Array, start: int = 0) -> Array:
        return self._override(x, self._field.winners(x, start), self._targets.argmax(axis=1))


@stored("pinned")
@dataclass(frozen=True)
class Pinned:
    """At the cloud's own rows: a predictor's answers, but exactly the targets at the labelled ``rows``."""

    predictor: Any
    rows: Array
    """The labelled rows, sorted."""
    targets: Targets

    def _labels_among(self, x: Array, start: int) -> slice:
        return slice(*np.searchsorted(self.rows, [start, start + x.shape[0]]))

    def values(self, x: Array, start: int = 0) -> Array:
        labels = self._labels_among(x, start)
        if 0 < x.shape[0] == labels.stop - labels.start:  # In a survey, every row may have a label.
            return self.targets[labels].dense()
        result = self.predictor.values(x, start)
        result[self.rows[labels] - start] = self.targets[labels].dense()
        return result

    def winners(self, x: Array, start: int = 0) -> Array:
        result = self.predictor.winners(x, start)
        labels = self._labels_among(x, start)
        result[self.rows[labels] - start] = self.targets[labels].winners()
        return result


def _for_new_points(parts: list[Any]) -> list[Any]:
    """The parts that a model file may hold. A pickle holds those for the fitted rows too, which have no shape."""
    return [part for part in parts if not isinstance(part, AtNodes | Pinned)]


@model_part("by part")
@dataclass(frozen=True)
class ByPart:
    """A point gets the answer of the first box that holds it, or else of the nearest."""

    boxes: Array
    """(boxes, d, 2)."""
    parts: list[Any]
    """For each box, a predictor; or an array with the one value of each column."""

    @property
    def shape(self) -> tuple[int, int]:
        return next(part.shape for part in self.parts if not isinstance(part, np.ndarray))

    @classmethod
    def restore(cls, boxes: Array, parts: list[Any]) -> Self:
        shapes = {part.shape for part in parts if not isinstance(part, np.ndarray) and callable(part.winners)}
        checks.require(len(shapes) == 1 and len(parts) < 2**15, "the answers of its far parts do not fit together")
        d, columns = shapes.pop()
        parts = [checks.stored_floats(part, columns) if isinstance(part, np.ndarray) else part for part in parts]
        return cls(checks.stored_floats(boxes, len(parts), d, 2), parts)

    def values(self, x: Array, start: int = 0) -> Array:
        values = np.empty((len(x), self.shape[1]))
        for part, rows in zip(self.parts, rows_by_box(x, self.boxes, start), strict=True):
            values[rows] = part if isinstance(part, np.ndarray) else part.values(checks.frozen(x.take(rows, axis=0)))
        return values

    def winners(self, x: Array, start: int = 0) -> Array:
        winners = np.empty(len(x), np.int64)
        for part, rows in zip(self.parts, rows_by_box(x, self.boxes, start), strict=True):
            constant = isinstance(part, np.ndarray)
            winners[rows] = part.argmax() if constant else part.winners(checks.frozen(x.take(rows, axis=0)))
        return winners


@model_part("blend")
@dataclass(frozen=True)
class Blend:
    """For values, a weighted mean. For classes, softmax(offsets + sum of weights[k] log scores[k])."""

    parts: list[Any]
    """The predictors, which for classes are radial sums. Each takes as many of the first coordinates as it needs."""
    weights: Array
    offsets: Array
    limits: Range | None
    """The labels' range. None for classes."""

    @property
    def shape(self) -> tuple[int, int]:
        return max(part.shape for part in self.parts)

    def _state(self) -> State:
        return vars(self) | {"limits": self.limits and vars(self.limits)}

    @classmethod
    def restore(cls, parts: list[Any], weights: Array, offsets: Array, limits: State | None) -> Self:
        d, columns = max(part.shape for part in _for_new_points(parts))
        for part in _for_new_points(parts):
            radial = isinstance(part, RadialSum)
            fits = part.shape[1] == columns and (radial or (limits and part.shape[0] == d))
            checks.require(fits and callable(part.winners), "the parts of a blend do not fit together")
        return cls(
            parts,
            checks.stored_floats(weights, len(parts)),
            checks.stored_floats(offsets, columns),
            Range.of_state(limits, columns) if limits else None,
        )

    def _term(self, k: int, x: Array, start: int) -> Array:
        term = self.parts[k].values(x, start) if self.limits else self.parts[k].sums(x)
        term *= self.weights[k] if self.limits else self.weights[k] * SHARPNESS
        return term

    def _sum(self, x: Array, start: int) -> Array:
        total = self._term(0, x, start)
        for k in range(1, len(self.parts)):
            total += self._term(k, x, start)
        if self.offsets.any():
            total += self.offsets
        return total

    def values(self, x: Array, start: int = 0) -> Array:
        total = self._sum(x, start)
        return np.clip(total, self.limits.low, self.limits.high, out=total) if self.limits else softmax(total)

    def winners(self, x: Array, start: int = 0) -> Array:
        return self._sum(x, start).argmax(axis=1)


@model_part("columns")
@dataclass(frozen=True)
class Columns:
    parts: list[Any]

    @property
    def shape(self) -> tuple[int, int]:
        return self.parts[0].shape[0], len(self.parts)

    @classmethod
    def restore(cls, parts: list[Any]) -> Self:
        alike = all(callable(part.values) and part.shape == (parts[0].shape[0], 1) for part in _for_new_points(parts))
        checks.require(len(parts) > 1 and alike, "its columns of values do not fit together")
        return cls(parts)

    def values(self, x: Points, start: int = 0) -> Array:
        return np.hstack([part.values(x, start) for part in self.parts])

    def winners(self, x: Points, start: int = 0) -> Array:
        return self.values(x, start).argmax(axis=1)


def rows_for(least: float, classes: int) -> int:
    """The size of a sample that has 100 rows of a class with the ``least`` prior, if a round can sort so many."""
    return int(min(max(100 / least, _USUAL_ROWS), max(4 * _MOST_SCORES // classes, _ROWS_A_CLASS * classes)))


def class_factors(scores: Array, priors: Array, n: int) -> Array:
    """Factors on the (sample, classes) scores under which each class wins its fraction. A prior of NaN is left free.

    In each round, every class moves half of the way to the offset that would give it its fraction if no other moved.
    A rare class is held to its fraction in proportion. The sample is of n points.
    """
    logs, known, rows = np.log(np.maximum(scores, _FLOOR)), np.flatnonzero(~np.isnan(priors)), np.arange(len(scores))
    places = np.clip(np.round((1 - priors[known]) * len(rows)).astype(int), 0, len(rows))
    offsets = best = np.zeros(len(priors))
    rarer = np.minimum(priors, 1 - priors)[known]
    least, worst, units = np.inf, 0.0, np.clip(20 * rarer, 20 / len(rows), 1)
    for _ in range(_ROUNDS):
        leads = logs + offsets
        winners = leads.argmax(axis=1)
        off = np.abs(np.bincount(winners, minlength=len(priors))[known] / len(rows) - priors[known])
        if (error := (np.maximum(off - 1 / len(rows), 0) / units).max()) < least:
            least, best, worst = error, offsets, off.max()
        if error <= _TOL:
            break
        leads -= leads[rows, winners][:, None]
        leads[rows, winners] = -np.inf
        leads[rows, winners] = -leads.max(axis=1)
        ranked = np.sort(np.clip(leads.T[known], -_WIDEST, _WIDEST))
        edges = ranked[np.arange(len(known)), np.clip([places - 1, places], 0, len(rows) - 1)].mean(axis=0)
        offsets = offsets - np.bincount(known, edges, len(priors)) / 2
    if least > _NOTICEABLE:
        warn(f"the scores cannot give each class its fraction of the priors; one is off by {worst:.2g}")
    elif len(rows) < n / 2 and (rare := rarer[(rarer > 0) & (rarer * len(rows) < 5)]).size:
        warn(f"a prior of {rare.min():.2g} is too small to be met closely on a sample of {len(rows):,} rows")
    return np.exp(np.maximum(best - best.max(), -_WIDEST))


def reweigh(scores: Array, factors: Array) -> Array:
    """A copy of the scores, scaled by class and then to sum to 1."""
    scaled = np.maximum(scores, _FLOOR) * factors
    return scaled / scaled.sum(axis=1, keepdims=True)


@model_part("reweighted")
@dataclass(frozen=True)
class Reweighted:
    predictor: Any
    factors: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.predictor.shape

    @classmethod
    def restore(cls, predictor: Any, factors: Array) -> Self:
        factors = checks.stored_floats(factors, predictor.shape[1])
        checks.require(callable(predictor.winners) and factors.min() > 0, "its priors do not fit its classes")
        return cls(predictor, factors)

    def values(self, x: Points, start: int = 0) -> Array:
        return reweigh(self.predictor.values(x, start), self.factors)

    def winners(self, x: Points, start: int = 0) -> Array:
        step = _MOST_SCORES // len(self.factors)
        pieces = (self.values(x[i : i + step], start + i) for i in range(0, x.shape[0] or 1, step))
        return np.concatenate([piece.argmax(axis=1) for piece in pieces])
