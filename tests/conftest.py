import numpy as np
import pytest
from hypothesis import settings

from fastpdessl._core.jit import UNDECLARED

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(autouse=True)
def only_declared_signatures():
    """No test may reach a kernel with types that `fastpdessl compile` would not have compiled."""
    yield
    undeclared, UNDECLARED[:] = list(UNDECLARED), []
    assert not undeclared
