"""The memory that a job adds to its process. asv's own peak would mostly count the imports and the input."""

import ctypes
import gc
import re
import tracemalloc
from pathlib import Path


def _resident(name):
    return 1024 * int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def added_bytes(job):
    """The peak of resident memory above its start. Without Linux and glibc, that of Python's objects and arrays."""
    gc.collect()
    try:
        ctypes.CDLL("libc.so.6").malloc_trim(0)  # Otherwise the job would reuse what an earlier run has freed.
        Path("/proc/self/clear_refs").write_text("5")  # This resets the peak.
    except OSError:
        tracemalloc.start()
        try:
            job()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    before = _resident("VmRSS")
    job()
    return _resident("VmHWM") - before
