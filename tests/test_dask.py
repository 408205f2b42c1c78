"""On a real cluster on loopback, the result equals the one in memory."""

import os

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client

import fastpdessl as fp

from .clusters import local_cluster
from .problems import main

POINTS = fp.datasets.sample("rho3", 120_000)
ROWS, VALUES = [5, 60_000, 119_999], [0.0, 2.0, 1.0]
CHUNKS = (50_000, 0, 1, 9999, 20_000, 20_000, 20_000), (1, 1)


@pytest.fixture(scope="module")
def expected():
    """Made first, so that the workers find the kernels compiled."""
    return fp.regress(POINTS, ROWS, VALUES).values


@pytest.fixture(scope="module", params=["processes", "threads"])
def client(request, expected):
    options = {"protocol": "tcp", "threads_per_worker": 2, "processes": request.param == "processes"}
    with local_cluster(n_workers=2, **options) as cluster, Client(cluster) as c:
        yield c


def test_kde(client):
    weights = np.arange(len(POINTS)) % 3
    rho = fp.kde(da.from_array(POINTS, CHUNKS), weights=da.from_array(weights, 7777))
    np.testing.assert_array_equal(rho.on_grid(50), fp.kde(POINTS, weights=weights).on_grid(50))


def test_regress_is_lazy_and_equal(client, expected):
    points = da.from_array(POINTS, CHUNKS)
    fit = fp.regress(points, ROWS, VALUES)
    assert isinstance(fit.values, da.Array)
    np.testing.assert_array_equal(fit.values.compute(), expected)
    np.testing.assert_allclose(fit.predict(points[points[:, 0] < 0.5]).compute(), expected[POINTS[:, 0] < 0.5])


def test_classify(client):
    fit, in_memory = (fp.classify(points, ROWS, list("abc")) for points in (da.from_array(POINTS, CHUNKS), POINTS))
    np.testing.assert_array_equal(fit.labels.compute(), in_memory.labels)
    np.testing.assert_array_equal(fit.scores.compute(), in_memory.scores)


def test_bad_rows_are_named(client):
    points = POINTS.copy()
    points[77_777] = np.nan
    with pytest.raises(ValueError, match="row 77777"):
        fp.regress(da.from_array(points, CHUNKS), ROWS, VALUES)
    with pytest.raises(ValueError, match="in memory"):
        fp.regress(da.from_array(POINTS, CHUNKS), ROWS, VALUES, method="graph")


def test_the_command_line(client, expected, tmp_path):
    table = pd.DataFrame(POINTS, columns=["x", "y"]).assign(value=pd.Series(VALUES, ROWS))
    (tmp_path / "in").mkdir()
    for part in range(4):
        table[30_000 * part : 30_000 * (part + 1)].to_parquet(tmp_path / "in" / f"{part}.parquet")
    flags = ["--task", "values", "--scheduler", client.scheduler.address]
    assert main(["label", str(tmp_path / "in"), "-o", str(tmp_path / "out"), *flags]) == 0
    np.testing.assert_array_equal(pd.read_parquet(tmp_path / "out").prediction, expected)


@pytest.mark.parametrize("client", ["processes"], indirect=True)
def test_a_worker_killed_mid_run(client, expected, tmp_path):
    def die_on_the_fourth_pass(block, block_id):
        """The passes are for the labels, the sample, the bounds and then the binning."""
        if block_id[0] == 3:
            visits = len(list(tmp_path.iterdir())) + 1
            (tmp_path / str(visits)).write_text(str(os.getpid()))
            if visits == 4:
                os._exit(1)
        return block

    points = da.from_array(POINTS, (20_000, 2)).map_blocks(die_on_the_fourth_pass, meta=POINTS[:0])
    np.testing.assert_array_equal(fp.regress(points, ROWS, VALUES).values.compute(), expected)
    assert (tmp_path / "5").read_text() != (tmp_path / "4").read_text()


def test_a_dask_data_frame_stays_lazy(expected):
    values = fp.regress(dd.from_pandas(pd.DataFrame(POINTS), npartitions=3), ROWS, VALUES).values
    assert isinstance(values, da.Array)
    np.testing.assert_array_equal(values.compute(), expected)


def test_a_frame_keeps_its_index_and_its_empty_partitions(rng):
    import dask.dataframe as dd
    import pandas as pd

    side = np.arange(600) % 2
    table = pd.DataFrame(rng.normal(size=(600, 2)) + 9 * side[:, None], columns=["x", "y"]).assign(t=range(600))
    frame = dd.from_pandas(table, npartitions=4).query("t > 150")
    labels = fp.classify(frame[["x", "y"]], pd.Index([151, 152]), [1, 0]).labels
    np.testing.assert_array_equal(frame.assign(found=labels).compute().found, side[151:])
