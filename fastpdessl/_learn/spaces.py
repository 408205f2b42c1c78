"""The user's points and options, and those points in each space where a learner may work."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._core import checks
from .._core.checks import require_unchanged
from .._core.clouds import ArrayCloud, Cloud
from .._core.conventions import is_counter, is_on_globe, longitude_column, names_rows, plain
from .._core.inputs import as_cloud, column_names, in_order_of, index_of
from .._core.labels import Labels
from .._core.once import Once
from .._core.options import Options
from .._core.storage import stored
from .._core.types import Array
from .._scans.attributes import Attributes
from .._scans.lattice import FEWEST_POINTS
from .._scans.terrain import Surfaces
from .._scans.tiles import Workspace
from .feature_spaces import Chart, Space, globe
from .feature_spaces.globe import Sphere, Stereographic
from .feature_spaces.metrics import METRICS, MOST_LABELS, SAMPLED_ROWS, Spreads, Standardised
from .feature_spaces.shape import Shape, Survey
from .prepared import Prepared, kept

_ALWAYS_COPIED = 2**25  # An array of up to this many bytes is always copied.
_GUARDED = 256  # This many rows are compared to see whether an array has changed.


def own_cloud(points: Any, *, sparse: bool = False) -> Cloud:
    """Work is done when first needed, and the user may change their array by then. Only a large one is not copied."""
    cloud = as_cloud(points, sparse=sparse)
    if isinstance(cloud, ArrayCloud) and cloud.table.nbytes < _ALWAYS_COPIED:
        return ArrayCloud(cloud.table.copy(), lends=False)
    return cloud


def coordinate_names(points: Any, cloud: Cloud) -> tuple[str, ...] | None:
    names = column_names(points)
    return names if names and len(names) <= cloud.dimension else None


def refuse_counter(cloud: Cloud, names: Sequence[str] | None) -> None:
    """In two or three dimensions a column that rises by 1 may be a time or a station, so there its name must agree."""
    if not names or not 1 < len(names) == cloud.dimension or not (len(names) > 3 or any(map(names_rows, names))):
        return
    for name, column in zip(names, cloud.take(np.arange(min(cloud.n, 100))).T, strict=True):
        if (len(names) > 3 or names_rows(name)) and is_counter(name, column):
            raise ValueError(f"the column {name!r} counts the rows, and is no feature; drop it, or name a metric")


def in_model_order(points: Any, fitted: Sequence[str] | None) -> Any:
    """A table's columns that have the ``fitted`` names, in any case. Points with no names go by their order."""
    names = column_names(points)
    if not (names and fitted) or len(names) == len(fitted) == 1:
        return points
    exact, known = set(names), {plain(name): name for name in set(names) - set(fitted)}
    if missing := [name for name in fitted if name not in exact and plain(name) not in known]:
        raise ValueError(
            f"the model was fitted on a column {missing[0]!r}, which this table lacks; rename its columns, or pass an"
            " array with them in the fitted order"
        )
    return points[[name if name in exact else known[plain(name)] for name in fitted]]


def as_attributes(table: Any, points: Any, cloud: Cloud, wanted: Sequence[str] | None = None) -> Attributes | None:
    """A table's other columns are dropped if it has all that are ``wanted``."""
    if table is None:
        return None
    table = in_order_of(index_of(points), table)
    names = column_names(table) or (
        [table.name] if isinstance(getattr(table, "name", None), str) and index_of(table) is not None else None
    )
    if wanted and set(wanted) < set(names or ()):
        table = table[list(wanted)]
        names = list(wanted)
    if hasattr(table, "to_numpy") and index_of(table) is not None:
        with suppress(TypeError, ValueError):  # Input validation will name the fault.
            table = table.to_numpy(np.float64, na_value=np.nan)
    array = checks.numeric(table, "attributes")
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or len(array) != cloud.n or not array.shape[1]:
        raise ValueError(f"attributes must have one row for each of {cloud.n} points, not shape {array.shape}")
    return Attributes(own_cloud(array), names) if cloud.n else None


