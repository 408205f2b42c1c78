"""Where tiles wait between passes, and who works on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .._base.progress import tracked
from .._base.types import Array


class Shelf(Protocol):
    def put(self, name: str, array: Array) -> None: ...

    def get(self, name: str) -> Array:
        """It may be mapped from a file, so keep only copies of its parts."""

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
        with (self.folder / name).open("wb") as file:
            np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
            file.write(array.data)  # NumPy's own writer would hide the cause of a failure.

    def get(self, name: str) -> Array:
        return np.asarray(np.load(self.folder / name, mmap_mode="r"))

    def drop(self, name: str) -> None:
        (self.folder / name).unlink()


def _in_turn(function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> list[Any]:
    return [function(*task) for task in tracked(tasks, "shape")]


@dataclass(frozen=True)
class Workspace:
    shelf: Shelf = field(default_factory=InMemory)
    run: Callable[[Callable[..., Any], Sequence[tuple[Any, ...]]], Sequence[Any]] = _in_turn
    """Calls a function with each tuple of arguments."""
