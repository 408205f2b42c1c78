"""One script, run with the peer's import and with ours."""

import os
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ..suite.scripts import SCRIPTS
from .clock import best, whole_process

_FIRST_CALL = "import {} as module; from benchmarks.suite.scripts import SCRIPTS; SCRIPTS[{!r}][3](module, {})()"
_WHOLE = """
import graphlearning as gl
import numpy as np
from scipy.stats import gaussian_kde
from sklearn.datasets import make_moons
from sklearn.neighbors import KernelDensity
from sklearn.semi_supervised import LabelSpreading

X, truth = make_moons({}, noise=0.15, random_state=0)
rows, few = np.arange(40), X[: len(X) // 4]
labels = gl.ssl.plaplace(gl.weightmatrix.knn(X, 10)).fit_predict(rows, truth[rows])
spread = LabelSpreading().fit(few, np.where(np.arange(len(few)) < 40, truth[: len(few)], -1)).transduction_
colours, fit = gaussian_kde(few.T)(few.T), KernelDensity(bandwidth=0.1).fit(few).score(few)
"""


def drop_ins():
    """``off`` is the largest difference: in a probability, in a log density, or in the fraction of labels."""
    for name, (ours, theirs, n, prepare) in SCRIPTS.items():
        (fast, seconds), (slow, peer) = (best(prepare(import_module(module), n)) for module in (ours, theirs))
        off = np.mean(fast != slow) if fast.dtype.kind == "i" else np.nanmax(np.abs(fast - slow))
        with TemporaryDirectory() as folder:
            source = _FIRST_CALL.format(ours, name, n)
            first = whole_process("-c", source, environment=os.environ | {"NUMBA_CACHE_DIR": folder})["seconds"]
        yield {"script": name, "n": n, "seconds": seconds, "ratio": peer / seconds, "off": off, "first call": first}


def whole_script():
    """An unedited script as a process, under `fastpdessl run` with the kernels compiled, and under Python alone."""
    for n in (2000, 16_000, 48_000):
        with TemporaryDirectory() as folder:
            (script := Path(folder, "script.py")).write_text(_WHOLE.format(n))
            ours, theirs = (
                min(whole_process(*runner, str(script))["seconds"] for _ in range(2))
                for runner in (("-m", "fastpdessl", "run"), ())
            )
        yield {"n": n, "seconds": ours, "the original": theirs, "ratio": theirs / ours}
