"""What regress and classify return."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import _checks as checks
from .._cloud import ArrayCloud, Block, Cloud, is_dask
from .._types import Array, Report
from .model import Model, to_scores

_EAGER_SCORES = 2**21


def _values(model: Model, own: bool, block: Block) -> Array:
    return model.own(block, False) if own else model.predictor.values(block.points, block.start)


def _first_column(model: Model, own: bool, block: Block) -> Array:
    return _values(model, own, block)[:, 0]


def _scores(model: Model, own: bool, block: Block) -> Array:
    return to_scores(_values(model, own, block))


def _labels(classes: Array, model: Model, own: bool, block: Block) -> Array:
    winners = model.own(block, True) if own else model.predictor.winners(block.points, block.start)
    return (
        winners
        if classes.dtype == winners.dtype and np.array_equal(classes, np.arange(len(classes)))
        else classes[winners]
    )


class _Fit:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.report: Report = model.report
        self.converged: bool = model.report["converged"]

    def _predict(self, points: Any, output: Callable[[Model, bool, Block], Array]) -> Any:
        d = self._model.dimension
        if is_dask(points):
            from .._dask import DaskCloud

            cloud: Cloud = DaskCloud(points, dimension=d)
        else:
            cloud = ArrayCloud(checks.point_table(points, dimension=d))
        return cloud.map(partial(output, self._model, False))


class Regression(_Fit):
    """``values`` at the fitted points, ``predict`` for others, ``converged`` and ``report``."""

    def __init__(self, model: Model, cloud: Cloud) -> None:
        super().__init__(model)
        self.values = cloud.map(partial(_first_column, model, True))

    def predict(self, points: Any) -> Any:
        """The values at (m, d) points, which may lie outside the bounds."""
        return self._predict(points, _first_column)


class Classification(_Fit):
    """``labels`` and ``scores`` at the fitted points, ``classes``, ``predict``, ``converged`` and ``report``."""

    def __init__(self, model: Model, cloud: Cloud, classes: Array) -> None:
        super().__init__(model)
        self.classes, self._cloud = classes, cloud
        self.labels = cloud.map(partial(_labels, classes, model, True))
        if cloud.n * len(classes) <= _EAGER_SCORES:
            self.scores  # noqa: B018

    @cached_property
    def scores(self) -> Any:
        """(n, classes) scores, each row summing to 1. Large ones are made on first use, from the points."""
        scores = self._cloud.map(partial(_scores, self._model, True))
        del self._cloud
        return scores

    def predict(self, points: Any) -> Any:
        """The classes at (m, d) points, which may lie outside the bounds."""
        return self._predict(points, partial(_labels, self.classes))

    def predict_scores(self, points: Any) -> Any:
        """The (m, classes) scores at (m, d) points."""
        return self._predict(points, _scores)
