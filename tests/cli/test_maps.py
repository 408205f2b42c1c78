import numpy as np
import pandas as pd
import pytest

import fastpdessl as fp

from ..problems import main


@pytest.fixture
def soundings(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    points = rng.random((2000, 2)) * [2, 1]
    depth = np.sin(3 * points).sum(axis=1)
    labels = {"depth": pd.Series(depth[:100]), "side": pd.Series(np.where(points[:100, 0] > 1, "east", "west"))}
    pd.DataFrame(points, columns=["x", "y"]).assign(**labels).to_parquet("in.parquet")
    return fp.regress(points, range(100), depth[:100])


def test_a_map_with_error_bars_is_what_python_gives(soundings):
    assert (
        main(["label", "in.parquet", "--label", "depth", "--grid", "9", "--std", "-o", "map.csv", "--save-model", "m"])
        == 0
    )
    assert main(["predict", "m", "in.parquet", "--grid", "9", "--std", "-o", "again.csv"]) == 0
    assert main(["label", "in.parquet", "--label", "depth", "--std", "-o", "rows.csv"]) == 0
    grid = pd.read_csv("map.csv")
    assert (len(grid), list(grid)) == (81, ["x", "y", "prediction", "std"])
    np.testing.assert_allclose(grid[["prediction", "std"]].T, soundings.predict(grid[["x", "y"]], return_std=True))
    pd.testing.assert_frame_equal(pd.read_csv("again.csv"), grid)
    np.testing.assert_allclose(pd.read_csv("rows.csv")["std"], soundings.std)


def test_classes_have_a_map_and_no_error_bars(soundings, capsys):
    assert (
        main(["label", "in.parquet", "--label", "side", "--grid", "4", "--metric", "seuclidean", "-o", "map.csv"]) == 0
    )
    assert pd.read_csv("map.csv").prediction.tolist() == ["west"] * 8 + ["east"] * 8
    assert main(["label", "in.parquet", "--label", "side", "--std", "-o", "out.csv"]) != 0
    assert "--std is for values" in capsys.readouterr().err
