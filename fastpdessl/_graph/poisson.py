"""Poisson learning (Calder, Cook, Thorpe and Slepčev, 2020): labels are sources of heat, not boundary values.

For each class, (L + tau D) u = s - D 1 / volume. The source s shares one unit among the class's labels, and the
sink takes it back evenly, both within each component. The class with the largest u wins. So a class with many
labels has no more heat than one with few, and no component is swamped by a constant.

A lone label may sit at the edge of its class. So with few labels, a second pass moves half of each source to the
nodes that the class won most clearly.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix, hstack

from .._core.labels import Targets
from .._core.options import Options
from .._core.types import Array, Report
from .._solvers.block_cg import MAX_COLUMNS
from .._solvers.newton import Outcome, summarise
from .._solvers.scaling import median_margin, softmax
from .graph import Graph, breadth_first, degrees, renumbered
from .laplacian import MAX_STEPS, Screened, for_screened

# A source fades over about tau^(-1/2) edges. tau = _SCREENING / hops^2 makes that several times the mean number of
# edges from a node to its nearest label.
_SCREENING = 0.03
MEDIAN_LOG_ODDS = 3.0
"""Scores are scaled so that the median node's winner has odds of 20 over the runner-up."""
_FEW_LABELS = 3  # With more labels a class than this on average, the second pass gains nothing.
_TOL = 3e-4
_FEWEST_PROBES = 6


@dataclass(frozen=True)
class PoissonSettings:
    tol: float | None
    max_steps: int

    @classmethod
    def of(cls, options: Options) -> "PoissonSettings":
        if options.p not in (None, 2):
            raise ValueError(f'Poisson learning has p = 2, not {options.p:g}; method="graph" takes any p')
        return cls(options.tol, options.max_steps or MAX_STEPS)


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
        self.system = Screened(self.w, self.tau * self.degree, for_screened(self.w, MAX_COLUMNS, tau=self.tau))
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

    def _with_sinks(self, sources: csr_matrix) -> Array:
        """The dense right-hand sides: each component takes back what its sources give, in proportion to degree."""
        entries = sources.tocoo()
        totals = np.zeros((self.piece.max() + 1, sources.shape[1]))
        np.add.at(totals, (self.piece[entries.row], entries.col), entries.data)
        rhs = totals[self.piece]
        rhs *= (-self.degree / np.bincount(self.piece, self.degree)[self.piece])[:, None]
        rhs[entries.row, entries.col] += entries.data
        return rhs

    def solve(self, sources: csr_matrix, probes: csr_matrix | None = None) -> tuple[Array, Array, list[Outcome]]:
        """u for sources that are shared out, and -inf for a class that has none in the component; and u for probes."""
        entries = sources.tocoo()
        absent = np.ones((self.piece.max() + 1, sources.shape[1]), bool)
        absent[self.piece[entries.row], entries.col] = False
        both = self._with_sinks(sources if probes is None else hstack([sources, probes], "csr"))
        outcomes = self.system.solve(both, self.tol, self.max_steps)
        u, probed = np.hsplit(both, [sources.shape[1]])
        if absent.any():
            u[absent[self.piece]] = -np.inf
        return u, probed, outcomes

    def log_odds(self, targets: Targets, validation: Array | None = None) -> tuple[Array, Array, list[Outcome]]:
        """The scaled u at each node, and at the ``validation`` labels as it would be without each of them."""
        given = targets.sparse().tocoo()
        shape = len(self.reached), targets.columns
        sources = self.shared_out(csr_matrix((given.data, (self.nodes[given.row], given.col)), shape))
        if validation is None:
            u, held, outcomes = self.solve(sources)
        else:
            u, held, outcomes = self._with_held_out(sources, self.nodes[validation], targets.winners()[validation])
            held *= MEDIAN_LOG_ODDS / median_margin(u)
        if len(self.nodes) <= _FEW_LABELS * targets.columns:
            sources = self.shared_out(sources + self.shared_out(surer_half(u, self.degree)))
            del u
            u, _, more = self.solve(sources)
            outcomes += more
        u *= MEDIAN_LOG_ODDS / median_margin(u)
        return u, held, outcomes

    def _with_held_out(self, sources: csr_matrix, nodes: Array, classes: Array) -> tuple[Array, Array, list[Outcome]]:
        """u is linear in the sources, so leaving out label j takes only s_j G_jj from its own class's score.

        The diagonal of the Green's function G is probed: the labels are dealt into a few columns with random signs,
        and the labels in a column hardly reach each other. The probes fill the last block of columns.
        """
        count = _FEWEST_PROBES + (-sources.shape[1] - _FEWEST_PROBES) % MAX_COLUMNS
        column = np.argsort(np.argsort(classes, kind="stable")) % count
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(nodes))
        u, green, outcomes = self.solve(sources, csr_matrix((signs, (nodes, column)), (len(self.reached), count)))
        own = np.asarray(sources[nodes, classes]).ravel()
        held, places = u[nodes], (np.arange(len(nodes)), classes)
        rest = (held[places] - own * signs * green[nodes, column]) / np.maximum(1 - own, 1e-9)
        held[places] = np.where(own < 1 - 1e-9, rest, -np.inf)
        return u, held, outcomes

    def in_given_order(self, scores: Array) -> Array:
        """The scores at all nodes in the caller's order, with NaN where no label reaches."""
        if len(self.reached) < self._graph.n:
            scores, found = np.full((self._graph.n, scores.shape[1]), np.nan), scores
            scores[self.reached] = found
        return self._graph.in_given_order(scores)

    def report(self, outcomes: list[Outcome]) -> Report:
        about = {"method": "poisson", "p": 2.0, "tau": self.tau, "solver": self.system.solver}
        return about | {"unknowns": len(self.reached)} | summarise(outcomes, self.tol)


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
    scores, _, outcomes = system.log_odds(targets)
    softmax(scores)[system.nodes] = targets.dense()
    return system.in_given_order(scores), system.report(outcomes)
