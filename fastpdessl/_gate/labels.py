"""Labels as the methods want them: a row of targets for each, and one for each position."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from .._base.errors import name_rows, warn
from .._base.types import Array
from .checks import label_values, one_per_label
from .spelling import one_form

MAX_CLASSES = 1000
_LARGEST = 1e280


@dataclass(frozen=True)
class Targets:
    """A (labels, columns) array whose row i is ``table[index[i]]``, so that its size is not their product."""

    table: Array
    index: Array

    @classmethod
    def of_values(cls, values: Any, count: int, name: str = "values") -> "Targets":
        distinct, index = np.unique(label_values(values, count, name), return_inverse=True)
        if np.abs(distinct).max() > _LARGEST:
            raise ValueError(f"labels larger than {_LARGEST:g} would overflow; rescale them")
        return cls(distinct[:, None], index)

    @classmethod
    def of_codes(cls, codes: Array, classes: int) -> "Targets":
        """The indicators of classes numbered from 0."""
        if classes > MAX_CLASSES:
            raise ValueError(
                f"there are {classes:,} classes, and the limit is {MAX_CLASSES:,}; are these values to regress?"
            )
        return cls(np.eye(classes), codes)

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, labels: Array | slice) -> "Targets":
        return Targets(self.table, self.index[labels])

    @property
    def columns(self) -> int:
        return int(self.table.shape[1])

    def dense(self) -> Array:
        return self.table[self.index]

    def winners(self) -> Array:
        return self.table.argmax(axis=1)[self.index]


def _equals_itself(name: Any) -> bool:
    same = name == name
    return isinstance(same, bool | np.bool_) and bool(same)


def label_classes(classes: Any, count: int) -> tuple[Array, Targets]:
    """The distinct classes, sorted if they can be, and their indicators."""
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
    if all(isinstance(name, str) for name in names.tolist()):
        kept, merged = np.unique(np.array(one_form(names.tolist()), names.dtype), return_inverse=True)
        names, codes = kept, merged[codes]
    return names, Targets.of_codes(codes, len(names))


class Merged(NamedTuple):
    first: Array
    """The first label at each position."""
    targets: Targets
    """The mean at each position."""
    position: Array
    """The number of each label's position."""


def merge(positions: Array, targets: Targets, *, quiet: bool = False) -> Merged:
    """Average the targets that share a position, with a warning if they disagree."""
    _, first, position = np.unique(positions, axis=0, return_index=True, return_inverse=True)
    position, table, index = position.ravel(), targets.table, targets.index[first]
    if len(clashes := np.unique(position[targets.index != index[position]])):
        if not quiet:
            warn(f"labels at the same position disagree and were averaged, at {len(clashes)} position(s)")
        counts = csr_matrix((np.ones(len(position)), (position, targets.index)), (len(first), len(table)))[clashes]
        index[clashes] = len(table) + np.arange(len(clashes))
        table = np.vstack([table, counts @ table / np.bincount(position)[clashes, None]])
    return Merged(first, Targets(table, index), position)


@dataclass(frozen=True)
class Labels:
    """They are at ``rows`` of a cloud, or else at ``picks``, which need not be among its points."""

    targets: Targets
    rows: Array | None = None
    picks: Array | None = None
