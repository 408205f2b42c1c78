"""Saved models answer the same after loading, and a file that cannot be loaded says why."""

import datetime
import json
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import fastpdessl as fp

POINTS = np.vstack([fp.datasets.sample("rho2", 500), [50, 0]])
PROBES = np.random.default_rng(0).uniform(-0.5, 1.5, (200, 2))
FITS = {
    "graph": {"method": "graph"},
    "continuum": {"method": "continuum"},
    "collocation": {"scheme": "collocation", "nodes": 5},
    "nonlocal": {"method": "nonlocal", "resolution": 2},
    "own density": {"density": lambda x: 1 + x[:, 0]},
}


@pytest.fixture
def path(tmp_path):
    fp.classify(POINTS, [0, 1], ["a", "b"], method="continuum").save(tmp_path / "model")
    return tmp_path / "model"


@pytest.mark.parametrize("options", FITS.values(), ids=FITS)
def test_a_loaded_model_answers_the_same(path, options):
    rows, probes = [0, 1, 500], np.vstack([PROBES, POINTS])
    for fit in (fp.regress(POINTS, rows, [0, 1, 5], **options), fp.classify(POINTS, rows, list("abc"), **options)):
        fit.save(path)
        fp.load(path).save(path)
        loaded = fp.load(str(path))
        np.testing.assert_array_equal(loaded.predict(probes), fit.predict(probes))
        assert repr(loaded) == repr(fit)
    np.testing.assert_array_equal(loaded.predict_scores(probes), fit.predict_scores(probes))
    with pytest.raises(AttributeError, match="use predict"):
        loaded.labels  # noqa: B018


@pytest.mark.parametrize(
    "classes",
    [
        ["NA", "Zürich"],
        [True, False],
        np.array([3, 200], "u1"),
        [1, "1"],
        [b"a", b"\xff"],
        np.array(["2020", "2021"], "M8[D]"),
        [datetime.date(2020, 1, 1), Decimal("1.10")],
        pd.Series([(1, "a"), (2, "b")]),
        np.array([np.int8(1), 2.5], object),
    ],
)
def test_classes_keep_their_types(path, classes):
    fit = fp.classify(POINTS, [0, 1], classes)
    fit.save(path)
    loaded = fp.load(path).classes
    assert loaded.dtype == fit.classes.dtype
    assert [(type(name), name) for name in loaded] == [(type(name), name) for name in fit.classes]


def test_a_class_that_needs_pickle_is_refused_and_the_old_file_stays(path):
    before = path.read_bytes()
    with pytest.raises(TypeError, match="would need pickle"):
        fp.classify(POINTS, [0, 1], [int, str]).save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_columns_go_by_name(path):
    fit = fp.regress(pd.DataFrame(POINTS, columns=["east", "north"]), [0, 1], [0, 1])
    fit.save(path)
    table = pd.DataFrame({"note": "x", "north": PROBES[:, 1], "east": PROBES[:, 0]})
    np.testing.assert_array_equal(fp.load(path).predict(table), fit.predict(PROBES))


def test_a_continuum_model_does_not_grow_with_n(path):
    sizes = []
    for n in (10**4, 10**6):
        fp.regress(np.vstack([POINTS[:2], fp.datasets.sample("rho2", n)]), [0, 1], [0, 1], bandwidth=0.1).save(path)
        sizes.append(path.stat().st_size)
    assert sizes[1] < 1.5 * sizes[0]


def test_damage_anywhere_is_named_or_harmless(path):
    whole, expected = path.read_bytes(), fp.load(path).predict_scores(PROBES)
    for place in range(0, len(whole), len(whole) // 150):
        path.write_bytes(whole[:place])
        with pytest.raises(ValueError, match="damaged"):
            fp.load(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            np.testing.assert_array_equal(fp.load(path).predict_scores(PROBES), expected)
        except ValueError as error:
            assert "damaged" in str(error)


def test_foreign_and_newer_files_are_named(path):
    for write in (lambda file: file.write(b"x,y\n1,2\n"), lambda file: np.savez(file, x=POINTS)):
        with path.open("wb") as file:
            write(file)
        with pytest.raises(ValueError, match="not a fastpdessl model"):
            fp.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("model.json", json.dumps({"format": "fastpdessl model", "version": 99, "written by": "9.0"}))
    with pytest.raises(ValueError, match=r"version 99.*newer fastpdessl \(9.0\)"):
        fp.load(path)
