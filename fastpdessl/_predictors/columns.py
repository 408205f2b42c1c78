"""Values with several columns, each from a predictor of its own."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._base.types import Array, Points, State
from .._gate import checks


@dataclass(frozen=True)
class Columns:
    parts: list[Any]

    @property
    def shape(self) -> tuple[int, int]:
        return self.parts[0].shape[0], len(self.parts)

    def state(self) -> State:
        return dict(vars(self))

    @classmethod
    def restore(cls, parts: list[Any]) -> Self:
        alike = all(callable(part.values) and part.shape == (parts[0].shape[0], 1) for part in parts)
        checks.require(len(parts) > 1 and alike, "its columns of values do not fit together")
        return cls(parts)

    def values(self, x: Points, start: int = 0) -> Array:
        return np.hstack([part.values(x, start) for part in self.parts])

    def winners(self, x: Points, start: int = 0) -> Array:
        return self.values(x, start).argmax(axis=1)
