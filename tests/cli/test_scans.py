import struct
from pathlib import Path

import laspy
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from plyfile import PlyData, PlyElement

import fastpdessl as fp

from ..clusters import local_cluster
from ..problems import picks

POINTS, TRUTH = fp.datasets.town(40_000)
ROWS = next(picks(TRUTH, 5, 1))


def write_tile(path, points, point_format=6):
    tile = laspy.create(point_format=point_format)
    tile.header.scales = [0.001] * 3
    tile.x, tile.y, tile.z = points.T
    tile.synthetic = np.ones(len(points), bool)
    tile.write(path)


@pytest.fixture(autouse=True)
def saved(cli):
    write_tile("in.laz", POINTS)
    pd.DataFrame(POINTS[ROWS] + 0.01, columns=list("xyz")).assign(label=TRUTH[ROWS]).to_csv("picks.csv", index=False)


def test_a_tile_and_picks_are_enough(cli):
    run = cli("label in.laz --labels picks.csv -o out.laz --plot out.png --save-model model")
    assert "features: shape" in run.out
    assert "classes: 2 (5), 5 (5), 6 (5)" in run.out
    assert "warning" not in run.err
    assert np.mean((written := laspy.read("out.laz")).prediction == TRUTH) > 0.96
    assert imread("out.png").std() > 0.1
    cli("predict model in.laz -o again.las --write-classification")
    assert np.mean(laspy.read("again.las").classification == written.prediction) > 0.999
    for flags in ("--features position", "--epsilon 2"):
        assert "features: shape" not in cli(f"label in.laz --labels picks.csv -o out.laz {flags}").out


def test_a_folder_of_tiles_is_one_scan_here_and_on_a_cluster(cli):
    Path("tiles").mkdir()
    east = POINTS[:, 0] > 33
    write_tile("tiles/east.copc.laz", POINTS[east])
    write_tile("tiles/west.las", POINTS[~east], point_format=1)
    cli("label in.laz --labels picks.csv -o whole.las")
    whole = laspy.read("whole.las").prediction
    with local_cluster(n_workers=1, processes=True) as cluster:
        for flags in ("", f"--scheduler {cluster.scheduler_address}"):
            cli(f"label tiles --labels picks.csv -o out --write-classification {flags}")
            for name, rows in (("east.laz", east), ("west.las", ~east)):
                tile = laspy.read(f"out/{name}")
                np.testing.assert_array_equal(tile.classification, whole[rows])
                assert np.all(tile.synthetic)


def test_codes_that_the_field_cannot_hold_are_refused(cli):
    write_tile("old.las", POINTS[:900], point_format=1)
    pd.read_csv("picks.csv").eval("label = label * 10").to_csv("big.csv", index=False)
    assert "holds 0 to 31" in cli("label old.las --labels big.csv -o out.las --write-classification", 1).err
    assert "needs LAS" in cli("label old.las --labels big.csv -o out.csv --write-classification", 1).err


def test_a_pick_far_from_the_scan_is_left_out_with_a_warning(cli):
    with Path("picks.csv").open("a") as file:
        file.write("30,30,900,2\n")
    assert "far from every point of the scan: pick 16" in cli("label in.laz --labels picks.csv -o out.laz").err


@pytest.mark.parametrize("form", [{"text": True}, {"byte_order": "="}])
def test_ply_keeps_every_element_and_property(cli, form):
    vertices = np.empty(len(ROWS), [("x", "f8"), ("y", "f4"), ("z", "f4"), ("red", "u1"), ("seen", "O")])
    vertices["x"], vertices["y"], vertices["z"], vertices["red"] = *POINTS[ROWS].T, range(len(ROWS))
    vertices["seen"] = [np.arange(i % 3 + 1) for i in range(len(ROWS))]
    faces = np.array([([0, 1, 2], 7), ([1, 2, 3, 4], 8)], [("vertex_indices", "O"), ("part", "i2")])
    PlyData(
        [PlyElement.describe(vertices, "vertex"), PlyElement.describe(faces, "face")], comments=["kept"], **form
    ).write("in.ply")
    cli("label in.ply --labels picks.csv -o out.ply")
    old, new = PlyData.read("in.ply"), PlyData.read("out.ply")
    assert [line for line in new.header.splitlines() if "prediction" not in line and "confidence" not in line] == (
        old.header.replace("float", "double") if old.text else old.header
    ).splitlines()
    for element in old.elements:
        for name in element.data.dtype.names:
            assert list(map(str, new[element.name][name].astype(element[name].dtype))) == list(map(str, element[name]))
    np.testing.assert_array_equal(new["vertex"]["prediction"], TRUTH[ROWS])
    assert "lacks: the element 'face'" in cli("label in.ply --labels picks.csv -o out.parquet").err


def test_big_endian_ply(cli):
    header = "ply\nformat binary_big_endian 1.0\nelement vertex 2\nproperty float x\nproperty float y\nelement face 1\n"
    body = struct.pack(">4fB3ih", 1, 2, 3, 4, 3, 0, 1, 0, 7)
    Path("in.ply").write_bytes(
        f"{header}property list uchar int corners\nproperty short part\nend_header\n".encode() + body
    )
    cli("density in.ply -o out.ply")
    new = PlyData.read("out.ply")
    assert (new["vertex"]["y"].tolist(), new["face"]["corners"][0].tolist(), new["face"]["part"][0]) == (
        [2, 4],
        [0, 1, 0],
        7,
    )


def test_demo(cli):
    run = cli("demo --scan -n 60000")
    assert float(run.out.split("accuracy ")[1].split()[0]) > 0.96
    assert "warning" not in run.err
