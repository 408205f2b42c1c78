"""What the drop-ins for scikit-learn's LabelPropagation and LabelSpreading share.

The modules with kernels are imported inside the methods, once a call is known to pay for them.
"""

import warnings
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import sklearn
from scipy.sparse import csr_matrix, issparse
from sklearn.exceptions import ConvergenceWarning, InconsistentVersionWarning
from sklearn.neighbors import NearestNeighbors
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .._core.once import cached_property
from .._core.reporting import warn
from .._core.types import Array, Points, State
from .overlay import kernels_pay, tree_seconds

if TYPE_CHECKING:
    from .neighbours import Search

_LEAST = 0.01  # On a shorter call, our preparations take as long as scikit-learn does.
_TREE_AXES = 15  # Above this, scikit-learn compares all pairs by matrix products.
_DENSE_AXES = 1000  # Sparse rows up to this length are faster as dense ones, under "rbf".
_USUAL_STEPS = {"spreading": 8, "propagation": 200}


def _shape(x: Any) -> tuple[int, int]:
    """The shape of a table that has not been checked, or zeros."""
    if len(getattr(x, "shape", ())) == 2:
        return x.shape
    return (len(x), np.size(x[0])) if isinstance(x, list | tuple) and x else (0, 0)


def _dense(x: Points) -> Array:
    return x.toarray() if issparse(x) else x


def has_own_graph(estimator: Any) -> bool:
    methods = (getattr(type(estimator), name, None) for name in ("_build_graph", "_get_kernel"))
    return any(method and not method.__module__.startswith("sklearn.") for method in methods)


