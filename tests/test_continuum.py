import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastpdessl as fp
from fastpdessl import datasets

from .problems import exact_1d, reference, slopes, uniform, wavy

SQUARE = datasets.BOUNDS


def error_on(case, **options):
    u = fp.solve_continuum(case.rho, case.points, case.labels, case.p, SQUARE, **options)
    assert u.converged
    return np.abs(u(case.probes) - case.values).max() / case.span


@pytest.mark.parametrize("p", [1.2, 2, 3, 10, 50])
@pytest.mark.parametrize("tol", [1e-2, 1e-5])
def test_exact_solution_in_1d(p, tol):
    points, values, x = [0.1, 0.45, 0.93], [0.0, 1.0, 0.3], np.linspace(0, 1, 1001)
    u = fp.solve_continuum(wavy, points, values, p, [(0, 1)], tol)
    np.testing.assert_allclose(u(x), exact_1d(wavy, points, values, p, x), atol=tol)


def test_exact_energy_in_1d():
    u = fp.solve_continuum(lambda x: x[:, 0], [1.0, 3.0], [0.0, 2.0], 3, [(1, 3)], 1e-4)
    assert u.energy == pytest.approx(2**3 / np.log(3) ** 2, rel=1e-3)


@pytest.mark.parametrize("name", ["lattice_rho1", "lattice_rho2", "lattice_rho3", "scattered_rho3"])
@pytest.mark.parametrize("tol", [1e-2, 1e-3])
def test_meets_tol_on_the_reference_problems(name, tol):
    assert error_on(reference(name), tol=tol) <= tol


@pytest.mark.parametrize(("d", "p"), [(2, 3), (2, 6), (3, 5)])
def test_the_cusp_at_a_label_has_the_exact_power(d, p):
    corners = np.indices((2,) * d).reshape(d, -1).T
    u = fp.solve_continuum(uniform, [[0.5] * d, *corners], [0] + [1] * 2**d, p, [(0, 1)] * d, 1e-3 if d == 2 else None)
    near, far = u(0.5 + np.outer([0.02, 0.08], np.ones(d) / d**0.5))
    assert np.log(far / near) / np.log(4) == pytest.approx((p - d) / (p - 1), abs=0.03)


def test_large_p_nears_the_straight_line_between_two_labels():
    u = fp.solve_continuum(uniform, [[0.2, 0.5], [0.8, 0.5]], [0, 1], 50, SQUARE, max_unknowns=6000)
    assert u.converged
    t = np.linspace(0, 1, 21)
    np.testing.assert_allclose(u(np.c_[0.2 + 0.6 * t, np.full(21, 0.5)]), t, atol=0.03)


def test_gradient_against_finite_differences(rng):
    u = fp.solve_continuum(wavy, [[0.3, 0.4], [1.7, 0.8]], [0, 5], 3, [(0, 2), (0, 1)])
    x = np.vstack([rng.uniform(-0.2, 2.2, (200, 2)), rng.normal([0.3, 0.4], 1e-4, (20, 2))])
    np.testing.assert_allclose(u.gradient(x), slopes(u, x, 1e-9), rtol=1e-4, atol=1e-4)


@given(st.integers(2, 60), st.floats(2.3, 6), st.integers(0, 99))
def test_keeps_labels_and_their_range(count, p, seed):
    rng = np.random.default_rng(seed)
    points, values = rng.random((count, 2)) ** 3, rng.normal(size=count)
    u = fp.solve_continuum(wavy, points, values, p, SQUARE, max_unknowns=5000)
    np.testing.assert_allclose(u(points), values, atol=1e-8)
    elsewhere = u(rng.uniform(-1, 2, (2000, 2)))
    assert values.min() <= elsewhere.min() <= elsewhere.max() <= values.max()


def test_many_labels_recover_a_smooth_function(rng):
    points, x = rng.random((3000, 2)), rng.random((1000, 2))
    u = fp.solve_continuum(uniform, points, np.sin(3 * points).sum(axis=1), 3, SQUARE)
    assert np.abs(u(x) - np.sin(3 * x).sum(axis=1)).mean() < 0.01


