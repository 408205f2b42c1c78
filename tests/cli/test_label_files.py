"""Labels in a second file, and the sheet of suggestions that becomes one."""

import json
import re
from pathlib import Path

import laspy
import numpy as np
import pandas as pd
import pytest

import fastpdessl as fp

TRUTH = ["café", "thé"] * 150


@pytest.fixture
def table(cli, blobs):
    table = blobs[["x", "y"]].assign(id=np.arange(300)[::-1] + 1000, batch="one")
    table.to_parquet("in.parquet")
    return table


def predictions():
    return pd.read_csv("out.csv").prediction.tolist()


@pytest.mark.parametrize(
    ("text", "flags", "how"),
    [
        ("batch,ID,label\none,1298,thé\none,1299.0,café\none,1000,\n", "", "the id in 'id'"),
        ("id,x,y,label\n1298,0,0,thé\n1299,9,9,café\n", "--id id", "the id in 'id'"),
        ("id,x,y,label\n1298,0,0,café\n1299,9,9,thé\n", "--id x", "position"),
        ("row,topic\n3,thé\n0,café\n", "", "the column `row`"),
        ("label\ncafé\nthé\n" + "?\n" * 298, "--unlabelled ?", "order"),
        ("café,0,0\nthé,9,9\n", "", "position"),
        ("Point,Northing (m),Easting (m),Description\n1,0,1,café\n2,9,8,thé\n", "", "position"),
    ],
)
def test_each_way_of_matching(cli, table, text, flags, how):
    Path("labels.csv").write_text(text, encoding="utf-8")
    assert f"2 label(s), matched by {how}" in cli(f"label in.parquet --labels labels.csv -o out.csv {flags}").out
    assert predictions() == TRUTH


@pytest.mark.parametrize(
    ("text", "status", "message"),
    [
        ("id,label\n1299,a\n1298,b\n77,c\n", 1, r"1 id\(s\).*'77' \(line 4.*match nothing"),
        ("id,label\n1299,c\n1298,b\n1299,a\n", 0, r"'1299' \(line 2.*come twice"),
        ("id,label\n1,a\n2,b\n", 1, r"2 id\(s\).*match nothing"),
        ("batch,label\none,a\n", 1, "'one'.*more than one row"),
        ("row,label\n300,a\n", 1, "300 is no filled row"),
        ("label\na\nb\n", 1, "one for each of the input's 300 rows, and it has 2"),
        ("name,label\nq,a\n", 1, "needs the coordinates x, y, an id"),
    ],
)
def test_what_does_not_match_is_reported(cli, table, text, status, message):
    Path("labels.csv").write_text(text)
    assert re.search(message, cli("label in.parquet --labels labels.csv -o out.csv", status).err)


def test_the_later_file_wins_whatever_its_kind(cli, table):
    table[:2].assign(label=[7, 7]).to_parquet("first.parquet")
    Path("second.csv").write_text("row,label\n1,8.0\n0,\n")
    Path("empty.csv").write_text("row,label\n5,\n")
    run = cli("label in.parquet --labels first.parquet --labels second.csv --labels empty.csv -o out.csv")
    assert "classes: 7 (1), 8 (1)" in run.out
    assert predictions() == [7, 8] * 150


@pytest.mark.parametrize("sheet", ["next.csv", "next.parquet"])
@pytest.mark.parametrize("coords", ["x,y", "vector"])
def test_the_sheet_comes_back_as_labels(cli, blobs, sheet, coords):
    table = blobs.assign(vector=np.tile(blobs[["x", "y"]], 3).tolist(), row=range(300, 0, -1))
    table.loc[2, ["x", "vector"]] = None
    table.to_parquet("in.parquet")
    line = f"label in.parquet --coords {coords} --label class --skip-invalid -o out.csv"
    assert "too few labels to estimate" in cli(f"{line} --suggest {sheet} --suggest-count 30 --plot out.png").out
    found = pd.read_csv(sheet) if sheet.endswith("csv") else pd.read_parquet(sheet)
    assert list(found) == ["row", "x", "y", "truth", "row_input", "prediction", "label"]
    assert found.label.isna().all()
    assert found.row.nunique() == 30 and found.row.min() > 2
    assert found.y.tolist() == table.y[found.row].tolist()
    assert found.prediction.tolist() == found.truth.tolist()
    found.assign(label=found.truth.where(found.index < 25)).to_csv("filled.csv", index=False)
    run = cli(f"{line} --labels in.parquet --labels filled.csv")
    assert re.search(r"(?s)matched by the column `row`.*27 labels.*estimated accuracy: (0.9\d|1.00) ±", run.out)


