"""Poisson learning (Calder, Cook, Thorpe and Slepčev, 2020): labels are sources of heat, not boundary values.

For each class, (L + tau D) u = s - D 1 / volume. The source s shares one unit among the class's labels, and the
sink takes it back evenly, both within each component. The class with the largest u wins. So a class with many
labels has no more heat than one with few, and no component is swamped by a constant.

A lone label may sit at the edge of its class. So with few labels, a second pass moves half of each source to the
nodes that the class won most clearly.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix

from .._base.progress import split
from .._base.threads import thread_map
from .._base.types import Array, Report
from .._gate.labels import Targets
from .._options.table import Options
from .._solvers.newton import Outcome, summarise
from .graph import Graph, degrees
from .screened import MAX_STEPS, Screened
from .traversal import breadth_first, renumbered

# A source fades over about tau^(-1/2) edges. tau = _SCREENING / hops^2 makes that several times the mean number of
# edges from a node to its nearest label. In ``benchmarks.compare learners``, a factor of 3 either way changes little.
_SCREENING = 0.03
_CG_COPES = 2e-4  # The steps of plain CG grow like tau^(-1/2). Below this tau, multigrid is the faster.
_MEDIAN_LOG_ODDS = 3.0
_FEW_LABELS = 3  # A class, on average. With more, the second pass gains nothing.
_TOL = 3e-4
_ENTRIES = 2**17


@dataclass(frozen=True)
class PoissonSettings:
    tol: float | None
    max_steps: int

    @classmethod
    def of(cls, options: Options) -> "PoissonSettings":
        if options.p not in (None, 2):
            raise ValueError(f'Poisson learning has p = 2, not {options.p:g}; method="graph" takes any p')
        return cls(options.tol, options.max_steps or MAX_STEPS)


def softmax(u: Array) -> Array:
    """In place, scaled so that the median node's winner has odds of 20 over the runner-up. -inf gives 0."""
    top = np.sort(u[:: len(u) // 4096 + 1], axis=1)[:, -2:]
    top = top[np.isfinite(top[:, 0])]
    margins = top[:, -1] - top[:, 0]
    sharpness = _MEDIAN_LOG_ODDS / np.median(margins[margins > 0]) if margins.any() else 1.0

    def normalise(rows: slice) -> None:
        part = u[rows]
        finite = np.isfinite(u[rows])
        np.subtract(part, part.max(axis=1, keepdims=True), out=part, where=finite)
        np.exp(np.maximum(part * sharpness, -700), out=part)
        part[~finite] = 0
        part /= np.maximum(part.sum(axis=1, keepdims=True), 1e-30)

    thread_map(normalise, split(slice(0, len(u)), u.size // _ENTRIES + 1))
    return u


class PoissonSystem:
    """The equation on the nodes that the ``labelled`` ones reach. Its arrays have a row for each of those."""

    def __init__(self, graph: Graph, labelled: Array, settings: PoissonSettings) -> None:
        w = graph.matrix()
        nodes = graph.place(labelled)
        hops = breadth_first(w, nodes).hops
        self.reached = np.flatnonzero(hops >= 0).astype(np.uint32)
        self.w = w if len(self.reached) == graph.n else renumbered(w, self.reached)
        self.nodes = np.searchsorted(self.reached, nodes)
        self.degree = degrees(self.w)
        self.piece = np.unique(graph.component[nodes]).searchsorted(graph.component[self.reached])
        self.tau = _SCREENING / max(float(hops[self.reached].mean()), 1.0) ** 2
        self.system = Screened(self.w, self.tau * self.degree, "cg" if self.tau > _CG_COPES else "multigrid")
        self.tol = settings.tol or _TOL
        self.max_steps = settings.max_steps
        self._graph = graph

    def shared_out(self, sources: csr_matrix) -> csr_matrix:
        """(nodes, classes) sources, scaled so that each class has one unit in each component where it has any."""
        entries = sources.tocoo()
        group = np.unique(self.piece[entries.row] * sources.shape[1] + entries.col, return_inverse=True)[1]
        return csr_matrix(
            (entries.data / np.bincount(group, entries.data)[group], (entries.row, entries.col)), sources.shape
        )

    def solve(self, sources: csr_matrix, tol: float) -> tuple[Array, list[Outcome]]:
        """u for sources that are shared out, and -inf for a class that has none in the component."""
        entries = sources.tocoo()
        present = np.zeros((self.piece.max() + 1, sources.shape[1]), bool)
        present[self.piece[entries.row], entries.col] = True
        u = present[self.piece] * (-self.degree / np.bincount(self.piece, self.degree)[self.piece])[:, None]
        u[entries.row, entries.col] += entries.data
        outcomes = self.system.solve(u, tol, self.max_steps)
        u[~present[self.piece]] = -np.inf
        return u, outcomes

    def scores(self, nodes: Array, targets: Targets, tol: float) -> tuple[Array, list[Outcome]]:
        """For labels at some of ``self.nodes``."""
        given = targets.sparse().tocoo()
        sources = self.shared_out(
            csr_matrix((given.data, (nodes[given.row], given.col)), (len(self.reached), targets.columns))
        )
        u, outcomes = self.solve(sources, tol)
        if len(nodes) <= _FEW_LABELS * targets.columns:
            sources = self.shared_out(sources + self.shared_out(surer_half(u, self.degree)))
            del u
            u, more = self.solve(sources, tol)
            outcomes += more
        return softmax(u), outcomes

    def solution(self, scores: Array, targets: Targets, outcomes: list[Outcome]) -> tuple[Array, Report]:
        """The scores at all nodes in the caller's order, with the labels put back and NaN where none reaches."""
        given = targets.sparse().tocoo()
        scores[self.nodes] = 0
        scores[self.nodes[given.row], given.col] = given.data
        if len(self.reached) < self._graph.n:
            scores, found = np.full((self._graph.n, targets.columns), np.nan), scores
            scores[self.reached] = found
        report = {
            "method": "poisson",
            "p": 2.0,
            "tau": self.tau,
            "solver": self.system.solver,
            "unknowns": len(self.reached),
        }
        return self._graph.in_given_order(scores), report | summarise(outcomes, self.tol)


def surer_half(u: Array, degree: Array) -> csr_matrix:
    """Sources, in proportion to degree, on the half of each class's nodes that it wins by the widest margin."""
    nodes = np.arange(len(u))
    winners = u.argmax(axis=1)
    best = u[nodes, winners]
    u[nodes, winners] = -np.inf
    ranked = np.lexsort((np.maximum(best, -1e300) - u.max(axis=1), winners))
    u[nodes, winners] = best
    sizes = np.bincount(winners)
    sure = ranked[nodes >= (np.cumsum(sizes) - (sizes + 1) // 2)[winners[ranked]]]
    sure = sure[np.isfinite(best[sure])]
    return csr_matrix((degree[sure], (sure, winners[sure])), u.shape)


def poisson_scores(graph: Graph, labelled: Array, targets: Targets, settings: PoissonSettings) -> tuple[Array, Report]:
    """The (nodes, classes) scores for distinct ``labelled`` nodes, NaN where no label reaches, and a report."""
    system = PoissonSystem(graph, labelled, settings)
    scores, outcomes = system.scores(system.nodes, targets, system.tol)
    return system.solution(scores, targets, outcomes)
