"""The metrics: cosine, standardised Euclidean, and whether ``metric="auto"`` takes that for mixed units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_matrix

from ..._core import checks
from ..._core.checks import frozen
from ..._core.clouds import ArrayCloud, Block, Cloud, MappedCloud, SparseCloud, column_moments
from ..._core.conventions import axis_of
from ..._core.labels import Targets
from ..._core.reporting import warn
from ..._core.storage import model_part, stored
from ..._core.types import Array
from . import Euclidean, Metric, Stateless
from .globe import LONLAT

_UNIT = 1e-5  # Rows this close to length 1 were scaled already, in float32.
_NOWHERE = -3.0  # Rows of zeros go this far along the first axis, where they are no unit vector's neighbour.
SAMPLED_ROWS = 1000
_WILD = 10  # A deviation that is this many times the trimmed one comes from a few wild rows.
# On 21 real tables, standardising gained 0.03 to 0.36 of accuracy above this ratio, and -0.08 to 0.09 below it.
_MIXED = 10
# A survey may be thousands of times as long as it is wide. Between these ratios of spreads, the labels decide.
_LONG, _TOO_LONG = 30, 1e5
_FEWEST_LABELS, MOST_LABELS = 20, 500
_LEADING = 10  # So many columns are tested for being principal components.


def _warn_of_zeros() -> None:
    warn("under the cosine metric a row of zeros has no direction; such rows count as one point far from all others")


@stored("unit rows")
def _unit_rows(block: Block) -> Array:
    largest = np.maximum(block.points.max(axis=1, initial=0), -block.points.min(axis=1, initial=0))
    zero = largest == 0
    # Dividing by the largest entry first keeps the squares from overflowing.
    rows = block.points / (largest + zero)[:, None]
    rows /= (np.sqrt(np.einsum("ij,ij->i", rows, rows)) + zero)[:, None]
    if zero.any():
        _warn_of_zeros()
        rows[zero, 0] = _NOWHERE
    return rows


def _unit_sparse_rows(rows: csr_matrix) -> csr_matrix:
    if len(zero := np.flatnonzero(np.diff(rows.indptr) == 0)):
        _warn_of_zeros()
        rows = rows + csr_matrix((np.ones(len(zero)), (zero, 0 * zero)), rows.shape)
    counts = np.diff(rows.indptr)
    data = rows.data / np.repeat(np.maximum.reduceat(np.abs(rows.data), rows.indptr[:-1]), counts)
    data /= np.repeat(np.sqrt(np.add.reduceat(data * data, rows.indptr[:-1])), counts)
    data[rows.indptr[zero]] = _NOWHERE
    return csr_matrix((data, rows.indices, rows.indptr), rows.shape)


@model_part("directions")
class Directions(Stateless):
    def apply(self, cloud: Cloud) -> Cloud:
        if cloud.sparse:
            return SparseCloud(_unit_sparse_rows(cloud.whole()))
        if isinstance(cloud, ArrayCloud) and cloud.table.dtype == np.float32:  # Most embeddings need no copy.
            with np.errstate(all="ignore"):
                if (np.abs(np.einsum("ij,ij->i", cloud.table, cloud.table) - 1) < _UNIT).all():
                    return cloud
        return MappedCloud(cloud, _unit_rows, cloud.dimension)


COSINE = Metric("cosine", Directions.of, sparse=True)


def trimmed(sample: Array) -> Array:
    """The sample, with the highest and the lowest hundredth of each column moved to the nearest of the rest."""
    cut = len(sample) // 100 + (len(sample) >= 10)
    ordered = np.sort(sample, axis=0)
    return np.clip(sample, ordered[cut], ordered[-1 - cut])


@model_part("standardised")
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


def _are_principal_components(sample: Array, spreads: Array) -> bool:
    """Whether the leading columns are centred, uncorrelated and in order of spread, within the sample's error."""
    leading, spreads = sample[:, :_LEADING], spreads[:_LEADING]
    correlations = np.corrcoef(leading.T)[np.triu_indices(len(spreads), 1)]
    return bool(
        (spreads[1:] < 1.5 * np.minimum.accumulate(spreads)[:-1]).all()
        and np.median(np.abs(correlations)) < 0.05 + 2 / len(sample) ** 0.5
        and np.median(np.abs(leading.mean(axis=0)) / spreads) < 0.5
    )


def _nearest_label_error(points: Array, targets: Targets, *, classes: bool) -> float:
    points = points - points.mean(axis=0)
    distances = np.square(points).sum(axis=1) - 2 * points @ points.T  # Less a constant in each row.
    np.fill_diagonal(distances, np.inf)
    values = targets.winners() if classes else targets.dense()[:, 0]
    errors = values - values[distances.argmin(axis=1)]
    return float(np.count_nonzero(errors) if classes else np.square(errors / (np.ptp(values) or 1.0)).sum())


class Spreads:
    """The deviations of a sample's columns, less its wild rows. A constant column has no unit, and does not count."""

    def __init__(self, sample: Array, names: Sequence[str] | None) -> None:
        sample = trimmed(sample).astype(float, copy=False)
        self._size = np.abs(sample).max() or 1.0
        sample /= self._size
        spreads = sample.std(axis=0)
        self._varies = spreads > 1e-12 * np.abs(sample[0])
        self._spreads = spreads = spreads[self._varies]
        self.mixed: bool | None = False
        """None if the labels must decide."""
        if len(spreads) < 2:
            return
        d, ordered = sample.shape[1], np.sort(spreads)
        is_geometry = d <= 3 and (not names or len(names) < d or None not in map(axis_of, names))
        ratio = ordered[-1] / ordered[0 if d <= 3 else (len(ordered) - 1) // 2]
        if is_geometry:
            self.mixed = bool(ratio >= _TOO_LONG) or (None if ratio >= _LONG else False)
        elif ratio > _MIXED and not _are_principal_components(sample[:, self._varies], spreads):
            self.mixed = True
        elif ordered[-1] >= _LONG * ordered[len(ordered) // 4]:
            self.mixed = None

    def shown_by(self, points: Array, targets: Targets, *, classes: bool) -> bool:
        """Whether standardising halves the error of taking each label from its nearest other one."""
        if len(targets) < _FEWEST_LABELS:
            return False
        points = frozen(points)[:, self._varies] / self._size
        scaled, as_given = (
            _nearest_label_error(points / unit, targets, classes=classes) for unit in (self._spreads, 1.0)
        )
        return 2 * scaled < as_given


METRICS = {metric.name: metric for metric in (Metric("euclidean", Euclidean.of), SEUCLIDEAN, COSINE, LONLAT)}
