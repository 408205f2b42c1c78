"""What ``auto`` does on a scan's weighted features: krige the picks, and smooth that over a sample's graph.

The smoothing moves each border between classes to where the points are sparse, as the graph energy would. A sum of
radial functions is then fitted to the sample, so no solve depends on n, and each point costs the same.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import scipy.linalg
from scipy.sparse import csr_matrix

from .._base.arrays import Float2D, Long1D, Out, Share, Single2D
from .._base.jit import parallel, share_of
from .._base.types import Array, Report, State
from .._gate import checks
from .._gate.labels import Targets, merge
from .._search.exact import Neighbours
from .._solvers.scaling import Range
from .interface import Fitted, Problem
from .on_field import Pinned
from .validation import HeldOut, cross_validate

# All from ``python -m benchmarks.compare scans``. Accuracy is level within a factor of 2 of each.
_NUGGET = 0.3  # Of the variogram at the usual distance between two picks.
_NEIGHBOURS, _WALK = 10, 24
_CENTRES_AT_PICKS, _CENTRES = 64, 96
_MOST_PICKS = 2000  # For one dense solve.
_SHARPNESS = 4.0  # Of the softmax that makes scores of the indicators.
_LANES = 64


@parallel("x", 10_000)
def radial_sums(
    share: Share, x: Float2D, centres: Single2D, weights: Single2D, values: Out[Float2D], winners: Out[Long1D]
) -> None:
    """weights[-1] + sum over j of weights[j] |x - centres[j]|, into ``values``, or its largest column into ``winners``.

    ``x`` is (n, d), ``centres`` is (m, d) and ``weights`` is (m + 1, columns). An output that is empty is skipped.
    """
    batch = np.empty((x.shape[1], _LANES), np.float32)
    squares = np.empty(_LANES, np.float32)
    sums = np.empty((weights.shape[1], _LANES), np.float32)
    for number in share_of((len(x) + _LANES - 1) // _LANES, share):
        first = int(np.int64(number)) * _LANES
        size = min(_LANES, len(x) - first)
        for lane in range(_LANES):
            for axis in range(len(batch)):
                batch[axis, lane] = x[first + min(lane, size - 1), axis]
            for column in range(len(sums)):
                sums[column, lane] = weights[len(centres), column]
        for j in range(len(centres)):
            for lane in range(len(squares)):
                squares[lane] = 0
            for axis in range(len(batch)):
                centre = centres[j, axis]
                for lane in range(len(squares)):
                    squares[lane] += (batch[axis, lane] - centre) * (batch[axis, lane] - centre)
            for lane in range(len(squares)):
                squares[lane] = np.sqrt(squares[lane])
            for column in range(len(sums)):
                weight = weights[j, column]
                for lane in range(len(squares)):
                    sums[column, lane] += weight * squares[lane]
        for lane in range(size):
            best = 0
            for column in range(len(sums)):
                best = column if sums[column, lane] > sums[best, lane] else best
                if len(values):
                    values[first + lane, column] = sums[column, lane]
            if len(winners):
                winners[first + lane] = best


@dataclass(frozen=True)
class RadialSum:
    centres: Array
    weights: Array
    limits: Range | None
    """The labels' range, to which values from 0 to 1 are moved. None for classes."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.centres.shape[1], self.weights.shape[1]

    def state(self) -> State:
        return vars(self) | {"limits": self.limits and vars(self.limits)}

    @classmethod
    def restore(cls, centres: Array, weights: Array, limits: State | None) -> Self:
        m, d = centres.shape
        columns = weights.shape[1]
        return cls(
            checks.stored_floats(centres, m, d, dtype=np.float32),
            checks.stored_floats(weights, m + 1, columns, dtype=np.float32),
            Range(*(checks.stored_floats(limits[end], columns) for end in ("low", "high"))) if limits else None,
        )

    def values(self, x: Array, start: int = 0) -> Array:
        values = np.empty((len(x), self.shape[1]))
        radial_sums(x, self.centres, self.weights, values, np.empty(0, np.int64))
        return self.limits.from_unit(values) if self.limits else _to_odds(values)

    def winners(self, x: Array, start: int = 0) -> Array:
        winners = np.empty(len(x), np.int64)
        radial_sums(x, self.centres, self.weights, np.empty((0, 0)), winners)
        return winners


