"""Every search against all pairs."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import example, given
from hypothesis import strategies as st
from pykdtree.kdtree import KDTree
from scipy.spatial.distance import cdist

import fastpdessl as fp
from fastpdessl._core import reporting
from fastpdessl._core.checks import frozen
from fastpdessl._core.inputs import as_cloud
from fastpdessl._core.threads import at_most
from fastpdessl._learn.predictors.nodes import Nodes
from fastpdessl._learn.prepared import intrinsic_dimension
from fastpdessl._search import descent, exact
from fastpdessl._search.approximate import approximate_lists, exact_is_slow
from fastpdessl._search.copies import first_copies
from fastpdessl._search.exact import Neighbours, exact_lists
from fastpdessl._search.lists import empty_lists, improve
from fastpdessl._search.multiscale import COUNT, Multiscale

from ..test_surveys import LINES


def unit_rows(rng, n, d, density, signed=False):
    rows = sp.random(n, d, density, "csr", random_state=rng) + sp.eye(n, d, format="csr")[rng.integers(0, min(n, d), n)]
    rows.data *= rng.choice([-1, 1], rows.nnz) if signed else 1
    return sp.csr_matrix(sp.diags(1 / sp.linalg.norm(rows, axis=1)) @ rows).sorted_indices()


def true_recall(points, lists):
    dense = points.toarray() if sp.issparse(points) else points.astype(float)
    squares = cdist(dense, dense, "sqeuclidean")
    np.testing.assert_allclose(lists.squares, np.take_along_axis(squares, lists.rows, 1), rtol=1e-4, atol=1e-12)
    assert (np.diff(np.sort(lists.rows.astype(int), axis=1)) > 0).all()
    kth = np.sort(squares, axis=1)[:, lists.rows.shape[1] - 1, None]
    return np.mean(lists.squares[:, 1:] <= kth * (1 + 1e-4) + 1e-24)  # Points that differ by rounding are ties.


@pytest.mark.parametrize(("d", "dtype", "offset"), [(3, "f8", 0), (40, "f4", 0), (200, "f4", 1e3), (200, "f8", 6e6)])
def test_the_approximate_search_finds_most_neighbours_and_knows_it(d, dtype, offset):
    points = frozen(fp.datasets.embeddings(4000, d)[0] + offset, dtype)
    lists, again = (approximate_lists(points, 10) for _ in range(2))
    recall = true_recall(points, lists)
    assert recall > 0.9
    assert lists.recall == pytest.approx(recall, abs=0.04)
    np.testing.assert_array_equal(lists.rows, again.rows)


@given(st.integers(2, 150), st.integers(1, 200), st.integers(1, 20), st.booleans(), st.integers(0, 99))
@example(139, 2, 18, True, 24)
@example(75, 1, 1, False, 78)
def test_the_sparse_search_is_exact(n, d, k, signed, seed):
    points = unit_rows(np.random.default_rng(seed), n, d, 0.02, signed)
    lists = exact_lists(points, min(k, n - 1))
    assert true_recall(points, lists) == 1
    assert (lists.rows == np.arange(n)[:, None]).any(axis=1).all()


def test_the_approximate_sparse_search(rng):
    points = unit_rows(rng, 3000, 300, 0.02)
    points = sp.csr_matrix(sp.hstack([0.1 * np.ones((3000, 1)), points]) / 1.01**0.5)  # A column that every row has.
    assert true_recall(points, approximate_lists(points, 10)) > 0.95
    assert exact.strongest(sp.csr_matrix([[1.0, -5, 3, 2]]), 2).toarray().tolist() == [[0, -5, 3, 0]]


def test_auto_is_approximate_only_where_exact_is_slow():
    shapes = [(10**7, 3), (3000, 784), (70_000, 784), (10**6, 12)]
    assert [exact_is_slow(np.broadcast_to(0.0, shape)) for shape in shapes] == [False, False, True, True]


def test_a_tree_halves_at_the_median_and_its_leaves_are_searched_whole(rng):
    points = frozen(rng.normal(size=(1001, 7)), np.float32)
    order, edges = descent.leaves(points, 5, rng)
    np.testing.assert_array_equal(np.sort(order), np.arange(1001))
    assert edges.tolist() == [0, 250, 500, 750, 1001]
    squares, rows = empty_lists(1001, 5, np.float32)
    descent.join_leaves(points, order, edges, squares, rows)
    for leaf in np.split(order, edges[1:-1]):
        np.testing.assert_array_equal(rows[leaf], leaf[np.argsort(cdist(points[leaf], points[leaf]), axis=1)[:, :5]])

    directions, run_of, along = (
        rng.normal(size=(4, 7)).astype("f4"),
        rng.integers(0, 4, 1001, "i4"),
        np.empty(1001, "f4"),
    )
    descent.project(points, run_of, directions, along)
    np.testing.assert_allclose(along, (points * directions[run_of]).sum(axis=1), atol=1e-5)
    descent.halve(along, np.array([0, 1001]), order, run_of)
    np.testing.assert_array_equal(run_of, along >= np.median(along))

    draws = rng.integers(0, 1001, (1, 32))
    descent.split_directions(points, order, np.array([0, 1001]), draws, directions[:1])
    voters = points[order[draws[0]]]
    above = (heights := voters @ (voters[0] - voters[1])) > heights.mean()
    twin = (voters[above].mean(axis=0) - voters[~above].mean(axis=0)) * above.sum() * (~above).sum()
    np.testing.assert_allclose(directions[0], twin, rtol=1e-3)


def test_a_round_of_descent_offers_the_points_within_two_links(rng):
    points, rows = frozen(rng.normal(size=(200, 5))), np.array([rng.permutation(200)[:4] for _ in range(200)], np.int32)
    links, counts, out = np.empty((200, 40), np.uint32), np.zeros(200, np.int32), np.empty((200, 1641), np.int32)
    assert descent.list_links(rows, rows[:, :0].copy(), 4, links, counts) == 800
    descent.two_steps(links, counts, rows, np.arange(200, dtype=np.int32), out)
    listed = np.eye(200, dtype=bool)[rows].any(axis=1)
    linked = listed | listed.T
    twin = ((linked @ linked) | linked) & ~listed
    assert [sorted(row[: row.index(-1)]) for row in out.tolist()] == [np.flatnonzero(row).tolist() for row in twin]
    squares, nearest = empty_lists(200, 3)
    improve(points, np.arange(200, dtype=np.int32), out, squares, nearest)
    np.testing.assert_array_equal(nearest, np.argsort(np.where(twin, cdist(points, points), np.inf), axis=1)[:, :3])


@pytest.mark.parametrize("form", [frozen, sp.csr_matrix])
def test_first_copies(rng, form):
    points = rng.integers(-1, 2, (300, 4)) * rng.choice([1.0, -1.0], (300, 4))  # With 0 and -0.
    np.testing.assert_array_equal(first_copies(form(points)), (cdist(points, points) == 0).argmax(axis=1))


def test_many_copies_keep_the_exact_distances(rng):
    points = frozen(np.vstack([np.zeros((500, 2)), rng.normal(size=(500, 2)) / 9]))
    assert true_recall(points, exact_lists(points, 10)) == 1


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("k", [1, 7])
def test_queries_shared_among_threads(rng, workers, k):
    points, queries = rng.normal(size=(100, 3)), rng.normal(size=(50_001, 3))
    with at_most(workers):
        squares, rows = exact.query_tree(KDTree(points), queries, k)
    pairs = cdist(queries, points, "sqeuclidean")
    np.testing.assert_array_equal(rows, np.argsort(pairs, axis=1)[:, :k])
    np.testing.assert_allclose(squares, np.sort(pairs, axis=1)[:, :k])


@pytest.mark.parametrize("inner", [1, 2, 3, 5])
def test_intrinsic_dimension(rng, inner):
    points = np.repeat(rng.normal(size=(3000, inner)) @ np.linalg.qr(rng.normal(size=(30, inner))).Q.T, 2, axis=0)
    assert intrinsic_dimension(as_cloud(points)) == inner


@pytest.mark.parametrize("search", ["exact", "approximate"])
def test_a_long_search_goes_in_steps_that_an_interrupt_ends(search):
    def listen(steps, stage):
        assert stage.startswith("search")
        yield steps[0]
        raise KeyboardInterrupt

    token = reporting.listener.set(listen)
    with pytest.raises(KeyboardInterrupt):
        fp.knn_graph(fp.datasets.embeddings(40_000, 32)[0], search=search)
    reporting.listener.reset(token)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_float32_points_in_extreme_units(unit):
    points = frozen(fp.datasets.embeddings(1000, 40)[0] * unit, np.float32)
    assert true_recall(points, approximate_lists(points, 10)) > 0.95


@pytest.mark.parametrize(("d", "k"), [(2, 400), (30, 400), (30, 7)])
@pytest.mark.parametrize("kind", ["plain", "a wild cell", "equal rows"])
def test_long_lists_wild_cells_and_equal_rows(rng, d, k, kind):
    points = rng.normal(size=(1500, d)) * (rng.random((1500, 1)) < (0.3 if kind == "equal rows" else 1))
    points[0, 1] = 1e20 if kind == "a wild cell" else points[0, 1]
    squares = np.square(points[:200, None] - points).sum(axis=2)
    lists = exact_lists(points, k)
    np.testing.assert_allclose(lists.squares[:200], np.sort(squares)[:, : k + 1], rtol=1e-12)
    np.testing.assert_allclose(
        np.take_along_axis(squares, lists.rows[:200].astype(int), 1), lists.squares[:200], rtol=1e-12
    )
    assert (np.diff(np.sort(lists.rows), axis=1) > 0).all()


def test_neighbours_come_from_both_sides_of_a_gap(rng):
    x, search = frozen(rng.uniform(0.1, 0.9, (500, 2))), Multiscale(Neighbours(frozen(LINES)), 1 / 500)
    near = search.query(x)
    np.testing.assert_array_equal(near[:, :4], Neighbours(frozen(LINES)).query(x, 4)[1])
    assert (np.diff(np.sort(near), axis=1) > 0).all() and near.shape[1] == COUNT
    offsets = LINES[near, 0] - x[:, :1]
    assert np.mean((offsets.min(axis=1) < 0) & (offsets.max(axis=1) > 0)) > 0.9
    np.testing.assert_array_equal([search.query(x[i : i + 1])[0] for i in range(20)], near[:20])
    assert not (search.query(frozen(LINES[:99]), np.arange(99)) == np.arange(99)[:, None]).any()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_index_finds_nearly_all_neighbours(dtype):
    old, new = np.split(fp.datasets.embeddings(9000, 64)[0].astype(dtype), [8000])
    nodes = Nodes(frozen(old, dtype))
    squares, rows = nodes.index().query(nodes.points, frozen(new), 10)
    nearest = np.argsort(cdist(new, old), axis=1)[:, :10]
    np.testing.assert_allclose(squares, np.square(nodes.points[rows] - new[:, None].astype(float)).sum(axis=2))
    assert (rows[:, :, None] == nearest[:, None]).any(axis=2).mean() > 0.9
