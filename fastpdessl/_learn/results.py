"""What regress, classify and load return."""

from collections.abc import Callable
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._base import scalars
from .._base.atomic import new_file
from .._base.summary import summary
from .._base.types import Array, Report, State
from .._clouds.cloud import Block, Cloud
from .._clouds.convert import as_cloud, column_names
from .._methods.calibration import Calibration
from .._methods.interface import Predictor
from .._spaces.metrics import METRICS
from .inputs import as_attributes
from .learnt import Learnt
from .model import Model, to_scores
from .saved import write_model

_PICKLED_SCORES = 2**21  # A pickle holds this many scores, or else the points to make them from.


def _value_column(predictor: Predictor, block: Block) -> Array:
    return predictor.values(block.points, block.start)[:, 0]


def _score_rows(predictor: Predictor, block: Block) -> Array:
    return to_scores(predictor.values(block.points, block.start))


def _probability_rows(calibration: Calibration, predictor: Predictor, block: Block) -> Array:
    return calibration(_score_rows(predictor, block))


def _class_column(classes: Array, predictor: Predictor, block: Block) -> Array:
    winners = predictor.winners(block.points, block.start)
    numbered = classes.dtype == winners.dtype and np.array_equal(classes, np.arange(len(classes)))
    return winners if numbered else classes[winners]


class _Fit:
    _cloud: Cloud
    _learnt: Learnt | None = None

    def __init__(self, model: Model, learnt: Learnt | None) -> None:
        self._model = model
        self.converged: bool = model.report["converged"]
        if learnt:
            self._learnt = learnt
            self._cloud = learnt.cloud

    def __getstate__(self) -> State:
        self._complete()
        return {name: value for name, value in vars(self).items() if name != "_learnt"}

    def _complete(self) -> Model:
        """Calibration waits until something needs it."""
        if self._learnt:
            self._learnt.calibrate()
        return self._model

    @cached_property
    def report(self) -> Report:
        """What ran, with which settings, and how well."""
        return self._complete().report

    def _at_own_rows(self, name: str, output: Callable[[Predictor, Block], Array]) -> Any:
        if self._model.own is None:
            raise AttributeError(f"a saved model keeps no {name} for the points that it was fitted on; use predict")
        return self._cloud.map(partial(output, self._model.own))

    def _predict(self, points: Any, attributes: Any, output: Callable[[Predictor, Block], Array]) -> Any:
        model = self._model
        if model.columns and set(model.columns) <= set(column_names(points) or ()):
            points = points[list(model.columns)]
        cloud = as_cloud(
            points, dimension=model.dimension, sparse=METRICS[model.report.get("metric", "euclidean")].sparse
        )
        given = as_attributes(attributes, points, cloud, model.attributes and model.attributes.names)
        return model.placed(cloud, given).map(partial(output, model.predictor))

    def suggest(self, count: int = 10) -> Array:
        """Say which rows to label next.

        Parameters
        ----------
        count : int, default=10
            How many rows are wanted.

        Returns
        -------
        ndarray of int
            Distinct unlabelled rows, counted from 0, the most helpful first. There are fewer only if no more are left.
        """
        if not self._learnt:
            raise ValueError("a loaded or unpickled model has no points to suggest from; fit it on them again")
        return self._learnt.suggest(scalars.whole(count, "count"))

    def save(self, path: str | PathLike[str]) -> None:
        """Write what predicting needs to one file, which ``load`` and ``fastpdessl predict`` read.

        Parameters
        ----------
        path : str or path-like
            The file. It is replaced whole, or not at all.
        """
        with new_file(Path(path)) as draft:
            write_model(draft, self._complete(), getattr(self, "classes", None))


