"""From a model's scores to the probability of each class, which falls with the distance from the labels.

Held-out labels vouch only for points that are about as near as they were.
This is the area of applicability of spatial statistics, with a soft edge.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from scipy.sparse import issparse

from ..._core import checks, scalars
from ..._core.jit import chunk_of, parallel
from ..._core.storage import model_part
from ..._core.types import Array, Chunk, Float1D, Float2D, Int1D, Out, Points, State
from ..._graph.many_classes import Scores, TopScores
from ..._search.exact import Neighbours
from .nodes import restored_points, stored_points

CERTAIN = 1e-11
"""The odds of a runner-up at a point that differs from a label only by rounding."""
_FADE = 1.5  # Trust falls to 1 / e over this many interquartile ranges beyond the upper whisker.
_LEAST_SPREAD = 0.1  # Evenly spaced labels count as varying by this fraction of their distance.
_LEAST_TRUST = 1e-3  # The winner must stay ahead.
_FIRST_SITES, _FEW_AXES = 32, 16


@parallel("scores", 10_000)
def temper(
    chunk: Chunk, scores: Out[Float2D], classes: int, power: float, blind: float, trust: Float1D,
    winners: Out[Int1D], confidence: Out[Float1D],
) -> None:  # fmt: skip
    """Each row s of ``scores`` becomes (1 - blind) s^power / sum(s^power) + blind / classes.

    With ``trust``, 1 - blind is multiplied by it. ``winners`` gets the row's largest column, and ``confidence`` the
    probability there. A row whose other scores are next to 0, as at a label, has no blind fraction. ``scores`` is
    (n, classes), or has only the few largest of each row.
    """
    each = 1 / classes
    for i in chunk_of(len(scores), chunk):
        first, second, best = 0.0, 0.0, 0
        for column in range(scores.shape[1]):
            best = column if scores[i, column] > first else best
            second = max(second, min(scores[i, column], first))
            first = max(first, scores[i, column])
        total = 0.0
        for column in range(scores.shape[1]):
            odds = scores[i, column] / first if scores[i, column] < first else 1.0
            scores[i, column] = odds if power == 1 or odds == 1 else np.exp(power * np.log(odds))
            total += scores[i, column]
        guessed = blind if second > CERTAIN * first else 0.0
        guessed = 1 - (1 - guessed) * trust[i] if len(trust) else guessed
        factor, floor = (1 - guessed) / total, guessed * each
        for column in range(scores.shape[1]):
            scores[i, column] = factor * scores[i, column] + floor
        winners[i], confidence[i] = best, scores[i, best]


@model_part("temperature")
@dataclass(frozen=True)
class Temperature:
    """Temperature scaling, with a rate of uniform label noise, which is stored as ``blind``. No winner changes."""

    power: float = 1.0
    blind: float = 0.0

    @classmethod
    def restore(cls, power: float, blind: float) -> Self:
        checks.require(0 <= blind < 1, "the fraction of blind guesses is not from 0 to 1")
        return cls(scalars.positive(power, "the calibration's power"), float(blind))


Calibration: TypeAlias = Temperature | Callable[[Array], Array]
"""An older model has a function that calibrates the scores in place."""


class Probabilities(NamedTuple):
    table: Scores
    winners: Array
    confidence: Array
    """The probability of each row's winner."""


def probabilities(scores: Scores, calibration: Calibration | None = None, trust: Array | None = None) -> Probabilities:
    """The scores are overwritten. With no calibration, each row is only scaled to sum to 1."""
    top = isinstance(scores, TopScores)
    table = scores.scores if top else np.require(scores, np.float64, ["C", "W"])
    winners, confidence = np.empty(len(table), np.int32), np.empty(len(table))
    scaling = calibration if isinstance(calibration, Temperature) else Temperature()
    temper(
        table,
        scores.shape[1],
        scaling.power,
        scaling.blind,
        np.empty(0) if trust is None else trust,
        winners,
        confidence,
    )
    if callable(calibration):
        confidence = calibration(table)[np.arange(len(table)), winners]
    return Probabilities(scores, scores.classes[:, 0], confidence) if top else Probabilities(table, winners, confidence)


@parallel("squares", 20_000)
def nearest_beyond(chunk: Chunk, x: Float2D, sites: Float2D, radius: float, squares: Out[Float1D]) -> None:
    """The squared distance of each of the (n, d or more) ``x`` from the (m, d) ``sites``, or 0 within ``radius``."""
    for i in chunk_of(len(squares), chunk):
        least = np.inf
        for site in range(len(sites)):
            square = 0.0
            for axis in range(sites.shape[1]):
                square += (x[i, axis] - sites[site, axis]) ** 2
            least = min(least, square)
        squares[i] = least if least > radius * radius else 0.0


@model_part("reach")
@dataclass(frozen=True)
class Reach:
    sites: Neighbours
    """The labelled points. Points to judge may have further coordinates, which do not count."""
    radius: float
    width: float

    @classmethod
    def of(cls, sites: Neighbours, distances: Array, enough: int = 0) -> Self | None:
        """``distances`` are from the nearest label, for points that are known to be ordinary.

        The radius is their upper whisker, or as far as ``enough`` of them lie to vouch for it.
        """
        low, high = np.quantile(distances, [0.25, 0.75]).tolist()
        spread = max(high - low, _LEAST_SPREAD * high)
        vouched = float(np.sort(distances)[-enough]) if 0 < enough <= len(distances) else 0.0
        return cls(sites, max(high + 1.5 * spread, vouched), _FADE * spread) if 0 < spread < np.inf else None

    def _state(self) -> State:
        return vars(self) | {"sites": stored_points(self.sites.points)}

    @classmethod
    def restore(cls, sites: Any, radius: float, width: float) -> Self:
        lengths = scalars.positive(radius, "the labels' reach"), scalars.positive(width, "the labels' reach")
        return cls(Neighbours(restored_points(sites)), *lengths)

    def trust(self, x: Points) -> Array:
        """1 within the radius, and falling towards 0 beyond it."""
        sites, trust = self.sites.points, np.ones(x.shape[0])
        far: Any = slice(None)
        squares = None
        if not (issparse(x) or issparse(sites)) and sites.shape[1] <= _FEW_AXES:  # Most points then need no search.
            first = checks.frozen(sites[:_FIRST_SITES])
            nearest_beyond(checks.frozen(x), first, self.radius, found := np.empty(len(x)))
            far = np.flatnonzero(found > 0)
            squares = found[far] if len(first) == len(sites) else None
        if squares is None:
            asked = (
                x if issparse(x) else checks.frozen(x[far, : sites.shape[1]], np.promote_types(x.dtype, sites.dtype))
            )
            squares = self.sites.query(asked, 1)[0][:, 0]
        trust[far] = self.trust_at(squares)
        return trust

    def trust_at(self, squares: Array) -> Array:
        """At these squared distances from the nearest label."""
        beyond = (np.sqrt(squares) - self.radius) / self.width
        return np.maximum(np.exp(-np.square(beyond.clip(0, 9))), _LEAST_TRUST)
