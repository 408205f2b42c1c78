"""From a cloud and checked options to a model for any labels. Python and the command line both come through here."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.ahead import compiling_ahead, expect
from .._base.once import Once
from .._base.threads import serial_blas
from .._base.timing import Stopwatch
from .._base.types import Array, Report
from .._clouds.cloud import Cloud
from .._gate import checks
from .._gate.labels import Labels, merge
from .._methods.interface import Fitted, Geometry, Job
from .._methods.on_scan import SHAPE, ScanGeometry
from .._methods.small_graph import graph_for_noise
from .._noise.soften import soften
from .._options.table import Options
from .._scans.attributes import Attributes
from .._scans.lattice import Unsuitable
from .._scans.workspace import Workspace
from .._spaces.axes import warn_if_on_its_side, warn_of_unlike_axes
from .._spaces.interface import Chart, Euclidean, Space
from .._spaces.metrics import METRICS
from .._spaces.shape import Shape, Survey, feature_weights
from .._spaces.standardised import warn_of_mixed_units
from . import ensemble, scan
from .columns import ColumnFits
from .fit import Fit
from .model import Model
from .select import is_kriged, select

_GUARDED = 256  # This many rows are compared to see whether an array has changed.


class Pipeline:
    """Each piece of label-free work is done when it is first needed, and then kept."""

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
        self.cloud = cloud
        self.options = options
        self._columns = columns
        self._attributes = attributes
        self._workspace = workspace
        self._once = Once()

    def _survey(self) -> Survey:
        def make() -> Survey:
            survey = Survey(self.cloud, self._attributes, self._workspace)
            warn_if_on_its_side(self._geometry(Euclidean(), None).sample.points[:4096])
            return survey

        return self._once("survey", make)

    def _find_space(self) -> Space:
        if self.options.metric == "euclidean" and self.cloud.dimension > 3:
            warn_of_mixed_units(self.cloud, self._columns)
        return METRICS[self.options.metric].space(self.cloud)

    def _geometry(self, space: Space, picks: Array | None, chart: Chart | None = None) -> Geometry:
        if picks is not None:  # The picks join the cloud, so its graph serves no other labels.
            return Geometry(space.apply(self.cloud.extended(picks)), chart)
        return self._once(("geometry", bool(chart)), lambda: Geometry(space.apply(self.cloud), chart))

    def _job(
        self, geometry: Geometry, labels: Labels, given: Array, watch: Stopwatch, *, of_scan: bool = False
    ) -> tuple[Job, Report]:
        """The labels are softened if they may be wrong. The report names overruled labels by their ``given`` rows."""
        options, targets = self.options, labels.targets
        about: Report = {"metric": options.metric, "noise": None, "points": self.cloud.n, "labels": len(given)}
        if options.noise:
            graph = graph_for_noise(geometry, labels.rows, options.search)
            targets, found = soften(graph.w, graph.labelled, given, targets, options.noise, classes=labels.classes)
            about |= found
            watch.lap("noise")
        first, targets, _ = merge(labels.rows, targets)
        unsoftened = merge(labels.rows, labels.targets, quiet=True).targets if options.noise else targets
        job = Job(
            geometry, labels.rows[first], targets, unsoftened, labels.classes, labels.targets.levels, options, watch,
            d=geometry.cloud.dimension, of_scan=of_scan, priors=labels.priors,
        )  # fmt: skip
        return job, about

    def _guard(self) -> Callable[[], None]:
        """A check that a large array, which is not copied, still holds the points."""
        rows = self.cloud.sample_rows(_GUARDED)
        kept = self.cloud.take(rows)

        def require_unchanged() -> None:
            if not np.array_equal(kept, self.cloud.take(rows)):
                raise ValueError("the points have changed since the fit, which keeps no copy of a large array")

        return require_unchanged

    def _fit(self, job: Job, fitted: Fitted, space: Space, placed: Geometry, measured: Geometry, about: Report) -> Fit:
        """All that calibration will need of the points is copied now, since the caller may reuse their array."""
        job.geometry.keep_sample(job)
        fitted = ensemble.with_priors(fitted, job.priors, placed.sample)
        report = fitted.report | about | {"seconds": job.watch.seconds}
        model = Model(fitted.predictor, self.cloud.dimension, report, self._columns, fitted.own, space)
        from_features = job.of_scan and placed is job.geometry
        guard = self._guard() if self.cloud.lends and not from_features else lambda: None
        return Fit(model, job, fitted.held_out, placed, measured, self.cloud.n, guard)

    def _by_methods(self, job: Job, space: Space, picks: Array | None, about: Report) -> Fit:
        find_chart = METRICS[self.options.metric].chart
        chart = find_chart and self._once("chart", partial(find_chart, self.cloud))
        d = self.cloud.dimension if chart else job.d
        flat = not job.cloud.sparse and (not chart or chart.faithful or not job.cloud.local)
        job = replace(job, d=d, flat=flat, options=job.options.but(bounds=checks.optional_box(job.options.bounds, d)))
        learners = select(job)
        expect(partial(learners[0].last_kernels, job))
        placed = job
        if chart and learners[0].on == "box":
            space, placed = chart, job.moved(self._geometry(chart, picks, chart))
        return self._fit(placed, ensemble.run(placed, learners), space, placed.geometry, job.geometry, about)

    def _by_position(self, labels: Labels, watch: Stopwatch, about: Report, most_labels: int = 0) -> Fit:
        space = self._once("space", self._find_space)
        job, more = self._job(self._geometry(space, labels.picks), labels, labels.rows, watch)
        if self.options.metric == "euclidean" and job.d in (2, 3) and self.options.bandwidth is None:
            warn_of_unlike_axes(job.geometry.sample.points[:2048], job.points, job.targets, self._columns)
        job = replace(job, most_labels=most_labels)
        return self._by_methods(job, space, labels.picks, more | {"features": "position"} | about)

    def _in_three_dimensions(self, weights: Array) -> tuple[Shape, Geometry]:
        """A method or an option that the user names works on three features of a scan, as the continuum must."""
        survey = self._survey()
        if self._attributes:
            return (space := survey.principal(weights)), Geometry(survey.cloud(space))
        return survey.first_three, self._once("first three", lambda: Geometry(survey.cloud(survey.first_three)))

    def _by_shape(self, given: Labels, watch: Stopwatch) -> Fit:
        options, survey = self.options, self._survey()
        labels, near = scan.snap(self.cloud, given, survey.unweighted.spacing)
        features = survey.cloud(survey.unweighted).take(labels.rows)
        weights = feature_weights(features, labels.targets, classes=labels.classes)
        space = survey.weighted(weights)
        auto = options.features == "auto"
        located = space.located(self.cloud.take(labels.rows)) if auto else space
        positions = self._geometry(Euclidean(), None)
        geometry = ScanGeometry(survey.cloud(space), survey.cloud(located), positions, survey.sample_rows)
        watch.lap("features")

        job, about = self._job(geometry, labels, given.rows[near], watch, of_scan=True)
        kriged = is_kriged(job)
        together = auto and kriged and options.method == "auto"
        learners, reason = scan.weigh_shape_and_position(job, together=together) if auto else (None, "asked for")
        scan.warn_of_far_picks(near)
        about |= {"features": "shape", "features_reason": reason}
        if self._attributes:
            about["attributes"] = self._attributes.names or len(self._attributes.columns)

        if not kriged:
            space, low = self._in_three_dimensions(weights)
            return self._by_methods(replace(job, geometry=low, d=3), space, None, about)
        by_shape = self._fit(job, learners.fits[0] if learners else SHAPE.fit(job), space, geometry, geometry, about)
        if not (together and learners):
            return by_shape
        fit = self._fit(job, learners.blended(learners.weigh()), located, Geometry(geometry.located), geometry, about)
        return replace(fit, model=replace(fit.model, elsewhere=by_shape.model), elsewhere=by_shape)

    def learn(self, labels: Labels, watch: Stopwatch) -> Fit:
        """Fit the labels. In the report, an overruled pick counts from the row after the cloud's last."""
        with serial_blas, compiling_ahead():
            if self.options.features == "shape":
                return self._by_shape(labels, watch)
            if self.options.features != "auto":
                return self._by_position(labels, watch, {})
            try:
                scan.require_comparable(labels, self.options)
                return self._by_shape(labels, watch)
            except Unsuitable as reason:
                about = {"features_reason": str(reason)}
            watch.lap("features")
            return self._by_position(labels, watch, about)

    def learn_columns(self, columns: list[Labels], watch: Stopwatch) -> Fit | ColumnFits:
        """Fit one column of values, or several."""
        if len(columns) == 1:
            return self.learn(columns[0], watch)
        if self.options.features in ("shape", "auto"):
            raise ValueError(
                f"features={self.options.features!r} weighs the features by one column of values, and there are"
                f" {len(columns)}; fit each alone"
            )
        most = max(len(labels.rows) for labels in columns)
        with serial_blas, compiling_ahead():
            return ColumnFits([self._by_position(labels, watch, {}, most) for labels in columns])

    def first_suggestions(self, count: int, exclude: Array) -> Array:
        from .._suggest.rows import suggested_rows

        with serial_blas:
            if self.options.features == "shape":
                survey = self._survey()
                geometry = self._once("unweighted", lambda: Geometry(survey.cloud(survey.unweighted)))
            else:
                geometry = self._geometry(self._once("space", self._find_space), None)
            return suggested_rows(
                geometry, count, exclude, search=self.options.search, scan=self.options.features == "shape"
            )
