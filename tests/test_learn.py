import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_digits, make_moons
from sklearn.neighbors import KNeighborsClassifier

import fastpdessl as fp
from fastpdessl import datasets

from .problems import reference

POINTS = np.round(np.random.default_rng(0).random((1500, 2)) * [1024, 512])
ROWS, VALUES = [3, 14, 159, 265], [0.0, 4.0, 1.0, 2.5]


@pytest.fixture(params=["continuum", "graph", "nonlocal"])
def method(request):
    return request.param


@pytest.fixture
def learn(method):
    def learn(points=POINTS, rows=ROWS, values=VALUES, task=fp.regress):
        options = {"resolution": 2} if method == "nonlocal" else {}
        return task(points, rows, values, method=method, **options)

    return learn


@pytest.mark.parametrize(("n", "method"), [(3000, "graph"), (10_000, "continuum"), (100_000, "continuum")])
def test_spirals_from_one_label_each(n, method):
    points, arms = datasets.spirals(n)
    fit = fp.classify(points, [0, 1], arms[:2])
    assert np.mean(fit.labels == arms) > 0.995
    assert fit.converged
    assert fit.report["method"] == method


def test_a_small_cloud_follows_its_density_too():
    points, moons = make_moons(3000, noise=0.1, random_state=0)
    fit = fp.classify(points, range(6), moons[:6])
    assert (fit.report["method"], fit.report["weights"]) == ("graph", "density")
    assert np.mean(fit.labels == moons) > 0.99


def test_many_classes_agree_with_a_finer_solve():
    problem = datasets.sample("rho3", 50_000), range(20), range(20)
    quick, fine = fp.classify(*problem), fp.classify(*problem, tol=1e-2)
    assert np.mean(quick.labels == fine.labels) > 0.98
    assert np.abs(quick.scores - fine.scores).mean() < 0.002


def test_linked_rings_in_3d():
    points, rings = datasets.rings(100_000)
    fit = fp.classify(points, [0, 1], rings[:2], method="continuum")
    assert np.mean(fit.labels == rings) > 0.99
    assert 0 < fit.report["accuracy"] <= 1


def test_digits_beat_the_nearest_label():
    points, digits = load_digits(return_X_y=True)
    rows = np.concatenate([np.flatnonzero(digits == digit)[:3] for digit in range(10)])
    nearest = KNeighborsClassifier(1).fit(points[rows], digits[rows]).score(points, digits)
    assert np.mean(fp.classify(points, rows, digits[rows]).labels == digits) > nearest + 0.05


@pytest.mark.parametrize("options", [{}, {"density": "skde"}, {"density": reference("lattice_rho3").rho}])
def test_a_large_sample_nears_the_reference(options):
    case = reference("lattice_rho3")
    fit = fp.regress(np.vstack([case.points, datasets.sample("rho3", 10**6)]), range(16), case.labels, 3, **options)
    assert np.sqrt(np.mean((fit.predict(case.probes) - case.values) ** 2)) < 0.005


def test_regression_keeps_labels_and_range(learn, rng):
    fit = learn()
    np.testing.assert_array_equal(fit.values[ROWS], VALUES)
    everywhere = np.r_[fit.values, fit.predict(rng.uniform(-1e4, 1e4, (500, 2)))]
    assert (everywhere.min(), everywhere.max()) == (0, 4)
    np.testing.assert_allclose(fit.predict(POINTS), fit.values, atol=1e-9)
    assert fit.predict(np.empty((0, 2))).shape == (0,)
    assert {"method", "p", "bandwidth", "unknowns", "steps", "residual", "seconds"} <= set(fit.report)


@pytest.mark.parametrize("classes", [["b", "a", "b", "c"], [7, -2, 7, 7], [True, False, True, True], [1, "1", 1, 2.5]])
def test_classification_keeps_labels_and_types(learn, classes):
    fit = learn(values=classes, task=fp.classify)
    assert fit.labels[ROWS].tolist() == classes
    np.testing.assert_allclose(fit.scores.sum(axis=1), 1)
    assert fit.scores.min() >= 0
    np.testing.assert_array_equal(fit.classes[fit.scores.argmax(axis=1)], fit.labels)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit)).predict(POINTS), fit.labels)


