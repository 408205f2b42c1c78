"""The continuum's domain is the support of the density: nothing flows through a void, at any p."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import fastpdessl as fp

from .problems import exact_1d, uniform

SQUARE = fp.datasets.BOUNDS
SIDES = np.array([[0.25, 0.9], [0.75, 0.9]])


def slit(x):
    return 1.0 * ~((abs(x[:, 0] - 0.5) < 0.02) & (x[:, 1] > 0.2))


def halves(x):
    return 1.0 * (abs(x[:, 0] + 0.2 * x[:, -1] - 0.6) > 0.04)


@pytest.fixture(scope="module")
def slit_points():
    points = np.random.default_rng(0).random((50_000, 2))
    return np.r_[SIDES, points[slit(points) > 0]]


@pytest.mark.parametrize("p", [3, 12])
def test_values_go_around_a_slit_as_on_the_graph(slit_points, p):
    graph = fp.regress(slit_points, [0, 1], [0, 1], p, "graph", weights="gaussian").values
    estimated = fp.regress(slit_points, [0, 1], [0, 1], p, "continuum").values
    for values in (estimated, fp.solve_continuum(slit, SIDES, [0, 1], p, SQUARE)(slit_points)):
        assert np.quantile(abs(values - graph), 0.99) < 0.03


def test_the_nonlocal_model_goes_around_a_slit():
    across = np.array([[0.47, 0.9], [0.53, 0.9]])
    local, nonlocal_ = (
        solve(slit, SIDES, [0, 1], 8, SQUARE)(across) for solve in (fp.solve_continuum, fp.solve_nonlocal)
    )
    np.testing.assert_allclose(nonlocal_, local, atol=0.04)
    assert np.ptp(local) > 0.8


@pytest.mark.parametrize("n", [3000, 700_000])
@pytest.mark.parametrize("options", [{}, {"density": "skde"}, {"method": "nonlocal"}], ids=["kde", "skde", "nonlocal"])
def test_spirals_stay_apart_at_large_p(n, options):
    points, arm = fp.datasets.spirals(n)
    assert (
        np.mean(fp.classify(points, [0, 1], arm[:2], **{"p": 16, "method": "continuum"} | options).labels == arm)
        > 0.999
    )


@pytest.mark.parametrize(("d", "p"), [(1, 2), (1, 30), (2, 3), (2, 20), (3, 4), (3, 12)])
def test_each_piece_keeps_to_its_own_label(rng, d, p):
    x = rng.random((3000, d))
    x = x[halves(x) > 0]
    u = fp.solve_continuum(halves, [[0.1] * d, [0.9] * d], [2, 5], p, [(0, 1)] * d)
    assert u.converged and u.energy < 1e-20
    assert np.mean(abs(u(x) - np.where(x[:, 0] + 0.2 * x[:, -1] < 0.6, 2, 5)) < 1e-6) > (0.999 if d < 3 else 0.95)


@given(st.integers(0, 999))
def test_no_mesh_joins_the_pieces_of_a_ragged_domain(seed):
    rng = np.random.default_rng(seed)
    cells = ndimage.gaussian_filter(rng.normal(size=(128, 128)), rng.uniform(1.5, 5)) > 0
    piece = ndimage.label(cells, np.ones((3, 3)))[0]
    cells &= (np.bincount(piece.ravel()) > 200)[piece]
    numbers, first = np.unique(piece[cells], return_index=True)
    centres = (np.argwhere(cells) + 0.5) / 128

    def rho(x):
        return 1.0 * cells[tuple(np.minimum(x * 128, 127).astype(int).T)]

    u = fp.solve_continuum(rho, centres[first], numbers, 8, SQUARE)
    assert u.report["steps"] == 0  # No piece of the mesh has two labels.
    np.testing.assert_allclose(u(centres), piece[cells], atol=0.01 * np.ptp(numbers) + 1e-9)


@pytest.mark.parametrize("p", [3, 10])
def test_a_strip_within_a_box_has_the_solution_of_the_strip_alone(rng, p):
    marks, x = [[0.1, 0.5], [0.9, 0.375]], rng.uniform([0.2, 0.38], [0.8, 0.62], (500, 2))
    within = fp.solve_continuum(lambda x: 1.0 * (abs(x[:, 1] - 0.5) <= 0.125), marks, [0, 1], p, SQUARE)
    alone = fp.solve_continuum(uniform, marks, [0, 1], p, [(0, 1), (0.375, 0.625)])
    np.testing.assert_allclose(within(x), alone(x), atol=0.015)
    assert within.energy ** (1 / p) == pytest.approx(alone.energy ** (1 / p), rel=0.02)


def test_a_piece_with_no_label_and_a_void_take_the_nearest_value():
    def rho(x):
        return 1.0 * ((x[:, 0] < 0.25) | (abs(x[:, 0] - 0.5) < 0.125) | (x[:, 0] > 0.875))

    for solve in (fp.solve_continuum, fp.solve_nonlocal):
        u = solve(rho, [0, 0.125, 1], [0, 1, 7], 3, [(0, 1)])
        np.testing.assert_allclose(u([0.0625, 0.28, 0.4, 0.6, 0.85]), [0.5, 1, 1, 1, 7], atol=1e-3)


def test_a_label_just_outside_the_support_still_labels_its_arm():
    points, arm = fp.datasets.spirals(30_000)
    points[0] += 0.2 * points[0] / np.linalg.norm(points[0])
    assert np.mean(fp.classify(points, [0, 1], arm[:2], p=8).labels == arm) > 0.999


@pytest.mark.parametrize("solve", [fp.solve_continuum, partial(fp.solve_nonlocal, epsilon=0.03)])
def test_a_label_far_outside_the_support_claims_only_the_piece_that_it_joins(solve):
    """The far label is 0.36 from the first disc and 0.44 from the last, which lies 0.12 from the labelled second."""
    centres = np.array([[0.1, 0.9], [0.74, 0.4], [0.5, 0.4]])

    def discs(x):
        return 1.0 * (np.linalg.norm(x[:, None] - centres, axis=2).min(axis=1) < 0.06)

    u = solve(discs, [[0.52, 0.9], centres[1]], [1, 2], p=3, bounds=SQUARE)
    np.testing.assert_allclose(u(centres), [1, 2, 2], atol=1e-3)


def test_a_low_density_is_no_void_and_is_not_floored_at_large_p():
    def rho(x):
        return 1e-6 ** np.exp(-(((x[:, 0] - 0.4) / 0.1) ** 2))

    x = np.linspace(0, 1, 101)
    u = fp.solve_continuum(rho, [0, 1], [0, 1], 10, [(0, 1)])
    np.testing.assert_allclose(u(x), exact_1d(rho, [0, 1], [0, 1], 10, x), atol=0.01)


def test_a_sparse_neck_conducts(rng):
    points = rng.random((400_000, 2))
    points = np.r_[[[0.1, 0.5], [0.9, 0.5]], points[(abs(points[:, 0] - 0.5) > 0.15) | (rng.random(400_000) < 0.05)]]

    def rho(x):
        return np.where(abs(x[:, 0] - 0.5) > 0.15, 1, 0.05)

    exact = fp.solve_continuum(rho, points[:2], [0, 1], 10, SQUARE)(points)
    assert np.quantile(abs(fp.regress(points, [0, 1], [0, 1], 10).values - exact), 0.99) < 0.04


def test_many_classes_keep_to_their_side(rng):
    points = rng.random((60_000, 2))
    points = points[halves(points) > 0]
    side = points[:, 0] + 0.2 * points[:, 1] < 0.6
    fit = fp.classify(points, range(40), np.arange(40), p=6, method="continuum")
    assert fit.report["solver"] == "local"
    assert np.mean(side[fit.labels] == side) > 0.999


def test_collocation_refuses_a_void_that_it_would_conduct_across():
    with pytest.raises(ValueError, match="across the density's voids"):
        fp.solve_continuum(slit, SIDES, [0, 1], 3, SQUARE, scheme="collocation")


def test_a_tol_finer_than_the_domains_cells_is_not_claimed():
    with pytest.warns(fp.ConvergenceWarning, match="out of reach"):
        fp.solve_continuum(halves, SIDES, [0, 1], 3, SQUARE, 5e-4)
