"""A model with the points and labels that it came from: what calibration and suggestions need."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._base.once import Once
from .._base.threads import serial_blas
from .._base.types import Array
from .._clouds.cloud import Cloud
from .._gate.checks import frozen
from .._gate.labels import Labels
from .._graph.top_scores import Scores
from .._methods.calibration import calibrate
from .._methods.interface import Geometry
from .._methods.on_nodes import AtNodes, compact_values
from .._methods.validation import HeldOut
from .._options.table import Options
from .model import Model, to_scores

_RANKED = 4096  # The points whose margins stand for all.


@dataclass
class Learnt:
    model: Model
    cloud: Cloud
    """The points in the model's space, and after them any picks that joined them."""
    geometry: Geometry
    """The same points in the metric's space, which differs only where the model's is a map."""
    labels: Labels
    options: Options
    validate: Callable[[], HeldOut | None] | None
    _once: Once = field(default_factory=Once)

    def values_at(self, rows: Array) -> Scores:
        """Classes have scores that sum to 1, not calibrated."""
        own = self.model.own
        if isinstance(own, AtNodes):
            values = own.table[own.node[rows]]
        else:
            points = self.cloud.take(rows)
            values = compact_values(self.model.predictor, points if self.cloud.sparse else frozen(points))
        return to_scores(values) if self.labels.classes and isinstance(values, np.ndarray) else values

    def suggest(self, count: int) -> Array:
        from .._suggest.rows import Progress, suggested_rows

        report = self.model.report
        progress = Progress(self.labels.rows, self.values_at, report["points"])
        with serial_blas:
            return suggested_rows(
                self.geometry, count, progress, search=self.options.search, scan=report["features"] == "shape"
            )

    def calibrate(self) -> None:
        """Complete the model, once. Whoever names a method or p has asked for the solution of an equation."""
        if self.labels.classes and self.options.method == "auto" and not self.options.p:
            self._once("calibration", self._calibrate)

    def _calibrate(self) -> None:
        from .small_graph import validate_on_small_graph

        report = self.model.report
        with serial_blas:
            held = (
                self.validate() if self.validate else validate_on_small_graph(self.geometry, self.labels, self.options)
            )
            if held is None:
                report |= {"calibrated": False, "estimated_accuracy": None, "estimated_accuracy_error": None}
                return
            self.model.calibration, accuracy, error = calibrate(held, self.values_at(self.cloud.sample_rows(_RANKED)))
        report |= {"calibrated": True, "estimated_accuracy": accuracy, "estimated_accuracy_error": error}