def test_every_form_of_input_gives_identical_results(learn, tmp_path):
    np.save(tmp_path / "points.npy", POINTS)
    mapped, expected = np.load(tmp_path / "points.npy", mmap_mode="r"), learn().values
    forms = POINTS, POINTS.astype("f4"), POINTS.astype(int), POINTS.tolist(), pd.DataFrame(POINTS), mapped
    for points in (*forms, np.asfortranarray(POINTS), POINTS.astype(">f8")):
        np.testing.assert_array_equal(learn(points).values, expected)
    np.testing.assert_array_equal(learn(rows=np.isin(np.arange(1500), ROWS), values=pd.Series(VALUES)).values, expected)


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e3, 6e6), (1e9, -1e9)])
def test_units_do_not_change_the_answer(learn, rng, scale, shift):
    points = rng.random((1500, 2)) * [2, 1]
    moved = learn(points * scale + shift, values=np.multiply(VALUES, scale) + shift)
    np.testing.assert_allclose((moved.values - shift) / scale, learn(points).values, atol=2e-4)


AWKWARD = {
    "1-D": lambda t: t,
    "20 points": lambda t: np.c_[t, np.cos(7 * t) / 9][::50],
    "a level line": lambda t: np.c_[t, 0 * t],
    "a slanting line": lambda t: np.c_[t, 2 * t],
    "many copies": lambda t: np.c_[np.round(t, 1), np.round(t, 1) ** 2],
    "far outliers": lambda t: np.insert(np.c_[t, np.cos(999 * t) / 9], 500, [[1e7, 0], [-3e5, 1e6]], axis=0),
}


@pytest.mark.parametrize("shape", AWKWARD)
def test_awkward_clouds(learn, shape):
    points = AWKWARD[shape](np.linspace(0, 1, 1000))
    n = len(points)
    values = learn(points, [0, n - 1], [0, 1]).values
    assert np.isfinite(values).all()
    assert values[n // 5] < 0.5 < values[-n // 5]


def test_a_single_label_class_or_value(learn):
    np.testing.assert_array_equal(learn(rows=[5], values=[2.5]).values, 2.5)
    np.testing.assert_array_equal(learn(values=[7.0] * 4).values, 7)
    np.testing.assert_array_equal(learn([[1.0, 2.0]], [0], [3.0]).values, 3)
    fit = learn(values=["only"] * 4, task=fp.classify)
    assert set(fit.labels) == {"only"}
    np.testing.assert_array_equal(fit.scores, 1)


def test_labels_at_one_position_are_averaged(learn):
    points = np.vstack([POINTS[:1], POINTS])
    with pytest.warns(UserWarning, match="disagree"):
        np.testing.assert_array_equal(learn(points, [0, 1, 50], [1, 3, 9]).values[[0, 1, 50]], [2, 2, 9])
    with pytest.warns(UserWarning, match="disagree"):
        np.testing.assert_array_equal(learn(points, [0, 1, 50], list("abc"), fp.classify).scores[0], [0.5, 0.5, 0])


def test_stray_components_take_the_nearest_label(rng):
    points = rng.normal(size=(400, 5)) + np.repeat([0, 30, 100, 130], 100)[:, None]
    fit = fp.classify(points, [0, 399], ["near", "far"])
    assert fit.labels.tolist() == ["near"] * 200 + ["far"] * 200
    assert fit.report["joined"] == 2


@pytest.mark.parametrize(
    ("n", "d", "options", "expected"),
    [(500, 2, {}, "graph"), (200_000, 2, {}, "continuum"), (200_000, 2, {"p": 2}, "graph"), (500, 1, {}, "continuum"),
     (500, 2, {"bandwidth": 0.1}, "continuum"), (500, 1, {"k": 20}, "graph"), (500, 6, {}, "graph")],
)  # fmt: skip
def test_auto(rng, n, d, options, expected):
    assert fp.regress(rng.random((n, d)), [0, 1], [0, 1], **options).report["method"] == expected


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("n", [1500, 100_000])
def test_coordinates_that_are_not_finite_are_named(learn, rng, bad, n):
    points = rng.random((n, 2))
    points[[77, 1234], 1] = bad
    with pytest.raises(ValueError, match="rows 77, 1234"):
        learn(points)
    with pytest.raises(ValueError, match="row 1"):
        learn().predict(points[76:79])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"labelled": [], "values": []}, "no labels"),
        ({"labelled": [0, 1, 2, 1500]}, "out of range.*1500"),
        ({"labelled": [0.5, 1, 2, 3]}, "integer"),
        ({"labelled": [True, False]}, "lengths differ"),
        ({"values": [1, 2]}, "lengths differ"),
        ({"values": [1, 2, np.nan, 4]}, "values, at row 2"),
        ({"values": [-1e308, 0, 0, 1e308]}, "overflow"),
        ({"values": [-1e308, 0, 0, 1e308], "method": "continuum"}, "overflow"),
        ({"points": POINTS * 1e-200}, "rescale"),
        ({"points": POINTS * 1e200, "method": "continuum"}, "rescale"),
        ({"points": []}, "empty"),
        ({"points": [[1, 2], [3]]}, "rectangular"),
        ({"points": POINTS * 1j}, "real numbers"),
        ({"p": 1}, "1 < p"),
        ({"p": 2, "method": "continuum"}, "p > d"),
        ({"points": np.eye(300, 4), "method": "continuum"}, "d <= 3"),
        ({"method": "magic"}, "method must be one of"),
        ({"method": "continuum", "k": 5}, "k: not an option"),
        ({"method": "graph", "bandwidth": 5}, "bandwidth: not an option"),
        ({"method": "continuum", "knots": 9}, "knots: not an option"),
        ({"method": "continuum", "bounds": [(0, 1), (0, 1)]}, "outside the bounds"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        fp.regress(**{"points": POINTS, "labelled": ROWS, "values": VALUES} | change)


def test_a_shuffled_tables_index_names_the_right_rows():
    points, arms = datasets.spirals(3000)
    table = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "arm": arms}).sample(frac=1, random_state=0)
    known, mask = table.arm[[5, 2, 8, 9]], pd.Series(np.isin(np.arange(3000), [2, 5, 8, 9]))
    for labelled in (known.index, mask):
        np.testing.assert_array_equal(fp.classify(table[["x", "y"]], labelled, known).labels, table.arm)
    with pytest.raises(ValueError, match="table's index"):
        fp.classify(table[["x", "y"]], [5, 2, 8, 9], known)


