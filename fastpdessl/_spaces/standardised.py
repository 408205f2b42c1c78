"""The standardised Euclidean metric, for columns in mixed units: each is divided by its deviation."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._base.types import Array, State
from .._clouds.cloud import Block, Cloud
from .._clouds.mapped import MappedCloud
from .._clouds.moments import column_moments
from .._gate import checks
from .interface import Metric

SAMPLED_ROWS = 1000
_WILD = 10  # A deviation that is this many times the trimmed one comes from a few wild rows.


def trimmed(sample: Array) -> Array:
    """The sample, with the highest and the lowest hundredth of each column moved to the nearest of the rest."""
    cut = len(sample) // 100 + (len(sample) >= 10)
    ordered = np.sort(sample, axis=0)
    return np.clip(sample, ordered[cut], ordered[-1 - cut])


@dataclass(frozen=True)
class Standardised:
    mean: Array
    deviation: Array

    @classmethod
    def of(cls, cloud: Cloud) -> Self:
        _, mean, deviation = column_moments(cloud)
        usual = trimmed(cloud.take(cloud.sample_rows(SAMPLED_ROWS)).astype(float))
        spread = (usual - usual[0]).std(axis=0)
        wild = (spread > 0) & (deviation > _WILD * spread)
        mean, deviation = np.where(wild, usual.mean(axis=0), mean), np.where(wild, spread, deviation)
        return cls(mean, np.where(deviation > 0, deviation, np.maximum(np.abs(mean), 1)))

    def state(self) -> State:
        return dict(vars(self))

    @classmethod
    def restore(cls, mean: Array, deviation: Array) -> Self:
        checks.require(deviation.min() > 0, "a deviation is not positive")
        return cls(checks.stored_floats(mean, len(mean)), checks.stored_floats(deviation, len(mean)))

    def dimensions(self, d: int) -> tuple[int, int]:
        return len(self.mean), len(self.mean)

    def _scaled(self, block: Block) -> Array:
        return (block.points - self.mean) / self.deviation

    def apply(self, cloud: Cloud) -> Cloud:
        return MappedCloud(cloud, self._scaled, cloud.dimension)


SEUCLIDEAN = Metric("seuclidean", Standardised.of)
