"""Run a command, and turn whatever stops it into a message and an exit status."""

import errno
import gc
import os
import sys
import warnings
import zipfile
import zlib
from contextlib import ExitStack
from importlib import import_module

from . import console, parser
from .signals import INTERRUPTED, interruptible

_EXTRAS = {"laspy": "las", "lazrs": "las", "plyfile": "ply", "dask": "dask", "distributed": "dask"}


def _explain(error: Exception) -> str | None:
    """What to tell the user, or None if the fault is the program's own."""
    if isinstance(error, ModuleNotFoundError) and (extra := _EXTRAS.get(str(error.name).partition(".")[0])):
        return f"this needs {error.name}: pip install 'fastpdessl[{extra}]'"
    if isinstance(error, EOFError | zlib.error | zipfile.BadZipFile):
        return f"the input is damaged or cut short: {error}"
    if isinstance(error, MemoryError):
        return "out of memory; --method continuum (for d <= 3) and --sample need little at any size"
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
        return f"cannot write the output or the temporary files beside it: {os.strerror(error.errno)}"
    foreign = type(error).__module__.startswith(("pyarrow", "laspy", "distributed"))
    return str(error) or type(error).__name__ if foreign or isinstance(error, ValueError | OSError) else None


def main(words: list[str] | None = None) -> int:
    """The exit status is 0, 1 after an error, 2 for bad usage, 3 if the result did not converge, 130 if interrupted."""
    arguments = parser.parse(sys.argv[1:] if words is None else words)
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
        return 1
    return 3 if any(category.__name__ == "ConvergenceWarning" for category in shown) else 0


def launch() -> int:
    """``main`` for a process of its own, which may cut corners at its start and its end."""
    gc.set_threshold(200_000)  # Imports make many objects and no garbage.
    status = main()
    gc.freeze()  # Spares a last collection at exit.
    return status
