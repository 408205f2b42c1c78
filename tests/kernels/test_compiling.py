"""The registry of kernels, and their cache. conftest.py fails any test that calls one with undeclared types."""

import os
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

import fastpdessl as fp
from fastpdessl._cli import compile as command
from fastpdessl._learn.select import METHODS

from ..problems import main
from ..test_environments import python

SMALL = "import fastpdessl as fp; print(fp.kde([0.0], 1.0, [(-1, 1)], 'none')([0.0]).round(2))"
COUNTED = f"""
from numba.core import event
with event.install_recorder("numba:compile") as seen: {SMALL}
print(bool(seen.buffer))
"""
WITHOUT_PRIVATE_PARTS = """
import numba.core.caching as caching
load = caching.Cache._load_overload
del caching.Cache._load_overload
caching.Cache.load_overload = lambda self, signature, context: (context.refresh(), load(self, signature, context))[1]
"""


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(Path(fp.__file__).parent, tmp_path / "fastpdessl", ignore=shutil.ignore_patterns("__py*"))


def test_no_folder_can_hold_the_cache(copy):
    """Files stand where the cache folders would go, which stops even a user who may write anywhere."""
    for package in copy.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(copy / "__pycache__"))
    assert python(SMALL + "; print(fp.__file__)", copy.parent, **blocked) == f"[0.4]\n{copy / '__init__.py'}"


def test_a_change_to_another_file_is_never_run_stale(copy):
    runs = [python(COUNTED, copy.parent) for _ in range(2)]
    helpers = copy / "_core" / "types.py"
    helpers.write_text(helpers.read_text() + "\n")
    assert [*runs, python(COUNTED, copy.parent)] == ["[0.4]\nTrue", "[0.4]\nFalse", "[0.4]\nTrue"]


def test_a_numba_whose_private_parts_have_changed_costs_only_a_compilation():
    assert python(WITHOUT_PRIVATE_PARTS + COUNTED) == "[0.4]\nTrue"


def test_the_cache_outlives_a_change_of_file_times(copy):
    """Numba before 0.68 stamps a source by its time."""
    start = "import os, numba.core.caching as c\n"
    start += "c._SourceFileBackedLocatorMixin.get_source_stamp = lambda self: os.stat(self._py_file).st_mtime"
    first = python(start + COUNTED, copy.parent)
    for source in copy.rglob("*.py"):
        os.utime(source, (1e9, 1e9))
    assert (first, python(start + COUNTED, copy.parent)) == ("[0.4]\nTrue", "[0.4]\nFalse")


def test_a_damaged_or_full_cache_costs_only_a_compilation(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)); " * (os.name == "posix")
    python(SMALL, NUMBA_CACHE_DIR=str(tmp_path))
    os.truncate(next(tmp_path.rglob("*bin_points*.nbi")), 50)
    for file in tmp_path.rglob("*.nbc"):
        data = file.read_bytes()
        file.write_bytes(data[:1536] + bytes(512) + data[2048:])
    assert python(full + SMALL, NUMBA_CACHE_DIR=str(tmp_path)) == "[0.4]"


def test_the_command_compiles_every_signature(capsys):
    assert main(["compile"]) == 0
    count = sum(len(list(kernel.variants())) for kernel in command.all_kernels())
    assert f"{count} of {count} kernels" in capsys.readouterr().out
    sources = "".join(path.read_text(encoding="utf-8") for path in Path(fp.__file__).parent.rglob("*.py"))
    assert len(re.findall(r"^@(serial|summing|parallel)\b", sources, re.MULTILINE)) == len(command.all_kernels())
    assert python(COUNTED) == "[0.4]\nFalse"


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_the_kernels_that_a_method_expects_exist(method):
    declared = {kernel.task(*variant) for kernel in command.all_kernels() for variant in kernel.variants()}
    for d in (1, 2, 3):
        assert set(method.last_kernels(SimpleNamespace(prepared=SimpleNamespace(dimension=d)))) <= declared


@pytest.mark.parametrize("threads", [1, 2])
def test_a_helper_compiles_ahead_only_if_a_second_thread_is_allowed(tmp_path, threads):
    code = """
from fastpdessl._core import cache as ahead
from fastpdessl._solvers import cg, multigrid
with ahead.compiling_ahead():
    ahead.expect(lambda: [multigrid.restrict.task()])
    cg.combine.compile(())
    process = ahead._helper.get()._process
    print(process and process.wait())
print(bool(multigrid.restrict.compile(()).stats.cache_hits))
"""
    said = python(code, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_NUM_THREADS=str(threads))
    assert said == {1: "None\nFalse", 2: "0\nTrue"}[threads]


@pytest.mark.parametrize("zipped", [False, True])
def test_no_process_runs_the_kernels_of_another_version(tmp_path, zipped):
    package = shutil.copytree(
        Path(fp.__file__).parent, tmp_path / "code" / "fastpdessl", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "scaled.py").write_text(
        "from .factor import FACTOR\nfrom ._core.jit import serial\n"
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
