"""What regress, classify and load return."""

from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from .._core import scalars
from .._core.atomic import new_file
from .._core.checks import excluded_rows
from .._core.clouds import Block, Cloud
from .._core.inputs import as_cloud, as_positions, as_suggested
from .._core.labels import DENSE_CLASSES
from .._core.once import cached_property
from .._core.options import documented
from .._core.storage import SharesItsFit, old_name, stored, summary
from .._core.threads import serial_blas
from .._core.types import Array, Report, State
from .._graph.many_classes import Scores
from .fit import ColumnFits, Fit
from .model import Model, write_model
from .predictors import Predictor, compact_values, flat_if_single
from .predictors.calibration import Probabilities, probabilities
from .predictors.nodes import AtNodes
from .spaces import as_attributes, in_model_order

_PICKLED_SCORES = 2**21  # A pickle holds this many scores, or else the points to make them from.
_SCORES_AT_ONCE = 2**21

Output = Callable[[Model, Predictor], Callable[[Block], Array]]
"""From a model and one of its predictors to a function of each block. Pickled Dask results hold those."""


@stored("value column")
def _value_column(predictor: Any, block: Block) -> Array:
    return flat_if_single(predictor.values(block.points, block.start))


def _probabilities(model: Model, predictor: Predictor, scores: Scores, block: Block) -> Probabilities:
    points = (
        predictor.points(block.points, block.start) if model.reach and isinstance(predictor, AtNodes) else block.points
    )
    with serial_blas:
        return probabilities(scores, model.calibration, model.reach.trust(points) if model.reach else None)


@stored("score table")
def _score_table(model: Model, predictor: Predictor, block: Block) -> Array:
    return _probabilities(model, predictor, predictor.values(block.points, block.start), block).table


def winners_and_confidence(model: Model, predictor: Predictor, classes: int, block: Block) -> tuple[Array, Array]:
    """The largest of each row's probabilities, and its column. Only a few rows' scores are held at once."""
    step = _SCORES_AT_ONCE // min(classes, DENSE_CLASSES)
    pieces = (Block(block.start + i, block.points[i : i + step]) for i in range(0, len(block.points) or 1, step))
    parts = [_probabilities(model, predictor, compact_values(predictor, x.points, x.start), x)[1:] for x in pieces]
    winners, confidence = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    return winners, confidence


@stored("class column")
def _class_column(classes: Array, predictor: Predictor, block: Block) -> Array:
    winners = predictor.winners(block.points, block.start)
    numbered = classes.dtype == winners.dtype and np.array_equal(classes, np.arange(len(classes)))
    return winners if numbered else classes[winners]


def _values(model: Model, predictor: Predictor) -> Callable[[Block], Array]:
    return partial(_value_column, predictor)


def _deviations(model: Model, predictor: Predictor) -> Callable[[Block], Array]:
    return partial(_value_column, model.require_error_bars())


def _score_tables(model: Model, predictor: Predictor) -> Callable[[Block], Array]:
    return partial(_score_table, model, predictor)


class _Result(SharesItsFit):
    _SHARED = ("_fit", "_model", "_cloud")
    _cloud: Cloud
    _fit: Fit | ColumnFits | None = None
    _index: Any = None
    """The index of the fitted table, if it had one."""

    def __init__(self, model: Model, fit: Fit | ColumnFits | None) -> None:
        self._model = model
        self.converged: bool = model.report["converged"]
        if fit:
            self._fit = fit
            self._cloud = fit.cloud

    def _state(self) -> State:
        return {name: value for name, value in vars(self).items() if name not in ("_fit", "_index")} | {
            "_model": self._complete
        }

    @property
    def _calibrated(self) -> Model:
        """No label depends on the calibration, so it waits until something needs it."""
        return self._fit.calibrated if self._fit else self._model

    @property
    def _complete(self) -> Model:
        return self._fit.complete if self._fit else self._model

    @cached_property
    def report(self) -> Report:
        """What ran, with which settings, and how well."""
        return dict(self._calibrated.report)

    def _at_own_rows(self, name: str, model: Model, output: Output) -> Any:
        if model.own is None:
            raise AttributeError(f"a saved model keeps no {name} for the points that it was fitted on; use predict")
        return self._cloud.map(output(model, model.own))

    def _predict(self, points: Any, attributes: Any, model: Model, *outputs: Output) -> Any:
        points = in_model_order(points, model.columns)
        cloud = as_cloud(points, dimension=model.dimension, sparse=model.takes_sparse_rows)
        given = as_attributes(attributes, points, cloud, model.attributes and model.attributes.names)
        model, cloud = model.in_feature_space(cloud, given)
        found = tuple(map(cloud.map, [output(model, model.predictor) for output in outputs]))
        return found if len(found) > 1 else found[0]

    @documented
    def suggest(self, count: int = 10, *, exclude: Any = None) -> Array:
        """Say which rows to label next.

        Parameters
        ----------
        {suggestions}

        Returns
        -------
        ndarray of int
            Distinct unlabelled rows, counted from 0, the most helpful first. There are fewer only if no more are left.
        """
        if not self._fit:
            raise ValueError("a loaded or unpickled model has no points to suggest from; fit it on them again")
        barred = excluded_rows(as_positions(self._index, exclude, "exclude"), self._fit.cloud.n)
        return as_suggested(self._index, self._fit.suggest(scalars.whole(count, "count"), barred))

    def save(self, path: str | PathLike[str]) -> None:
        """Write what predicting needs to one file, which ``load`` and ``fastpdessl predict`` read.

        Parameters
        ----------
        path : str or path-like
            The file. It is replaced whole, or not at all.
        """
        with new_file(Path(path)) as draft:
            write_model(draft, self._complete, getattr(self, "classes", None))


