"""An output replaces no one's data, runs as no formula or command, and means what the input did."""

import json
import os
import shlex
import struct
import xml.etree.ElementTree as xml
from pathlib import Path

import laspy
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

N = 300
XYZ = (np.random.default_rng(0).normal(size=(N, 3)) + 9 * (np.arange(N)[:, None] % 2)).round(3)
TABLE = pd.DataFrame(XYZ, columns=list("xyz")).assign(label=pd.Series([2, 6]))


def tile(version="1.4", point_format=6, keys=None):
    data = laspy.LasData(laspy.LasHeader(version=version, point_format=point_format))
    data.x, data.y, data.z = XYZ.T
    if keys:
        words = [1, 1, 0, len(keys), *(word for key, code in keys.items() for word in (key, 0, 1, code))]
        data.vlrs.append(laspy.VLR("LASF_Projection", 34735, record_data=struct.pack(f"<{len(words)}H", *words)))
    return data


@pytest.mark.parametrize("suffix", ["csv", "xyz", "parquet", "jsonl.gz", "feather", "npy", "npz", "laz", "ply"])
def test_only_an_earlier_result_of_the_same_kind_is_replaced(cli, suffix):
    TABLE.to_csv("in.csv", index=False)
    for _ in range(2):
        cli(f"label in.csv -o out.{suffix} --save-model m --report r.json --plot p.png")
    before = Path(f"out.{suffix}").read_bytes()
    assert "--overwrite" in cli(f"density in.csv -o out.{suffix}", 1).err
    assert Path(f"out.{suffix}").read_bytes() == before
    cli(f"density in.csv -o out.{suffix} --overwrite")
    cli(f"density in.csv -o out.{suffix}")


@pytest.mark.parametrize("suffix", ["xyz", "npy"])
def test_a_result_with_no_header_is_known_too(cli, suffix):
    for name, points in (("in", XYZ), ("other", np.c_[XYZ[::-1], XYZ[:, 0]])):
        (np.save if suffix == "npy" else np.savetxt)(f"{name}.{suffix}", points)
    cli(f"density in.{suffix} -o out.{suffix}")
    cli(f"density in.{suffix} -o out.{suffix}")
    assert "--overwrite" in cli(f"density in.{suffix} -o other.{suffix}", 1).err


@pytest.mark.parametrize("flag", ["-o", "--save-model", "--report", "--suggest"])
def test_other_files_need_overwrite(cli, flag):
    TABLE.to_csv("in.csv", index=False)
    Path("mine.csv").write_text("a,b\n1,2\n")
    assert "--overwrite" in cli(f"label in.csv -o out.csv {flag} mine.csv", 1).err
    assert Path("mine.csv").read_text() == "a,b\n1,2\n"
    cli(f"label in.csv -o out.csv {flag} mine.csv --overwrite")


def test_a_folder_of_raw_tiles_is_not_replaced(cli):
    for folder in ("a", "b"):
        Path(folder).mkdir()
        tile().write(f"{folder}/tile.las")
    assert "--overwrite" in cli("density a -o b", 1).err


def test_text_stays_text(cli):
    ids = [f"=A{i}" for i in range(N)]
    TABLE.assign(id=ids, label=pd.Series(["a\x1b[31m", "b"]), **{"@x": "-a"}).to_parquet(name := "$(id);a:1.parquet")
    run = cli(f"label ./{name} -o out.csv --suggest next.csv --plot out.svg")
    assert "\x1b" not in run.out + run.err
    assert f"--labels {shlex.quote(name)}" in run.out
    xml.parse("out.svg")
    sheet = pd.read_csv("next.csv")
    assert sheet.id.str.startswith("'=").all() and (sheet["'@x"] == "'-a").all()
    sheet.assign(label=sheet.prediction).to_csv("next.csv", index=False)
    assert "20 label(s), matched by the id" in cli(f"label {name} --labels next.csv --id id -o out.csv").out


@pytest.mark.parametrize(("depth", "status"), [(30, 0), (33, 1), (5000, 1)])
def test_the_limit_on_nesting(cli, depth, status):
    Path("in.jsonl").write_text("".join(f'{{"x": {x}, "m": {"[" * depth}1{"]" * depth}}}\n' for x in XYZ[:20, 0]))
    said = cli("density in.jsonl --coords x -o out.parquet", status).err
    assert "limit of 32" in said if status else len(pq.read_table("out.parquet")) == 20


