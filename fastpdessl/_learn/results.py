"""What regress, classify and load return."""

from collections.abc import Callable
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._base.atomic import new_file
from .._base.summary import summary
from .._base.types import Array, Report
from .._clouds.cloud import Block, Cloud
from .._clouds.convert import as_cloud, column_names
from .._methods.interface import Predictor
from .._spaces.metrics import METRICS
from .model import Model, to_scores
from .saved import write_model

_EAGER_SCORES = 2**21


def _value_column(predictor: Predictor, block: Block) -> Array:
    return predictor.values(block.points, block.start)[:, 0]


def _score_rows(predictor: Predictor, block: Block) -> Array:
    return to_scores(predictor.values(block.points, block.start))


def _class_column(classes: Array, predictor: Predictor, block: Block) -> Array:
    winners = predictor.winners(block.points, block.start)
    numbered = classes.dtype == winners.dtype and np.array_equal(classes, np.arange(len(classes)))
    return winners if numbered else classes[winners]


class _Fit:
    _cloud: Cloud

    def __init__(self, model: Model) -> None:
        self._model = model
        self.report: Report = model.report
        self.converged: bool = model.report["converged"]

    def _at_own_rows(self, name: str, output: Callable[[Predictor, Block], Array]) -> Any:
        if self._model.own is None:
            raise AttributeError(f"a saved model keeps no {name} for the points that it was fitted on; use predict")
        return self._cloud.map(partial(output, self._model.own))

    def _predict(self, points: Any, output: Callable[[Predictor, Block], Array]) -> Any:
        model = self._model
        if model.columns and set(model.columns) <= set(column_names(points) or ()):
            points = points[list(model.columns)]
        sparse = METRICS[self.report.get("metric", "euclidean")].sparse
        return model.space.apply(as_cloud(points, dimension=model.dimension, sparse=sparse)).map(
            partial(output, model.predictor)
        )

    def _save(self, path: str | PathLike[str], classes: Array | None) -> None:
        with new_file(Path(path)) as draft:
            write_model(draft, self._model, classes)


class Regression(_Fit):
    """``values`` at the fitted points, ``predict`` for others, ``save``, ``converged`` and ``report``."""

    def __init__(self, model: Model, cloud: Cloud | None) -> None:
        super().__init__(model)
        if cloud is not None:
            self._cloud = cloud
            self.values  # noqa: B018
            del self._cloud

    def __repr__(self) -> str:
        return summary(self, self.report)

    @cached_property
    def values(self) -> Any:
        """The (n,) values at the fitted points."""
        return self._at_own_rows("values", _value_column)

    def predict(self, points: Any) -> Any:
        """The values at (m, d) points, which may lie outside the bounds."""
        return self._predict(points, _value_column)

    def save(self, path: str | PathLike[str]) -> None:
        """Write what ``predict`` needs to one file, which ``load`` and `fastpdessl predict` read."""
        self._save(path, None)


class Classification(_Fit):
    """``labels`` and ``scores`` at the fitted points, ``classes``, ``predict``, ``save``, ``converged``, ``report``."""

    def __init__(self, model: Model, cloud: Cloud | None, classes: Array) -> None:
        super().__init__(model)
        self.classes = classes
        if cloud is not None:
            self._cloud = cloud
            self.labels  # noqa: B018
            if cloud.n * len(classes) <= _EAGER_SCORES:
                self.scores  # noqa: B018

    def __repr__(self) -> str:
        return summary(self, self.report, f"{len(self.classes):,} classes")

    @cached_property
    def labels(self) -> Any:
        """The (n,) classes of the fitted points."""
        return self._at_own_rows("labels", partial(_class_column, self.classes))

    @cached_property
    def scores(self) -> Any:
        """(n, classes) scores, each row summing to 1. Large ones are made on first use, from the points."""
        scores = self._at_own_rows("scores", _score_rows)
        del self._cloud
        return scores

    def predict(self, points: Any) -> Any:
        """The classes at (m, d) points, which may lie outside the bounds."""
        return self._predict(points, partial(_class_column, self.classes))

    def predict_scores(self, points: Any) -> Any:
        """The (m, classes) scores at (m, d) points."""
        return self._predict(points, _score_rows)

    def save(self, path: str | PathLike[str]) -> None:
        """Write what predicting needs to one file, which ``load`` and `fastpdessl predict` read."""
        self._save(path, self.classes)


def _of_release_0_1(output: Callable[..., Array], *arguments: Any) -> Array:
    *classes, model, own, block = arguments
    return output(*classes, model.own if own else model.predictor, block)


# A lazy Dask result that 0.1.0 pickled calls these by name.
_first_column, _scores, _labels = (partial(_of_release_0_1, f) for f in (_value_column, _score_rows, _class_column))
