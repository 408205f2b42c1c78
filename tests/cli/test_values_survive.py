"""Between any two formats, a column keeps its values, or a message says that it did not."""

import json
import math
from pathlib import Path

import laspy
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from plyfile import PlyData

N = 6
BASE = {"x": [0.5, 1.5, 2.5, 7.5, 8.5, 9.5], "y": [0.5, 1.5] * 3, "label": [1, None, None, None, None, 2]}


def cells(values, *needed):
    return st.lists(values, min_size=N - len(needed), max_size=N - len(needed)).map(lambda rest: [*needed, *rest])


KINDS = {
    "whole": (cells(st.integers(-(2**63), 2**63 - 1), 2**53 + 1), pa.int64()),
    "unsigned": (cells(st.integers(0, 2**64 - 1), 2**63 + 1), pa.uint64()),
    "gaps": (cells(st.none() | st.integers(-9, 9), 1, None), pa.int64()),
    "real": (cells(st.floats(-1e9, 1e9).map(lambda x: round(x, 9)), 0.1), pa.float64()),
    "infinite": (cells(st.floats(-9, 9).map(lambda x: round(x, 3)), math.inf, -math.inf), pa.float64()),
    "codes": (cells(st.from_regex(r"[1-9]\.[1-9]0?", fullmatch=True), "1.10", "1.1"), pa.string()),
    "padded": (cells(st.from_regex("0[0-9]{2}", fullmatch=True)), pa.string()),
    "words": (cells(st.text("aé ,\"'\N{GRINNING FACE}", max_size=4).map("w{}w".format)), pa.string()),
}


def write(name, columns, kind=None):
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if name.endswith(".csv"):
        pd.DataFrame(columns, dtype=object).to_csv(name, index=False)
    elif name.endswith(".jsonl"):
        Path(name).write_text("".join(json.dumps(row) + "\n" for row in rows))
    elif name.endswith(".geojson"):
        points = [{"type": "Point", "coordinates": [row.pop("x"), row.pop("y")]} for row in rows]
        features = [
            {"type": "Feature", "geometry": at, "properties": row} for at, row in zip(points, rows, strict=True)
        ]
        Path(name).write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    else:
        table = pa.table(columns | {"v": pa.array(columns["v"], kind)})
        (pq.write_table if name.endswith(".parquet") else pyarrow.feather.write_feather)(table, name)


READERS = {
    "csv": lambda name: pd.read_csv(name, dtype=str, keep_default_na=False).v.tolist(),
    "jsonl": lambda name: [json.loads(line)["v"] for line in Path(name).read_text("utf-8").splitlines()],
    "parquet": lambda name: pq.read_table(name)["v"].to_pylist(),
    "feather": lambda name: pyarrow.feather.read_table(name)["v"].to_pylist(),
    "npy": lambda name: np.load(name)["v"].tolist(),
    "npz": lambda name: np.load(name)["v"].tolist(),
    "las": lambda name: np.array(laspy.read(name)["v"]).tolist(),
    "ply": lambda name: PlyData.read(name)["vertex"]["v"].tolist(),
}


def is_kept(value, found):
    if value is None:
        return found in (None, "") or found != found
    return found == value or (isinstance(found, str) and not isinstance(value, str) and type(value)(found) == value)


def is_refused(kind, values, source, target):
    """LAS and PLY hold no text, PLY no whole numbers of 64 bits, and JSON no infinity unless its lines are copied."""
    if target == "jsonl":
        return kind == "infinite" and source != "jsonl"
    is_text = kind in ("codes", "padded", "words")
    is_text |= source == "csv" and kind in ("whole", "unsigned") and max(map(abs, values)) >= 10**18  # An id.
    return target in ("las", "ply") and (is_text or (target == "ply" and kind in ("whole", "unsigned")))


