"""The density estimate that a set of keyword options asks for."""

from typing import Any

from .. import _checks as checks
from .._cloud import Cloud
from .._types import Array
from .kde import estimate
from .spline import check_spline, fit_spline

DENSITY_OPTIONS = ("density", "bandwidth", "kernel", "boundary", "knots", "smoothing")


def from_options(cloud: Cloud, box: Array | None, options: dict[str, Any], for_solver: bool) -> Any:
    """A ``Density``, or the user's own function.

    A solver needs less detail, but the true slope at the bounds, and no more smoothing than the data ask for.
    """
    density = options.get("density", "kde")
    kind = "a function" if callable(density) else repr(checks.choice(density, "density", ("kde", "skde")))
    allowed = DENSITY_OPTIONS[: 1 if callable(density) else 4 if density == "kde" else None]
    if unused := [name for name in options if name not in allowed]:
        raise ValueError(f"{', '.join(unused)}: not an option with density={kind}")
    if callable(density):
        return density
    spline = (
        options.get("knots", 64 if cloud.dimension < 3 else 32),
        options.get("smoothing", None if for_solver else 1e-6),
    )
    check_spline(*spline, cloud.dimension)
    boundary = options.get("boundary", "linear" if for_solver else "reflect")
    rho = estimate(cloud, options.get("bandwidth"), box, boundary, options.get("kernel", "gaussian"), for_solver)
    return fit_spline(cloud, rho, *spline) if density == "skde" else rho
