"""Vectors, the screened search and the sums of Gaussians, against plain NumPy twins."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from fastpdessl._core import simd
from fastpdessl._core.checks import frozen
from fastpdessl._core.threads import at_most
from fastpdessl._drop_in.gaussian_sums import SCALE, gaussian_sums, kept_affinities, terms_of
from fastpdessl._search import screen
from fastpdessl._search.packets import build_tree, centre_of, kd_order


def on_vectors(x, out):
    a, b = simd.load(x, 0), simd.load(x, 1)
    simd.store(out, 0, simd.exp2(a))
    simd.store(out, 1, simd.floor_log2(b * b))
    simd.store(out, 2, simd.where_above(simd.maximum(a, 2.0 - b) + simd.like(a, 1), a, b))
    simd.store(out, 3, simd.power(a * a, 0.7) / simd.sqrt(b * b))
    return simd.above(a, b), simd.first_lane(simd.above(a, b))


@pytest.mark.parametrize(("dtype", "close"), [(np.float32, 1e-5), (np.float64, 1e-12)])
def test_compiled_vectors_do_what_their_numpy_twins_do(rng, dtype, close):
    x = rng.uniform(-100, 100, 2 * simd.MOST_LANES).astype(dtype)
    x[0] = -1e4
    found, twin = np.zeros((2, 4 * simd.MOST_LANES), dtype)
    assert numba.njit(on_vectors)(x, found) == on_vectors(x, twin)
    np.testing.assert_allclose(found, twin, rtol=close)


@pytest.mark.parametrize("vectors", [simd.vectors, getattr(simd.vectors, "py_func", simd.vectors)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_vectors_start_on_cache_lines(vectors, dtype):
    made = numba.njit(lambda count, x: vectors(count, x)) if vectors is simd.vectors else vectors
    for count in range(1, 9):
        array = made(count, example := np.empty(0, dtype))
        assert (array.shape, array.dtype, array.ctypes.data % 64) == ((count, simd.lanes(example)), dtype, 0)


@given(st.integers(1, 3000), st.integers(1, 12), st.sampled_from([32, 128]))
def test_a_tree_has_tight_boxes_and_splits_each_node_along_its_axis(n, d, size):
    points = frozen(np.random.default_rng(n).normal(size=(n, d)))
    tree = build_tree(points, kd_order(points), np.zeros(d), 2.0, size, np.float64)
    np.testing.assert_array_equal(np.sort(tree.rows), np.arange(n))
    for node in range(1, len(tree.boxes)):
        level = node.bit_length() - 1
        span = size * len(tree.boxes) // 2 >> level
        own = 2 * points[tree.rows[(node - 2**level) * span :][:span]]
        np.testing.assert_array_equal(tree.boxes[node], [own.min(0, initial=np.inf), own.max(0, initial=-np.inf)])
        if span > size and len(own) > span // 2:
            lower, upper = np.split(own[:, tree.axes[node]], [span // 2])
            assert lower.max() <= upper.min()


def cloud(rng, n, d, kind):
    points = rng.integers(3, size=(n, d)) if kind == "ties" else rng.normal(size=(n, d))
    scales = np.geomspace(1e7, 1, d) if kind == "unscaled" else 1
    return points * scales + (1e5 * rng.integers(2, size=(n, 1)) if kind == "far" else 0.0)


@given(
    st.integers(1, 700), st.integers(1, 140), st.integers(1, 40), st.sampled_from(["plain", "ties", "unscaled", "far"]),
    st.sampled_from([np.float32, np.float64]),
)  # fmt: skip
def test_the_screen_is_exact_and_takes_the_first_of_equals(n, d, k, kind, dtype):
    rng, k = np.random.default_rng(n), min(k, n)
    points, queries = frozen(cloud(rng, n, d, kind), dtype), frozen(cloud(rng, 150, d, kind))
    squares, rows = screen.Screen(points).query(queries, k)
    twin = cdist(queries, points, "sqeuclidean")
    np.testing.assert_allclose(squares, np.sort(twin, axis=1)[:, :k], rtol=1e-12)
    if kind != "unscaled":
        np.testing.assert_array_equal(rows, np.argsort(twin, axis=1, kind="stable")[:, :k])


def test_long_rows_are_screened_in_parts(rng, monkeypatch):
    points = frozen(rng.normal(size=(900, 50)))
    whole = screen.Screen(points).query(points, 5)
    monkeypatch.setattr(screen, "_MOST_ENTRIES", 9000)
    np.testing.assert_array_equal(screen.Screen(points).query(points, 5), whole)


@given(st.integers(2, 900), st.integers(1, 40), st.integers(1, 6), st.floats(0.1, 30), st.booleans(), st.booleans())
def test_sums_of_gaussians(n, d, columns, spread, own, keep):
    rng = np.random.default_rng(n)
    points, weights = frozen(spread * rng.normal(size=(n, d))), rng.random((n, columns)) ** 20
    tree = build_tree(points, kd_order(points), centre_of(points), SCALE, 64, np.float64)
    points = frozen(points[tree.rows])
    queries = points if own else 3 * spread * rng.normal(size=(100, d))
    terms = terms_of(tree, weights, 1e-9, kept_affinities(tree, points) if own and keep else None)
    logs, sums = gaussian_sums(tree, terms, queries, own=own)
    exponents = -cdist(queries, points, "sqeuclidean") / 2 - (np.diag(np.full(n, np.inf)) if own else 0)
    totals = logsumexp(exponents, axis=1, b=weights.sum(axis=1))
    np.testing.assert_allclose(logs * np.log(2) + np.log(sums[:, -1]), totals, atol=1e-8)
    np.testing.assert_allclose(
        sums[:, :columns] / sums[:, -1:], np.exp(exponents - totals[:, None]) @ weights, atol=1e-8
    )
    with at_most(1):
        np.testing.assert_array_equal(gaussian_sums(tree, terms, queries, own=own)[1], sums)