@pytest.mark.parametrize("source", ["csv", "jsonl", "geojson", "parquet", "feather"])
@pytest.mark.parametrize("target", READERS)
@settings(max_examples=2, suppress_health_check=list(HealthCheck))
@given(st.fixed_dictionaries({name: values for name, (values, _) in KINDS.items()}))
def test_a_conversion_is_exact_or_refused(cli, source, target, columns):
    for kind, values in columns.items():
        write(f"in.{source}", BASE | {"v": values}, KINDS[kind][1])
        run = cli(f"label in.{source} -o out.{target} --method kriging", None)
        if is_refused(kind, values, source, target):
            assert run.status == 1, kind
            assert "'v'" in run.err or "infinity" in run.err, (kind, run.err)
        else:
            assert run.status == 0, (kind, run.err)
            assert all(map(is_kept, values, READERS[target](f"out.{target}"))), kind


def test_what_a_column_says_of_itself_is_kept_or_named(cli):
    table = pa.table(pd.DataFrame(BASE).assign(month=pd.period_range("2020-01", periods=N, freq="M")))
    pq.write_table(
        table.append_column(pa.field("depth", pa.int64(), metadata={"unit": "ft"}), [range(N)]), "in.parquet"
    )
    cli("label in.parquet -o out.feather")
    assert pyarrow.feather.read_table("out.feather").schema.field("depth").metadata == {b"unit": b"ft"}
    assert str(pd.read_feather("out.feather").month[1]) == "2020-02"
    for name in ("out.csv", "out.jsonl", "out.npz"):
        assert "'month' has the type pandas.period" in cli(f"label in.parquet -o {name}", 1).err
    pq.write_table(pq.read_table("in.parquet").drop_columns("month"), "in.parquet")
    assert "the metadata of the column 'depth'" in cli("label in.parquet -o out.csv").err


