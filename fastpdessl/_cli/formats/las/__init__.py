"""LAS and LAZ, from version 1.0 to 1.5. This module finds the parts of a file.

laspy knows the point formats and the extra dimensions, and makes the header of a new file. lazrs compresses.

An existing header and its records are copied as bytes, because a round trip through laspy 2.7 loses data. It drops a
dimension's ``no_data``, the waveforms of version 1.3, the point count for readers before 1.4, the punctuation in the
names of classes, and the last letter of a long user id. It cannot write version 1.0, or read a dimension that is
described in Latin-1.
"""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from laspy.extradims import get_id_for_extra_dim_type
from laspy.vlrs.known import ExtraBytesStruct

from ...._core.reporting import warn
from ..geometry import has_unit

# Offsets in the header.
ENCODING, SIZES, SCALES, WAVEFORMS, CLOSING, COUNT = 6, 94, 131, 227, 235, 247
SIZES_CODE = "<HIIBHI"  # The header's size, the points' offset, records, point format, point size, old count.
INTERNAL_WAVEFORMS, EXTERNAL_WAVEFORMS = 2, 4
TIME_OFFSET, HAS_TIME_OFFSET = 391, 0x40  # From version 1.5: a place in the header, and a bit of the encoding.
COMPRESSED = 0x80
_HEAD, _CLOSING_HEAD = struct.Struct("<H16sHH32s"), struct.Struct("<H16sHQ32s")

Key = tuple[bytes, int]
EXTRA_BYTES = (b"LASF_Spec", 4)
CLASS_NAMES = (b"fastpdessl", 1)
"""A JSON object of the names of the predicted classes, and their codes."""
LASZIP = (b"laszip encoded", 22204)
WAVES = (b"LASF_Spec", 65535)
WKT, GEO_KEYS = (b"LASF_Projection", 2112), (b"LASF_Projection", 34735)
_PROJECTED_CRS, _GEOGRAPHIC_CRS, _VERTICAL_CRS, _VERTICAL_UNIT, _USER_DEFINED = 3072, 2048, 4096, 4099, 32767
_MODEL, _LINEAR_UNIT, _PROJECTION = 1024, 3076, 3074
_PROJECTED, _GEOGRAPHIC = 1, 2
_METRE, _FOOT, _US_FOOT = 9001, 9002, 9003
# EPSG's vertical systems that are in feet; and NAVD88 and NGVD29, each by its unit.
_IN_FEET = {5614, 5702, 5754, 6130, 6131, 6132, 6358, 6360, 6640, 8050, 8051, 8052, 8053, 8228}
_BY_UNIT = ({_METRE: 5703, _US_FOOT: 6360, _FOOT: 8228}, {_METRE: 7968, _US_FOOT: 5702})
_NO_SYSTEMS = range(5600)  # GeoTIFF 1.0 has codes for ellipsoids and datums here, beside EGM2008 and NZVD2009.
_DESCRIPTOR_BYTES, _NAME_BYTES, _LAST_TYPE = 192, 32, 30


class Record(NamedTuple):
    """A variable-length record. Its data stay in the file, since waveforms may be huge."""

    key: Key
    start: int
    head: bytes
    size: int


def record_bytes(key: Key, data: bytes, description: bytes) -> bytes:
    if len(data) >= 2**16:
        raise ValueError(f"LAS cannot hold so many columns or so long a CRS: a record has at most {2**16 - 1:,} bytes")
    return _HEAD.pack(0, *key, len(data), description) + data


def _records(file: IO[bytes], start: int, count: int, head: struct.Struct, end: int) -> list[Record]:
    found = []
    for _ in range(count):
        file.seek(start)
        _, user, number, size, _ = head.unpack(raw := file.read(head.size))
        found.append(Record((user.split(b"\0")[0], number), start, raw, size))
        if (start := start + head.size + size) > end:
            raise struct.error("a record runs past its end")
    return found


