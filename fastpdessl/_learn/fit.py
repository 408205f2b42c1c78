"""A model with the problem that it came from: what calibration and suggestions need. Nothing changes it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._core.clouds import Cloud
from .._core.labels import agreed
from .._core.once import cached_property
from .._core.threads import serial_blas
from .._core.types import Array, Points, Report
from .._graph.many_classes import Scores
from .._search.copies import first_copies
from .._search.exact import searchable
from . import confidence
from .learners import Fitted, Problem
from .model import Model
from .predictors import Predictor, compact_values
from .predictors.calibration import Reach, probabilities
from .predictors.combined import Columns, Pinned
from .prepared import LOW_DIMENSION, SAMPLE, Prepared
from .spaces import Spaces
from .stack import with_priors

_EXPLORING = 5  # Up to so many labels a class, each suggestion gains too much for any to be a random row.


def _at_own_rows(problem: Problem, fitted: Fitted) -> Predictor:
    """Labelled rows keep their labels. Those that share a position, and not merely features or a node, share a mean."""
    at_nodes, rows, targets = fitted.at_nodes, problem.labels.rows, problem.labels.targets
    if at_nodes and not (fitted.report.get("near_copies") and len(np.unique(at_nodes.node[rows])) < len(rows)):
        return at_nodes
    if not problem.prepared.is_scan:
        low = problem.points.shape[1] <= LOW_DIMENSION and not problem.prepared.cloud.sparse
        targets = agreed(problem.points if low else first_copies(searchable(problem.points)), targets)
    return Pinned(at_nodes or fitted.at_rows or fitted.predictor, rows, targets)


@dataclass(frozen=True)
class Fit:
    model: Model
    problem: Problem
    fitted: Fitted
    features: Prepared
    """The points in the model's feature space, and after them any picks that joined them."""
    metric: Prepared
    """The same points in the metric's space, where suggestions are spread out."""
    points: int
    """The number of points, without those picks."""
    require_unchanged: Callable[[], None]
    """Raises if the points are the caller's own large array, and have changed."""
    elsewhere: "Fit | None" = None
    """For a scan whose positions count: the fit by shape alone."""

    @classmethod
    def of(
        cls,
        spaces: Spaces,
        problem: Problem,
        fitted: Fitted,
        about: Report,
        metric: Prepared,
        located: Prepared | None,
    ) -> "Fit":
        """The model of all the points, from a fit to them or to a sample."""
        if problem.whole:
            about, problem = about | {"sample": problem.prepared.cloud.n}, problem.whole
            fitted = fitted._replace(at_nodes=None, at_rows=None)
        features = located or problem.prepared
        if problem.labels.priors is not None:
            fitted = with_priors(fitted, problem.labels.priors, features)
        problem.prepared.estimated_dimension()  # Calibration may need it after the caller has reused their array.
        report = fitted.report | about | {"points": spaces.cloud.n, "seconds": problem.watch.seconds}
        own = _at_own_rows(problem, fitted)
        model = Model(fitted.predictor, spaces.cloud.dimension, report, spaces.columns, own, features.space)
        guard = (lambda: None) if features.is_scan and not located else spaces.guard()  # Features are a copy.
        return cls(model, problem, fitted, features, metric, spaces.cloud.n, guard)

    @property
    def cloud(self) -> Cloud:
        """What the model's own answers are evaluated on."""
        return self.features.cloud

    @property
    def _is_judged(self) -> bool:
        """Whether it gets an estimated accuracy. Whoever names a method or p has asked for an equation's solution."""
        options = self.problem.options
        return self.problem.labels.classes and options.method == "auto" and not options.p

    def beside(self, by_shape: "Fit") -> "Fit":
        return replace(self, model=replace(self.model, elsewhere=by_shape.model), elsewhere=by_shape)

    def _values(self, rows: Array, points: Points) -> Scores:
        own = self.fitted.at_nodes
        values = own.table[own.node[rows]] if own else compact_values(self.model.predictor, points)
        return probabilities(values).table if self.problem.labels.classes else values

    def values_at(self, rows: Array) -> Scores:
        """Classes have scores that sum to 1, and are not calibrated."""
        return self._values(rows, searchable(self.features.cloud.take(rows)))

    @cached_property
    def _reach(self) -> tuple[Reach | None, Array]:
        return confidence.find_reach(self.problem)

    def _trust(self, points: Points) -> Array:
        return reach.trust(points) if (reach := self._reach[0]) else np.ones(points.shape[0])

    def suggest(self, count: int, exclude: Array) -> Array:
        from .suggest import Answers, LabelledSoFar, suggested_rows, with_random_rows

        def answers(rows: Array, points: Points) -> Answers:
            at_nodes = self.problem.labels.classes and self.fitted.at_nodes
            if self.features is not self.metric:
                points = self.features.cloud.take(rows)
            points = points if at_nodes else searchable(points)
            bars = None if self.problem.labels.classes else self.complete.error_bars
            return Answers(self._values(rows, points), self._trust(points), bars.values(points)[:, 0] if bars else None)

        self.require_unchanged()
        problem, labels = self.problem, self.problem.labels
        so_far = LabelledSoFar(labels.rows, answers, self.points)
        with serial_blas:
            rows = suggested_rows(self.metric, count, exclude, so_far, search=problem.options.search)
        if self._is_judged and len(labels.rows) > _EXPLORING * labels.targets.columns:
            return with_random_rows(rows, self.points, np.union1d(labels.rows, exclude))
        return rows

    @cached_property
    def calibrated(self) -> Model:
        """The model with probabilities for scores."""
        problem, model = self.problem, self.model
        if not self._is_judged:
            return model
        rows, points = (part[:SAMPLE] for part in self.features.sample())
        with serial_blas:
            (reach, held_trust), at_sample = self._reach, (rows, self._values(rows, points), self._trust(points))
            temperature, report = confidence.calibrate(problem, self.fitted, *at_sample, held_trust)
        model = replace(model, calibration=temperature, reach=reach, report=model.report | report)
        return replace(model, elsewhere=self.elsewhere.calibrated if self.elsewhere else None)

    @cached_property
    def complete(self) -> Model:
        """The model with all that a file holds: for values, their error bars or the reason that there are none."""
        if self.problem.labels.classes:
            return self.calibrated
        with serial_blas:
            bars = confidence.error_bars(self.problem, self.fitted)
        model = replace(self.model, elsewhere=self.elsewhere.complete if self.elsewhere else None)
        return replace(model, no_error_bars=bars) if isinstance(bars, str) else replace(model, error_bars=bars)