class FastLabelPropagation:
    """A mixin that comes before scikit-learn's class, and leaves to that class whatever it does not speed up."""

    kernel: Any
    gamma: float
    n_neighbors: int
    n_jobs: int | None
    max_iter: int
    tol: float
    X_: Points
    _variant: str

    def _pays(self, queries: Any, points: Any, steps: int) -> bool:
        """A subclass that makes its own graph is scikit-learn's to run. Its seconds were measured on two cores."""
        if callable(self.kernel) or has_own_graph(self):
            return False
        m, (n, d) = _shape(queries)[0], _shape(points)
        if self.kernel == "rbf":
            too_long = d > _DENSE_AXES and (issparse(points) or issparse(queries))
            # Our tree costs as much as 30 queries.
            return not too_long and kernels_pay((m - 30) * n * (1.4e-8 + 2e-11 * d + 1e-9 * steps), _LEAST)
        search = tree_seconds(n, d) if d <= _TREE_AXES else 2e-11 * n * (d + 50)
        return kernels_pay(m * (search + 1e-6 + self.n_neighbors * (2.5e-7 + 7e-9 * steps)), _LEAST)

    def _threads(self) -> AbstractContextManager[None]:
        from .._core.threads import at_most, threads

        return at_most(min(self.n_jobs, threads())) if self.n_jobs and self.n_jobs > 0 else nullcontext()

    @cached_property
    def _fitted_neighbors(self) -> int:
        """``n_neighbors`` at the time of the fit, as scikit-learn keeps it in ``nn_fit``."""
        return getattr(vars(self).get("nn_fit"), "n_neighbors", self.n_neighbors)

    @cached_property
    def nn_fit(self) -> Any:
        """The fitted NearestNeighbors, made on first use."""
        return NearestNeighbors(n_neighbors=self._fitted_neighbors, n_jobs=self.n_jobs).fit(self.X_)

    @cached_property
    def _search(self) -> "Search | None":
        from .neighbours import Search

        return None if issparse(self.X_) or 2 * self._fitted_neighbors + 2 > len(self.X_) else Search(self.X_)

    def __dir__(self) -> list[str]:
        """A notebook reads every attribute that is listed, so those that are made on first use are left out."""
        return sorted({*dir(type(self)), *vars(self)} - ({"nn_fit", "_search"} - vars(self).keys()))

    def __getstate__(self) -> State:
        state: Any = super().__getstate__()
        kept = {name: value for name, value in state.items() if name != "_search"}
        return kept | {"_sklearn_version": sklearn.__version__}

    def __setstate__(self, state: State) -> None:
        """Warn of another version of scikit-learn, which does so only for its own classes."""
        if (version := state.pop("_sklearn_version", sklearn.__version__)) != sklearn.__version__:
            versions = {"current_sklearn_version": sklearn.__version__, "original_sklearn_version": version}
            warnings.warn(InconsistentVersionWarning(estimator_name=type(self).__name__, **versions), stacklevel=2)
        vars(self).update(state)

    def _neighbours(self, x: Points, *, fitting: bool = False) -> tuple[Array, "Search | None"]:
        """The neighbours of the rows of x, and the search if they are given by their places in it.

        When ``fitting``, the lists are then in the search's order too.
        """
        from .neighbours import on_threads

        def theirs(queries: Points) -> Array:
            ask = partial(self.nn_fit.kneighbors, return_distance=False)
            return (on_threads(ask) if by_tree and self.n_jobs is None else ask)(queries)

        k, by_tree = self._fitted_neighbors, x.shape[1] <= _TREE_AXES and not issparse(x)
        if issparse(x) or not (search := self._search) or (by_tree and search.mostly_tied(x, k)):
            return theirs(x), None
        x = search.points if fitting else x
        # Without a tree, the rounding of scikit-learn's products decides its ties, so any choice is as good.
        return (search.like(theirs, x, k) if by_tree else search.query(x, k))[1], search

    def _propagate(self, label: Array) -> tuple[Array, int] | None:
        """The distributions and the steps, or None if the points are too far apart for our kernel."""
        settings = getattr(self, "alpha", None), self.tol, self.max_iter
        if self.kernel == "rbf":
            from .propagation import Gaussians

            weights = Gaussians(points := _dense(self.X_), self.gamma)
            return weights.propagate(label, *settings) if weights.can_weigh(points) else None
        from .propagation import propagate

        near, search = self._neighbours(self.X_, fitting=True)
        found, steps = propagate(near.astype(np.uint32, "C"), label[search.rows] if search else label, *settings)
        return found.take(search.places, axis=0) if search else found, steps

    def _fit_fast(self, X: Any, y: Any) -> bool:
        """Fit, unless that is left to scikit-learn."""
        if not self._pays(X, X, min(self.max_iter, _USUAL_STEPS[self._variant])):
            return False
        x, given = validate_data(self, X, y, accept_sparse=["csr", "csc"])
        labelled = np.flatnonzero(given != -1)
        if given.dtype.kind not in "iuf" or not len(labelled):
            return False
        check_classification_targets(given)
        self.X_, label = x, np.full(len(given), -1, np.int32)
        self.classes_, label[labelled] = np.unique(given[labelled], return_inverse=True)
        with self._threads(), np.errstate(all="ignore"):
            if (found := self._propagate(label)) is None:
                return False
        self.label_distributions_, self.n_iter_ = found
        if self.n_iter_ == self.max_iter:
            warn(f"max_iter={self.max_iter} was reached without convergence.", ConvergenceWarning)
        self.transduction_ = self.classes_[self.label_distributions_.argmax(axis=1)]
        return True

    def fit(self, X: Any, y: Any) -> Self:
        """Label every row.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n, d)
            The points.
        y : array-like of shape (n,)
            Their classes. -1 marks the unlabelled rows.

        Returns
        -------
        object
            Itself.
        """
        theirs: Any = super()
        theirs._validate_params()
        for name in ("nn_fit", "_search", "_fitted_neighbors"):
            vars(self).pop(name, None)
        if not self._fit_fast(X, y):
            theirs.fit(X, y)
        vars(self)["_fitted_neighbors"] = self.n_neighbors
        if self.kernel == "rbf" and len(self.classes_):
            unreached = np.count_nonzero(~self.label_distributions_.any(axis=1))
            if unreached > len(self.transduction_) / 100:
                warn(
                    f"no label reaches {unreached:,} of the {len(self.transduction_):,} rows, so they get the first "
                    f"class: their weights underflow at gamma={self.gamma:g}; lower gamma, or scale the columns"
                )
        return self

    def _weighted_sums(self, x: Points) -> Array | None:
        if self.kernel == "rbf":
            from .propagation import Gaussians

            weights = Gaussians(points := _dense(self.X_), self.gamma)
            near_enough = weights.can_weigh(points) and weights.can_weigh(x := _dense(x))
            return weights.weighted_sums(self.label_distributions_, x) if near_enough else None
        near, search = self._neighbours(x)
        starts, rows = np.arange(len(near) + 1) * near.shape[1], search.rows[near] if search else near
        lists = csr_matrix((np.ones(near.size), rows.ravel(), starts), (len(near), len(self.label_distributions_)))
        return lists @ self.label_distributions_

    def predict_proba(self, X: Any) -> Array:
        """Find the class distributions of other points.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (m, d)
            The points.

        Returns
        -------
        ndarray of shape (m, classes)
            The weighted mean distribution of each one's neighbours.
        """
        theirs: Any = super()
        check_is_fitted(self)
        found = self._predict_fast(X)
        return theirs.predict_proba(X) if found is None else found

    def _predict_fast(self, X: Any) -> Array | None:
        searched = self.kernel == "knn" and "_search" in vars(self)  # scikit-learn would first have to build its tree.
        if not ((searched or self._pays(X, self.X_, 1)) and len(self.classes_)):
            return None
        x = validate_data(self, X, accept_sparse="csr", reset=False)
        with self._threads(), np.errstate(all="ignore"):
            if (sums := self._weighted_sums(x)) is None:
                return None
            sums /= sums.sum(axis=1, keepdims=True)
        if unreached := np.count_nonzero(np.isnan(sums[:, 0])):
            hint = "; lower gamma, or scale the columns" if self.kernel == "rbf" else ""
            warn(
                f"no label has reached the neighbours of {unreached:,} point(s), so they get NaN{hint}", RuntimeWarning
            )
        return sums
