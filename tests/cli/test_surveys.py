"""Maps of a part of a survey, labels from several files, and messages that name their cause."""

import json
from pathlib import Path

import laspy
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from matplotlib.image import imread

import fastpdessl as fp


@pytest.fixture
def survey(cli, rng):
    table = pd.DataFrame(rng.random((400, 2)), columns=["x", "y"])
    table.assign(depth=table.x[:60]).to_csv("in.csv", index=False)
    return table


def test_a_map_of_a_part(cli, survey):
    cli("label in.csv --label depth --save-model m -o out.csv")
    label = "label in.csv --label depth"
    for line in (f"{label} --method continuum", f"{label} --metric lonlat", "predict m in.csv"):
        cli(f"{line} --grid 9 --bounds 0.2,0.4,0.5,0.6 -o map.csv")
        cells = pd.read_csv("map.csv")
        assert (len(cells), cells.x.min(), cells.y.max()) == (81, 0.2, 0.6)
        assert (cells.prediction - cells.x).abs().max() < 0.08
    assert "need --grid" in cli("predict m in.csv --bounds 0,1,0,1 -o out.csv", 1).err


def test_the_picture_of_a_grid_is_the_map(cli, survey):
    cli("label in.csv --label depth --grid 30 -o map.csv --plot map.png")
    height, width, _ = (picture := imread("map.png")).shape
    assert np.mean(picture[height // 3 : -height // 3, width // 3 : width // 2, :3].min(axis=2) > 0.99) < 0.01


def test_each_column_takes_only_its_own_labels(cli, survey):
    survey.to_csv("in.csv", index=False)
    survey[:30].assign(depth=survey.x, heat=100 + survey.y).to_csv("both.csv", index=False)
    survey[30:60].assign(depth=survey.x).to_csv("more.csv", index=False)
    line = "label in.csv --labels both.csv --labels more.csv --label depth -o out.csv"
    assert "more.csv has no column 'heat'" in cli(f"{line} --label heat").err
    assert pd.read_csv("out.csv").prediction_heat.min() >= 100
    assert "no file of labels has a column 'salt'" in cli(f"{line} --label salt", 1).err


def test_a_sheet_that_would_change_is_kept(cli, blobs):
    blobs.to_csv("in.csv", index=False)
    for _ in range(2):
        cli(line := "label in.csv --suggest next.csv")
    assert not list(Path().glob("earlier*"))
    pd.read_csv("next.csv").assign(prediction="sand").to_csv("next.csv", index=False)
    edited = Path("next.csv").read_bytes()
    assert "kept as earlier1-next.csv" in cli(line).err
    assert Path("earlier1-next.csv").read_bytes() == edited


def test_a_table_shows_its_columns_and_says_which_are_left_out(cli, rng):
    names = ["lon", "lat", *"abcdef"]
    pd.DataFrame(rng.random((99, 8)), columns=names).assign(id=range(99)).to_csv("in.csv", index=False)
    assert "6 more column(s) of numbers are left out (a, b, c, d, e, f)" in cli("label in.csv --suggest one.csv").err
    assert "left out" not in cli(f"label in.csv --coords {','.join(names)} --suggest next.csv").err
    assert list(pd.read_csv("next.csv")) == ["row", *names, "id", "prediction", "label"]


@pytest.mark.parametrize(
    ("first", "later", "classes", "said"),
    [
        (["01", "02"], ["1", "2"], 2, "'1' is taken for '01'"),
        (["1.10", "2.5"], ["1.1", "2.5"], 2, "'1.1' is taken for '1.10'"),
        (["1.1", "1.10"], ["1.1", "1.1"], None, "may be '1.1' or '1.10'"),
        (["01", "02"], ["01", "1"], 3, ""),
        (["oak", "ash"], ["oak.", "ash"], None, "'oak' and 'oak.'"),
    ],
)
def test_classes_that_have_been_through_a_spreadsheet(cli, survey, first, later, classes, said):
    for name, rows, labels in [("first.csv", [0, 1], first), ("later.csv", [2, 3], later)]:
        pd.DataFrame({"row": rows, "label": labels}).to_csv(name, index=False)
    assert (
        said
        in cli("label in.csv --labels first.csv --labels later.csv --task classes -o out.csv", int(not classes)).err
    )
    assert not classes or pd.read_csv("out.csv", dtype=str).prediction.nunique() == classes


@pytest.mark.parametrize(("code", "axes"), [(4269, "x, y"), (4258, "x, y"), (7844, "x, y"), (25832, "x, y, z")])
def test_degrees_in_any_datum_have_no_altitude(cli, rng, code, axes):
    features = [
        {"type": "Feature", "geometry": {"type": "Point", "coordinates": at}, "properties": {}}
        for at in rng.uniform(1, 50, (40, 3)).tolist()
    ]
    crs = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}
    Path("in.geojson").write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    assert f"({axes})" in cli("label in.geojson --suggest next.csv").out


@pytest.mark.parametrize(
    ("vertical", "ending"),
    [({4096: 5103}, ""), ({4096: 5703}, "+5703"), ({4096: 5703, 4099: 9003}, "+6360"), ({4096: 5701, 4099: 9002}, "")],
)
def test_a_vertical_system_is_written_only_if_it_is_sure(cli, rng, vertical, ending):
    scan, keys = laspy.create(point_format=1, file_version="1.2"), {3072: 2227} | vertical
    scan.x, scan.y, scan.z = 10 * rng.random((3, 200))
    record = np.array([[1, 1, 0, len(keys)], *([key, 0, 1, code] for key, code in keys.items())], "<u2")
    scan.vlrs.append(laspy.VLR("LASF_Projection", 34735, record_data=record.tobytes()))
    scan.write("in.las")
    assert ("its vertical system" in cli("density in.las -o out.parquet").err) == (not ending)
    assert pq.read_metadata("out.parquet").metadata[b"crs"].decode() == f"EPSG:2227{ending}"


def test_extreme_numbers_and_arrays_of_text_survive(cli):
    extremes = [1e-100, 2.5e300, 1e-320, 0]
    pd.DataFrame({"x": range(4), "tiny": extremes, "code": "7e999"}).to_csv("in.csv", index=False)
    cli("density in.csv --coords x -o out.parquet")
    assert pq.read_table("out.parquet", columns=["tiny", "code"]).to_pydict() == {
        "tiny": extremes,
        "code": ["7e999"] * 4,
    }
    pl.DataFrame({"x": [0, 1], "t": pl.Series([["a", "b"], None], dtype=pl.Array(pl.String, 2))}).write_ipc("in.arrow")
    cli("density in.arrow -o out.csv")
    assert pd.read_csv("out.csv").t_2[0] == "b"


def test_messages_name_their_cause_and_no_more(cli, blobs):
    blobs.assign(y=blobs.y.where(blobs.index != 7)).to_csv("in.csv", index=False)
    assert "--skip-invalid" in cli("label in.csv -o out.csv", 1).err
    assert "'truth' holds no numbers" in cli("label in.csv --coords x,truth --skip-invalid -o out.csv", 1).err
    assert len(cli("label in.csv --grid many -o out.csv", 2).err.splitlines()) == 1
    with pytest.raises(ValueError, match=r"not an array of shape \(500,\)$"):
        fp.regress([0, 1], [0], [0], noise=np.ones(500))
