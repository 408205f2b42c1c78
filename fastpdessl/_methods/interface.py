"""What a method is given, what it returns, and its record in the table."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Protocol, TypeVar

from .._base.timing import Stopwatch
from .._base.types import Array, Report
from .._clouds.cloud import Cloud
from .._gate.labels import Targets
from .._options.table import Options
from .._search.dimension import intrinsic_dimension
from .._spaces.interface import Chart

S = TypeVar("S")


class Predictor(Protocol):
    """Takes frozen points that are consecutive rows from ``start``. An error about one names its row."""

    def values(self, x: Array, start: int = 0) -> Array:
        """The (points, columns) values."""

    def winners(self, x: Array, start: int = 0) -> Array:
        """The largest column at each point."""


@dataclass(frozen=True)
class Outline:
    """What is known of a job before any work."""

    d: int
    labels: int
    classes: int
    """0 if the labels are values."""
    levels: int
    """The number of distinct labels."""
    cloud: Cloud
    """The points in the metric's space."""
    flat: bool
    """Whether a box of dimension d can show them well."""
    features: bool
    """Whether they are standardised features of a scan, which fill a volume."""

    @cached_property
    def intrinsic(self) -> int:
        """The dimension that the points have from within."""
        return self.d if self.d <= 2 else intrinsic_dimension(self.cloud)


@dataclass(frozen=True)
class Problem:
    cloud: Cloud
    rows: Array
    targets: Targets
    """One for each of ``rows``."""
    watch: Stopwatch
    chart: Chart | None = None
    """The map that the cloud is on, if the space is curved."""


@dataclass(frozen=True)
class Fitted:
    predictor: Predictor
    """Answers at any points."""
    own: Predictor
    """Answers at the cloud's own rows."""
    report: Report


@dataclass(frozen=True)
class Method(Generic[S]):
    name: str
    options: tuple[str, ...]
    """Those that it takes, beside the general ones."""
    rank: Callable[[Outline, Options], int]
    """Of the methods that take every named option, ``auto`` picks the highest."""
    settle: Callable[[Outline, Options], S]
    """Its own frozen settings, or a ValueError that says why it does not apply."""
    fit: Callable[[Problem, S], Fitted]
    on_box: bool = False
    """Whether it solves on a box, and so needs a map of a curved space."""
