"""Graph and Poisson learning with thousands of classes, of which each node keeps only its few largest scores.

A class matters only near its labels.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csr_matrix

from .._core import checks, scalars
from .._core.jit import chunk_of, parallel
from .._core.labels import MAX_CLASSES, Targets
from .._core.storage import model_part
from .._core.threads import thread_map
from .._core.types import Array, Chunk, Float1D, Float2D, Index1D, Int2D, Out, Report
from .._solvers.cg import raw
from .._solvers.newton import Outcome, summarise
from .graph import Graph, breadth_first, degrees
from .poisson import PoissonSettings
from .solve import GraphSettings, minimisers

SLOTS = 8
_CUTOFF = 0.1  # A score below this fraction of a node's best is dropped, since it wins nowhere near.
_TOL = 1e-2  # The change of the best scores in a sweep, over their size. By then under 0.1% of the winners change.
_BALL = 16  # A class is solved on the fraction of the nodes that this many times its labels would have.


@parallel("indices", 10_000)
def _mix(
    chunk: Chunk, indptr: Index1D, indices: Index1D, data: Float1D, classes: Int2D, scores: Float2D, cutoff: float,
    count: int, new_classes: Out[Int2D], new_scores: Out[Float2D],
) -> None:  # fmt: skip
    """Row i gets the largest of sum(data[i, j] scores[j]), down to ``cutoff`` of its best. The outputs come zeroed."""
    totals = np.zeros(count)
    touched = np.empty(count, np.int32)
    last = new_scores.shape[1] - 1
    for row in chunk_of(len(new_scores), chunk):
        size, best = 0, 0.0
        for slot in range(indptr[row], indptr[row + 1]):
            for rank in range(scores.shape[1]):
                part = data[slot] * scores[indices[slot], rank]
                if part <= 0:
                    break
                column = classes[indices[slot], rank]
                if totals[column] == 0:
                    touched[size] = column
                    size += 1
                totals[column] += part
                best = max(best, totals[column])
        for entry in range(size):
            column = touched[entry]
            place = last
            total = totals[column]
            totals[column] = 0.0
            if total >= cutoff * best and total > new_scores[row, last]:
                while place > 0 and new_scores[row, place - 1] < total:
                    new_scores[row, place], new_classes[row, place] = (
                        new_scores[row, place - 1],
                        new_classes[row, place - 1],
                    )
                    place -= 1
                new_scores[row, place], new_classes[row, place] = total, column


@model_part("top scores")
@dataclass(frozen=True)
class TopScores:
    """A (rows, count) table, as (rows, slots) arrays with the largest first. A spare slot has the score 0."""

    classes: Array
    scores: Array
    count: int

    @classmethod
    def of(cls, table: csr_matrix) -> "TopScores":
        count = table.shape[1]
        return cls(np.arange(count, dtype=np.int32)[:, None], np.ones((count, 1)), count).mixed(table)

    @classmethod
    def restore(cls, classes: Array, scores: Array, count: int) -> Self:
        checks.require_shapes((classes, (len(classes), SLOTS)))
        checks.require_indices(classes, scalars.whole(count, "the number of classes", 1, MAX_CLASSES), "the classes")
        return cls(checks.frozen(classes, np.int32), checks.stored_floats(scores, len(classes), SLOTS), count)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.scores), self.count

    def __getitem__(self, rows: Array) -> "TopScores":
        return TopScores(self.classes[rows], self.scores[rows], self.count)

    def __setitem__(self, rows: Array, other: "TopScores") -> None:
        self.classes[rows], self.scores[rows] = other.classes, other.scores

    def mixed(self, weights: csr_matrix, cutoff: float = 0.0) -> "TopScores":
        """``weights @ self``, for weights that are not negative."""
        shape = weights.shape[0], SLOTS
        result = TopScores(np.zeros(shape, np.int32), np.zeros(shape), self.count)
        _mix(*raw(weights), self.classes, self.scores, cutoff, self.count, result.classes, result.scores)
        return result

    def dense(self) -> Array:
        table, (rows, slots) = np.zeros(self.shape), np.nonzero(self.scores)
        table[rows, self.classes[rows, slots]] = self.scores[rows, slots]
        return table


Scores = Any
"""The (nodes, columns) values of a solution: an array, or ``TopScores``."""


def as_dense(table: Scores) -> Array:
    return table.dense() if isinstance(table, TopScores) else table


def largest_columns(table: Scores) -> Array:
    return table.classes[:, 0].astype(np.int64) if isinstance(table, TopScores) else table.argmax(axis=1)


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
