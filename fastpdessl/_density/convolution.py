"""From bin counts to the B-spline coefficients of a kernel density estimate.

Linear binning blurs by a variance of 1/6 of a cell squared, and the B-spline by 1/3. The kernel is narrowed by as
much, which cancels the leading error and keeps every coefficient non-negative.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.types import Array
from .bspline import along_axes

_BLUR = 1 / 6 + 1 / 3
_GAUSSIAN_REACH = 5.5
_DENSE_CELLS = 160  # Up to here, making a sparse matrix costs more than multiplying by a dense one.


def variance(kernel: str, d: int) -> float:
    """The variance along one axis at bandwidth 1."""
    return {"gaussian": 1.0, "epanechnikov": 1 / (d + 4), "uniform": 1 / (d + 2)}[kernel]


def reach(kernel: str, shape: Array) -> Array:
    """How far the kernel K(shape^-1 x) extends along each axis."""
    return np.linalg.norm(shape, axis=1) * (_GAUSSIAN_REACH if kernel == "gaussian" else 1)


def _taps(kernel: str, precision: Array, radii: Array) -> Array:
    """The kernel at whole offsets, summing to 1. A compact kernel's edge is ramped over one cell."""
    offsets = np.stack(tuple(np.indices(2 * radii + 1, float)), axis=-1) - radii
    pulled = np.einsum("...i,ij->...j", offsets, precision)
    square = np.einsum("...i,...i", pulled, offsets)
    if kernel == "gaussian":
        taps = np.exp(-square / 2)
    elif kernel == "epanechnikov":
        taps = np.maximum(1 - square, 0)
    else:
        radius = np.sqrt(square)
        taps = np.clip(0.5 + (1 - radius) * (radius + 1e-9) / (np.linalg.norm(pulled, axis=-1) + 1e-18), 0, 1)
    return taps / taps.sum()


def _fold(cells: int, radius: int, *, reflect: bool) -> sp.csr_matrix:
    """Maps nodes -radius ... cells + radius to coefficients -1 ... cells + 1, adding mirror images if asked."""
    nodes = np.arange(-radius, cells + radius + 1)
    wanted = np.arange(-1, cells + 2)
    if not reflect:
        return sp.eye(len(wanted), len(nodes), radius - 1, format="csr")

    def on_circle(index: Array) -> sp.csr_matrix:
        return sp.csr_matrix(
            (np.ones(len(index)), index % (2 * cells), np.arange(len(index) + 1)), (len(index), 2 * cells)
        )

    return (on_circle(wanted) + on_circle(-wanted)) @ on_circle(nodes).T


def _along_one_axis(taps: Array, cells: int, *, reflect: bool) -> Any:
    """The matrix from counts at the nodes to coefficients."""
    radius = len(taps) // 2
    if cells > _DENSE_CELLS:
        rows = np.add.outer(np.arange(cells + 1), np.arange(len(taps))).ravel()
        spread = sp.csc_matrix((np.tile(taps, cells + 1), rows, np.arange(cells + 2) * len(taps)))
        return _fold(cells, radius, reflect=reflect) @ spread
    period = 2 * cells if reflect else cells + radius + 2
    circle = np.bincount(np.arange(-radius, radius + 1) % period, taps, period)
    # The taps are even, so row w is the circle read from -w, and its mirror image is that read from w.
    windows = np.lib.stride_tricks.sliding_window_view(circle[np.arange(-cells - 1, 2 * cells + 2) % period], cells + 1)
    return windows[cells + 2 :: -1] + (windows[cells:] if reflect else 0)


def smooth(counts: Array, kernel: str, shape: Array, *, reflect: bool) -> Array:
    """Convolve with K(shape^-1 x), where ``shape`` is in cells. The result has the same total as ``counts``."""
    d = counts.ndim
    cells = np.array(counts.shape) - 1
    spreads, axes = np.linalg.eigh(shape @ shape.T)
    spreads = np.maximum(spreads - _BLUR / variance(kernel, d), spreads / 4)
    precision = axes / spreads @ axes.T
    radii = np.ceil(reach(kernel, shape)).astype(int) + 1
    if kernel != "gaussian" or np.count_nonzero(shape) > d:
        from scipy.signal import fftconvolve

        spread = fftconvolve(counts, _taps(kernel, precision, radii))
        folds = [_fold(m, radius, reflect=reflect) for m, radius in zip(cells, radii, strict=True)]
        return along_axes(folds, np.where(spread > 1e-14 * spread.max(), spread, 0))
    lines = [_taps(kernel, precision[axis, axis].reshape(1, 1), radii[axis, None]) for axis in range(d)]
    return along_axes([_along_one_axis(taps, m, reflect=reflect) for taps, m in zip(lines, cells, strict=True)], counts)


def restore_slopes(coefficients: Array, deviations: Array) -> None:
    """Undo, in place, the first-order bias of reflection. ``deviations`` are the kernel's, in cells.

    A mirror flattens a slope s at the bound, and so adds s h psi(x / h) at distance x, where psi(t) is
    E|t + Z| - t for a standard normal Z. The slope is read off between the bound and 3 h inside it. Working on
    logarithms keeps the density positive, and the correction is at most a factor of 2 at each bound.
    """

    def psi(t: Array) -> Array:
        return np.sqrt(2 / np.pi) * np.exp(-t * t / 2) - t * np.vectorize(math.erfc)(t / 2**0.5)

    for axis, h in enumerate(deviations):
        lines = np.moveaxis(coefficients, axis, -1)
        inner = int(np.ceil(round(3 * h, 3)))
        if 2 * inner + 3 > lines.shape[-1]:
            continue  # The kernel spans the box, and no slope is left to read.
        distances = np.arange(-1, inner + 1) / h
        profile = psi(distances) / psi(distances[1])
        lever = psi(distances[1]) / (distances[-1] + psi(distances[-1]) - psi(distances[1]))
        for edge in (lines[..., : inner + 2], lines[..., ::-1][..., : inner + 2]):
            rise = np.log(edge[..., -1:] + 1e-300) - np.log(edge[..., 1:2] + 1e-300)
            edge *= np.exp(-np.clip(lever * rise, -np.log(2), np.log(2)) * profile)
