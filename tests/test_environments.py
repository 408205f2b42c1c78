"""Threads, forked children, read-only installs, and what importing may not do."""

import os
import signal
import subprocess
import sys
import threading
import time

import numba
import numpy as np
import pytest
from threadpoolctl import threadpool_info

import fastpdessl as fp
from fastpdessl._base import threads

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


@pytest.mark.parametrize("method", ["continuum", "graph"])
def test_results_do_not_depend_on_the_number_of_threads(method):
    points, most, results = fp.datasets.sample("rho3", 60_000), numba.get_num_threads(), []
    for count in (1, most):
        numba.set_num_threads(count)
        results.append(fp.regress(points, [0, 1, 2], [0, 1, 3], method=method).values)
    np.testing.assert_array_equal(*results)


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
            threads.run_shares(job, 1000)
        assert threads.threads() == 2
    assert len(taken) < 900


@pytest.mark.parametrize(
    ("variables", "setting", "count"),
    [
        ({"OMP_NUM_THREADS": "1"}, "", 1),
        ({"OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "3"}, "", 3),
        ({"NUMBA_NUM_THREADS": "3"}, "import numba; numba.set_num_threads(2); ", 2),
    ],
)
def test_the_number_of_threads(variables, setting, count):
    assert python(setting + "from fastpdessl._base.threads import threads; print(threads())", **variables) == str(count)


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
    points, truth = fp.datasets.embeddings(3000, 32)
    fp.classify(points, range(10), truth[:10])
    before = threadpool_info(), dict(os.environ)
    fp.classify(points, range(10), truth[:10]).suggest(2)
    assert (threadpool_info(), dict(os.environ)) == before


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
    assert python(JOB + code) == "9000"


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
