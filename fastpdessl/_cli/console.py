"""What the commands say while they work, and the threads that they may use."""

import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any, TypeVar

from .._core.reporting import listener

T = TypeVar("T")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """The text on one line, with escapes in place of the characters that steer a terminal or that XML forbids."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def _print(text: str, stream: IO[str]) -> None:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    text = printable(text)
    with suppress(OSError):  # The output files matter more than a reader or a terminal that has gone.
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def say(text: str) -> None:
    _print(text, sys.stdout)


def complain(text: str) -> None:
    _print(f"fastpdessl: {text}", sys.stderr)


def note(text: str) -> None:
    """How the input was read, or what was assumed."""
    complain(f"note: {text}")


def show_warnings() -> list[type[Warning]]:
    """Print warnings as one line each from now on, and list their categories."""
    shown = []

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        shown.append(category)
        complain(f"warning: {message}")

    warnings.filterwarnings("default", category=UserWarning)
    warnings.showwarning = show
    return shown


def stages(seconds: dict[str, float]) -> str:
    return ", ".join(f"{stage} {time:.2f} s" for stage, time in seconds.items())


def progress(batches: Iterable[T], stage: str, total: int | None, rows: Callable[[Any], int] = len) -> Iterator[T]:
    """Pass the batches on, with a bar of their rows if there is a terminal."""
    if not sys.stderr.isatty():
        yield from batches
        return
    from tqdm import tqdm

    with tqdm(desc=stage, total=total, unit=" rows", unit_scale=True, leave=False) as bar:
        for batch in batches:
            yield batch
            bar.update(rows(batch))


@contextmanager
def show_progress() -> Iterator[None]:
    """Give the library's long loops a bar, if there is a terminal."""

    def bar(steps: Sequence[T], stage: str) -> Iterable[T]:
        from tqdm import tqdm

        return tqdm(steps, desc=stage, leave=False, delay=0.5, bar_format="{l_bar}{bar}| {elapsed}<{remaining}")

    token = listener.set(bar if sys.stderr.isatty() else None)
    try:
        yield
    finally:
        listener.reset(token)


@contextmanager
def announce_compiling() -> Iterator[None]:
    from numba.core import event

    class Announcer(event.Listener):
        told = False

        def on_start(self, _: Any) -> None:
            if not self.told:
                complain(
                    "compiling kernels for this machine, on the first run only; `fastpdessl compile` does them all"
                )
            self.told = True

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


@contextmanager
def limit_threads(count: int | None) -> Iterator[None]:
    import pyarrow

    from .._core.threads import at_most, threads

    before = pyarrow.cpu_count()
    count = threads() if count is None else min(count, os.cpu_count() or 1)
    pyarrow.set_cpu_count(count)
    os.environ["RAYON_NUM_THREADS"] = str(count)  # lazrs reads this when it first needs its threads.
    try:
        with at_most(count):
            yield
    finally:
        pyarrow.set_cpu_count(before)
