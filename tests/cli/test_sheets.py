"""A person's labels are never wiped, misplaced, respelt or asked for twice."""

import json
from pathlib import Path

import laspy
import numpy as np
import pandas as pd
import pytest

N = 400
BLOB = np.random.default_rng(0).integers(2, size=N)
VECTORS = np.random.default_rng(1).normal(size=(N, 6)) + 9 * BLOB[:, None]
FIRST = np.unique(BLOB, return_index=True)[1]
TRUTH = np.array(["cat", "dog"])[BLOB]


def pool(names=TRUTH, **columns):
    label = pd.Series(names).where(np.isin(np.arange(N), FIRST))
    return pd.DataFrame({"x": VECTORS[:, 0], "y": VECTORS[:, 1], "label": label, **columns})


def embeddings(**columns):
    return pd.DataFrame({"text": [f"text {i}" for i in range(N)], "v": VECTORS.tolist(), **columns})


def read(name, **options):
    if name.endswith(".parquet"):
        return pd.read_parquet(name)
    return pd.read_csv(name, dtype=str, keep_default_na=False, **options)


def fill(name, labels, **options):
    sheet = read(name, **options)
    sheet["label"] = labels(sheet)
    sheet.to_parquet(name) if name.endswith(".parquet") else sheet.to_csv(name, index=False, **options)
    return sheet.row.astype(int).to_numpy()


def truthfully(sheet):
    return TRUTH[sheet.row.astype(int)]


@pytest.mark.parametrize("sheet", ["next.csv", "next.parquet"])
def test_a_filled_sheet_is_never_replaced(cli, sheet):
    pool().to_csv("in.csv", index=False)
    cli(line := f"label in.csv -o out.csv --suggest {sheet}")
    cli(line)
    fill(sheet, lambda sheet: ["cat"] + [None] * 19)
    before = Path(sheet).read_bytes()
    for again in (line, f"label in.csv -o {sheet}"):
        assert "holds 1 label(s)" in cli(again, 1).err
    assert Path(sheet).read_bytes() == before
    read(sheet).rename(columns={"label": "mine"}).to_csv("renamed.csv", index=False)
    cli("label in.csv --suggest renamed.csv", 1)


@pytest.mark.parametrize("output", ["", "-o out.csv --plot out.png"])
@pytest.mark.parametrize("table", [pool().drop(columns="label"), pool().assign(label=None)])
def test_rounds_from_no_label_never_ask_twice(cli, table, output):
    table.to_csv("in.csv", index=False)
    cli(f"label in.csv --suggest 0.csv {output}")
    assert sorted(path.name for path in Path().iterdir()) == ["0.csv", "in.csv"]
    asked = list(fill("0.csv", lambda sheet: ""))
    for number in (1, 2, 3):
        earlier = " ".join(f"--labels {k}.csv" for k in range(number))
        cli(f"label in.csv {earlier} --unlabelled no --suggest {number}.csv")
        asked += list(fill(f"{number}.csv", lambda sheet: [*truthfully(sheet)[:9], "?", "Skip", "no", *[""] * 8]))
    assert len(set(asked)) == 80
    assert "unlabelled too: ?, Skip" in cli("label in.csv --labels 3.csv --unlabelled no -o out.csv").err
    assert set(read("out.csv").prediction) == {"cat", "dog"}


def test_rows_that_an_export_leaves_blank_are_not_asked_again(cli):
    embeddings().to_parquet("in.parquet")
    export = pd.DataFrame({"text": embeddings().text[FIRST], "label": TRUTH[FIRST]})
    export.to_csv("export.csv", index=False)
    cli("label in.parquet --labels export.csv --suggest a.csv")
    pd.concat([export, read("a.csv")[["text"]]]).to_csv("export.csv", index=False)
    cli("label in.parquet --labels export.csv --suggest b.csv")
    assert not set(read("a.csv").row) & set(read("b.csv").row)


def test_a_shrug_elsewhere_is_not_a_silent_class(cli):
    pool(label=["not sure", *pool().label[1:-2], "cat", "dog"]).to_csv("in.csv", index=False)
    assert "give --unlabelled 'not sure'" in cli("label in.csv -o out.csv", 1).err


