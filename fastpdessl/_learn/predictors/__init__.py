"""What a model evaluates at any point, and what makes probabilities of the result. All of it can be saved."""

from typing import Protocol

from ..._core.types import Array, Points
from ..._graph.many_classes import Scores


class Predictor(Protocol):
    """Takes frozen points that are consecutive rows from ``start``. An error about one names its row."""

    def values(self, x: Array, start: int = 0) -> Array:
        """The (points, columns) values."""

    def winners(self, x: Array, start: int = 0) -> Array:
        """The largest column at each point."""


def compact_values(predictor: Predictor, x: Points, start: int = 0) -> Scores:
    """``predictor.values``, or ``TopScores`` if that is how it holds them."""
    return getattr(predictor, "compact", predictor.values)(x, start)


def flat_if_single(values: Array) -> Array:
    """(points, columns) values as users get them."""
    return values[:, 0] if values.shape[1] == 1 else values