def test_too_few_steps_are_not_silent():
    with pytest.warns(fp.ConvergenceWarning, match="did not converge"):
        assert not fp.solve_continuum(wavy, *datasets.labels(), 6, SQUARE, max_steps=1).converged


def test_a_small_mesh_reports_what_it_could_afford():
    case = reference("scattered_rho3")
    report = fp.solve_continuum(case.rho, case.points, case.labels, case.p, SQUARE, max_unknowns=1500).report
    assert report["unknowns"] <= 1600
    assert 1e-2 < error_on(case, max_unknowns=1500) <= report["accuracy"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"p": 2}, "p > d"),
        ({"p": 60}, "p <= 50"),
        ({"tol": 1e-12}, "out of reach"),
        ({"tol": 1e-5, "max_unknowns": 1000}, "needs more than max_unknowns"),
        ({"bounds": None}, "bounds are needed"),
        ({"bounds": [(0, 0.5), (0, 1)]}, "outside the bounds"),
        ({"label_points": [], "label_values": []}, "no labels"),
        ({"label_values": [1.0]}, "lengths differ"),
        ({"label_values": [1.0, np.nan]}, "NaN.*row 1"),
        ({"label_points": np.eye(2, 4), "bounds": [(0, 1)] * 4, "p": 5}, "d <= 3"),
        ({"rho": lambda x: x[:, 0] - 0.5}, "non-negative"),
        ({"rho": lambda x: x}, r"\(m,\) values"),
        ({"rho": lambda x: 0 * x[:, 0]}, "zero everywhere"),
        ({"nodes": 12}, "collocation"),
    ],
)
def test_bad_input_is_named(change, message):
    problem = {"rho": uniform, "label_points": [[0, 0], [1, 1]], "label_values": [0, 1], "p": 3, "bounds": SQUARE}
    with pytest.raises(ValueError, match=message):
        fp.solve_continuum(**problem | change)


class TestCollocation:
    def test_converges_spectrally_in_1d(self):
        x, errors = np.linspace(0, 1, 101), []
        for nodes in (4, 8, 24):
            problem = [0, 0.4, 1], [0, 1, 0.2], 3
            u = fp.solve_continuum(lambda x: 1 + x[:, 0], *problem, [(0, 1)], 1e-9, scheme="collocation", nodes=nodes)
            errors.append(np.abs(u(x) - exact_1d(lambda x: 1 + x[:, 0], *problem, x)).max())
        assert errors[1] < errors[0] / 300
        assert errors[2] < 1e-6

    @pytest.mark.parametrize("name", ["lattice_rho1", "lattice_rho3"])
    def test_nears_the_reference_with_more_nodes(self, name):
        coarse, fine = (error_on(reference(name), scheme="collocation", nodes=nodes) for nodes in (10, 18))
        assert fine < 0.8 * coarse < 0.08

    def test_gradient_against_finite_differences(self, rng):
        u = fp.solve_continuum(uniform, [[0.3, 0], [1, 0.8]], [0, 1], 3, SQUARE, scheme="collocation")
        x = rng.uniform(0.1, 0.7, (50, 2))
        np.testing.assert_allclose(u.gradient(x), slopes(u, x, 1e-7), atol=1e-4)

    @pytest.mark.parametrize("seed", range(4))
    def test_converges_across_a_void(self, seed):
        points = np.random.default_rng(seed).normal(size=(300, 2)) + 9 * (np.arange(300)[:, None] % 2)
        assert fp.classify(points, [0, 1], [0, 1], scheme="collocation", bandwidth=4).report["converged"]

    def test_refuses_scattered_labels(self, rng):
        with pytest.raises(ValueError, match='default scheme="weak"'):
            fp.solve_continuum(uniform, rng.random((200, 2)), rng.random(200), 3, SQUARE, scheme="collocation")