def test_the_limits_hold_in_other_formats(cli):
    pa.ipc.new_file("in.arrow", pa.table({"m": [json.loads("[" * 40 + "1" + "]" * 40)]}).schema).close()
    assert "limit of 32" in cli("density in.arrow -o out.parquet", 1).err
    Path("wide.csv").write_text("x,y" + ",k" * 2**16 + "\n1,2" + ",1" * 2**16 + "\n")
    assert "limit of 65,536" in cli("density wide.csv -o out.csv", 1).err


@pytest.mark.parametrize(("version", "point_format"), [("1.3", 4), ("1.3", 5), ("1.4", 9), ("1.4", 10)])
def test_laszip_reads_our_waveform_formats(cli, version, point_format):
    data = tile(version, point_format)
    data.wavepacket_size = np.random.default_rng(0).choice([120, 240], N)
    data.wavepacket_offset, data.x_t = np.cumsum(data.wavepacket_size), XYZ[:, 0]
    data.write("in.las")
    cli("density in.las -o out.laz")
    back = laspy.read("out.laz", laz_backend=laspy.LazBackend.Laszip).points.array
    for name in data.points.array.dtype.names:
        np.testing.assert_array_equal(back[name], data.points.array[name])
    cli("density out.laz -o again.csv")
    if point_format > 5:
        data.scanner_channel = np.arange(N) // 50 % 2
        data.write("in.las")
        assert "scanner channels" in cli("density in.las -o out.laz", 1).err


@pytest.mark.parametrize(
    ("keys", "crs"),
    [
        ({1024: 1, 3072: 26910, 3076: 9001}, b"EPSG:26910"),
        ({1024: 1, 3072: 2263, 3076: 9003}, b"EPSG:2263"),
        ({1024: 1, 3072: 26910, 3076: 9003}, None),
        ({1024: 1, 2048: 4269, 3074: 16010}, None),
        ({1024: 2, 2048: 4269}, b"EPSG:4269"),
    ],
)
def test_geotiff_keys(cli, keys, crs):
    tile("1.2", 1, keys).write("in.las")
    cli("density in.las -o out.parquet")
    assert (pq.read_schema("out.parquet").metadata or {}).get(b"crs") == crs


def test_tiles_must_share_a_crs_however_it_is_spelt(cli):
    import pyproj

    Path("tiles").mkdir()
    tile("1.2", 1, {1024: 1, 3072: 26910}).write("tiles/a.las")
    for code, status in ((26910, 0), (26911, 1)):
        (other := tile()).header.add_crs(pyproj.CRS(code))
        other.write("tiles/b.las")
        assert ("different coordinate systems" in cli("density tiles -o out.las", status).err) == status
    assert laspy.read("out.las").header.parse_crs().to_epsg() == 26910


def test_merged_tiles_keep_their_clock(cli):
    Path("tiles").mkdir()
    for name, offset, status in (("a", 1450, 0), ("b", 1450, 0), ("c", 1400, 1)):
        header = (data := tile("1.5")).header
        header.global_encoding.gps_time_type, header.global_encoding.gps_time_offset = 1, True
        header.gps_time_offset, data.gps_time = offset, np.full(N, 5000.0)
        data.write(f"tiles/{name}.las")
        cli("density tiles -o out.las", status)
    out = laspy.read("out.las")
    assert out.header.global_encoding.gps_time_offset and (out.header.gps_time_offset, out.gps_time[0]) == (1450, 5000)


def test_new_points_are_single_returns_with_a_scale_for_each_axis(cli):
    (table := pd.DataFrame(XYZ * [1.234567e-4, 1e-4, 1e3] + 8, columns=list("xyz"))).to_csv("in.csv", index=False)
    cli("density in.csv --coords x,y -o out.las --threads 1")
    out = laspy.read("out.las")
    np.testing.assert_allclose(out.x, table.x, rtol=0, atol=1e-10)
    assert set(out.return_number) == set(out.number_of_returns) == {1}
    assert out.header.number_of_points_by_return[0] == N
    assert os.environ["RAYON_NUM_THREADS"] == "1"
