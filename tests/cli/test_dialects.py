"""Tables that a count of numbers would misread."""

import csv
import io
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

CELLS = st.sampled_from(
    ["site 4", "1 2 3 4.5 6.25 7.125", "1,5; 2,5; 3,5", "POINT (10.125 20.125)", 'a "b" 1|2|3', "", "1\t2\t3\n4\t5"]
)


def as_read(cli, text, flags="--coords 1,2"):
    """The table as the command has understood it."""
    Path("in.csv").write_bytes(text.encode())
    cli(f"density in.csv {flags} --bandwidth 500 --bounds -2000,2000,-2000,2000 -o out.parquet --overwrite")
    return pd.read_parquet("out.parquet").drop(columns="density")


@settings(suppress_health_check=list(HealthCheck))
@given(
    st.lists(st.tuples(st.floats(-1e3, 1e3), st.floats(-1e3, 1e3), CELLS), min_size=5),
    st.sampled_from(",;\t|"),
    st.booleans(),
)
def test_what_is_in_quotes_says_nothing_of_the_delimiter(cli, rows, delimiter, named):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC).writerows([("x", "y", "note"), *rows])
    names = ("x", "y") if named else ("a", "b")
    table = as_read(cli, text.getvalue().replace("x", names[0], 1).replace("y", names[1], 1))
    assert list(table) == [*names, "note"]
    assert table.note.fillna("").tolist() == [row[2] for row in rows]


@pytest.mark.parametrize("mark", [",", ";", "|"])
@pytest.mark.parametrize("header", [True, False])
def test_a_space_after_the_delimiter(cli, mark, header):
    lines = ["x, y, label\n"] * header + [f"10.{i:03}, 50.{i:03}, {i % 2}\n" for i in range(20)]
    table = as_read(cli, "".join(lines).replace(",", mark))
    assert table.to_numpy().tolist() == [[float(cell) for cell in line.split(",")] for line in lines[header:]]


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
@pytest.mark.parametrize(
    "date",
    [
        "24 December 2026",
        "December 24, 2026",
        "Thu, 24 Dec 2026 10:30",
        "Exported on 3 March 2026",
        "3. März 2026",
        "May 2026",
    ],
)
def test_a_date_in_words_is_a_title(cli, date, delimiter):
    table = as_read(cli, date + "\n" + "".join(f"{i}.5{delimiter}{i}.25{delimiter}1\n" for i in range(20)))
    assert list(table) == ["column1", "column2", "column3"]
    assert table.column1.tolist() == [i + 0.5 for i in range(20)]


def test_two_readings_are_refused(cli):
    Path("in.csv").write_text("".join(f"{i},5 2,{i}\n" for i in range(1000, 1020)))
    assert "say which with --delimiter" in cli("density in.csv -o out.csv", 1).err


@pytest.mark.parametrize("name", ["Total", ""])
def test_a_row_of_sums_is_no_point(cli, blobs, name):
    blobs.loc[300] = [blobs.x.sum().round(1), blobs.y.sum().round(1), "2", name]
    blobs.to_csv("in.csv", index=False)
    assert "totals" in cli("label in.csv -o out.csv").err
    assert pd.read_csv("out.csv").prediction.fillna("").tolist() == [*blobs.truth[:300], ""]


def test_a_row_of_means_is_remarked_on(cli, blobs):
    blobs.loc[300] = [4.5, 4.5, None, "Average"]
    blobs[["truth", "x", "y", "class"]].to_csv("in.csv", index=False)
    assert "named as totals or means are" in cli("label in.csv -o out.csv").err


@pytest.mark.parametrize("title", ["sep=,\n", "Checked labels\n\n", "Checked labels,\n", "# a, b\n"])
def test_a_title_above_a_table_of_text(cli, title):
    Path("in.csv").write_text("id,x,y\n" + "".join(f"t{i},{i},{i % 2}\n" for i in range(1, 5)))
    Path("labels.csv").write_text(title + "id,label\n" + "t1,cat\nt2,\nt3,dog\n")
    assert "2 label(s), matched by the id in 'id'" in cli("label in.csv --labels labels.csv -o out.csv").out
