"""Text as people save it gives the same result as clean text, or a message that says where the trouble is."""

import csv
import gzip
import re
from pathlib import Path

import pandas as pd
import pytest

LONG = 15_000  # With cells this long, 300 rows are read in more than one chunk.
LABEL = "label in.csv --coords x,y --label class -o"


def semicolons(t):
    return t.replace(",", ";").replace(".", ",")


FORMS = {
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "gzip": lambda t: gzip.compress(t.encode()),
    "CRLF": lambda t: t.replace("\n", "\r\n"),
    "CR": lambda t: t.replace("\n", "\r"),
    "mixed line ends": lambda t: t.replace("\n", "\r\n", 9),
    "no last line end": str.rstrip,
    "semicolons and decimal commas": semicolons,
    "quoted decimal commas": lambda t: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', t),
    "sep line": lambda t: "sep=;\n" + semicolons(t),
    "pipes": lambda t: t.replace(",", "|"),
    "header case and spaces": lambda t: t.replace("x,y,class", " X , Y,Class "),
    "commented header": lambda t: "# " + t,
    "title": lambda t: "Survey 12, north field\n\nmade 2024,,,\n" + t,
    "units": lambda t: t.replace("truth\n", "truth\nm,[m],,\n", 1),
    "no units": lambda t: t.replace("truth\n", "truth\n-,-,-,-\n", 1),
    "count": lambda t: t.replace("truth\n", "truth\n300\n", 1),
    "row names": lambda t: "".join(f'"{i}",' * (i > 0) + line + "\n" for i, line in enumerate(t.splitlines())),
    "empty rows": lambda t: "\n" + t.replace("\n", "\n\n,,,\n", 40) + "\n \n",
    "spaces after commas": lambda t: t.replace(",", ", "),
    "all quoted": lambda t: "".join('"' + line.replace(",", '","') + '"\n' for line in t.splitlines()),
    "trailing commas": lambda t: t.replace("\n", ",\n"),
    "short rows": lambda t: re.sub(r",,\w+\n", "\n", t),
    "line break in a cell": lambda t: re.sub(r",,(\w+)", r',,"\1\nlines, ""quoted"""', t),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("padding", [0, LONG])
def test_forms_give_the_clean_result(cli, blobs, form, padding):
    clean = blobs.assign(truth=blobs.truth + "_" * padding).to_csv(index=False)
    Path("in.csv").write_bytes(clean.encode())
    cli(f"{LABEL} clean.parquet")
    saved = FORMS[form](clean)
    Path("in.csv").write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    cli(f"{LABEL} messy.parquet")
    results = [pd.read_parquet(name)[["prediction", "confidence"]] for name in ("clean.parquet", "messy.parquet")]
    pd.testing.assert_frame_equal(*results)
    assert results[1].prediction.tolist() == blobs.truth.tolist()


def rows(name, **dialect):
    with open(name, newline="", encoding="utf-8-sig") as file:
        return list(csv.reader(file, **dialect))


@pytest.mark.parametrize(("form", "delimiter"), [("line break in a cell", ","), ("semicolons and decimal commas", ";")])
def test_output_keeps_every_cell_and_the_dialect(cli, blobs, form, delimiter):
    Path("in.csv").write_bytes(
        FORMS[form](blobs.assign(code="007", sum="=1+1").to_csv(index=False, float_format="%.6f")).encode()
    )
    cli(f"{LABEL} out.csv")
    written = rows("out.csv", delimiter=delimiter)
    assert [row[:-2] for row in written] == rows("in.csv", delimiter=delimiter)
    assert written[0][-2:] == ["prediction", "confidence"]
    assert all(re.fullmatch("1|0,[0-9]+" if delimiter == ";" else r"1|0\.[0-9]+", row[-1]) for row in written[1:])


@pytest.mark.parametrize(("name", "gap"), [("in.csv", ","), ("in.xyz", " "), ("in.xyz", " \t  ")])
def test_no_header(cli, blobs, name, gap):
    labels = ["7", "9"] + [""] * 298
    Path(name).write_text("".join(f"{x}{gap}{y}{gap}{c}\n" for x, y, c in zip(blobs.x, blobs.y, labels, strict=True)))
    assert "no header" in cli(f"label {name} --coords 1,2 --label 3 -o out.csv").err
    assert pd.read_csv("out.csv").prediction.tolist() == [7, 9] * 150


@pytest.mark.parametrize("classes", [["NA", "EU"], ["007", "7"], ["nan", "None"], ["1.10", "1.1"], ["a,b", 'c"d']])
@pytest.mark.parametrize("output", ["out.csv", "out.parquet"])
def test_classes_stay_as_typed(cli, blobs, classes, output):
    blobs.assign(**{"class": classes + [None] * 298}).to_csv("in.csv", index=False)
    cli(f"{LABEL} {output} --task classes")
    written = pd.read_csv(output, dtype=str, na_filter=False) if output == "out.csv" else pd.read_parquet(output)
    assert written.prediction.tolist() == classes * 150


@pytest.mark.parametrize(("name", "written"), [("=1+1", "'=1+1"), ("@A1", "'@A1"), ("-A1", "'-A1"), ("-3", "-3")])
def test_added_text_is_never_a_formula(cli, blobs, name, written):
    blobs.assign(**{"class": [name, "b"] + [None] * 298}).to_csv("in.csv", index=False)
    cli(f"{LABEL} out.csv")
    assert [row[-2] for row in rows("out.csv")[1:]] == [written, "b"] * 150


@pytest.mark.parametrize("encoding", ["cp1250", "utf-16", "utf-16-be", "utf-32", "mac-latin2"])
def test_another_encoding_must_be_named_and_holds_for_the_sheet(cli, blobs, encoding):
    Path("in.csv").write_bytes(blobs.to_csv(index=False).replace("café", "řeka").encode(encoding))
    assert "--encoding" in cli(f"{LABEL} out.csv", 1).err
    cli(f"{LABEL} out.csv --encoding {encoding} --suggest next.csv")
    assert rows("out.csv")[3][-2] == "řeka"
    sheet = pd.read_csv("next.csv", encoding=encoding)
    sheet.assign(label=sheet.truth).to_csv("next.csv", index=False, encoding=encoding)
    assert "22 labels" in cli(f"{LABEL} out.csv --encoding {encoding} --labels next.csv").out
    assert {row[-2] for row in rows("out.csv")[1:]} == {"řeka", "thé"}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1.5,abc,,", r"line 102 \(row 101\), column 'y': 'abc' is not a finite number"),
        ("1.5,,,", "line 102.*column 'y': the cell is empty"),
        ("inf,2.5,,", "line 102.*column 'x'"),
        ('"1,234",2.5,,', "line 102.*column 'x'.*--decimal"),
        ("1.5,2.5,a,b,c", "line 102: 5 cells"),
        ('1.5,2.5,,"open', "line 102: a quote is left open"),
        pytest.param("1" * (2**24 + 1), "line 102: the line is longer than the limit", id="long line"),
    ],
)
def test_a_bad_row_is_named(cli, blobs, line, message):
    lines = blobs.to_csv(index=False).splitlines()
    Path("in.csv").write_bytes("\n".join([*lines[:101], line, *lines[101:]]).encode())
    assert re.search(message, cli(f"{LABEL} out.csv", 1).err)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"x,y,class\n", "no rows"),
        (b"x,y,class\n1,2,\n3,4,\n", "no labels"),
        (b"x,z,class\n1,2,a\n", "no column 'y'"),
        (b"x,x,y,class\n1,2,3,a\n", "columns 1 and 2"),
        (b"x,y,class\n1,2,a\n2,2,-1\n3,2,-1\n", "--unlabelled -1"),
        (b"x,y,class\n1,2,0.5\n2,2,1.5\n3,2,oops\n4,2,\n", "'oops' is no number"),
        (b"x,y,class\n1,2,\xeb\n2,2,caf\xc3\xa9\n", "is not utf-8 text"),
        (b"x,y,class\n1,2,caf\xc3\xa9\n2,2,\xeb\n", "is not utf-8 text"),
        (bytes(range(256)) * 3, "is not utf-8 text"),
        (gzip.compress(b"x,y,class\n" + b"1,2,a\n" * 99)[:-9], "cut short"),
    ],
    ids=range(11),
)
def test_a_bad_file_is_named(cli, content, message):
    Path("in.csv").write_bytes(content)
    assert message in cli(f"{LABEL} out.csv", 1).err
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("top", "names"),
    [
        ("2024-05-01 12:30:00", "column1,column2"),
        ("east north\nm m", "east,north"),
        ("//X Y\n300", "X,Y"),
        ("m s", "m,s"),
    ],
)
def test_what_stands_above_a_table(cli, blobs, top, names):
    Path("in.txt").write_text(top + "\n" + blobs[["x", "y"]].to_csv(sep=" ", index=False, header=False))
    assert "note:" not in cli("density in.txt --coords 1,2 -o out.csv").out
    assert (rows("out.csv")[0], len(rows("out.csv"))) == ([*names.split(","), "density"], 301)


