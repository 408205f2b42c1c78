"""Every format in and out, with every column kept."""

from pathlib import Path

import laspy
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest


def read_las(name):
    cloud = laspy.read(name)
    return pd.DataFrame({key: np.array(cloud[key]) for key in ("x", "y", *cloud.point_format.extra_dimension_names)})


def write_las(table, name):
    cloud = laspy.create(point_format=3)
    cloud.header.scales = [1e-4] * 3
    cloud.add_extra_dim(laspy.ExtraBytesParams("mark", float))
    cloud.x, cloud.y, cloud.mark = (table[key].to_numpy() for key in table)
    cloud.write(name)


FORMATS = {
    "csv": (lambda t, name: t.to_csv(name, index=False), pd.read_csv),
    "csv.gz": (lambda t, name: t.to_csv(name, index=False), pd.read_csv),
    "tsv": (lambda t, name: t.to_csv(name, sep="\t", index=False), pd.read_table),
    "xyz": (
        lambda t, name: t.to_csv(name, sep=" ", index=False, na_rep="nan"),
        lambda name: pd.read_csv(name, sep=" "),
    ),
    "parquet": (pd.DataFrame.to_parquet, pd.read_parquet),
    "npy": (lambda t, name: np.save(name, t.to_records(index=False)), lambda name: pd.DataFrame(np.load(name))),
    "npz": (lambda t, name: np.savez_compressed(name, **t), lambda name: pd.DataFrame(dict(np.load(name)))),
    "las": (write_las, read_las),
    "laz": (write_las, read_las),
}


def test_more_rows_than_a_batch_pass_through_every_format(cli, rng):
    table = pd.DataFrame(rng.random((270_000, 2)).round(4), columns=["x", "y"])
    table.to_parquet(source := "in.parquet")
    for target in ("laz", "las", "ply", "npz", "npy", "feather", "csv"):
        cli(f"density {source} --coords x,y --bandwidth 0.1 -o out.{target}")
        source = f"out.{target}"
    written = pd.read_csv(source)
    np.testing.assert_allclose(written[["x", "y"]], table, atol=1e-9)
    assert np.ptp(written.filter(like="density"), axis=1).max() < 1e-6


@pytest.mark.parametrize("source", FORMATS)
@pytest.mark.parametrize("target", FORMATS)
def test_any_format_to_any_other(cli, blobs, source, target):
    table = blobs[["x", "y"]].assign(mark=[3, 5] + [np.nan] * 298)
    FORMATS[source][0](table, f"in.{source}")
    cli(f"label in.{source} --coords x,y --label mark -o out.{target}")
    written = FORMATS[target][1](f"out.{target}")
    np.testing.assert_allclose(written[list(table)], table, atol=1e-8)
    assert written.prediction.tolist() == [3, 5] * 150
    assert written.confidence.between(0.5, 1).all()


def test_parquet_keeps_types_and_metadata(cli, blobs):
    table = blobs.astype({"x": "f4", "class": "category"}).assign(when=pd.Timestamp(0, tz="UTC"), tags=[[1, 2]] * 300)
    table.set_axis(np.arange(300)[::-1] ** 2).to_parquet("in.parquet")
    cli("label in.parquet -o out.parquet")
    written = pd.read_parquet("out.parquet")
    pd.testing.assert_frame_equal(written[list(table)], pd.read_parquet("in.parquet"))
    assert written.prediction.tolist() == blobs.truth.tolist()


@pytest.mark.parametrize("name", ["scan.las", "scan.laz"])
def test_las_keeps_header_crs_and_records(cli, blobs, name):
    cloud = laspy.create(point_format=7, file_version="1.4")
    cloud.header.scales, cloud.header.offsets, cloud.header.system_identifier = (
        [0.01, 0.01, 0.001],
        [5e5, 6e6, 0],
        "rig",
    )
    cloud.header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr('LOCAL_CS["field"]'))
    cloud.x, cloud.y, cloud.red = blobs.x.to_numpy() + 5e5, blobs.y.to_numpy() + 6e6, np.arange(300)
    cloud.classification = [2, 6] + [1] * 298
    cloud.evlrs = laspy.vlrs.vlrlist.VLRList([laspy.VLR("notes", 1, record_data=b"kept")])
    cloud.write(name)
    cli(f"label {name} -o out.laz")
    cloud, written = laspy.read(name), laspy.read("out.laz")
    for field in cloud.points.array.dtype.names:
        np.testing.assert_array_equal(written.points.array[field], cloud.points.array[field])
    for field in ("scales", "offsets", "system_identifier", "mins", "maxs"):
        np.testing.assert_array_equal(getattr(written.header, field), getattr(cloud.header, field))
    assert written.header.vlrs.get("WktCoordinateSystemVlr")[0].string == 'LOCAL_CS["field"]'
    assert written.evlrs[0].record_data == b"kept"
    assert written.prediction.tolist() == [2, 6] * 150


@pytest.mark.parametrize("order", "CF")
def test_a_plain_array_stays_plain(cli, blobs, order):
    array = np.asarray(np.c_[blobs.x, blobs.y, [0.5, 2.5] + [np.nan] * 298], order=order)
    np.save("in.npy", array)
    cli("label in.npy --label 3 -o out.npy")
    np.testing.assert_array_equal(np.load("out.npy"), np.c_[array, [0.5, 2.5] * 150])


def test_npz_with_an_array_of_points_and_extras(cli, blobs):
    np.savez("in.npz", points=blobs[["x", "y"]], labels=[4, 8] + [-1] * 298, note="kept")
    cli("label in.npz --unlabelled -1 -o out.npz")
    written = np.load("out.npz")
    np.testing.assert_array_equal(written["points"], blobs[["x", "y"]])
    assert (written["prediction"].tolist(), written["note"]) == ([4, 8] * 150, "kept")


def test_a_folder_of_parquet_files(cli, blobs):
    for number in range(12):
        folder = Path(f"parts/day={number // 6}")
        folder.mkdir(parents=True, exist_ok=True)
        pq.write_table(
            pa.Table.from_pylist(
                blobs[25 * number : 25 * number + 25].astype(object).where(blobs.notna(), None).to_dict("records")
            ),
            folder / f"{number}.parquet",
        )
    cli("label parts -o whole.csv")
    assert pd.read_csv("whole.csv")[["x", "day"]].equals(blobs[["x"]].assign(day=np.arange(300) // 150))
    for _ in range(2):
        cli("label parts -o labelled")
        assert pd.read_parquet("labelled/day=1/11.parquet").prediction.tolist() == blobs.truth[275:].tolist()
    Path("labelled/mine.txt").touch()
    assert "holds other files" in cli("label parts -o labelled", 1).err


@pytest.mark.parametrize("suffix", ["parquet", "npy", "npz", "las", "laz", "csv.gz"])
@pytest.mark.parametrize("share", [0, 0.02, 0.8])
def test_a_file_cut_short_is_named(cli, blobs, suffix, share):
    path = Path(f"in.{suffix}")
    FORMATS[suffix][0](blobs[["x", "y"]].assign(mark=[3, 5] + [np.nan] * 298), path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    error = cli(f"label {path} --coords x,y --label mark -o out.csv", 1).err
    assert any(cause in error for cause in ("cut short", "not a whole", "not a NumPy", "is empty"))


def test_pickles_are_not_loaded(cli):
    np.save("in.npy", np.array([[1, 2, "a"]], object))
    assert "pickled" in cli("label in.npy --label 3 -o out.csv", 1).err
