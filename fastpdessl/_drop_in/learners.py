"""The fast forms of GraphLearning's methods, which the drop-ins and ``patch`` share.

Each takes the method's own arguments, and returns None for a call that is left to GraphLearning. The kernels are
imported once a call is known to pay for them.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, issparse

from .._core.types import Array
from .overlay import kernels_pay

_LEAST = 0.01  # On a shorter call, our preparations take as long as GraphLearning does.
_PLAPLACE_TOL = 1e-6  # With fast=True, GraphLearning takes this in place of the tolerance that it is given.
_SWEEP = 3e-9  # Its seconds for each entry of the matrix in a sweep.


def is_theirs(owner: Any, *methods: str) -> bool:
    """Whether no code of the user's has taken the place of these methods."""
    homes = (getattr(getattr(owner, name), "__module__", "") for name in methods)
    return all(home.partition(".")[0] in ("graphlearning", "fastpdessl") for home in homes)


def has_sorted_edges(w: Any) -> bool:
    """Whether it is a CSR matrix with an entry in each row, none of which is 0 or out of order."""
    plain = issparse(w) and w.format == "csr" and w.dtype == float and w.has_canonical_format
    return bool(plain and w.data.all() and np.diff(w.indptr).all())


def list_edges(graph: Any) -> bool | None:
    """Set the arrays that GraphLearning's compiled code reads. It sorts the edges, which are in order already."""
    if not has_sorted_edges(w := graph.weight_matrix):
        return None
    graph.I, graph.J = np.repeat(np.arange(w.shape[0], dtype=np.int32), np.diff(w.indptr)), w.indices.astype(np.int32)
    graph.K, graph.V, graph.Vinv = w.indptr.astype(np.int32), w.data.copy(), 1 / w.data
    return True


def _are_nodes(nodes: Array, n: int) -> bool:
    return bool(nodes.ndim == 1 and nodes.dtype.kind in "iu" and len(nodes) and 0 <= nodes.min() <= nodes.max() < n)


def _indicators(nodes: Any, labels: Any, n: int) -> Array | None:
    """The labels' indicators, or None unless the labels are at distinct nodes that are given by their numbers."""
    from graphlearning.utils import labels_to_onehot

    nodes = np.asarray(nodes)
    if not (
        _are_nodes(nodes, n)
        and isinstance(labels, np.ndarray)
        and labels.shape == np.unique(nodes).shape == nodes.shape
    ):
        return None
    return labels_to_onehot(labels, len(np.unique(labels)))


def _pays(graph: Any, columns: int, steps: float | None = None) -> bool:
    """For products with the graph. Conjugate gradients take about 4 n^(1/3) of them, between a plane and images."""
    n, entries = graph.num_nodes, graph.weight_matrix.nnz
    steps = 4 * n ** (1 / 3) if steps is None else steps
    return kernels_pay(3e-7 * entries + steps * (columns + 2) * (entries + 15 * n) * 7e-10, _LEAST)


def laplace(model: Any, train_ind: Any, train_labels: Any, all_labels: Any = None) -> Array | None:
    y = _indicators(train_ind, train_labels, model.graph.num_nodes)
    usual = model.normalization == "combinatorial" and model.order == 1 and np.min(model.tau) >= 0
    if y is None or not (usual and _pays(model.graph, y.shape[1])):
        return None
    from . import graph_solves

    w = model.graph.weight_matrix
    if model.reweighting not in ("none", "poisson"):
        w = model.graph.reweight(train_ind, model.reweighting, model.normalization, X=model.X)
    u = graph_solves.laplace(w, model.tau, np.asarray(train_ind), y, model.tol, model.reweighting == "poisson")
    return u - u.mean(axis=0) if u is not None and model.mean_shift else u


def poisson(model: Any, train_ind: Any, train_labels: Any, all_labels: Any = None) -> Array | None:
    y = _indicators(train_ind, train_labels, model.graph.num_nodes)
    descent = model.solver == "gradient_descent" and not model.use_cuda and all_labels is None
    if y is None or y.shape[1] < 2 or not (descent or model.solver == "conjugate_gradient"):
        return None
    if not _pays(model.graph, y.shape[1], min(model.max_iter, 300) if descent else None):
        return None
    from . import graph_solves

    problem = model.graph.weight_matrix, np.asarray(train_ind), y
    if descent:
        return graph_solves.poisson_by_descent(*problem, model.min_iter, model.max_iter)
    return graph_solves.poisson(*problem, model.tol)


