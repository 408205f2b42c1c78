"""Sums of radial functions."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._core import checks
from ..._core.jit import chunk_of, parallel
from ..._core.storage import model_part
from ..._core.types import Array, Chunk, Float1D, Float2D, Long1D, Out, Single2D, State
from ..._solvers.scaling import Range, softmax

SHARPNESS = 4.0
"""Kriged indicators are multiplied by this before a softmax makes scores of them."""
_LANES = 256


def compact_kernel(distances: Array) -> Array:
    """Askey's (1 - d)^8, and 0 beyond 1. It is close to exp(-8 d), and positive definite in up to 15 dimensions."""
    return np.maximum(1 - distances, 0) ** 8


@parallel("x", 10_000)
def radial_sums(
    chunk: Chunk, x: Float2D, axes: Long1D, scale: Float1D, centres: Single2D, weights: Single2D, compact: bool,
    values: Out[Float2D], winners: Out[Long1D],
) -> None:  # fmt: skip
    """weights[-1] + sum over j of weights[j] f(|scale x[axes] - centres[j]|), into ``values``, or its largest column.

    f is ``compact_kernel`` or the identity. ``axes`` and ``scale`` are (d,), where d is a multiple of 3. ``centres`` is
    (m, d), and ``weights`` is (m + 1, columns). An output that is empty is skipped.
    """
    batch = np.empty((len(axes), _LANES), np.float32)
    radial = np.zeros(_LANES, np.float32)
    sums = np.empty((weights.shape[1], _LANES), np.float32)
    for number in chunk_of((len(x) + _LANES - 1) // _LANES, chunk):
        first = int(np.int64(number)) * _LANES
        size = min(_LANES, len(x) - first)
        for lane in range(_LANES):
            for axis in range(len(batch)):
                batch[axis, lane] = x[first + min(lane, size - 1), axes[axis]] * scale[axis]
            for column in range(len(sums)):
                sums[column, lane] = weights[len(centres), column]
        for j in range(len(centres)):
            for third in range(len(batch) // 3):  # Three axes in one pass spare two loads and stores of the sum.
                axis = 3 * third
                a, b, c = centres[j, axis], centres[j, axis + 1], centres[j, axis + 2]
                for lane in range(len(radial)):
                    u, v, w = batch[axis, lane] - a, batch[axis + 1, lane] - b, batch[axis + 2, lane] - c
                    radial[lane] = (radial[lane] if third else np.float32(0)) + u * u + v * v + w * w
            for lane in range(len(radial)):
                distance = np.sqrt(radial[lane])
                power = max(np.float32(1) - distance, np.float32(0))
                power *= power
                power *= power
                radial[lane] = power * power if compact else distance
            for column in range(len(sums)):
                weight = weights[j, column]
                for lane in range(len(radial)):
                    sums[column, lane] += weight * radial[lane]
        for lane in range(size):
            best = 0
            for column in range(len(sums)):
                best = column if sums[column, lane] > sums[best, lane] else best
                if len(values):
                    values[first + lane, column] = sums[column, lane]
            if len(winners):
                winners[first + lane] = best


@model_part("radial sum")
@dataclass(frozen=True)
class RadialSum:
    centres: Array
    weights: Array
    limits: Range | None
    """The labels' range, to which values from 0 to 1 are moved. None for classes."""
    scale: Array | None = None
    """A factor for each axis, with which the kernel is compact. Without factors, the kernel is |x|."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.centres.shape[1], self.weights.shape[1]

    def _state(self) -> State:
        return vars(self) | {"limits": self.limits and vars(self.limits)}

    @classmethod
    def restore(cls, centres: Array, weights: Array, limits: State | None, scale: Array | None = None) -> Self:
        m, d = centres.shape
        columns = weights.shape[1]
        return cls(
            checks.stored_floats(centres, m, d, dtype=np.float32),
            checks.stored_floats(weights, m + 1, columns, dtype=np.float32),
            Range.of_state(limits, columns) if limits else None,
            None if scale is None else checks.stored_floats(scale, d),
        )

    def _run(self, x: Array, values: Array, winners: Array) -> None:
        scale = np.ones(self.shape[0]) if self.scale is None else self.scale
        axes = np.flatnonzero(scale)
        spare = (0, -len(axes) % 3)
        centres = np.pad(np.ascontiguousarray(self.centres[:, axes]), ((0, 0), spare))
        padded = np.pad(axes, spare), np.pad(scale[axes], spare), checks.frozen(centres, np.float32)
        radial_sums(x, *padded, self.weights, self.scale is not None, values, winners)

    def sums(self, x: Array) -> Array:
        self._run(x, sums := np.empty((len(x), self.shape[1])), np.empty(0, np.int64))
        return sums

    def finished(self, sums: Array) -> Array:
        """The values or the scores for these sums."""
        return self.limits.from_unit(sums) if self.limits else softmax(SHARPNESS * sums)

    def values(self, x: Array, start: int = 0) -> Array:
        return self.finished(self.sums(x))

    def winners(self, x: Array, start: int = 0) -> Array:
        self._run(x, np.empty((0, 0)), winners := np.empty(len(x), np.int64))
        return winners
