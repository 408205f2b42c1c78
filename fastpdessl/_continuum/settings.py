"""The checked settings of a continuum solve."""

from dataclasses import dataclass

from .._base import scalars
from .._gate import checks
from .._options.table import Options
from .._solvers.newton import MAX_STEPS

FLOOR = 1e-3
_LOWEST_FLOOR = 1e-30  # Its square leaves Newton's method most of float64's range.
TIGHTEST_TOL = 1e-6
_MAX_NODES = 24


def default_floor(p: float) -> float:
    """A slope is proportional to rho^(-2 / (p - 1)), so this lets it grow a thousandfold at any p from 3 on."""
    return max(min(FLOOR ** ((p - 1) / 2), FLOOR), _LOWEST_FLOOR)


@dataclass(frozen=True)
class ContinuumSettings:
    p: float
    tol: float | None
    scheme: str
    nodes: int | None
    floor: float
    max_unknowns: int | None
    max_steps: int

    @classmethod
    def of(cls, options: Options, d: int) -> "ContinuumSettings":
        checks.low_dimension(d, "the continuum method")
        p = options.p or d + 1.0
        tol = options.tol
        scheme = options.scheme or "weak"
        if p <= d:
            raise ValueError(f"the continuum method needs p > d, or labels have no effect; p = {p:g} and d = {d}")
        if scheme == "weak":
            if "nodes" in options.named:
                raise ValueError('nodes is an option of scheme="collocation"; the default scheme takes tol')
            if tol is not None and tol < TIGHTEST_TOL:
                raise ValueError(f"tol={tol:g} is out of reach: the smallest is {TIGHTEST_TOL:g}")
        elif options.nodes is not None:
            scalars.whole(options.nodes, "nodes", 4, _MAX_NODES)
        floor = options.floor or (default_floor(p) if scheme == "weak" else FLOOR)
        return cls(p, tol, scheme, options.nodes, floor, options.max_unknowns, options.max_steps or MAX_STEPS)
