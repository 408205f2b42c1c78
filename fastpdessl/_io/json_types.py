"""The Arrow type that holds JSON values exactly. Where none does, they are kept as their JSON text."""

import json
from collections import defaultdict
from collections.abc import Iterable
from itertools import chain
from typing import Any

import pyarrow as pa

from .._base.errors import warn
from .limits import MAX_DEPTH
from .numbers import LARGEST_EXACT

_MOST_KEYS = 256  # An object with more keys is a mapping, and a column for each would be nearly empty.


def by_key(objects: Iterable[dict[str, Any]]) -> dict[str, list[Any]]:
    values = defaultdict(list)
    for members in objects:
        for key, value in members.items():
            values[key].append(value)
    return values


def _whole(text: str) -> str:
    """JSON can hold half of a surrogate pair, as from a cut emoji, and UTF-8 cannot."""
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


class Survey:
    """What the values under one key have been."""

    def __init__(self) -> None:
        self._kinds: set[type] = set()
        self._low = self._high = 0
        self._items: Survey | None = None
        self._members: dict[str, Survey] = defaultdict(Survey)

    def add(self, values: list[Any], depth: int = 0) -> "Survey":
        """Raises RecursionError past the limit on nesting, as the parser does much deeper."""
        if depth > MAX_DEPTH:
            raise RecursionError
        kinds = set(map(type, values))
        self._kinds |= kinds - {type(None)}

        def those(kind: type) -> list[Any]:
            return values if len(kinds) == 1 else [value for value in values if type(value) is kind]

        if int in kinds:
            self._low, self._high = min(self._low, *(whole := those(int))), max(self._high, *whole)
        if list in kinds:
            self._items = (self._items or Survey()).add(list(chain.from_iterable(those(list))), depth + 1)
        if dict in kinds and len(self._members) <= _MOST_KEYS:
            for key, members in list(by_key(those(dict)).items())[: _MOST_KEYS + 1]:
                self._members[key].add(members, depth + 1)
        return self

    def arrow_type(self) -> pa.DataType | None:
        kinds = self._kinds
        if kinds == {int}:
            signed = self._low >= -(2**63) and self._high < 2**63
            return pa.int64() if signed else pa.uint64() if self._low == 0 and self._high < 2**64 else None
        if float in kinds and kinds <= {int, float}:
            return pa.float64() if max(-self._low, self._high) <= LARGEST_EXACT else None
        if kinds == {list} and self._items:
            return None if (inner := self._items.arrow_type()) is None else pa.list_(inner)
        if kinds == {dict} and 0 < len(self._members) <= _MOST_KEYS:
            fields = [(key, member.arrow_type()) for key, member in self._members.items()]
            return pa.struct(fields) if all(kind is not None and key == _whole(key) for key, kind in fields) else None
        return pa.null() if not kinds else pa.string() if kinds == {str} else pa.bool_() if kinds == {bool} else None


def column(name: str, cells: list[Any], kind: pa.DataType | None) -> pa.Array:
    """``kind`` is from a ``Survey`` of all the cells."""
    if kind is None:
        warn(f"no one type holds the values of {name!r} exactly, so they are read as text")
        cells = [cell if cell is None or isinstance(cell, str) else json.dumps(cell) for cell in cells]
        kind = pa.string()
    try:
        return pa.array(cells, kind)
    except UnicodeError:
        warn(f"{name!r} holds half of a character, such as a cut emoji, which is read as U+FFFD")
        return pa.array(json.loads(_whole(json.dumps(cells, ensure_ascii=False))), kind)