def test_spellings_of_a_class():
    with pytest.warns(UserWarning, match="differ only in case"):
        fit = fp.classify(POINTS, ROWS, ["é", "e\N{COMBINING ACUTE ACCENT}", "Grass", "grass"])
    assert fit.classes.tolist() == ["Grass", "grass", "é"]


@pytest.mark.parametrize("lines", [np.linspace(0, 1, 12), np.linspace(0, 1, 9) ** 1.5])
def test_labels_cross_scan_lines(rng, lines):
    points = np.c_[rng.random(400 * len(lines)), np.repeat(lines, 400)]
    rows, right = (
        [np.linalg.norm(points - mark, axis=1).argmin() for mark in ([0.1, 0.5], [0.9, 0.5])],
        points[:, 0] > 0.5,
    )
    assert np.mean(fp.classify(points, rows, [False, True]).labels == right) > 0.88


def test_rings_that_each_have_a_label_stay_apart():
    angle = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
    points = np.vstack([radius * np.c_[np.cos(angle), np.sin(angle)] for radius in (1, 1.2)])
    np.testing.assert_array_equal(fp.classify(points, [0, 1500], [0, 1]).labels, np.arange(2000) // 1000)


def test_memory_is_not_labelled_rows_times_classes():
    site = np.arange(100_000) % 200
    fp.classify(site[:200], range(200), site[:200])
    tracemalloc.start()
    labels, peak = fp.classify(site, np.arange(100_000), site).labels, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(labels, site)
    assert peak < 8 * 100_000 * 200 / 2


@pytest.mark.filterwarnings("ignore:the quick mesh")
@pytest.mark.parametrize(
    "cloud", [datasets.sample("rho3", 30_000), datasets.spirals(30_000)[0]], ids=["filled", "arms"]
)
def test_classes_solved_near_their_labels_agree_with_whole_solves(cloud, tmp_path):
    classes, options = np.arange(90) % 34, {"method": "continuum", "max_unknowns": 12_000}
    local = fp.classify(cloud, range(90), classes, **options)
    whole = fp.regress(cloud, range(90), np.eye(34)[classes], **options)
    assert local.report["solver"] == "local" != whole.report["solver"]
    assert np.mean(local.labels == whole.values.argmax(axis=1)) > 0.98
    np.testing.assert_array_equal(local.scores.argmax(axis=1), local.labels)
    local.save(tmp_path / "model")
    np.testing.assert_array_equal(fp.load(tmp_path / "model").predict(cloud[90:]), local.labels[90:])


def test_many_classes_on_a_graph_agree_with_a_tight_solve():
    problem = datasets.sample("rho3", 8000), range(12), range(12)
    quick, tight = (fp.classify(*problem, method="graph", tol=tol) for tol in (None, 1e-8))
    np.testing.assert_allclose(quick.scores, tight.scores, atol=2e-3)


@pytest.mark.parametrize("method", ["graph", "nonlocal"])
def test_the_report_has_the_epsilon_that_was_used(rng, method):
    problem = rng.random((1500, 1)), [0, 1], [0.0, 1.0]
    fit = fp.regress(*problem, method=method, epsilon="auto")
    np.testing.assert_array_equal(fp.regress(*problem, method=method, epsilon=fit.report["epsilon"]).values, fit.values)
