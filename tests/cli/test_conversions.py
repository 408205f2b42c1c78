"""Values that must survive on the way into LAS and PLY."""

from pathlib import Path

import laspy
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest


@pytest.fixture
def table(blobs):
    return blobs[["x", "y"]].assign(label=[2, 6] + [None] * 298).astype({"label": "Int64"})


@pytest.mark.parametrize("name", ["z", "Elevation"])
def test_heights_are_kept_when_labelling_on_a_map(cli, table, name):
    table.assign(**{name: np.arange(300) / 4}).to_parquet("in.parquet")
    cli("label in.parquet --coords x,y -o out.las")
    np.testing.assert_allclose(laspy.read("out.las").z, np.arange(300) / 4, atol=1e-6)


@pytest.mark.parametrize(
    ("white", "expected"), [(np.uint8(255), 65535), (255, 65535), (np.uint16(255), 255), (0.5, 32768), (40_000, 40_000)]
)
def test_colours_get_sixteen_bits(cli, table, white, expected):
    table.assign(red=white, green=white, blue=white, gps_time=3e8).to_parquet("in.parquet")
    cli("label in.parquet -o out.las")
    out = laspy.read("out.las")
    assert (set(out.blue), out.header.global_encoding.gps_time_type.name) == ({expected}, "STANDARD")


def tile(table, point_format, **fields):
    scan = laspy.create(point_format=point_format)
    scan.header.global_encoding.gps_time_type = laspy.header.GpsTimeType.STANDARD
    scan.x, scan.y, scan.z = table.x.to_numpy(), table.y.to_numpy(), np.ones(300)
    scan.classification = table.label.fillna(0).to_numpy(int)
    for name, value in fields.items():
        scan[name] = np.full(300, value)
    return scan


def test_merged_tiles_keep_their_fields(cli, table):
    Path("tiles").mkdir()
    tile(table, 3, red=200, scan_angle_rank=-12, gps_time=5).write("tiles/_old.las")
    tile(table, 6, scan_angle=777).write("tiles/new.las")
    cli("label tiles --coords x,y -o out.las")
    out = laspy.read("out.las")
    assert [out[name][::300].tolist() for name in ("red", "scan_angle", "gps_time")] == [[200, 0], [-2000, 777], [5, 0]]
    assert (set(out.z), out.header.global_encoding.gps_time_type.name) == ({1}, "STANDARD")


@pytest.mark.parametrize("source", ["tiles/in.las", "tiles"])
def test_a_skipped_row_gets_no_plausible_result(cli, table, source):
    scan = tile(table, 6, gps_time=1)
    scan.gps_time = np.where(np.arange(300) == 50, np.nan, table.y)
    scan.classification[50] = 1
    Path("tiles").mkdir()
    scan.write("tiles/in.las")
    cli(f"label {source} --coords x,gps_time --skip-invalid --write-classification -o out.las")
    out = laspy.read("out.las")
    assert np.isnan(out.confidence[50]) and out.classification[50] == 1
    cli("density out.las --coords x,y -o out.parquet")
    assert np.flatnonzero(pd.read_parquet("out.parquet").prediction.isna()).tolist() == [50]


def test_text_ply_keeps_its_digits_and_its_comments(cli, table):
    top = (
        "ply\nformat ascii 1.0\ncomment façade 東\nelement vertex 300\nproperty float x\nproperty float y\nend_header\n"
    )
    Path("in.ply").write_bytes(
        (top + "".join(f"{x} {y + 6e6:.4f}\n" for x, y in zip(table.x, table.y, strict=True))).encode()
    )
    cli("density in.ply -o out.ply")
    assert "comment façade 東\n".encode() in Path("out.ply").read_bytes()
    cli("density out.ply -o out.parquet")
    np.testing.assert_allclose(pd.read_parquet("out.parquet").y, table.y + 6e6, rtol=0, atol=1e-8)


def test_columns_that_would_share_a_name_are_refused(cli, table):
    table.assign(**{"a b": 1, "a_b": 2}).to_parquet("in.parquet")
    assert "both be called 'a_b'" in cli("label in.parquet -o out.ply", 1).err


def test_nanoseconds_inside_a_struct(cli, table):
    seen = pa.StructArray.from_arrays([pa.array(np.full(300, 10**18 + 123_456_789), pa.timestamp("ns"))], ["at"])
    pq.write_table(pa.Table.from_pandas(table).append_column("seen", seen), "in.parquet")
    for name in ("out.csv", "out.jsonl"):
        cli(f"label in.parquet -o {name}")
        assert Path(name).read_text().count(".123456789") == 300
