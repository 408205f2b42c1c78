"""What must hold of the least energy, in each of the three models and at any p."""

import numpy as np
import pytest
from scipy.integrate import quad

import fastpdessl as fp

from .problems import uniform, wavy

MARKS, VALUES = fp.datasets.labels()
SQUARE = fp.datasets.BOUNDS
EXPONENTS = np.array([4, 6, 7, 7.01, 12, 25, 50])


def quadratic(x):
    return np.square(x - 0.5) @ [4.0, 1.0, 1.0][: x.shape[1]]


def integral(u, p, d):
    return fp.continuum_energy(u, uniform, p=p, bounds=[(0, 1)] * d) / fp.sigma_eta("indicator", p=p, d=d)


@pytest.mark.parametrize(("d", "count"), [(2, 0), (2, 60), (3, 12)])
@pytest.mark.filterwarnings("ignore:the quick mesh")
def test_the_continuum_energy_rises_with_p_and_is_the_least(rng, d, count):
    marks, ps = rng.random((count, d)) if count else MARKS, EXPONENTS if d == 2 else np.array([4, 6, 20])
    fits = [fp.solve_continuum(uniform, marks, quadratic(marks), p, [(0, 1)] * d) for p in ps]
    roots = np.array([u.energy for u in fits]) ** (1 / ps)
    assert (np.diff(roots) > -0.01 * roots[1:]).all()
    assert (roots < [integral(quadratic, p, d) ** (1 / p) for p in ps]).all()
    # An even grid samples the tips at the labels unevenly, and the largest p sees nothing else.
    of_answers = [integral(u, p, d) ** (1 / p) for u, p in zip(fits, ps, strict=True)]
    np.testing.assert_allclose(of_answers[:-1], roots[:-1], rtol=0.2)


@pytest.mark.parametrize("p", [4, 7, 12, 50])
def test_labels_on_a_plane_have_nearly_its_energy_and_gradient(rng, p):
    marks = rng.random((600, 2))
    u = fp.solve_continuum(uniform, marks, marks @ [3, 4], p, SQUARE)
    assert 4.85 < u.energy ** (1 / p) < 5
    near = np.clip(marks + rng.normal(0, 3e-3, marks.shape), 0.1, 0.9)
    assert np.quantile(np.linalg.norm(u.gradient(near) - [3, 4], axis=1), 0.9) < 0.15 * 5


@pytest.mark.parametrize("p", [3, 10, 50])
def test_the_exact_energy_on_a_line(p):
    resistance = quad(lambda x: wavy(np.array([[x]]))[0] ** (-2 / (p - 1)), 0.2, 0.9)[0]
    u = fp.solve_continuum(wavy, [0.2, 0.9], [1, 3], p, [(0, 1)], 1e-4)
    assert u.energy == pytest.approx(2**p / resistance ** (p - 1), rel=0.01)


def test_the_gradient_at_large_p_is_as_steep_as_the_labels_need(rng):
    u = fp.solve_continuum(uniform, marks := np.array([[0.213, 0.507], [0.811, 0.493]]), [0, 1], 50, SQUARE)
    near = marks + rng.normal(size=(2000, 2, 2)) * np.geomspace(1e-4, 0.05, 2000)[:, None, None]
    assert 1 < np.linalg.norm(u.gradient(near.reshape(-1, 2)), axis=1).max() * 0.598 < 1.9


def test_the_graph_and_nonlocal_energies_rise_with_p_and_are_the_least(rng):
    points = np.vstack([MARKS, rng.random((1000, 2))])
    w, model = fp.epsilon_graph(points, 0.1), {"bounds": SQUARE, "epsilon": 0.1}
    roots, earlier = [], None
    for p in EXPONENTS[::2]:
        values, u = (
            fp.solve_graph(w, range(16), VALUES, p).values,
            fp.solve_nonlocal(uniform, MARKS, VALUES, p, **model),
        )
        least = fp.discrete_energy(points, values, p=p, epsilon=0.1)
        assert least < fp.discrete_energy(points, quadratic(points), p=p, epsilon=0.1)
        assert u.energy == pytest.approx(fp.nonlocal_energy(u, uniform, p=p, **model), rel=1e-6)
        if earlier:
            assert least < fp.discrete_energy(points, earlier[0], p=p, epsilon=0.1)
            assert u.energy < fp.nonlocal_energy(earlier[1], uniform, p=p, **model)
        roots.append((np.array([least, u.energy]) / np.pi) ** (1 / p))  # Neither measure has more mass than pi.
        earlier = values, u
    assert (np.diff(roots, axis=0) > 0).all()
