"""A table's columns as the standard fields of LAS 1.4 want them."""

import struct

import pyarrow as pa
import pyarrow.compute as pc

from ..folder import Folder
from ..table import Table
from .layout import ENCODING, HAS_TIME_OFFSET, TIME_OFFSET
from .reader import LasTable

HEIGHTS = ("z", "elevation", "elev", "height", "altitude", "alt")
COLOURS = ("red", "green", "blue")
_ANGLE_STEP = 0.006  # A scan angle is stored in steps of this many degrees.
_WEEK = 7 * 24 * 3600


def las_parts(source: Table) -> list[LasTable]:
    return [part for part in (source.parts if isinstance(source, Folder) else [source]) if isinstance(part, LasTable)]


def modernised(columns: dict[str, pa.Array]) -> dict[str, pa.Array]:
    """Point formats before 6 have a scan angle in whole degrees. It joins that of the later ones."""
    rank = columns.get("scan_angle_rank")
    if rank is None or not pa.types.is_integer(rank.type) or (pc.max(pc.abs(rank.cast(pa.int64()))).as_py() or 0) > 180:
        return columns
    angle = pc.round(pc.divide(rank.cast(pa.float64()), _ANGLE_STEP)).cast(pa.int16())
    if "scan_angle" in columns:
        if pc.any(pc.and_(rank.is_valid(), columns["scan_angle"].is_valid())).as_py():
            return columns
        angle = pc.coalesce(columns["scan_angle"], angle)
    return {name: cells for name, cells in columns.items() if name != "scan_angle_rank"} | {"scan_angle": angle}


def _clock(header: bytes) -> tuple[bool, int | None]:
    stated = header[25] >= 5 and header[ENCODING] & HAS_TIME_OFFSET and len(header) >= TIME_OFFSET + 2
    return bool(header[ENCODING] & 1), struct.unpack_from("<H", header, TIME_OFFSET)[0] if stated else None


def clock(source: Table, earliest: float, latest: float) -> tuple[bool, int | None]:
    """Whether GPS times count from an epoch and not from a week's start; and the offset that LAS 1.5 may state."""
    clocks = {_clock(part.layout.header) for part in las_parts(source) if "gps_time" in part.names}
    if len(clocks) > 1:
        raise ValueError(
            "the tiles count their GPS times from different starts, and one file can state only one; write a folder"
        )
    return clocks.pop() if clocks else (earliest < 0 or latest > _WEEK, None)
