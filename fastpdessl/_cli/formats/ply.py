"""PLY files, ASCII and binary, through plyfile. The vertices are the rows; every other element is carried along."""

import io
import re
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np
import pyarrow as pa
from plyfile import PlyData, PlyElement, PlyListProperty, PlyParseError, PlyProperty

from ..._core.types import Array
from .numbers import LARGEST_EXACT
from .table import BATCH_ROWS, Content, Table, distinct_columns, is_number

_LONGEST_HEADER = 2**24
_COMMENT = re.compile(rb"^(comment|obj_info)\b.*", re.MULTILINE)


def _escaped(comment: re.Match[bytes]) -> bytes:
    return re.sub(rb"[\x7f-\xff]", lambda byte: b"\x7f" + byte[0].hex().encode(), comment[0])


class _Unescaping(io.BufferedWriter):
    """Gives a header's comments their own bytes again."""

    def write(self, data: Any) -> int:
        if self.tell() == 0:
            data = re.sub(rb"\x7f(..)", lambda digits: bytes.fromhex(digits[1].decode()), bytes(data))
        return super().write(data)


def _read(path: Path) -> PlyData:
    """plyfile takes only ASCII, and would round a text file's "float" to 32 bits. So it may get a mended copy."""
    with path.open("rb") as file:
        header = file.read(_LONGEST_HEADER).partition(b"end_header")[0]
        mended = _COMMENT.sub(_escaped, header)
        if re.search(rb"^format +ascii", header, re.MULTILINE):
            mended = re.sub(rb"(?m)^(property\s+(list\s+\w+\s+)?)float(32)?\b", rb"\1double", mended)
        if mended == header:
            return PlyData.read(path, mmap="r")
        with TemporaryFile() as copy:
            copy.write(mended)
            file.seek(len(header))
            shutil.copyfileobj(file, copy)
            copy.seek(0)
            return PlyData.read(copy, mmap="r")


class PlyTable(Table):
    rows: int

    def __init__(self, path: Path, _: object = None) -> None:
        try:
            self.path = path
            self.data = _read(path)
        except (PlyParseError, ValueError) as error:
            raise ValueError(f"{path} is not a whole PLY file: {error}") from None
        if "vertex" not in self.data:
            raise ValueError(f"{path} has no element called vertex")
        self.names = list(self.data["vertex"].data.dtype.names)
        self.rows = self.data["vertex"].count
        self.own_axes = [axis for axis in "xyz" if axis in self.names]
        self.own_metadata = [
            f"the element {element.name!r}" for element in self.data.elements if element.name != "vertex"
        ]
        self.own_metadata += ["the comments"] * bool(self.data.comments or self.data.obj_info)

    def batches(self, columns: Sequence[int]) -> Iterator[pa.RecordBatch]:
        names = [self.names[column] for column in columns]
        vertices = self.data["vertex"].data
        for start in range(0, self.rows, BATCH_ROWS):
            parts = (vertices[name][start : start + BATCH_ROWS] for name in names)
            yield pa.record_batch(
                [[_native(cell) for cell in p] if p.dtype.hasobject else _native(p) for p in parts], names
            )


def _native(array: Array) -> Array:
    return np.asarray(array).astype(array.dtype.newbyteorder("="))


def _storable(name: str, column: pa.Array) -> Array:
    """PLY has no gaps but NaN, and no integers of 64 bits."""
    if not (is_number(column.type) or pa.types.is_boolean(column.type)):
        raise ValueError(f"PLY holds only numbers, and the column {name!r} does not; write CSV or Parquet instead")
    if (
        pa.types.is_integer(column.type)
        and np.abs(column.drop_null().to_numpy().astype(float)).max(initial=0) >= LARGEST_EXACT
    ):
        raise ValueError(f"PLY cannot hold the large whole numbers of the column {name!r}; write Parquet instead")
    if column.null_count or pa.types.is_decimal(column.type) or pa.types.is_float16(column.type):
        return column.cast(pa.float64()).to_numpy(zero_copy_only=False)
    values = column.to_numpy(zero_copy_only=False)
    if values.dtype.kind in "iu" and values.dtype.itemsize == 8:
        return values.astype(np.int32 if np.abs(values).max() < 2**31 else np.float64)
    return values.view(np.uint8) if values.dtype == bool else values


def _new_columns(content: Content) -> Iterator[dict[str, Array]]:
    """The columns to write, a batch at a time. For a PLY source, they are only the added ones."""
    source = content.source
    batches = content.batches(typed=True, codes=False)
    if isinstance(source, PlyTable):
        batches = (
            content.added.take(min(BATCH_ROWS, source.rows - start)) for start in range(0, source.rows, BATCH_ROWS)
        )
    for batch in batches:
        renamed = distinct_columns(batch, lambda name: "_".join(name.split()))
        columns = {name: _storable(name, column) for name, column in renamed.items()}
        if wrong := [name for name in columns if not (name and name.isascii())]:
            raise ValueError(
                f"PLY needs names in ASCII, so it cannot hold the column {wrong[0]!r}; write Parquet instead"
            )
        yield columns


def write(path: Path, suffix: str, content: Content) -> None:
    old = content.source.data if isinstance(content.source, PlyTable) else PlyData([], byte_order="<")
    kept = old["vertex"] if old.elements else None
    with TemporaryFile(dir=path.parent) as spool, TemporaryFile(dir=path.parent) as backing:
        types: dict[str, np.dtype] = {}
        sizes = []
        for columns in _new_columns(content):  # A column's type is known only after its last batch.
            for name, values in columns.items():
                types[name] = np.result_type(types.get(name, values.dtype), values.dtype)
                np.save(spool, values)
            sizes.append(len(values))
        dtype = np.dtype([*(kept.data.dtype.descr if kept is not None else ()), *types.items()])
        vertices = np.empty(sum(sizes), dtype) if dtype.hasobject else np.memmap(backing, dtype, "w+", shape=sum(sizes))
        if kept is not None:
            vertices[list(kept.data.dtype.names)] = kept.data
        spool.seek(0)
        for stop, size in zip(np.cumsum(sizes), sizes, strict=True):
            for name in types:
                vertices[name][stop - size : stop] = np.load(spool)
        added: list[PlyProperty] = [PlyProperty(name, kind.str[1:]) for name, kind in types.items()]
        element = PlyElement(
            "vertex",
            [*(kept.properties if kept is not None else ()), *added],
            len(vertices),
            kept.comments if kept is not None else [],
        )
        element.data = vertices
        elements = [element if other is kept else other for other in old.elements] or [element]
        # plyfile writes a number that stands beside a list in the machine's own byte order, whatever the header says.
        mixed = any(len({isinstance(p, PlyListProperty) for p in each.properties}) > 1 for each in elements)
        with _Unescaping(io.FileIO(path, "w")) as file:
            PlyData(elements, old.text, "=" if mixed else old.byte_order, old.comments, old.obj_info).write(file)
