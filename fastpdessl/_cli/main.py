"""Run a command, and turn whatever stops it into a message and an exit status."""

import errno
import gc
import os
import re
import runpy
import signal
import sys
import threading
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from types import FrameType
from typing import Any

from .._core.atomic import remove_drafts
from .._drop_in.patches import patch
from . import console, parser

_EXTRAS = {"laspy": "las", "lazrs": "las", "plyfile": "ply", "dask": "dask", "distributed": "dask"}


INTERRUPTED = 130


def run_program(words: list[str]) -> int:
    """``words`` are a script, or -m and a module, and then the program's own arguments. Its exit passes through."""
    as_module = words[0] == "-m"
    sys.argv = words[as_module:]
    target = sys.argv[0]
    if not (as_module or Path(target).exists()):
        print(f"fastpdessl: error: {target!r}: no such file", file=sys.stderr)
        return 2
    if not sys.flags.safe_path:  # As Python does, this puts the program's own folder first.
        sys.path[0] = os.getcwd() if as_module else str(Path(target).resolve().parent)
    patch()
    try:
        if as_module:
            runpy.run_module(target, run_name="__main__", alter_sys=True)
        else:
            runpy.run_path(target, run_name="__main__")
    except Exception as error:
        frames = error.__traceback__
        while frames and frames.tb_frame.f_globals.get("__name__") in (__name__, "runpy"):
            frames = frames.tb_next
        sys.excepthook(type(error), error.with_traceback(frames), frames)
        return 1
    return 0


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


def _explain(error: Exception) -> str | None:
    """What to tell the user, or None if the fault is the program's own."""
    if isinstance(error, ModuleNotFoundError) and (extra := _EXTRAS.get(str(error.name).partition(".")[0])):
        return f"this needs {error.name}: pip install 'fastpdessl[{extra}]'"
    if isinstance(error, EOFError | zlib.error | zipfile.BadZipFile):
        return f"the input is damaged or cut short: {error}"
    if isinstance(error, MemoryError):
        advice = getattr(error, "__notes__", [])[:1]
        return re.sub(r"`(\w+)`", lambda name: "--" + name[1].replace("_", "-"), "; ".join(["out of memory", *advice]))
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
        return f"cannot write the output or the temporary files beside it: {os.strerror(error.errno)}"
    foreign = type(error).__module__.startswith(("pyarrow", "laspy", "distributed"))
    return str(error) or type(error).__name__ if foreign or isinstance(error, ValueError | OSError) else None


def main(words: list[str] | None = None, *, own_process: bool = False) -> int:
    """The exit status is 0, 1 after an error, 2 for bad usage, 3 if the result did not converge, 130 if interrupted."""
    words = sys.argv[1:] if words is None else words
    if parser.names_a_program(words):
        return run_program(words[1:])
    arguments = parser.parse(words)
    try:
        with ExitStack() as stack:
            stack.enter_context(interruptible())
            stack.enter_context(warnings.catch_warnings())
            shown = console.show_warnings()
            stack.enter_context(console.announce_compiling())
            stack.enter_context(console.show_progress())
            stack.enter_context(console.limit_threads(arguments.threads))
            import_module(f"{__package__}.{arguments.command}").run(arguments)
    except KeyboardInterrupt:
        console.complain("interrupted")
        return INTERRUPTED
    except Exception as error:
        if (message := _explain(error)) is None:
            raise
        console.complain(f"error: {message}")
        if own_process and isinstance(error, MemoryError):
            os._exit(1)  # What SuperLU has leaked by then makes SciPy spoil the interpreter's shutdown.
        return 1
    return 3 if any(category.__name__ == "ConvergenceWarning" for category in shown) else 0


def launch() -> int:
    """``main`` for a process of its own, which may cut corners at its start and its end."""
    if parser.names_a_program(sys.argv[1:]):  # The user's program gets the interpreter as it is.
        return main()
    gc.set_threshold(200_000)  # Imports make many objects and no garbage.
    status = main(own_process=True)
    gc.freeze()  # Spares a last collection at exit.
    return status
