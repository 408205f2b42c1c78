"""Labels as the methods want them: a row of targets for each, one for each position, and the classes' fractions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csr_matrix, issparse

from .._base.errors import name_rows, warn
from .._base.once import cached_property
from .._base.types import Array
from .checks import label_values, numeric, one_per_label
from .spelling import is_unsure_marker, marker_among, one_form

MAX_CLASSES = 10_000
DENSE_CLASSES = 1000
"""With more, no array has an entry for every class: each row keeps its few largest."""
FIRST_OF_A_CLASS = 8
_LARGEST = 1e280


@dataclass(frozen=True)
class Targets:
    """A (labels, columns) array whose row i is ``table[index[i]]``, so that its size is not their product."""

    table: Any
    """Dense, or CSR for more than ``DENSE_CLASSES``."""
    index: Array

    @classmethod
    def of_values(cls, values: Any, count: int, name: str = "values") -> "Targets":
        return cls.of_table(label_values(values, count, name)[:, None])

    @classmethod
    def of_table(cls, table: Array) -> "Targets":
        """From finite (labels, columns) values."""
        if np.abs(table).max() > _LARGEST:
            raise ValueError(f"labels larger than {_LARGEST:g} would overflow; rescale them")
        distinct, index = np.unique(table, return_inverse=True, axis=0 if table.shape[1] > 1 else None)
        return cls(distinct.reshape(-1, table.shape[1]), index.ravel())

    @classmethod
    def of_codes(cls, codes: Array, classes: int) -> "Targets":
        """The indicators of classes numbered from 0."""
        if classes > MAX_CLASSES:
            raise ValueError(
                f"there are {classes:,} classes, and the limit is {MAX_CLASSES:,}; are these values to regress?"
            )
        return cls(np.eye(classes) if classes <= DENSE_CLASSES else sp.identity(classes, format="csr"), codes)

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, labels: Array | slice) -> "Targets":
        return Targets(self.table, self.index[labels])

    @property
    def columns(self) -> int:
        return int(self.table.shape[1])

    @property
    def levels(self) -> int:
        """The number of distinct labels."""
        return int(self.table.shape[0])

    def dense(self) -> Array:
        return self.sparse().toarray() if issparse(self.table) else self.table[self.index]

    def sparse(self) -> csr_matrix:
        return csr_matrix(self.table)[self.index]

    def winners(self) -> Array:
        return np.asarray(self.table.argmax(axis=1)).ravel()[self.index]


def is_missing(name: Any) -> bool:
    """Whether a class is None or does not equal itself, as NaN and pandas' NA do not."""
    same = name == name
    return name is None or not (isinstance(same, bool | np.bool_) and same)


def _refuse_marker(names: list[Any], *, every_row: bool) -> None:
    """Whoever picks out some rows has left out those with -1 or NA, but may have missed a typed "skip"."""
    if every_row and (marker := marker_among(names)):
        raise ValueError(
            f"every row is given as labelled, and some have the class {marker}; if that stands for no label, as -1"
            " does in scikit-learn, pass only the other rows, and otherwise rename it"
        )
    if (markers := [name for name in names if isinstance(name, str) and is_unsure_marker(name)]) and marker_among(
        names
    ):
        raise ValueError(f"the class {markers[0]!r} may stand for no label; leave those rows out, or rename it")


