"""The labels of a job, from one file or several."""

import re
from collections import Counter, defaultdict
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._core.clouds import Cloud
from .._core.labels import DENSE_CLASSES, Targets, label_key
from .._core.types import Array
from . import console
from .formats.table import is_text
from .formats.text_output import as_text
from .marks import Marks


class Matched(NamedTuple):
    """The labels of one file, and where they belong."""

    marks: Marks
    rows: Array
    """For each label, its row of the cloud, or -1 if it has none."""
    picks: Array | None = None
    """The labels' positions, if they are matched by position and not by ``rows``."""
    passed: Array | None = None
    """The rows of the cloud that the file lists with no label."""


def _in_one_spelling(files: list[Marks]) -> pa.Array:
    """The cells of several files, spelt as the first file has them, and of its type if that holds them all."""
    first, texts = files[0], [as_text(marks.cells, marks.table.notation.decimal) for marks in files]
    notation = first.table.notation
    exact = set(names := texts[0].unique().to_pylist())
    spellings, by_number = {label_key(name, notation.decimal): name for name in reversed(names)}, defaultdict(list)
    for name in names if len(names) <= DENSE_CLASSES else ():
        by_number[notation.read(name)].append(name)

    def respelt(text: str, marks: Marks, own: set[str]) -> str:
        key, value = label_key(text, marks.table.notation.decimal), marks.table.notation.read(text)
        # A spreadsheet saves 01 as 1, and 1.10 as 1.1. A file that has kept such a spelling has been through none.
        equal = [] if value is None or own.intersection(by_number[value]) - {text} else by_number[value]
        if len(equal) > 1 and not re.search(r"^-?0\d|[.,]\d*0$", text):
            raise ValueError(
                f"{marks.table.path}: its class {text!r} may be {' or '.join(map(repr, equal))}, which a spreadsheet"
                " saves alike; format that column as text, and type it again"
            )
        if text in exact:
            return text
        if len(equal) == 1 and key not in spellings:
            console.note(f"{marks.table.path}: its label {text!r} is taken for {equal[0]!r}")
            return equal[0]
        return spellings.setdefault(key, text if value is None else key.replace(".", notation.decimal))

    for number, marks in enumerate(files[1:], 1):
        own = set(distinct := texts[number].unique().to_pylist())
        names = [respelt(text, marks, own) for text in distinct]
        texts[number] = pa.array(names, pa.string()).take(pc.index_in(texts[number], pa.array(distinct, pa.string())))
    cells = pa.concat_arrays(texts)
    with suppress(pa.ArrowException):
        if as_text(typed := cells.cast(first.cells.type)).equals(cells):
            return typed
    return cells


class GivenLabels:
    """Where files label the same point, the last one wins."""

    def __init__(self, cloud: Cloud, files: list[Matched]) -> None:
        self.files = [file.marks for file in files]
        self._source = np.repeat(np.arange(len(files)), [len(file.rows) for file in files])
        self.lines = np.concatenate([marks.rows for marks in self.files])
        """The row of each label in its own file."""
        first = self.files[0]
        self.cells = first.cells if len(files) == 1 else _in_one_spelling(self.files)
        self._notation = first.table.notation
        self._typed = (
            first.table.typed_classes if self.cells.type == first.cells.type else self._notation.typed_distinct
        )
        rows = np.concatenate([file.rows for file in files])
        picked = np.concatenate([np.full(len(file.rows), file.picks is not None) for file in files])
        kept = picked | (rows >= 0)
        positions = rows[:, None]
        if picked.any():
            positions = np.vstack(
                [cloud.take(file.rows.clip(0)) if file.picks is None else file.picks for file in files]
            )
        if not kept.any():
            raise ValueError("no labels: none belongs to a point of the input")
        if len(files) > 1:
            place = np.unique(positions, axis=0, return_inverse=True)[1].ravel()
            last = np.zeros(len(place), int)
            np.maximum.at(last, place[kept], self._source[kept])
            kept &= self._source == last[place]
        self.cells = self.cells.filter(kept)
        self.lines = self.lines[kept]
        self._source = self._source[kept]
        self.picks = positions[kept & picked] if (kept & picked).any() else None
        self.rows = np.where(picked[kept], cloud.n + np.cumsum(picked[kept]) - 1, rows[kept])
        """Each label's row of the cloud. Row n + i stands for ``picks[i]``."""

    @property
    def name(self) -> str:
        return ", ".join(dict.fromkeys(marks.table.names[marks.column].strip() for marks in self.files))

    def where(self, label: int) -> str:
        table = self.files[self._source[label]].table
        return f"{table.path.name}, {table.where(self.lines[label])}"

    def values(self) -> Array:
        parts = []
        for number, marks in enumerate(self.files):
            lines = self.lines[self._source == number]
            parts.append(marks.table.floats(marks.cells.take(marks.rows.searchsorted(lines)), marks.column, lines))
        return np.concatenate(parts)

    def targets(self) -> Targets:
        return Targets.of_values(self.values(), len(self.rows))

    def classes(self) -> tuple[pa.Array, pa.Array, Targets]:
        """The distinct classes in order, the same with numbers in place of their text, and their indicators.

        A class has its commonest spelling. The order is the one that Python gives them in their type.
        """
        cells = self.cells
        if is_text(cells.type):
            names, counts = cells.value_counts().flatten()
            key = partial(label_key, decimal=self._notation.decimal)
            usual: dict[str, str] = {}
            for name, _ in Counter(dict(zip(names.to_pylist(), counts.to_pylist(), strict=True))).most_common():
                usual.setdefault(key(name), name)
            forms = [usual[key(name)] for name in names.to_pylist()]
            cells = pa.array(forms).take(pc.index_in(cells, names))
        elif pa.types.is_floating(cells.type):
            cells = pa.array(cells.to_numpy() + 0.0, cells.type)  # This turns -0.0 into 0.0.
        classes = cells.unique()
        classes = classes.take(pc.sort_indices(self._typed(classes)))
        codes = pc.index_in(cells, classes).to_numpy().astype(np.int64)
        return classes, self._typed(classes), Targets.of_codes(codes, len(classes))
