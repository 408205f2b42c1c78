"""How the code uses the machine: bandwidth, threads, memory and start-up."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory
from timeit import timeit

import numba
import numpy as np
import pyarrow.csv
import pyarrow.parquet

import fastpdessl as fp

from ..suite import inputs
from ..suite.workloads import KERNELS, ON_POINTS
from .clock import best, whole_process


@numba.njit(parallel=True, fastmath=True)
def _read(a, b):
    total = 0.0
    for i in numba.prange(len(a)):
        total += a[i] * b[i]
    return total


def kernels():
    """Each kernel on 1 and 2 threads, and its fraction of the bandwidth at which 2 threads read two arrays."""
    most, arrays = numba.get_num_threads(), np.ones((2, 5 * 10**7))
    numba.set_num_threads(2)
    bandwidth = arrays.nbytes / min(best(_read, *arrays)[1] for _ in range(3))
    yield {"kernel": "reading memory", "GB/s": bandwidth / 1e9}
    for name, build in KERNELS.items():
        n = 3 * 10**7 if name in ON_POINTS else 10**6
        (run, moved), times = build(n), np.empty((15, 2))
        for turn, threads in np.ndindex(times.shape):  # Taking turns evens out the noise of a shared machine.
            numba.set_num_threads(threads + 1)
            times[turn, threads] = timeit(run, number=1)
        seconds, gain = times[:, 1].min(), np.median(times[:, 0] / times[:, 1])
        rate = {"GB/s": moved / seconds / 1e9, "fraction": moved / seconds / bandwidth} if moved else {}
        yield {"kernel": name, "n": n, "seconds": seconds, "gain": gain, **rate}
    numba.set_num_threads(most)


def growth():
    """Time against the labels, the classes, n and p."""
    for labels in (10, 100, 1000, 10_000):
        yield {
            "labels": labels,
            "n": 10**6,
            "seconds": best(fp.regress, *inputs.regression(10**6, 2, labels), method="continuum")[1],
        }
    for classes in (2, 50, 1000):
        yield {"classes": classes, "n": 10**6, "seconds": best(fp.classify, *inputs.classification(10**6, classes))[1]}
    for n in (10**7, 10**8):
        yield {"labels": 16, "n": n, "seconds": best(fp.regress, *inputs.regression(n))[1]}
    for n in (10**5, 10**6):
        points, truth = fp.datasets.embeddings(n)
        fit, seconds = best(fp.classify, points, range(10), truth[:10])
        yield {"embeddings in d": 128, "n": n, "seconds": seconds}
        if n == 10**5:
            for count in (1, 10**4):
                yield {"predicting": count, "n": n, "seconds": best(fit.predict, points[:count] + 0.01)[1]}
    points, truth = fp.datasets.embeddings(10**5, classes=5000)
    yield {
        "embeddings in d": 128,
        "classes": 5000,
        "n": 10**5,
        "seconds": best(fp.classify, points, range(5000), truth[:5000])[1],
    }
    for p in (3, 10, 50):
        yield {"p": p, "n": 10**6, "seconds": best(fp.regress, *inputs.regression(10**6), p)[1]}
    for d in (2, 3):
        for n in (10**5, 10**6):
            yield {"graph in d": d, "n": n, "seconds": best(fp.regress, *inputs.regression(n, d), method="graph")[1]}


def memory():
    """The peak resident memory of whole processes."""
    for job in (
        "regress(*inputs.regression(10**6, 2), method='graph')",
        "regress(*inputs.regression(10**6, 3), method='graph')",
        "regress(*inputs.regression(10**7, 2), method='graph')",
        "classify(*inputs.classification(10**7, 50))",
        "classify(fastpdessl.datasets.embeddings(10**6)[0], range(10), range(10))",
    ):
        code = f"import fastpdessl; from benchmarks.suite import inputs; fastpdessl.{job}"
        yield {"job": job, **whole_process("-c", code)}
    with TemporaryDirectory() as folder:
        source, target = Path(folder, "in.parquet"), Path(folder, "out.parquet")
        for n in (10**6, 10**8):
            inputs.write_parquet(source, n)
            usage = whole_process("-m", "fastpdessl", "label", source, "-o", target)
            labels = pyarrow.parquet.read_table(target, columns=["prediction"])[0].to_numpy()
            accuracy = (np.sum(labels[::2] == 0) + np.sum(labels[1::2] == 1)) / n
            yield {"job": f"label {n:.0e} Parquet rows", **usage, "accuracy": accuracy}
        source, target = Path(folder, "in.las"), Path(folder, "out.las")
        inputs.write_scan(source, 2 * 10**7)
        yield {
            "job": "label 2e+07 LAS points by shape",
            **whole_process("-m", "fastpdessl", "label", source, "-o", target),
        }


def sampled():
    """10^7 embeddings in 64 dimensions, from Parquet to Parquet by way of a sample; and what a sample costs."""
    points, truth = fp.datasets.embeddings(10**6, 64)
    for size in (20_000, 200_000):
        yield {
            "n": 10**6,
            "sample": size,
            "accuracy": np.mean(fp.classify(points, range(50), truth[:50], sample=size).labels == truth),
        }
    with TemporaryDirectory(dir=".") as folder:
        source, target = Path(folder, "in.parquet"), Path(folder, "out.parquet")
        inputs.write_embeddings(source, 10**7)
        usage = whole_process("-m", "fastpdessl", "label", source, "--sample", 20_000, "-o", target)
        labels = pyarrow.parquet.read_table(target, columns=["prediction"])[0].to_numpy()
        yield {"n": 10**7, "sample": 20_000, **usage, "accuracy": np.mean(labels == np.arange(10**7) % 10)}


def start():
    """Whole processes that label 10,000 rows of CSV, with an empty cache and then a warm one."""
    yield {"job": "--help", **whole_process("-m", "fastpdessl", "--help")}
    with TemporaryDirectory() as folder:
        yield {
            "job": "compile",
            **whole_process("-m", "fastpdessl", "compile", environment=os.environ | {"NUMBA_CACHE_DIR": folder}),
        }
    for method in ("continuum", "graph"):
        with TemporaryDirectory() as folder:
            parquet, source, target = (Path(folder, name) for name in ("in.parquet", "in.csv", "out.csv"))
            inputs.write_parquet(parquet, 10**4)
            pyarrow.csv.write_csv(pyarrow.parquet.read_table(parquet), source)
            command = "-m", "fastpdessl", "label", source, "-o", target, "--method", method
            runs = [whole_process(*command, environment=os.environ | {"NUMBA_CACHE_DIR": folder}) for _ in range(4)]
        yield {"job": f"{method}, first run", **runs[0]}
        yield {"job": f"{method}, warm", **min(runs[1:], key=lambda run: run["seconds"])}
