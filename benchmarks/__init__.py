"""Benchmarks: `suite` for asv, `compare` for the peers, and `test_kernels.py` for pytest-benchmark."""
