import os
from contextlib import contextmanager
from unittest.mock import patch

from distributed import LocalCluster


@contextmanager
def local_cluster(**options):
    """On loopback. Dask sets OMP_NUM_THREADS=1 in this process, which would leave all later tests with one thread."""
    with patch.dict(os.environ), LocalCluster(host="127.0.0.1", dashboard_address=None, **options) as cluster:
        yield cluster
