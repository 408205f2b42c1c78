"""Whether a cloud is a scan: ground, with things standing on it. The features of a shape assume so."""

import numpy as np

from .._base.types import Array
from .._gate.checks import frozen
from .._search.exact import Neighbours

_PLACES, _IN_A_COLUMN, _AROUND = 400, 48, 10
# The limits lie between what twelve airborne tiles give, and what shells, rolls, sheets, blobs and slabs do.
_FLAT, _LEAST_FLAT = 0.25, 0.2
_LEVEL, _LEAST_LEVEL = np.cos(np.radians(42)), 0.72
_ROUGH, _ROUGHER = 0.35, 3.5
# Thick sheets and blobs whose neighbourhoods have the roundness s show a dimension of about 1.9 + 1.5 s. The one
# scanned tree at hand has 1.9 + 0.6 s.
_ROUND, _CLUMPED = 0.35, 0.85


class Surfaces:
    """The surface around each point of a sample in three dimensions, whose rows are in a random order."""

    def __init__(self, sample: Array) -> None:
        self._sample = frozen(sample - np.median(sample, axis=0))
        self._search = Neighbours(self._sample)

    def _at(self, points: Array) -> tuple[Array, Array]:
        """The roughness sqrt(lambda_3 / lambda_2) of the covariance around each point, and the normal there."""
        around = self._sample[self._search.query(frozen(points), _AROUND)[1]]
        around -= around.mean(axis=1, keepdims=True)
        variances, axes = np.linalg.eigh(around.transpose(0, 2, 1) @ around)
        return np.sqrt(variances[:, 0].clip(0) / np.maximum(variances[:, 1], 1e-300)), axes[..., 0]

    def has_ground(self, axis: int = 2, up: int = 1, *, bare: bool = False) -> bool:
        """Whether the lowest points along an axis lie on level ground, and much rougher things are found too.

        ``up`` is -1 if the height falls along the axis. Ground that may be ``bare`` needs nothing rougher.
        """
        from_above = frozen(np.delete(self._sample, axis, axis=1))
        count = min(_IN_A_COLUMN, len(from_above) // 40)
        columns = Neighbours(from_above).query(from_above[:_PLACES], count)[1]
        lowest = np.take_along_axis(columns, (up * self._sample[columns, axis]).argmin(axis=1)[:, None], axis=1)
        roughness, normals = self._at(self._sample[np.unique(lowest)])
        flat = roughness < _FLAT
        if flat.mean() < _LEAST_FLAT or np.mean(np.abs(normals[flat, axis]) > _LEVEL) < _LEAST_LEVEL:
            return False
        least = max(_ROUGH, _ROUGHER * np.quantile(roughness, 0.25))
        return bare or bool(np.quantile(self._at(self._sample[: 3 * _PLACES])[0], 0.99) > least)

    def is_vegetation(self) -> bool:
        """Whether neighbourhoods reach in all three directions, and yet hold too few points to fill them."""
        squares, rows = self._search.query(self._sample[: 3 * _PLACES], 32)
        around = self._sample[rows] - self._sample[rows].mean(axis=1, keepdims=True)
        variances = np.linalg.eigvalsh(around.transpose(0, 2, 1) @ around).clip(1e-300)
        roundness = np.sqrt(np.median(variances[:, 0] / variances[:, 2]))
        # Eight times as many points lie within 8^(1 / dimension) times the distance.
        growth = np.median(np.sqrt(squares[:, 24] / np.maximum(squares[:, 3], 1e-9 * squares[:, 24] + 1e-300)))
        return bool(roundness > _ROUND and growth ** (1.9 + _CLUMPED * roundness) > 8)

    def refuse_on_its_side(self) -> None:
        """Refuse a scan whose surfaces mostly face along the first or second axis, and whose ground does too."""
        facing = np.square(self._at(self._sample[:_PLACES])[1]).mean(axis=0)
        axis = int(facing[:2].argmax())
        if facing[axis] > max(0.45, 2 * facing[2]) and (self.has_ground(axis) or self.has_ground(axis, -1)):
            raise ValueError(
                f"this is a scan whose height is coordinate {axis + 1}, and its shapes need the height last; put it"
                ' last, or give features="position"'
            )
