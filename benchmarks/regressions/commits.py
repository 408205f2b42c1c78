"""A commit's package, ready for asv to measure in this environment, so that all commits share their dependencies."""

import io
import os
import re
import subprocess
import sys
import tarfile
from contextlib import suppress
from itertools import product
from pathlib import Path
from tempfile import mkdtemp
from typing import NamedTuple

from asv.benchmarks import Benchmarks
from asv.environment import ExistingEnvironment
from asv.runner import run_benchmarks


class Case(NamedTuple):
    """One benchmark with one value of each parameter."""

    name: str
    benchmark: dict


class Unmeasured(Exception):
    """The case failed or was skipped. The message is its output."""


def git(*arguments):
    done = subprocess.run(["git", *arguments], capture_output=True)
    if done.returncode:
        raise ValueError(f"git {' '.join(arguments)}: {done.stderr.decode().strip()}")
    return done.stdout


def _resolved(name):
    """A clone that CI makes is shallow and detached, so it may have a branch only as the remote's, or not at all."""
    for revision in (name, f"origin/{name}"):
        with suppress(ValueError):
            return git("rev-parse", "--verify", f"{revision}^{{commit}}").decode().strip()
    raise ValueError(
        f"this clone has no commit {name}. For a branch, run `git fetch --depth=1 origin {name}:refs/remotes/origin/"
        f"{name}`; for an earlier commit, `git fetch --unshallow`"
    )


def _exported(name):
    """The folder is named by the package's contents, so its compiled kernels serve every later run."""
    revision = _resolved(name)
    tree = git("rev-parse", "--verify", f"{revision}:fastpdessl").decode().strip()
    folder = Path(".asv/packages", tree).resolve()
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        draft = mkdtemp(dir=folder.parent)
        with tarfile.open(fileobj=io.BytesIO(git("archive", revision, "fastpdessl"))) as archive:
            archive.extractall(draft, **({"filter": "data"} if hasattr(tarfile, "data_filter") else {}))
        os.rename(draft, folder)
    return folder


class Commit:
    def __init__(self, conf, revision):
        self._conf = conf
        # asv's own processes read the first variable, and those that a benchmark starts read the second.
        names = [("nobuild", "ASV_PYTHONPATH"), ("nobuild", "PYTHONPATH")]
        self._environment = ExistingEnvironment(
            conf, sys.executable, {}, dict.fromkeys(names, str(_exported(revision)))
        )

    def cases(self, regex):
        benchmarks = Benchmarks.discover(self._conf, None, [self._environment], [None])
        for name, benchmark in sorted(benchmarks.items()):
            for values in product(*benchmark["params"]):
                case = Case(f"{name}({', '.join(values)})" if values else name, benchmark)
                if re.search(regex, case.name):
                    yield case

    def measure(self, case):
        """The samples of one round, which is one new process. A memory or a tracked figure has one sample."""
        name, params = case.benchmark["name"], case.benchmark["params"]
        selected = Benchmarks(self._conf, [case.benchmark], f"^{re.escape(case.name)}$")
        results = run_benchmarks(selected, self._environment, extra_params={"rounds": 1}, record_samples=True)
        (place,) = selected.benchmark_selection[name] or [0]
        value = results.get_result_value(name, params)[place]
        if value is None or value != value:
            raise Unmeasured(results.stderr.get(name) or "skipped")
        return results.get_result_samples(name, params)[place] or [value]
