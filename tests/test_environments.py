"""Threads, forked children, read-only installs, and what importing may not do."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import fastpdessl as fp

from .problems import picks

JOB = """
import numpy as np, fastpdessl as fp
points = fp.datasets.sample("rho3", 9000)
def job(method):
    return fp.regress(points, [0, 1, 2], [0, 1, 3], method=method).values
"""


THREADS_USED = """
import sys, numpy as np, fastpdessl as fp
fp.kde(np.linspace(0, 1, 2_000_000), 0.1)
print(len(sys._current_frames()))
"""


def python(code, folder=None, **variables):
    inherited = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    run = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=inherited | variables,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert run.returncode == 0, run.stderr
    return run.stdout.strip()


PLANE = fp.datasets.sample("rho3", 60_000), np.arange(60_000) % 3
JOBS = {
    "continuum": lambda: (PLANE, {"method": "continuum"}),
    "graph": lambda: (PLANE, {"method": "graph"}),
    "poisson": lambda: (fp.datasets.embeddings(12_000, 32), {"search": "approximate"}),
    "scan": lambda: (fp.datasets.town(150_000), {"features": "auto"}),
}


@pytest.mark.parametrize("name", JOBS)
def test_results_do_not_depend_on_the_number_of_threads(name):
    (points, truth), options = JOBS[name]()
    rows, results = next(picks(truth, 4, 1)), []
    for count in (1, None):
        with threadpool_limits(count, "fastpdessl"):
            results.append(fp.classify(points, rows, truth[rows], **options).scores)
    np.testing.assert_allclose(*results, rtol=0, atol=1e-12 if name in ("continuum", "graph") else 1e-6)


@pytest.mark.parametrize(
    ("variables", "setting", "count"),
    [
        ({"OMP_NUM_THREADS": "1"}, "", 1),
        ({"OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "3"}, "", 3),
        ({"NUMBA_NUM_THREADS": "3"}, "import numba; numba.set_num_threads(2); ", 2),
        ({"NUMBA_NUM_THREADS": "3"}, "import numpy, fastpdessl, threadpoolctl as t; t.threadpool_limits(1); ", 1),
        (
            {"NUMBA_NUM_THREADS": "3"},
            "import numpy, fastpdessl, threadpoolctl as t; t.threadpool_limits(1, 'blas'); ",
            3,
        ),
        (
            {"NUMBA_NUM_THREADS": "3"},
            "import numpy, fastpdessl, threadpoolctl as t\nwith t.threadpool_limits(1): pass\n",
            3,
        ),
    ],
)
def test_the_number_of_threads(variables, setting, count):
    assert python(setting + THREADS_USED, **variables) == str(count)


def test_numba_may_be_set_to_all_the_cores_against_openmp():
    code = "import numba; numba.config.NUMBA_NUM_THREADS = 2; numba.set_num_threads(2)\n"
    assert python(code + THREADS_USED, OMP_NUM_THREADS="1") == "2"


@pytest.mark.parametrize(
    ("files", "quota"),
    [
        ({"cpu.max": "max 100000"}, np.inf),
        ({"cpu.max": "400000 100000", "pod/cpu.max": "150000 100000", "pod/job/cpu.max": "max 100000"}, 1.5),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 0.5),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, np.inf),
    ],
)
def test_a_containers_quota(files, quota):
    """The machine has four cores."""
    files = {f"/sys/fs/cgroup/{name}": text for name, text in files.items()} | {"/proc/self/cgroup": "0::/pod/job"}
    code = f"""
import os, pathlib
os.sched_getaffinity, read = lambda _: range(4), pathlib.Path.read_text
def read_text(path, *given, **named):
    return {files}.get(str(path), "") if "cgroup" in str(path) else read(path, *given, **named)
pathlib.Path.read_text = read_text
"""
    assert python(code + THREADS_USED) == str(int(min(np.ceil(quota), 4)))


def test_the_hosts_thread_settings_are_left_as_they_were():
    """The first call to begin is the first to end, on another thread than the last."""
    code = """
