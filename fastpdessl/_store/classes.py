"""Classes of any plain type, as an array or as JSON, so that they come back with the types that they had."""

import datetime
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np

from .._base.types import Array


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


def encode(classes: Array) -> Array | list[Any]:
    return list(map(_tagged, classes.tolist())) if classes.dtype.hasobject else classes


def decode(stored: Array | list[Any]) -> Array:
    return stored if isinstance(stored, np.ndarray) else np.fromiter(map(_untagged, stored), object, len(stored))
