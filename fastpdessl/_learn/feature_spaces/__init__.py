"""Metrics and features: each maps the user's points to points among which distance is Euclidean."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol, Self, runtime_checkable

from ..._core.clouds import Cloud
from ..._core.storage import model_part
from ..._density.bspline import Warped
from ..._density.estimator import Estimator
from ..._density.parts import Parts


class Space(Protocol):
    """A map of the points. It is saved with a model, and applied again to the points to predict."""

    def apply(self, cloud: Cloud) -> Cloud: ...

    def dimensions(self, d: int) -> tuple[int, int]:
        """The dimensions of the points that the map takes and that it gives. ``d`` stands in if it takes any."""


class Stateless:
    @classmethod
    def of(cls, cloud: Cloud) -> Self:
        return cls()

    def dimensions(self, d: int) -> tuple[int, int]:
        return d, d


@model_part("euclidean")
class Euclidean(Stateless):
    def apply(self, cloud: Cloud) -> Cloud:
        return cloud


@runtime_checkable
class Chart(Space, Protocol):
    """A flat map of a curved space, on which the continuum can be solved."""

    @property
    def faithful(self) -> bool:
        """Whether it can show all of the cloud well."""

    def densities(self, estimator: Estimator, parts: Parts, numbers: Iterable[int], p: float) -> dict[int, Warped]:
        """For the numbered parts of a cloud on the map: the rho that makes the flat energy equal the curved one."""


@dataclass(frozen=True)
class Metric:
    name: str
    space: Callable[[Cloud], Space]
    """Finds the space in which nearer is nearer under the metric."""
    sparse: bool = False
    """Whether it takes sparse rows."""
    chart: Callable[[Cloud], Chart] | None = None
    """Finds a map for methods that solve on a box. Without one, they work in ``space``."""