@pytest.mark.parametrize(
    ("name", "top", "called"),
    [
        ("in.ptx", "", "PTX"),
        ("in.txt", "VERSION 0.7\nFIELDS x y\n", "PCD"),
        ("in.xyz", "2\n3\n" + "0 0 1\n" * 4 + "0 0 0 1\n" * 4, "PTX"),
    ],
)
def test_a_format_that_is_not_read_is_named(cli, name, top, called):
    Path(name).write_text(top + "1 2 3\n" * 6)
    assert called in cli(f"density {name} -o out.csv", 1).err


def test_spellings_of_markers_and_classes(cli, blobs):
    labels = ["café", "thé", "cafe\N{COMBINING ACUTE ACCENT}", "THÉ", "Unknown"] + ["unknown"] * 295
    blobs.assign(**{"class": labels}).to_csv("in.csv", index=False)
    run = cli(f"{LABEL} out.csv --unlabelled unknown")
    assert "classes: café (2), thé (2)" in run.out
    assert "unlabelled too: Unknown" in run.err


@pytest.mark.parametrize("output", ["out.csv", "out.parquet"])
def test_invalid_rows_can_pass_through(cli, blobs, output):
    bad = [0, 1, *range(100, 160), 299]
    table = blobs.assign(**{"class": blobs.truth.where(blobs.index < 4), "note": "_" * 2 * LONG}).astype({"x": object})
    table.loc[bad, "x"] = (["", "inf", "oops"] * 21)[: len(bad)]
    table.to_csv("in.csv", index=False)
    assert "63 row(s) have no usable coordinates" in cli(f"{LABEL} {output} --skip-invalid").err
    written = (pd.read_csv if output == "out.csv" else pd.read_parquet)(output)
    assert written.prediction.fillna("").tolist() == blobs.truth.mask(blobs.index.isin(bad), "").tolist()


