"""Estimators for scikit-learn, and drop-ins for two of its own.

They need the extra: pip install 'fastpdessl[sklearn]'.
"""

from typing import Any, Self, Unpack

import numpy as np
from sklearn import neighbors, semi_supervised
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, check_is_fitted, column_or_1d, validate_data

import fastpdessl  # Its names load on first use, so that a drop-in does not wait for Numba.

from ._core.checks import unpacked
from ._core.labels import has_class, has_values, without_gaps
from ._core.once import cached_property
from ._core.options import OPTIONS, AllKeywords, Options, documented, refuse_unknown, with_options
from ._core.types import Array, Report, State
from ._drop_in import densities
from ._drop_in.label_propagation import FastLabelPropagation, has_own_graph
from ._legacy import estimator_state

__all__ = ["KernelDensity", "LabelPropagation", "LabelSpreading", "PLaplaceClassifier", "PLaplaceRegressor"]


def __getattr__(name: str) -> Any:
    """The other names of the modules that the drop-ins come from, so that a whole import line can be changed."""
    for module in (semi_supervised, neighbors):
        if name in module.__all__:
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


class KernelDensity(neighbors.KernelDensity):
    """The kernel density estimate of scikit-learn, scored fast for the Gaussian kernel and the Euclidean metric.

    Each logarithm is within 0.001 of the exact one. Small jobs and everything else are scikit-learn's own.

    Examples
    --------
    >>> x = np.linspace(0, 1, 5001)[:, None]
    >>> np.exp(KernelDensity(bandwidth=0.05).fit(x).score_samples(x))[[0, 2500]].round(2)
    array([0.5, 1. ])
    """

    def score_samples(self, X: Any) -> Array:
        """Evaluate the logarithm of the density.

        Parameters
        ----------
        X : array-like of shape (m, d)
            The points.

        Returns
        -------
        ndarray of shape (m,)
            The logarithms.
        """
        found = densities.score_samples(self, X)
        return super().score_samples(X) if found is None else found


class LabelPropagation(FastLabelPropagation, semi_supervised.LabelPropagation):
    """The LabelPropagation of scikit-learn, with the same answers, and faster.

    Parameters
    ----------
    kernel : {"rbf", "knn"} or callable, default="rbf"
        The kernel. A callable is not sped up.
    gamma : float, default=20
        The parameter of "rbf".
    n_neighbors : int, default=7
        The parameter of "knn".
    max_iter : int, default=1000
        The limit on the steps.
    tol : float, default=1e-3
        The total change at which the steps end.
    n_jobs : int, optional
        The most threads to use. By default the fast path uses every core.

    Examples
    --------
    >>> LabelPropagation("knn", n_neighbors=2).fit([[0], [1], [10], [11]], [7, -1, -1, 9]).transduction_
    array([7, 7, 9, 9])
    """


class LabelSpreading(FastLabelPropagation, semi_supervised.LabelSpreading):
    """The LabelSpreading of scikit-learn, with the same answers, and faster.

    Parameters
    ----------
    kernel : {"rbf", "knn"} or callable, default="rbf"
        The kernel. A callable is not sped up.
    gamma : float, default=20
        The parameter of "rbf".
    n_neighbors : int, default=7
        The parameter of "knn".
    alpha : float, default=0.2
        The fraction of each distribution that comes from the neighbours.
    max_iter : int, default=30
        The limit on the steps.
    tol : float, default=1e-3
        The total change at which the steps end.
    n_jobs : int, optional
        The most threads to use. By default the fast path uses every core.

    Examples
    --------
    >>> LabelSpreading("knn", n_neighbors=2).fit([[0], [1], [10], [11]], [7, -1, -1, 9]).transduction_
    array([7, 7, 9, 9])
    """


def _twin(estimator: Any) -> Any:
    """A drop-in with the attributes of one of scikit-learn's own estimators, or None if that must run itself."""
    if isinstance(estimator, FastLabelPropagation) or has_own_graph(estimator):
        return None
    twin = object.__new__(LabelSpreading if estimator._variant == "spreading" else LabelPropagation)
    vars(twin).update((name, value) for name, value in vars(estimator).items() if value is not None or name != "nn_fit")
    return twin


def _fit_original(estimator: Any, X: Any, y: Any) -> Any:
    """The fast ``fit`` of a patched estimator. It is left with nothing that only this package could unpickle."""
    if (twin := _twin(estimator)) is None:
        return None
    estimator._validate_params()
    vars(twin).pop("nn_fit", None)
    if not twin._fit_fast(X, y):
        return None
    vars(estimator).pop("feature_names_in_", None)
    vars(estimator).update((name, value) for name, value in vars(twin).items() if name.endswith("_"))
    if estimator.kernel == "knn":
        estimator.nn_fit = vars(twin).get("nn_fit")  # Given None, scikit-learn makes it when it is first needed.
    return estimator


def _predict_original(estimator: Any, X: Any) -> Array | None:
    twin = _twin(estimator) if hasattr(estimator, "label_distributions_") else None
    return None if twin is None else twin._predict_fast(X)


