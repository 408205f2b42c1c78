import numba

from .inputs import cases
from .workloads import KERNELS, ON_POINTS


class Kernel:
    param_names = ["kernel", "n", "threads"]
    params = [list(KERNELS), cases(10**4, 10**6, 10**8), cases(1, 2)]
    repeat = (3, 10, 5.0)

    def setup(self, kernel, n, threads):
        if (n > 10**6 and kernel not in ON_POINTS) or threads > numba.config.NUMBA_NUM_THREADS:
            raise NotImplementedError
        numba.set_num_threads(threads)
        self.run = KERNELS[kernel](n)[0]
        self.run()

    def time_run(self, *_):
        self.run()

    def peakmem_run(self, *_):
        self.run()
