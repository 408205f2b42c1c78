"""The descriptors of a LAS file's extra dimensions."""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

_TYPES = ("u1", "i1", "<u2", "<i2", "<u4", "<i4", "<u8", "<i8", "<f4", "<f8")
_SIZE, _NAME = 192, 32
_HAS_NO_DATA, _HAS_SCALE, _HAS_OFFSET = 1, 8, 16
_NO_DATA, _SCALE, _OFFSET = 40, 112, 136
_WIDE = {"u": "<u8", "i": "<i8", "f": "<f8"}


@dataclass(frozen=True)
class Descriptor:
    raw: bytes

    @classmethod
    def new(cls, name: str, dtype: np.dtype, no_data: Any = None) -> "Descriptor":
        """A descriptor with no minimum or maximum, since those are not known while it is written."""
        if len(encoded := name.encode()) > _NAME:
            raise ValueError(
                f"LAS cannot hold the name {name!r}, which is over {_NAME} bytes long; write Parquet instead"
            )
        code = list(map(np.dtype, _TYPES)).index(dtype) + 1
        head = struct.pack("<2xBB32s4x", code, _HAS_NO_DATA * (no_data is not None), encoded)
        return cls((head + np.array(no_data or 0, _WIDE[dtype.kind]).tobytes()).ljust(_SIZE, b"\0"))

    @property
    def name(self) -> str:
        return self.raw[4 : 4 + _NAME].split(b"\0")[0].decode(errors="replace")

    @property
    def dtype(self) -> np.dtype:
        """Type 0 is plain bytes, counted by the options. Types above 10 are pairs and triples."""
        code, options = self.raw[2:4]
        if code > 3 * len(_TYPES):
            raise ValueError(f"the extra dimension {self.name!r} has the unknown type {code}")
        count, base = (
            (options, "u1") if code == 0 else ((code - 1) // len(_TYPES) + 1, _TYPES[(code - 1) % len(_TYPES)])
        )
        return np.dtype(base) if count == 1 else np.dtype((base, (count,)))

    def _stated(self, bit: int, offset: int, code: str) -> Any:
        if not (self.raw[2] and self.raw[3] & bit):
            return None
        return np.frombuffer(self.raw, code, 3, offset)[slice(*self.dtype.shape) if self.dtype.shape else 0]

    def decode(self, stored: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The values in real units, and the mask of those that stand for no data."""
        no_data = self._stated(_HAS_NO_DATA, _NO_DATA, _WIDE[stored.dtype.kind])
        scale, offset = self._stated(_HAS_SCALE, _SCALE, "<f8"), self._stated(_HAS_OFFSET, _OFFSET, "<f8")
        values = stored if scale is None else stored * scale
        with np.errstate(over="ignore"):
            mask = None if no_data is None else stored == no_data.astype(stored.dtype)
        return values if offset is None else values + offset, mask


def describe(records: list[bytes], room: int) -> list[Descriptor]:
    """Descriptors for exactly the ``room`` bytes after the standard fields. Those that have none are given some."""
    found = [Descriptor(data[i : i + _SIZE]) for data in records for i in range(0, len(data) - _SIZE + 1, _SIZE)] * (
        room > 0
    )
    if (left := room - sum(descriptor.dtype.itemsize for descriptor in found)) < 0:
        raise ValueError("its extra dimensions are larger than its points")
    # Each byte gets a descriptor of its own, since laspy reads the count of a plain run of bytes as flags.
    return found + [Descriptor.new(f"undescribed_{room - left + i + 1}", np.dtype("u1")) for i in range(left)]
