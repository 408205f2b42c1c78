"""From a model's scores to the probability of each class."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._base import scalars
from .._base.arrays import Chunk, Float1D, Float2D, Int1D, Out
from .._base.jit import chunk_of, parallel
from .._base.types import Array, State
from .._gate import checks
from .._graph.top_scores import Scores, TopScores

CERTAIN = 1e-11
"""The odds of a runner-up at a point that differs from a label only by rounding."""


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


@dataclass(frozen=True)
class Temperature:
    """Temperature scaling, with a rate of uniform label noise, which is stored as ``blind``. No winner changes."""

    power: float = 1.0
    blind: float = 0.0

    def state(self) -> State:
        return dict(vars(self))

    @classmethod
    def restore(cls, power: float, blind: float) -> Self:
        checks.require(0 <= blind < 1, "the fraction of blind guesses is not from 0 to 1")
        return cls(scalars.positive(power, "the calibration's power"), float(blind))


@dataclass(frozen=True)
class Calibration:
    """How models of release 0.3.0 were calibrated: the chance that the winner is right, as a curve in its margin."""

    knots: Array
    """Margins, rising from 0 to 1."""
    chances: Array

    def state(self) -> State:
        return dict(vars(self))

    @classmethod
    def restore(cls, knots: Array, chances: Array) -> Self:
        knots, chances = (checks.stored_floats(array, len(knots)) for array in (knots, chances))
        checks.require(
            knots[0] == 0 and knots[-1] == 1 and np.diff(knots).min() > 0, "the calibration's knots do not rise"
        )
        checks.require(0 < chances.min() <= chances.max() <= 1, "the calibration's chances are not from 0 to 1")
        return cls(knots, chances)

    def chance(self, margins: Array) -> Array:
        """Where no other class has any score, as at a label, it is 1."""
        return np.where(margins < 1, np.interp(margins, self.knots, self.chances), 1.0)

    def __call__(self, scores: Array) -> Array:
        """Calibrate the scores in place. The others share the rest as before, or more evenly if one would then win."""
        rows = np.arange(len(scores))
        winners = scores.argmax(axis=1)
        others = scores.shape[1] - 1
        best = scores[rows, winners]
        scores[rows, winners] = 0
        second = scores.max(axis=1)
        chance = self.chance(best - second)
        total = np.maximum(scores.sum(axis=1), 1e-300)
        room = 0.999 * chance / np.maximum(1 - chance, 1e-300) - 1 / others
        kept = np.clip(np.minimum(room, 1) / np.maximum(second / total - 1 / others, 1e-300), 0, 1) * (second > 0)
        scores /= total[:, None]
        scores *= ((1 - chance) * kept)[:, None]
        scores += ((1 - chance) * (1 - kept) / others)[:, None]
        scores[rows, winners] = chance
        return scores


class Probabilities(NamedTuple):
    table: Scores
    winners: Array
    confidence: Array
    """The probability of each row's winner."""


def probabilities(
    scores: Scores, calibration: Temperature | Calibration | None = None, trust: Array | None = None
) -> Probabilities:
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
    if isinstance(calibration, Calibration):
        confidence = calibration(table)[np.arange(len(table)), winners]
    return Probabilities(scores, scores.classes[:, 0], confidence) if top else Probabilities(table, winners, confidence)
