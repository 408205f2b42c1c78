"""A density that was estimated in other coordinates."""

from collections.abc import Callable
from dataclasses import dataclass

from .._base.types import Array
from .bspline import Density


@dataclass(frozen=True)
class Warped:
    estimate: Density
    to_its_points: Callable[[Array], Array]
    """The map to the estimate's coordinates. It stretches nothing, so the bandwidth still bounds the detail."""
    factor: Callable[[Array], Array]

    def __call__(self, x: Array) -> Array:
        return self.estimate(self.to_its_points(x)) * self.factor(x)
