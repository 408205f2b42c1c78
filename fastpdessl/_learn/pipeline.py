"""From a cloud and checked options to a model for any labels. Python and the command line both come through here."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from .._base.ahead import compiling_ahead, expect
from .._base.once import Once
from .._base.threads import serial_blas
from .._base.timing import Stopwatch
from .._base.types import Array, Report
from .._clouds.cloud import Cloud
from .._gate import checks
from .._gate.labels import DENSE_CLASSES, Labels
from .._methods.interface import Fitted, Geometry, Outline, Problem
from .._methods.table import choose
from .._options.table import Options
from .._scans.attributes import Attributes
from .._scans.workspace import Workspace
from .._spaces.interface import Chart, Space
from .._spaces.metrics import METRICS
from .._spaces.shape import Shape, Survey
from .._spaces.standardised import warn_of_mixed_units
from .learnt import Learnt
from .model import Model

if TYPE_CHECKING:
    from .features import ByShape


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
        return self._once("survey", partial(Survey, self.cloud, self._attributes, self._workspace))

    def _find_space(self) -> Space:
        if self.options.metric == "euclidean" and self.cloud.dimension > 3:
            warn_of_mixed_units(self.cloud, self._columns)
        return METRICS[self.options.metric].space(self.cloud)

    def _geometry(self, space: Space, picks: Array | None, chart: Chart | None = None) -> Geometry:
        if picks is not None:  # They join the cloud, so its graph is theirs alone.
            return Geometry(space.apply(self.cloud.extended(picks)), chart)
        return self._once(("geometry", bool(chart)), lambda: Geometry(space.apply(self.cloud), chart))

    def _by_method(self, problem: Problem, labels: Labels, *, shape: bool) -> tuple[Fitted, Chart | None]:
        """The fit, and the map that it is on, if any."""
        cloud = problem.geometry.cloud
        find_chart = METRICS[self.options.metric].chart
        chart = find_chart and self._once("chart", partial(find_chart, self.cloud))
        outline = Outline(
            d=self.cloud.dimension if chart else cloud.dimension,
            labels=len(labels.targets),
            classes=labels.targets.columns if labels.classes else 0,
            levels=labels.targets.levels,
            geometry=problem.geometry,
            flat=not cloud.sparse and (not chart or chart.faithful or not cloud.local),
            features=shape,
        )
        options = self.options.but(bounds=checks.optional_box(self.options.bounds, outline.d))
        method = choose(outline, options)
        settings = method.resolve_settings(outline, options)
        expect(partial(method.last_kernels, outline))
        problem, about = self._softened(problem, labels)
        if not (chart and method.on_box):
            chart = None
        else:
            problem = replace(problem, geometry=self._geometry(chart, labels.picks, chart))
        fitted = method.fit(problem, settings)
        fitted.report.update(about)
        return fitted, chart

    def _softened(self, problem: Problem, labels: Labels) -> tuple[Problem, Report]:
        if not self.options.noise:
            return problem, {"noise": None}
        from .noisy import with_soft_labels

        return with_soft_labels(problem, self.options, classes=labels.classes)

    def _by_shape(self, shape: "ByShape", watch: Stopwatch) -> tuple[Fitted, Shape, Geometry]:
        """A method or an option that the user names works in three dimensions, as the continuum must."""
        survey, labels, options = shape.survey, shape.labels, self.options
        weights = shape.weights()
        named = options.method != "auto" or options.named or options.p or options.bounds is not None
        if named or labels.targets.columns > DENSE_CLASSES:
            if self._attributes:
                geometry = Geometry(survey.cloud(space := survey.principal(weights)))
            else:
                space = survey.first_three
                geometry = self._once("first three", lambda: Geometry(survey.cloud(space)))
            return (
                self._by_method(Problem(geometry, labels.rows, labels.targets, watch), labels, shape=True)[0],
                space,
                geometry,
            )
        from .._methods import kriging

        geometry = Geometry(survey.cloud(space := survey.weighted(weights)))
        problem, about = self._softened(Problem(geometry, labels.rows, labels.targets, watch), labels)
        fitted = kriging.fit(
            problem, survey.sample_rows, lambda among: shape.weights(among) / weights, classes=labels.classes
        )
        fitted.report.update(about)
        return fitted, space, geometry

    def learn(self, labels: Labels, watch: Stopwatch) -> Learnt:
        """In the report, an overruled pick counts from the row after the cloud's last."""
        about: Report = {"metric": self.options.metric, "features": "position"}
        shape = None
        given = labels.rows
        space: Space
        with serial_blas, compiling_ahead():
            if self.options.features not in (None, "position"):
                from .features import choose_features

                shape, choice = choose_features(self._survey, self.cloud, labels, self.options)
                about |= choice
                watch.lap("features")
            if shape:
                labels = shape.labels
                given = given[shape.kept]
                fitted, space, geometry = self._by_shape(shape, watch)
                seen = geometry.cloud
                if self._attributes:
                    about["attributes"] = self._attributes.names or len(self._attributes.columns)
            else:
                space = self._once("space", self._find_space)
                geometry = self._geometry(space, labels.picks)
                fitted, chart = self._by_method(
                    Problem(geometry, labels.rows, labels.targets, watch), labels, shape=False
                )
                space = chart or space
                seen = self._geometry(chart, labels.picks, chart).cloud if chart else geometry.cloud
        report: Report = (
            fitted.report | about | {"points": self.cloud.n, "labels": len(given), "seconds": watch.seconds}
        )
        if "overruled" in report:
            report["overruled"] = given[report["overruled"]].tolist()
        model = Model(fitted.predictor, self.cloud.dimension, report, self._columns, fitted.own, space)
        return Learnt(model, seen, geometry, labels, self.options, fitted.validate)

    def first_suggestions(self, count: int) -> Array:
        from .._suggest.rows import suggested_rows

        with serial_blas:
            if self.options.features == "shape":
                survey = self._survey()
                geometry = self._once("unweighted", lambda: Geometry(survey.cloud(survey.unweighted)))
            else:
                geometry = self._geometry(self._once("space", self._find_space), None)
            return suggested_rows(geometry, count, search=self.options.search, scan=self.options.features == "shape")
