"""One file of arrays and JSON: a ZIP archive, so that each member has a checksum. Nothing is ever unpickled."""

import json
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tokenize import TokenError
from typing import Any, Protocol, Self

import numpy as np
from numpy.lib import format as npy

from .. import __version__
from .._base.types import Array, State
from .npy_header import read_header

FORMAT, VERSION = "fastpdessl model", 5
_INDEX = "model.json"
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, LookupError, TypeError, AttributeError,
    ArithmeticError, RuntimeError, SyntaxError, TokenError,
)  # fmt: skip


class Part(Protocol):
    def state(self) -> State: ...

    @classmethod
    def restore(cls, *arguments: Any, **state: Any) -> Self: ...


class _Refusal(Exception):
    """The file is sound, but not for this version to read."""


def write(path: Path, contents: State, parts: Mapping[str, type[Part]]) -> None:
    arrays: dict[str, Array] = {}
    names = {kind: name for name, kind in parts.items()}

    def encode(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            arrays[member := f"{len(arrays)}.npy"] = item
            return {"$array": member}
        return item.item() if isinstance(item, np.generic) else {"$part": names[type(item)], **item.state()}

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


def _contents(archive: zipfile.ZipFile, parts: Mapping[str, type[Part]]) -> State:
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
        if (name := item.pop("$part")) not in parts:
            raise _Refusal(f"holds an unknown part, {name!r}: it {newer}")
        return parts[name].restore(**item)

    return json.loads(text, object_hook=decode)["model"]


@contextmanager
def read(path: Path, parts: Mapping[str, type[Part]]) -> Iterator[State]:
    """The contents. If they fail to make sense within the block, the file is reported as damaged."""
    with path.open("rb") as file:
        head = file.read(30 + len(_INDEX))  # The index comes first, so even a file that is cut short is known.
        ours = head.startswith(b"PK") and head.endswith(_INDEX.encode())
        try:
            if not (ours or (zipfile.is_zipfile(file) and _INDEX in zipfile.ZipFile(file).namelist())):
                short = len(head) < 30 + len(_INDEX) and b"PK".startswith(head[:2])
                raise _Refusal("is damaged: it is empty or cut short" if short else "is not a fastpdessl model")
            with zipfile.ZipFile(file) as archive:
                yield _contents(archive, parts)
        except _Refusal as refusal:
            raise ValueError(f"{path} {refusal}") from None
        except _DAMAGE as error:
            raise ValueError(f"{path} is damaged or cut short: {type(error).__name__}: {error}") from None