def test_a_sheet_for_another_file_goes_by_position_if_told(cli, table):
    Path("sheet.csv").write_text("row,x,y,prediction,label\n1,0,0,,café\n0,9,9,,thé\n", encoding="utf-8")
    assert "--id" in cli("label in.parquet --labels sheet.csv -o out.csv", 1).err
    cli("label in.parquet --labels sheet.csv --id x -o out.csv")
    assert predictions() == TRUTH


@pytest.fixture
def town(cli):
    points, truth = fp.datasets.town(20_000)
    scan = laspy.create(point_format=7)
    scan.x, scan.y, scan.z = points.T
    truth = np.where((truth == 2) & (points[:, 1] // 8 % 2 == 0), 11, truth)
    scan.intensity = np.where(truth == 11, 400, 1000) + np.arange(20_000) % 200
    scan.gps_time = truth
    scan.write("in.las")
    return scan.xyz, truth, np.concatenate([np.flatnonzero(truth == code)[:10] for code in np.unique(truth)])


def test_picks_from_a_viewer_a_map_and_by_name(cli, town):
    points, truth, rows = town
    np.savetxt("list.txt", np.c_[truth[rows], points[rows]], ["%d", "%.2f", "%.2f", "%.2f"], ",")
    names = {2: "Ground", 5: "shrub", 6: "buildings", 11: "Road_Surface"}
    features = [
        {"geometry": {"type": "Point", "coordinates": list(points[i, :2])}, "properties": {"class": names[truth[i]]}}
        for i in rows
    ]
    Path("map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert "second column on" in cli("label in.las --labels list.txt -o out.las").err
    assert np.mean(laspy.read("out.las").prediction == truth) > 0.93
    run = cli("label in.las --labels map.geojson -o out.las --write-classification")
    assert "highest point" in run.out and "shrub = 64 (a free code)" in run.err
    assert np.mean(laspy.read("out.las").classification == np.where(truth == 5, 64, truth)) > 0.9


def test_a_scans_own_attributes_are_used_unasked(cli, town):
    points, truth, rows = town
    pd.DataFrame(points[rows], columns=list("xyz")).assign(label=truth[rows]).to_csv("picks.csv", index=False)
    line = "label in.las --labels picks.csv -o out.las"
    assert "attributes: intensity (" in cli(f"{line} --save-model model --suggest next.csv --plot out.png").out
    sheet = pd.read_csv("next.csv")
    np.testing.assert_allclose(sheet[list("xyz")], points[sheet.row])
    pd.DataFrame(points, columns=list("xyz")).to_parquet("bare.parquet")
    assert "has no 'intensity'" in cli("predict model bare.parquet -o next.parquet", 1).err
    cli("predict model in.las -o again.las")
    assert np.mean(laspy.read("again.las").prediction == laspy.read("out.las").prediction) > 0.995
    assert "attributes" not in cli(f"{line} --attributes none").out
    assert np.mean(laspy.read("out.las").prediction == truth) < 0.85
    assert "constant: the attribute 'red'" in cli(f"{line} --attributes red,gps_time").err


def test_priors_may_repeat_and_minus_zero_is_zero(cli, blobs):
    blobs.assign(label=[0.0, 1.0, -0.0] + [None] * 297).drop(columns="class").to_parquet("in.parquet")
    cli("label in.parquet --task classes --priors 0=0.3 --priors 1=0.7 -o out.csv --report out.json")
    report = json.loads(Path("out.json").read_text())
    assert (report["classes"], report["priors"]) == ([0, 1], [0.3, 0.7])
    assert "given twice" in cli("label in.parquet --priors 0=0.3 --priors 0=0.7 -o out.csv", 2).err
