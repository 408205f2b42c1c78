"""The kernels of the weak form, the strong form and the non-local stencil against plain NumPy twins."""

from functools import partial

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

import fastpdessl as fp
from fastpdessl._continuum import polynomials
from fastpdessl._continuum.domain import Frame
from fastpdessl._continuum.field import Field
from fastpdessl._continuum.nonlocal_model import Stencil, apply_stencil
from fastpdessl._continuum.pseudospectral import Flow, residual_and_jacobian
from fastpdessl._continuum.tree import Tree, balance, lattice
from fastpdessl._continuum.weak.energy import update_stiffness
from fastpdessl._continuum.weak.mesh import Mesh
from fastpdessl._continuum.weak.plan import Anchors
from fastpdessl._continuum.weak.problem import PatchProblem
from fastpdessl._core.checks import frozen
from fastpdessl._solvers.edges import Assembler
from fastpdessl._solvers.scaling import Range

from ..problems import wavy

spaces = pytest.mark.parametrize(("d", "degree"), [(1, 2), (2, 1), (2, 2), (2, 3), (3, 1)])


def graded(rng, d, degree):
    roots = np.array([2, 1, 1][:d])
    anchors = Anchors.snap(rng.random((2, d)), np.array([4, 2]), roots)
    return Mesh(Tree(roots, balance(roots, *anchors.splits(roots), np.inf)), degree), anchors


def field_of(mesh, columns):
    d, endless = len(mesh.tree.roots), np.full(len(columns), np.inf)
    return Field(mesh.tree, np.tile([0.0, 1.0], (d, 1)), mesh.coefficients(columns), Range(-endless, endless))


def locate_twin(tree, x):
    local = x[:, None] / tree.size - tree.corner
    holds = ((local >= 0) & (local < 1)).all(axis=2)
    assert (holds.sum(axis=1) == 1).all()
    return holds.argmax(axis=1), local[holds]


@spaces
@pytest.mark.parametrize("unrolled_from", [0, 10**9])
def test_evaluation(rng, monkeypatch, d, degree, unrolled_from):
    monkeypatch.setattr("fastpdessl._continuum.field._WORTH_UNROLLING", unrolled_from)
    mesh, _ = graded(rng, d, degree)
    field, x = field_of(mesh, list(rng.normal(size=(3, len(mesh))))), frozen(rng.random((5000, d)))
    patches, local = locate_twin(mesh.tree, x)
    twin = np.einsum("pct,pt->pc", field.coefficients[patches], polynomials.basis_at(local, degree))
    np.testing.assert_array_equal(mesh.tree.locate(x), patches)
    np.testing.assert_allclose(field.values(x), twin, atol=1e-11)
    np.testing.assert_array_equal(field.winners(x), twin.argmax(axis=1))


@spaces
def test_the_space_is_continuous_and_holds_polynomials(rng, d, degree):
    mesh, _ = graded(rng, d, degree)
    field = field_of(mesh, [rng.normal(size=len(mesh)), (mesh.positions**degree).prod(axis=1)])
    for axis, across in enumerate(1e-10 * np.eye(d)):
        faces = mesh.tree.points(rng.random((3, d)) * (np.arange(d) != axis)).reshape(-1, d)
        below, above = field.values(frozen(faces - across)), field.values(frozen(faces + across))
        np.testing.assert_allclose(below, above, atol=1e-6)
        np.testing.assert_allclose(above[:, 1], (faces**degree).prod(axis=1), atol=1e-8)


