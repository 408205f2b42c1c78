from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastpdessl as fp

from .test_formats import FORMATS


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_saved_model_labels_any_format(cli, blobs, suffix):
    table = blobs[["x", "y"]].assign(mark=pd.array([3, 5] + [None] * 298, "Int64"))
    table.to_csv("in.csv", index=False)
    cli("label in.csv --label mark -o out.csv --save-model model")
    FORMATS[suffix][0](table.astype(float)[::-1], f"new.{suffix}")
    cli(f"predict model new.{suffix} -o out.{suffix}")
    assert FORMATS[suffix][1](f"out.{suffix}").prediction.tolist() == [5, 3] * 150
    assert fp.load("model").classes.tolist() == [3, 5]


def test_columns_are_found_by_their_saved_names(cli, blobs):
    table = pd.DataFrame({"b": blobs.x, "a": blobs.y + 100})
    fit = fp.regress(table, [0, 1], [0.5, 2.5], method="continuum")
    fit.save("model")
    Path("parts").mkdir()
    for part in range(2):
        table[["a", "b"]][150 * part : 150 * part + 150].to_parquet(f"parts/{part}.parquet")
    cli("predict model parts -o out --plot out.png --report out.json")
    np.testing.assert_allclose(pd.read_parquet("out").prediction, fit.predict(table))
    blobs.to_csv("other.csv", index=False)
    assert "fitted on the columns b, a" in cli("predict model other.csv -o out.csv", 1).err
    assert "takes 2 coordinate(s)" in cli("predict model other.csv --coords x -o out.csv", 1).err
    assert "named twice" in cli("predict model other.csv -o out.csv --report model", 1).err
    assert "not a fastpdessl model" in cli("predict other.csv other.csv -o out.csv", 1).err


@pytest.mark.parametrize("classes", [["007", "7"], ["1.10", "2"], ["NA", "Zürich"]])
def test_predict_writes_the_classes_as_label_does(cli, blobs, classes):
    blobs.assign(**{"class": classes + [None] * 298}).to_csv("in.csv", index=False)
    cli("label in.csv --task classes -o labelled.csv --save-model model")
    cli("predict model in.csv -o predicted.csv")
    assert Path("predicted.csv").read_bytes() == Path("labelled.csv").read_bytes()
