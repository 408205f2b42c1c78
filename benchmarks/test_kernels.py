"""Quick timings for local work: `pytest benchmarks`."""

import pytest

from .suite.workloads import KERNELS, ON_POINTS


@pytest.mark.parametrize("kernel", KERNELS)
def test_kernel(benchmark, kernel):
    run = KERNELS[kernel](10**6 if kernel in ON_POINTS else 10**5)[0]
    benchmark.pedantic(run, rounds=15, warmup_rounds=2)
