"""Estimators for scikit-learn, in place of LabelSpreading. They need the extra: pip install 'fastpdessl[sklearn]'."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, check_is_fitted, column_or_1d, validate_data

from ._base.errors import warn
from ._base.types import Array, DensityFunction
from ._learn.api import classify, regress
from ._options import names
from ._options.table import Options
from ._spaces.metrics import METRICS

__all__ = ["PLaplaceClassifier", "PLaplaceRegressor"]


def _is(value: Any, default: str | None) -> bool:
    return value is None or (isinstance(value, str) and value == default)


def _has_class(y: Array) -> Array:
    """-1 marks the other rows, in whatever form their type has given it."""
    if y.dtype.kind in "OUS":
        return ~np.isin(np.char.strip(y.astype(str)), ["-1", "-1.0"])
    if y.dtype.kind != "u":
        return y != -1
    wrapped = y == (top := np.iinfo(y.dtype).max)
    if not wrapped.any():
        return ~wrapped
    commonest = wrapped.sum() == np.unique(y, return_counts=True)[1].max()
    warn(
        f"{y.dtype} turns -1 into {top}, which is read as {'unlabelled' if commonest else 'a class'} here;"
        " a signed type settles it"
    )
    return ~(wrapped & commonest)


class _PLaplace(BaseEstimator):
    _fit: Any

    def __init__(
        self,
        *,
        p: float | None = None,
        method: names.MethodName = "auto",
        bounds: Any = None,
        metric: names.MetricName = "euclidean",
        search: names.SearchName = "auto",
        noise: float | names.Auto | None = None,
        features: names.FeaturesName | None = None,
        density: names.DensityName | DensityFunction | None = None,
        bandwidth: Any = None,
        kernel: names.KernelName | None = None,
        boundary: names.BoundaryName | None = None,
        knots: int | None = None,
        smoothing: float | names.Auto | None = None,
        tol: float | None = None,
        max_steps: int | None = None,
        floor: float | None = None,
        scheme: names.SchemeName | None = None,
        nodes: int | None = None,
        max_unknowns: int | None = None,
        k: int | None = None,
        weights: names.WeightsName | None = None,
        solver: names.SolverName | None = None,
        epsilon: float | names.Auto | None = None,
        eta: names.EtaName | Callable[[Array], Array] | None = None,
        resolution: float | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.__dict__.update({name: value for name, value in locals().items() if name != "self"})

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle lacks the parameters that came later."""
        super().__setstate__(vars(_PLaplace()) | state)

    @property
    def _sparse(self) -> bool:
        return any(metric.sparse and metric.name == self.get_params()["metric"] for metric in METRICS.values())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self._sparse
        return tags

    def _learn(self, learn: Any, x: Array, y: Array, labelled: Array) -> None:
        check_consistent_length(x, y)
        defaults = vars(Options())
        options = {
            name: value for name, value in self.get_params(deep=False).items() if not _is(value, defaults.get(name))
        }
        self._fit = learn(x, labelled, y[labelled], **(options.pop("options", {}) | options))
        self.report_, self.converged_, self.n_iter_ = self._fit.report, self._fit.converged, self._fit.report["steps"]

    def _score(self, measure: Any, X: Any, y: Array, labelled: Array, sample_weight: Any) -> float:
        check_consistent_length(X, y, sample_weight)
        if not labelled.any():
            raise ValueError("no row of y is labelled, so there is nothing to score")
        x, weights = self._checked(X), None if sample_weight is None else np.asarray(sample_weight)[labelled]
        predicted = (
            self._fit.predict(x)[labelled]
            if self.report_.get("features") == "shape"
            else self._fit.predict(x[labelled])
        )
        return float(measure(np.array(y[labelled].tolist()), np.array(predicted.tolist()), sample_weight=weights))

    def _checked(self, X: Any) -> Array:
        check_is_fitted(self)
        return validate_data(self, X, reset=False, accept_sparse=self._sparse and "csr")


class PLaplaceClassifier(ClassifierMixin, _PLaplace):
    """``fastpdessl.classify`` as an estimator. In ``y``, -1 marks the unlabelled rows, also among strings.

    A parameter left as None takes the function's default, and ``options`` may hold keywords too.
    Fitting sets ``classes_``, ``transduction_``, ``label_distributions_``, ``n_iter_``, ``converged_`` and ``report_``.

    >>> PLaplaceClassifier(k=2).fit([[0], [1], [2], [10], [11], [12]], [7, -1, -1, -1, -1, 9]).transduction_
    array([7, 7, 7, 9, 9, 9])
    """

    def fit(self, X: Any, y: Any) -> Self:
        x, y = validate_data(self, X, y, accept_sparse=self._sparse and "csr")
        labelled = np.flatnonzero(_has_class(y))
        if len(labelled):
            check_classification_targets(y[labelled])
        self._learn(classify, x, y, labelled)
        self.classes_, self.transduction_ = self._fit.classes, self._fit.labels
        self.label_distributions_ = self._fit.scores
        return self

    def predict(self, X: Any) -> Array:
        x = self._checked(X)
        return self._fit.predict(x)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The accuracy on the labelled rows."""
        y = column_or_1d(y)
        return self._score(accuracy_score, X, y, _has_class(y), sample_weight)

    def predict_proba(self, X: Any) -> Array:
        x = self._checked(X)
        return self._fit.predict_scores(x)


class PLaplaceRegressor(RegressorMixin, _PLaplace):
    """``fastpdessl.regress`` as an estimator. In ``y``, NaN marks the unlabelled rows.

    The parameters are those of ``PLaplaceClassifier``. ``transduction_`` holds the values at the fitted rows.

    >>> PLaplaceRegressor().fit([[0], [1], [2]], [10, np.nan, 20]).transduction_.round(1)
    array([10., 15., 20.])
    """

    def fit(self, X: Any, y: Any) -> Self:
        for_y = {"ensure_2d": False, "dtype": np.float64, "ensure_all_finite": "allow-nan"}
        x, y = validate_data(self, X, y, validate_separately=({"accept_sparse": self._sparse and "csr"}, for_y))
        y = column_or_1d(y, warn=True)
        self._learn(regress, x, y, np.flatnonzero(~np.isnan(y)))
        self.transduction_ = self._fit.values
        return self

    def predict(self, X: Any) -> Array:
        x = self._checked(X)
        return self._fit.predict(x)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R^2 on the labelled rows."""
        y = column_or_1d(y, dtype=np.float64)
        return self._score(r2_score, X, y, ~np.isnan(y), sample_weight)
