"""A model with the job that it came from: what calibration and suggestions need. Nothing changes it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.threads import serial_blas
from .._base.types import Array
from .._clouds.cloud import Cloud
from .._gate.checks import frozen
from .._gate.labels import DENSE_CLASSES
from .._graph.top_scores import Scores, as_dense
from .._methods.interface import HeldOut, Job
from .._methods.small_graph import StandIn
from .._predictors.calibration import Temperature, probabilities
from .._predictors.interface import compact_values
from .._predictors.on_nodes import AtNodes
from .model import Model
from .weigh import FEWEST, weigh_classes

_SAMPLE = 4096  # So many points stand for all in the estimated accuracy.


def _temperature(log_odds: Array, y: Array) -> Temperature:
    weights = weigh_classes([log_odds], y, [3.0])
    return Temperature(float(weights.factors[0]), weights.blind)


def _logs(scores: Scores) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(as_dense(scores))


@dataclass(frozen=True)
class Fit:
    model: Model
    cloud: Cloud
    """The points in the model's space, and after them any picks that joined them."""
    points: int
    """The number of points, without those picks."""
    job: Job
    held_out: HeldOut | None
    elsewhere: "Fit | None" = None
    """For a scan whose positions count: the fit by shape alone."""

    def values_at(self, rows: Array) -> Scores:
        """Classes have scores that sum to 1, and are not calibrated."""
        own = self.model.own
        if isinstance(own, AtNodes):
            values = own.table[own.node[rows]]
        else:
            points = self.cloud.take(rows)
            values = compact_values(self.model.predictor, points if self.cloud.sparse else frozen(points))
        return probabilities(values).table if self.job.classes else values

    def suggest(self, count: int) -> Array:
        from .._suggest.rows import LabelledSoFar, suggested_rows

        job = self.job
        so_far = LabelledSoFar(job.rows, self.values_at, self.points)
        with serial_blas:
            return suggested_rows(job.geometry, count, so_far, search=job.options.search, scan=job.of_scan)

    def _calibration(self) -> tuple[Temperature, float] | None:
        """Also the share of the points that are likely right. None if too few labels can be held out."""
        job = self.job
        if len(job.tried) < max(FEWEST, len(job.order[:1000]) / 2):
            return None
        y = job.targets[job.tried].dense()
        if self.held_out:
            temperature = _temperature(self.held_out(), y)
            sample = probabilities(self.values_at(self.cloud.sample_rows(_SAMPLE)), temperature)
            return temperature, float(sample.confidence.mean())
        if job.targets.columns > DENSE_CLASSES:
            return None
        # The stand-in, once it is calibrated, says how likely this fit's own answer is at each point of a sample.
        stand_in = StandIn(job)
        rows, nodes = (
            part[:: len(part) // _SAMPLE + 1] for part in (stand_in.graph.sample_rows, stand_in.graph.sample)
        )
        likely = probabilities(stand_in.solve()[nodes], _temperature(_logs(stand_in.held_out()), y)).table
        scores = as_dense(self.values_at(rows))
        return _temperature(_logs(scores), likely), float(likely[np.arange(len(rows)), scores.argmax(axis=1)].mean())

    @cached_property
    def calibrated(self) -> Model:
        """The model with probabilities for scores. Whoever names a method or p has asked for an equation's solution."""
        job, model = self.job, self.model
        if not job.classes or job.options.method != "auto" or job.options.p:
            return model
        with serial_blas:
            temperature, accuracy = self._calibration() or (None, None)
        error = None
        if accuracy is not None:  # This is the standard error of a share, after one right and one wrong label more.
            share = (len(job.tried) * accuracy + 1) / (len(job.tried) + 2)
            error = (share * (1 - share) / (len(job.tried) + 2)) ** 0.5
        report = {"calibrated": bool(temperature), "estimated_accuracy": accuracy, "estimated_accuracy_error": error}
        elsewhere = self.elsewhere.calibrated if self.elsewhere else None
        return replace(model, calibration=temperature, report=model.report | report, elsewhere=elsewhere)
