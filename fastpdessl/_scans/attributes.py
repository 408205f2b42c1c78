"""What a scan records of each point beside its position: intensity, returns, colour."""

from collections.abc import Sequence
from copy import copy
from functools import partial
from operator import add
from typing import NamedTuple

import numpy as np

from .._core import checks
from .._core.clouds import Block, Cloud, column_moments
from .._core.once import Once
from .._core.reporting import warn
from .._core.storage import stored
from .._core.types import Array
from .features import FIXED
from .tiles import Pieces, TileStore

ATTRIBUTE_ZERO = 8
"""An attribute is stored as a feature is: in deviations from its mean, plus this, and clipped to twice this."""
_OTHER_UNITS = 10.0  # No tile of one survey shifts by so many deviations, or changes them by this factor.
_OTHER_SURVEY = 3.0  # Deviations between two scans' means.


@stored("attributes")
class Attributes:
    """The ``columns`` of a cloud that has a row for each point. They may hold NaN."""

    def __init__(self, cloud: Cloud, names: Sequence[str] | None) -> None:
        self.cloud = cloud
        self.names = list(names) if names else None
        self.columns = np.arange(cloud.dimension)
        self._once = Once()

    def only(self, places: Sequence[int]) -> "Attributes":
        part = copy(self)
        part.columns = self.columns[list(places)]
        part.names = self.names and [self.names[place] for place in places]
        return part

    @property
    def moments(self) -> list[Array]:
        return [row[self.columns] for row in self._once("moments", partial(column_moments, self.cloud))]

    def name(self, place: int) -> str:
        return f"the attribute {self.names[place]!r}" if self.names else f"attribute {place + 1}"


def _store_block(scales: "Scales", columns: Array, store: TileStore, block: Block) -> list[int]:
    if not len(block.points):
        return []
    stored = np.empty((len(block.points), len(columns)), np.uint16)
    for place, column in enumerate(columns):
        values = (block.points[:, column] - scales.mean[place]) / scales.deviation[place]
        values[~np.isfinite(values)] = 0
        stored[:, place] = np.clip((values + ATTRIBUTE_ZERO) * FIXED, 0, 2**16 - 1)
    store.put(f"attributes-{block.start}", stored)
    return [block.start]


@stored("scales")
class Scales(NamedTuple):
    """The attributes that a model needs, as the scan that was fitted had them."""

    names: list[str] | None
    mean: Array
    deviation: Array

    @classmethod
    def of(cls, attributes: Attributes) -> "Scales":
        _, mean, deviation = attributes.moments
        return cls(attributes.names, mean, np.where(deviation > 0, deviation, 1.0))

    @classmethod
    def restore(cls, names: list[str] | None, mean: Array, deviation: Array) -> "Scales":
        named = names is None or (len(names) == len(mean) and all(isinstance(name, str) for name in names))
        checks.require(named and deviation.min() > 0, "the attributes' names or deviations are wrong")
        return cls(names, checks.stored_floats(mean, len(mean)), checks.stored_floats(deviation, len(mean)))

    def among(self, given: Attributes | None) -> Attributes:
        """The same attributes in another scan: by name if both have names, and otherwise by their order."""
        wanted = f"the attributes {', '.join(self.names)}" if self.names else f"{len(self.mean)} attribute(s)"
        if given and given.names and self.names:
            if missing := [name for name in self.names if name not in given.names]:
                raise ValueError(f"the model needs {wanted}, and these lack {missing[0]!r}")
            given = given.only([given.names.index(name) for name in self.names])
        if not given or len(given.columns) != len(self.mean):
            raise ValueError(f"the model needs {wanted}, and was given {len(given.columns) if given else 'none'}")
        _, mean, deviation = given.moments
        shift, ratio = np.abs(mean - self.mean) / self.deviation, deviation / self.deviation
        for place in np.flatnonzero((shift > _OTHER_SURVEY) | ((deviation == 0) & (shift > 0))).tolist():
            found = (
                f"{given.name(place)} is {mean[place]:.4g} ± {deviation[place]:.2g} here, and was"
                f" {self.mean[place]:.4g} ± {self.deviation[place]:.2g} in the scan that was fitted"
            )
            rescaled = shift[place] > _OTHER_SURVEY and not 1 / _OTHER_UNITS < ratio[place] < _OTHER_UNITS
            if rescaled or shift[place] > _OTHER_UNITS:
                raise ValueError(f"{found}; bring it to the same units, or fit without that attribute")
            warn(found)
        return given

    def store(self, attributes: Attributes, store: TileStore) -> Pieces:
        cloud = attributes.cloud
        for place, count in enumerate(attributes.moments[0]):
            if count < cloud.n:
                warn(f"{attributes.name(place)} is missing at {cloud.n - int(count):,} point(s), which get its mean")
        starts = cloud.fold(partial(_store_block, self, attributes.columns, store), add)
        return Pieces(store, "attributes", [*starts, cloud.n])
