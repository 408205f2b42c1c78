"""Point records as rows of bytes, to and from plain or compressed files."""

import io
import struct
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np

from ..._base.types import Array
from .layout import LASZIP, Layout

_POINTWISE = b"\1\0"
_ITEMS, _WAVEPACKET13 = 34, 9  # Where the LASzip record lists its items, and the type of one.
_FLAGS, _CHANNEL = 15, 0x30  # The byte of a point that holds its scanner channel, and the bits.
_WAVE_PACKET, _PACKET_BYTES = {9: 30, 10: 38}, 29  # Where the packet starts, by point format.


def read_points(layout: Layout, step: int) -> Iterator[Array]:
    short = ValueError(f"{layout.path} is cut short: its header promises {layout.count:,} points")
    sizes = (min(step, layout.count - start) for start in range(0, layout.count, step))
    with layout.path.open("rb") as file:
        file.seek(layout.points_start)
        if not layout.compressed:
            for size in sizes:
                if file.readinto((points := np.empty((size, layout.point_size), np.uint8)).data) < points.size:
                    raise short
                yield points
            return
        import lazrs

        if not (about := layout.find(LASZIP)) or about[0].startswith(_POINTWISE):
            raise ValueError(f"{layout.path} has an old or unknown compression, with no chunks; convert it with laszip")
        try:
            if lazrs.LazVlr(about[0]).item_size() != layout.point_size:
                raise ValueError(f"{layout.path} is damaged: its header and its compression disagree on a point's size")
            source = lazrs.ParLasZipDecompressor(file, about[0])
            for size in sizes:
                source.decompress_many(data := bytearray(size * layout.point_size))
                yield np.frombuffer(data, np.uint8).reshape(size, -1)
        except BaseException as error:  # A panic in lazrs is no Exception.
            if type(error).__name__ not in ("LazrsError", "PanicException"):
                raise
            raise ValueError(f"{layout.path} is not a whole LAZ file: {error}") from None


class _Watched(io.RawIOBase):
    """lazrs hides why a write failed, and complains again as it cleans up. This keeps the cause for later."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.failure: BaseException | None = None

    def _call(self, method: str, fallback: int, *arguments: Any) -> Any:
        try:
            return fallback if self.failure or self._file.closed else getattr(self._file, method)(*arguments)
        except (OSError, KeyboardInterrupt) as error:
            self.failure = error
            return fallback

    def write(self, data: Any) -> int:
        return self._call("write", len(data), data)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._call("seek", 2**40, offset, whence)

    def flush(self) -> None:
        self._call("flush", 0)

    def check(self) -> None:
        if self.failure:
            raise self.failure


def laszip_record(point_format: int, extra_bytes: int) -> bytes:
    import lazrs

    record = bytearray(lazrs.LazVlr.new_for_compression(point_format, extra_bytes).record_data())
    for item in range(_ITEMS, len(record), 6):  # Each has a type, a size and a version.
        if struct.unpack_from("<H", record, item)[0] == _WAVEPACKET13:
            struct.pack_into("<H", record, item + 4, 1)  # lazrs states version 2, which LASzip does not know.
    return bytes(record)


def of_one_channel(batches: Iterable[Array], point_format: int) -> Iterator[Array]:
    """Pass the points on, unless they have waveforms from several scanner channels, which lazrs would corrupt."""
    channels, waveforms = set(), False
    for points in batches:
        if (start := _WAVE_PACKET.get(point_format)) is not None:
            channels |= set(np.unique(points[:, _FLAGS] & _CHANNEL).tolist())
            waveforms = waveforms or bool(points[:, start : start + _PACKET_BYTES].any())
            if waveforms and len(channels) > 1:
                raise ValueError(
                    "the points have waveforms from several scanner channels, which lazrs would corrupt; write .las"
                )
        yield points


def write_points(file: IO[bytes], batches: Iterable[Array], laszip: bytes | None) -> None:
    if laszip is None:
        for points in batches:
            file.write(points.data)
        return
    import lazrs

    sink = lazrs.ParLasZipCompressor(watched := _Watched(file), lazrs.LazVlr(laszip))
    for points in batches:
        sink.compress_many(points.reshape(-1))
        watched.check()
    sink.done()
    del sink
    watched.check()
    file.seek(0, io.SEEK_END)