@spaces
def test_parts_are_the_energy_on_their_patches(rng, d, degree):
    """Two copies of the whole mesh and its first half, beside the whole problem."""
    mesh, anchors = graded(rng, d, degree)
    whole, every = PatchProblem(mesh, np.ones(d), wavy, anchors, 4.0, 0.3), np.arange(len(mesh.tree))
    union, parts = whole.parts([every, every[: len(every) // 2], every])
    jacobians = []
    for problem in (whole, union):
        edges, _ = problem.assemble(*(np.ones((rows, len(problem.weights))) for rows in (problem.components, 3)))
        jacobians.append(Assembler(edges.pattern)(edges).toarray()[: problem.free, : problem.free])
    half = slice(len(mesh), -len(mesh))
    np.testing.assert_allclose(jacobians[1], block_diag(jacobians[0], jacobians[1][half, half], jacobians[0]))
    shared = np.intersect1d(*np.split(mesh.nodes, [len(every) // 2]))
    assert [len(part.rim) for part in parts] == [0, len(shared), 0]


@spaces
def test_weak_residual_and_jacobian(rng, d, degree):
    (mesh, anchors), p = graded(rng, d, degree), 4.0
    problem = PatchProblem(mesh, np.array([1.0, 0.5, 0.5][:d]), wavy, anchors, p, 0.3)
    free, c, count = len(mesh), problem.components, len(problem.weights)

    # The twin is the dense matrix that takes u to its gradients at the quadrature points.
    patches, per_patch = len(mesh.tree), problem._basis_gradients.shape[1]
    dense = np.zeros((c, count, free + 2))
    for patch in range(patches):
        for a, node in enumerate(mesh.nodes[patch]):
            own = problem._basis_gradients[mesh.kind[patch], :, :, a].T * 2.0 ** mesh.tree.level[patch]
            dense[:, patch * per_patch : (patch + 1) * per_patch, node] += own
    dense[0, [-2, -1], problem._vertices], dense[0, [-2, -1], [-2, -1]] = 1 / problem._lengths, -1 / problem._lengths

    u, g, law = rng.normal(size=free + 2), np.empty((c, count)), np.empty((3, count))
    problem.gradients(u, g)
    np.testing.assert_allclose(g, dense @ u, atol=1e-9)
    size = np.linalg.norm(g, axis=0)
    update_stiffness(g, size, p, 1e-12, law)
    edges, rhs = problem.assemble(g, law)
    weight, along = problem.weights * size ** (p - 2), np.einsum("cl,cln->ln", g, dense)
    jacobian = sum(part.T * weight @ part for part in dense) + (p - 2) * along.T * (weight / size**2) @ along
    np.testing.assert_allclose(rhs[:free], -(weight @ along)[:free], rtol=1e-8)
    scale = jacobian.max()
    np.testing.assert_allclose(
        Assembler(edges.pattern)(edges).toarray()[:free, :free], jacobian[:free, :free], atol=1e-12 * scale
    )


@pytest.mark.parametrize("d", [1, 2])
def test_strong_residual_and_jacobian(rng, d):
    m, p, flat = 5, 3.5, 1e-3
    frame = Frame(wavy, np.tile([0.0, 1.0], (d, 1)), 1e-3)
    flow = Flow(frame, [np.array([0, 0.3, 1])] * d, np.full((1, d), 0.3), m)
    along = [polynomials.tensor([flow.patches.derivative if a == b else np.eye(m) for b in range(d)]) for a in range(d)]

    def derivative(u, axis):
        return flow.patches.scale[:, axis, None] * u @ along[axis].T

    def twin(u):
        slopes = np.array([derivative(u, axis) for axis in range(d)])
        flux = flow.patches.rho_squared * (np.square(slopes).sum(axis=0) + flat**2) ** (p / 2 - 1) * slopes
        divergence = sum(derivative(flux[axis], axis) for axis in range(d))
        return flow.patches.row_weights[..., 0] * divergence + np.einsum(
            "pia,api->pi", flow.patches.row_weights[..., 1:], flux
        )

    u, change = rng.normal(size=(2, 2**d, m**d))
    residuals, jacobians = np.empty_like(u), np.empty((2**d, m**d, m**d))
    residual_and_jacobian(flow.patches, u, p, flat, p - 2, residuals, jacobians)
    np.testing.assert_allclose(residuals, twin(u), rtol=1e-9)
    exact = twin(u + 1e-20j * change).imag / 1e-20
    np.testing.assert_allclose(np.einsum("pij,pj->pi", jacobians, change), exact, rtol=1e-8)
    residual_and_jacobian(flow.patches, u, p, flat, 0.0, residuals, jacobians)
    np.testing.assert_allclose(np.einsum("pij,pj->pi", jacobians, u), twin(u), rtol=1e-8)


def test_stencil(rng):
    shape, offsets = np.array([7, 5]), lattice(3, 2) - 1
    places, masses = np.ascontiguousarray(np.indices((7, 5)).reshape(2, -1).T), rng.random(35)
    twin = np.outer(masses, masses) * np.exp(-cdist(places, places)) * (cdist(places, places) < 1.5)
    rows, columns = twin.nonzero()
    indptr, counts = np.searchsorted(rows, np.arange(36)).astype(np.uint32), np.empty(35, np.int32)
    indices, data, taps = np.empty(len(rows), np.uint32), np.empty(len(rows)), np.exp(-np.hypot(*offsets.T))
    apply_stencil(Stencil(masses, places, shape, offsets, offsets @ [5, 1], taps), counts, indptr, indices, data)
    np.testing.assert_array_equal(counts, np.diff(indptr))
    np.testing.assert_array_equal(indices, columns)
    np.testing.assert_allclose(data, twin[rows, columns])


@pytest.mark.parametrize("d", [2, 3])
def test_relaxation_minimises_along_one_unknown_at_a_time(rng, d):
    (mesh, anchors), p = graded(rng, d, 1), 20.0
    problem = PatchProblem(mesh, np.ones(d), wavy, anchors, p, 0.0)
    u, g = (
        problem.with_labels(rng.random(len(mesh)), np.arange(2.0)),
        np.empty((problem.components, len(problem.weights))),
    )

    def log_energy(values):
        problem.gradients(values, g)
        return np.log(problem.weights @ np.linalg.norm(g, axis=0) ** p)

    before = log_energy(u)
    change = problem.relax(updated := g.copy(), p)
    assert log_energy(u + change) < before - 1
    np.testing.assert_allclose(updated, g, atol=1e-9)
    assert not change[problem.fixed].any()
    last = np.eye(len(u))[np.setdiff1d(np.arange(len(u)), problem.fixed)[0]]
    assert log_energy(u + change) < min(log_energy(u + change + t * last) for t in np.linspace(-1, 1, 201)) + 0.05


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_patches_that_meet_a_box(rng, d):
    tree, centres = graded(rng, d, 1)[0].tree, rng.random((30, d))
    low, high = centres - 0.2 * rng.random((30, d)), centres + 0.2 * rng.random((30, d))
    twin = ((tree.corner * tree.size)[:, None] <= high) & (((tree.corner + 1) * tree.size)[:, None] >= low)
    np.testing.assert_array_equal(tree.overlapping(low, high), np.nonzero(twin.all(axis=2)))


def test_the_steadier_steps_of_collocation_reach_newtons_answer(monkeypatch):
    solve = partial(fp.solve_continuum, lambda x: 1 + x[:, 0], [0, 0.4, 1], [0, 1, 0.2], 3, [(0, 1)], 1e-8)
    x, by_newton = np.linspace(0, 1, 51), solve(scheme="collocation")
    monkeypatch.setattr("fastpdessl._continuum.pseudospectral._PATIENCE", 1)
    np.testing.assert_allclose(solve(scheme="collocation")(x), by_newton(x), atol=1e-7)


@pytest.mark.parametrize("p", [2.7, 3, 5])
def test_multigrid_agrees_with_lu_at_degree_2(monkeypatch, p):
    points, arm = fp.datasets.spirals(30_000)
    solve = partial(fp.regress, points, range(12), arm[:12], p, "continuum", max_unknowns=100_000)
    quick = solve()
    monkeypatch.setattr("fastpdessl._continuum.weak.solve._LU_IS_FASTEST", {2: np.inf})
    direct = solve()
    assert (quick.report["degree"], quick.report["solver"], direct.report["solver"]) == (2, "multigrid", "lu")
    np.testing.assert_allclose(quick.values, direct.values, atol=1e-3)
