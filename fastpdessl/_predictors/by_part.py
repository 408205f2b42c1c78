"""A predictor for a cloud with far parts."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._base.types import Array, State
from .._density.bounds import rows_by_box
from .._gate import checks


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

    def state(self) -> State:
        return dict(vars(self))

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
