"""The binned kernel density estimate."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from .._base import errors
from .._base.types import Array
from .._clouds.cloud import Cloud
from .._clouds.convert import as_cloud
from .._gate import checks
from .._options.signatures import public
from .._options.table import checked
from . import convolution
from .bandwidth import Spectrum, default_bandwidth
from .binning import Counts, Grid, count_block
from .bspline import Density
from .mixture import Mixture, Outliers
from .parts import Part, Parts
from .settings import KernelSettings, as_matrix

MAX_CELLS = 2**24
_WIDEST = 10


@public
def kde(
    points: Any,
    bandwidth: Any = None,
    bounds: Any = None,
    boundary: str = "reflect",
    *,
    kernel: str = "gaussian",
    weights: Any = None,
) -> Density:
    """Estimate a density by the binned KDE.

    This is the paper's equation (8), the weighted mean of K(H^-1 (x - x_i)) / det H, by linear binning on a grid.

    Parameters
    ----------
    {kernel_estimate}

    Returns
    -------
    Density
        It can be called on points.

    {paper}

    Examples
    --------
    >>> rho = kde([0.0], bandwidth=1.0, bounds=[(-1, 1)], boundary="none")
    >>> rho([0.0, 1.0]).round(3)
    array([0.399, 0.242])
    """
    cloud = as_cloud(points, weights)
    options = checked({"bandwidth": bandwidth, "boundary": boundary, "kernel": kernel})
    settings = KernelSettings.of(options, cloud.dimension, for_solver=False)
    return estimate(cloud, checks.optional_box(bounds, cloud.dimension), settings)


def parts_for(cloud: Cloud, box: Array | None, settings: KernelSettings) -> Parts:
    """Without a ``box``, the parts that lie so far apart that no kernel joins them."""
    if box is not None:
        return Parts.within(cloud, box)
    if settings.bandwidth is None:
        return Parts.of(cloud)
    shape = as_matrix(settings.bandwidth, cloud.dimension)
    return Parts.of(cloud, shape.max(), convolution.reach(settings.kernel, shape).max())


def estimate(
    cloud: Cloud,
    box: Array | None,
    settings: KernelSettings,
    smoothed: Callable[[Part, Density], Density] | None = None,
) -> Density:
    """The density of a whole cloud, in which each part's estimate may be ``smoothed``."""
    parts = parts_for(cloud, box, settings)
    plain = estimates(parts, range(len(parts.each)), settings)
    each = [smoothed(parts.each[k], rho) if smoothed else rho for k, rho in plain.items()]
    if box is not None and each[0].outside and settings.boundary != "none":
        errors.warn(f"{each[0].outside:,} point(s) lie outside the bounds, where the density is zero")
    if box is not None or (len(each) == 1 and not each[0].outside):
        return each[0]
    largest = max(plain, key=lambda k: parts.each[k].n)
    shape = as_matrix(plain[largest].bandwidth, cloud.dimension)
    outliers = Outliers.of(parts, plain, settings.kernel, shape) if any(rho.outside for rho in each) else None
    return Mixture([each.pop(largest), *each], outliers)


def estimates(parts: Parts, numbers: Iterable[int], settings: KernelSettings) -> dict[int, Density]:
    """The estimates on the numbered parts, from one pass. With those parts' outliers, they integrate to 1 in all."""
    d, kernel = parts.cloud.dimension, settings.kernel
    reflect = settings.boundary != "none"
    deviation = float(np.sqrt(convolution.variance(kernel, d)))

    def bandwidth_and_grid(part: Part) -> tuple[float | Array, Grid]:
        given = settings.bandwidth
        bandwidth = default_bandwidth(Spectrum(part), d) / deviation if given is None else given
        shape = as_matrix(bandwidth, d)
        padded = part.box if reflect else part.box + np.outer(convolution.reach(kernel, shape), [-1, 1])
        return bandwidth, Grid(padded, _cells(padded, shape * deviation, part.n, settings))

    def convolved(number: int) -> Density:
        (bandwidth, grid), nodes = plans[number], counts[number].nodes
        shape = as_matrix(bandwidth, d)
        coefficients = convolution.smooth(nodes, kernel, shape / grid.spacing[:, None], reflect=reflect)
        if settings.boundary == "linear":
            convolution.restore_slopes(coefficients, deviation * np.linalg.norm(shape, axis=1) / grid.spacing)
        coefficients /= total * grid.spacing.prod()
        return Density(coefficients, grid, parts.each[number].box, bandwidth, counts[number].outside)

    plans = {number: bandwidth_and_grid(parts.each[number]) for number in numbers}
    counts = parts.fold({number: partial(count_block, grid) for number, (_, grid) in plans.items()}, Counts.__add__)
    total = sum(found.total for found in counts.values())
    if not any(found.nodes.any() for found in counts.values()):
        raise ValueError("the weights are all zero" if total == 0 else "no point lies inside the bounds")
    return {number: convolved(number) for number in plans}


def _cells(box: Array, shape: Array, n: int, settings: KernelSettings) -> Array:
    """Between 4 and 16 cells to a standard deviation: more where that is cheap beside the binning, unless n is so
    large that binning errors average out. In 3-D, or near the limit on cells, there may be as few as 1."""
    d = len(box)
    smooth = settings.kernel == "gaussian"
    rough = settings.rough
    widths = (box[:, 1] - box[:, 0]) * np.linalg.norm(np.linalg.inv(shape), axis=0)
    if not smooth and widths.max() < 1 / _WIDEST:
        raise ValueError(f"the bandwidth is more than {_WIDEST} times as wide as the bounds")

    def affordable(cells: float) -> float:
        return float((cells / np.maximum(widths, 0.25).prod()) ** (1 / d))

    least = (2 if d == 3 else 4) * (0.5 if rough else 1) * (1 if smooth else 2)
    if rough or n > 2**18:
        budget = 2**17
    elif smooth:
        budget = min(max(8 * n, 2**13), 2**17)
    else:  # A compact kernel's edge needs a finer grid.
        budget = min(max(128 * n, 2**17), 2**19)
    fineness = min(np.clip(affordable(budget), least, 2 * least if d == 3 else 16), affordable(MAX_CELLS))
    if fineness < 1:
        raise ValueError(
            f"the bandwidth is too small for the bounds: the grid would pass its limit of {MAX_CELLS:,} cells;"
            f" make it {1 / fineness:.3g} times wider, or narrow the bounds"
        )
    return np.ceil(np.round(fineness * widths, 3)).astype(int).clip(1)
