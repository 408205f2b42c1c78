"""Every option of ``prepare``, ``classify`` and ``regress``, stated once.

Type checkers read the two classes here. The signatures, the estimators' parameters and the command's
flags are made from them, and so are their entries in the docstrings. This imports nothing heavy, so that
`fastpdessl --help` can read it.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial, wraps
from inspect import Parameter, Signature, signature
from textwrap import indent
from types import SimpleNamespace
from typing import Annotated, Any, Literal, NamedTuple, ParamSpec, TypedDict, TypeVar, get_args

from . import scalars
from .scalars import hint
from .storage import stored
from .types import DensityFunction, Eta

MethodName = Literal["auto", "continuum", "graph", "poisson", "nonlocal", "kriging"]
MetricName = Literal["euclidean", "seuclidean", "cosine", "lonlat"]
MetricOrAuto = Literal["auto", MetricName]
SearchName = Literal["auto", "exact", "approximate"]
FeaturesName = Literal["position", "shape", "auto"]
DensityName = Literal["kde", "skde"]
KernelName = Literal["gaussian", "epanechnikov", "uniform"]
BoundaryName = Literal["reflect", "linear", "none"]
SchemeName = Literal["weak", "collocation"]
WeightsName = Literal["gaussian", "uniform", "density", "shared"]
SolverName = Literal["auto", "lu", "multigrid", "gradient-descent", "nesterov", "adam"]
EtaName = Literal["indicator", "gaussian"]
Auto = Literal["auto"]
GENERAL, DENSITY, SOLVER = "method", "density (continuum and nonlocal)", "solver"
T = TypeVar("T")

_PLACEHOLDER = re.compile(r"^( *)\{(\w+)\}$", re.MULTILINE)
# In a public docstring, a line such as {points} stands for one of these passages.
_TEXT = """\
{points}
points : array-like of shape (n, d)
    An array, a table, a column of vectors, a sparse matrix (for the cosine metric), or a Dask array or DataFrame.
    An array of over 32 MB is not copied, and ``scores`` and ``std`` may need it unchanged.
{attributes}
attributes : array-like of shape (n, a), optional
    What a scan records of each point, such as intensity and colour. They imply ``features="shape"``.
{labelled}
labelled : array-like of shape (m,) or (n,)
    The labelled rows, as indices or as a mask.
{values}
values : array-like of shape (m,) or (m, k)
    Their values. Each of several columns, as of soft labels, is fitted as it would be alone.
{classes}
classes : array-like of shape (m,)
    Their classes, of any type.
{priors}
priors : dict or array-like of shape (classes,), optional
    The known fraction of the points that each class has, by class or in the order of ``classes``. The scores are
    scaled to give those fractions. A class that a dict leaves out takes what it wins.
{suggestions}
count : int, default=10
    How many rows are wanted.
exclude : array-like of int or bool, optional
    Rows not to suggest, as positions or as a mask, such as those that a person could not label.
{sample_and_bandwidth}
points : array-like of shape (n, d)
    The sample, in 1, 2 or 3 dimensions. It may be a Dask array.
bandwidth : float, array-like of shape (d,) or (d, d), optional
    H, as a length, a length for each axis, or a symmetric positive definite matrix. It is the standard deviation of
    the Gaussian kernel, and the radius of the others. By default it is cross-validated.
bounds : array-like of shape (d, 2), optional
    The domain. By default each far part of the cloud has its own bounding box, and outliers keep their kernels.
{kernel_and_weights}
boundary : {"reflect", "linear", "none"}, default="reflect"
    "reflect" mirrors back the mass that would spill over the bounds, and the density is zero outside them. "linear"
    also corrects for the slope that a mirror flattens. "none" lets the mass spill.
kernel : {"gaussian", "epanechnikov", "uniform"}, default="gaussian"
    K.
weights : array-like of shape (n,), optional
    The weight of each point.
{continuum_problem}
rho : callable
    From (m, d) points to (m,) densities, for d <= 3. The domain is where it is positive.
label_points : array-like of shape (m, d)
    Where the labels are.
label_values : array-like of shape (m,)
    Their values.
p : float, default=d + 1
    The exponent.
bounds : array-like of shape (d, 2), optional
    A box around the domain. It is needed unless ``rho`` is from ``kde`` or ``skde``.
{continuum_energy}
u : callable
    From (m, d) points to (m,) values.
rho : callable
    From (m, d) points to (m,) densities.
p : float
    The exponent.
bounds : array-like of shape (d, 2)
    The domain, for d <= 3.
{density_floor}
floor : float, optional
    The least density within the domain, as a fraction of its mean: 1e-3 up to p = 3, and 1e-3^((p - 1) / 2) above.
{weight_function}
eta : {"indicator", "gaussian"} or callable, default="indicator"
    The weight function: 1 for t < 1, exp(-t^2 / 2), or a non-increasing function of an array.
{paper}
References
----------
.. [1] O. M. Crook, T. Hurst, C.-B. Schönlieb, M. Thorpe and K. C. Zygalakis, "PDE-Inspired Algorithms
   for Semi-Supervised Learning on Point Clouds", 2019.
{poisson_learning}
.. [2] J. Calder, B. Cook, M. Thorpe and D. Slepčev, "Poisson Learning: Graph Based Semi-Supervised
   Learning at Very Low Label Rates", 2020.
