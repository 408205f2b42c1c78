"""The field that the collocation scheme returns."""

from typing import Any, Self

import numpy as np

from ..._base.types import Array, State
from ..._gate import checks
from ..._solvers.scaling import Range
from .field import Field
from .tree import Tree


class TensorField(Field):
    """A field on patches between uneven ``breaks``, which it stretches onto an even grid."""

    def __init__(self, breaks: list[Array], box: Array, coefficients: Array, limits: Range) -> None:
        super().__init__(Tree(np.array([len(b) - 1 for b in breaks]), []), box, coefficients, limits)
        self._breaks = [low + b * (high - low) for b, (low, high) in zip(breaks, box, strict=True)]

    def state(self) -> State:
        return {**super().state(), "breaks": self._breaks}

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
