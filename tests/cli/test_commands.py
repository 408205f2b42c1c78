import errno
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import fastpdessl as fp


@pytest.fixture(autouse=True)
def saved(cli, blobs):
    blobs.to_csv("in.csv", index=False)


def test_demo(cli):
    assert float(cli("demo -n 50000").out.split("accuracy ")[1].split()[0]) > 0.99
    assert imread("demo.png").std() > 0.1


def test_reproduce_quick(cli):
    cli("reproduce -o paper --quick")
    assert len(list(Path("paper").glob("*.png"))) == len(list(Path("paper").glob("*.csv"))) == 6
    errors = pd.read_csv("paper/minimiser_errors.csv").groupby(["method", "n"]).rms_error.mean().unstack()
    assert (errors[4096] < errors[1024]).all()


def test_help_shows_examples_and_loads_nothing_heavy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fastpdessl", "label", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "fastpdessl label points.csv" in run.stdout
    assert "numpy" not in run.stderr


def test_as_a_process_of_its_own(blobs):
    blobs.to_parquet("in.parquet")
    subprocess.run([sys.executable, "-m", "fastpdessl", "label", "in.parquet", "-o", "out.csv"], check=True)
    assert pd.read_csv("out.csv").prediction.tolist() == blobs.truth.tolist()


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--method graph --k 25 --weights density -p 4", {"method": "graph", "k": 25, "weights": "density", "p": 4}),
        (
            "--method poisson --metric lonlat --search approximate",
            {"method": "poisson", "metric": "lonlat", "search": "approximate"},
        ),
        ("--epsilon 3 --solver nesterov", {"epsilon": 3, "solver": "nesterov"}),
        ("--bandwidth 1,2 --bounds -5,15,-5,15", {"bandwidth": [1, 2], "bounds": [(-5, 15)] * 2}),
        ("--density skde --knots 16 --smoothing auto", {"density": "skde", "knots": 16, "smoothing": None}),
        ("--scheme collocation --bandwidth 4", {"scheme": "collocation", "bandwidth": 4}),
        ("--method nonlocal --epsilon 1 --threads 1", {"method": "nonlocal", "epsilon": 1}),
    ],
)
def test_flags_give_what_python_gives(cli, blobs, flags, options):
    cli(f"label in.csv -o out.csv --report report.json {flags}")
    fit, written = fp.classify(blobs[["x", "y"]], [0, 1], blobs.truth[:2], **options), pd.read_csv("out.csv")
    assert written.prediction.tolist() == fit.labels.tolist()
    np.testing.assert_allclose(written.confidence, fit.scores.max(axis=1), atol=1e-6)
    assert json.loads(Path("report.json").read_text())["method"] == fit.report["method"]


def test_streaming_in_blocks_equals_the_result_in_memory(cli):
    points, values = fp.datasets.sample("rho3", 600_000), np.full(600_000, np.nan)
    values[::140_000] = [0.5, 2, 1, 3, 0]
    pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "value": values}).to_parquet("in.parquet")
    cli("label in.parquet -o out.parquet")
    expected = fp.regress(points, ~np.isnan(values), values[::140_000]).values
    np.testing.assert_allclose(pd.read_parquet("out.parquet").prediction, expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize("picks", ["Y;X;kind\n0;0;a\n9;8,5;b\n", "0 0 a\n8.5 9 b\n"])
def test_labels_from_a_second_file(cli, picks):
    Path("picks.txt").write_text(picks)
    cli("label in.csv --labels picks.txt -o out.csv --plot out.png")
    assert pd.read_csv("out.csv").prediction.tolist() == ["a", "b"] * 150
    assert imread("out.png").std() > 0.05


@pytest.mark.parametrize(
    ("labels", "flags", "task"),
    [
        ([1, 2], "", "classes"),
        ([1.5, 2], "", "values"),
        ([-12, 340], "", "values"),
        ([1200, 340], "--priors 340=0.5", "classes"),
        ([1, 2], "--task values", "values"),
    ],
)
def test_the_task_follows_from_the_labels_and_is_printed(cli, blobs, labels, flags, task):
    blobs.assign(mark=labels + ["?"] * 298).to_csv("in.csv", index=False)
    assert f"task: {task}" in cli(f"label in.csv --label mark --unlabelled ? -o out.csv {flags}").out
    assert ("confidence" in pd.read_csv("out.csv")) == (task == "classes")


def test_likely_mistakes_are_printed_with_their_lines(cli, blobs):
    labels = blobs.truth.where(blobs.index < 40)
    labels[12] = "thé"
    blobs.assign(**{"class": labels}).to_csv("in.csv", index=False)
    assert "in.csv, line 14 (row 13): thé" in cli("label in.csv --noise auto -o out.csv --report report.json").out
    assert json.loads(Path("report.json").read_text())["overruled"] == [12]
    assert pd.read_csv("out.csv").prediction.tolist() == blobs.truth.tolist()


def test_a_column_called_prediction_is_kept(cli):
    cli("label in.csv -o once.csv")
    cli("label once.csv -o twice.csv")
    assert list(pd.read_csv("twice.csv"))[-4:] == ["prediction", "confidence", "prediction_2", "confidence_2"]


def test_density_at_rows_and_on_a_grid(cli, blobs):
    weights = np.arange(300)
    blobs.assign(w=weights).to_csv("in.csv", index=False)
    rho = fp.kde(blobs[["x", "y"]], 0.7, weights=weights)
    cli("density in.csv --bandwidth 0.7 --weights w -o rows.csv --plot rows.png")
    np.testing.assert_allclose(pd.read_csv("rows.csv").density, rho(blobs[["x", "y"]]))
    cli("density in.csv --bandwidth 0.7 --weights w --grid 9 -o grid.npz")
    np.testing.assert_allclose(np.load("grid.npz")["density"].reshape(9, 9), rho.on_grid(9), atol=1e-12)


def test_no_convergence_has_its_own_status(cli):
    assert "did not converge" in cli("label in.csv --method continuum --bandwidth 2 --max-steps 1 -o out.csv", 3).err
    assert len(pd.read_csv("out.csv")) == 300


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("label missing.csv -o out.csv", "no such file"),
        ("label in.csv -o in.csv", "inputs are never changed"),
        ("label in.csv -o nowhere/out.csv", "does not exist"),
        ("label in.csv -o out.xlsx", "cannot tell the format"),
        ("label in.csv -o out.las", "LAS holds only numbers"),
        ("label in.csv -o out.csv --coords x,x", "twice"),
        ("label in.csv -o out.csv --task values", "line 2 (row 1), column 'class'"),
        ("label in.csv -o out.csv --method continuum --k 3", "not an option"),
        ("label in.csv -o out.csv --scheduler tcp://127.0.0.1:1", "needs a Parquet file"),
        ("density in.csv -o out.csv --grid 100000", "the limit is"),
    ],
)
def test_mistakes_are_named(cli, line, message):
    assert message in cli(line, 1).err
    assert [path.name for path in Path().iterdir()] == ["in.csv"]


