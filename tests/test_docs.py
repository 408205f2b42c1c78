"""The examples in the docs and the docstrings run, and the links lead somewhere."""

import doctest
import functools
import inspect
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from numpydoc.validate import validate

import fastpdessl as fp

from .problems import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples(page):
    """Each page asserts its own results."""
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})


def test_command_line_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (f"{i % 20},{i // 20},{ {0: 'a', 399: 'b'}.get(i, '') }\n" for i in range(400))
    Path("points.csv").write_text("x,y,class\n" + "".join(rows))
    Path("picks.csv").write_text("x,y,class\n1,1,a\n15,15,b\n")
    lines = [line.split() for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    statuses = [main(words[1:]) for words in lines if words[:1] == ["fastpdessl"] and "points.csv" in words]
    assert set(statuses) == {0}


@pytest.mark.parametrize("module", [fp, fp.datasets, fp.sklearn, fp.stats], ids=lambda module: module.__name__)
def test_docstrings(module):
    runner, names = doctest.DocTestRunner(), {name: getattr(module, name) for name in module.__all__}
    for name, public in names.items():
        for test in (
            doctest.DocTestFinder().find(public, name, False, vars(module) | names | {"np": np})
            if callable(public)
            else ()
        ):
            runner.run(test)
    assert runner.failures == 0 < runner.tries


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_cities(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["cities.py", str(tmp_path / "map.png")])
    example = runpy.run_path(str(ROOT / "examples" / "cities.py"))
    assert (example["fit"].labels == example["truth"]).mean() > 0.9
    assert (tmp_path / "map.png").exists()


def test_embeddings():
    example = runpy.run_path(str(ROOT / "examples" / "embeddings.py"))
    assert sum(example["accuracies"]) / 5 > 0.85
    assert len(set(example["checked"].report["overruled"]) ^ set(example["spoiled"])) <= 4


def public_objects():
    owners = {
        "fastpdessl": fp.__all__,
        "fastpdessl.datasets": fp.datasets.__all__,
        "fastpdessl.sklearn": fp.sklearn.__all__,
        "fastpdessl.stats": fp.stats.__all__,
    }
    for module, names in owners.items():
        for name in names:
            if callable(found := getattr(sys.modules[module], name)):
                yield f"{module}.{name}"
                members = inspect.getmembers(found, inspect.isfunction) if isinstance(found, type) else ()
                yield from (
                    f"{module}.{name}.{member}"
                    for member, method in members
                    if method.__module__.startswith("fastpdessl") and not member.startswith("_")
                )


@pytest.mark.parametrize("name", list(public_objects()))
def test_numpy_style(name):
    found = functools.reduce(getattr, name.split(".")[1:], fp)
    # The summary shares a line with the quotes, and needs neither a longer one nor a "See Also".
    allowed = {"GL01", "ES01", "SA01"} | ({"EX01"} if "." in found.__qualname__ else set())
    if isinstance(found, type) and "Parameters" not in found.__doc__:  # Users do not construct results.
        allowed.add("PR01")
    if not found.__doc__.rstrip(" ").endswith("\n"):  # The docstring is one line.
        allowed.add("GL02")
    assert [error for error in validate(name)["errors"] if error[0] not in allowed] == []


def test_the_table_of_the_paper_names_code_that_exists():
    places = re.findall(r"`(_?\w+(?:/\w+)*)\.py`: `(\w+)`", (ROOT / "docs" / "paper.md").read_text(encoding="utf-8"))
    assert len(places) >= 20
    for path, name in places:
        assert re.search(
            rf"^(def|class) {name}\b", (ROOT / "fastpdessl" / f"{path}.py").read_text(encoding="utf-8"), re.MULTILINE
        )
