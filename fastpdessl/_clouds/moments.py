"""The mean and the deviation of each column of a cloud."""

from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .cloud import Block, Cloud


class Moments(NamedTuple):
    """The moments of the finite entries of each column."""

    counts: Array
    mean: Array
    squares: Array
    """The sum of the squared distances from the mean."""

    @classmethod
    def of_block(cls, block: Block) -> "Moments":
        columns = []
        for column in block.points.T:
            values = column[np.isfinite(column)]
            first = values[0] if len(values) else 0.0  # After this shift, a constant column has no deviation at all.
            values -= first
            mean = values.sum() / max(len(values), 1)
            values -= mean
            columns.append((len(values), first + mean, np.einsum("i,i", values, values)))
        return cls(*np.transpose(columns))

    def joined(self, other: "Moments") -> "Moments":
        """By the formula of Chan, Golub and LeVeque."""
        counts = self.counts + other.counts
        gap = other.mean - self.mean
        fraction = other.counts / np.maximum(counts, 1)
        return Moments(
            counts, self.mean + gap * fraction, self.squares + other.squares + self.counts * fraction * gap * gap
        )


def column_moments(cloud: Cloud) -> tuple[Array, Array, Array]:
    """The number of finite entries, their mean and their deviation, rounded so that the rows' order does not show."""
    counts, mean, squares = cloud.fold(Moments.of_block, Moments.joined)
    deviation = np.sqrt(squares / np.maximum(counts, 1))
    step = np.ldexp(1.0, np.frexp(deviation)[1] - 24)
    return counts, np.where(deviation > 0, np.round(mean / step) * step, mean), np.round(deviation / step) * step
