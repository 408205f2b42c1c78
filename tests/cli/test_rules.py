"""What the labels, the rows and the coordinates of a file mean is settled by a rule, or refused."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fastpdessl import datasets

N = 600
BLOB = np.arange(N) % 2
X, Y = np.random.default_rng(0).normal(size=(2, N)) + 9 * BLOB
NAMES = np.array(["grass", "water"])[BLOB]


def save(labels=NAMES[:10], name="in.csv", **columns):
    pd.DataFrame({"x": X, "y": Y, "label": pd.Series(labels, dtype=object), **columns}, index=range(N)).to_csv(
        name, index=False
    )


def predicted(name="out.csv"):
    return pd.read_csv(name, keep_default_na=False).prediction.to_numpy()


@pytest.mark.parametrize("labels", [[12, 45, 67], [0, 21], [-1, 150, 3]])
def test_other_whole_numbers_need_the_task(cli, labels):
    save(labels)
    assert "--task" in cli("label in.csv -o out.csv", 1).err
    cli("label in.csv -o out.csv --task values")


def test_a_file_of_labels_is_judged_before_the_input_is_read(cli):
    Path("in.csv").write_text("x,y\n1,2\n3,oops\n")
    Path("labels.csv").write_text("row,label\n0,30\n1,40\n")
    assert "--task" in cli("label in.csv --labels labels.csv -o out.csv", 1).err


@pytest.mark.parametrize("code", [-999, -9999, -32768, -999.25, 99999])
def test_a_no_data_value_must_be_declared(cli, code):
    save([10.5, 20.5, 11.0, 19.0, code])
    assert f"--unlabelled {code}" in cli("label in.csv -o out.csv", 1).err
    cli(f"label in.csv -o out.csv --unlabelled {code}")
    assert np.ptp(predicted()) == pytest.approx(10)
    cli("label in.csv -o out.csv --unlabelled=")
    assert predicted()[4] == pytest.approx(code)


@pytest.mark.parametrize(
    ("classes", "marker"), [(NAMES, "NA"), (NAMES, "?"), (NAMES, "Skip"), (BLOB, -1), (BLOB, -9999)]
)
def test_a_marker_is_no_class_until_it_is_declared_one(cli, classes, marker):
    save([*classes[:10], marker])
    assert "--unlabelled" in cli("label in.csv -o out.csv", 1).err
    cli(f"label in.csv -o out.csv --unlabelled {marker}")
    assert predicted().tolist() == classes.tolist()
    cli("label in.csv -o out.csv --unlabelled=")
    assert predicted()[10] == marker


@pytest.mark.parametrize(
    ("labels", "classes"),
    [
        ([-1, 1], {-1, 1}),
        (["a", "A"], {"a", "A"}),
        (["Low  veg", "oak", "low veg", "oak", "low veg"], {"low veg", "oak"}),
    ],
)
def test_which_classes_there_are(cli, labels, classes):
    save(labels)
    cli("label in.csv -o out.csv")
    assert set(predicted()) == classes


def test_an_index_beside_row_is_refused(cli):
    pd.DataFrame({"x": X, "y": Y}).to_csv("in.csv")
    pd.DataFrame({"row": range(101, 111), "label": NAMES[101:111]}).to_csv("labels.csv")
    assert "--id" in cli("label in.csv --labels labels.csv -o out.csv", 1).err
    cli("label in.csv --labels labels.csv --id row -o out.csv")
    assert predicted().tolist() == NAMES.tolist()


@pytest.mark.parametrize("flags", ["", "--skip-invalid"])
def test_an_empty_row_has_a_number(cli, flags):
    (table := pd.DataFrame({"x": X, "y": Y}).drop(50).reindex(range(N))).to_csv("in.csv", index=False)
    pd.DataFrame({"row": range(100, 110), "label": NAMES[100:110]}).to_csv("labels.csv", index=False)
    cli(f"label in.csv --labels labels.csv -o out.csv --suggest next.csv {flags}")
    assert predicted()[:50].tolist() == NAMES[:50].tolist()
    assert len(predicted()) == N - (not flags)
    sheet = pd.read_csv("next.csv")
    np.testing.assert_allclose(sheet.x, table.x[sheet.row])


@pytest.mark.parametrize("names", [["x", "y"], ["a", "b"]])
@pytest.mark.parametrize("gap", ["", "NA"])
def test_a_first_row_with_gaps_is_no_header(cli, names, gap):
    table = pd.DataFrame({names[0]: [np.nan, *X], names[1]: [np.nan, *Y], "site": 1})
    table.to_csv("in.csv", index=False, na_rep=gap)
    cli("density in.csv --skip-invalid -o out.csv" + " --coords 1,2" * (names[0] == "a"))
    assert pd.read_csv("out.csv").density.isna().tolist() == [True] + [False] * N


def test_two_columns_that_could_be_the_labels(cli):
    save(name="own.csv", **{"class": NAMES})
    assert "(label, class); name one with --label" in cli("label own.csv -o out.csv", 1).err
    pd.DataFrame({"x": X, "y": Y, "name": "site", "cover": NAMES})[:10].to_csv("picks.csv", index=False)
    assert "(name, cover)" in cli("label own.csv --labels picks.csv -o out.csv", 1).err


def test_the_named_column_of_the_input_joins_a_sheet(cli):
    pd.DataFrame({"x": X, "y": Y, "cover": pd.Series(["sand", *NAMES[1:4]])}, index=range(N)).to_csv(
        "in.csv", index=False
    )
    cli("label in.csv --label cover --suggest sheet.csv")
    (sheet := pd.read_csv("sheet.csv")).assign(label=NAMES[sheet.row]).to_csv("sheet.csv", index=False)
    assert "24 labels" in cli("label in.csv --label cover --labels sheet.csv -o out.csv").out
    assert predicted()[0] == "sand"


def test_a_scan_in_text_goes_by_shape_and_its_picks_must_lie_on_it(cli):
    points, truth = datasets.town(30_000)
    rows = np.concatenate([np.flatnonzero(truth == code)[:5] for code in np.unique(truth)])
    (cloud := pd.DataFrame(points, columns=list("xyz"))).to_csv("in.csv", index=False)
    cloud.loc[rows].assign(label=truth[rows]).to_csv("picks.csv", index=False)
    assert "features: shape" in cli("label in.csv --labels picks.csv -o out.csv").out
    assert np.mean(predicted() == truth) > 0.9
    cloud.loc[rows].assign(label=truth[rows], z=cloud.z + 50).to_csv("picks.csv", index=False)
    assert "far" in cli("label in.csv --labels picks.csv -o out.csv", 1).err


def test_a_counter_and_a_lone_x_are_not_the_coordinates(cli):
    pd.DataFrame({"n": range(N), "a": X, "b": Y, "label": pd.Series(NAMES[:10])}, index=range(N)).to_csv(
        "in.csv", index=False
    )
    assert "600 points (a, b)" in cli("label in.csv --coords * -o out.csv").out
    pd.DataFrame({"x": X, "b": Y}).to_csv("in.csv", index=False)
    assert "--coords" in cli("density in.csv -o density.csv", 1).err


def test_a_no_data_code_is_no_position(cli):
    lost = np.arange(N) % 30 == 29
    save(y=np.where(lost, -9999, Y))
    assert "line 31 (row 30), column 'y': -9999 is a code" in cli("label in.csv -o out.csv", 1).err
    cli("label in.csv -o out.csv --skip-invalid")
    assert predicted().tolist() == np.where(lost, "", NAMES).tolist()
    save(x=-999 + 3 * (np.arange(N) // 2))
    cli("label in.csv -o out.csv")


@pytest.mark.parametrize("gap", ["", "nan", "n/a", "1..2"])
def test_invalid_rows_of_a_large_file(cli, gap):
    x = np.random.default_rng(0).random(200_000).round(4).astype(str)
    x[7::9000] = gap
    pd.DataFrame({"x": x, "y": "0.5", "label": pd.Series(["a", "b"])}, index=range(len(x))).to_csv(
        "in.csv", index=False
    )
    cli("label in.csv --coords x --skip-invalid -o out.csv")
    assert np.array_equal(pd.read_csv("out.csv", dtype=str).confidence.isna(), x == gap)


@pytest.mark.parametrize("order", [["Longitude", "Latitude"], ["Latitude", "Longitude"]])
@pytest.mark.parametrize("bounds", [None, {"Longitude": "179,-179", "Latitude": "-1,1"}])
def test_a_map_crosses_the_date_line(cli, order, bounds):
    lon, lat = np.random.default_rng(0).uniform(-3, 3, (2, 2000))
    table = pd.DataFrame(
        {"Longitude": lon % 360 - 180, "Latitude": lat, "value": pd.Series(lon[:200])}, index=range(2000)
    )
    table.to_csv("in.csv", index=False)
    flags = f"--bounds {','.join(bounds[name] for name in order)}" if bounds else ""
    cli(f"label in.csv --coords {','.join(order)} --grid 16 -o map.csv {flags}")
    grid = pd.read_csv("map.csv")
    assert np.ptp(grid.Longitude) == pytest.approx(2 if bounds else 6, abs=0.2)
    assert np.abs(grid.prediction - (grid.Longitude % 360 - 180)).mean() < 0.1


def test_the_density_of_the_globe(cli):
    lon, height = np.random.default_rng(0).uniform(-1, 1, (2, 50_000))
    pd.DataFrame({"lon": 180 * lon, "lat": np.degrees(np.arcsin(height))}).to_csv("in.csv", index=False)
    cli("density in.csv -o out.csv")
    bands = pd.read_csv("out.csv").density.groupby([lon // 0.5, height // 0.25]).mean()
    np.testing.assert_allclose(bands * 4 * np.pi * (180 / np.pi) ** 2, 1, rtol=0.1)
    cli("density in.csv --metric euclidean -o out.csv")
    flat = pd.read_csv("out.csv").density
    assert flat[abs(height) > 0.9].mean() < 0.5 * flat[abs(height) < 0.1].mean()
