"""What a method is given, what it returns, and its record in the table."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic, Protocol, TypeVar

from .._base.ahead import Task
from .._base.once import Once
from .._base.timing import Stopwatch
from .._base.types import Array, Report
from .._clouds.cloud import Cloud
from .._gate.labels import Targets
from .._options.table import Options
from .._search.dimension import intrinsic_dimension
from .._spaces.interface import Chart
from .validation import HeldOut

S = TypeVar("S")


class Predictor(Protocol):
    """Takes frozen points that are consecutive rows from ``start``. An error about one names its row."""

    def values(self, x: Array, start: int = 0) -> Array:
        """The (points, columns) values."""

    def winners(self, x: Array, start: int = 0) -> Array:
        """The largest column at each point."""


class Geometry:
    """A cloud in the space where a method works. It keeps, in ``once``, all work on it that needs no label."""

    def __init__(self, cloud: Cloud, chart: Chart | None = None) -> None:
        """``chart`` is the map that the cloud is on, if the space is curved."""
        self.cloud = cloud
        self.chart = chart
        self.once = Once()

    @property
    def intrinsic_dimension(self) -> int:
        return self.once("dimension", partial(intrinsic_dimension, self.cloud))


@dataclass(frozen=True)
class Outline:
    """What is known of a job before any work."""

    d: int
    labels: int
    classes: int
    """0 if the labels are values."""
    levels: int
    """The number of distinct labels."""
    geometry: Geometry
    """The points in the metric's space."""
    flat: bool
    """Whether a box of dimension d can show them well."""
    features: bool
    """Whether they are standardised features of a scan, which fill a volume."""

    @property
    def cloud(self) -> Cloud:
        return self.geometry.cloud

    @property
    def intrinsic(self) -> int:
        return self.d if self.d <= 2 else self.geometry.intrinsic_dimension


@dataclass(frozen=True)
class Problem:
    geometry: Geometry
    rows: Array
    targets: Targets
    """One for each of ``rows``."""
    watch: Stopwatch


@dataclass(frozen=True)
class Fitted:
    predictor: Predictor
    """Answers at any points."""
    own: Predictor
    """Answers at the cloud's own rows."""
    report: Report
    validate: Callable[[], HeldOut | None] | None = None
    """Tries the method on held-out labels, if it can do that cheaply."""


@dataclass(frozen=True)
class Method(Generic[S]):
    name: str
    options: tuple[str, ...]
    """Those that it takes, beside the general ones."""
    rank: Callable[[Outline, Options], int]
    """Of the methods that take every named option, ``auto`` picks the highest."""
    resolve_settings: Callable[[Outline, Options], S]
    """Its own frozen settings, or a ValueError that says why it does not apply."""
    fit: Callable[[Problem, S], Fitted]
    last_kernels: Callable[[Outline], list[Task]] = lambda outline: []
    """Those that a fit is likely to end with, in their order. On a first run, a second core compiles them."""
    on_box: bool = False
    """Whether it solves on a box, and so needs a map of a curved space."""