"""
P = ParamSpec("P")
R = TypeVar("R")


@dataclass(frozen=True)
class Kind:
    name: str
    """The option's type, as a docstring gives it."""
    check: Callable[[Any, str], Any]
    """Takes the value and the option's name, and returns the clean value."""
    parse: Callable[[str], Any] = str
    choices: tuple[str, ...] | None = None
    metavar: str | None = None


def _parse_count(text: str) -> int:
    try:
        if (value := float(text)) >= 1 and value.is_integer():
            return int(value)
    except ValueError:
        pass
    raise ValueError(f"{text!r} is not a whole number of at least 1")


def _parse_numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.replace(":", ",").split(",")]
    except ValueError:
        raise ValueError(f"{text!r} is not a list of numbers with commas between") from None


def _parse_bounds(text: str) -> list[list[float]]:
    if len(values := _parse_numbers(text)) % 2:
        raise ValueError("give a low and a high for each axis, such as 0,1,-5,5")
    return [values[i : i + 2] for i in range(0, len(values), 2)]


def _parse_lengths(text: str) -> float | list[float]:
    return values[0] if len(values := _parse_numbers(text)) == 1 else values


def _positive_or_auto(value: Any, name: str) -> float | str:
    if not isinstance(value, str):
        return scalars.positive(value, name)
    if value != "auto":
        raise ValueError(f'{name} must be "auto" or a positive number, not {value!r}')
    return value


def _as_given(value: Any, name: str) -> Any:
    """An array's shape depends on the points, so it is checked when a method resolves its settings."""
    return value


def one_of(names: Any) -> Kind:
    """One of the strings in a Literal."""
    choices = get_args(names)
    return Kind(
        "{" + ", ".join(f'"{name}"' for name in choices) + "}",
        partial(scalars.choice, choices=choices),
        choices=choices,
    )


def function_or_one_of(names: Any) -> Kind:
    named = one_of(names)

    def check(value: Any, name: str) -> Any:
        return value if callable(value) else named.check(value, name)

    return Kind(f"{named.name} or callable", check, choices=named.choices)


COUNT = Kind("int", scalars.whole, _parse_count, metavar="N")
POSITIVE = Kind("float", scalars.positive, float)
POSITIVE_OR_AUTO = Kind('float or "auto"', _positive_or_auto, lambda text: text if text == "auto" else float(text))
EXPONENT = Kind("float", lambda value, _: scalars.exponent(value), float)
BOUNDS = Kind("array-like of shape (d, 2)", _as_given, _parse_bounds, metavar="LOW,HIGH,...")
LENGTHS = Kind("float or array-like", _as_given, _parse_lengths)


class Option(NamedTuple):
    group: str
    """Every method takes the ``GENERAL`` options. The others belong to some methods, and steer ``auto``."""
    kind: Kind
    help: str
    default: str | None = None
    """None leaves the choice to the method."""


