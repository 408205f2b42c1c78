"""What a new process costs: imports, compiling, and the command line."""

import os
import subprocess
import sys
from tempfile import TemporaryDirectory

from . import history
from .inputs import cases, sized, write_parquet
from .memory import added_bytes


class Start(history.Benchmarks):
    param_names = ["cache", "method"]
    params = [cases("warm", "empty"), cases("continuum", "graph")]
    repeat = (2, 3, 3.0)

    def setup(self, cache, method):
        self.call = (
            f"import fastpdessl as fp; fp.regress(fp.datasets.sample('rho3', 10**4), [0, 1], [0, 1], method={method!r})"
        )
        subprocess.run([sys.executable, "-c", self.call], check=True)

    def timeraw_first_call(self, cache, method):
        empty = (
            "import os, tempfile; folder = tempfile.TemporaryDirectory(); os.environ['NUMBA_CACHE_DIR'] = folder.name"
        )
        return self.call, empty if cache == "empty" else ""


class SharedMachine(history.Benchmarks):
    """As many programs at once as there are cores, each on its default threads."""

    param_names = ["method"]
    params = [cases("continuum", "graph")]
    unit = "times as long as on one thread each"

    def _seconds(self, method, **variables):
        code = f"""
import timeit, fastpdessl as fp
points, arms = fp.datasets.spirals({sized(10**4, 10**5)})
print(sum(timeit.repeat(lambda: fp.classify(points, [0, 1], arms[:2], method={method!r}), number=1, repeat=6)[1:]))
"""
        line = [sys.executable, "-c", code]
        runs = [
            subprocess.Popen(line, env=os.environ | variables, stdout=subprocess.PIPE) for _ in range(os.cpu_count())
        ]
        return sum(float(run.communicate()[0]) for run in runs)

    def track_slowdown(self, method):
        alone = self._seconds(method, OMP_NUM_THREADS="1")
        return self._seconds(method) / alone


def timeraw_import():
    return "from fastpdessl import classify"


timeraw_import.repeat, timeraw_import.rounds, timeraw_import.warmup_time = 3, 4, 0


class CommandLine(history.Benchmarks):
    """Parquet in and out. The peak memory must not grow with n."""

    param_names = ["n"]
    params = [cases(sized(10**4, 10**6), large=(10**7, 10**8))]

    def setup_cache(self):
        for n in self.params[0]:
            write_parquet(f"{n}.parquet", n)
        self.setup()
        self.time_label(self.params[0][0])

    def setup(self, *_):
        self.main = history.private("main", "_cli")

    def time_label(self, n):
        with TemporaryDirectory(dir=".") as folder:
            if self.main(["label", f"{n}.parquet", "--method", "continuum", "-o", os.path.join(folder, "out.parquet")]):
                raise RuntimeError("the command failed")

    def track_memory(self, n):
        self.time_label(self.params[0][0])  # This loads the modules and the kernels.
        return added_bytes(lambda: self.time_label(n))

    track_memory.unit = "bytes"