def test_picks_in_another_crs_are_refused(cli, blobs):
    blobs.to_csv("in.csv", index=False)
    Path("picks.csv").write_text("x,y,class\n500000,0,a\n500900,900,b\n")
    assert re.search("CRS.*global shift", cli("label in.csv --labels picks.csv -o out.csv", 1).err)
    assert not Path("out.csv").exists()
    Path("picks.csv").write_text("x,y,class\n0,0,a\n500900,900,b\n")
    assert "warning: 1 of 2 picks in picks.csv lie far" in cli("label in.csv --labels picks.csv -o out.csv").err


@pytest.mark.parametrize("form", ["byte-order mark", "CRLF", "gzip", "semicolons and decimal commas", "title", "units"])
def test_copying_lines_equals_writing_cells(cli, blobs, form):
    """A blank line at the end is no row, so a file with one is written cell by cell."""
    for name, end in (("copied", ""), ("written", "\n")):
        saved = FORMS[form](blobs.assign(truth="_" * LONG).to_csv(index=False) + end)
        Path("in.csv").write_bytes(saved if isinstance(saved, bytes) else saved.encode())
        cli(f"{LABEL} {name}.csv")
    assert Path("copied.csv").read_bytes() == Path("written.csv").read_bytes()


@pytest.mark.parametrize("line", ["1.5,abc,,", "1.5,2.5,a,b,c"])
def test_a_bad_row_in_a_later_chunk_is_named(cli, blobs, line):
    text = FORMS["line break in a cell"](blobs.assign(truth="_" * 2 * LONG).to_csv(index=False))
    Path("in.csv").write_text(text + line, encoding="utf-8")
    assert "line 600" in cli(f"{LABEL} out.csv", 1).err


def test_one_number_is_one_class_and_classes_are_in_pythons_order(cli, blobs):
    blobs.assign(**{"class": ["10", "9", "10.0", "9", "10"] + [None] * 295}).to_csv("in.csv", index=False)
    assert "classes: 9 (2), 10 (3)" in cli(f"{LABEL} out.csv --priors 9.0=0.5").out
    blobs.assign(**{"class": ["10", "9", "010"] + [None] * 297}).to_csv("in.csv", index=False)
    assert "classes: 010 (1), 10 (1), 9 (1)" in cli(f"{LABEL} out.csv").out
