"""Labels as the learners want them: which entries are labels, which are the same, and a row of targets for each."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csr_matrix, issparse

from .checks import label_values, numeric, one_per_label
from .once import cached_property
from .reporting import name_rows, warn
from .storage import stored
from .types import Array

_UNSURE = re.compile(
    r"\?+|(skip(ped)?|unsure|not sure|unclear|uncertain|(don.?t|do not) know|(can.?t|cannot) tell|no idea|idk|tbd"
    r"|to ?do|unlabell?ed|no label|#?n/a)[.?!]*"
)
# Na is sodium, none is a usual grade of damage and Nan is a name, so the case of those words counts.
_MISSING = re.compile(
    r"(-1|-9{2,7}|-3276[78])([.,]0*)?|NA|<NA>|na|None|nan|NaN|NAN|\\N|[-\u2013\u2014.]+"
    r"|(?i:null|unknown|missing|n\.a\.|no ?data)"
)
MAX_CLASSES = 10_000
DENSE_CLASSES = 1000
"""With more, no array has an entry for every class: each row keeps its few largest."""
FIRST_OF_A_CLASS = 8
_LARGEST = 1e280


def label_key(label: str, decimal: str = ".") -> str:
    """The one rule for when two labels are the same: their keys are equal.

    Case, spacing and the form in Unicode do not count, but single letters are often classes in both cases. Programs
    write one number as 2, 2.0 or, if the ``decimal`` mark is a comma, 2,0. Other zeros count, as in 007 and 1.10.
    """
    key = normalize("NFKC", "".join(label.split()))
    if number := re.fullmatch(rf"(-?\d+)(?:[.{decimal}](\d+(?:[eE][-+]?\d+)?))?", key):
        whole, fraction = number.groups("")
        key = f"{whole}.{fraction}" if fraction.strip("0") else "0" if whole == "-0" else whole
    return key if len(key) == 1 else key.casefold()


def one_form(names: list[str]) -> list[str]:
    """Distinct names, with those that Unicode counts as one text made alike. Others that are close get a warning."""
    forms: dict[str, str] = {}
    for name in sorted(names, key=len):
        forms.setdefault(normalize("NFC", name), name)
    alike = defaultdict(list)
    for name in forms.values():
        alike[label_key(name)].append(name)
    if close := [" and ".join(map(repr, group)) for group in alike.values() if len(group) > 1]:
        warn(f"these differ only in case or spacing, and are kept as separate classes: {'; '.join(close[:5])}")
    return [forms[normalize("NFC", name)] for name in names]


def is_unsure_marker(name: str) -> bool:
    """Whether it is what people type where they cannot tell."""
    return bool(_UNSURE.fullmatch(" ".join(name.casefold().split())))


def marker_among(classes: Sequence[Any]) -> str | None:
    """A class that people or programs write for a missing label, if two other classes remain."""
    names = [str(name).strip() for name in classes]
    on_a_scale = any(re.fullmatch(r"-2([.,]0*)?", name) for name in names)  # Then -1 is a grade.
    markers = [
        name
        for name in names
        if is_unsure_marker(name) or (_MISSING.fullmatch(name) and not (on_a_scale and "-1" in name))
    ]
    return markers[0] if markers and len(names) - len(markers) >= 2 else None


@stored("targets")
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


def _entries(y: Any) -> Array:
    return np.asarray(y, object if isinstance(y, list) or hasattr(y, "isna") else None)


def _gaps(y: Any) -> Array:
    """A flat mask of the None, NaN and NA in y. It is empty if y is no array."""
    if hasattr(y, "isna"):
        return np.asarray(y.isna()).ravel()
    if (array := _entries(y)).ndim == 0:
        return np.zeros(0, bool)
    flat = array.ravel()
    return np.fromiter(map(is_missing, flat), bool) if flat.dtype == object else flat != flat


def without_gaps(y: Any) -> tuple[Any, Array | None]:
    """y with one of its classes in place of each None, NaN or NA, and a mask of those places if there are any."""
    gaps = _gaps(y)
    if gaps.all() or not gaps.any():
        return y, None
    array = _entries(y)
    flat = array.ravel()
    filled = np.where(gaps, flat[gaps.argmin(), None], flat).reshape(array.shape)
    one_type = array.dtype == object and len(set(map(type, filled.ravel()))) == 1
    return np.array(filled.tolist()) if one_type else filled, gaps


def has_class(y: Array) -> Array:
    """-1 marks the other rows. A type that cannot hold it is refused if it may have tried to."""
    if y.dtype.kind == "u":
        form: Any = np.iinfo(y.dtype).max
    elif y.dtype in ("U1", "S1"):
        form = np.array("-", y.dtype).item()
    elif y.dtype.kind in "OUS":
        return ~np.isin(np.char.strip(y.astype(str)), ["-1", "-1.", "-1.0"])
    else:
        return y != -1
    if (marked := y == form).any() and len(np.unique(y[~marked])) >= 2:
        better = "a signed type" if y.dtype.kind == "u" else "dtype=object"
        raise ValueError(
            f"{y.dtype} turns -1 into {form}, so that may be a class or stand for no label; use {better}, with -1 for"
            " the unlabelled rows"
        )
    return np.ones(y.shape, bool)


def has_values(y: Array) -> Array:
    """NaN marks the other rows."""
    given = ~np.isnan(y.reshape(len(y), -1))
    if len(partly := np.flatnonzero(given.any(axis=1) & ~given.all(axis=1))):
        raise ValueError(f"y has values in only some of its columns at {name_rows(partly)}; fit such columns alone")
    return given[:, 0]