@stored("regression")
class Regression(_Result):
    """What ``regress`` returns.

    Attributes
    ----------
    values : ndarray of shape (n,) or (n, k)
        The values at the fitted points.
    std : ndarray of shape (n,) or (n, k)
        The standard deviations of their errors, from held-out labels. They are made on first use.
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

    def _evaluated(self, index: Any) -> Self:
        self._index = index
        self.values  # noqa: B018
        del self._cloud
        return self

    def __repr__(self) -> str:
        return summary(self, self._model.report)

    @cached_property
    def values(self) -> Any:
        """The values at the fitted points."""
        return self._at_own_rows("values", self._model, _values)

    @cached_property
    def std(self) -> Any:
        """The error bars at the fitted points. Nine in ten errors are within 1.645 of them."""
        if not self._fit:
            raise AttributeError("a loaded or unpickled model keeps no std; use predict with return_std=True")
        self._fit.require_unchanged()
        return self._fit.cloud.map(partial(_value_column, self._complete.require_error_bars()))

    def predict(self, points: Any, return_std: bool = False, *, attributes: Any = None) -> Any:
        """Find the values at other points, which may lie outside the bounds.

        Parameters
        ----------
        points : array-like of shape (m, d)
            Of any kind that ``regress`` takes.
        return_std : bool, default=False
            Whether to return the error bars too. They need ten labels that can be held out.
        attributes : array-like of shape (m, a), optional
            Needed if the fit had attributes.

        Returns
        -------
        values : ndarray of shape (m,) or (m, k)
            The values.
        std : ndarray of shape (m,) or (m, k)
            The standard deviations of their errors, only with ``return_std``.
        """
        if return_std:
            return self._predict(points, attributes, self._complete, _values, _deviations)
        return self._predict(points, attributes, self._model, _values)


@stored("classification")
class Classification(_Result):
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

    def __init__(self, model: Model, fit: Fit | None, classes: Array) -> None:
        super().__init__(model, fit)
        self.classes = classes

    def _evaluated(self, index: Any) -> Self:
        self._index = index
        self.labels  # noqa: B018
        return self

    def __repr__(self) -> str:
        return summary(self, self._model.report, f"{len(self.classes):,} classes")

    def _state(self) -> State:
        if self._fit and self._cloud.n * len(self.classes) <= _PICKLED_SCORES:
            self.scores  # noqa: B018
        state = super()._state()
        if "scores" in state:
            state.pop("_cloud", None)
        return state

    def _labels(self, model: Model, predictor: Predictor) -> Callable[[Block], Array]:
        return partial(_class_column, self.classes, predictor)

    @cached_property
    def labels(self) -> Any:
        """The (n,) classes of the fitted points."""
        return self._at_own_rows("labels", self._model, self._labels)

    @cached_property
    def scores(self) -> Any:
        """The (n, classes) scores of the fitted points."""
        if self._fit and not isinstance(self._model.own, AtNodes):
            self._fit.require_unchanged()
        return self._at_own_rows("scores", self._calibrated, _score_tables)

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
        return self._predict(points, attributes, self._model, self._labels)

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
        return self._predict(points, attributes, self._calibrated, _score_tables)


__getattr__ = old_name
