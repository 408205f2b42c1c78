"""Scores that are scaled by class, so that each class wins its known fraction of the points."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._base.errors import warn
from .._base.types import Array, Points, State
from .._gate import checks

_ROUNDS, _TOL, _NOTICEABLE = 100, 1e-3, 0.03
_MOST_SCORES = 2**20
_USUAL_ROWS, _ROWS_A_CLASS = 16_000, 16
_WIDEST = 100.0  # No two offsets differ by more.
_FLOOR = 1e-200  # The floor on a score is so low that a labelled point keeps its class under any factors.


def rows_for(least: float, classes: int) -> int:
    """The size of a sample that has 100 rows of a class with the ``least`` prior, if a round can sort so many."""
    return int(min(max(100 / least, _USUAL_ROWS), max(4 * _MOST_SCORES // classes, _ROWS_A_CLASS * classes)))


def class_factors(scores: Array, priors: Array, n: int) -> Array:
    """Factors on the (sample, classes) scores under which each class wins its fraction. A prior of NaN is left free.

    In each round, every class moves half of the way to the offset that would give it its fraction if no other moved.
    A rare class is held to its fraction in proportion. The sample is of n points.
    """
    logs, known, rows = np.log(np.maximum(scores, _FLOOR)), np.flatnonzero(~np.isnan(priors)), np.arange(len(scores))
    places = np.clip(np.round((1 - priors[known]) * len(rows)).astype(int), 0, len(rows))
    offsets = best = np.zeros(len(priors))
    rarer = np.minimum(priors, 1 - priors)[known]
    least, worst, units = np.inf, 0.0, np.clip(20 * rarer, 20 / len(rows), 1)
    for _ in range(_ROUNDS):
        leads = logs + offsets
        winners = leads.argmax(axis=1)
        off = np.abs(np.bincount(winners, minlength=len(priors))[known] / len(rows) - priors[known])
        if (error := (np.maximum(off - 1 / len(rows), 0) / units).max()) < least:
            least, best, worst = error, offsets, off.max()
        if error <= _TOL:
            break
        leads -= leads[rows, winners][:, None]
        leads[rows, winners] = -np.inf
        leads[rows, winners] = -leads.max(axis=1)
        ranked = np.sort(np.clip(leads.T[known], -_WIDEST, _WIDEST))
        edges = ranked[np.arange(len(known)), np.clip([places - 1, places], 0, len(rows) - 1)].mean(axis=0)
        offsets = offsets - np.bincount(known, edges, len(priors)) / 2
    if least > _NOTICEABLE:
        warn(f"the scores cannot give each class its fraction of the priors; one is off by {worst:.2g}")
    elif len(rows) < n / 2 and (rare := rarer[(rarer > 0) & (rarer * len(rows) < 5)]).size:
        warn(f"a prior of {rare.min():.2g} is too small to be met closely on a sample of {len(rows):,} rows")
    return np.exp(np.maximum(best - best.max(), -_WIDEST))


def reweigh(scores: Array, factors: Array) -> Array:
    """A copy of the scores, scaled by class and then to sum to 1."""
    scaled = np.maximum(scores, _FLOOR) * factors
    return scaled / scaled.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Reweighted:
    predictor: Any
    factors: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.predictor.shape

    def state(self) -> State:
        return dict(vars(self))

    @classmethod
    def restore(cls, predictor: Any, factors: Array) -> Self:
        factors = checks.stored_floats(factors, predictor.shape[1])
        checks.require(callable(predictor.winners) and factors.min() > 0, "its priors do not fit its classes")
        return cls(predictor, factors)

    def values(self, x: Points, start: int = 0) -> Array:
        return reweigh(self.predictor.values(x, start), self.factors)

    def winners(self, x: Points, start: int = 0) -> Array:
        step = _MOST_SCORES // len(self.factors)
        pieces = (self.values(x[i : i + step], start + i) for i in range(0, x.shape[0] or 1, step))
        return np.concatenate([piece.argmax(axis=1) for piece in pieces])
