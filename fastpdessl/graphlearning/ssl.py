"""GraphLearning's ``ssl``, with a faster ``laplace`` and ``poisson``."""

from typing import Any

import graphlearning
import numpy as np
from graphlearning import ssl as _theirs

from .._base.threads import serial_blas
from .._base.types import Array
from .._drop_in import graph_solves
from .._graph.graph import Graph
from .._graph.weight_matrix import weight_matrix

__all__ = [name for name in dir(_theirs) if not name.startswith("_")]

_FEWEST = 1000  # With fewer nodes, GraphLearning takes milliseconds.


def __getattr__(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(_theirs, name)


def _laid_out(w: Any) -> Graph | None:
    """The graph, or None if our solvers do not take it, as for a directed one."""
    try:
        return Graph(weight_matrix(w)) if w.shape[0] >= _FEWEST else None
    except ValueError:
        return None


def _indicators(nodes: Any, labels: Any, n: int) -> Array | None:
    """The labels' indicators, or None unless the labels are at distinct nodes that are given by their numbers."""
    nodes = np.asarray(nodes)
    numbered = nodes.ndim == 1 and nodes.dtype.kind in "iu" and len(nodes) and 0 <= nodes.min() <= nodes.max() < n
    if not (numbered and isinstance(labels, np.ndarray) and labels.shape == nodes.shape == np.unique(nodes).shape):
        return None
    return graphlearning.utils.labels_to_onehot(labels, len(np.unique(labels)))


class _WithPriors:
    prob: Array
    class_priors: Array
    weights: Any

    def volume_label_projection(self) -> Array:
        """Weigh the classes so that each has its share of the nodes, and return the labels."""
        theirs: Any = super()
        classes = self.prob.shape[1]
        if len(self.prob) < _FEWEST or np.shape(self.class_priors) != (classes,) or not 0 < np.ptp(self.prob) < np.inf:
            return theirs.volume_label_projection()
        start = self.weights * np.ones(classes)
        self.weights, self.class_priors_error = graph_solves.class_weights(self.prob, self.class_priors, start)
        return theirs.predict()


class laplace(_WithPriors, _theirs.laplace):
    """``graphlearning.ssl.laplace``, which is faster for the combinatorial Laplacian of order 1."""

    def _fit(self, train_ind: Any, train_labels: Any, all_labels: Any = None) -> Array:
        y = _indicators(train_ind, train_labels, self.graph.num_nodes)
        if y is not None and self.normalization == "combinatorial" and self.order == 1 and np.min(self.tau) >= 0:
            w = self.graph.weight_matrix
            if self.reweighting != "none":
                w = self.graph.reweight(train_ind, self.reweighting, self.normalization, X=self.X)
            if graph := _laid_out(w):
                with serial_blas:
                    u = graph_solves.laplace(graph, self.tau, np.asarray(train_ind), y, max(self.tol, 1e-12))
                return u - u.mean(axis=0) if self.mean_shift else u
        return super()._fit(train_ind, train_labels, all_labels)


class poisson(_WithPriors, _theirs.poisson):
    """``graphlearning.ssl.poisson``, which is faster for its default solver."""

    def _fit(self, train_ind: Any, train_labels: Any, all_labels: Any = None) -> Array:
        y = _indicators(train_ind, train_labels, self.graph.num_nodes)
        default = self.solver == "conjugate_gradient"
        if default and y is not None and y.shape[1] > 1 and (graph := _laid_out(self.graph.weight_matrix)):
            with serial_blas:
                if (u := graph_solves.poisson(graph, np.asarray(train_ind), y, max(self.tol, 1e-12))) is not None:
                    return u
        return super()._fit(train_ind, train_labels, all_labels)
