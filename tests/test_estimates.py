"""What a fit says of its own accuracy, and answers that a few odd rows or labels must not spoil."""

import numpy as np
import pytest

import fastpdessl as fp


@pytest.mark.parametrize(
    ("d", "count", "noise"), [(2, 300, "auto"), (10, 300, "auto"), (10, 1200, None), (10, 1500, None), (2, 1500, None)]
)
def test_coin_flips_are_half_right(rng, d, count, noise):
    fit = fp.classify(rng.normal(size=(1500, d)), range(count), rng.integers(2, size=count), noise=noise)
    assert fit.report["estimated_accuracy"] < 0.5 + 3 * fit.report["estimated_accuracy_error"] < 0.7


def test_two_labels_a_class_do_not_give_themselves_away(rng):
    cloud, classes = fp.prepare(rng.normal(size=(1500, 10))), np.arange(32) % 16
    reports = [cloud.classify(rng.permutation(1500)[:32], classes).report for _ in range(5)]
    assert np.mean([report["estimated_accuracy"] for report in reports]) < 0.25


def test_every_label_is_within_the_reach(rng):
    points = rng.standard_t(1.5, (12_000, 2))
    fit = fp.classify(points, range(9000), points[:9000, 0] > 0)
    assert fit.scores[:9000].max(axis=1).min() > 0.99
    assert fit.report["estimated_accuracy"] > 0.97


def test_tight_groups_are_no_copies_if_their_labels_differ(rng):
    within = rng.normal(size=(7000, 2))
    points, classes = 1000 * rng.normal(size=(100, 2)).repeat(70, axis=0) + within, within[:, 0] > 0
    rows = rng.permutation(7000)[:2000]
    assert (fp.classify(points, rows, classes[rows]).labels == classes).mean() > 0.9
    few = fp.classify(points, [0, 1, 70], ["a", "b", "a"], method="graph")
    assert few.report["near_copies"] > 5000
    assert few.labels[[0, 1, 70]].tolist() == ["a", "b", "a"]
    assert few.scores[1, 1] == 1


def test_one_large_value_shifts_no_other(rng):
    points = rng.random((2000, 10))
    values = np.sin(6 * points[:, 0]) + 0.1 * rng.normal(size=2000)
    fit = fp.regress(points, range(200), np.r_[100, values[1:200]])
    assert np.mean(np.abs(fit.values - values)[200:] <= 1.645 * fit.std[200:]) > 0.8


@pytest.mark.filterwarnings("ignore:nearly all the variance")
def test_rows_with_a_code_for_no_data_change_no_other(rng):
    points = rng.random((2000, 8))
    values, spoilt = np.sin(3 * points[:, 0]) + points[:, 1] ** 2, points.copy()
    spoilt[-5:, 5] = -999
    clean, now = (np.std((fp.regress(x, range(200), values[:200]).values - values)[:-5]) for x in (points, spoilt))
    assert now < 1.1 * clean


def test_a_lone_label_of_a_rare_class_does_not_claim_half_the_points(rng):
    fit = fp.classify(rng.normal(size=(2000, 10)), range(25), np.arange(25) == 0)
    assert fit.labels.mean() < 0.1
    assert fit.report["no_estimate"] == "only one class has labels that can be held out"


@pytest.mark.parametrize("d", [2, 6])
def test_a_rare_prior_is_met(rng, d):
    points = rng.normal(size=(40_000, d))
    points[:20] = 0.3 * points[:20] + 3 * np.eye(d)[0]
    fit = fp.classify(points, np.r_[:5, 100:130], np.arange(35) < 5, priors={True: 0.0005})
    assert 17 <= fit.labels.sum() <= 23


@pytest.mark.parametrize(("spread", "learners"), [(0.3, 1), (1.5, 4)])
def test_many_classes_get_the_costly_learners_only_if_those_can_gain(rng, spread, learners):
    classes = np.arange(3400) % 170
    points = rng.normal(size=(170, 24))[classes] + spread * rng.normal(size=(3400, 24))
    fit = fp.classify(points, range(510), classes[:510])
    assert len(fit.report.get("learners", [0])) == learners
    assert fit.report["estimated_accuracy"] == pytest.approx((fit.labels == classes)[510:].mean(), abs=0.1)


def test_options_mean_what_they_say():
    points, arms = fp.datasets.spirals(20_000)
    problem = points[:2000], range(30), arms[:30]
    for named in ({"knots": 64}, {"nodes": 10}, {"smoothing": "auto"}):
        np.testing.assert_array_equal(
            fp.classify(*problem, method="continuum", **named).scores, fp.classify(*problem, method="continuum").scores
        )
    with pytest.warns(UserWarning, match="p is left out"):
        fp.classify(*problem, method="kriging", p=7)
    with pytest.raises(ValueError, match="outside the bounds"):
        fp.classify(*problem, bounds=[(50, 51)] * 2)
    with pytest.warns(UserWarning, match="outside the bounds"):
        fp.classify(*problem, bounds=[(0, 51), (-50, 50)])
    with pytest.warns(fp.ConvergenceWarning):
        report = fp.classify_graph(fp.knn_graph(points), range(10), arms[:10], max_steps=1).report
    assert (report["solver"], report["steps"]) == ("multigrid", 1)
