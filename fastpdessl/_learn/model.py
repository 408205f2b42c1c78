"""What a fit keeps: something to evaluate at new points, and what it knows of its own points."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._cloud import Block
from .._types import Array, Report


class Predictor(Protocol):
    """Takes frozen points. If one is not finite, the error counts their rows from ``start``."""

    def values(self, x: Array, start: int = 0) -> Array:
        """The (points, columns) values."""

    def winners(self, x: Array, start: int = 0) -> Array:
        """The largest column at each point."""


@dataclass
class Model:
    predictor: Predictor
    dimension: int
    rows: Array
    """The labelled rows, sorted."""
    targets: Array
    report: Report
    known: tuple[Array, Array] | None = None
    """A graph's solution at its nodes, and the node of each row."""

    def own(self, block: Block, winners: bool) -> Array:
        """The values, or the winning columns, at a block of the points that were fitted."""
        stop = block.start + len(block.points)
        if self.known is not None:
            values = self.known[0][self.known[1][block.start : stop]]
            return values.argmax(axis=1) if winners else values
        result = (self.predictor.winners if winners else self.predictor.values)(block.points, block.start)
        here = slice(*np.searchsorted(self.rows, [block.start, stop]))
        result[self.rows[here] - block.start] = self.targets[here].argmax(axis=1) if winners else self.targets[here]
        return result


def to_scores(values: Array) -> Array:
    """Scale each row in place to sum to 1. The classes' minimisers do so by themselves only at p = 2."""
    totals = np.einsum("ij->i", values)
    values[totals == 0] = 1 / values.shape[1]
    values /= np.where(totals == 0, 1, totals)[:, None]
    return values
