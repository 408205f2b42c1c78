"""What the drop-ins for scikit-learn's LabelPropagation and LabelSpreading share."""

from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_matrix, issparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.neighbors import NearestNeighbors
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .._base.errors import warn
from .._base.once import cached_property
from .._base.threads import at_most, threads
from .._base.types import Array, Points, State
from .neighbours import Search
from .propagation import propagate

_FEWEST = 2000  # With fewer rows, scikit-learn takes milliseconds.
_TREE_AXES = 15  # Above this, scikit-learn compares all pairs by matrix products.
_PROBES = 256


def _rows(x: Any) -> int:
    return int(x.shape[0]) if getattr(x, "shape", None) else len(x) if isinstance(x, list | tuple) else 0


class OnNeighbours:
    """A mixin that comes before scikit-learn's class, and leaves to that class whatever it does not speed up."""

    kernel: Any
    n_neighbors: int
    n_jobs: int | None
    max_iter: int
    tol: float

    def _is_ours(self, x: Any) -> bool:
        """A subclass that makes its own graph is scikit-learn's to run."""
        graph = (getattr(type(self), name, None) for name in ("_build_graph", "_get_kernel"))
        unchanged = all(method is None or method.__module__.startswith("sklearn.") for method in graph)
        return isinstance(self.kernel, str) and self.kernel == "knn" and unchanged and _rows(x) >= _FEWEST

    def _threads(self) -> AbstractContextManager[None]:
        return at_most(min(self.n_jobs, threads())) if self.n_jobs and self.n_jobs > 0 else nullcontext()

    @cached_property
    def nn_fit(self) -> Any:
        """The fitted NearestNeighbors, made on first use."""
        return NearestNeighbors(n_neighbors=self.n_neighbors, n_jobs=self.n_jobs).fit(self.X_)

    @cached_property
    def _search(self) -> Search | None:
        return None if issparse(self.X_) or 2 * self.n_neighbors + 2 > len(self.X_) else Search(self.X_)

    def __getstate__(self) -> State:
        state: Any = super().__getstate__()
        return {name: value for name, value in state.items() if name != "_search"}

    def _theirs(self, x: Points) -> Array:
        return self.nn_fit.kneighbors(x, return_distance=False)

    def _places(self, search: Search, x: Array) -> Array | None:
        """The places of the neighbours, or None if the rounding of scikit-learn's products would decide a tie."""
        if x.shape[1] <= _TREE_AXES:
            return search.like(self._theirs, x, self.n_neighbors)[1]
        lengths = (np.einsum("ij,ij->i", a, a, dtype=float).max() for a in (x, search.points))
        query = partial(search.query, k=self.n_neighbors, slack=1e-14 * sum(lengths))
        if len(query(x[:: len(x) // _PROBES + 1])[2]):
            return None
        _, places, tied = query(x)
        return None if len(tied) else places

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
        for name in ("nn_fit", "_search"):
            vars(self).pop(name, None)
        if not (self._is_ours(X) and hasattr(theirs, "_validate_params")):
            return theirs.fit(X, y)
        theirs._validate_params()
        x, given = validate_data(self, X, y, accept_sparse=["csr", "csc"])
        labelled = np.flatnonzero(given != -1)
        if given.dtype.kind not in "iuf" or not len(labelled):
            return theirs.fit(X, y)
        check_classification_targets(given[labelled])
        self.X_, label = x, np.full(len(given), -1, np.int32)
        self.classes_, label[labelled] = np.unique(given[labelled], return_inverse=True)
        alpha = getattr(self, "alpha", None)
        with self._threads():
            if (search := self._search) and (near := self._places(search, search.points)) is not None:
                label = label[search.rows]
            else:
                search, near = None, self._theirs(x)
            found, self.n_iter_ = propagate(near.astype(np.uint32, "C"), label, alpha, self.tol, self.max_iter)
        if self.n_iter_ == self.max_iter:
            warn(f"max_iter={self.max_iter} was reached without convergence.", ConvergenceWarning)
        self.label_distributions_ = found.take(search.places, axis=0) if search else found
        self.transduction_ = self.classes_[self.label_distributions_.argmax(axis=1)]
        return self

    def predict_proba(self, X: Any) -> Array:
        """Find the class distributions of other points.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (m, d)
            The points.

        Returns
        -------
        ndarray of shape (m, classes)
            The mean distribution of each one's neighbours.
        """
        theirs: Any = super()
        check_is_fitted(self)
        if not (self._is_ours(X) or self._is_ours(self.X_)):
            return theirs.predict_proba(X)
        x = validate_data(self, X, accept_sparse=True, reset=False)
        with self._threads():
            if not issparse(x) and (search := self._search) and (near := self._places(search, x)) is not None:
                near = search.rows[near]
            else:
                near = self._theirs(x)
        starts = np.arange(len(near) + 1) * near.shape[1]
        mean = csr_matrix((np.ones(near.size), near.ravel(), starts), (len(near), len(self.label_distributions_)))
        sums = mean @ self.label_distributions_
        with np.errstate(invalid="ignore"):
            sums /= sums.sum(axis=1, keepdims=True)
        if unreached := np.count_nonzero(np.isnan(sums[:, 0])):
            warn(f"no label has reached the neighbours of {unreached:,} point(s), so they get NaN", RuntimeWarning)
        return sums