@stored("spaces")
class Spaces:
    """Each space is made when it is first needed, and then kept with all the work in it that needs no label."""

    def __init__(
        self,
        cloud: Cloud,
        options: Options,
        columns: tuple[str, ...] | None = None,
        attributes: Attributes | None = None,
        workspace: Workspace | None = None,
    ) -> None:
        """``columns`` are the names of the coordinates."""
        if attributes and options.features == "position":
            raise ValueError('attributes go with features="shape", not with features="position"')
        if attributes and not options.features:
            options = options.but(features="shape")
        if options.features == "shape" and options.metric not in ("auto", "euclidean"):
            raise ValueError(f'features="shape" needs coordinates in one unit of length, not metric={options.metric!r}')
        if options.metric in ("lonlat", "seuclidean") and callable(options.density):
            raise ValueError(
                f"a density of your own is for flat spaces in the points' units, not for metric={options.metric!r}"
            )
        self.longitude = longitude_column(columns) if cloud.dimension == 2 else None
        """The number of the longitude's column, if the names show it."""
        if options.metric == "auto" and callable(options.density):
            options = options.but(metric="euclidean")
        elif is_on_globe(options.metric, self.longitude):
            options = options.but(metric="lonlat")
        self.cloud, self.options, self.columns = cloud, options, columns
        self.attributes, self.workspace, self.parts = attributes, workspace, Once()

    @kept
    def _with_metric(self, metric: str) -> "Spaces":
        return Spaces(self.cloud, self.options.but(metric=metric, features="position"), self.columns)

    @kept
    def _spreads(self) -> Spreads:
        return Spreads(self.by_position().sample().points[:SAMPLED_ROWS], self.columns)

    def in_its_metric(self, labels: Labels | None = None) -> "Spaces":
        """The points with a metric in place of "auto". Whoever names a length has said that they have one unit."""
        if self.options.metric != "auto":
            return self
        has_length = self.options.epsilon not in (None, "auto") or self.options.bandwidth is not None
        if has_length or self.cloud.dimension == 1:
            return self._with_metric("euclidean")
        mixed = self._spreads().mixed
        if mixed is None and labels:
            some = slice(None, None, len(labels.rows) // MOST_LABELS + 1)
            points = self._extended(labels.picks).take(labels.rows[some])
            mixed = self._spreads().shown_by(points, labels.targets[some], classes=labels.classes)
        return self._with_metric("seuclidean" if mixed else "euclidean")

    def _extended(self, picks: Array | None) -> Cloud:
        return self.cloud if picks is None else self.cloud.extended(picks)

    def domain(self, labels: Labels) -> Array | None:
        """The bounds in the metric's space. On the globe the domain is the support, and they only hold the labels."""
        bounds, metric = self.options.bounds, self.options.metric
        if bounds is None or metric not in ("lonlat", "seuclidean"):
            return bounds
        space, points = self._of_metric()[0], self._extended(labels.picks).take(labels.rows)
        if isinstance(space, Standardised):
            checks.require_inside(points, box := checks.box(bounds, self.cloud.dimension), labels.rows)
            return space.apply(ArrayCloud(box.T)).whole().T
        box = globe.box(bounds, lon := self.longitude or 0)
        checks.require_inside(globe.turned_to(box, points, lon), box, labels.rows)
        return None

    @kept
    def _of_metric(self) -> tuple[Space, Chart | None]:
        if self.options.metric == "lonlat" and self.longitude:
            return Sphere(swapped=True), Stereographic.of(self.cloud, swapped=True)
        metric = METRICS[self.options.metric]
        return metric.space(self.cloud), metric.chart(self.cloud) if metric.chart else None

    def by_position(self, picks: Array | None = None) -> Prepared:
        """In the metric's space. Any ``picks`` join the cloud, so that its graph serves no other labels."""
        if self.options.metric == "auto":
            return self._with_metric("euclidean").by_position(picks)

        def make() -> Prepared:
            (space, chart), cloud = self._of_metric(), self._extended(picks)
            prepared = Prepared(space.apply(cloud), space)
            if not chart:
                return prepared
            flat = partial(prepared.parts, Chart, lambda: Prepared(chart.apply(cloud), chart))
            shown = chart.faithful or not cloud.local
            return replace(prepared, sphere_dimension=cloud.dimension, on_chart=flat, fits_a_box=shown)

        return self.parts(Spaces.by_position, make) if picks is None else make()

    @kept
    def is_scan(self) -> bool:
        """Whether there is ground, with things standing on it. With attributes it may be bare.

        Trees without their ground count only if "auto" was asked for, since a 3-D embedding is as clumped as they are.
        """
        if self.cloud.dimension != 3 or self.cloud.sparse or self.cloud.n < FEWEST_POINTS:
            return False
        surfaces = Surfaces(self.by_position().sample().points)
        if not (found := surfaces.has_ground(bare=bool(self.attributes))):
            surfaces.refuse_on_its_side()
        return found or (self.options.features == "auto" and surfaces.is_vegetation())

    @kept
    def survey(self) -> Survey:
        self.is_scan()  # This refuses a scan that lies on its side.
        return Survey(self.cloud, self.attributes, self.workspace)

    def by_shape(self, space: Shape) -> Prepared:
        """The two spaces of a scan that no label weighs are kept."""
        survey = self.survey()
        make = partial(Prepared, survey.cloud(space), space, is_scan=True)
        return self.parts(id(space), make) if space is survey.unweighted or space is survey.first_three else make()

    def guard(self) -> Callable[[], None]:
        """A check that a large array, which is not copied, still holds the points."""
        if not self.cloud.lends:
            return lambda: None
        before = self.cloud.take(rows := self.cloud.sample_rows(_GUARDED))
        return lambda: require_unchanged(before, self.cloud.take(rows))