def volume_label_projection(model: Any) -> Array | None:
    classes = model.prob.shape[1]
    usual = np.shape(model.class_priors) == (classes,) and 0 < np.ptp(model.prob) < np.inf
    # The projection takes a few hundred rounds.
    if not (usual and is_theirs(model, "predict") and kernels_pay(5e-6 * model.prob.size, _LEAST)):
        return None
    from .graph_solves import class_weights

    start = model.weights * np.ones(classes)
    model.weights, model.class_priors_error = class_weights(model.prob, model.class_priors, start, model.similarity)
    return model.predict()


def _game(graph: Any, a: float, nodes: Any, y: Any, tol: float, limit: float) -> Array | None:
    """The (n, columns) solutions for the values y, which are a number or have a row for each label."""
    n = graph.num_nodes
    if not (isinstance(nodes, list | np.ndarray) and (isinstance(y, list | np.ndarray) or np.isscalar(y))):
        return None
    nodes = np.flatnonzero(nodes) if np.asarray(nodes).dtype == bool else np.asarray(nodes)
    y = np.full(len(nodes), y) if np.isscalar(y) else np.asarray(y)
    usual = _are_nodes(nodes, n) and y.shape[:1] == nodes.shape and y.dtype.kind in "biuf" and np.isfinite(y).all()
    if not (usual and 0 <= a <= 1 and tol > 0 and limit >= 1 and len(graph.K) == n + 1):
        return None
    y = y.reshape(len(nodes), -1).astype(float)
    sweeps = min(limit, 1 / tol, 100 + n / len(nodes))  # They are fewer in high dimension.
    if not (
        kernels_pay(_SWEEP * len(graph.V) * y.shape[1] * sweeps, _LEAST) and 0 < graph.V.min() <= graph.V.max() < np.inf
    ):
        return None
    from .game import solve

    return solve(
        csr_matrix((graph.V, graph.J, graph.K), (n, n)), float(a), nodes, y, float(tol), int(min(limit, 2**31))
    )


def _one_column(u: Array | None) -> Array | None:
    return None if u is None else u[:, 0].copy()


def plaplace(
    graph: Any, bdy_set: Any, bdy_val: Any, p: float, tol: float = 1e-1, max_num_it: float = 1e6, prog: bool = False,
    fast: bool = True,
) -> Array | None:  # fmt: skip
    usual = fast and not prog and p >= 2 and np.ndim(bdy_val) < 2
    return _one_column(_game(graph, 1 / (p - 1), bdy_set, bdy_val, _PLAPLACE_TOL, max_num_it)) if usual else None


def amle(
    graph: Any, bdy_set: Any, bdy_val: Any, tol: float = 1e-5, max_num_it: float = 1000, weighted: bool = True,
    prog: bool = False,
) -> Array | None:  # fmt: skip
    usual = not (weighted or prog) and np.ndim(bdy_val) < 2
    return _one_column(_game(graph, 0, bdy_set, bdy_val, tol, max_num_it)) if usual else None


def _fit_together(model: Any, a: float, train_ind: Any, train_labels: Any, tol: float) -> Array | None:
    """What ``fit`` does for one class against the rest, with all the classes at once."""
    if not (model.onevsrest and isinstance(train_labels, np.ndarray) and train_labels.ndim == 1):
        return None
    if model.graph is None or not (is_theirs(model, "_fit") and is_theirs(model.graph, "plaplace", "amle")):
        return None
    y = train_labels[:, None] == np.unique(train_labels)
    if (u := _game(model.graph, a, train_ind, y, tol, model.max_num_it)) is None:
        return None
    model.fitted, model.prob = True, u
    if model.class_priors is not None:
        model.volume_label_projection()
    return model.prob


def fit_plaplace(model: Any, train_ind: Any, train_labels: Any, all_labels: Any = None) -> Array | None:
    usual = model.fast and model.p >= 2
    return _fit_together(model, 1 / (model.p - 1), train_ind, train_labels, _PLAPLACE_TOL) if usual else None


def fit_amle(model: Any, train_ind: Any, train_labels: Any, all_labels: Any = None) -> Array | None:
    return None if model.weighted or model.prog else _fit_together(model, 0, train_ind, train_labels, model.tol)
