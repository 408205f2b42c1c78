"""Every value and piece of metadata arrives unchanged, or is brought up to date, or the user is told."""

import json
import struct
import uuid
from datetime import datetime
from pathlib import Path

import laspy
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from plyfile import PlyData, PlyElement

N = 60
X, Y = np.random.default_rng(0).normal(size=(2, N)).round(3) + 9 * (np.arange(N) % 2)
TRUTH, LABELS = [2, 6] * (N // 2), [2, 6] + [None] * (N - 2)
WKT = 'GEOGCS["ETRS89",AUTHORITY["EPSG","4258"]]'


def table(**columns):
    return pa.table({"x": X, "y": Y, "label": LABELS, **columns})


def tile(columns=None, version="1.4", point_format=6, **about):
    data = laspy.create(point_format=point_format, file_version=version)
    data.header.scales = [0.001] * 3
    for name, values in (columns or {}).items():
        data.add_extra_dim(laspy.ExtraBytesParams(name, values.dtype, **about))
    data.x, data.y, data.classification = X, Y, [label or 0 for label in LABELS]
    for name, values in (columns or {}).items():
        data[name] = values
    return data


def patch(path, offset, data):
    with open(path, "rb+") as file:
        file.seek(offset)
        file.write(data)


def records(columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


def write_las(columns, name):
    tile({key: values for key, values in columns.items() if key not in "xy"}).write(name)


PAIRS = {
    "csv": (lambda c, name: pyarrow.csv.write_csv(pa.table(c), name), pyarrow.csv.read_csv),
    "parquet": (lambda c, name: pq.write_table(pa.table(c), name), pq.read_table),
    "npy": (lambda c, name: np.save(name, records(c)), np.load),
    "npz": (lambda c, name: np.savez(name, **c), np.load),
    "las": (write_las, laspy.read),
    "laz": (write_las, laspy.read),
    "ply": (
        lambda c, name: PlyData([PlyElement.describe(records(c), "vertex")]).write(name),
        lambda name: PlyData.read(name)["vertex"],
    ),
}


@pytest.mark.parametrize("source", PAIRS)
@pytest.mark.parametrize("target", PAIRS)
def test_extreme_values_cross_every_pair_of_formats(cli, source, target):
    rng = np.random.default_rng([list(PAIRS).index(name) for name in (source, target)])
    columns = {
        "x": X,
        "y": Y,
        "real": rng.normal(size=N) * 10.0 ** rng.integers(-99, 99, N),
        "single": rng.random(N, "f4"),
    }
    for code in ("i1", "u2", "i4", "u4") + ("i8",) * (source != "ply"):
        columns[code] = rng.integers(max(np.iinfo(code).min, -(10**18) + 1), min(np.iinfo(code).max, 10**18), N, code)
    PAIRS[source][0](columns, f"in.{source}")
    if target == "ply" != source:
        assert (
            "cannot hold the large whole numbers of the column 'i8'"
            in cli(f"density in.{source} --coords x,y -o out.ply", 1).err
        )
        del columns["i8"]
        PAIRS[source][0](columns, f"in.{source}")
    cli(f"density in.{source} --coords x,y -o out.{target}")
    written = PAIRS[target][1](f"out.{target}")
    for name, values in columns.items():
        assert np.abs(np.asarray(written[name]).astype(values.dtype) - values).max() <= 1e-12 * (name in "xy"), name


def test_long_whole_numbers_never_become_floats(cli):
    """The last column is so long that the one fraction comes in a later chunk."""
    ids = [2**53 + 1 + 2 * row for row in range(N)]
    Path("in.csv").write_text(
        "".join(
            f"{x},{y},{i},{0.5 if i == ids[-1] else i},{'_' * (2**23 // N)}\n"
            for x, y, i in zip(X, Y, ids, strict=True)
        )
    )
    cli("density in.csv --coords 1,2 -o out.npy")
    assert [(int(row[2]), row[3]) for row in np.load("out.npy")][:-1] == [(i, str(i)) for i in ids[:-1]]
    pq.write_table(table(id=[None, *ids[1:]]), "in.parquet")
    assert "gaps among whole numbers" in cli("label in.parquet -o out.npz", 1).err
    cli("label in.parquet -o out.las")
    cli("density out.las --coords x,y -o back.parquet")
    assert pq.read_table("back.parquet")["id"].to_pylist() == [None, *ids[1:]]


def test_dates_uuids_and_names_beyond_latin_1(cli):
    dates, ids = (
        [datetime(1500, 1, 1), datetime(9999, 12, 31, 1, 2, 3, 4)] * (N // 2),
        [uuid.UUID(int=i) for i in range(N)],
    )
    columns = {"when": dates, "id": pa.array([i.bytes for i in ids], pa.binary(16)).cast(pa.uuid()), "分類": X}
    pq.write_table(table(**columns), "in.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    cli("label in.parquet -o out.parquet")
    assert pq.read_table("out.parquet")["when"].to_pylist() == dates
    cli("label in.parquet -o out.npy")
    cli("label out.npy -o out.csv")
    assert Path("out.csv").read_text("utf-8").splitlines()[2].split(",")[3:6] == [str(dates[1]), ids[1].hex, str(X[1])]


@pytest.mark.parametrize("encoding", ["WKB", "point"])
def test_geoparquet_and_spark_metadata_follow_the_rows(cli, encoding):
    wkb = [
        struct.pack("<BIdd", 1, 1, x, y) if x < 5 else struct.pack(">BIddd", 0, 2001, x, y, 7)
        for x, y in zip(X, Y, strict=True)
    ]
    whole = pa.table(
        {"geometry": wkb if encoding == "WKB" else pa.StructArray.from_arrays([X, Y], ["x", "y"]), "label": LABELS}
    )
    spark = json.dumps(
        {"type": "struct", "fields": [{"name": "geometry", "type": "udt"}, {"name": "label", "type": "long"}]}
    )
    Path("in").mkdir()
    for part in range(2):
        about = {"encoding": encoding, "geometry_types": ["Point"], "bbox": [part, 0, part + 1, 5]}
        geo = json.dumps({"primary_column": "geometry", "columns": {"geometry": about}})
        pq.write_table(
            whole[30 * part : 30 * part + 30].replace_schema_metadata(
                {"geo": geo, "org.apache.spark.sql.parquet.row.metadata": spark}
            ),
            f"in/{part}.parquet",
        )
    cli("label in -o out.parquet")
    written, metadata = pq.read_table("out.parquet"), pq.read_metadata("out.parquet").metadata
    assert (written["geometry"], written["prediction"].to_pylist()) == (whole["geometry"], TRUTH)
    assert json.loads(metadata[b"geo"])["columns"]["geometry"]["bbox"] == [0, 0, 2, 5]
    fields = json.loads(metadata[b"org.apache.spark.sql.parquet.row.metadata"])["fields"]
    assert [field["type"] for field in fields] == ["udt", "long", "long", "double"]


def test_parts_that_differ_and_hives_null(cli):
    parts = {
        "label=a": table()[:1],
        "label=b": table(height=X)[1:2],
        "label=__HIVE_DEFAULT_PARTITION__": table(note=pa.nulls(N, pa.float64()))[2:],
    }
    parts["label=a"] = parts["label=a"].append_column("note", [["text"]])
    for name, part in parts.items():
        Path("in", name).mkdir(parents=True)
        pq.write_table(part.drop_columns("label"), f"in/{name}/0.parquet")
    cli("label in -o out.parquet")
    written = pq.read_table("out.parquet").to_pydict()
    assert written["prediction"] == ["a", "b"] * (N // 2)
    assert (written["note"][-2:], written["height"][-2:]) == (["text", None], [None, X[1]])


@pytest.mark.parametrize("suffix", ["las", "laz"])
def test_a_las_file_keeps_its_bytes(cli, suffix):
    """Version 1.3, with a header that is not ASCII, a stated range, and waveforms after the points."""
    tile({"height": np.arange(N, dtype="i2")}, "1.3", 4, no_data=[-9]).write("in.las")
    waves, end = struct.pack("<H16sHQ32s", 0, b"LASF_Spec", 65535, 5, b"") + b"waves", Path("in.las").stat().st_size
    for offset, data in {26: "Relevé".encode("latin-1"), 6: b"\2", 227: struct.pack("<Q", end), end: waves}.items():
        patch("in.las", offset, data)
    cli(f"label in.las -o out.{suffix}")
    old, new = Path("in.las").read_bytes(), Path(f"out.{suffix}").read_bytes()
    assert (new[:94], new[107:227], new[289 : 289 + 192]) == (old[:94], old[107:227], old[289 : 289 + 192])
    assert new[struct.unpack_from("<Q", new, 227)[0] :] == waves
    assert laspy.read(f"out.{suffix}").prediction.tolist() == TRUTH
    assert "its waveforms" in cli("label in.las -o out.parquet").err


def test_las_1_0_with_bytes_that_nothing_describes(cli):
    tile({"private": X}, "1.1", 1).write("in.las")
    patch("in.las", 227 + 2, b"Vendor".ljust(16, b"\0"))
    patch("in.las", 25, b"\0")
    cli("label in.las -o out.las")
    written = laspy.read("out.las")
    np.testing.assert_array_equal(written.points.array.view("u1").reshape(N, -1)[:, 28:36].copy().view("f8")[:, 0], X)
    assert written.prediction.tolist() == TRUTH


def test_no_data_and_withheld_points_are_no_labels(cli):
    data = tile({"species": np.array([2, 6, 9] + [255] * (N - 3), "u1")}, no_data=[255])
    data.withheld = np.arange(N) == 2
    data.write("in.las")
    assert "1 label(s) do not count" in cli("label in.las --label species -o out.las").err
    assert laspy.read("out.las").prediction.tolist() == TRUTH


def test_the_crs_and_standard_fields_survive_a_trip_through_parquet(cli):
    data = tile(point_format=7)
    data.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(WKT))
    data.red, data.gps_time, data.return_number = np.arange(N), X, np.arange(N) % 3
    data.write("in.las")
    cli("density in.las --coords x,y -o mid.parquet")
    cli("density mid.parquet --coords x,y -o out.laz")
    written = laspy.read("out.laz")
    for name in list(data.point_format.dimension_names)[3:]:
        np.testing.assert_array_equal(written[name], data[name])
    assert written.header.vlrs.get("WktCoordinateSystemVlr")[0].string == WKT
    assert written.header.number_of_points_by_return[:3].tolist() == [20, 20, 0]
    assert "the CRS" in cli("density in.las --coords x,y -o out.csv").err
    assert "COPC" in cli("density in.las -o out.copc.laz", 1).err
