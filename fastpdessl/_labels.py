"""Labels as the solvers want them: one for each position, with values between 0 and 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._checks import name_rows, one_per_label, warn
from ._types import Array

MAX_CLASSES = 1000
_LARGEST = 1e280


def _equals_itself(name: Any) -> bool:
    same = name == name
    return isinstance(same, bool | np.bool_) and bool(same)


def one_hot(classes: Any, count: int) -> tuple[Array, Array]:
    """The distinct classes, sorted if they can be, and the (labels, classes) indicators."""
    array = np.asarray(classes)
    if (
        array.dtype.kind in "US"
        and isinstance(classes, list | tuple)
        and len({isinstance(c, str) for c in classes}) > 1
    ):
        array = np.array(classes, object)  # NumPy would turn the numbers among them into text.
    array = one_per_label(array, count, "classes")
    if len(missing := [row for row, name in enumerate(array.tolist()) if name is None or not _equals_itself(name)]):
        raise ValueError(f"missing classes (None or NaN) among the labels, at {name_rows(np.array(missing))}")
    try:
        names, codes = np.unique(array, return_inverse=True)
    except TypeError:
        numbers: dict[Any, int] = {}
        codes = np.array([numbers.setdefault(name, len(numbers)) for name in array])
        names = array[np.unique(codes, return_index=True)[1]]
    if len(names) > MAX_CLASSES:
        raise ValueError(
            f"there are {len(names):,} classes, and the limit is {MAX_CLASSES:,}; are these values to regress?"
        )
    return names, np.eye(len(names))[codes]


def merge(positions: Array, targets: Array, quiet: bool = False) -> tuple[Array, Array, Array]:
    """Average the (labels, columns) targets that share a position, with a warning if they disagree.

    Returns the first label at each position, the mean targets there, and the position number of each label.
    """
    _, first, group = np.unique(positions, axis=0, return_index=True, return_inverse=True)
    group = group.ravel()
    means = targets[first]
    offsets = targets - means[group]  # Averaging offsets leaves labels that agree exact.
    if (clashes := offsets.any(axis=1)).any():
        if not quiet:
            warn(f"labels at the same position disagree and were averaged, at {len(set(group[clashes]))} position(s)")
        np.add.at(means, group, offsets / np.bincount(group)[group, None])
    return first, means, group


@dataclass(frozen=True)
class Range:
    """The lowest and highest target of each column. Solvers work in [0, 1], so units never change an answer."""

    low: Array
    high: Array

    @classmethod
    def of(cls, targets: Array) -> "Range":
        if np.abs(targets).max() > _LARGEST:
            raise ValueError(f"labels larger than {_LARGEST:g} would overflow; rescale them")
        return cls(targets.min(axis=0), targets.max(axis=0))

    @property
    def span(self) -> Array:
        return self.high - self.low

    def to_unit(self, targets: Array) -> Array:
        return (targets - self.low) / np.where(self.span > 0, self.span, 1)

    def from_unit(self, values: Array) -> Array:
        """The true minimiser stays in the labels' range, so clipping to it can only remove error."""
        return np.clip(self.low + self.span * values, self.low, self.high)


def independent(targets: Array) -> Array:
    """The columns that need a solve. Of two classes' scores, the second is 1 minus the first."""
    return targets[:, :1] if targets.shape[1] == 2 else targets


def completed(solved: Array, targets: Array) -> Array:
    """The inverse of ``independent``, for solutions with one column for each solve."""
    return np.hstack([solved, 1 - solved]) if targets.shape[1] == 2 else solved
