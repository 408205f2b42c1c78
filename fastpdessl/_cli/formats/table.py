"""A file of points as Arrow record batches, its limits, and what a writer is given."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._core.conventions import plain
from ..._core.once import cached_property
from ..._core.types import Array
from . import geometry, numbers
from .numbers import Unreadable, as_lists, first_filled, is_vector

MAX_COLUMNS = 2**16  # A table with a column for each human gene has about 61,000.
MAX_DEPTH = 32  # Arrow cannot open a Parquet file with lists 50 deep.
BATCH_ROWS = 2**18


def check_columns(path: Path, count: int) -> None:
    if count > MAX_COLUMNS:
        raise ValueError(f"{path} has more columns than the limit of {MAX_COLUMNS:,}; keep a vector in one column")


def too_deep(path: Path) -> ValueError:
    return ValueError(f"{path} has values that are nested deeper than the limit of {MAX_DEPTH}; flatten or drop them")


def depth(kind: pa.DataType) -> int:
    """The number of lists and structs that lie within each other."""
    kind = getattr(kind, "storage_type", kind)
    return max((1 + depth(kind.field(i).type) for i in range(kind.num_fields)), default=0)


def batch_rows(width: int) -> int:
    """The rows of a batch, when each has ``width`` numbers: embeddings must not make one huge."""
    return max(BATCH_ROWS * 16 // max(width, 16), 1)


def listed(names: Sequence[str], most: int = 24) -> str:
    return ", ".join(names) if len(names) <= most else f"{', '.join(names[: most // 2])}, ..., {names[-1]}"


def positional_names(count: int) -> list[str]:
    return [f"column{number}" for number in range(1, count + 1)]


def is_text(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)


def is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def is_list(kind: pa.DataType) -> bool:
    return pa.types.is_fixed_size_list(kind) or pa.types.is_list(kind) or pa.types.is_large_list(kind)


def decoded(column: pa.Array) -> pa.Array:
    """Categories as their values, and every kind of text as one type."""
    column = column.storage if isinstance(column, pa.ExtensionArray) and is_list(column.storage.type) else column
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    return column.cast(pa.string()) if is_text(column.type) else column


def _plain_type(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_plain_type(field.type)) for field in kind])
    if is_list(kind) and (inner := _plain_type(kind.value_type)) != kind.value_type:
        return pa.list_(inner, kind.list_size) if pa.types.is_fixed_size_list(kind) else pa.large_list(inner)
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, _plain_type(kind.value_type), kind.ordered)
    return (
        {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}.get(kind, kind)
        if str(kind).endswith("_view")
        else kind
    )


def without_views(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Polars writes text and bytes as views, which most of Arrow's functions do not take."""
    if "_view" not in "".join(map(str, batch.schema.types)):
        return batch
    return batch.cast(pa.schema([field.with_type(_plain_type(field.type)) for field in batch.schema]))


def flat_columns(batch: pa.RecordBatch) -> Iterator[tuple[str, pa.Array]]:
    """The columns, with one of fixed-size lists split into name_1, name_2, ..., for formats that have no lists."""
    for name, column in zip(batch.schema.names, batch.columns, strict=True):
        if pa.types.is_fixed_size_list(column.type):
            yield from ((f"{name}_{i + 1}", decoded(pc.list_element(column, i))) for i in range(column.type.list_size))
        else:
            yield name, decoded(column)


def distinct_columns(batch: pa.RecordBatch, rename: Callable[[str], str] = str) -> dict[str, pa.Array]:
    """``flat_columns`` by their names in a format that can keep only one of each."""
    columns: dict[str, pa.Array] = {}
    for name, column in flat_columns(batch):
        if rename(name) in columns:
            raise ValueError(f"two columns would both be called {rename(name)!r}; rename one, or write Parquet instead")
        columns[rename(name)] = column
    return columns


def times_as_text(kind: pa.DataType) -> pa.DataType:
    """The type with text in place of every date and time, however nested."""
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(times_as_text(field.type)) for field in kind])
    if pa.types.is_map(kind):
        return pa.map_(times_as_text(kind.key_type), times_as_text(kind.item_type))
    if is_list(kind) and (inner := times_as_text(kind.value_type)) != kind.value_type:
        return pa.list_(inner)
    return pa.string() if pa.types.is_temporal(kind) else kind


def holds_vectors(cells: pa.Array) -> bool:
    cells = decoded(cells)
    if is_text(cells.type):
        return is_vector(first_filled(cells))
    return is_list(cells.type) and is_number(cells.type.value_type)


class CellError(ValueError):
    """One cell does not hold what it must."""


class Markers(NamedTuple):
    cells: tuple[str, ...]
    note: str


