"""End cleanly on Ctrl-C, `kill` or a closed terminal, wherever the program happens to be."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any

from .._base.atomic import remove_drafts

INTERRUPTED = 130


def _is_compiling(frame: FrameType | None) -> bool:
    while frame and not frame.f_globals.get("__name__", "").startswith(("numba", "llvmlite")):
        frame = frame.f_back
    return frame is not None


def _end_at_once() -> None:
    """The signal may have come in the midst of a write to ``sys.stderr``, which must not be entered twice."""
    try:
        remove_drafts()
        os.write(2, b"fastpdessl: interrupted\n")
    finally:
        os._exit(INTERRUPTED)


@contextmanager
def interruptible() -> Iterator[None]:
    """After a signal, the block ends with KeyboardInterrupt. Where that cannot unwind it, the process ends."""
    received = False

    def stop(number: int, frame: FrameType | None) -> None:
        nonlocal received
        received = True
        for other in caught:  # A second signal must not cut the cleaning short.
            signal.signal(other, signal.SIG_IGN)
        if any(map(_is_compiling, [frame, *sys._current_frames().values()])):
            _end_at_once()  # The compiler calls back through C, where an exception is printed and then lost.
        raise KeyboardInterrupt

    def unraisable(lost: Any) -> None:
        """Python drops an exception that is raised within a finaliser."""
        if received and lost.exc_type is KeyboardInterrupt:
            _end_at_once()
        usual_hook(lost)

    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    on_main = threading.current_thread() is threading.main_thread()
    # A signal that is ignored, as under nohup, stays ignored.
    caught = [number for number in numbers if on_main and signal.getsignal(number) not in (signal.SIG_IGN, None)]
    with ExitStack() as stack:
        if caught:
            stack.callback(setattr, sys, "unraisablehook", usual_hook := sys.unraisablehook)
            sys.unraisablehook = unraisable
        for number in caught:
            stack.callback(signal.signal, number, signal.signal(number, stop))
        try:
            yield
        except Exception:
            if received:  # An import, for one, turns the interruption into an error of its own.
                raise KeyboardInterrupt from None
            raise
