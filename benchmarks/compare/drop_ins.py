"""One script, run with the peer's import and with ours."""

import os
from importlib import import_module
from tempfile import TemporaryDirectory

import numpy as np

from ..suite.scripts import SCRIPTS
from .clock import best, whole_process

_FIRST_CALL = "import {} as module; from benchmarks.suite.scripts import SCRIPTS; SCRIPTS[{!r}][3](module, {})()"
_WHOLE = """
import numpy as np
from sklearn.datasets import make_classification
from {} import LabelSpreading
from {} import gaussian_kde

X, truth = make_classification({}, n_features=10, n_informative=6, n_classes=3, random_state=0)
y = np.where(np.arange(len(X)) % 40, -1, truth)
labels = LabelSpreading(gamma=1).fit(X, y).predict(X)
colours = gaussian_kde(X[:, :2].T)(X[:, :2].T)
"""


def drop_ins():
    """``off`` is the largest difference: in a probability, in a log density, or in the share of labels."""
    for name, (ours, theirs, n, prepare) in SCRIPTS.items():
        (fast, seconds), (slow, peer) = (best(prepare(import_module(module), n)) for module in (ours, theirs))
        off = np.mean(fast != slow) if fast.dtype.kind == "i" else np.nanmax(np.abs(fast - slow))
        with TemporaryDirectory() as folder:
            source = _FIRST_CALL.format(ours, name, n)
            first = whole_process("-c", source, environment=os.environ | {"NUMBA_CACHE_DIR": folder})["seconds"]
        yield {"script": name, "n": n, "seconds": seconds, "ratio": peer / seconds, "off": off, "first call": first}


def whole_script():
    """The manual's script as a process, with its imports, and with the kernels compiled. Each time is the best of 3."""
    for n in (2000, 8000, 16_000):
        ours, theirs = (
            min(whole_process("-c", _WHOLE.format(*modules, n))["seconds"] for _ in range(3))
            for modules in zip(SCRIPTS["rbf"][:2], SCRIPTS["violins"][:2], strict=True)
        )
        yield {"n": n, "seconds": ours, "the original": theirs, "ratio": theirs / ours}
