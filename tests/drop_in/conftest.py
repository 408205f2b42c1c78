import pytest

import fastpdessl.graphlearning as gl
from fastpdessl._drop_in import densities, label_propagation, learners


@pytest.fixture(autouse=True)
def every_call_pays(monkeypatch):
    """Small inputs then reach the kernels."""
    for module in (gl.weightmatrix, densities, label_propagation, learners):
        monkeypatch.setattr(module, "_LEAST", -1)
