"""Every option of ``classify`` and ``regress``. The command's flags are made from this."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import wraps
from inspect import signature
from typing import Any, ParamSpec, TypeVar

from .._base.errors import OptionError
from .._base.scalars import hint
from .._base.types import DensityFunction, Eta
from . import kinds, names
from .kinds import COUNT, POSITIVE, POSITIVE_OR_AUTO, Kind, function_or_one_of, one_of

P = ParamSpec("P")
R = TypeVar("R")

GENERAL, DENSITY, SOLVER = "method", "density (continuum and nonlocal)", "solver"


@dataclass(frozen=True)
class Description:
    group: str
    """Every method takes the ``GENERAL`` options. The others belong to some methods, and steer ``auto``."""
    kind: Kind
    help: str | None


def _option(group: str, kind: Kind, help: str | None = None, default: str | None = None) -> Any:
    return field(default=default, metadata={Description: Description(group, kind, help)})


@dataclass(frozen=True, eq=False)
class Options:
    """What the user asked for, checked. None leaves the choice to the method."""

    method: str = _option(GENERAL, one_of(names.MethodName), default="auto")
    p: float | None = _option(GENERAL, kinds.EXPONENT, "the exponent (default: d + 1, or 3 on a graph)")
    bounds: Any = _option(GENERAL, kinds.BOUNDS, "the domain (default: the bounding box, less outliers)")
    metric: str = _option(GENERAL, one_of(names.MetricName), "cosine for embeddings; lonlat for degrees", "euclidean")
    search: str = _option(
        GENERAL, one_of(names.SearchName), "for neighbours; auto is approximate if exact is slow", "auto"
    )
    noise: float | names.Auto | None = _option(GENERAL, POSITIVE_OR_AUTO, "labels may be wrong: auto, or how much")
    features: str | None = _option(
        GENERAL,
        one_of(names.FeaturesName),
        "what makes points alike (default: auto for classes in a scan, else position)",
    )

    density: str | DensityFunction | None = _option(
        DENSITY, function_or_one_of(names.DensityName), "kernel estimate (default), or a spline through it"
    )
    bandwidth: Any = _option(DENSITY, kinds.LENGTHS, "a length, or one for each axis (default: cross-validated)")
    kernel: str | None = _option(DENSITY, one_of(names.KernelName))
    boundary: str | None = _option(DENSITY, one_of(names.BoundaryName))
    knots: int | None = _option(DENSITY, COUNT, "of the spline, on each axis")
    smoothing: float | names.Auto | None = _option(DENSITY, POSITIVE_OR_AUTO, "the spline's lambda, or auto")

    tol: float | None = _option(SOLVER, POSITIVE, "the error aimed at, as a share of the labels' range")
    max_steps: int | None = _option(SOLVER, COUNT)
    floor: float | None = _option(SOLVER, POSITIVE, "continuum or nonlocal: the least density, as a share of its mean")
    scheme: str | None = _option(SOLVER, one_of(names.SchemeName), "continuum")
    nodes: int | None = _option(SOLVER, COUNT, "collocation: Chebyshev nodes a side")
    max_unknowns: int | None = _option(SOLVER, COUNT, "continuum: the limit on the mesh")
    k: int | None = _option(SOLVER, COUNT, "graph or poisson: neighbours (default: 10, or 15 in high dimension)")
    weights: str | None = _option(SOLVER, one_of(names.WeightsName), "graph or poisson (default: by the data)")
    solver: str | None = _option(SOLVER, one_of(names.SolverName), "graph")
    epsilon: float | names.Auto | None = _option(
        SOLVER, POSITIVE_OR_AUTO, "graph or nonlocal: the radius of interaction, or auto"
    )
    eta: Eta | None = _option(SOLVER, function_or_one_of(names.EtaName), "the weight function that goes with epsilon")
    resolution: float | None = _option(SOLVER, POSITIVE, "nonlocal: lattice cells to an epsilon")

    @property
    def named(self) -> list[str]:
        """The options that were given, of those that not every method takes."""
        return [name for name, about in OPTIONS.items() if about.group != GENERAL and getattr(self, name) is not None]


OPTIONS: dict[str, Description] = {option.name: option.metadata[Description] for option in fields(Options)}


def group(title: str) -> tuple[str, ...]:
    return tuple(name for name, about in OPTIONS.items() if about.group == title)


class _Unset:
    def __repr__(self) -> str:
        return "<unset>"


UNSET: Any = _Unset()
"""The default of ``epsilon``, where None asks for an epsilon graph with a radius from the data."""


def checked(arguments: Mapping[str, Any]) -> Options:
    """The options among a public function's ``arguments``."""
    given = {name: value for name, value in arguments.items() if name in OPTIONS and value is not UNSET}
    if given.get("epsilon", UNSET) is None:
        given["epsilon"] = "auto"
    return Options(**{name: OPTIONS[name].kind.check(v, name) for name, v in given.items() if v is not None})


def suggesting(function: Callable[P, R]) -> Callable[P, R]:
    """Answer an unknown keyword with the nearest known one."""
    known = list(signature(function).parameters)

    @wraps(function)
    def gate(*arguments: P.args, **keywords: P.kwargs) -> R:
        for name in keywords:
            if name not in known:
                advice = hint(name, known) or f", which takes {', '.join(known)}"
                raise OptionError(f"{name}: not an option of {function.__name__}{advice}")
        return function(*arguments, **keywords)

    return gate
