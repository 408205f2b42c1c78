"""The signatures, the flags, the estimators and the tables all describe the same options."""

import inspect
import re
from pathlib import Path

import pytest
from mypy import api as mypy
from numpydoc.docscrape import NumpyDocString

import fastpdessl as fp
from fastpdessl.sklearn import PLaplaceClassifier, PLaplaceRegressor

from .problems import main


def defaults_of(door):
    parameters = inspect.signature(door).parameters.values()
    return {
        p.name: p.default for p in parameters if p.default is not p.empty and p.name not in ("attributes", "priors")
    }


OPTIONS = defaults_of(fp.prepare)


@pytest.mark.parametrize("door", [fp.classify, fp.regress, PLaplaceClassifier, PLaplaceRegressor])
def test_every_door_has_and_describes_every_option(door):
    assert defaults_of(door) == OPTIONS
    assert ("priors" in inspect.signature(door).parameters) == (door in (fp.classify, PLaplaceClassifier))
    assert all(entries(door)[name] == entries(fp.prepare)[name] for name in OPTIONS)


def entries(door):
    return {p.name: (p.type, " ".join(p.desc)) for p in NumpyDocString(inspect.getdoc(door))["Parameters"]}


def test_every_option_is_a_flag(capsys):
    assert main(["label", "--help"]) == 0
    assert {"--" + name.replace("_", "-") for name in OPTIONS} <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize("name", ["method", "metric"])
def test_every_documented_choice_runs(rng, name):
    points = rng.random((200, 2))
    for choice in re.findall(r'"(\w+)"', entries(fp.classify)[name][0].partition("}")[0])[1:]:
        assert fp.classify(points, [0, 1], [0, 1], **{name: choice}).report[name] == choice


@pytest.mark.parametrize(
    "name", sorted(set(OPTIONS) - {"p", "method", "bounds", "metric", "search", "noise", "features"})
)
def test_an_option_that_a_method_refuses_belongs_to_another(name):
    choices = re.findall(r'"(\w+)"', entries(fp.classify)[name][0].partition("}")[0].removeprefix('float or "auto"'))
    with pytest.raises(ValueError, match=f"{name} belongs to method='"):
        fp.classify([0.0, 1.0], [0], ["a"], method="kriging", **{name: choices[-1] if choices else 5})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwith": 1}, "did you mean bandwidth\\?"),
        ({"method": "grpah"}, "did you mean graph\\?"),
        ({"zzz": 1}, "which takes"),
    ],
)
def test_a_misspelling_gets_a_suggestion(options, message):
    with pytest.raises(ValueError, match=message):
        fp.classify([0.0, 1.0], [0], ["a"], **options)


@pytest.mark.parametrize(("epsilon", "weights"), [(None, "density"), ("auto", "eta")])
def test_an_epsilon_of_none_is_the_default(rng, epsilon, weights):
    assert fp.regress(rng.random((300, 2)), [0, 1], [0, 1], epsilon=epsilon).report["weights"] == weights


def test_mypy_flags_misspellings(tmp_path, monkeypatch):
    calls = ['method="graph", k=5', 'method="grpah"', "bandwith=1.0"]
    (tmp_path / "user.py").write_text(
        "import fastpdessl as fp\n" + "".join(f"fp.classify([], [], [], {c})\n" for c in calls)
    )
    (tmp_path / "mypy.ini").write_text(
        f"[mypy]\nmypy_path = {Path(fp.__file__).parents[1]}\nfollow_imports = silent\nno_site_packages = true\n"
    )
    monkeypatch.chdir(tmp_path)
    errors = [line for line in mypy.run(["user.py"])[0].splitlines() if ": error:" in line]
    assert [line.split(":")[1] for line in errors] == ["3", "4"]


def test_results_have_public_types_and_short_reprs(rng):
    points = rng.random((300, 2))
    rho = fp.kde(points, 0.25)
    shown = {
        fp.classify(
            points, [0, 1], ["a", "b"]
        ): "<Classification: graph at p=3, 300 points, 2 labels, 2 classes, converged>",
        fp.regress(points, [0, 1], [0, 1], p=2): "<Regression: graph at p=2, 300 points, 2 labels, converged>",
        fp.solve_graph(
            fp.knn_graph(points), [0, 1], [0, 1]
        ): "<GraphSolution: graph at p=3, 300 points, 2 labels, converged>",
        fp.solve_continuum(rho, points[:2], [0, 1]): "<Minimiser: continuum at p=3, 2 labels, converged>",
        rho: "<Density: KDE in 2-D, bandwidth 0.25>",
    }
    for result, text in shown.items():
        assert repr(result) == text
        assert type(result) is getattr(fp, type(result).__name__)
