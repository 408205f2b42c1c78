"""Ways to time a job."""

import subprocess
import sys
from time import perf_counter

_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run([sys.executable, *sys.argv[1:]], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def best(job, *arguments, **options):
    """The result, and the least time of up to 9 runs. The first may be cold, so only a very slow job runs just once."""
    times = []
    while not times or (len(times) < 9 and sum(times) < (15 if len(times) == 1 else 2)):
        start = perf_counter()
        result = job(*arguments, **options)
        times.append(perf_counter() - start)
    return result, min(times)


def whole_process(*arguments, environment=None):
    """The time and the peak resident memory of Python run with these arguments.

    A small launcher starts it, since a process inherits the peak of its parent.
    """
    command = [sys.executable, "-c", _LAUNCHER, *map(str, arguments)]
    seconds, peak = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout.split()
    return {"seconds": float(seconds), "GB": int(peak) / (1e9 if sys.platform == "darwin" else 1e9 / 1024)}