def test_features_keep_their_ids_and_heights(cli):
    heights = [900, 5, 5, 5, 900, 5]
    features = [
        {"type": "Feature", "id": f"f{i}", "geometry": {"type": "Point", "coordinates": [x, y, heights[i]]}}
        | {"properties": {"label": label}}
        for i, (x, y, label) in enumerate(zip(*BASE.values(), strict=True))
    ] + [{"type": "Feature", "geometry": None, "properties": None}]
    Path("in.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert "altitude is kept as z" in cli("label in.geojson --skip-invalid -o out.csv").err
    out = pd.read_csv("out.csv")[:N]
    assert (out.id[5], out.z.tolist(), out.prediction.tolist()) == ("f5", heights, [1, 1, 1, 2, 2, 2])


@pytest.mark.parametrize(("colour", "nir", "ratio"), [(100, 200, 2), (0.25, 0.5, 2), (100, 51_400, 2)])
def test_near_infrared_keeps_its_ratio_to_red(cli, colour, nir, ratio):
    pd.DataFrame(BASE).assign(red=colour, green=colour, blue=colour, nir=nir).to_csv("in.csv", index=False)
    assert "are multiplied by" in cli("label in.csv -o out.las").err
    assert laspy.read("out.las").nir[0] / laspy.read("out.las").red[0] == pytest.approx(ratio, rel=1e-3)


def test_a_vertical_crs_is_kept(cli):
    scan = laspy.create(point_format=1, file_version="1.2")
    scan.x, scan.y, scan.z, scan.classification = BASE["x"], BASE["y"], BASE["y"], [2, 0, 0, 0, 0, 6]
    keys = np.array([1, 1, 0, 2, 3072, 0, 1, 2154, 4096, 0, 1, 5720], "<u2").tobytes()
    scan.vlrs.append(laspy.VLR("LASF_Projection", 34735, record_data=keys))
    scan.write("in.las")
    cli("label in.las --features position -o out.parquet")
    assert pq.read_metadata("out.parquet").metadata[b"crs"] == b"EPSG:2154+5720"


@pytest.mark.parametrize("target", ["jsonl", "parquet"])
@pytest.mark.parametrize(
    "values",
    [[math.nan] * N, ["cut \ud83d"] * N, [[[0, 5, "PER"]]] * N, [1, "a", {}, [], None, 2**70], [{}] * N,
     [{f"{i}-{k}": 1 for k in range(100)} for i in range(N)]],
)  # fmt: skip
def test_no_key_of_json_lines_stops_a_job(cli, values, target):
    write("in.jsonl", BASE | {"v": values})
    run = cli(f"label in.jsonl -o out.{target} --suggest next.csv")
    found = READERS[target](f"out.{target}")
    assert json.dumps(found) == json.dumps(values) or (target == "parquet" and "'v'" in run.err)
    assert target == "jsonl" or not pa.types.is_struct(pq.read_schema("out.parquet").field("v").type)


@pytest.mark.parametrize("line", ['{"x": 1, "y"', "[1]", '{"x": 1} {"x": 2}', '{"x": "far", "y": 1}'])
def test_an_error_in_json_lines_names_its_line(cli, line):
    write("in.jsonl", BASE)
    Path("in.jsonl").write_text(Path("in.jsonl").read_text() + f"\n\n{line}\n")
    assert "line 9 (row 7)" in cli("label in.jsonl -o out.csv", 1).err


def test_spans_are_not_taken_for_vectors(cli):
    write(
        "in.jsonl", {"v": np.c_[BASE["x"], BASE["y"]].tolist(), "spans": [[[0, 5, "PER"]]] * N, "label": BASE["label"]}
    )
    assert "points (v)" in cli("label in.jsonl -o out.jsonl").out


def test_polars_views(cli):
    names = pl.Series(["a", None, None, None, None, "b"], dtype=pl.Categorical)
    table = pl.DataFrame(BASE).with_columns(label=names, id=pl.Series(list("uvwxyz")), tags=pl.Series([["t"]] * N))
    table.write_ipc("in.feather")
    cli("label in.feather -o out.feather --suggest next.csv")
    assert pl.read_ipc("out.feather").drop("prediction", "confidence").equals(table)


def test_zero_vectors_are_skipped_or_unsure(cli, rng):
    vectors = (rng.normal(size=(300, 8)) + 9 * np.eye(8)[np.arange(300) % 2]) * (np.arange(300) < 297)[:, None]
    pd.DataFrame({"v": vectors.tolist(), "label": ["a", "b"] * 15 + [None] * 270}).to_parquet("in.parquet")
    assert "row of zeros" in cli("label in.parquet --metric cosine -o out.parquet").err
    assert pd.read_parquet("out.parquet").confidence[297:].max() < 0.6
    cli("label in.parquet --metric cosine --skip-invalid -o out.parquet")
    assert pd.read_parquet("out.parquet").prediction.fillna("").tolist() == (["a", "b"] * 150)[:297] + [""] * 3


def test_a_pts_file_is_a_scan_with_attributes(cli, rng):
    points = rng.random((6000, 3)) * [40, 40, 0.1]
    bright = (points[:, 0] // 4 + points[:, 1] // 4) % 2
    np.savetxt(
        "in.pts", np.c_[points, 900 * bright, rng.integers(256, size=(6000, 3))], "%.3f", header="6000", comments=""
    )
    pd.DataFrame(points[:30], columns=list("xyz")).assign(label=bright[:30]).to_csv("picks.csv", index=False)
    assert "attributes: column4, column5" in cli("label in.pts --labels picks.csv -o out.csv").out
    assert np.mean(pd.read_csv("out.csv").prediction == bright) > 0.95


def test_a_folder_keeps_what_arrives_in_it(cli, monkeypatch):
    def close_and_take_notes(writer, close=pq.ParquetWriter.close):
        Path("out/notes").write_text("mine")
        close(writer)

    Path("in").mkdir()
    pq.write_table(pa.table(BASE), "in/part.parquet")
    cli("label in -o out --method kriging")
    monkeypatch.setattr(pq.ParquetWriter, "close", close_and_take_notes)
    cli("label in -o out --method kriging --task values")
    assert Path("out/notes").read_text() == "mine"
    assert "confidence" not in pq.read_schema("out/part.parquet").names


def test_the_draft_of_a_killed_run_is_mentioned(cli):
    write("in.csv", BASE)
    (left := Path(".out.csv.0123abcd.part")).touch()
    assert left.name in cli("label in.csv -o out.csv", drafts=1).err
