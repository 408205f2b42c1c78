"""Dask runs a task again if its worker goes. No answer may change."""

from pathlib import Path

import laspy
import numpy as np
from distributed import Client, LocalCluster, WorkerPlugin

import fastpdessl as fp

CURRENT = [0]
"""The number of the pass."""


class Retiring(WorkerPlugin):
    """Closes the worker, and so loses its results, when it finishes the first task of each pass."""

    passes = set()
    retired = 0
    closing = False

    def setup(self, worker):
        self.worker = worker

    def transition(self, key, start, finish, **_):
        if (start, finish) == ("executing", "memory") and CURRENT[0] not in self.passes and not self.closing:
            self.passes.add(CURRENT[0])
            self.closing = True
            Retiring.retired += 1
            self.worker.loop.add_callback(self.worker.close)


def test_workers_that_are_retired_in_every_pass(cli, monkeypatch):
    points, truth = fp.datasets.town(20_000)
    points[:, 0] += 1000 * (points[:, 0] > np.median(points[:, 0]))  # Each half lies in a tile of its own.
    Path("tiles").mkdir()
    for number, rows in enumerate(np.array_split(np.arange(20_000), 3)):
        scan = laspy.create(point_format=6)
        scan.x, scan.y, scan.z = points[rows].T
        scan.intensity = rows % 100
        scan.classification = np.where(rows % 500 == 0, truth[rows], 0)
        scan.write(f"tiles/{number}.las")
    line = "label tiles --features shape"
    alone = cli(f"{line} -o alone")

    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, dashboard_address=None) as cluster:
        get = Client.get

        def get_with_a_spare_worker(client, *arguments, **options):
            CURRENT[0] += 1
            cluster.scale(len(cluster.worker_spec) + 1)
            client.wait_for_workers(2)
            return get(client, *arguments, **options)

        with Client(cluster) as client:
            client.register_plugin(Retiring())
        monkeypatch.setattr(Client, "get", get_with_a_spare_worker)
        shared = cli(f"{line} -o shared --scheduler {cluster.scheduler_address}")
    assert Retiring.retired == CURRENT[0] >= 8
    assert shared.out.splitlines()[:2] == alone.out.splitlines()[:2]
    for name in ("0.las", "1.las", "2.las"):
        assert Path("shared", name).read_bytes() == Path("alone", name).read_bytes()
