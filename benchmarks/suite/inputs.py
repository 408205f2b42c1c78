"""Seeded inputs, and the sizes to run."""

import os

import numpy as np

import fastpdessl as fp

SMALL = os.environ.get("BENCH_SMALL") == "1"
LARGE = os.environ.get("BENCH_LARGE") == "1"


def sized(small, usual):
    return small if SMALL else usual


def cases(*values, large=()):
    """A benchmark's parameter values. A small run keeps the first, and a large run adds the ``large`` ones."""
    return list(values[:1] if SMALL else (*values, *large) if LARGE else values)


def draws(truth, count, number=5):
    """Several draws of ``count`` labelled rows of each class."""
    members = [np.flatnonzero(truth == name) for name in np.unique(truth[truth >= 0])]
    return [
        np.concatenate([rng.permutation(rows)[:count] for rows in members])
        for rng in map(np.random.default_rng, range(number))
    ]


def cloud(n, d=2):
    """The paper's third density in 2-D, and a uniform cube otherwise."""
    return fp.datasets.sample("rho3", n) if d == 2 else np.random.default_rng(0).random((n, d))


def smooth(points):
    return np.sin(3 * points[:, 0]) + points[:, -1] ** 2


def regression(n, d=2, labels=16):
    points = cloud(n, d)
    return points, np.arange(labels), smooth(points[:labels])


def classification(n, classes):
    return cloud(n), np.arange(classes), np.arange(classes)


def write_parquet(path, n):
    """Two spirals in a column x and a column y, with one label on each in the column ``class``."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    schema, step = pa.schema({"x": pa.float64(), "y": pa.float64(), "class": pa.int8()}), 10**6
    with pq.ParquetWriter(path, schema, use_dictionary=False) as writer:
        for start in range(0, n, step):
            points, arms = fp.datasets.spirals(min(step, n - start), seed=start)
            labels = pa.array(arms, pa.int8(), mask=start + np.arange(len(arms)) > 1)
            writer.write_table(pa.table([*points.T, labels], schema=schema))


def write_embeddings(path, n, d=64):
    """A column of vectors in ten classes, with five labels a class in the column ``class``."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    points, truth = fp.datasets.embeddings(n, d)
    labels = pa.array(truth, mask=np.arange(n) >= 50)
    vectors = pa.FixedSizeListArray.from_arrays(points.ravel(), d)
    pq.write_table(pa.table({"vector": vectors, "class": labels}), path, 10**5, use_dictionary=False)


def write_scan(path, n):
    """A town, with five points of each class classified."""
    import laspy

    (points, truth), scan = fp.datasets.town(n), laspy.create(point_format=6)
    scan.x, scan.y, scan.z = points.T
    scan.classification = np.where(np.isin(np.arange(n), draws(truth, 5, 1)), truth, 0)
    scan.write(path)
