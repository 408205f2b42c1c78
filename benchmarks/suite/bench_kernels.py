import numba

from . import history
from .inputs import cases, sized
from .workloads import KERNELS, ON_POINTS


class Kernel(history.Benchmarks):
    param_names = ["kernel", "n", "threads"]
    params = [list(KERNELS), cases(sized(10**4, 10**5), large=(10**6, 10**8)), cases(2, large=(1,))]
    repeat = (5, 20, 0.3)

    def setup(self, kernel, n, threads):
        if (n > 10**6 and kernel not in ON_POINTS) or threads > numba.config.NUMBA_NUM_THREADS:
            raise NotImplementedError
        numba.set_num_threads(threads)
        self.run = KERNELS[kernel](n)[0]
        self.run()

    def time_run(self, *_):
        self.run()
