"""The stages of a job: how far each is, for whoever listens, and how long it took. The library prints nothing."""

from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from itertools import pairwise
from time import perf_counter
from typing import Any, TypeVar

T = TypeVar("T")

listener: ContextVar[Callable[[Sequence[Any], str], Iterable[Any]] | None] = ContextVar("listener", default=None)


def tracked(steps: Sequence[T], stage: str) -> Iterable[T]:
    listen = listener.get()
    return listen(steps, stage) if listen and len(steps) > 1 else steps


def slices(total: int, step: int, stage: str) -> Iterable[slice]:
    """Pieces of range(total). Between two, Python sees Ctrl-C."""
    return tracked([slice(start, min(start + step, total)) for start in range(0, total, max(step, 1))], stage)


def split(whole: slice, count: int) -> list[slice]:
    """``count`` nearly equal pieces."""
    edges = [whole.start + (whole.stop - whole.start) * i // count for i in range(count + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


class Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._last = perf_counter()

    def lap(self, stage: str) -> None:
        """Charge the time since the last lap to ``stage``."""
        last = self._last
        self._last = perf_counter()
        self.seconds[stage] = self.seconds.get(stage, 0.0) + self._last - last