class Table(ABC):
    """An input that can be read any number of times. Columns are addressed by position, as their names may repeat."""

    path: Path
    names: list[str]
    named = True
    """False if the file has no names, and ``names`` are made up."""
    rows: int | None = None
    schema: pa.Schema
    """The types of the columns, in formats whose files can be the parts of a folder."""
    unnamed_axes: int | None = None
    """How many leading columns are coordinates by the format's custom, if there are no names."""
    notation = numbers.Notation()
    notes: Sequence[str] = ()
    """What was assumed about the file, for the user to check."""
    crs: str | None = None
    """The coordinate reference system, as WKT, PROJJSON or EPSG:code."""
    own_metadata: Sequence[str] = ()
    """What the file has beside its columns and its CRS. Only a file of the same format can keep it."""
    extensions: Mapping[str, str] = MappingProxyType({})
    """The columns whose Arrow extension type gives the stored numbers another meaning, and the name of each type."""
    empty_rows: Array = np.empty(0, np.int64)
    """After a whole pass: the numbers that the rows with only empty cells have. No batch holds them."""
    own_axes: Sequence[str] = ()
    """The columns that the file itself calls its coordinates."""
    usual_axes: Sequence[str] = ()
    """The coordinates to use by default, where the columns' names would mislead."""
    scan_columns: Sequence[int] | None = None
    """If a file with no names is a scan by its format's custom: the columns that follow its coordinates."""
    refusal: str | None = None
    """A column whose set cells mark rows as deleted, so that their labels do not count."""

    @abstractmethod
    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        """These columns in this order, in batches that are not empty."""

    def numeric_batches(self, numeric: Sequence[int], others: Sequence[int]) -> Iterator[pa.RecordBatch]:
        """The ``numeric`` columns, which are wanted only for their numbers, and then the ``others``."""
        return self.batches([*numeric, *others])

    def typed_batches(self, *, codes: bool = True) -> Iterator[pa.RecordBatch]:
        """Every column, for a format that tells numbers from text and needs distinct names.

        If the format holds no text, and so no ``codes``, those that would become one number are refused.
        """
        if twice := [name for name, count in Counter(self.names).items() if count > 1]:
            raise ValueError(f"{self.path} has several columns called {twice[0]!r}, which only text output can keep")
        return self.batches(range(len(self.names)))

    def metadata_with(self, others: Sequence["Table"]) -> dict[bytes, bytes]:
        """The metadata of a table that holds this one's rows and those of other files of its format."""
        return {}

    def typed_classes(self, classes: pa.Array) -> pa.Array:
        """Distinct cells of a column, with the type that ``typed_batches`` would give them."""
        return classes

    def custom_markers(self, column: int) -> "Markers | None":
        """The cells of a column that stand for no label by the format's custom, unless the user names others."""
        return None

    def where(self, row: int) -> str:
        return f"row {row + 1}"

    def fault(self, row: int, column: int, problem: str) -> ValueError:
        return CellError(f"{self.path}, {self.where(row)}, column {self.names[column]!r}: {problem}")

    @cached_property
    def _columns_by_name(self) -> list[tuple[Callable[[str], str], dict[str, list[int]]]]:
        """By their exact names, and then by their plain ones."""
        indices: list[tuple[Callable[[str], str], dict[str, list[int]]]] = [(str, {}), (plain, {})]
        for form, index in indices:
            for column, name in enumerate(self.names):
                index.setdefault(form(name), []).append(column)
        return indices

    def lookup(self, name: str) -> int | None:
        for form, index in self._columns_by_name:
            if len(matches := index.get(form(name), [])) > 1:
                places = " and ".join(str(column + 1) for column in matches)
                raise ValueError(f"{self.path}: columns {places} are all called {name!r}; give a number instead")
            if matches:
                return matches[0]
        return None

    def find(self, name: str) -> int:
        """A column by its name, or by its number from 1. Without a header, the first three are also x, y and z."""
        if (column := self.lookup(name)) is not None:
            return column
        alias = {} if self.named else {"x": "1", "y": "2", "z": "3"}
        number = alias.get(plain(name), name.strip())
        if number.isdecimal() and 1 <= int(number) <= len(self.names):
            return int(number) - 1
        known = (
            f"its columns are {listed(list(map(repr, self.names)))}"
            if self.named
            else f"it has no header, and {len(self.names)} column(s)"
        )
        raise ValueError(f"{self.path} has no column {name!r}: {known}. Numbers count columns from 1")

    def floats(self, cells: pa.Array, column: int, rows: Sequence[int] | Array, *, lenient: bool = False) -> Array:
        """The finite numbers in ``cells``, which are at ``rows`` of ``column``. Lists and points give a 2-D array.

        If ``lenient``, a cell with no such number gives NaN or infinity in place of an error.
        """
        cells = decoded(cells)
        complaint = self.notation.complaint
        if is_text(cells.type) and is_vector(first_filled(cells)):
            try:
                cells = as_lists(cells, lenient=lenient)
            except Unreadable as error:
                raise self.fault(rows[error.args[0]], column, error.args[1]) from None
        if is_list(cells.type):
            return self._from_lists(cells, column, rows, lenient=lenient)
        if is_text(cells.type):
            values = self.notation.read_all(cells)
        elif is_number(cells.type) or pa.types.is_boolean(cells.type) or pa.types.is_null(cells.type):
            values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        elif (found := geometry.points(cells)) is not None:
            values = found
            complaint = geometry.complaint
        else:
            raise ValueError(f"{self.path}, column {self.names[column]!r}: it holds {cells.type}, not numbers")
        if not (lenient or (finite := np.isfinite(values)).all()):
            first = int(finite.reshape(len(values), -1).all(axis=1).argmin())
            raise self.fault(rows[first], column, complaint(cells[first].as_py()))
        return values

    def _from_lists(self, cells: pa.Array, column: int, rows: Sequence[int] | Array, *, lenient: bool) -> Array:
        lengths = pc.list_value_length(cells).fill_null(0).to_numpy()
        width = max(lengths[(lengths > 0).argmax()], 1)
        if (wrong := (lengths != width) & ((lengths > 0) | (not lenient))).any():
            raise self.fault(rows[int(wrong.argmax())], column, "the lists are empty or differ in length")
        values = self.floats(cells.flatten(), column, np.repeat(rows, lengths), lenient=lenient).reshape(-1, width)
        if len(values) == len(cells):
            return values
        padded = np.full((len(cells), width), np.nan)
        padded[lengths > 0] = values
        return padded

    def points(self, batch: pa.RecordBatch, columns: Sequence[int], start: int, *, lenient: bool = False) -> Array:
        """The numbers in a batch that holds just ``columns``, from row ``start``."""
        rows = range(start, start + len(batch))
        parts = [self.floats(cells, c, rows, lenient=lenient) for cells, c in zip(batch.columns, columns, strict=True)]
        return parts[0] if len(parts) == 1 and parts[0].ndim == 2 else np.column_stack(parts)

    def take(self, rows: Array, columns: Sequence[int]) -> pa.RecordBatch:
        """The cells at a few rows, in their order."""
        parts = []
        start = 0
        wanted = np.sort(rows)
        for batch in self.batches(columns):
            parts.append(batch.take(wanted[slice(*np.searchsorted(wanted, [start, start + len(batch)]))] - start))
            if (start := start + len(batch)) > wanted[-1]:
                break
        return pa.Table.from_batches(parts).take(np.searchsorted(wanted, rows)).combine_chunks().to_batches()[0]

    def last_line(self) -> str:
        """The last line of a text file, if it is at hand."""
        return ""


