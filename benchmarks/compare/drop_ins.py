"""One script, run with the peer's import and with ours."""

import os
from importlib import import_module
from tempfile import TemporaryDirectory

import numpy as np

from ..suite.scripts import SCRIPTS
from .clock import best, whole_process

_FIRST_CALL = "import {} as module; from benchmarks.suite.scripts import SCRIPTS; SCRIPTS[{!r}][3](module, {})()"


def drop_ins():
    """``off`` is the largest difference: in a probability, in a log density, or in the share of labels."""
    for name, (ours, theirs, n, prepare) in SCRIPTS.items():
        (fast, seconds), (slow, peer) = (best(prepare(import_module(module), n)) for module in (ours, theirs))
        off = np.mean(fast != slow) if fast.dtype.kind == "i" else np.nanmax(np.abs(fast - slow))
        with TemporaryDirectory() as folder:
            source = _FIRST_CALL.format(ours, name, n)
            first = whole_process("-c", source, environment=os.environ | {"NUMBA_CACHE_DIR": folder})["seconds"]
        yield {"script": name, "n": n, "seconds": seconds, "ratio": peer / seconds, "off": off, "first call": first}
