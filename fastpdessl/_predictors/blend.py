"""A weighted sum of several predictors."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._base.types import Array, State
from .._gate import checks
from .._solvers.scaling import Range
from .._solvers.softmax import softmax
from .radial import SHARPNESS, RadialSum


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

    def state(self) -> State:
        return vars(self) | {"limits": self.limits and vars(self.limits)}

    @classmethod
    def restore(cls, parts: list[Any], weights: Array, offsets: Array, limits: State | None) -> Self:
        d, columns = max(part.shape for part in parts)
        for part in parts:
            radial = isinstance(part, RadialSum)
            fits = part.shape[1] == columns and (radial or (limits and part.shape[0] == d))
            checks.require(fits and callable(part.winners), "the parts of a blend do not fit together")
        return cls(
            parts,
            checks.stored_floats(weights, len(parts)),
            checks.stored_floats(offsets, columns),
            Range.restore(limits, columns) if limits else None,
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