@pytest.mark.parametrize("sheet", ["next.csv", "next.parquet"])
@pytest.mark.parametrize(
    ("names", "source", "options"),
    [
        (["+ve", "'=x"], "in.csv", {}),
        (["1.0", "2.0"], "in.csv", {}),
        (["1,5", "2,0"], "in.csv", {"sep": ";", "decimal": ","}),
        (["1", "01"], "in.parquet", {}),
        ([1.0, 2.5], "in.parquet", {}),
        ([True, False], "in.parquet", {}),
    ],
)
def test_a_prediction_comes_back_as_the_same_class(cli, sheet, names, source, options):
    table = pool(np.array(names, object)[BLOB])
    table.to_parquet(source) if source.endswith("parquet") else table.to_csv(source, index=False, **options)
    cli(f"label {source} --task classes -o first.parquet --suggest {sheet}")
    fill(sheet, lambda sheet: sheet.prediction, **({"sep": ";"} if options else {}))
    cli(f"label {source} --task classes --labels {source} --labels {sheet} -o second.parquet")
    pd.testing.assert_series_equal(read("first.parquet").prediction, read("second.parquet").prediction)


CHANGES = {"sorted": lambda table: table[::-1], "cut": lambda table: table[1:], "shortened": lambda table: table[:250]}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("table", [embeddings(), pool().drop(columns="label")], ids=["text", "coordinates"])
def test_a_sheet_for_an_input_that_has_changed_needs_its_key_named(cli, table, change):
    table.to_parquet("in.parquet")
    cli("label in.parquet --suggest first.csv")
    fill("first.csv", truthfully)
    (changed := CHANGES[change](table)).to_parquet("in.parquet", index=False)
    assert "`row`" in cli("label in.parquet --labels first.csv -o out.csv", 1).err.replace("'", "`")
    lost = "text" in table and change == "shortened"
    run = cli(f"label in.parquet --labels first.csv --id {table.columns[0]} -o out.csv", int(lost))
    if lost:
        assert "match nothing" in run.err
    else:
        assert read("out.csv").prediction.tolist() == TRUTH[changed.index].tolist()


def test_a_stale_sheet_with_nothing_to_go_by_is_refused(cli):
    (table := embeddings(kind=np.arange(N) % 7).drop(columns="text")).to_parquet("in.parquet")
    cli("label in.parquet --suggest first.csv")
    fill("first.csv", truthfully)
    table[1:].to_parquet("in.parquet", index=False)
    assert "--id" in cli("label in.parquet --labels first.csv -o out.csv", 1).err
    cli("label in.parquet --labels first.csv --id row -o out.csv")


def test_a_tools_own_ids_are_not_outvoted(cli):
    embeddings(id=range(N), image=[f"{i}.png" for i in range(N)]).to_parquet("in.parquet")
    export = read("in.parquet")[100:120].assign(id=range(20), label=TRUTH[100:120]).drop(columns="v")
    export.to_csv("export.csv", index=False)
    assert "'text' point to different rows" in cli("label in.parquet --labels export.csv -o out.csv", 1).err
    cli("label in.parquet --labels export.csv --id text -o out.csv")
    assert read("out.csv").prediction.tolist() == TRUTH.tolist()
    export.drop(columns="text").to_csv("export.csv", index=False)
    assert "'image' point to different rows" in cli("label in.parquet --labels export.csv -o out.csv", 1).err


def test_coordinates_that_have_moved_need_the_id_named(cli):
    (table := pool(id=[f"cell-{i}" for i in range(N)]).drop(columns="label")).to_csv("in.csv", index=False)
    cli("label in.csv --suggest first.csv")
    fill("first.csv", truthfully)
    table.assign(x=9 - table.x, y=9 - table.y).to_csv("in.csv", index=False)
    assert "--id" in cli("label in.csv --labels first.csv -o out.csv", 1).err
    cli("label in.csv --labels first.csv --id id -o out.csv")
    assert read("out.csv").prediction.tolist() == TRUTH.tolist()


def test_a_name_keeps_its_free_las_code(cli):
    def codes():
        return json.loads(next(v for v in laspy.read("out.las").vlrs if v.user_id == "fastpdessl").record_data)

    pool().drop(columns="label").to_csv("in.csv", index=False)
    for names in (["lorry", "kiosk"], ["awning", "lorry"]):
        pool(np.array(names)[BLOB]).dropna().to_csv("picks.csv", index=False)
        cli("label in.csv --labels picks.csv -o out.las")
    assert codes() == {"kiosk": 64, "lorry": 65, "awning": 66}
    np.testing.assert_array_equal(laspy.read("out.las").prediction, np.array([66, 65])[BLOB])


def test_the_marker_of_a_class_label(cli):
    import pyarrow as pa
    import pyarrow.parquet as pq

    about = {"huggingface": json.dumps({"info": {"features": {"label": {"_type": "ClassLabel"}}}})}
    pq.write_table(pa.table(pool(BLOB).fillna(-1).astype({"label": int})).replace_schema_metadata(about), "in.parquet")
    cli("label in.parquet -o out.parquet")
    np.testing.assert_array_equal(read("out.parquet").prediction, BLOB)
