"""Every option of ``prepare``, ``classify`` and ``regress``, stated once.

Type checkers read the two classes here. The signatures, the estimators' parameters and the command's
flags are made from them.
"""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Annotated, Any, NamedTuple, TypedDict

from .._base.types import DensityFunction, Eta
from . import kinds, names
from .kinds import COUNT, POSITIVE, POSITIVE_OR_AUTO, Kind, function_or_one_of, one_of

GENERAL, DENSITY, SOLVER = "method", "density (continuum and nonlocal)", "solver"


class Option(NamedTuple):
    group: str
    """Every method takes the ``GENERAL`` options. The others belong to some methods, and steer ``auto``."""
    kind: Kind
    help: str
    default: str | None = None
    """None leaves the choice to the method."""


# fmt: off
class Keywords(TypedDict, total=False):
    metric: Annotated[names.MetricOrAuto, Option(GENERAL, one_of(names.MetricOrAuto),
        "the distance: cosine for embeddings; auto takes lonlat for columns named so, and seuclidean for mixed units",
        "auto")]
    search: Annotated[names.SearchName, Option(GENERAL, one_of(names.SearchName),
        "the search for neighbours; auto is approximate if exact would be slow", "auto")]
    noise: Annotated[float | names.Auto | None, Option(GENERAL, POSITIVE_OR_AUTO,
        "lets labels be wrong: by how much, or auto to cross-validate that")]
    features: Annotated[names.FeaturesName | None, Option(GENERAL, one_of(names.FeaturesName),
        "whether a scan's points are alike by position or by shape; auto, the default for classes, weighs both")]
    density: Annotated[names.DensityName | DensityFunction | None, Option(DENSITY,
        function_or_one_of(names.DensityName), "the kernel estimate (default), or a spline through it")]
    bandwidth: Annotated[Any, Option(DENSITY, kinds.LENGTHS,
        "a length, or one for each axis (default: cross-validated)")]
    kernel: Annotated[names.KernelName | None, Option(DENSITY, one_of(names.KernelName),
        "the kernel of the density estimate (default: gaussian)")]
    boundary: Annotated[names.BoundaryName | None, Option(DENSITY, one_of(names.BoundaryName),
        "what the density estimate does at the bounds")]
    knots: Annotated[int | None, Option(DENSITY, COUNT,
        "the spline's knots on each axis (default: 64, or 32 in 3-D)")]
    smoothing: Annotated[float | names.Auto | None, Option(DENSITY, POSITIVE_OR_AUTO,
        "the spline's lambda, or auto")]
    tol: Annotated[float | None, Option(SOLVER, POSITIVE,
        "the error aimed at, as a fraction of the labels' range")]
    max_steps: Annotated[int | None, Option(SOLVER, COUNT,
        "the limit on the solver's steps")]
    floor: Annotated[float | None, Option(SOLVER, POSITIVE,
        "continuum or nonlocal: the least density, as a fraction of its mean (default: 0.001, and less above p = 3)")]
    scheme: Annotated[names.SchemeName | None, Option(SOLVER, one_of(names.SchemeName),
        "continuum: the weak form (default), or the paper's collocation")]
    nodes: Annotated[int | None, Option(SOLVER, COUNT,
        "collocation: Chebyshev nodes a side (default: 10)")]
    max_unknowns: Annotated[int | None, Option(SOLVER, COUNT,
        "continuum: the limit on the mesh")]
    k: Annotated[int | None, Option(SOLVER, COUNT,
        "graph or poisson: neighbours (default: 10, or 15 in high dimension)")]
    weights: Annotated[names.WeightsName | None, Option(SOLVER, one_of(names.WeightsName),
        "graph or poisson: the edges' weights (default: by the data)")]
    sample: Annotated[int | None, Option(SOLVER, COUNT,
        "graph or poisson: fit on this many rows and predict the rest (default: all that fit in memory)")]
    solver: Annotated[names.SolverName | None, Option(SOLVER, one_of(names.SolverName),
        "graph: Newton's linear solver, or a first-order method")]
    epsilon: Annotated[float | names.Auto | None, Option(SOLVER, POSITIVE_OR_AUTO,
        "graph or nonlocal: the radius of interaction, or auto")]
    eta: Annotated[Eta | None, Option(SOLVER, function_or_one_of(names.EtaName),
        "the weight function that goes with epsilon (default: indicator)")]
    resolution: Annotated[float | None, Option(SOLVER, POSITIVE,
        "nonlocal: lattice cells to an epsilon")]


class AllKeywords(Keywords, total=False):
    """With the three that ``classify`` and ``regress`` also take by position."""

    p: Annotated[float | None, Option(GENERAL, kinds.EXPONENT,
        "the exponent (default: d + 1, or 3 on a graph)")]
    method: Annotated[names.MethodName, Option(GENERAL, one_of(names.MethodName),
        "the method; auto chooses by the points, the labels and the other options", "auto")]
    bounds: Annotated[Any, Option(GENERAL, kinds.BOUNDS,
        "the domain (default: a box around each far part of the cloud, less outliers)")]
# fmt: on


OPTIONS: dict[str, Option] = {
    name: AllKeywords.__annotations__[name].__metadata__[0]
    for name in sorted(AllKeywords.__annotations__, key=Keywords.__annotations__.__contains__)
}


# Naming one of these values steers nothing. A method that takes the option still obeys it.
_USUAL: dict[str, tuple[Any, ...]] = {
    "density": ("kde",), "kernel": ("gaussian",), "boundary": ("linear",), "knots": (64, 32), "smoothing": ("auto",),
    "floor": (1e-3,), "scheme": ("weak",), "nodes": (10,), "solver": ("auto",), "max_steps": (400,),
}  # fmt: skip


class Options(SimpleNamespace):
    """What the user asked for, checked: an attribute for each option."""

    def __init__(self, **given: Any) -> None:
        super().__init__(**{name: option.default for name, option in OPTIONS.items()} | given)

    def but(self, **changes: Any) -> "Options":
        return Options(**vars(self) | changes)

    @property
    def named(self) -> list[str]:
        """The options that not every method takes, if they were given and are not at their usual default."""
        given = {name: getattr(self, name) for name, about in OPTIONS.items() if about.group != GENERAL}
        return [name for name, value in given.items() if value is not None and value not in _USUAL.get(name, ())]


def group(title: str) -> tuple[str, ...]:
    return tuple(name for name, about in OPTIONS.items() if about.group == title)


def checked(arguments: Mapping[str, Any]) -> Options:
    """The options among ``arguments``."""
    given = {name: value for name, value in arguments.items() if name in OPTIONS and value is not None}
    return Options(**{name: OPTIONS[name].kind.check(value, name) for name, value in given.items()})