def _is(value: Any, default: str | None) -> bool:
    return value is None or (isinstance(value, str) and value == default)


def _labelled(y: Array, gaps: Array | None) -> Array:
    """Where gaps mark the unlabelled rows, only a plain -1 does too."""
    return has_class(y) if gaps is None else ~gaps & has_class(y.astype(object))


class _NamedArray(np.ndarray):
    """Validated points with the names of their columns, by which ``metric="auto"`` knows what they are."""

    columns: list[str]


class _PLaplace(BaseEstimator):
    _fit: Any

    def __init__(self, **named: Unpack[AllKeywords]) -> None:
        refuse_unknown(named, OPTIONS, type(self).__name__)
        self.__dict__.update(vars(Options()) | dict(named))

    # scikit-learn finds the parameters in the signature.
    vars(__init__)["__signature__"] = with_options(__init__)

    def __sklearn_is_fitted__(self) -> bool:
        return "_fit" in vars(self)

    def __dir__(self) -> list[str]:
        """A notebook reads every attribute that is listed, so those that are made on first use are left out."""
        return sorted({*dir(type(self)), *vars(self)} - ({"report_", "label_distributions_"} - vars(self).keys()))

    def _forget(self) -> None:
        """Drop the last fit, so that a fit that fails leaves nothing of it."""
        for name in [name for name in vars(self) if name.endswith("_") or name == "_fit"]:
            delattr(self, name)

    @cached_property
    def report_(self) -> Report:
        """The report of the fit."""
        check_is_fitted(self)
        return self._fit.report

    def __setstate__(self, state: State) -> None:
        super().__setstate__(estimator_state(state, dict.fromkeys(self._get_param_names()) | vars(Options())))

    @property
    def _sparse(self) -> bool:
        from ._learn.feature_spaces.metrics import METRICS

        return any(metric.sparse and metric.name == self.get_params()["metric"] for metric in METRICS.values())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self._sparse
        return tags

    def _learn(self, learn: Any, x: Any, y: Array, labelled: Array, attributes: Any) -> None:
        check_consistent_length(x, y)
        defaults = vars(Options())
        options = {
            name: value for name, value in self.get_params(deep=False).items() if not _is(value, defaults.get(name))
        }
        if (names := getattr(self, "feature_names_in_", None)) is not None and isinstance(x, np.ndarray):
            x = x.view(_NamedArray)
            x.columns = names.tolist()
        self._fit = learn(x, labelled, y[labelled], attributes=attributes, **options)
        self.converged_ = self._fit.converged
        self.n_iter_ = self._fit._model.report["steps"]

    def _score(self, measure: Any, X: Any, y: Array, labelled: Array, sample_weight: Any, attributes: Any) -> float:
        check_consistent_length(X, y, sample_weight)
        if not labelled.any():
            raise ValueError("no row of y is labelled, so there is nothing to score")
        x = self._checked(X)
        weights = None if sample_weight is None else np.asarray(sample_weight)[labelled]
        if self._fit._model.report.get("features") == "shape":
            predicted = self._fit.predict(x, attributes=attributes)[labelled]
        else:
            predicted = self._fit.predict(x[labelled])
        return float(measure(np.array(y[labelled].tolist()), np.array(predicted.tolist()), sample_weight=weights))

    def _checked(self, X: Any) -> Array:
        check_is_fitted(self)
        return validate_data(self, unpacked(X), reset=False, accept_sparse=self._sparse and "csr")

    def predict(self, X: Any, *, attributes: Any = None) -> Array:
        """Predict at other points.

        Parameters
        ----------
        X : array-like of shape (m, d)
            The points.
        attributes : array-like of shape (m, a), optional
            Needed if the fit had attributes.

        Returns
        -------
        ndarray of shape (m,)
            Their classes or values.
        """
        x = self._checked(X)
        return self._fit.predict(x, attributes=attributes)


