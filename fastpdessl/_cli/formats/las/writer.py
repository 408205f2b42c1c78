"""Write LAS or LAZ: a copy of a LAS file with dimensions added, or a new file from any table."""

import itertools
import json
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np

from ...._core.types import Array
from ..folder import files_below
from ..table import Content, Table
from . import (
    CLASS_NAMES,
    CLOSING,
    COMPRESSED,
    ENCODING,
    EXTRA_BYTES,
    INTERNAL_WAVEFORMS,
    LASZIP,
    SIZES,
    SIZES_CODE,
    WAVEFORMS,
    WAVES,
    Descriptor,
    Layout,
    Record,
    record_bytes,
)
from .from_table import Added, Plan, classify_points, las_parts
from .reader import LasTable, laszip_record, of_one_channel, write_points

_STANDARD = {
    0: ("never classified", "created never classified"), 1: ("unclassified", "unassigned"), 2: ("ground",),
    3: ("low vegetation",), 4: ("medium vegetation",), 5: ("high vegetation",), 6: ("building",),
    7: ("low point", "low point noise", "low noise", "noise"), 8: ("model key point",), 9: ("water",), 10: ("rail",),
    11: ("road surface", "road"), 12: ("overlap",), 13: ("wire guard", "wire guard shield"),
    14: ("wire conductor", "wire conductor phase"), 15: ("transmission tower",),
    16: ("wire structure connector",), 17: ("bridge deck", "bridge"), 18: ("high noise",), 19: ("overhead structure",),
    20: ("ignored ground",), 21: ("snow",), 22: ("temporal exclusion",),
}  # fmt: skip
_CODES = {name: code for code, names in _STANDARD.items() for name in names}
_FIRST_FREE = 64  # The specification leaves these to users.
_COPIED_AT_ONCE = 2**22


def class_codes(names: list[str], highest: int, earlier: dict[str, int]) -> tuple[list[int], list[str]]:
    """A code for each name, and the names that are not standard. Free codes stay within ``highest`` if they can.

    A name keeps its ``earlier`` free code, and no new name takes the code of one that has gone.
    """
    words = [" ".join(re.findall(r"[^\W_]+", name.casefold())) for name in names]
    known = [
        int(name) if re.fullmatch("0|[1-9][0-9]{0,8}", name) else _CODES.get(word, _CODES.get(word.removesuffix("s")))
        for name, word in zip(names, words, strict=True)
    ]
    known = [None if code in known[:i] else code for i, code in enumerate(known)]  # Classes must stay distinct.
    reserved = range(highest, max(_STANDARD), -1) if highest < _FIRST_FREE else ()
    kept = {name: code for name, code in earlier.items() if code not in known and max(_STANDARD) < code <= highest}
    taken = {*known, *kept.values()}
    free = (code for code in chain(reserved, itertools.count(_FIRST_FREE)) if code not in taken)
    others = [name for name, code in zip(names, known, strict=True) if code is None]
    codes = [kept.get(name) or next(free) if code is None else code for name, code in zip(names, known, strict=True)]
    return codes, others


def stated_codes(path: Path) -> dict[str, int]:
    """The classes' codes that an earlier run has written into a file, or into the first file of a folder."""
    files = [path / name for name in files_below(path, (".las", ".laz"), (".",))] if path.is_dir() else [path]
    with suppress(OSError, ValueError, IndexError, AttributeError, struct.error):
        codes = json.loads(Layout.of(files[0]).find(CLASS_NAMES)[-1])
        return {
            name: code
            for name, code in codes.items()
            if isinstance(code, int) and list(codes.values()).count(code) == 1
        }
    return {}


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
    size, _, _, kind, _, count = struct.unpack_from(SIZES_CODE, header, SIZES)
    kind = kind & 0x3F
    extra = sum(descriptor.dtype.itemsize for descriptor in extras)
    laszip = laszip_record(kind, extra) if compress else None
    records = [*records, record_bytes(EXTRA_BYTES, b"".join(e.raw for e in extras), b"Extra Bytes Record")]
    records += [record_bytes(LASZIP, laszip, b"laszip")] if laszip else []
    start = size + sum(map(len, records)) + len(padding)
    patched = bytearray(header)
    struct.pack_into(
        SIZES_CODE,
        patched,
        SIZES,
        size,
        start,
        len(records),
        kind | COMPRESSED * compress,
        standard + extra,
        count,
    )
    file.write(patched + b"".join(records) + padding)
    return laszip


def _is_stale(record: Record) -> bool:
    """Whether a record is written anew, or is a COPC index, which would no longer match the file."""
    return record.key in (EXTRA_BYTES, LASZIP) or record.key[0] == b"copc"


def _class_names(content: Content) -> list[bytes]:
    """The record that names the codes of the new column, if that has any."""
    names = (content.added.schema.metadata or {}).get(b"codes")
    if names and len(names) >= 2**16:
        raise ValueError("the names of the classes are too many for a LAS record; write CSV or Parquet")
    return [record_bytes(CLASS_NAMES, names, b"Codes of the predicted classes")] if names else []


def _copy_closing(file: IO[bytes], layout: Layout) -> None:
    """Copy the records that follow the points, and make the header point to them."""
    closing = [record for record in layout.closing if not _is_stale(record)]
    first = file.tell()
    waves = 0
    with layout.path.open("rb") as old:
        for record in closing:
            waves = file.tell() if record.key == WAVES else waves
            left = len(record.head) + record.size
            old.seek(record.start)
            while left and (chunk := old.read(min(left, _COPIED_AT_ONCE))):
                left -= file.write(chunk)
    if layout.header[25] >= 3 and len(layout.header) >= CLOSING:
        file.seek(ENCODING)
        file.write(bytes([layout.header[ENCODING] & ~(0 if waves else INTERNAL_WAVEFORMS)]))
        file.seek(WAVEFORMS)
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
    kept = [record for record in layout.records if not (_is_stale(record) or (names and record.key == CLASS_NAMES))]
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
