"""The density that the options ask for: a kernel estimate, a spline through it, or the user's own function."""

from dataclasses import dataclass

from .._base.types import Array, DensityFunction
from .._clouds.cloud import Cloud
from .._options.table import DENSITY, Options, group
from .bspline import Density
from .kde import estimate
from .settings import KernelSettings, SplineSettings
from .voids import with_voids

_PAPER_SMOOTHING = 1e-6


def _refuse(options: Options, allowed: tuple[str, ...], kind: str) -> None:
    if unused := [name for name in options.named if name in group(DENSITY) and name not in ("density", *allowed)]:
        raise ValueError(f"{', '.join(unused)}: not an option with density={kind}")


@dataclass(frozen=True)
class Estimator:
    kernel: KernelSettings
    spline: SplineSettings | None
    voids: bool = False
    """Whether regions that are significantly empty are cut out."""

    @classmethod
    def of(cls, options: Options, d: int, *, for_solver: bool) -> "Estimator":
        """A solver wants no more smoothing than the data ask for."""
        kernel = KernelSettings.of(options, d, for_solver=for_solver)
        if options.density == "skde":
            return cls(kernel, SplineSettings.of(options, d, smoothing=None if for_solver else _PAPER_SMOOTHING))
        _refuse(options, ("bandwidth", "kernel", "boundary"), "'kde'")
        return cls(kernel, None)

    def estimate(self, cloud: Cloud, box: Array | None) -> Density:
        rho = estimate(cloud, box, self.kernel)
        if self.spline is None:
            return with_voids(rho, cloud) if self.voids else rho
        from .spline import fit_spline

        return fit_spline(cloud, rho, self.spline)


def for_solver(options: Options, d: int) -> Estimator | DensityFunction:
    if callable(options.density):
        _refuse(options, (), "a function")
        return options.density
    return Estimator.of(options, d, for_solver=True)