def rough_density(rng, d):
    """Steps, thin walls and waves across random directions."""
    directions, places = rng.normal(size=(3, d)), rng.uniform(0.3, 0.7, (3, d))
    low, width, turns = rng.uniform(0.05, 0.5), rng.uniform(0.005, 0.03), rng.uniform(5, 40)

    def rho(x):
        step, wall, wave = (((x[:, None] - places) * directions).sum(axis=2) / np.linalg.norm(directions, axis=1)).T
        return (
            np.where(step < 0, 1, 2 * low)
            * (1 - (1 - low) * np.exp(-((wall / width) ** 2)))
            * (1.5 + np.sin(turns * wave))
        )

    return rho


@given(st.sampled_from([1.5, 2, 3, 8, 20]), st.sampled_from([1e-2, 1e-3]), st.integers(0, 999))
def test_tol_and_the_reported_accuracy_hold_on_random_densities_in_1d(p, tol, seed):
    rho, points, values = rough_density(np.random.default_rng(seed), 1), [0.1, 0.5, 0.9], [0, 1, 0.5]
    u, x = fp.solve_continuum(rho, points, values, p, [(0, 1)], tol, floor=1e-9), np.linspace(0.11, 0.49, 999)
    error = np.abs(u(x) - exact_1d(rho, points, values, p, x)).max()
    assert error <= min(tol, 2 * u.report["accuracy"])


@pytest.mark.parametrize(("p", "seed"), [(3, 0), (3, 1), (4, 2), (6, 3)])
def test_tol_and_the_reported_accuracy_hold_on_random_densities_in_2d(p, seed):
    rng = np.random.default_rng(seed)
    problem, x = (
        (rough_density(rng, 2), [[0.1, 0.4], [0.9, 0.6]], [0, 1], p, SQUARE),
        rng.uniform([0.15, 0], [0.85, 1], (3000, 2)),
    )
    quick, asked, finer = (fp.solve_continuum(*problem, tol) for tol in (None, 1e-2, 2e-3))
    assert np.abs(asked(x) - finer(x)).max() <= min(1e-2, 2 * asked.report["accuracy"])
    assert np.quantile(np.abs(quick(x) - finer(x)), 0.99) <= 2 * quick.report["accuracy"] <= 0.1


def test_a_poor_default_mesh_is_not_silent(rng):
    with pytest.warns(UserWarning, match="affords an accuracy of only"):
        u = fp.solve_continuum(
            uniform, rng.random((500, 3)), rng.integers(0, 2, 500), 4, [(0, 1)] * 3, max_unknowns=9000
        )
    assert u.report["accuracy"] > 0.05


def test_tol_holds_on_the_boundary():
    """Between two labels on a wall the gradient vanishes, and the minimiser is not smooth."""
    walls = np.c_[np.arange(402) % 2, np.linspace(0, 1, 402)]
    walls = walls[np.abs(3 * walls[:, 1] - np.round(3 * walls[:, 1])) > 0.1]
    marks, values = datasets.labels()
    rough, fine = (fp.solve_continuum(wavy, marks, values, 3, SQUARE, tol)(walls) for tol in (4e-4, 1e-4))
    assert np.abs(rough - fine).max() <= 4e-4 * np.ptp(values)


def test_a_tol_in_3d_is_met_on_a_small_mesh_or_given_up_early(rng):
    problem = wavy, rng.random((8, 3)), rng.random(8), 4, [(0, 1)] * 3
    assert fp.solve_continuum(*problem, 0.02).report["unknowns"] < 30_000
    with pytest.warns(fp.ConvergenceWarning, match="tol=0.0005 is out of reach"):
        assert fp.solve_continuum(*problem, 5e-4).report["unknowns"] < 300_000


def test_few_steps_suffice_at_the_largest_p():
    assert fp.solve_continuum(wavy, *datasets.labels(), 50, SQUARE).report["steps"] <= 10
