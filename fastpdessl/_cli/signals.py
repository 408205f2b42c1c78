"""End cleanly on Ctrl-C, `kill` or a closed terminal, wherever the program happens to be."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

from .._base.atomic import remove_drafts
from . import console

INTERRUPTED = 130


def _is_compiling(frame: FrameType | None) -> bool:
    while frame and not frame.f_globals.get("__name__", "").startswith(("numba", "llvmlite")):
        frame = frame.f_back
    return frame is not None


@contextmanager
def interruptible() -> Iterator[None]:
    def stop(number: int, frame: FrameType | None) -> None:
        for other in caught:  # A second signal must not cut the cleaning short.
            signal.signal(other, signal.SIG_IGN)
        if not _is_compiling(frame):
            raise KeyboardInterrupt
        # The compiler calls back through C, where an exception is printed and then lost.
        remove_drafts()
        console.complain("interrupted")
        os._exit(INTERRUPTED)

    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    on_main = threading.current_thread() is threading.main_thread()
    # A signal that is ignored, as under nohup, stays ignored.
    caught = [number for number in numbers if on_main and signal.getsignal(number) not in (signal.SIG_IGN, None)]
    with ExitStack() as stack:
        for number in caught:
            stack.callback(signal.signal, number, signal.signal(number, stop))
        yield
