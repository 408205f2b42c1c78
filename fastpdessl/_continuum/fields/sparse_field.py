"""The scores of many classes, of which each patch keeps only the few that matter there."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._base import scalars
from ..._base.types import Array, State
from ..._gate import checks
from ..._gate.checks import require_shapes
from ..._gate.labels import MAX_CLASSES
from .field import Field


@dataclass(frozen=True)
class SparseField:
    slots: Field
    which: Array
    """The (patches, slots) class of each polynomial. An unused slot has the number of classes."""
    classes: int

    @property
    def box(self) -> Array:
        return self.slots.box

    def state(self) -> State:
        return dict(vars(self))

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
