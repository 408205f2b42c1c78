"""The tracking of regressions can fail. Every sample here is made up, so nothing depends on the machine's speed."""

import json
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from asv_runner.discovery import disc_benchmarks

from benchmarks.regressions.__main__ import FAILING, _outcome, main
from benchmarks.regressions.commits import Case, Unmeasured, git
from benchmarks.regressions.verdict import compare, judge
from benchmarks.suite.memory import added_bytes

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "benchmarks"))
SUITE = {benchmark.name: vars(benchmark) for benchmark in disc_benchmarks(str(ROOT / "benchmarks" / "suite"))}
DENSITY = SUITE["bench_jobs.Density.time_run"]


def rounds(benchmark, *levels, seed=0):
    """Gives a round at each level in turn and then stays at the last, with as few samples as asv may take."""
    rng, levels = np.random.default_rng(seed), list(levels)
    count = int(np.ravel(benchmark["repeat"])[0]) if benchmark["type"] == "time" else 1
    return lambda: list((levels.pop(0) if len(levels) > 1 else levels[0]) * rng.uniform(0.97, 1.03, count))


@pytest.mark.parametrize("name", SUITE)
def test_every_benchmark_can_fail(name):
    benchmark = SUITE[name]
    usual = 1e7 if benchmark["unit"] == "bytes" else 1
    for factor, change in ((1.4, "worse"), (1, "same")):
        assert judge(benchmark, rounds(benchmark, usual), rounds(benchmark, factor * usual, seed=1)).change == change


def test_a_slow_case_can_be_better():
    assert judge(DENSITY, rounds(DENSITY, 5), rounds(DENSITY, 1)).change == "better"


def test_noise_does_not_hide_a_slowdown():
    rng = np.random.default_rng(0)

    def noisy(level):
        return lambda: list(level * rng.lognormal(0, 0.4, 3))

    changes = [judge(DENSITY, noisy(1), noisy(1.5)).change for _ in range(50)]
    assert set(changes) == {"worse", "inconclusive"}


def test_memory_is_what_the_job_adds():
    held = np.ones(10**7)
    assert 3e7 < added_bytes(lambda: np.ones(len(held) // 2)) < 5e7


def test_six_samples_a_side_could_not():
    assert compare(DENSITY, list(np.linspace(1, 1.1, 6)), list(np.linspace(5, 5.1, 6))).change == "same"


def test_a_passing_disturbance_is_measured_again():
    assert judge(DENSITY, rounds(DENSITY, 1), rounds(DENSITY, 2, 2, 2, 2, 1)).change == "noise"


def test_the_sides_take_turns():
    order = []
    judge(DENSITY, lambda: order.append("base") or [1.0], lambda: order.append("head") or [1.0])
    assert order == ["base", "head", "head", "base"]


def test_an_exponent_may_rise_to_one_and_no_further():
    growth = SUITE["bench_growth.Points.track_exponent"]
    assert [compare(growth, [0.3], [after]).change for after in (1.0, 2.0)] == ["same", "worse"]


class Side:
    def __init__(self, reason):
        self.reason = reason

    def measure(self, case):
        if self.reason:
            raise Unmeasured(self.reason)
        return [1.0]


@pytest.mark.parametrize(
    ("base", "head", "fails"),
    [
        ("", "Error", True),
        ("", "skipped", True),
        ("Error", "Error", True),
        ("Error", "", False),
        ("skipped",) * 2 + (False,),
    ],
)
def test_a_case_that_stops_running_fails(base, head, fails):
    assert (_outcome(Case("name", DENSITY), Side(base), Side(head))[0] in FAILING) == fails


TOY_SUITE = """
import subprocess, sys, fastpdessl
def track_here(): return fastpdessl.ERROR
def track_child():
    return float(subprocess.check_output([sys.executable, "-c", "import fastpdessl as f; print(f.ERROR)"]))
track_here.unit = track_child.unit = "rms"
"""


def test_each_side_measures_its_own_commit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "asv.conf.json", ".")
    for folder in ("benchmarks/suite", "fastpdessl"):
        Path(folder).mkdir(parents=True)
    Path("benchmarks/suite/__init__.py").write_text(TOY_SUITE)
    git("init")
    for error in (1.0, 2.0):
        Path("fastpdessl/__init__.py").write_text(f"ERROR = {error}")
        git("add", "fastpdessl")
        git("-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "Set the error")
    for base, status in (("HEAD", 0), ("HEAD~1", 1)):
        monkeypatch.setattr(sys, "argv", ["benchmark", base])
        assert main() == status
    assert capsys.readouterr().out.count("1 -> 2") == 2
    git("update-ref", "refs/remotes/origin/trunk", "HEAD~1")
    monkeypatch.setattr(sys, "argv", ["benchmark", "trunk", "here"])
    assert main() == 1
    monkeypatch.setattr(sys, "argv", ["benchmark", "absent"])
    with pytest.raises(SystemExit):
        main()
    assert "git fetch --depth=1 origin absent:" in capsys.readouterr().err


def in_copy(folder, code):
    return subprocess.run([sys.executable, "-B", "-c", code], cwd=folder, check=True, capture_output=True).stdout


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def test_history_ends_only_where_the_workload_changes(tmp_path):
    def versions():
        listing = "json.dumps({b.name: b.version for b in d.disc_benchmarks('suite')})"
        return json.loads(in_copy(tmp_path, f"import json, asv_runner.discovery as d; print({listing})"))

    suite = shutil.copytree(ROOT / "benchmarks" / "suite", tmp_path / "suite", ignore=shutil.ignore_patterns("*.pyc"))
    before = versions()
    edit(suite / "bench_jobs.py", "inputs.cloud(n, d))", "inputs.cloud(2 * n, d))")
    edit(suite / "inputs.py", "np.arange(classes), np.arange(classes)", "np.arange(classes), np.arange(classes) % 2")
    edit(suite / "inputs.py", "The paper's third density", "A density")
    changed = {name.rpartition(".")[0] for name, version in versions().items() if version != before[name]}
    assert changed == {"bench_jobs.Density", "bench_jobs.Classes", "bench_growth.Classes"}


def test_a_kernel_is_found_after_its_module_moves(tmp_path):
    for name, source in {"fastpdessl": ROOT / "fastpdessl", "suite": ROOT / "benchmarks" / "suite"}.items():
        shutil.copytree(source, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "fastpdessl/_scans/roughness.py").rename(tmp_path / "fastpdessl/_scans/planes.py")
    code = "import suite.bench_kernels, suite.history as h; print(h.private('local_planes').__module__)"
    assert in_copy(tmp_path, code).strip() == b"fastpdessl._scans.planes"


def test_asv_installs_every_dependency_once_for_all_commits():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    conf = json.loads((ROOT / "asv.conf.json").read_text())
    assert set(conf["matrix"]["req"]) == {re.match(r"\w+", line)[0] for line in needed} | {
        "scikit-learn",
        "graphlearning",
    }
