"""From a point's margin to the chance that its winner is right.

That chance is taken to be 1/K + (1 - 1/K) sigmoid(a + b z), where z is the normal score of the margin's rank among all
the points. Ranks mean the same for every method. Held-out labels give the posterior of a and b, on a grid.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._base.arrays import Float1D, Float2D, Int1D, Out, Share
from .._base.jit import parallel, share_of
from .._base.types import Array, State
from .._gate import checks
from .._gate.checks import frozen
from .._graph.top_scores import Scores, TopScores, largest_columns
from .validation import HeldOut, margins, mid_ranks

# The priors of a and b are normal, with these means and deviations. They are about the spread of the best fits on
# the data sets of ``python -m benchmarks.compare confidence``, and keep a few lucky labels from promising certainty.
_INTERCEPT, _SLOPE = (2.0, 2.0), (1.5, 0.5)
_NORMAL_SCORES = np.linspace(-3, 3, 31)


@parallel("values", 20_000)
def best_scores(
    share: Share, values: Float2D, knots: Float1D, chances: Float1D, winners: Out[Int1D], confidence: Out[Float1D]
) -> None:
    """Each row's largest column, and its share of the row to six decimals.

    With ``knots``, the confidence is ``Calibration.chance`` of the margin instead.
    """
    for i in share_of(len(values), share):
        total, first, second, best = 0.0, 0.0, 0.0, 0
        for column in range(values.shape[1]):
            value = values[i, column]
            total += value
            best = column if value > first else best
            second = max(second, min(value, first))
            first = max(first, value)
        score = first / total if total else 1 / values.shape[1]
        margin = (first - second) / total if total else 0.0
        if len(knots) and margin < 1:
            below = 0
            for knot in range(1, len(knots) - 1):
                below += knots[knot] <= margin
            way = (margin - knots[below]) / (knots[below + 1] - knots[below])
            score = chances[below] + way * (chances[below + 1] - chances[below])
        winners[i] = best
        confidence[i] = np.rint(score * 1e6) / 1e6


@dataclass(frozen=True)
class Calibration:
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
        """In place. The other classes share the rest as before, or more evenly if one would pass the winner."""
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


def winners_and_confidence(values: Scores, calibration: Calibration | None) -> tuple[Array, Array]:
    top = isinstance(values, TopScores)
    table = frozen(values.scores if top else values)
    winners = np.empty(len(table), np.int32)
    confidence = np.empty(len(table))
    curve = (calibration.knots, calibration.chances) if calibration else (np.empty(0), np.empty(0))
    best_scores(table, *curve, winners, confidence)
    return values.classes[:, 0] if top else winners, confidence


def calibrate(held: HeldOut, sample: Scores) -> tuple[Calibration, float, float]:
    """Also the estimated accuracy, and its standard error. ``sample`` are the scores of a fair sample of the points."""
    from scipy.special import expit, ndtr, ndtri

    classes = sample.shape[1]
    a, b = (grid.ravel() for grid in np.meshgrid(np.linspace(-4, 9, 66), np.linspace(0.2, 3.4, 17)))

    def chances(ranks: Array) -> Array:
        return (1 + (classes - 1) * expit(a[:, None] + b[:, None] * ndtri(ranks))) / classes

    # Labels are often equally many of each class, and points are not. Each counts by its class's share of the points,
    # and all together for no more than their effective number.
    shares = np.bincount(largest_columns(sample), minlength=classes) + 1.0
    weights = (shares / np.maximum(np.bincount(held.classes, minlength=classes), 1))[held.classes]
    weights *= weights.sum() / np.square(weights).sum()
    ranks, place = np.unique(np.round(held.rank, 3).clip(1e-3, 1 - 1e-3), return_inverse=True)
    right = chances(ranks)
    logs = np.log(right) @ np.bincount(place, weights * held.right) + np.log1p(-right) @ np.bincount(
        place, weights * ~held.right
    )
    logs -= ((a - _INTERCEPT[0]) / _INTERCEPT[1]) ** 2 / 2 + ((b - _SLOPE[0]) / _SLOPE[1]) ** 2 / 2
    posterior = np.exp(logs - logs.max())
    posterior /= posterior.sum()

    among = np.sort(margins(sample))
    knots = np.unique(np.r_[0, np.quantile(among, ndtr(_NORMAL_SCORES)).clip(0, 1), 1])
    accuracies = chances(mid_ranks(among, np.quantile(among, np.arange(0.5, 64) / 64))).mean(axis=1)
    accuracy = float(posterior @ accuracies)
    error = float(np.sqrt(posterior @ (accuracies - accuracy) ** 2))
    return Calibration(knots, posterior @ chances(mid_ranks(among, knots))), accuracy, error
