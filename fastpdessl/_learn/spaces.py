"""The user's points and options, and those points in each space where a learner may work."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from .._base.once import Once
from .._base.types import Array, State
from .._clouds.cloud import Cloud
from .._gate.checks import require_unchanged
from .._methods.prepared import SAMPLE, Prepared, kept
from .._options.table import Options
from .._scans.attributes import Attributes
from .._scans.workspace import Workspace
from .._spaces.axes import warn_if_on_its_side
from .._spaces.interface import Chart, Space
from .._spaces.metrics import METRICS
from .._spaces.shape import Shape, Survey
from .._spaces.standardised import warn_of_mixed_units

_GUARDED = 256  # This many rows are compared to see whether an array has changed.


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
        if options.features == "shape" and options.metric != "euclidean":
            raise ValueError(f'features="shape" needs coordinates in one unit of length, not metric={options.metric!r}')
        if options.metric in ("lonlat", "seuclidean") and (options.bounds is not None or callable(options.density)):
            raise ValueError(
                f"bounds and a density of your own are for flat spaces in the points' units, not for"
                f" metric={options.metric!r}"
            )
        self.cloud, self.options, self.columns = cloud, options, columns
        self.attributes, self.workspace, self.parts = attributes, workspace, Once()

    def __setstate__(self, state: State) -> None:
        """Up to 0.4.0, some of the names began with an underscore."""
        vars(self).update({name.lstrip("_"): value for name, value in state.items()}, parts=Once())

    @kept
    def _of_metric(self) -> tuple[Space, Chart | None]:
        metric = METRICS[self.options.metric]
        if metric.name == "euclidean" and self.cloud.dimension > 3:
            warn_of_mixed_units(self.cloud, self.columns)
        return metric.space(self.cloud), metric.chart(self.cloud) if metric.chart else None

    def by_position(self, picks: Array | None = None) -> Prepared:
        """In the metric's space. Any ``picks`` join the cloud, so that its graph serves no other labels."""

        def make() -> Prepared:
            (space, chart), cloud = self._of_metric(), self.cloud if picks is None else self.cloud.extended(picks)
            prepared = Prepared(space.apply(cloud), space)
            if not chart:
                return prepared
            flat = partial(prepared.parts, Chart, lambda: Prepared(chart.apply(cloud), chart))
            shown = chart.faithful or not cloud.local
            return replace(prepared, sphere_dimension=cloud.dimension, on_chart=flat, fits_a_box=shown)

        return self.parts(Spaces.by_position, make) if picks is None else make()

    @kept
    def survey(self) -> Survey:
        survey = Survey(self.cloud, self.attributes, self.workspace)
        warn_if_on_its_side(self.by_position().sample().points[:SAMPLE])
        return survey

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
