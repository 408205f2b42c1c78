"""GraphLearning's ``ssl``, with a faster ``laplace`` and ``poisson``."""

from functools import partial
from typing import Any

import graphlearning
import numpy as np
from graphlearning import ssl as _theirs
from scipy.sparse import issparse

from .._base.types import Array
from .._drop_in.break_even import kernels_pay
from .._drop_in.overlay import overlay

__all__ = [name for name in dir(_theirs) if not name.startswith("_")]

_LEAST = 0.01  # On a shorter call, our preparations take as long as GraphLearning does.


def _indicators(nodes: Any, labels: Any, n: int) -> Array | None:
    """The labels' indicators, or None unless the labels are at distinct nodes that are given by their numbers."""
    nodes = np.asarray(nodes)
    numbered = nodes.ndim == 1 and nodes.dtype.kind in "iu" and len(nodes) and 0 <= nodes.min() <= nodes.max() < n
    if not (numbered and isinstance(labels, np.ndarray) and labels.shape == nodes.shape == np.unique(nodes).shape):
        return None
    return graphlearning.utils.labels_to_onehot(labels, len(np.unique(labels)))


def _list_edges(graph: Any) -> None:
    """Set the arrays that GraphLearning's compiled code reads. It sorts the edges, which are in order already."""
    w = graph.weight_matrix
    graph.I, graph.J = np.repeat(np.arange(w.shape[0], dtype=np.int32), np.diff(w.indptr)), w.indices.astype(np.int32)
    graph.K, graph.V, graph.Vinv = w.indptr.astype(np.int32), w.data.copy(), 1 / w.data


class _Faster:
    """What ``laplace`` and ``poisson`` share. Their kernels are imported once a call is known to pay for them."""

    graph: Any
    prob: Array
    class_priors: Array
    weights: Any

    def set_graph(self, W: Any) -> None:
        """Set the graph, or its weight matrix."""
        plain = issparse(W) and W.format == "csr" and W.dtype == float and W.has_canonical_format
        if plain and W.data.all() and np.diff(W.indptr).all():
            graph = object.__new__(graphlearning.graph)
            vars(graph)["__ccode_init__"] = partial(_list_edges, graph)
            graph.__init__(W)
            del vars(graph)["__ccode_init__"]
            W = graph
        theirs: Any = super()
        theirs.set_graph(W)

    def _pays(self, columns: int, steps: float | None = None) -> bool:
        """For products with the graph. Conjugate gradients take about 4 n^(1/3) of them, between a plane and images."""
        n, entries = self.graph.num_nodes, self.graph.weight_matrix.nnz
        steps = 4 * n ** (1 / 3) if steps is None else steps
        return kernels_pay(3e-7 * entries + steps * (columns + 2) * (entries + 15 * n) * 7e-10, _LEAST)

    def volume_label_projection(self) -> Array:
        """Weigh the classes so that each has its share of the nodes, and return the labels."""
        theirs: Any = super()
        classes = self.prob.shape[1]
        usual = np.shape(self.class_priors) == (classes,) and 0 < np.ptp(self.prob) < np.inf
        if not (usual and kernels_pay(5e-6 * self.prob.size, _LEAST)):  # It takes a few hundred rounds.
            return theirs.volume_label_projection()
        from .._drop_in.graph_solves import class_weights

        start = self.weights * np.ones(classes)
        self.weights, self.class_priors_error = class_weights(self.prob, self.class_priors, start)
        return theirs.predict()


class laplace(_Faster, _theirs.laplace):
    """``graphlearning.ssl.laplace``, which is faster for the combinatorial Laplacian of order 1."""

    def _fit(self, train_ind: Any, train_labels: Any, all_labels: Any = None) -> Array:
        y = _indicators(train_ind, train_labels, self.graph.num_nodes)
        usual = self.normalization == "combinatorial" and self.order == 1 and np.min(self.tau) >= 0
        if y is not None and usual and self._pays(y.shape[1]):
            from .._drop_in import graph_solves

            w = self.graph.weight_matrix
            if self.reweighting not in ("none", "poisson"):
                w = self.graph.reweight(train_ind, self.reweighting, self.normalization, X=self.X)
            u = graph_solves.laplace(w, self.tau, np.asarray(train_ind), y, self.tol, self.reweighting == "poisson")
            if u is not None:
                return u - u.mean(axis=0) if self.mean_shift else u
        return super()._fit(train_ind, train_labels, all_labels)


class poisson(_Faster, _theirs.poisson):
    """``graphlearning.ssl.poisson``, which is faster by conjugate gradients and by gradient descent."""

    def _fit(self, train_ind: Any, train_labels: Any, all_labels: Any = None) -> Array:
        y, u = _indicators(train_ind, train_labels, self.graph.num_nodes), None
        descent = self.solver == "gradient_descent" and not self.use_cuda and all_labels is None
        usual = (descent or self.solver == "conjugate_gradient") and y is not None and y.shape[1] > 1
        if usual and y is not None and self._pays(y.shape[1], min(self.max_iter, 300) if descent else None):
            from .._drop_in import graph_solves

            problem = self.graph.weight_matrix, np.asarray(train_ind), y
            if descent:
                u = graph_solves.poisson_by_descent(*problem, self.min_iter, self.max_iter)
            else:
                u = graph_solves.poisson(*problem, self.tol)
        return super()._fit(train_ind, train_labels, all_labels) if u is None else u


overlay(__name__, _theirs)
