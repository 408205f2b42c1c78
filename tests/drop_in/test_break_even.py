"""A script loads the kernels once its work pays for them, and no sooner."""

import subprocess
import sys

SCRIPT = """
import sys
import numpy as np
import fastpdessl.graphlearning as gl
from fastpdessl.sklearn import LabelSpreading
from fastpdessl.stats import gaussian_kde

x, y = np.random.default_rng(0).random((600, 8)), np.arange(600) % 3 - 1
for kernel in ("knn", "rbf"):
    LabelSpreading(kernel).fit(x, y).predict(x)
for model in (gl.ssl.laplace, gl.ssl.poisson):
    model(gl.weightmatrix.knn(x, 10)).fit_predict(np.arange(2), np.arange(2))
for _ in range(200):
    print("numba" in sys.modules)
    gaussian_kde(x.T)(x.T)
"""


def test_small_calls_load_no_kernel_until_they_add_up():
    loaded = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True).split()
    assert set(loaded[:20]) == {"False"}
    assert loaded[-1] == "True"
