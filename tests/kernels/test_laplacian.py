"""Linear problems on a graph, against dense solves."""

import numpy as np
import pytest
from scipy.sparse import csr_matrix
from scipy.sparse import random as sparse_random
from scipy.sparse.csgraph import laplacian
from sklearn.datasets import load_digits

import fastpdessl as fp
from fastpdessl._core.labels import Targets
from fastpdessl._graph.graph import Graph
from fastpdessl._graph.laplacian import Screened, average, two_states
from fastpdessl._graph.poisson import PoissonSettings, PoissonSystem, surer_half
from fastpdessl._learn.folds import Folds
from fastpdessl._learn.noise import SoftLabels
from fastpdessl._solvers.cg import raw

from ..problems import picks

DIGITS, DIGIT = load_digits(return_X_y=True)


@pytest.mark.parametrize("solver", ["cg", "multigrid", "lu"])
@pytest.mark.parametrize("columns", [1, 6, 37])
def test_the_screened_system_against_a_dense_solve(rng, solver, columns):
    w, shift, rhs = fp.knn_graph(rng.random((500, 3))), rng.random(500) / 99, rng.normal(size=(500, columns))
    rhs[:, -1] *= columns == 1
    x = rhs.copy()
    assert all(outcome.converged for outcome in Screened(w, shift, solver).solve(x, 1e-9))
    np.testing.assert_allclose(x, np.linalg.solve(laplacian(w).toarray() + np.diag(shift), rhs), atol=1e-5)


def test_the_surer_half():
    u = np.array([[9, 0], [2, 1], [5, 0], [0, 3], [0, 1], [3, -np.inf]])
    assert surer_half(u, np.arange(1.0, 7)).toarray().T.tolist() == [[1, 0, 0, 0, 0, 6], [0, 0, 0, 4, 0, 0]]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_step_of_a_walk(rng, dtype):
    walk, states = sparse_random(90, 90, 0.1, "csr", random_state=rng), two_states(90, 40, dtype)
    states[1] = rng.random(states[1].shape)
    average(*raw(walk), states, 1)
    np.testing.assert_allclose(states[0], walk @ states[1], rtol=1e-5)


def test_probing_gives_poisson_learnings_held_out_scores():
    rows = next(picks(DIGIT, 6, 1))
    system = PoissonSystem(Graph(fp.knn_graph(DIGITS, 15, "shared")), rows, PoissonSettings(1e-8, 5000))

    def solved(labels):
        sources = csr_matrix((np.ones(len(labels)), (system.nodes[labels], DIGIT[rows][labels])), (len(DIGIT), 10))
        return system.solve(system.shared_out(sources))[0]

    u, held, _ = system.log_odds(Targets.of_codes(DIGIT[rows], 10), everyone := np.arange(60))
    scale = u.max() / solved(everyone).max()
    exact = scale * np.array([solved(np.delete(everyone, label))[system.nodes[label]] for label in everyone])
    assert np.linalg.norm(held - exact) < 0.2 * np.linalg.norm(u[system.nodes] - exact)


@pytest.mark.parametrize("count", [30, 410])
@pytest.mark.parametrize("d", [2, 8])
def test_soft_labels_minimise_the_penalised_energy(rng, count, d):
    """A few labels are left out one at a time, and many a tenth at a time."""
    w, nodes, y = fp.knn_graph(rng.random((900, d))), rng.integers(0, 900, count), rng.random((count, 2))
    model, pick = SoftLabels(w, nodes), np.eye(900)[nodes]

    def dense(used):
        ties = pick[used].T / (0.5 * model.resistance)
        return pick @ np.linalg.solve(laplacian(w).toarray() + ties @ pick[used], ties @ y[used])

    np.testing.assert_allclose(model.smoothed(y, 0.5), dense(np.arange(count)), atol=5e-3)
    order = np.random.default_rng(0).permutation(count)
    folds, held_out = np.arange(30) if count == 30 else Folds.deal(order, 10, y.argmax(axis=1)), model.held_out(y, 0.5)
    for fold in np.unique(folds):
        np.testing.assert_allclose(held_out[folds == fold], dense(folds != fold)[folds == fold], atol=5e-3)
