"""ContinuumProblem, as a solver of the user's own would use it."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import fastpdessl as fp

from .problems import wavy

BOX = np.array([(10, 16), (-2, 1)])
MARKS, VALUES = np.array([[10, -2], [12, 0], [16, 1], [16, -2]]), np.array([100, 130, 90, 110])
cases = pytest.mark.parametrize(("scheme", "p"), [("weak", 3), ("weak", 9), ("collocation", 3)])


def rho(x):
    return 7 * wavy(x / 6)


@cases
def test_the_jacobian_is_the_residuals_and_moves_no_label(rng, scheme, p):
    problem = fp.ContinuumProblem(rho, MARKS, VALUES, p, BOX, scheme=scheme)
    u, v = problem.start, np.sin(problem.points @ [1.0, 2.0])
    product, fixed = problem.jacobian(u) @ v, problem.jacobian(u).getnnz(axis=1) == 1
    differences = (problem.residual(u + 1e-7 * v) - problem.residual(u - 1e-7 * v)) / 2e-7
    assert np.linalg.norm((differences - product)[~fixed]) < 1e-4 * np.linalg.norm(product)
    assert not problem.residual(u)[fixed].any()
    moved = u - spsolve(problem.jacobian(u), problem.residual(u))
    np.testing.assert_array_equal(moved[fixed], u[fixed])
    np.testing.assert_allclose(problem.field(moved)(problem.points), moved, atol=1e-6)


@pytest.mark.parametrize("p", [3, 9])
def test_the_weak_residual_is_the_gradient_of_the_energy(p):
    problem = fp.ContinuumProblem(rho, MARKS, VALUES, p, BOX)
    u, v = problem.start, np.sin(problem.points @ [1.0, 2.0])
    slope = (problem.field(u + 1e-7 * v).energy - problem.field(u - 1e-7 * v).energy) / 2e-7
    assert problem.residual(u) @ v == pytest.approx(slope, rel=1e-4)
    assert abs(problem.jacobian(u) - problem.jacobian(u).T).max() == 0


def test_the_strong_residual_is_in_the_users_units():
    problem = fp.ContinuumProblem(lambda x: 3 + 0 * x[:, 0], [1, 5], [2, 50], 3, [(1, 5)], scheme="collocation")
    x = problem.points[:, 0]
    np.testing.assert_allclose(problem.residual(2 * x**2)[1:-1], -9 * 32 * x[1:-1], rtol=1e-4)


@pytest.mark.parametrize("scheme", ["weak", "collocation"])
def test_its_zero_is_the_packages_own_answer(rng, scheme):
    problem = fp.ContinuumProblem(rho, MARKS, VALUES, 2.5, BOX, scheme=scheme)
    u, x = problem.start, rng.uniform(*BOX.T, (200, 2))
    for _ in range(14):
        u = u - 0.8 * spsolve(problem.jacobian(u), problem.residual(u))
    own = fp.solve_continuum(rho, MARKS, VALUES, 2.5, BOX, scheme=scheme)
    np.testing.assert_allclose(problem.field(u)(x), own(x), atol=0.05)
    assert problem.field(u).energy == pytest.approx(own.energy, rel=1e-3)


def test_bad_input_is_named():
    problem = fp.ContinuumProblem(wavy, [0, 1], [0, 1], bounds=[(0, 1)])
    with pytest.raises(ValueError, match="u must have shape"):
        problem.residual([0.0])
    with pytest.raises(ValueError, match="NaN"):
        problem.jacobian(problem.start * np.nan)
    with pytest.raises(ValueError, match="float64's range"):
        fp.ContinuumProblem(wavy, [0, 1], [0, 1e20], 30, [(0, 1)])