class Feed:
    """A stream of new columns, handed out in whatever lengths a writer reads its source in."""

    def __init__(self, batches: Iterable[pa.RecordBatch]) -> None:
        self._rest = iter(batches)
        self._batch = next(self._rest)
        self.schema: pa.Schema = self._batch.schema
        self.taken = 0

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        yield self._batch
        yield from self._rest

    def take(self, count: int) -> pa.RecordBatch:
        parts = []
        self.taken = self.taken + count
        while count > len(self._batch):
            parts.append(self._batch)
            count -= len(self._batch)
            if (following := next(self._rest, None)) is None:
                raise ValueError("the input changed while it was being read")
            self._batch = following
        parts.append(self._batch.slice(0, count))
        self._batch = self._batch.slice(count)
        return parts[0] if len(parts) == 1 else pa.Table.from_batches(parts).combine_chunks().to_batches()[0]


@dataclass(frozen=True)
class Content:
    source: Table
    added: Feed
    axes: Sequence[str] = ()
    """The columns that are coordinates."""
    gaps: bool = False
    """Whether some rows have no coordinates."""
    copied: bool = True
    """False if ``added`` is the whole table, and the source lends only its conventions."""

    classification: bool = False
    """Whether the first new column also goes into the format's standard field for classes."""
    encoding: str = "utf-8"
    """That of delimited text."""

    def batches(self, *, typed: bool, codes: bool = True) -> Iterator[pa.RecordBatch]:
        """Every column. Unless they must be ``typed``, text stays as it was written."""
        if not self.copied:
            yield from self.added
            return
        for batch in (
            self.source.typed_batches(codes=codes) if typed else self.source.batches(range(len(self.source.names)))
        ):
            added = self.added.take(len(batch))
            for field, column in zip(added.schema, added.columns, strict=True):
                batch = batch.append_column(field, column)
            yield batch