import os, threading, scipy.linalg, fastpdessl as fp
from threadpoolctl import threadpool_info
state = lambda: ([pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"], dict(os.environ))
points, truth = fp.datasets.embeddings(3000, 32)
def call(pause):
    pauses = [pause]
    def rho(x):
        while pauses:
            pauses.pop()()
        return 1 + x[:, 0]
    fp.regress([0.0, 0.5, 1.0], [0, 2], [0, 1], method="continuum", density=rho)
call(lambda: None)
before, steps, inside = state(), threading.Barrier(2), []
def second():
    steps.wait()
    call(lambda: (steps.wait(), steps.wait()))
(thread := threading.Thread(target=second)).start()
call(lambda: (steps.wait(), steps.wait(), inside.extend(state()[0])))
steps.wait(), thread.join()
fp.classify(points, range(10), truth[:10]).suggest(2)
print(max(inside), state() == before)
"""
    assert python(code, OMP_NUM_THREADS="2", OPENBLAS_NUM_THREADS="2") == "1 True"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_child_forked_while_another_thread_prepares_the_cloud():
    code = """
import multiprocessing, os, threading
parent, inside, done = os.getpid(), threading.Event(), threading.Event()
def eta(t):
    if os.getpid() == parent:
        inside.set(), done.wait()
    return 1.0 * (t < 1)
cloud = fp.prepare(points, method="graph", eta=eta)
threading.Thread(target=cloud.regress, args=([0, 1], [0, 1])).start()
inside.wait()
(child := multiprocessing.get_context("fork").Process(target=cloud.regress, args=([0, 1], [0, 1]))).start()
child.join(120), done.set(), print(child.exitcode), child.kill()
"""
    assert python(JOB + code) == "0"


@pytest.mark.parametrize("late", [True, False])
def test_under_gevent(late):
    patch = "from gevent import monkey; monkey.patch_all()\n"
    code = JOB + "fp.regress\n" + patch if late else patch + JOB
    assert (
        python(code + "import time; job('graph'); time.sleep(0.1); print(len(job('graph')))", NUMBA_NUM_THREADS="2")
        == "9000"
    )


def test_kernels_run_as_python():
    code = """
import numpy as np, fastpdessl as fp
rng = np.random.default_rng(0)
side = np.arange(160) % 2
for d, options in (1, {}), (2, {"method": "graph"}), (2, {"method": "continuum", "max_unknowns": 1500}), (20, {}):
    fit = fp.classify(rng.normal(size=(160, d)) + 9 * side[:, None], range(4), side[:4], **options)
    print((fit.labels == side).all() and len(fit.suggest(2)), end=" ")
"""
    assert python(code, NUMBA_DISABLE_JIT="1") == "2 2 2 2"


def test_several_threads_at_once():
    code = """
from concurrent.futures import ThreadPoolExecutor
methods = ["graph", "continuum"] * 4
print(np.array_equal(list(ThreadPoolExecutor(4).map(job, methods)), list(map(job, methods))))
"""
    assert python(JOB + code) == "True"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_child_forked_after_use_and_after_the_hosts_own_kernels():
    code = """
import multiprocessing, numba
numba.njit(parallel=True)(lambda a: a.sum())(np.ones(9))
methods = ["graph", "continuum"]
expected = list(map(job, methods))
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(np.allclose(pool.map_async(job, methods).get(250), expected, atol=1e-6))
"""
    assert python(JOB + code) == "True"


def test_the_core_loads_no_extra_and_leaves_global_state_alone():
    code = """
import sys, numba
np.random.seed(1)
job("graph"), job("continuum")
print(np.random.rand() == np.random.RandomState(1).rand(), numba.config.THREADING_LAYER)
print(*{"dask", "sklearn", "matplotlib", "pyarrow", "pandas", "laspy"} & set(sys.modules))
"""
    assert python(JOB + code, NUMBA_THREADING_LAYER="default") == "True default"


def test_a_thread_that_outlives_the_main_one():
    code = "from threading import *; Thread(target=lambda: (main_thread().join(), print(len(job('graph'))))).start()"
    assert python("import scipy  # It cannot be imported any later." + JOB + code) == "9000"


@pytest.mark.skipif(os.name != "posix", reason="these signals are POSIX's")
@pytest.mark.parametrize("name", ["SIGHUP", "SIGTERM"])
def test_a_signal_while_compiling_leaves_no_draft(tmp_path, name):
    (tmp_path / "in.csv").write_text("x,y\n1,2\n3,5\n")
    line = [sys.executable, "-m", "fastpdessl", "density", "in.csv", "-o", "out.csv"]
    with subprocess.Popen(
        line,
        cwd=tmp_path,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    ) as run:
        assert "compiling" in run.stderr.readline()
        run.send_signal(getattr(signal, name))
        assert (run.stderr.read(), run.wait()) == ("fastpdessl: interrupted\n", 130)
    assert {path.name for path in tmp_path.iterdir()} <= {"in.csv", "cache"}


AWKWARD_MOMENTS = {
    "within a write to stderr, for the compiler": """
class Slow(io.RawIOBase):
    def writable(self): return True
    def write(self, data): kill(); return len(data)
sys.stderr = io.TextIOWrapper(io.BufferedWriter(Slow()))
exec("print(1, file=sys.stderr, flush=True)", {"__name__": "numba.core", "sys": sys})
""",
    "within a finaliser": "type('Doomed', (), {'__del__': lambda self: kill()})()",
    "within an import": "try: kill()\nexcept KeyboardInterrupt: raise ImportError from None",
}


@pytest.mark.skipif(os.name != "posix", reason="these signals are POSIX's")
@pytest.mark.parametrize("moment", AWKWARD_MOMENTS)
def test_a_signal_at_an_awkward_moment_ends_cleanly(tmp_path, moment):
    code = f"""
import io, runpy, signal, sys, fastpdessl.datasets
def kill(): signal.raise_signal(signal.SIGTERM)
fastpdessl.datasets.spirals = lambda _: exec({AWKWARD_MOMENTS[moment]!r}, globals())
sys.argv[1:] = ["demo"]
runpy.run_module("fastpdessl", run_name="__main__")
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stderr, done.returncode) == ("fastpdessl: interrupted\n", 130)
