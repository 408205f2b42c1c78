import pytest

import fastpdessl.graphlearning as gl
from fastpdessl import stats
from fastpdessl._drop_in import label_propagation


@pytest.fixture(autouse=True)
def every_call_pays(monkeypatch):
    """Small inputs then reach the kernels."""
    for module in (gl.ssl, gl.weightmatrix, stats, label_propagation):
        monkeypatch.setattr(module, "_LEAST", -1)