@documented
class PLaplaceClassifier(ClassifierMixin, _PLaplace):
    """``fastpdessl.classify`` as an estimator.

    Parameters
    ----------
    {priors}
    {p_method_bounds}
    {options}

    Attributes
    ----------
    classes_ : ndarray
        The distinct classes.
    transduction_ : ndarray of shape (n,)
        The classes of the fitted rows.
    label_distributions_ : ndarray of shape (n, classes)
        Their scores, made on first use.
    n_iter_ : int
        The solver's steps.
    converged_ : bool
        Whether the solver met its tolerance.
    report_ : dict
        What ran, and how well.

    {paper}

    Examples
    --------
    >>> PLaplaceClassifier(k=2).fit([[0], [1], [2], [10], [11], [12]], [7, -1, -1, -1, -1, 9]).transduction_
    array([7, 7, 7, 9, 9, 9])
    """

    def __init__(self, *, priors: Any = None, **named: Unpack[AllKeywords]) -> None:
        super().__init__(**named)
        self.priors = priors

    vars(__init__)["__signature__"] = with_options(__init__)

    def fit(self, X: Any, y: Any, *, attributes: Any = None) -> Self:
        """Label every row.

        Parameters
        ----------
        X : array-like of shape (n, d)
            The points.
        y : array-like of shape (n,)
            Their classes. -1 marks the unlabelled rows, also among strings, and so do None and NaN.
        attributes : array-like of shape (n, a), optional
            What a scan records of each point.

        Returns
        -------
        PLaplaceClassifier
            Itself.
        """
        self._forget()
        y, gaps = without_gaps(y)
        x, y = validate_data(self, unpacked(X), y, accept_sparse=self._sparse and "csr")
        labelled = np.flatnonzero(_labelled(y, gaps))
        if len(labelled):
            check_classification_targets(y[labelled])
        self._learn(fastpdessl.classify, x, y, labelled, attributes)
        self.classes_ = self._fit.classes
        self.transduction_ = self._fit.labels
        return self

    @cached_property
    def label_distributions_(self) -> Array:
        """The scores of the fitted rows."""
        check_is_fitted(self)
        return self._fit.scores

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, attributes: Any = None) -> float:
        """Find the accuracy on the labelled rows.

        Parameters
        ----------
        X : array-like of shape (m, d)
            The points.
        y : array-like of shape (m,)
            Their classes, or -1.
        sample_weight : array-like of shape (m,), optional
            The weight of each row.
        attributes : array-like of shape (m, a), optional
            Needed if the fit had attributes.

        Returns
        -------
        float
            The share that is right.
        """
        y, gaps = without_gaps(y)
        y = column_or_1d(y)
        return self._score(accuracy_score, X, y, _labelled(y, gaps), sample_weight, attributes)

    def predict_proba(self, X: Any, *, attributes: Any = None) -> Array:
        """Find the scores of other points. Under ``method="auto"`` they are calibrated.

        Parameters
        ----------
        X : array-like of shape (m, d)
            The points.
        attributes : array-like of shape (m, a), optional
            Needed if the fit had attributes.

        Returns
        -------
        ndarray of shape (m, classes)
            Each row sums to 1.
        """
        x = self._checked(X)
        return self._fit.predict_scores(x, attributes=attributes)


@documented
class PLaplaceRegressor(RegressorMixin, _PLaplace):
    """``fastpdessl.regress`` as an estimator.

    Parameters
    ----------
    {p_method_bounds}
    {options}

    Attributes
    ----------
    transduction_ : ndarray of shape (n,) or (n, k)
        The values at the fitted rows.
    n_iter_ : int
        The solver's steps.
    converged_ : bool
        Whether the solver met its tolerance.
    report_ : dict
        What ran, and how well.

    {paper}

    Examples
    --------
    >>> PLaplaceRegressor().fit([[0], [1], [2]], [10, np.nan, 20]).transduction_.round(1)
    array([10., 15., 20.])
    """

    def fit(self, X: Any, y: Any, *, attributes: Any = None) -> Self:
        """Find a value for every row.

        Parameters
        ----------
        X : array-like of shape (n, d)
            The points.
        y : array-like of shape (n,) or (n, k)
            Their values. NaN marks the unlabelled rows.
        attributes : array-like of shape (n, a), optional
            What a scan records of each point.

        Returns
        -------
        PLaplaceRegressor
            Itself.
        """
        self._forget()
        for_y = {"ensure_2d": False, "dtype": np.float64, "ensure_all_finite": "allow-nan"}
        x, y = validate_data(
            self, unpacked(X), y, validate_separately=({"accept_sparse": self._sparse and "csr"}, for_y)
        )
        y = y if y.shape[1:] > (1,) else column_or_1d(y, warn=True)
        self._learn(fastpdessl.regress, x, y, np.flatnonzero(has_values(y)), attributes)
        self.transduction_ = self._fit.values
        return self

    def predict(self, X: Any, return_std: bool = False, *, attributes: Any = None) -> Any:
        """Find the values at other points.

        Parameters
        ----------
        X : array-like of shape (m, d)
            The points.
        return_std : bool, default=False
            Whether to return the error bars too.
        attributes : array-like of shape (m, a), optional
            Needed if the fit had attributes.

        Returns
        -------
        values : ndarray of shape (m,) or (m, k)
            The values.
        std : ndarray of shape (m,) or (m, k)
            The standard deviations of their errors, only with ``return_std``.
        """
        x = self._checked(X)
        return self._fit.predict(x, return_std, attributes=attributes)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, attributes: Any = None) -> float:
        """Find R^2 on the labelled rows.

        Parameters
        ----------
        X : array-like of shape (m, d)
            The points.
        y : array-like of shape (m,) or (m, k)
            Their values, or NaN.
        sample_weight : array-like of shape (m,), optional
            The weight of each row.
        attributes : array-like of shape (m, a), optional
            Needed if the fit had attributes.

        Returns
        -------
        float
            The coefficient of determination.
        """
        y = np.asarray(y, np.float64)
        return self._score(r2_score, X, y, has_values(y), sample_weight, attributes)
