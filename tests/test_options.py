"""The signatures, the flags, the estimators and the tables all describe the same options."""

import inspect
from pathlib import Path
from typing import get_args

import pytest
from mypy import api as mypy
from numpydoc.docscrape import NumpyDocString

import fastpdessl as fp
from fastpdessl._cli.parser import parse
from fastpdessl._learn.select import METHODS
from fastpdessl._options import names
from fastpdessl._options.table import GENERAL, OPTIONS, UNSET, Options, group
from fastpdessl._spaces.metrics import METRICS
from fastpdessl.sklearn import PLaplaceClassifier, PLaplaceRegressor


@pytest.mark.parametrize("door", [fp.prepare, fp.classify, fp.regress, PLaplaceClassifier, PLaplaceRegressor])
def test_every_door_has_every_option_with_its_default(door):
    parameters = inspect.signature(door).parameters.values()
    defaults = {p.name: None if p.default is UNSET else p.default for p in parameters if p.default is not p.empty}
    defaults.pop("options" if isinstance(door, type) else "attributes")
    assert defaults.pop("priors", "absent") == (None if door in (fp.classify, PLaplaceClassifier) else "absent")
    assert defaults == vars(Options())


def entries(door):
    return {p.name: (p.type, " ".join(p.desc)) for p in NumpyDocString(inspect.getdoc(door))["Parameters"]}


@pytest.mark.parametrize("door", [fp.prepare, fp.classify, fp.regress, PLaplaceClassifier, PLaplaceRegressor])
def test_every_door_describes_every_option_as_the_table_does(door):
    for name, option in OPTIONS.items():
        default = f'default="{option.default}"' if option.default else "optional"
        assert entries(door)[name] == (f"{option.kind.name}, {default}", f"{option.help[0].upper()}{option.help[1:]}.")


@pytest.mark.parametrize(
    ("doors", "shared"),
    [
        ((fp.prepare, fp.classify, fp.regress), "points attributes"),
        ((fp.classify, fp.PreparedCloud.classify, fp.classify_graph), "priors"),
        ((fp.kde, fp.skde), "points bandwidth bounds boundary kernel weights"),
        ((fp.solve_continuum, fp.solve_nonlocal), "rho label_points label_values p bounds"),
        ((fp.continuum_energy, fp.nonlocal_energy), "u rho p bounds"),
        ((fp.sigma_eta, fp.epsilon_graph, fp.nonlocal_energy, fp.solve_nonlocal), "eta"),
    ],
)
def test_the_copies_of_a_passage_agree(doors, shared):
    assert len({tuple(entries(door)[name] for name in shared.split()) for door in doors}) == 1


@pytest.mark.parametrize("name", OPTIONS)
def test_every_option_is_a_flag(name):
    value = (OPTIONS[name].kind.choices or ["2,3" if name == "bounds" else "3"])[-1]
    arguments = parse(["label", "in.csv", "-o", "out.csv", "--" + name.replace("_", "-"), value])
    assert getattr(arguments, name) == OPTIONS[name].kind.parse(value)


def test_the_tables_match_the_names():
    assert set(get_args(names.MethodName)) == {"auto", *METHODS}
    assert set(get_args(names.MetricName)) == set(METRICS)
    assert {*group(GENERAL), *(name for method in METHODS.values() for name in method.options)} == set(OPTIONS)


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


def test_epsilon_none_asks_for_an_epsilon_graph(rng):
    assert fp.regress(rng.random((300, 2)), [0, 1], [0, 1], epsilon=None).report["weights"] == "eta"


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
