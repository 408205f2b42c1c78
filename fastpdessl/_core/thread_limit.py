"""Show our pool of threads to threadpoolctl, so that `threadpool_limits` holds for it as for BLAS and OpenMP."""

import math
import os

from threadpoolctl import LibController, register


class PoolController(LibController):
    """threadpoolctl controls shared libraries. We have none, so NumPy's core, which every caller has, stands in."""

    user_api = internal_api = "fastpdessl"
    filename_prefixes = ("_multiarray_umath",)
    limit: float = math.inf

    def get_num_threads(self) -> int:
        return int(min(self.limit, os.cpu_count() or 1))

    def set_num_threads(self, count: int) -> None:
        PoolController.limit = max(count, 1) if count < (os.cpu_count() or 1) else math.inf

    def get_version(self) -> None:
        return None


register(PoolController)
