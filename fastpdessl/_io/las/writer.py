"""Write LAS or LAZ: a copy of a LAS file with dimensions added, or a new file from any table."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from ..._base.types import Array
from ..content import Content
from ..table import Table
from . import layout as at
from .extra_bytes import Descriptor
from .fields import las_parts
from .from_table import Added, Plan, classify_points
from .points import laszip_record, of_one_channel, write_points
from .reader import LasTable

_COPIED_AT_ONCE = 2**22


def highest_class(source: Table) -> int:
    """The largest code that the output's standard field can hold."""
    return 31 if any(part.layout.point_format < 6 for part in las_parts(source)) else 255


def _start(
    file: IO[bytes],
    header: bytes,
    records: list[bytes],
    padding: bytes,
    extras: list[Descriptor],
    standard: int,
    *,
    compress: bool,
) -> bytes | None:
    """Write everything before the points, and return the settings of their compression."""
    size, _, _, kind, _, count = struct.unpack_from(at.SIZES_CODE, header, at.SIZES)
    kind = kind & 0x3F
    extra = sum(descriptor.dtype.itemsize for descriptor in extras)
    laszip = laszip_record(kind, extra) if compress else None
    records = [*records, at.record_bytes(at.EXTRA_BYTES, b"".join(e.raw for e in extras), b"Extra Bytes Record")]
    records += [at.record_bytes(at.LASZIP, laszip, b"laszip")] if laszip else []
    start = size + sum(map(len, records)) + len(padding)
    patched = bytearray(header)
    struct.pack_into(
        at.SIZES_CODE,
        patched,
        at.SIZES,
        size,
        start,
        len(records),
        kind | at.COMPRESSED * compress,
        standard + extra,
        count,
    )
    file.write(patched + b"".join(records) + padding)
    return laszip


def _is_stale(record: at.Record) -> bool:
    """Whether a record is written anew, or is a COPC index, which would no longer match the file."""
    return record.key in (at.EXTRA_BYTES, at.LASZIP) or record.key[0] == b"copc"


def _class_names(content: Content) -> list[bytes]:
    """The record that names the codes of the new column, if that has any."""
    names = (content.added.schema.metadata or {}).get(b"codes")
    if names and len(names) >= 2**16:
        raise ValueError("the names of the classes are too many for a LAS record; write CSV or Parquet")
    return [at.record_bytes(at.CLASS_NAMES, names, b"Codes of the predicted classes")] if names else []


def _copy_closing(file: IO[bytes], layout: at.Layout) -> None:
    """Copy the records that follow the points, and make the header point to them."""
    closing = [record for record in layout.closing if not _is_stale(record)]
    first = file.tell()
    waves = 0
    with layout.path.open("rb") as old:
        for record in closing:
            waves = file.tell() if record.key == at.WAVES else waves
            left = len(record.head) + record.size
            old.seek(record.start)
            while left and (chunk := old.read(min(left, _COPIED_AT_ONCE))):
                left -= file.write(chunk)
    if layout.header[25] >= 3 and len(layout.header) >= at.CLOSING:
        file.seek(at.ENCODING)
        file.write(bytes([layout.header[at.ENCODING] & ~(0 if waves else at.INTERNAL_WAVEFORMS)]))
        file.seek(at.WAVEFORMS)
        file.write(struct.pack("<Q", waves))
        if layout.header[25] >= 4:
            file.write(struct.pack("<QI", first if closing else 0, len(closing)))


def _extend(file: IO[bytes], source: LasTable, content: Content, *, compress: bool) -> None:
    """Each point, the header and its records are copied byte for byte."""
    layout = source.layout
    added = Added(content)

    def batches() -> Iterator[Array]:
        for old in source.points_as_bytes():
            batch = content.added.take(len(old))
            new = np.hstack([old, *added.pack(batch)])
            if content.classification:
                classify_points(source.standard_fields(new), batch[0])
            yield new

    names = _class_names(content)
    kept = [record for record in layout.records if not (_is_stale(record) or (names and record.key == at.CLASS_NAMES))]
    records = [record.head + layout.data(record) for record in kept] + names
    extras = [*source.extras, *added.descriptors]
    laszip = _start(file, layout.header, records, layout.padding, extras, source.standard.size, compress=compress)
    write_points(file, of_one_channel(batches(), layout.point_format) if compress else batches(), laszip)
    _copy_closing(file, layout)


def write(path: Path, suffix: str, content: Content) -> None:
    with path.open("wb") as file:
        if isinstance(content.source, LasTable):
            _extend(file, content.source, content, compress=suffix == ".laz")
        else:
            plan = Plan(content)
            laszip = _start(
                file,
                plan.header,
                plan.records + _class_names(content),
                b"",
                plan.extras,
                plan.format.size,
                compress=suffix == ".laz",
            )
            batches = content.source.typed_batches(codes=False)
            write_points(file, (plan.pack(batch, content.added.take(len(batch))) for batch in batches), laszip)
