"""Weight functions eta, shared by the epsilon graph and the non-local model."""

import math
from collections.abc import Callable

import numpy as np

from .._base import scalars
from .._base.types import Array, Eta
from .._options.signatures import public

_NAMED: dict[str, Callable[[Array], Array]] = {
    "indicator": lambda t: (t < 1).astype(float),
    "gaussian": lambda t: np.exp(-t * t / 2),
}
_NEGLIGIBLE = 1e-6
_FARTHEST = 1e3


class WeightFunction:
    """A checked eta. Beyond ``reach`` it is below a millionth of eta(0), and graphs and stencils drop it."""

    def __init__(self, eta: Eta) -> None:
        self._function = eta if callable(eta) else _NAMED[scalars.choice(eta, "eta", _NAMED)]
        t = np.r_[0, np.geomspace(1 / _FARTHEST, _FARTHEST, 1001)]
        values = self(t)
        if not values[0] > 0 or (np.diff(values) > 1e-12 * values[0]).any():
            raise ValueError("eta must be positive at 0 and must never increase")
        least = _NEGLIGIBLE * values[0]
        if values[-1] > least:
            raise ValueError(f"eta must fall to 0, but eta({_FARTHEST:g}) = {values[-1]:g}")
        first = int(np.argmax(values <= least))
        low, high = t[first - 1], t[first]
        while low < (middle := (low + high) / 2) < high:
            low, high = (middle, high) if self(np.array([middle]))[0] > least else (low, middle)
        self.reach = float(high)

    def __call__(self, t: Array) -> Array:
        try:
            values = np.asarray(self._function(t), float)
        except (TypeError, ValueError):  # A function written for one number at a time.
            values = np.vectorize(self._function, otypes=[float])(t)
        if values.shape != t.shape or not (np.isfinite(values) & (values >= 0)).all():
            raise ValueError("eta must return one finite, non-negative number for each distance")
        return values


@public
def sigma_eta(eta: Eta = "indicator", *, p: float, d: int) -> float:
    """Find the constant of the paper's equation (4): the integral of eta(|x|) |x_1|^p over R^d.

    Parameters
    ----------
    {weight_function}
    p : float
        The exponent.
    d : int
        The dimension.

    Returns
    -------
    float
        The constant sigma_eta.

    {paper}

    Examples
    --------
    >>> round(sigma_eta("indicator", p=2, d=2), 6)  # pi / 4
    0.785398
    """
    from scipy.integrate import quad

    weight = WeightFunction(eta)
    p = scalars.exponent(p)
    d = scalars.whole(d, "d")
    sphere = 2 * math.pi ** ((d - 1) / 2) * math.exp(math.lgamma((p + 1) / 2) - math.lgamma((d + p) / 2))

    def moment(low: float, high: float) -> float:
        return quad(lambda t: weight(np.array([t]))[0] * t ** (p + d - 1), low, high, epsabs=0, limit=200)[0]

    total = moment(0, weight.reach)
    for doubling in range(16):
        tail = moment(weight.reach * 2**doubling, weight.reach * 2 ** (doubling + 1))
        total += tail
        if tail <= 1e-9 * total:
            return sphere * total
    raise ValueError(f"sigma_eta is infinite or nearly so: eta must fall well faster than t^-{p + d:g}")