@dataclass(frozen=True)
class ColumnFits:
    """The fits for several columns of values, each as it would be alone. They answer together as a ``Fit`` does."""

    fits: list[Fit]

    @property
    def cloud(self) -> Cloud:
        """Each column's picks follow the points, so every column has the rows of the shortest cloud."""
        return min((fit.cloud for fit in self.fits), key=lambda cloud: cloud.n)

    @cached_property
    def model(self) -> Model:
        """The report is that of the first column, with each column's own under "columns"."""
        models = [fit.model for fit in self.fits]
        reports = [model.report for model in models]
        whole = {
            "converged": all(report["converged"] for report in reports),
            "steps": sum(report["steps"] for report in reports),
            "columns": reports,
        }
        predictor, own = Columns([model.predictor for model in models]), Columns([model.own for model in models])
        return replace(models[0], predictor=predictor, own=own, report=reports[0] | whole)

    @property
    def calibrated(self) -> Model:
        return self.model

    @cached_property
    def complete(self) -> Model:
        models = [fit.complete for fit in self.fits]
        if lacking := [number for number, model in enumerate(models) if not model.error_bars]:
            return replace(self.model, no_error_bars=f"in column {lacking[0]}, {models[lacking[0]].no_error_bars}")
        return replace(self.model, error_bars=Columns([model.error_bars for model in models]))

    def require_unchanged(self) -> None:
        self.fits[0].require_unchanged()

    def suggest(self, count: int, exclude: Array) -> Array:
        """The columns take turns."""
        lists = [fit.suggest(count, exclude) for fit in self.fits]
        turns = np.argsort(np.concatenate([np.arange(len(rows)) for rows in lists]), kind="stable")
        rows = np.concatenate(lists)[turns]
        return rows[np.sort(np.unique(rows, return_index=True)[1])][:count]
