"""The public functions that end or begin at a weight matrix."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_matrix

from .._core import checks, scalars
from .._core.clouds import ArrayCloud
from .._core.inputs import as_cloud
from .._core.labels import Labels, Targets, class_fractions, label_classes, merge
from .._core.options import Auto, MetricName, SearchName, WeightsName, checked, documented, public
from .._core.reporting import Stopwatch, name_rows, warn
from .._core.storage import SharesItsFit, stored, summary
from .._core.threads import serial_blas
from .._core.types import Array, Report, State
from .._graph.graph import Graph, weight_matrix
from .._graph.knn import ByNeighbours, in_search_order, knn_weights
from .._graph.many_classes import Scores, TopScores, as_dense, largest_columns
from .._graph.solve import GraphSettings, minimise
from .feature_spaces.metrics import METRICS
from .pipeline import solve
from .predictors import flat_if_single
from .predictors.calibration import probabilities
from .prepared import Prepared
from .problem import build_problem
from .spaces import Spaces


@public
def knn_graph(
    points: Any,
    k: int = 10,
    weights: WeightsName = "gaussian",
    *,
    p: float = 3,
    metric: MetricName = "euclidean",
    search: SearchName = "exact",
) -> csr_matrix:
    """Build the symmetric k-nearest-neighbour graph.

    Parameters
    ----------
    points : array-like of shape (n, d)
        The nodes.
    k : int, default=10
        The neighbours of each point, not counting itself. A k of n or more joins every pair.
    weights : {"gaussian", "uniform", "density", "shared"}, default="gaussian"
        See the notes.
    p : float, default=3
        For "density" weights: the exponent that you will solve at.
    metric : {"euclidean", "seuclidean", "cosine", "lonlat"}, default="euclidean"
        As for ``classify``.
    search : {"exact", "approximate", "auto"}, default="exact"
        As for ``classify``.

    Returns
    -------
    scipy.sparse.csr_matrix of shape (n, n)
        The weights, in the order of the points, with no diagonal.

    Notes
    -----
    Let d_k(i) be the distance from point i to its k-th neighbour, and A[i, j] = exp(-4 d^2 / d_k(i)^2) for those
    neighbours. The weights are

    - "gaussian": (A + A.T) / 2, as in GraphLearning;
    - "uniform": 1 where either point is a neighbour of the other;
    - "density": the Gaussian weights times (d_k(i) d_k(j))^(-(d + p) / 2), whose large-n limit is the paper's
      energy with rho^2. Weights that would overflow are rescaled;
    - "shared": min(A, A.T) + (A + A.T) / 20, times the fraction of the k + 1 nearest that both ends have. In high
      dimension this keeps a hub, which is in many lists, from joining unlike points.

    {paper}

    Examples
    --------
    >>> knn_graph([0.0, 1.0, 3.0], k=1, weights="uniform").toarray()
    array([[0., 1., 0.],
           [1., 0., 1.],
           [0., 1., 0.]])
    """
    options = checked({"k": k, "weights": weights, "p": p, "search": search})
    chosen = METRICS[scalars.choice(metric or "euclidean", "metric", choices=tuple(METRICS))]
    cloud = as_cloud(points, sparse=chosen.sparse)
    edges = ByNeighbours(
        options.k or 10, options.weights or "gaussian", options.search, options.p or 3, cloud.dimension
    )
    ordered, rows = in_search_order(chosen.space(cloud).apply(cloud).whole())
    return knn_weights(ordered, edges, rows)


class _OnGraph(SharesItsFit):
    """A result that keeps its graph for suggestions. A pickle does not."""

    _SHARED = ("_kept",)
    _kept: tuple[Graph, Array, Scores] | None = None

    def _state(self) -> State:
        return {name: value for name, value in vars(self).items() if name != "_kept"}

    def _answers(self, values: Scores) -> list[Scores]:
        """The answers that each have a doubt of their own. The scores of all the classes make one answer."""
        return [values]

    @documented
    def suggest(self, count: int = 10, *, exclude: Any = None) -> Array:
        """Say which nodes, or rows of the matrix, to label next.

        Parameters
        ----------
        {suggestions}

        Returns
        -------
        ndarray of int
            Distinct unlabelled nodes, the most helpful first. There are fewer only if no more are left.
        """
        from .suggest import checked_count, doubt_of, on_graph

        if not self._kept:
            raise ValueError("an unpickled result has no graph to suggest from; solve on it again")
        graph, labelled, values = self._kept
        barred = np.union1d(labelled, checks.excluded_rows(exclude, graph.n))
        count = checked_count(scalars.whole(count, "count"), graph.n - len(barred))
        numbers = graph.given_numbers()
        doubt = np.mean([doubt_of(answer[numbers], graph.matrix) for answer in self._answers(values)], axis=0)
        allowed = ~np.isin(numbers, barred)
        return numbers[on_graph(graph.matrix(), doubt, graph.place(labelled), allowed, count)].astype(np.int64)


def _unreached(graph: Graph, labelled: Array, given: str) -> Array:
    unreached = graph.in_given_order(~graph.reached_from(graph.place(labelled)))
    if unreached.any():
        nodes = name_rows(np.flatnonzero(unreached), "node")
        warn(f"no label reaches {nodes}: the graph is disconnected, so they are marked `unreached`, and get {given}")
    return unreached


@stored("graph solution")
@dataclass(frozen=True, eq=False, repr=False)
class GraphSolution(_OnGraph):
    """What ``solve_graph`` returns.

    Attributes
    ----------
    values : ndarray of shape (n,) or (n, k)
        The values at each node, and NaN where no label reaches.
    unreached : ndarray of bool
        The nodes in components with no label.
    converged : bool
        Whether the solver met its tolerance.
    report : dict
        What ran, and how long it took.

    Examples
    --------
    >>> solve_graph([[0, 1, 0], [1, 0, 1], [0, 1, 0]], [0, 2], [0.0, 3.0]).suggest(1)
    array([1])
    """

    values: Array
    unreached: Array
    converged: bool
    report: Report

    def __repr__(self) -> str:
        return summary(self, self.report)

    def _answers(self, values: Scores) -> list[Scores]:
        return list(np.hsplit(as_dense(values), values.shape[1]))


@public
def solve_graph(
    W: Any,
    labelled: Any,
    values: Any,
    p: float = 3,
    *,
    solver: str = "auto",
    tol: float | None = None,
    max_steps: int | None = None,
    start: Any = None,
) -> GraphSolution:
    """Minimise the sum of W[i, j] |u_i - u_j|^p, with u[labelled] = values.

    This is the paper's problem (6) for its energy (1).

    Parameters
    ----------
    W : sparse matrix or array-like of shape (n, n)
        Any symmetric, non-negative weights.
    labelled : array-like of shape (m,) or (n,)
        The labelled nodes, as indices or as a mask.
    values : array-like of shape (m,) or (m, k)
        Their values. Each of several columns is solved for alone.
    p : float, default=3
        The exponent, with 1 < p <= 50.
    solver : {"auto", "lu", "multigrid", "gradient-descent", "nesterov", "adam"}, default="auto"
        Newton's method with LU or multigrid steps, or a first-order method. "auto" picks before any memory is taken.
    tol : float, optional
        The largest error aimed at, as a fraction of the labels' range: 1e-6, or 1e-4 for p > 10 and for the first-order
        solvers.
    max_steps : int, optional
        The limit on the solver's steps.
    start : array-like of shape (n,) or (n, k), optional
        Values to start from, such as those of an earlier solve at a like p. They may hold NaN.

    Returns
    -------
    GraphSolution
        Nodes that no label reaches get NaN, with a warning.

    {paper}

    Examples
    --------
    >>> solve_graph([[0, 4, 0], [4, 0, 1], [0, 1, 0]], [0, 2], [0.0, 3.0], p=3).values.round(6)
    array([0., 1., 3.])
    """
    settings = GraphSettings.of(checked({"p": p, "solver": solver, "tol": tol, "max_steps": max_steps}))
    watch = Stopwatch()
    graph = Graph(weight_matrix(W))
    rows = checks.label_rows(labelled, graph.n)
    first, targets, _ = merge(rows, Targets.of_table(checks.value_columns(values, len(rows))))
    if start is not None:
        start = checks.numeric(start, "start")
        if start.shape not in [(graph.n, targets.columns), (graph.n,) * (targets.columns == 1)] or not start.ndim:
            raise ValueError(
                f"start must have {targets.columns} value(s) for each of {graph.n} nodes, not shape {start.shape}"
            )
        start = start.reshape(graph.n, -1)
    with serial_blas:
        solution, report = minimise(graph, rows[first], targets.dense(), settings, start)
    watch.lap("solve")
    report |= {"points": graph.n, "labels": len(rows), "seconds": watch.seconds}
    result = GraphSolution(flat_if_single(solution), _unreached(graph, rows, "NaN"), report["converged"], report)
    vars(result)["_kept"] = graph, rows, solution
    return result


@stored("graph classification")
@dataclass(frozen=True, eq=False, repr=False)
class GraphClassification(_OnGraph):
    """What ``classify_graph`` returns.

    Attributes
    ----------
    labels : ndarray of shape (n,)
        One class a node. Where no label reaches, it is merely the class with the most labels.
    scores : ndarray of shape (n, classes)
        Each row sums to 1, or is NaN where no label reaches. Those of over 1,000 classes are made on first use.
    classes : ndarray
        The distinct classes, in the order of the scores' columns.
    unreached : ndarray of bool
        The nodes in components with no label.
    converged : bool
        Whether the solver met its tolerance.
    report : dict
        What ran, and how long it took.

    Examples
    --------
    >>> classify_graph([[0, 1, 0], [1, 0, 1], [0, 1, 0]], [0, 2], ["a", "b"]).suggest(1)
    array([1])
    """

    labels: Array
    scores: Array
    classes: Array
    unreached: Array
    converged: bool
    report: Report

    def __repr__(self) -> str:
        return summary(self, self.report, f"{len(self.classes):,} classes")

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Array:
            if name != "scores" or "_top" not in vars(self):
                raise AttributeError(f"'GraphClassification' object has no attribute {name!r}")
            scores = vars(self)["scores"] = self._top.dense()
            scores[self.unreached] = np.nan
            return scores


@public
def classify_graph(
    W: Any,
    labelled: Any,
    classes: Any,
    *,
    p: float | None = None,
    priors: Any = None,
    noise: float | Auto | None = None,
    tol: float | None = None,
    max_steps: int | None = None,
) -> GraphClassification:
    """Extend classes, given at a few nodes of a graph, to every node.

    Parameters
    ----------
    W : sparse matrix or array-like of shape (n, n)
        Any symmetric, non-negative weights.
    labelled : array-like of shape (m,) or (n,)
        The labelled nodes, as indices or as a mask.
    {classes}
    p : float, optional
        With it, each class's score minimises the p-Dirichlet energy. Without it, the method is Poisson learning. If the
        labels are many, held-out ones weigh that against Laplace learning, which is p = 2.
    {priors}
    noise : float or "auto", optional
        Lets labels be wrong, as for ``classify``.
    tol : float, optional
        The relative residual aimed at, or with ``p`` the largest error in a score.
    max_steps : int, optional
        The limit on the solver's steps.

    Returns
    -------
    GraphClassification
        Nodes that no label reaches get NaN scores and the class that has the most labels, with a warning.

    {paper}
    {poisson_learning}

    Examples
    --------
    >>> classify_graph([[0, 5, 0, 0], [5, 0, 1, 0], [0, 1, 0, 5], [0, 0, 5, 0]], [0, 3], ["a", "b"]).labels.tolist()
    ['a', 'a', 'b', 'b']
    """
    named = {"method": "graph" if p else "auto", "p": p, "noise": noise, "tol": tol, "max_steps": max_steps}
    options, watch, w = checked(named), Stopwatch(), weight_matrix(W)
    graph = Graph(csr_matrix((w.data / w.data.max(initial=1e-300), w.indices, w.indptr), w.shape))
    rows = checks.label_rows(labelled, graph.n)
    distinct, given = label_classes(classes, len(rows), graph.n)
    labels = Labels(given, rows, None, True, class_fractions(priors, distinct.tolist()))
    nodes = ArrayCloud(np.empty((graph.n, 0)), lends=False)
    with serial_blas:
        problem, about = build_problem(Prepared(nodes, graph=graph), labels, options, watch)
        model: Any = solve(Spaces(nodes, options), problem, about).model
    commonest = labels.counts.argmax()
    given_there = f"NaN scores and the class that has the most labels, {distinct.tolist()[commonest]!r}"
    scores, unreached = model.own.table, _unreached(graph, rows, given_there)
    if isinstance(scores, TopScores):
        scores = probabilities(scores).table
    else:
        scores = np.where(unreached[:, None], np.nan, probabilities(np.nan_to_num(scores)).table)
    winners = distinct[np.where(unreached, commonest, largest_columns(scores))]
    report = {key: value for key, value in model.report.items() if key not in ("metric", "bandwidth", "joined")}
    result = GraphClassification(winners, scores, distinct, unreached, report["converged"], report)
    vars(result)["_kept"] = graph, rows, scores
    if isinstance(scores, TopScores):
        vars(result)["_top"] = vars(result).pop("scores")
    return result