class Regression(_Fit):
    """What ``regress`` returns.

    Attributes
    ----------
    values : ndarray of shape (n,)
        The values at the fitted points.
    converged : bool
        Whether the solver met its tolerance.
    report : dict
        What ran, with which settings, and how long it took.

    Examples
    --------
    >>> from fastpdessl import regress
    >>> regress([0.0, 1.0, 2.0], [0, 2], [10.0, 20.0]).predict([2.0])
    array([20.])
    """

    def __init__(self, model: Model, learnt: Learnt | None) -> None:
        super().__init__(model, learnt)
        if learnt:
            self.values  # noqa: B018
            del self._cloud

    def __repr__(self) -> str:
        return summary(self, self._model.report)

    @cached_property
    def values(self) -> Any:
        """The (n,) values at the fitted points."""
        return self._at_own_rows("values", _value_column)

    def predict(self, points: Any, *, attributes: Any = None) -> Any:
        """Find the values at other points, which may lie outside the bounds.

        Parameters
        ----------
        points : array-like of shape (m, d)
            Of any kind that ``regress`` takes.
        attributes : array-like of shape (m, a), optional
            Needed if the fit had attributes.

        Returns
        -------
        ndarray of shape (m,)
            The values.
        """
        return self._predict(points, attributes, _value_column)


class Classification(_Fit):
    """What ``classify`` returns.

    Attributes
    ----------
    labels : ndarray of shape (n,)
        The classes of the fitted points.
    scores : ndarray of shape (n, classes)
        Each row sums to 1. They are made on first use, and are probabilities if ``report["calibrated"]``.
    classes : ndarray
        The distinct classes, in the order of the scores' columns.
    converged : bool
        Whether the solver met its tolerance.
    report : dict
        What ran, with which settings, how long it took, and the estimated accuracy.

    Examples
    --------
    >>> from fastpdessl import classify
    >>> classify([0.0, 0.1, 5.0, 5.1], [0, 3], ["low", "high"]).predict([4.9]).tolist()
    ['high']
    """

    def __init__(self, model: Model, learnt: Learnt | None, classes: Array) -> None:
        super().__init__(model, learnt)
        self.classes = classes
        if learnt:
            self.labels  # noqa: B018

    def __repr__(self) -> str:
        return summary(self, self._model.report, f"{len(self.classes):,} classes")

    def __getstate__(self) -> State:
        if self._learnt and self._cloud.n * len(self.classes) <= _PICKLED_SCORES:
            self.scores  # noqa: B018
        state = super().__getstate__()
        if "scores" in state:
            state.pop("_cloud", None)
        return state

    def _scoring(self) -> Callable[[Predictor, Block], Array]:
        calibration = self._complete().calibration
        return partial(_probability_rows, calibration) if calibration else _score_rows

    @cached_property
    def labels(self) -> Any:
        """The (n,) classes of the fitted points."""
        return self._at_own_rows("labels", partial(_class_column, self.classes))

    @cached_property
    def scores(self) -> Any:
        """The (n, classes) scores of the fitted points."""
        return self._at_own_rows("scores", self._scoring())

    def predict(self, points: Any, *, attributes: Any = None) -> Any:
        """Find the classes of other points, which may lie outside the bounds.

        Parameters
        ----------
        points : array-like of shape (m, d)
            Of any kind that ``classify`` takes.
        attributes : array-like of shape (m, a), optional
            Needed if the fit had attributes.

        Returns
        -------
        ndarray of shape (m,)
            The classes.
        """
        return self._predict(points, attributes, partial(_class_column, self.classes))

    def predict_scores(self, points: Any, *, attributes: Any = None) -> Any:
        """Find the scores of other points.

        Parameters
        ----------
        points : array-like of shape (m, d)
            Of any kind that ``classify`` takes.
        attributes : array-like of shape (m, a), optional
            Needed if the fit had attributes.

        Returns
        -------
        ndarray of shape (m, classes)
            Each row sums to 1.
        """
        return self._predict(points, attributes, self._scoring())


def _of_release_0_1(output: Callable[..., Array], *arguments: Any) -> Array:
    *classes, model, own, block = arguments
    return output(*classes, model.own if own else model.predictor, block)


# A lazy Dask result that 0.1.0 pickled calls these by name.
_first_column, _scores, _labels = (partial(_of_release_0_1, f) for f in (_value_column, _score_rows, _class_column))
