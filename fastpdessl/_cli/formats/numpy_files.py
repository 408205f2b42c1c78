"""NPY and NPZ files, read and written a batch at a time. Nothing is ever unpickled."""

import shutil
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from math import prod
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.lib import format as npy

from ..._core.archive import read_header, write_header
from ..._core.reporting import warn
from ..._core.types import Array
from .numbers import LARGEST_EXACT
from .table import Content, Table, batch_rows, decoded, is_text, positional_names
from .text_output import as_text


def _to_arrow(array: Array) -> pa.Array:
    if array.ndim > 1:
        return pa.FixedSizeListArray.from_arrays(_to_arrow(array.reshape(-1, *array.shape[2:])), array.shape[1])
    return pa.array(array.tolist() if array.dtype.kind == "S" else array.astype(array.dtype.newbyteorder("=")))


def _to_numpy(column: pa.Array, name: str) -> Array:
    column = decoded(column)
    if pa.types.is_fixed_size_list(column.type):
        inner = _to_numpy(column.flatten(), name)
        return inner.reshape(len(column), -1, *inner.shape[1:])
    if isinstance(column, pa.ExtensionArray) or (
        pa.types.is_binary(column.type) and pc.any(pc.ends_with(column, "\0")).as_py()
    ):
        column = as_text(column)  # NumPy drops the zeros at the end of bytes.
    if is_text(column.type) or pa.types.is_binary(column.type):
        return np.array(column.fill_null("").to_pylist())
    array = column.to_numpy(zero_copy_only=False)
    if array.dtype.hasobject:
        raise ValueError(f"a NumPy file cannot hold the column {name!r} ({column.type}); write Parquet instead")
    return array


@dataclass
class _Stored:
    """One array: a whole NPY file, or a ``member`` of an NPZ file."""

    path: Path
    member: str | None = None

    def __post_init__(self) -> None:
        with ExitStack() as stack:
            self._open(stack)

    def _open(self, stack: ExitStack) -> IO[bytes]:
        try:
            file = stack.enter_context(
                stack.enter_context(zipfile.ZipFile(self.path)).open(self.member)
                if self.member
                else self.path.open("rb")
            )
            self.shape, self._fortran, self.dtype = read_header(file)
        except ValueError as error:
            raise ValueError(f"{self.path} is not a NumPy file: {error}") from None
        return file

    def chunks(self, step: int) -> Iterator[Array]:
        if self.dtype.hasobject:
            raise ValueError(f"{self.path} holds pickled objects, which are not safe to load; save numbers or text")
        n, *rest = self.shape
        size = prod(self.shape[1:]) * self.dtype.itemsize
        with ExitStack() as stack:
            file = self._open(stack)

            def read(rows: int) -> Array:
                if len(data := file.read(rows * size)) < rows * size:
                    raise ValueError(f"{self.path} is cut short")
                return np.frombuffer(data, self.dtype).reshape(rows, *rest, order="F" if self._fortran else "C")

            whole = read(n) if self._fortran else None
            for start in range(0, n, step):
                yield read(min(step, n - start)) if whole is None else whole[start : start + step]


class NpyTable(Table):
    """A 2-D array's columns, or a structured array's fields."""

    def __init__(self, path: Path, _: object = None) -> None:
        self.path = path
        self._array = _Stored(path)
        shape = self._array.shape
        fields = self._array.dtype.names
        if len(shape) not in ((1,) if fields else (1, 2)):
            raise ValueError(f"{path} holds an array of shape {shape}, not a table with a row for each point")
        self.rows = shape[0]
        self.named = bool(fields)
        self.names = list(fields) if fields else positional_names(prod(shape[1:]))
        self.unnamed_axes = len(self.names)

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        for chunk in self._array.chunks(batch_rows(len(self.names))):
            parts = [chunk[self.names[c]] if self.named else chunk.reshape(len(chunk), -1)[:, c] for c in columns]
            yield pa.record_batch([_to_arrow(part) for part in parts], [self.names[c] for c in columns])


