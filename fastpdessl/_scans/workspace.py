"""Where tiles wait between passes, and who works on them."""

import os
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base.progress import slices
from .._base.threads import at_most, thread_map, threads
from .._base.types import Array

_TILES_AT_ONCE = 4


class TileStore(Protocol):
    def put(self, name: str, array: Array) -> None: ...

    def get(self, name: str) -> Array:
        """A stored array. It may be mapped from a file, so keep only copies of its parts."""

    def drop(self, name: str) -> None: ...


class InMemory:
    def __init__(self) -> None:
        self._arrays: dict[str, Array] = {}

    def put(self, name: str, array: Array) -> None:
        self._arrays[name] = array

    def get(self, name: str) -> Array:
        return self._arrays[name]

    def drop(self, name: str) -> None:
        del self._arrays[name]


@dataclass(frozen=True)
class InFolder:
    folder: Path

    def put(self, name: str, array: Array) -> None:
        """A task that runs twice must not cut short a file that another is reading."""
        draft = self.folder / f"{name}.{os.urandom(4).hex()}"
        with draft.open("wb") as file:
            np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
            file.write(array.data)  # NumPy's own writer would hide the cause of a failure.
        draft.replace(self.folder / name)

    def get(self, name: str) -> Array:
        return np.asarray(np.load(self.folder / name, mmap_mode="r"))

    def drop(self, name: str) -> None:
        (self.folder / name).unlink()


class Pieces(NamedTuple):
    """A table that is stored in runs of rows."""

    store: TileStore
    name: str
    edges: list[int]
    """The first row of each piece, and then the number of rows."""

    def _piece(self, number: int) -> Array:
        return self.store.get(f"{self.name}-{self.edges[number]}")

    def between(self, start: int, stop: int) -> Array:
        numbers = range(bisect_right(self.edges, start) - 1, bisect_left(self.edges, stop))
        parts = [self._piece(i)[max(start - self.edges[i], 0) : stop - self.edges[i]] for i in numbers]
        return parts[0] if len(parts) == 1 else np.vstack(parts)

    def take(self, rows: Array) -> Array:
        table = np.empty((len(rows), self._piece(0).shape[1]), np.uint16)
        piece = np.searchsorted(self.edges, rows, "right") - 1
        for number in np.unique(piece):
            table[piece == number] = self._piece(number)[rows[piece == number] - self.edges[number]]
        return table


def _on_threads(function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> list[Any]:
    """Few tiles are in hand at once, since each takes about 100 MB. A thread that is idle helps within one."""
    count = threads()

    def run(task: tuple[Any, ...]) -> Any:
        with at_most(count):
            return function(*task)

    with at_most(min(count, _TILES_AT_ONCE)):
        groups = slices(len(tasks), 8 * _TILES_AT_ONCE, "shape")
        return [result for group in groups for result in thread_map(run, tasks[group])]


@dataclass(frozen=True)
class Workspace:
    store: TileStore = field(default_factory=InMemory)
    run: Callable[[Callable[..., Any], Sequence[tuple[Any, ...]]], Sequence[Any]] = _on_threads
    """Calls a function with each tuple of arguments."""
