"""The standardised Euclidean metric, for columns in mixed units: each is divided by its deviation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._base.errors import warn
from .._base.types import Array, State
from .._clouds.cloud import Block, Cloud
from .._clouds.mapped import MappedCloud
from .._clouds.moments import column_moments
from .._gate import checks
from .interface import Metric

_NEARLY_ALL = 0.95  # If one or two columns hold this share of the variance, the others hardly move a distance.
_VARIANCE_ROWS = 1000


@dataclass(frozen=True)
class Standardised:
    mean: Array
    deviation: Array

    @classmethod
    def of(cls, cloud: Cloud) -> Self:
        _, mean, deviation = column_moments(cloud)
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


def warn_of_mixed_units(cloud: Cloud, columns: Sequence[str] | None) -> None:
    """Constant columns do not count, since no unit would give them a say."""
    sample = cloud.take(cloud.sample_rows(_VARIANCE_ROWS))
    sample -= sample[0].copy()
    sample /= np.abs(sample).max() or 1.0
    variances = sample.var(axis=0)
    largest = np.argsort(-variances)[:2]
    held = np.cumsum(variances[largest]) >= _NEARLY_ALL * variances.sum()
    if np.count_nonzero(variances) > 3 and held.any():
        named = " and ".join(repr(columns[i]) if columns else f"column {i + 1}" for i in largest[: held.argmax() + 1])
        warn(
            f"nearly all the variance is in {named}, so the other columns hardly count;"
            ' if their units differ, use metric="seuclidean"'
        )


SEUCLIDEAN = Metric("seuclidean", Standardised.of)
