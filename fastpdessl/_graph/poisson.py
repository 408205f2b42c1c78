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

from .._base.types import Array, Report
from .._gate.labels import Targets
from .._options.table import Options
from .._solvers.newton import Outcome, summarise
from .pieces import components
from .problem import reach
from .screened import MAX_STEPS, Screened, degrees, hops_from

# Heat fades over about tau^(-1/2) edges. tau = _FADING / hops^2 makes that several times the mean number of edges
# from a node to its nearest label. Accuracy is level within a factor of 3 either way.
_FADING = 0.03
_CG_COPES = 2e-4  # The steps of plain CG grow like tau^(-1/2). Below this tau, multigrid is the faster.
_MEDIAN_LOG_ODDS = 3.0
_FEW_LABELS = 3  # A class, on average. With more, the second pass gains nothing.
_TOL = 3e-4
_ROWS = 2**15


@dataclass(frozen=True)
class PoissonSettings:
    tol: float
    max_steps: int

    @classmethod
    def of(cls, options: Options) -> "PoissonSettings":
        if options.p not in (None, 2):
            raise ValueError(f'Poisson learning has p = 2, not {options.p:g}; method="graph" takes any p')
        return cls(options.tol or _TOL, options.max_steps or MAX_STEPS)


def _fading(hops: Array) -> float:
    return _FADING / max(float(hops[hops >= 0].mean()), 1.0) ** 2


def _to_scores(u: Array) -> None:
    """A softmax in place, scaled so that the median node's winner has odds of 20 over the runner-up."""
    top = np.sort(u[:: len(u) // 4096 + 1], axis=1)[:, -2:]
    margins = top[:, -1] - top[:, 0]
    margins = margins[np.isfinite(margins) & (margins > 0)]
    sharpness = _MEDIAN_LOG_ODDS / np.median(margins) if len(margins) else 1.0
    for start in range(0, len(u), _ROWS):
        part = u[start : start + _ROWS]
        part -= part.max(axis=1, keepdims=True)
        np.exp(np.maximum(part * sharpness, -700), out=part, where=(finite := np.isfinite(part)))
        part[~finite] = 0
        part /= part.sum(axis=1, keepdims=True)


class Heat:
    """The equation on the nodes that the labelled ``nodes`` reach. Its arrays are in the solver's ``order``."""

    def __init__(self, w: csr_matrix, nodes: Array, settings: PoissonSettings, order: Array | None = None) -> None:
        hops, degree = hops_from(w, nodes), degrees(w)
        self.order = order = reach(w, nodes)[0] if order is None else order[hops[order] >= 0]
        self.tau, self.degree, self._settings = _fading(hops), degree[order], settings
        self.system = Screened(w, order, self.tau * degree, "cg" if self.tau > _CG_COPES else "multigrid")
        whole = len(reach(w, nodes[:1])[0]) == len(order)
        self.piece = (
            np.zeros(len(order), np.int64) if whole else np.unique(components(w)[1][order], return_inverse=True)[1]
        )
        self.outcomes: list[Outcome] = []

    def shared_out(self, sources: csr_matrix) -> csr_matrix:
        """(nodes, classes) sources, scaled so that each class has one unit in each component where it has any."""
        entries = sources.tocoo()
        group = np.unique(self.piece[entries.row] * sources.shape[1] + entries.col, return_inverse=True)[1]
        return csr_matrix(
            (entries.data / np.bincount(group, entries.data)[group], (entries.row, entries.col)), sources.shape
        )

    def solve(self, sources: csr_matrix) -> Array:
        """u for sources that are shared out, and -inf for a class that has none in the component."""
        entries, present = sources.tocoo(), np.zeros((self.piece.max() + 1, sources.shape[1]), bool)
        present[self.piece[entries.row], entries.col] = True
        u = present[self.piece] * (-self.degree / np.bincount(self.piece, self.degree)[self.piece])[:, None]
        u[entries.row, entries.col] += entries.data
        self.outcomes += self.system.solve(u, self._settings.tol, self._settings.max_steps)
        u[~present[self.piece]] = -np.inf
        return u


def surer_half(u: Array, degree: Array) -> csr_matrix:
    """Sources, in proportion to degree, on the half of each class's nodes that it wins by the widest margin."""
    nodes, winners = np.arange(len(u)), u.argmax(axis=1)
    best, u[nodes, winners] = u[nodes, winners], -np.inf
    ranked = np.lexsort((best - u.max(axis=1), winners))
    u[nodes, winners] = best
    sizes = np.bincount(winners)
    sure = ranked[nodes >= (np.cumsum(sizes) - (sizes + 1) // 2)[winners[ranked]]]
    return csr_matrix((degree[sure], (sure, winners[sure])), u.shape)


def poisson_scores(
    w: csr_matrix, nodes: Array, targets: Targets, settings: PoissonSettings, order: Array | None = None
) -> tuple[Array, Report]:
    """The (nodes, classes) scores for distinct labelled ``nodes``, NaN where no label reaches, and a report."""
    heat, given = Heat(w, nodes, settings, order), csr_matrix(targets.table)[targets.index].tocoo()
    sources = heat.shared_out(
        csr_matrix((given.data, (heat.system.rank[nodes][given.row], given.col)), (len(heat.order), targets.columns))
    )
    u = heat.solve(sources)
    if len(nodes) <= _FEW_LABELS * targets.columns:
        sources = heat.shared_out(sources + heat.shared_out(surer_half(u, heat.degree)))
        del u
        u = heat.solve(sources)
    _to_scores(u)
    scores = np.full((w.shape[0], targets.columns), np.nan)
    scores[heat.order], scores[nodes] = u, 0
    scores[nodes[given.row], given.col] = given.data
    report = {"method": "poisson", "p": 2.0, "tau": heat.tau, "solver": heat.system.solver, "unknowns": len(u)}
    return scores, report | summarise(heat.outcomes, settings.tol)