class NpzTable(Table):
    """Each of the longest arrays is a column; a 2-D one is a column of lists. The others are ``extras``."""

    def __init__(self, path: Path, _: object = None) -> None:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        stored = [_Stored(path, member) for member in members if member.endswith(".npy")]
        self.path = path
        self.rows = max((array.shape[0] for array in stored if array.shape), default=0)
        self._arrays = [array for array in stored if array.shape[:1] == (self.rows,)]
        self.names = [str(array.member).removesuffix(".npy") for array in self._arrays]
        self.extras = [member for member in members if member.removesuffix(".npy") not in self.names]
        self.own_metadata = [f"{member}, which has not one entry a point" for member in self.extras]

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        step = batch_rows(sum(prod(array.shape[1:]) for array in self._arrays))
        for parts in zip(*(self._arrays[column].chunks(step) for column in columns), strict=True):
            yield pa.record_batch([_to_arrow(part) for part in parts], [self.names[column] for column in columns])


class _Column:
    """A column put aside on disk, since a header must state its length and its widest text before any of it."""

    def __init__(self, name: str, file: IO[bytes]) -> None:
        self.name = name
        self._file = file
        self.rows = 0
        self.large = False
        """Whether it has whole numbers that a float would round."""
        self._types: list[np.dtype] = []

    def add(self, column: pa.Array) -> None:
        array = _to_numpy(column, self.name)
        if pa.types.is_integer(column.type):
            values = column.drop_null().to_numpy()
            self.large |= len(values) > 0 and max(-int(values.min()), int(values.max())) > LARGEST_EXACT
        if getattr(column.type, "tz", None) and not self.rows:
            warn(f"a NumPy file has no time zones, so the column {self.name!r} is written in UTC")
        write_header(self._file, array.dtype, array.shape)
        self._file.write(array.tobytes())
        self._types.append(array.dtype)
        self.rows = self.rows + len(array)
        self.shape = array.shape[1:]
        self.dtype = np.result_type(*set(self._types))
        if self.large and self.dtype.kind == "f":
            raise ValueError(
                f"a NumPy file cannot hold the column {self.name!r}, which has gaps among whole numbers"
                " above 2^53; write Parquet instead"
            )

    def chunks(self) -> Iterator[Array]:
        self._file.seek(0)
        return (npy.read_array(self._file).astype(self.dtype) for _ in self._types)


def _write_array(file: IO[bytes], dtype: np.dtype, shape: tuple[int, ...], chunks: Iterable[Array]) -> None:
    write_header(file, dtype, shape)
    for chunk in chunks:
        file.write(chunk.tobytes())


def _gathered(path: Path, content: Content, stack: ExitStack) -> list[_Column]:
    columns: list[_Column] = []
    for batch in content.batches(typed=True):
        columns = columns or [
            _Column(name, stack.enter_context(TemporaryFile(dir=path.parent)))  # noqa: SIM115
            for name in batch.schema.names
        ]
        for column, cells in zip(columns, batch.columns, strict=True):
            column.add(cells)
    return columns


def write_npy(path: Path, suffix: str, content: Content) -> None:
    """A plain array stays plain if floats can hold all of it. Any other table becomes a structured array."""
    with ExitStack() as stack:
        columns = _gathered(path, content, stack)
        file = stack.enter_context(path.open("wb"))
        rows = columns[0].rows
        groups = zip(*(column.chunks() for column in columns), strict=True)
        if not content.source.named and all(column.dtype.kind in "biuf" and not column.large for column in columns):
            dtype = np.result_type(*(column.dtype for column in columns))
            _write_array(file, dtype, (rows, len(columns)), map(np.column_stack, groups))
        else:
            dtype = np.dtype([(column.name, column.dtype, column.shape) for column in columns])
            _write_array(file, dtype, (rows,), (np.rec.fromarrays(list(group), dtype) for group in groups))


def write_npz(path: Path, suffix: str, content: Content) -> None:
    with ExitStack() as stack:
        source = content.source
        columns = _gathered(path, content, stack)
        archive = stack.enter_context(zipfile.ZipFile(path, "w"))
        for column in columns:
            with archive.open(f"{column.name}.npy", "w", force_zip64=True) as file:
                _write_array(file, column.dtype, (column.rows, *column.shape), column.chunks())
        for member in source.extras if isinstance(source, NpzTable) else ():
            with (
                zipfile.ZipFile(source.path) as old,
                old.open(member) as kept,
                archive.open(member, "w", force_zip64=True) as file,
            ):
                shutil.copyfileobj(kept, file)