def _to_odds(indicators: Array) -> Array:
    indicators *= _SHARPNESS
    return np.exp(np.clip(indicators, -300, 300, out=indicators), out=indicators)


def _distances(x: Array, centres: Array) -> Array:
    """With a last column of ones."""
    squares = np.square(x).sum(axis=1)[:, None] - 2 * x @ centres.T + np.square(centres).sum(axis=1)
    return np.c_[np.sqrt(np.maximum(squares, 0)), np.ones(len(x))]


def smoothed_kriging(picks: Array, y: Array, points: Array) -> Array:
    """At the ``points``: ordinary kriging with a linear variogram, then means over neighbours."""
    system = _distances(picks, picks)
    usual = np.sqrt(np.square(system[:, :-1]).mean()) or 1.0
    system = np.vstack([system - _NUGGET * usual * np.eye(*system.shape), np.r_[np.ones(len(y)), 0]])
    weights = scipy.linalg.solve(system, np.vstack([y, np.zeros(y.shape[1])]), assume_a="sym", check_finite=False)
    u = _distances(points, picks) @ weights
    near = Neighbours(checks.frozen(points)).query(checks.frozen(points), k := min(_NEIGHBOURS, len(points)))[1]
    walk = csr_matrix((np.full(near.size, 1 / k), near.ravel(), np.arange(len(points) + 1) * k), (len(points),) * 2)
    for _ in range(_WALK):
        u = walk @ u
    return u


def _validate(weigh: Callable[[Array], Array], picks: Array, targets: Targets, sample: Array) -> HeldOut | None:
    points = np.vstack([picks, sample])

    def learn(labels: Array) -> dict[str, Array]:
        change = weigh(labels)
        odds = _to_odds(smoothed_kriging(picks[labels] * change, targets[labels].dense(), points * change))
        return {"kriging": odds / odds.sum(axis=1, keepdims=True)}

    return cross_validate(learn, np.arange(len(picks)), targets.winners()).get("kriging")


def thinned(targets: Targets) -> Array:
    """The labels to krige, drawn from each distinct one in turn, so that a rare class keeps its own."""
    order = np.lexsort((np.random.default_rng(0).random(len(targets)), targets.index))
    turn = np.arange(len(order)) - np.searchsorted(targets.index[order], targets.index[order])
    return order[np.lexsort((np.random.default_rng(1).random(len(order)), turn))][:_MOST_PICKS]


def fit(problem: Problem, sample_rows: Array, weigh: Callable[[Array], Array], *, classes: bool) -> Fitted:
    """``weigh`` gives the factor by which each feature's weight would change, were there only some of the labels."""
    cloud = problem.geometry.cloud
    first, at_rows, _ = merge(problem.rows, problem.targets)
    used = thinned(at_rows)
    targets = at_rows[used]
    rows = problem.rows[first]
    picks, sample = np.split(cloud.take(np.r_[rows[used], sample_rows]), [len(used)])
    limits = None if classes else Range.of(problem.targets.table)
    y = limits.to_unit(targets.dense()) if limits else targets.dense()
    points = np.vstack([picks, sample])
    centres = np.vstack([picks[:_CENTRES_AT_PICKS], sample])[:_CENTRES].astype(np.float32)
    basis = _distances(points, centres.astype(float))
    # A slight ridge keeps the weights small enough for float32.
    normal = basis.T @ basis + 1e-6 * len(points) * np.eye(basis.shape[1])
    weights = np.linalg.solve(normal, basis.T @ smoothed_kriging(picks, y, points))
    predictor = RadialSum(checks.frozen(centres, np.float32), checks.frozen(weights, np.float32), limits)
    problem.watch.lap("solve")
    report: Report = {"method": "kriging", "p": None, "bandwidth": None, "solver": "dense", "unknowns": len(points)}
    report |= {"converged": True, "steps": 1, "residual": 0.0}
    validate = partial(_validate, lambda labels: weigh(first[used[labels]]), picks, targets, sample)
    return Fitted(predictor, Pinned(predictor, rows, at_rows), report, validate)
