"""`fastpdessl run`: a Python program under ``fastpdessl.patch``, with its arguments, output and status unchanged."""

import os
import runpy
import sys
from pathlib import Path

from .._drop_in.patches import patch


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
