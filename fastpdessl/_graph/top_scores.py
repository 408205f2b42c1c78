"""Scores of many classes, of which each node keeps only its few largest."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_matrix

from .._base import scalars
from .._base.arrays import Chunk, Float1D, Float2D, Index1D, Int2D, Out
from .._base.jit import chunk_of, parallel
from .._base.types import Array, State
from .._gate import checks
from .._gate.labels import MAX_CLASSES
from .._solvers.cg import raw

SLOTS = 8


@parallel("indices", 10_000)
def _mix(
    chunk: Chunk, indptr: Index1D, indices: Index1D, data: Float1D, classes: Int2D, scores: Float2D, cutoff: float,
    count: int, new_classes: Out[Int2D], new_scores: Out[Float2D],
) -> None:  # fmt: skip
    """Row i gets the largest of sum(data[i, j] scores[j]), down to ``cutoff`` of its best. The outputs come zeroed."""
    totals = np.zeros(count)
    touched = np.empty(count, np.int32)
    last = new_scores.shape[1] - 1
    for row in chunk_of(len(new_scores), chunk):
        size, best = 0, 0.0
        for slot in range(indptr[row], indptr[row + 1]):
            for rank in range(scores.shape[1]):
                part = data[slot] * scores[indices[slot], rank]
                if part <= 0:
                    break
                column = classes[indices[slot], rank]
                if totals[column] == 0:
                    touched[size] = column
                    size += 1
                totals[column] += part
                best = max(best, totals[column])
        for entry in range(size):
            column = touched[entry]
            place = last
            total = totals[column]
            totals[column] = 0.0
            if total >= cutoff * best and total > new_scores[row, last]:
                while place > 0 and new_scores[row, place - 1] < total:
                    new_scores[row, place], new_classes[row, place] = (
                        new_scores[row, place - 1],
                        new_classes[row, place - 1],
                    )
                    place -= 1
                new_scores[row, place], new_classes[row, place] = total, column


@dataclass(frozen=True)
class TopScores:
    """A (rows, count) table, as (rows, slots) arrays with the largest first. A spare slot has the score 0."""

    classes: Array
    scores: Array
    count: int

    @classmethod
    def of(cls, table: csr_matrix) -> "TopScores":
        count = table.shape[1]
        return cls(np.arange(count, dtype=np.int32)[:, None], np.ones((count, 1)), count).mixed(table)

    def state(self) -> State:
        return dict(vars(self))

    @classmethod
    def restore(cls, classes: Array, scores: Array, count: int) -> Self:
        checks.require_shapes((classes, (len(classes), SLOTS)))
        checks.require_indices(classes, scalars.whole(count, "the number of classes", 1, MAX_CLASSES), "the classes")
        return cls(checks.frozen(classes, np.int32), checks.stored_floats(scores, len(classes), SLOTS), count)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.scores), self.count

    def __getitem__(self, rows: Array) -> "TopScores":
        return TopScores(self.classes[rows], self.scores[rows], self.count)

    def __setitem__(self, rows: Array, other: "TopScores") -> None:
        self.classes[rows], self.scores[rows] = other.classes, other.scores

    def mixed(self, weights: csr_matrix, cutoff: float = 0.0) -> "TopScores":
        """``weights @ self``, for weights that are not negative."""
        shape = weights.shape[0], SLOTS
        result = TopScores(np.zeros(shape, np.int32), np.zeros(shape), self.count)
        _mix(*raw(weights), self.classes, self.scores, cutoff, self.count, result.classes, result.scores)
        return result

    def dense(self) -> Array:
        table, (rows, slots) = np.zeros(self.shape), np.nonzero(self.scores)
        table[rows, self.classes[rows, slots]] = self.scores[rows, slots]
        return table


Scores = Any
"""The (nodes, columns) values of a solution: an array, or ``TopScores``."""


def as_dense(table: Scores) -> Array:
    return table.dense() if isinstance(table, TopScores) else table


def largest_columns(table: Scores) -> Array:
    return table.classes[:, 0].astype(np.int64) if isinstance(table, TopScores) else table.argmax(axis=1)
