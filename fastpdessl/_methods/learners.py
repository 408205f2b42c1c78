"""What ``auto`` chooses among for classes in high dimension: a few cheap learners on the one graph.

Poisson learning wins with few labels and where the classes are clusters, but cannot follow the labels' detail.
Kernel ridge regression can. ``python -m benchmarks.compare learners`` measures each.
"""

from collections.abc import Callable, Collection
from functools import partial

import numpy as np
import scipy.linalg
from scipy.sparse import csc_matrix, issparse

from .._base.progress import split
from .._base.threads import thread_map
from .._base.types import Array, Points
from .._gate.labels import Targets
from .._graph.graph import Graph
from .._graph.poisson import PoissonSettings, PoissonSystem, softmax
from .._solvers.newton import Outcome
from .by_graph import Solution
from .validation import HeldOut, cross_validate

_CHOOSES_FROM = 100  # Labels. With fewer, the choice is more often wrong than Poisson learning is second.
_MANY_LABELS = 300
_ROUGH_TOL = 3e-3  # For a fold, where only the winners count.
_RIDGE_LABELS = 4000  # The most that one dense solve takes.
# The kernel is exp(-_GAMMA d^2 / mean d^2). Accuracy is level within a factor of 2 of either constant.
_GAMMA, _RIDGE = 2.0, 0.1
_ENTRIES = 2**20


class Learners:
    """Scores are in the rows of the ``system``."""

    def __init__(self, system: PoissonSystem, graph: Graph, points: Points, targets: Targets) -> None:
        self._system = system
        self._points = points
        self._targets = targets
        self._rows = graph.given_numbers()[system.reached]
        sample = points[:: points.shape[0] // 1024 + 1]
        self._centre = None if issparse(points) else sample.mean(axis=0, dtype=np.float64).astype(points.dtype)
        self._unit = (
            1.0
            if issparse(points)
            else float(np.linalg.norm((sample - self._centre).astype(float))) / len(sample) ** 0.5 or 1.0
        )
        self.outcomes = [Outcome(np.empty(0), True, 1, 0.0)]
        """Of the last solves. A ridge's is direct."""

    def _at(self, rows: Array | slice) -> Points:
        """The points, moved and scaled so that the mean squared distance between two is about 2."""
        x = self._points[self._rows[rows]]
        return (
            x
            if self._centre is None
            else np.clip((x - self._centre) / self._unit, -1e6, 1e6).astype(np.float32, copy=False)
        )

    def _in_pieces(self, function: Callable[[slice], Array], width: int) -> list[Array]:
        return thread_map(function, split(slice(0, len(self._rows)), len(self._rows) * width // _ENTRIES + 1))

    def _smoothed(self, u: Array) -> Array:
        """One step of a lazy random walk."""
        return (u + self._system.w @ u / self._system.degree[:, None]) / 2

    def _ridge(self, labels: Array) -> Array:
        labels = np.random.default_rng(0).permutation(labels)[:_RIDGE_LABELS]
        centres = self._at(self._system.nodes[labels])
        y = self._targets[labels].dense()

        def kernel(x: Points) -> Array:
            return np.exp(-_GAMMA / 2 * _squared_distances(x, centres))

        gram = kernel(centres).astype(float) + _RIDGE * np.eye(len(y))
        weights = scipy.linalg.solve(gram, y - y.mean(axis=0), assume_a="sym", check_finite=False).astype(np.float32)
        return np.vstack(self._in_pieces(lambda part: kernel(self._at(part)) @ weights, len(y) + self._width))

    @property
    def _width(self) -> int:
        return 0 if issparse(self._points) else self._points.shape[1]

    def _nearest_centroid(self, scores: Array) -> Array:
        """Minus the squared distance from the mean of each class's winners."""
        n, classes = scores.shape
        winners = scores.argmax(axis=1)
        sizes = np.bincount(winners, minlength=classes)
        means = csc_matrix(((1 / sizes[winners]).astype(np.float32), winners, np.arange(n + 1)), (classes, n))
        centres = sum(self._in_pieces(lambda part: means[:, part] @ self._at(part), self._width))
        squares = np.vstack(
            self._in_pieces(lambda part: _squared_distances(self._at(part), centres), self._width + classes)
        )
        return np.where(sizes > 0, -squares, -squares.max())

    def scores(self, labels: Array, tol: float, wanted: Collection[str]) -> dict[str, Array]:
        """Those of the ``wanted`` learners, and of any that they are made from."""
        found = {}
        if {"poisson", "blend"} & set(wanted):
            found["poisson"], self.outcomes = self._system.scores(
                self._system.nodes[labels], self._targets[labels], tol
            )
        if set(wanted) != {"poisson"}:
            ridge = self._ridge(labels).astype(float)
            found["smoothed ridge"] = softmax(self._smoothed(ridge))
            found["ridge"] = softmax(ridge)
        if "blend" in wanted:
            both = found["poisson"] + found["smoothed ridge"]
            found["blend"] = (both + softmax(self._smoothed(self._nearest_centroid(both)))) / 3
        return found

    def validate(self, wanted: Collection[str]) -> dict[str, HeldOut]:
        learn = partial(self.scores, tol=max(self._system.tol, _ROUGH_TOL), wanted=wanted)
        return cross_validate(learn, self._system.nodes, self._targets.winners())


def _squared_distances(x: Points, y: Points) -> Array:
    products = (x @ y.T).toarray() if issparse(x) else x @ y.T
    lengths = [z.multiply(z).sum(axis=1).A1 if issparse(z) else np.einsum("ij,ij->i", z, z) for z in (x, y)]
    products *= -2
    products += lengths[0][:, None]
    products += lengths[1]
    return np.maximum(products, 0, out=products)


def _best(trials: dict[str, HeldOut]) -> str:
    """The best of the other learners, against Poisson learning. Within half a standard error, they are tied.

    With few labels a tie goes to Poisson learning, which is seldom much worse. With many it goes to the other, which
    gains more from the labels that a fold lacks.
    """
    name = max(trials.keys() - {"poisson"}, key=lambda name: (trials[name].right.mean(), name))
    gains = trials[name].right.astype(int) - trials["poisson"].right
    tie = np.count_nonzero(gains) ** 0.5 / 2
    return name if gains.sum() > (tie if len(gains) < _MANY_LABELS else -tie) else "poisson"


def best_learner(
    graph: Graph, points: Points, labelled: Array, targets: Targets, settings: PoissonSettings
) -> Solution:
    system = PoissonSystem(graph, labelled, settings)
    learners = Learners(system, graph, points, targets)
    trials = learners.validate(["blend"]) if len(targets) >= _CHOOSES_FROM else {}
    name = _best(trials) if trials else "poisson"
    scores = learners.scores(np.arange(len(targets)), system.tol, [name])[name]
    values, report = system.solution(scores, targets, learners.outcomes)
    report["learner"] = name
    if trials:
        report["held_out"] = {name: float(trial.right.mean()) for name, trial in trials.items()}
    return Solution(values, report, lambda: (trials or learners.validate([name])).get(name))