def test_too_many_classes_are_refused(cli):
    Path("in.csv").write_text("x,y,class\n" + "".join(f"{i},0,c{i}\n" for i in range(10_001)))
    assert "the limit is 10,000" in cli("label in.csv -o out.csv", 1).err


@pytest.mark.parametrize(("stop", "status"), [(OSError(errno.ENOSPC, "No space left"), 1), (KeyboardInterrupt(), 130)])
def test_a_failure_while_writing_leaves_existing_files_whole(cli, monkeypatch, stop, status):
    def half_written(path, mode="r", *given, opened=Path.open, **named):
        if mode == "wb":
            with opened(path, mode) as file:
                file.write(b"x,y")
            raise stop
        return opened(path, mode, *given, **named)

    monkeypatch.setattr(Path, "open", half_written)
    for name in ("out.csv", "report.json"):
        Path(name).write_text("old")
    cli("label in.csv -o out.csv --report report.json --overwrite", status)
    assert Path("out.csv").read_text() == Path("report.json").read_text() == "old"


def test_a_repeated_label_gives_a_column_for_each(cli, blobs):
    rows = np.arange(300)
    table = blobs[["x", "y"]].assign(depth=blobs.x.where(rows < 40), heat=(2 * blobs.y).where(rows > 250))
    table.to_csv("in.csv", index=False)
    cli("label in.csv --label depth --label heat --std -o out.csv --save-model model")
    cli("predict model in.csv -o again.csv")
    out = pd.read_csv("out.csv")
    assert list(out)[4:] == ["prediction_depth", "prediction_heat", "std_depth", "std_heat"]
    for name in ("depth", "heat"):
        cli(f"label in.csv --label {name} -o alone.csv")
        np.testing.assert_allclose(out[f"prediction_{name}"], pd.read_csv("alone.csv").prediction)
        np.testing.assert_allclose(out[f"prediction_{name}"], pd.read_csv("again.csv")[f"prediction_{name}"], atol=1e-6)
    table.dropna(how="all", subset=["depth", "heat"]).to_csv("picks.csv", index=False)
    cli("label in.csv --labels picks.csv --label depth --label heat -o picked.csv")
    np.testing.assert_allclose(pd.read_csv("picked.csv").prediction_heat, out.prediction_heat, atol=0.5)
    assert "classes take one column" in cli("label in.csv --label depth --label heat --task classes -o o.csv", 1).err


def test_priors(cli, rng):
    points = pd.DataFrame(rng.random((2000, 2)), columns=["x", "y"])
    points.assign(label=[1.0, 2.0] + [None] * 1998).to_csv("in.csv", index=False)
    cli("label in.csv --priors 1=80%,2=0.2 -o out.csv")
    assert np.mean(pd.read_csv("out.csv").prediction == 1) == pytest.approx(0.8, abs=0.01)
    assert "'3', which has no label" in cli("label in.csv --priors 3=0.5 -o out.csv", 1).err
    assert "each class once" in cli("label in.csv --priors 0.8,0.2 -o out.csv", 2).err


def test_advice_on_memory_is_for_the_method_that_ran(cli):
    code = """
import runpy, scipy.sparse.linalg
def fail(*_, **__):
    raise RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()")
scipy.sparse.linalg.splu = fail
runpy.run_module("fastpdessl", run_name="__main__")
"""
    words = ["label", "in.csv", "--method", "continuum", "--bandwidth", "2", "-o", "out.csv"]
    done = subprocess.run([sys.executable, "-c", code, *words], capture_output=True, text=True)
    assert done.returncode == 1
    assert "out of memory; raise --tol or lower --max-unknowns" in done.stderr
