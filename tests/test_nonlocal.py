from functools import partial

import numpy as np
import pytest

import fastpdessl as fp
from fastpdessl import datasets

from .problems import exact_1d, reference, uniform, wavy


@pytest.mark.parametrize("eta", ["indicator", "gaussian", lambda t: max(1 - t, 0)])
def test_nears_the_exact_solution_in_1d(eta):
    x, problem = np.linspace(0, 1, 201), ([0.1, 0.9], [0.0, 1.0], 3)
    solutions = (fp.solve_nonlocal(wavy, *problem, [(0, 1)], epsilon, eta=eta) for epsilon in (0.02, 0.005))
    wide, narrow = (np.abs(u(x) - exact_1d(wavy, *problem, x)).max() for u in solutions)
    assert narrow < wide / 3 < 0.02


def test_nears_the_reference_like_the_square_root_of_epsilon():
    case = reference("lattice_rho2")
    solutions = (fp.solve_nonlocal(case.rho, case.points, case.labels, 3, datasets.BOUNDS, e) for e in (0.08, 0.02))
    wide, narrow = (np.sqrt(np.mean((u(case.probes) - case.values) ** 2)) for u in solutions)
    assert 0.4 < np.log(wide / narrow) / np.log(4) < 1


def test_whole_balls_are_labelled(rng):
    u = fp.solve_nonlocal(uniform, [[0.3, 0.3], [0.8, 0.6]], [2, 5], 3, datasets.BOUNDS, 0.1)
    np.testing.assert_allclose(u(0.3 + rng.uniform(-0.04, 0.04, (50, 2))), 2)


def test_overlapping_balls_must_agree():
    points = [[0.3, 0.3], [0.35, 0.3], [0.9, 0.9]]
    assert fp.solve_nonlocal(uniform, points, [1, 1, 0], 3, datasets.BOUNDS, 0.1).converged
    with pytest.raises(ValueError, match=r"overlap and disagree.*0\.025"):
        fp.solve_nonlocal(uniform, points, [1, 2, 0], 3, datasets.BOUNDS, 0.1)


def test_a_lattice_too_large_is_refused():
    with pytest.raises(ValueError, match="raise epsilon"):
        fp.solve_nonlocal(uniform, *datasets.labels(), 3, datasets.BOUNDS, 1e-5)


@pytest.mark.parametrize(
    ("eta", "p", "d", "exact"),
    [("indicator", 3, 1, 1 / 2), ("indicator", 3, 2, 8 / 15), ("gaussian", 4, 3, 3 * (2 * np.pi) ** 1.5)],
)
def test_sigma_eta(eta, p, d, exact):
    assert fp.sigma_eta(eta, p=p, d=d) == pytest.approx(exact)


def test_the_three_energies_agree_in_the_limit():
    def u(x):
        return np.sin(2 * x[:, 0]) + x[:, 1] ** 2

    rho, gaps = partial(datasets.density, "rho2"), []
    local = fp.continuum_energy(u, rho, p=3, bounds=datasets.BOUNDS)
    for n, epsilon in [(2000, 0.16), (60_000, 0.02)]:
        points = datasets.sample("rho2", n)
        discrete = fp.discrete_energy(points, u(points), p=3, epsilon=epsilon)
        between = fp.nonlocal_energy(u, rho, p=3, bounds=datasets.BOUNDS, epsilon=epsilon)
        gaps.append(np.abs([discrete / local - 1, between / local - 1, discrete / between - 1]))
    assert (gaps[1][:2] < gaps[0][:2] / 4).all()
    assert (gaps[1] < [0.06, 0.06, 0.02]).all()
