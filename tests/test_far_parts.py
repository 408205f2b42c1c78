"""Far parts of a cloud do not change each other's answers."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import trapezoid

import fastpdessl as fp

from .problems import main

SPIRALS, ARM = fp.datasets.spirals(40_000)
TOWN, N = SPIRALS / 20 + [-79.4, 43.7], len(ARM)
_rng = np.random.default_rng(1)
FAR = {
    "a heap": np.zeros((800, 2)),
    "a heap of most rows": np.zeros((60_000, 2)),
    "a town": TOWN[:4000] + np.array([5.8, 1.8]),
    "a near town": TOWN[:20_000] + np.array([0.9, 0]),
    "a scatter": _rng.uniform(-90, 90, (2000, 2)),
    "a few": _rng.uniform(-90, 90, (9, 2)),
    "twenty towns": np.vstack([TOWN[:500] + _rng.uniform(-20, 20, 2) for _ in range(20)]),
}


@pytest.mark.parametrize("name", FAR)
def test_far_rows_change_neither_labels_nor_values_nor_the_density(name):
    both = np.r_[TOWN, FAR[name]]
    assert np.mean(fp.classify(both, [0, 1], ARM[:2]).labels[:N] == ARM) > 0.999
    alone, beside = (fp.regress(x, range(8), SPIRALS[:8, 0], method="continuum").values[:N] for x in (TOWN, both))
    assert np.quantile(abs(alone - beside), 0.99) < 0.02 * np.ptp(SPIRALS[:8, 0])
    density = fp.kde(both)(both)
    assert density.min() > 0
    assert np.quantile(abs(density[:N] * len(both) / N / fp.kde(TOWN)(TOWN) - 1), 0.9) < 0.05


@pytest.mark.parametrize("options", [{}, {"metric": "lonlat"}, {"method": "nonlocal"}, {"bandwidth": 0.002}])
def test_each_town_is_solved_on_its_own_labels(options, tmp_path):
    points, truth = np.vstack([TOWN + shift for shift in ([0, 0], [5.8, 1.8], [-3, -4])]), np.r_[ARM, ARM + 2]
    fit = fp.classify(points, [0, 1, N, N + 1], truth[[0, 1, N, N + 1]], **{"method": "continuum"} | options)
    assert fit.report["parts"] == 3
    assert np.mean(fit.labels[: 2 * N] == truth) > 0.999
    assert np.unique(fit.labels[2 * N :]).tolist() in ([0], [1])
    fit.save(tmp_path / "model")
    np.testing.assert_allclose(
        fp.load(tmp_path / "model").predict_scores(points[::99]), fit.predict_scores(points[::99])
    )


def test_dask_and_the_command_find_the_same_parts(tmp_path):
    both = np.r_[TOWN, FAR["a town"], FAR["a heap"]]
    lazy, rows = da.from_array(both, (7000, 2)), [0, 1, N, N + 1]
    labels, density = fp.classify(both, rows, [0, 1, 2, 3]).labels, fp.kde(both)(both)
    np.testing.assert_array_equal(fp.classify(lazy, rows, [0, 1, 2, 3]).labels.compute(), labels)
    np.testing.assert_allclose(fp.kde(lazy)(both), density)
    pd.DataFrame(both, columns=["x", "y"]).assign(label=pd.Series(range(4), rows)).to_parquet(
        path := tmp_path / "in.parquet"
    )
    for command, column, expected in ("label", "prediction", labels), ("density", "density", density):
        out = tmp_path / f"{command}.parquet"
        assert main([command, str(path), "-o", str(out)]) == 0
        np.testing.assert_allclose(pd.read_parquet(out)[column], expected)


@pytest.mark.parametrize("estimator", [fp.kde, fp.skde])
def test_the_parts_share_the_mass_by_their_weights(rng, estimator):
    rho = estimator(np.r_[rng.normal(size=900), rng.normal(500, 3, 900)], weights=np.repeat([1, 3], 900))
    x = np.linspace(*rho.bounds[0], 200_001)
    np.testing.assert_allclose(rho.on_grid(len(x)), rho(x), atol=1e-12)
    assert [trapezoid(rho(x) * side, x) for side in (x < 250, x > 250)] == pytest.approx([0.25, 0.75], abs=0.005)


def test_one_mesh_for_far_parts_is_refused():
    with pytest.raises(ValueError, match="too far apart for one mesh"):
        fp.solve_continuum(fp.kde(np.r_[TOWN, FAR["a town"]]), TOWN[:2], [0, 1])
