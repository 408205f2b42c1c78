"""Graph and Poisson learning with thousands of classes. A class matters only near its labels."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csr_matrix

from .._base.threads import thread_map
from .._base.types import Array, Report
from .._gate.labels import Targets
from .._solvers.newton import Outcome, summarise
from .graph import Graph, degrees
from .poisson import PoissonSettings
from .solve import GraphSettings, minimisers
from .top_scores import TopScores
from .traversal import breadth_first

_CUTOFF = 0.1  # A score below this fraction of a node's best is dropped, since it wins nowhere near.
_TOL = 1e-2  # The change of the best scores in a sweep, over their size. By then under 0.1% of the winners change.
_BALL = 16  # A class is solved on the fraction of the nodes that this many times its labels would have.


def _finished(graph: Graph, top: TopScores, nodes: Array, targets: Targets) -> TopScores:
    top.scores[:] /= np.maximum(top.scores.sum(axis=1, keepdims=True), 1e-300)
    top[nodes] = TopScores.of(targets.sparse())
    return top[graph.in_given_order(np.arange(graph.n))]


def _fill_gaps(w: csr_matrix, top: TopScores, wanted: Array) -> None:
    """The ``wanted`` nodes that have no score take those of their neighbours."""
    while len(bare := np.flatnonzero(wanted & (top.scores[:, 0] == 0))):
        rows = w[bare]
        rows.data[:] = 1
        found = top.mixed(rows)
        found.scores[:] /= np.maximum(found.scores[:, :1], 1e-300)
        top[bare] = found


def sparse_poisson(
    graph: Graph, labelled: Array, targets: Targets, settings: PoissonSettings
) -> tuple[TopScores, Report]:
    """Jacobi sweeps on (L + tau D) u = s that drop the small scores. The sink is the same for every class.

    With tau = 1 / hops^2, a source reaches about as far as the next labels, and the sweeps soon settle.
    """
    w = graph.matrix()
    nodes = graph.place(labelled)
    given = targets.sparse()
    hops = breadth_first(w, nodes).hops
    tau = 1 / max(float(hops[hops >= 0].mean()), 1.0) ** 2
    sources = TopScores.of(csr_matrix(given @ sp.diags(1 / np.maximum(given.sum(axis=0).A1, 1e-300))))
    at_nodes = csr_matrix((np.ones(len(nodes)), (nodes, np.arange(len(nodes)))), (graph.n, len(nodes)))
    sweep = csr_matrix(sp.diags(1 / ((1 + tau) * degrees(w))) @ sp.hstack([w, at_nodes], "csr"))
    # The sources stand below the nodes, so that one product makes a sweep.
    top = sources[np.r_[np.zeros(graph.n, int), : len(nodes)]]
    top.scores[: graph.n] = 0
    outcome = Outcome(np.empty(0), False, 0, np.inf)
    tol = settings.tol or _TOL
    while not outcome.converged and outcome.steps < settings.max_steps:
        new = top.mixed(sweep, _CUTOFF)
        old = top.scores[: graph.n, 0].copy()
        top[np.arange(graph.n)] = new
        best = new.scores[:, 0]
        outcome.residual = float(np.mean(np.abs(best - old) / np.maximum(np.maximum(best, old), 1e-300)))
        outcome.converged = outcome.residual <= tol
        outcome.steps += 1
    top = top[np.arange(graph.n)]
    _fill_gaps(w, top, hops >= 0)
    report = {"method": "poisson", "p": 2.0, "tau": tau, "solver": "local", "unknowns": int((hops >= 0).sum())}
    return _finished(graph, top, nodes, targets), report | summarise([outcome], tol)


def local_minimisers(
    graph: Graph, labelled: Array, targets: Targets, settings: GraphSettings
) -> tuple[TopScores, Report]:
    """Each class's minimiser on the nodes that are fewest edges from its labels. One node at 0 stands for the rest."""
    w = graph.matrix()
    nodes = graph.place(labelled)
    given = targets.sparse().tocsc()
    label_at = np.full(graph.n, -1)
    label_at[nodes] = np.arange(len(nodes))

    def solve(column: int) -> tuple[Array, Array, Outcome]:
        own = given[:, [column]]
        ball = breadth_first(w, nodes[own.indices], min(_BALL * own.nnz * graph.n // len(nodes), graph.n) + 1).order
        inside = np.flatnonzero(label_at[ball] >= 0)
        rows = w[ball]
        within = rows[:, ball]
        outward = csr_matrix(np.maximum(rows.sum(axis=1) - within.sum(axis=1), 0))
        part = Graph(sp.bmat([[within, outward], [outward.T, None]], "csr"), ordered=True)
        values = np.r_[own.toarray()[label_at[ball[inside]]], [[0.0]]]
        u, outcomes = minimisers(part, np.r_[inside, len(ball)], values, settings)
        kept = np.flatnonzero(u[:-1, 0] > 0)
        return ball[kept], u[kept, 0], replace(outcomes[0], values=np.empty(0))

    present = np.flatnonzero(np.diff(given.indptr))
    balls, scores, outcomes = zip(*thread_map(solve, present.tolist()), strict=True)
    columns = np.repeat(present, list(map(len, balls)))
    top = TopScores.of(
        csr_matrix((np.concatenate(scores), (np.concatenate(balls), columns)), (graph.n, targets.columns))
    )
    reached = graph.reached_from(nodes)
    _fill_gaps(w, top, reached)
    report = {"method": "graph", "p": settings.p, "solver": "local", "unknowns": int(reached.sum()) - len(nodes)}
    return _finished(graph, top, nodes, targets), report | summarise(list(outcomes), settings.tol)
