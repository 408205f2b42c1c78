"""The density that the options ask for: a kernel estimate, a spline through it, or the user's own function."""

from collections.abc import Iterable
from dataclasses import dataclass

from .._core.clouds import Cloud
from .._core.options import DENSITY, Options, group
from .._core.types import Array, DensityFunction
from .bspline import Density
from .kde import KernelSettings, SplineSettings, estimate, estimates
from .parts import Part, Parts
from .voids import with_voids

_PAPER_SMOOTHING = 1e-6


def _refuse(options: Options, allowed: tuple[str, ...], kind: str) -> None:
    if unused := [name for name in options.named if name in group(DENSITY) and name not in ("density", *allowed)]:
        raise ValueError(f"{', '.join(unused)}: not an option with density={kind}")


@dataclass(frozen=True)
class Estimator:
    kernel: KernelSettings
    spline: SplineSettings | None

    @classmethod
    def of(cls, options: Options, d: int, *, for_solver: bool) -> "Estimator":
        """A solver wants no more smoothing than the data ask for."""
        kernel = KernelSettings.of(options, d, for_solver=for_solver)
        if options.density == "skde":
            return cls(kernel, SplineSettings.of(options, d, smoothing=None if for_solver else _PAPER_SMOOTHING))
        _refuse(options, ("bandwidth", "kernel", "boundary"), "'kde'")
        return cls(kernel, None)

    def _smoothed(self, part: Part, plain: Density) -> Density:
        if self.spline is None:
            return plain
        from .spline import fit_spline

        return fit_spline(self.spline, part, plain)

    def estimate(self, cloud: Cloud, box: Array | None) -> Density:
        return estimate(cloud, box, self.kernel, self._smoothed)

    def on_support(self, parts: Parts, numbers: Iterable[int]) -> dict[int, Density]:
        """For a solver: the numbered parts' densities, each of which is 0 beyond the support of its points.

        Whoever names a bandwidth has chosen which gaps to smooth over, so no narrower ones are looked for.
        """
        plain = estimates(parts, numbers, self.kernel)
        smoothed = {number: self._smoothed(parts.each[number], rho) for number, rho in plain.items()}
        return with_voids(parts, plain, smoothed, narrow=self.kernel.bandwidth is None)


def for_solver(options: Options, d: int) -> Estimator | DensityFunction:
    if callable(options.density):
        _refuse(options, (), "a function")
        return options.density
    return Estimator.of(options, d, for_solver=True)
