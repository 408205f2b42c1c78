"""Threads, forked children, read-only installs, and what importing may not do."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core.cpu_options import ParallelOptions

import fastpdessl as fp
from fastpdessl._density.binning import bin_points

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


def test_a_small_solve_gives_the_threads_back_even_if_it_fails():
    before = numba.get_num_threads()
    with pytest.raises(ValueError, match="non-negative"):  # Only the mesh's quadrature points see the fault.
        fp.solve_continuum(lambda x: np.where(x[:, 0] * 2**16 % 1, -1.0, 1.0), np.eye(2), [0, 1], bounds=[(0, 1)] * 2)
    assert numba.get_num_threads() == before


@pytest.mark.parametrize("layer", ["default", "workqueue"])
def test_several_threads_at_once(layer):
    code = """
from concurrent.futures import ThreadPoolExecutor
methods = ["graph", "continuum"] * 4
print(np.array_equal(list(ThreadPoolExecutor(4).map(job, methods)), list(map(job, methods))))
"""
    assert python(JOB + code, NUMBA_THREADING_LAYER=layer) == "True"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_child_forked_after_use():
    code = """
import multiprocessing
methods = ["graph", "continuum"]
expected = list(map(job, methods))
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(np.allclose(pool.map_async(job, methods).get(250), expected, atol=1e-6))
"""
    assert python(JOB + code) == "True"


def test_no_folder_can_hold_the_cache(tmp_path):
    """Files stand where the cache folders would go, which stops even a user who may write anywhere."""
    copy = shutil.copytree(Path(fp.__file__).parent, tmp_path / "fastpdessl", ignore=shutil.ignore_patterns("__py*"))
    for package in copy.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    code = "import fastpdessl as fp; print(fp.__file__, fp.kde([0.0], 1.0, [(-1, 1)], 'none')([0.0]).round(2))"
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(copy / "__pycache__"))
    assert python(code, tmp_path, **blocked) == f"{copy / '__init__.py'} [0.4]"


def test_the_core_loads_no_extra_and_leaves_global_state_alone():
    code = """
import sys, numba
np.random.seed(1)
job("graph"), job("continuum")
print(np.random.rand() == np.random.RandomState(1).rand(), numba.config.THREADING_LAYER)
print(*{"dask", "sklearn", "matplotlib", "pyarrow", "pandas", "laspy"} & set(sys.modules))
"""
    assert python(JOB + code, NUMBA_THREADING_LAYER="default") == "True default"


SMALL = "import fastpdessl as fp; print(fp.kde([0.0], 1.0, [(-1, 1)], 'none')([0.0]).round(2))"


def test_a_damaged_or_full_cache_costs_only_a_compilation(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)); " * (os.name == "posix")
    python(SMALL, NUMBA_CACHE_DIR=str(tmp_path))
    for pattern in ("*bin_points*.nbi", "*evaluate*.nbc"):
        os.truncate(next(tmp_path.rglob(pattern)), 50)
    assert python(full + SMALL, NUMBA_CACHE_DIR=str(tmp_path)) == "[0.4]"


def test_every_compilation_of_a_kernel_has_the_same_options():
    fp.kde([0.0]), fp.kde([[0.0, 0.0]])
    assert not ParallelOptions(bin_points.threaded.targetoptions["parallel"]).numpy


def test_modules_that_the_command_defers_still_work():
    code = """
import sys, numpy as np
from fastpdessl._cli.startup import trim_imports
trim_imports()
import scipy.sparse.linalg
print("numpy.f2py" in sys.modules, np.testing.assert_equal(1, 1), np.testing is sys.modules["numpy.testing"])
"""
    assert python(code) == "False None True"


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