def label_classes(classes: Any, count: int, points: int) -> tuple[Array, Targets]:
    """The distinct classes, sorted if they can be, and their indicators. ``count`` of the ``points`` are labelled."""
    array = np.asarray(classes)
    if (
        array.dtype.kind in "US"
        and isinstance(classes, list | tuple)
        and len({isinstance(c, str) for c in classes}) > 1
    ):
        array = np.array(classes, object)  # NumPy would turn the numbers among them into text.
    array = one_per_label(array, count, "classes")
    if len(missing := [row for row, name in enumerate(array.tolist()) if is_missing(name)]):
        raise ValueError(f"missing classes (None or NaN) among the labels, at {name_rows(np.array(missing))}")
    try:
        names, codes = np.unique(array, return_inverse=True)
    except TypeError:
        numbers: dict[Any, int] = {}
        codes = np.array([numbers.setdefault(name, len(numbers)) for name in array])
        names = array[np.unique(codes, return_index=True)[1]]
    if all(isinstance(name, str) for name in names.tolist()):
        names, merged = np.unique(np.array(one_form(names.tolist()), names.dtype), return_inverse=True)
        codes = merged[codes]
    _refuse_marker(names.tolist(), every_row=count == points)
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
    position = position.ravel()
    table = targets.table
    index = targets.index[first]
    if len(clashes := np.unique(position[targets.index != index[position]])):
        if not quiet:
            warn(f"labels at the same position disagree and were averaged, at {len(clashes)} position(s)")
        fractions = 1 / np.bincount(position)[position]
        means = csr_matrix((fractions, (position, targets.index)), (len(first), targets.levels))[clashes] @ table
        index[clashes] = targets.levels + np.arange(len(clashes))
        table = sp.vstack([table, means], "csr") if issparse(table) else np.vstack([table, means])
    return Merged(first, Targets(table, index), position)


def agreed(positions: Array, targets: Targets) -> Targets:
    """Each label's target, after those that share a position are given their mean."""
    merged = merge(positions, targets, quiet=True)
    return merged.targets[merged.position]


def turns(kinds: Array) -> Array:
    """How many of the same kind come before each."""
    order = np.argsort(kinds, kind="stable")
    found = np.empty(len(kinds), np.int64)
    found[order] = np.arange(len(kinds)) - np.searchsorted(kinds[order], kinds[order])
    return found


@dataclass(frozen=True)
class Labels:
    """Labels at rows of a cloud of n points. Row n + i stands for ``picks[i]``, which need not be among the points."""

    targets: Targets
    rows: Array
    picks: Array | None = None
    classes: bool = False
    """Whether the targets are the indicators of classes."""
    priors: Array | None = None
    """The known fraction of each class, or NaN."""
    ranks: Array | None = None
    """A numbering of the labels that does not depend on the order of the rows, for ``order`` to start from."""

    @cached_property
    def counts(self) -> Array:
        """The number of labels of each class."""
        return np.bincount(self.targets.winners(), minlength=self.targets.columns)

    @cached_property
    def order(self) -> Array:
        """The labels in a random order, with a few of each class first. A learner that takes only some takes those."""
        kinds = self.targets.winners()
        draws = np.random.default_rng(0).random(len(kinds))
        order = np.lexsort((draws if self.ranks is None else draws[self.ranks], kinds))
        keys = np.random.default_rng(1).random(len(order)), np.minimum(turns(kinds[order]), FIRST_OF_A_CLASS)
        return order[np.lexsort(keys)]


def class_fractions(priors: Any, classes: Sequence[Any]) -> Array | None:
    """The fraction of each class, and NaN for one that a mapping leaves out. A full set is scaled to sum to 1."""
    if priors is None:
        return None
    if len(classes) > DENSE_CLASSES:
        raise ValueError(f"priors take up to {DENSE_CLASSES:,} classes, and there are {len(classes):,}")
    places = {name: place for place, name in enumerate(classes)}
    named = dict(priors.items()) if hasattr(priors, "items") else None
    if unknown := [name for name in named or () if name not in places]:
        raise ValueError(f"priors name the class {unknown[0]!r}, which has no label; the classes are {classes[:20]}")
    given = numeric(priors if named is None else list(named.values()), "priors").astype(float)
    if given.shape != (len(classes if named is None else named),):
        raise ValueError(f"priors must map classes to fractions, or list one for each of {len(classes)} classes")
    if not (np.isfinite(given).all() and given.min(initial=0) >= 0 and given.sum() > 0):
        raise ValueError(f"priors must be finite, non-negative and not all 0, not {given.tolist()}")
    if len(given) < len(classes) and given.sum() > 1 + 1e-6:
        raise ValueError(f"priors that leave out a class must sum to at most 1, not {given.sum():g}")
    fractions = np.full(len(classes), np.nan)
    fractions[slice(None) if named is None else [places[name] for name in named]] = given
    return None if len(classes) == 1 else fractions / fractions.sum() if len(given) == len(classes) else fractions
