"""Long loops say how far they are, to whoever listens. The library itself prints nothing."""

from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from itertools import pairwise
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
