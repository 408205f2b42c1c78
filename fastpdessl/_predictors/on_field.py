"""Predictors that add the labels back to a field."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._base.types import Array, State
from .._continuum.fields.field import Field
from .._continuum.fields.sparse_field import SparseField
from .._gate import checks
from .._gate.labels import Targets
from .._search.exact import Neighbours


class WithOutliers:
    """A field, and labels on outliers beyond its box. A point nearer to one than to the box takes its value."""

    def __init__(self, field: Field | SparseField, points: Array, targets: Array) -> None:
        self._field = field
        self._outliers = Neighbours(checks.frozen(points))
        self._targets = targets

    def state(self) -> State:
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
