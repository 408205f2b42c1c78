"""The container of a saved model: a ZIP archive of arrays and JSON, with checksums. Nothing is ever unpickled."""

import ast
import datetime
import json
import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, NamedTuple
from uuid import UUID

import numpy as np
from numpy.lib import format as npy

from .. import __version__
from .storage import MODEL_PARTS, find, name_and_state, restore
from .types import Array, State

_LONGEST = 2**22
_ALIGN = 64
FORMAT, VERSION = "fastpdessl model", 5
_INDEX = "model.json"
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, LookupError, TypeError, AttributeError,
    ArithmeticError, RuntimeError, SyntaxError, TokenError,
)  # fmt: skip


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type of an NPY file.

    NumPy has no public reader or writer for a header of version 3.0, whose names are UTF-8.
    """
    if (version := npy.read_magic(file)) != (3, 0):
        read = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        return read(file, _LONGEST)
    try:
        about = ast.literal_eval(file.read(min(struct.unpack("<I", file.read(4))[0], _LONGEST)).decode())
        return tuple(map(int, about["shape"])), bool(about["fortran_order"]), npy.descr_to_dtype(about["descr"])
    except (struct.error, SyntaxError, TypeError, KeyError, RecursionError) as error:
        raise ValueError(f"its header is damaged: {error}") from None


def write_header(file: IO[bytes], dtype: np.dtype, shape: tuple[int, ...]) -> None:
    """Write the header in the oldest version of the format that can hold it."""
    text = repr({"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": tuple(map(int, shape))}).encode()
    version, code = (3, "<I") if not text.isascii() else (1, "<H") if len(text) < 2**16 - _ALIGN else (2, "<I")
    text += b" " * (-(len(text) + 9 + struct.calcsize(code)) % _ALIGN) + b"\n"
    file.write(npy.magic(version, 0) + struct.pack(code, len(text)) + text)


class _Type(NamedTuple):
    kind: type
    encode: Callable[[Any], Any]
    decode: Callable[[Any], Any]


def _tagged(item: Any) -> list[Any]:
    for tag, row in _TYPES.items():
        if type(item) is row.kind or (tag in ("numpy", "datetime") and isinstance(item, row.kind)):
            return [tag, row.encode(item)]
    raise TypeError(
        f"cannot save the class {item!r}: a {type(item).__name__} would need pickle; use text, numbers, dates or tuples"
    )


def _untagged(pair: list[Any]) -> Any:
    tag, value = pair
    return _TYPES[tag].decode(value)


_TYPES = {
    "numpy": _Type(np.generic, np.asarray, lambda array: array[()]),
    **{kind.__name__: _Type(kind, kind, kind) for kind in (bool, int, float, str)},
    "bytes": _Type(bytes, bytes.hex, bytes.fromhex),
    "decimal": _Type(Decimal, str, Decimal),
    "uuid": _Type(UUID, str, UUID),
    "datetime": _Type(datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat),
    "date": _Type(datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": _Type(datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "tuple": _Type(tuple, lambda items: list(map(_tagged, items)), lambda pairs: tuple(map(_untagged, pairs))),
}


def encode_classes(classes: Array) -> Array | list[Any]:
    return list(map(_tagged, classes.tolist())) if classes.dtype.hasobject else classes


def decode_classes(stored: Array | list[Any]) -> Array:
    return stored if isinstance(stored, np.ndarray) else np.fromiter(map(_untagged, stored), object, len(stored))


class _Refusal(Exception):
    """The file is sound, but not for this version to read."""


def write(path: Path, contents: State) -> None:
    arrays: dict[str, Array] = {}

    def encode(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            arrays[member := f"{len(arrays)}.npy"] = item
            return {"$array": member}
        if isinstance(item, np.generic):
            return item.item()
        name, state = name_and_state(item)
        return {"$part": name, **state}

    index = {"format": FORMAT, "version": VERSION, "written by": __version__, "model": contents}
    text = json.dumps(index, default=encode, indent=1)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(_INDEX, text)
        for member, array in arrays.items():
            with archive.open(member, "w", force_zip64=True) as file:
                npy.write_array(file, array, allow_pickle=False)


def is_model(path: Path) -> bool:
    with suppress(*_DAMAGE), zipfile.ZipFile(path) as archive:
        return _INDEX in archive.namelist()
    return False


def _read_array(archive: zipfile.ZipFile, member: str) -> Array:
    """The checksum comes first, so that NumPy parses no damaged header, and the size next, before it takes memory."""
    with archive.open(member) as file:
        while file.read(2**24):
            pass
        size = file.tell()
        file.seek(0)
        shape, _, dtype = read_header(file)
        if file.tell() + math.prod(shape) * dtype.itemsize != size:
            raise ValueError(f"{member} has not the size of its array")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def _contents(archive: zipfile.ZipFile) -> State:
    index = json.loads(text := archive.read(_INDEX))
    if not isinstance(index, dict) or index.get("format") != FORMAT:
        raise _Refusal("is not a fastpdessl model")
    newer = f"was saved by a newer fastpdessl ({index.get('written by')}); upgrade to read it"
    if index["version"] > VERSION:
        raise _Refusal(f"has format version {index['version']}, and this version reads up to {VERSION}: it {newer}")

    def decode(item: State) -> Any:
        if "$array" in item:
            array = _read_array(archive, item["$array"])
            return array.astype(array.dtype.newbyteorder("="), copy=False)
        if "$part" not in item:
            return item
        name = item.pop("$part")
        if not (name in MODEL_PARTS or find(lambda known, _: known == name and known in MODEL_PARTS)):
            raise _Refusal(f"holds an unknown part, {name!r}: it {newer}")
        return restore(name, item)

    return json.loads(text, object_hook=decode)["model"]


@contextmanager
def read(path: Path) -> Iterator[State]:
    """The contents. If they fail to make sense within the block, the file is reported as damaged."""
    with path.open("rb") as file:
        head = file.read(30 + len(_INDEX))  # The index comes first, so even a file that is cut short is known.
        ours = head.startswith(b"PK") and head.endswith(_INDEX.encode())
        try:
            if not (ours or (zipfile.is_zipfile(file) and _INDEX in zipfile.ZipFile(file).namelist())):
                short = len(head) < 30 + len(_INDEX) and b"PK".startswith(head[:2])
                raise _Refusal("is damaged: it is empty or cut short" if short else "is not a fastpdessl model")
            with zipfile.ZipFile(file) as archive:
                yield _contents(archive)
        except _Refusal as refusal:
            raise ValueError(f"{path} {refusal}") from None
        except _DAMAGE as error:
            raise ValueError(f"{path} is damaged or cut short: {type(error).__name__}: {error}") from None