# fmt: off
class Keywords(TypedDict, total=False):
    metric: Annotated[MetricOrAuto, Option(GENERAL, one_of(MetricOrAuto),
        "the distance: cosine for embeddings; auto takes lonlat for columns named so, and seuclidean for mixed units",
        "auto")]
    search: Annotated[SearchName, Option(GENERAL, one_of(SearchName),
        "the search for neighbours; auto is approximate if exact would be slow", "auto")]
    noise: Annotated[float | Auto | None, Option(GENERAL, POSITIVE_OR_AUTO,
        "lets labels be wrong: by how much, or auto to cross-validate that")]
    features: Annotated[FeaturesName | None, Option(GENERAL, one_of(FeaturesName),
        "whether a scan's points are alike by position or by shape; auto, the default for classes, weighs both")]
    density: Annotated[DensityName | DensityFunction | None, Option(DENSITY,
        function_or_one_of(DensityName), "the kernel estimate (default), or a spline through it")]
    bandwidth: Annotated[Any, Option(DENSITY, LENGTHS,
        "a length, or one for each axis (default: cross-validated)")]
    kernel: Annotated[KernelName | None, Option(DENSITY, one_of(KernelName),
        "the kernel of the density estimate (default: gaussian)")]
    boundary: Annotated[BoundaryName | None, Option(DENSITY, one_of(BoundaryName),
        "what the density estimate does at the bounds")]
    knots: Annotated[int | None, Option(DENSITY, COUNT,
        "the spline's knots on each axis (default: 64, or 32 in 3-D)")]
    smoothing: Annotated[float | Auto | None, Option(DENSITY, POSITIVE_OR_AUTO,
        "the spline's lambda, or auto")]
    tol: Annotated[float | None, Option(SOLVER, POSITIVE,
        "the error aimed at, as a fraction of the labels' range")]
    max_steps: Annotated[int | None, Option(SOLVER, COUNT,
        "the limit on the solver's steps")]
    floor: Annotated[float | None, Option(SOLVER, POSITIVE,
        "continuum or nonlocal: the least density, as a fraction of its mean (default: 0.001, and less above p = 3)")]
    scheme: Annotated[SchemeName | None, Option(SOLVER, one_of(SchemeName),
        "continuum: the weak form (default), or the paper's collocation")]
    nodes: Annotated[int | None, Option(SOLVER, COUNT,
        "collocation: Chebyshev nodes a side (default: 10)")]
    max_unknowns: Annotated[int | None, Option(SOLVER, COUNT,
        "continuum: the limit on the mesh")]
    k: Annotated[int | None, Option(SOLVER, COUNT,
        "graph or poisson: neighbours (default: 10, or 15 in high dimension)")]
    weights: Annotated[WeightsName | None, Option(SOLVER, one_of(WeightsName),
        "graph or poisson: the edges' weights (default: by the data)")]
    sample: Annotated[int | None, Option(SOLVER, COUNT,
        "graph or poisson: fit on this many rows and predict the rest (default: all that fit in memory)")]
    solver: Annotated[SolverName | None, Option(SOLVER, one_of(SolverName),
        "graph: Newton's linear solver, or a first-order method")]
    epsilon: Annotated[float | Auto | None, Option(SOLVER, POSITIVE_OR_AUTO,
        "graph or nonlocal: the radius of interaction, or auto")]
    eta: Annotated[Eta | None, Option(SOLVER, function_or_one_of(EtaName),
        "the weight function that goes with epsilon (default: indicator)")]
    resolution: Annotated[float | None, Option(SOLVER, POSITIVE,
        "nonlocal: lattice cells to an epsilon")]


class AllKeywords(Keywords, total=False):
    """With the three that ``classify`` and ``regress`` also take by position."""

    p: Annotated[float | None, Option(GENERAL, EXPONENT,
        "the exponent (default: d + 1, or 3 on a graph)")]
    method: Annotated[MethodName, Option(GENERAL, one_of(MethodName),
        "the method; auto chooses by the points, the labels and the other options", "auto")]
    bounds: Annotated[Any, Option(GENERAL, BOUNDS,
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


@stored("options")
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


def _entries(names: Iterable[str]) -> str:
    entries = []
    for name in names:
        _, kind, words, default = OPTIONS[name]
        usual = f'default="{default}"' if default else "optional"
        entries.append(f"{name} : {kind.name}, {usual}\n    {words[0].upper()}{words[1:]}.")
    return "\n".join(entries)


_PASSAGES = {name: text.rstrip() for name, text in re.findall(r"^\{(\w+)\}\n((?:[^{].*\n)+)", _TEXT, re.MULTILINE)}
_PASSAGES |= {"p_method_bounds": _entries(["p", "method", "bounds"]), "options": _entries(Keywords.__annotations__)}


def documented(public: T) -> T:
    """Write out the passages in the docstring of a function or a class."""
    public.__doc__ = public.__doc__ and _PLACEHOLDER.sub(
        lambda line: indent(_PASSAGES[line[2]], line[1]), public.__doc__
    )
    return public


def with_options(function: Callable[..., Any]) -> Signature:
    """The function's signature, with every option that it does not name in place of ``**options``."""
    own = signature(function)
    named = [parameter for parameter in own.parameters.values() if parameter.kind != Parameter.VAR_KEYWORD]
    added = [
        Parameter(
            name,
            Parameter.KEYWORD_ONLY,
            default=option.default,
            annotation=AllKeywords.__annotations__[name].__origin__,
        )
        for name, option in OPTIONS.items()
        if name not in own.parameters
    ]
    return own.replace(parameters=named + added)


def refuse_unknown(keywords: Any, known: Any, owner: str) -> None:
    for name in keywords:
        if name not in known:
            advice = hint(name, known) or f", which takes {', '.join(known)}"
            raise ValueError(f"{name}: not an option of {owner}{advice}")


def public(function: Callable[P, R]) -> Callable[P, R]:
    """Answer an unknown keyword with the nearest known one. A function with ``**options`` takes every option.

    The docstring is ``documented``.
    """
    shown = signature(function)
    if any(parameter.kind == Parameter.VAR_KEYWORD for parameter in shown.parameters.values()):
        shown = with_options(function)

    @wraps(function)
    def validating(*arguments: P.args, **keywords: P.kwargs) -> R:
        refuse_unknown(keywords, shown.parameters, function.__name__)
        return function(*arguments, **keywords)

    vars(validating)["__signature__"] = shown
    return documented(validating)