@dataclass(frozen=True)
class Layout:
    path: Path
    header: bytes
    records: list[Record]
    padding: bytes
    """What lies between the records and the points."""
    closing: list[Record]
    """The records after the points."""
    points_start: int
    point_format: int
    point_size: int
    count: int
    compressed: bool

    @classmethod
    def of(cls, path: Path) -> "Layout":
        try:
            with path.open("rb") as file:
                return cls._read(path, file, path.stat().st_size)
        except (struct.error, OverflowError):
            raise ValueError(f"{path} is not a whole LAS or LAZ file: it is damaged or cut short") from None

    @classmethod
    def _read(cls, path: Path, file: IO[bytes], end: int) -> "Layout":
        if not (header := file.read(2**16)).startswith(b"LASF"):
            raise ValueError(f"{path} is not a whole LAS or LAZ file: it does not start with LASF")
        size, start, count, kind, point_size, points = struct.unpack_from(SIZES_CODE, header, SIZES)
        header = header[:size]
        closing = []
        if not WAVEFORMS <= size <= start <= end:
            raise struct.error("the header's sizes disagree")
        records = _records(file, size, count, _HEAD, start)
        file.seek(records[-1].start + _HEAD.size + records[-1].size if records else size)
        padding = file.read(start - file.tell())
        if header[25] >= 4:
            points = struct.unpack_from("<Q", header, COUNT)[0] or points
            first, number = struct.unpack_from("<QI", header, CLOSING)
            closing = _records(file, first, number, _CLOSING_HEAD, end)
        waves = struct.unpack_from("<Q", header, WAVEFORMS)[0] if header[25] >= 3 and size >= CLOSING else 0
        if waves and header[ENCODING] & INTERNAL_WAVEFORMS and all(record.start != waves for record in closing):
            try:
                closing.append(_records(file, waves, 1, _CLOSING_HEAD, end)[0]._replace(key=WAVES))
            except (struct.error, OverflowError):
                warn(f"{path} points to waveforms that it does not hold; the output will not")
        return cls(path, header, records, padding, closing, start, kind & 0x3F, point_size, points, kind >= COMPRESSED)

    def data(self, record: Record) -> bytes:
        with self.path.open("rb") as file:
            file.seek(record.start + len(record.head))
            return file.read(record.size)

    def find(self, key: Key) -> list[bytes]:
        return [self.data(record) for record in (*self.records, *self.closing) if record.key == key]

    def crs(self) -> tuple[str | None, bool]:
        """The CRS, and whether it lacks a vertical system that the file names."""
        if texts := [text for data in self.find(WKT) if (text := data.split(b"\0")[0].decode(errors="replace"))]:
            return texts[0], False
        for data in self.find(GEO_KEYS):
            entries = struct.iter_unpack("<4H", data[8 : len(data) // 8 * 8])
            keys = {key: value for key, place, _, value in entries if not place}
            if code := _horizontal_system(keys):
                height = _vertical_system(named := keys.get(_VERTICAL_CRS, 0), keys.get(_VERTICAL_UNIT))
                return f"EPSG:{code}" + f"+{height}" * bool(height), bool(named and not height)
        return None, False


def _horizontal_system(keys: dict[int, int]) -> int | None:
    """The EPSG system that GeoTIFF keys name, if it is of their model type and in their unit of length."""
    model = keys.get(_MODEL) or (_PROJECTED if keys.get(_PROJECTED_CRS) or _PROJECTION in keys else _GEOGRAPHIC)
    code = keys.get({_PROJECTED: _PROJECTED_CRS, _GEOGRAPHIC: _GEOGRAPHIC_CRS}.get(model, 0), 0)
    unit = keys.get(_LINEAR_UNIT) if model == _PROJECTED else None
    return code if 0 < code < _USER_DEFINED and (not unit or has_unit(code, unit)) else None


def _vertical_system(code: int, unit: int | None) -> int | None:
    """The EPSG system of heights with this code and unit, if that is sure."""
    if (code in _NO_SYSTEMS and code not in (3855, 4440)) or code >= _USER_DEFINED:
        return None
    if unit and (family := next((each for each in _BY_UNIT if code in each.values()), None)):
        return family.get(unit)
    return code if not unit or (unit == _METRE and code not in _IN_FEET) else None


@dataclass(frozen=True)
class Descriptor:
    """Of an extra dimension."""

    raw: bytes

    @classmethod
    def new(cls, name: str, dtype: np.dtype, no_data: Any = None) -> "Descriptor":
        """A descriptor with no minimum or maximum, since those are not known while it is written."""
        if len(name.encode()) > _NAME_BYTES:
            raise ValueError(
                f"LAS cannot hold the name {name!r}, which is over {_NAME_BYTES} bytes long; write Parquet instead"
            )
        fields = cls(bytes(_DESCRIPTOR_BYTES))._fields
        fields.name, fields.data_type = name.encode(), get_id_for_extra_dim_type(dtype)
        fields.no_data = None if no_data is None else [no_data]
        return cls(bytes(fields))

    @property
    def _fields(self) -> ExtraBytesStruct:
        return ExtraBytesStruct.from_buffer_copy(self.raw)

    @property
    def name(self) -> str:
        return self._fields.name.decode(errors="replace")

    @property
    def dtype(self) -> np.dtype:
        if (code := self._fields.data_type) > _LAST_TYPE:
            raise ValueError(f"the extra dimension {self.name!r} has the unknown type {code}")
        return self._fields.dtype()

    def decode(self, stored: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The values in real units, and the mask of those that stand for no data."""
        if not (fields := self._fields).data_type:  # Plain bytes have a count where others have their flags.
            return stored, None
        with np.errstate(over="ignore"):
            mask = None if fields.no_data is None else stored == fields.no_data
        values = stored if fields.scale is None else stored * np.array(fields.scale)
        return values if fields.offset is None else values + np.array(fields.offset), mask


def describe(records: list[bytes], room: int) -> list[Descriptor]:
    """Descriptors for exactly the ``room`` bytes after the standard fields. Those that have none are given some."""
    whole = b"".join(data[: len(data) - len(data) % _DESCRIPTOR_BYTES] for data in records) if room > 0 else b""
    found = [Descriptor(whole[i : i + _DESCRIPTOR_BYTES]) for i in range(0, len(whole), _DESCRIPTOR_BYTES)]
    if (left := room - sum(descriptor.dtype.itemsize for descriptor in found)) < 0:
        raise ValueError("its extra dimensions are larger than its points")
    # Each byte gets a descriptor of its own, since laspy reads the count of a plain run of bytes as flags.
    return found + [Descriptor.new(f"undescribed_{room - left + i + 1}", np.dtype("u1")) for i in range(left)]
