"""Threads, forked children, read-only installs, and what importing may not do."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import fastpdessl as fp
from fastpdessl._base import threads

from .problems import picks

JOB = """
import numpy as np, fastpdessl as fp
points = fp.datasets.sample("rho3", 9000)
def job(method):
    return fp.regress(points, [0, 1, 2], [0, 1, 3], method=method).values
"""


def python(code, folder=None, **variables):
    run = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=os.environ | variables,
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
    for count in (1, 3):
        with threads.at_most(count):
            results.append(fp.classify(points, rows, truth[rows], **options).scores)
    np.testing.assert_allclose(*results, rtol=0, atol=1e-12 if name in ("continuum", "graph") else 1e-6)


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("on_caller", [True, False])
def test_a_failure_on_one_thread_stops_the_others_and_reaches_the_caller(error, on_caller):
    caller = threading.current_thread()
    taken = []

    def job(share):
        if (threading.current_thread() is caller) == on_caller:
            raise error
        taken.append(share)
        time.sleep(0.01)

    with threads.at_most(2):
        with pytest.raises(error):
            threads.run_chunks(job, 1000)
        assert threads.threads() == 2
    assert len(taken) < 900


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
    assert python(setting + "from fastpdessl._base.threads import threads; print(threads())", **variables) == str(count)


def test_numba_may_be_set_to_all_the_cores_against_openmp():
    code = "from fastpdessl._base.threads import *; numba.set_num_threads(n := numba.get_num_threads())"
    assert python(code + "; print(threads() == math.ceil(min(n, cpu_quota())))", OMP_NUM_THREADS="1") == "True"


@pytest.mark.parametrize(
    ("files", "quota"),
    [
        ({"cpu.max": "max 100000"}, np.inf),
        ({"cpu.max": "400000 100000", "pod/cpu.max": "150000 100000", "pod/job/cpu.max": "max 100000"}, 1.5),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 0.5),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, np.inf),
    ],
)
def test_a_containers_quota(tmp_path, monkeypatch, files, quota):
    for name, text in (files | {"own": "0::/pod/job"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(threads, "_CGROUPS", tmp_path)
    monkeypatch.setattr(threads, "_OWN_CGROUPS", tmp_path / "own")
    assert threads.cpu_quota.__wrapped__() == quota


def test_the_hosts_thread_settings_are_left_as_they_were():
    """The first call to begin is the first to end, on another thread than the last."""
    code = """
import os, threading, scipy.linalg, fastpdessl as fp
from threadpoolctl import threadpool_info
from fastpdessl._base.threads import serial_blas
state = lambda: ([pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"], dict(os.environ))
points, truth = fp.datasets.embeddings(3000, 32)
before, steps = state(), threading.Barrier(2)
def second():
    steps.wait()
    with serial_blas:
        steps.wait(), steps.wait()
(thread := threading.Thread(target=second)).start()
with serial_blas:
    steps.wait(), steps.wait()
    inside = state()[0]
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
from fastpdessl._methods import on_graph
search = on_graph.neighbour_lists
def waiting(*arguments):
    if os.getpid() == parent:
        inside.set(), done.wait()
    return search(*arguments)
on_graph.neighbour_lists = waiting
cloud = fp.prepare(points, method="graph")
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


@pytest.mark.parametrize("zipped", [False, True])
def test_no_process_runs_the_kernels_of_another_version(tmp_path, zipped):
    package = shutil.copytree(
        Path(fp.__file__).parent, tmp_path / "code" / "fastpdessl", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "scaled.py").write_text(
        "from .factor import FACTOR\nfrom ._base.jit import serial\n"
        "@serial\ndef scaled(x: float) -> float: return FACTOR * x"
    )
    place = "code.zip" if zipped else "code"
    variables = {
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
        "PYTHONPATH": str(tmp_path / place),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    upgrade = f"open({str(package / 'factor.py')!r}, 'w').write('FACTOR = 2.0')"
    for factor, meanwhile in ("1.0", upgrade), ("2.0", "pass"):
        (package / "factor.py").write_text(f"FACTOR = {factor}")
        shutil.make_archive(tmp_path / "code", "zip", tmp_path / "code")
        assert (
            python(f"from fastpdessl.scaled import scaled; {meanwhile}; print(scaled(1.0))", tmp_path, **variables)
            == factor
        )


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
import io, signal, sys, types
from fastpdessl._cli.main import main
def kill(): signal.raise_signal(signal.SIGTERM)
sys.modules["fastpdessl._cli.demo"] = types.SimpleNamespace(run=lambda _: exec({AWKWARD_MOMENTS[moment]!r}, globals()))
sys.exit(main(["demo"]))
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stderr, done.returncode) == ("fastpdessl: interrupted\n", 130)
