"""Vectors as people save them: in text cells, JSON Lines and Arrow."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pyarrow import feather

import fastpdessl as fp

VECTORS, TOPIC = fp.datasets.embeddings(200, 24, 2)
NAMES = np.array(["cats", "dogs"])[TOPIC]
PRINTERS = {
    "json": lambda v: json.dumps(v.tolist()),
    "pgvector": lambda v: json.dumps(v.tolist(), separators=(",", ":")),
    "postgres array": lambda v: "{" + ",".join(map(str, v.tolist())) + "}",
    "numpy": lambda v: np.array2string(v, floatmode="unique"),
    "numpy repr": lambda v: f"array({np.array2string(v, separator=', ', floatmode='unique')}, dtype=float32)",
    "numpy scalars": lambda v: repr(list(v)),
    "tuple": lambda v: str(tuple(v.tolist())),
}


def frame(**columns):
    return pd.DataFrame({"id": [f"t{i}" for i in range(200)], **columns, "label": [*NAMES[:4], *[None] * 196]})


@pytest.mark.parametrize("printer", PRINTERS)
def test_printed_vectors_are_read_exactly(cli, rng, printer):
    """A sheet shows the coordinates of vectors that have three."""
    rows = rng.normal(size=(40, 3)) * 10.0 ** rng.integers(-30, 30, (40, 3))
    pd.DataFrame({"id": range(41), "v": ["", *map(PRINTERS[printer], rows)]}).to_csv("in.csv", index=False)
    cli("label in.csv --skip-invalid --metric euclidean --suggest sheet.parquet --suggest-count 40")
    np.testing.assert_array_equal(pd.read_parquet("sheet.parquet").sort_values("row")[list("xyz")], rows)


@pytest.mark.parametrize("printer", PRINTERS)
@pytest.mark.parametrize("delimiter", [",", "\t", ";"])
def test_vectors_in_text_need_no_flag(cli, printer, delimiter):
    frame(vector=list(map(PRINTERS[printer], VECTORS))).to_csv("in.csv", sep=delimiter)
    cli("label in.csv -o out.parquet")
    assert (pd.read_parquet("out.parquet").prediction == NAMES).all()


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (str(np.zeros(2000)), "middle of this vector was left out"),
        ("[1, 2, 3", "cut short"),
        ("[1, 2]", "differ in length"),
    ],
)
def test_a_faulty_vector_is_named(cli, cell, message):
    cells = list(map(PRINTERS["json"], VECTORS))
    frame(vector=[*cells[:7], cell, *cells[8:]]).to_csv("in.csv", index=False)
    assert re.search(f"row 8.*'vector'.*{message}", cli("label in.csv -o out.csv", 1).err)


def test_patterns_and_short_errors(cli):
    frame(**{f"Emb_{i}": VECTORS[:, i % 24] for i in range(300)}).to_csv("in.csv", index=False)
    assert "(Emb_0, Emb_1, Emb_2, ..., Emb_299)" in cli("label in.csv --coords emb_* -o out.csv").out
    assert (pd.read_csv("out.csv").prediction == NAMES).all()
    for flags in ("", "--coords vec*", "--coords vector"):
        assert len(cli(f"label in.csv {flags} -o out.csv", 1).err) < 400


def read(name):
    if "json" in name:
        return pd.read_json(name, lines=True, convert_dates=False, precise_float=True, dtype=False)
    return pa.ipc.open_stream(name).read_pandas() if name.endswith("s") else pd.read_feather(name)


@pytest.mark.parametrize("target", ["out.jsonl", "out.ndjson.gz", "out.feather", "out.arrows"])
@pytest.mark.parametrize("source", ["in.jsonl", "in.feather", "in.arrows"])
def test_json_lines_and_arrow_keep_every_value(cli, source, target):
    """The notes are so long that the late values come in a later chunk."""
    table = frame(
        vector=VECTORS.astype(float).tolist(),
        day="2026-01-02",
        late=[None] * 150 + ["é"] * 50,
        big=2**62 + 1,
        note="_" * 30_000,
    )
    Path("in.jsonl").write_text(
        "".join(
            json.dumps({k: v if v == v else None for k, v in row.items()}) + "\r\n" for row in table.to_dict("records")
        )
    )
    feather.write_feather(arrow := pa.Table.from_pandas(table), "in.feather", chunksize=64)
    with pa.ipc.new_stream("in.arrows", arrow.schema) as stream:
        stream.write_table(arrow, 64)
    cli(f"label {source} -o {target}")
    out = read(target)
    assert (out.prediction == NAMES).all()
    np.testing.assert_array_equal(np.stack(out.vector), VECTORS)
    for name in ("id", "day", "late", "big"):
        assert out[name].fillna("").tolist() == table[name].fillna("").tolist()


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("in.jsonl", b'{"x": 1}\n{"x": 2', "line 2 (row 2): each line"),
        ("in.jsonl", b'{"x": 1}{"x": 2}\n', "each line"),
        ("in.jsonl", b"\n", "is empty"),
        ("in.feather", b"FEA1....", "version 1"),
        ("in.arrow", b"ARROW1\0\0cut", "not a whole Arrow file"),
        ("in.geojson", b'{"type": "FeatureCollection"', "not whole GeoJSON"),
        ("in.geojson", b'{"type": "Feature", "geometry": {"type": "Polygon"}}', "feature 1: only points"),
    ],
)
def test_the_limits_of_the_readers(cli, name, data, message):
    Path(name).write_bytes(data)
    assert message in cli(f"label {name} -o out.csv", 1).err


@settings(max_examples=10, suppress_health_check=list(HealthCheck))
@given(st.lists(st.tuples(st.floats(-180, 180), st.floats(-90, 90), st.none() | st.text(max_size=5))))
def test_geojson_points_are_read_exactly(cli, points):
    points = [(-180, -90, "corner"), (180, 90, None), *points]
    features = [
        {"geometry": {"type": "Point", "coordinates": [x, y]}, "properties": {"x": name}} for x, y, name in points
    ]
    Path("in.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    cli("density in.geojson --bandwidth 90 -o out.feather")
    assert [tuple(row.values())[:3] for row in feather.read_table("out.feather").to_pylist()] == points


def test_geojson_past_the_limit_is_refused(cli):
    with open("in.geojson", "wb") as file:
        file.truncate(2**28 + 1)
    assert "past the limit" in cli("label in.geojson -o out.csv", 1).err
