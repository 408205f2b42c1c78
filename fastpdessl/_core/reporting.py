"""What the library tells its caller: warnings, and the progress and time of each stage. It prints nothing."""

import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from itertools import pairwise
from time import perf_counter
from typing import Any, TypeVar

T = TypeVar("T")

listener: ContextVar[Callable[[Sequence[Any], str], Iterable[Any]] | None] = ContextVar("listener", default=None)


class ConvergenceWarning(UserWarning):
    """An iteration stopped before it met its tolerance.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ConvergenceWarning)  # A solve in this block would raise it.
    """

    __module__ = "fastpdessl"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, blaming the first caller outside this package."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("fastpdessl."):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def name_rows(rows: Any, noun: str = "row") -> str:
    """'row 3', or 'rows 3, 5, ... (40 in all)'."""
    listed = ", ".join(str(row) for row in rows[:8])
    if len(rows) == 1:
        return f"{noun} {listed}"
    return f"{noun}s {listed}" + (f", ... ({len(rows)} in all)" if len(rows) > 8 else "")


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
