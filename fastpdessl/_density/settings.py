"""The checked settings of a density estimate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import scalars
from .._base.types import Array
from .._gate import checks
from .._options.table import Options

_MAX_KNOTS = {1: 2048, 2: 512, 3: 96}


@dataclass(frozen=True)
class KernelSettings:
    bandwidth: float | Array | None
    kernel: str
    boundary: str
    rough: bool
    """A solver's mesh cannot use the finest detail."""

    @classmethod
    def of(cls, options: Options, d: int, *, for_solver: bool) -> "KernelSettings":
        """A solver needs the true slope at the bounds, since labels often lie near them."""
        checks.low_dimension(d, "a density estimate")
        bandwidth = None if options.bandwidth is None else _bandwidth(options.bandwidth, d)
        boundary = options.boundary or ("linear" if for_solver else "reflect")
        return cls(bandwidth, options.kernel or "gaussian", boundary, rough=for_solver)


@dataclass(frozen=True)
class SplineSettings:
    knots: int
    smoothing: float | None
    """The spline's lambda, or None to cross-validate it."""

    @classmethod
    def of(cls, options: Options, d: int, *, smoothing: float | None) -> "SplineSettings":
        """``smoothing`` is the default."""
        knots = scalars.whole(options.knots or (64 if d < 3 else 32), "knots", 4, _MAX_KNOTS[d])
        return cls(knots, None if options.smoothing == "auto" else options.smoothing or smoothing)


def as_matrix(bandwidth: float | Array, d: int) -> Array:
    return np.asarray(bandwidth) if np.ndim(bandwidth) == 2 else np.diag(np.broadcast_to(bandwidth, d))


def _bandwidth(bandwidth: Any, d: int) -> float | Array:
    array = checks.numeric(bandwidth, "bandwidth").astype(float)
    if array.shape not in ((), (d,), (d, d)):
        raise ValueError(f"bandwidth must be a number, {d} numbers or a {d} x {d} matrix, not shape {array.shape}")
    matrix = as_matrix(array, d)
    symmetric = np.isfinite(matrix).all() and np.abs(matrix - matrix.T).max() <= 1e-9 * np.abs(matrix).max()
    if not (symmetric and np.linalg.eigvalsh(matrix)[0] > 0):
        kind = "symmetric and positive definite" if array.ndim == 2 else "positive and finite"
        raise ValueError(f"bandwidth must be {kind}, not {array.tolist()}")
    return array if array.ndim else float(array)
