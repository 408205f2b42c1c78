"""Show the options in a public function's signature and docstring, and refuse any other keyword."""

from collections.abc import Callable, Iterable
from functools import wraps
from inspect import Parameter, Signature, cleandoc, signature
from string import Template
from textwrap import fill
from typing import Any, ParamSpec, TypeVar

from .._base.errors import OptionError
from .._base.scalars import hint
from .table import OPTIONS, UNSET, AllKeywords

P = ParamSpec("P")
R = TypeVar("R")


def with_options(function: Callable[..., Any], *, epsilon: Any = UNSET) -> Signature:
    """The function's signature, with every option that it does not name in place of ``**options``."""
    own = signature(function)
    named = [parameter for parameter in own.parameters.values() if parameter.kind != Parameter.VAR_KEYWORD]
    added = [
        Parameter(
            name,
            Parameter.KEYWORD_ONLY,
            default=epsilon if name == "epsilon" else option.default,
            annotation=AllKeywords.__annotations__[name].__origin__,
        )
        for name, option in OPTIONS.items()
        if name not in own.parameters
    ]
    return own.replace(parameters=named + added)


def _entries(names: Iterable[str]) -> str:
    entries = []
    for name in names:
        option = OPTIONS[name]
        default = f'default="{option.default}"' if option.default else "optional"
        text = fill(
            option.help[0].upper() + option.help[1:] + ".", 110, initial_indent="    ", subsequent_indent="    "
        )
        entries.append(f"{name} : {option.kind.name}, {default}\n{text}")
    return "\n".join(entries)


# What several docstrings share.
_SHARED = {
    "positional": _entries(list(OPTIONS)[:3]),
    "keywords": _entries(list(OPTIONS)[3:]),
    "points": """points : array-like of shape (n, d)
    An array, a table, a column of vectors, a sparse matrix (for the cosine metric), or a Dask array or DataFrame.
    An array of over 32 MB is not copied, so leave it unchanged while the result is in use.""",
    "attributes": """attributes : array-like of shape (n, a), optional
    What a scan records of each point, such as intensity and colour. They imply ``features="shape"``.""",
    "kernel_density": """points : array-like of shape (n, d)
    The sample, in 1, 2 or 3 dimensions. It may be a Dask array.
bandwidth : float, array-like of shape (d,) or (d, d), optional
    H, as a length, a length for each axis, or a symmetric positive definite matrix. It is the standard deviation of
    the Gaussian kernel, and the radius of the others. By default it is cross-validated.
bounds : array-like of shape (d, 2), optional
    The domain. By default it is the bounding box, less far outliers.""",
    "kernel_options": """boundary : {"reflect", "linear", "none"}, default="reflect"
    "reflect" mirrors back the mass that would spill over the bounds, and the density is zero outside them. "linear"
    also corrects for the slope that a mirror flattens. "none" lets the mass spill.
kernel : {"gaussian", "epanechnikov", "uniform"}, default="gaussian"
    K.
weights : array-like of shape (n,), optional
    The weight of each point.""",
    "labelled_density": """rho : callable
    From (m, d) points to (m,) densities, for d <= 3.
label_points : array-like of shape (m, d)
    Where the labels are.
label_values : array-like of shape (m,)
    Their values.
p : float, default=d + 1
    The exponent.
bounds : array-like of shape (d, 2), optional
    The domain. It is needed unless ``rho`` is from ``kde`` or ``skde``.""",
    "function": """u : callable
    From (m, d) points to (m,) values.
rho : callable
    From (m, d) points to (m,) densities.
p : float
    The exponent.
bounds : array-like of shape (d, 2)
    The domain, for d <= 3.""",
    "eta": """eta : {"indicator", "gaussian"} or callable, default="indicator"
    The weight function: 1 for t < 1, exp(-t^2 / 2), or a non-increasing function of an array.""",
    "paper": """.. [1] O. M. Crook, T. Hurst, C.-B. Schönlieb, M. Thorpe and K. C. Zygalakis, "PDE-Inspired Algorithms
   for Semi-Supervised Learning on Point Clouds", 2019.""",
    "poisson": """.. [2] J. Calder, B. Cook, M. Thorpe and D. Slepčev, "Poisson Learning: Graph Based Semi-Supervised
   Learning at Very Low Label Rates", 2020.""",
}


def documented(docstring: str | None) -> str:
    """The docstring, with a shared passage in place of each $name."""
    return Template(cleandoc(docstring or "")).substitute(_SHARED)


def refuse_unknown(keywords: Any, known: Any, owner: str) -> None:
    for name in keywords:
        if name not in known:
            advice = hint(name, known) or f", which takes {', '.join(known)}"
            raise OptionError(f"{name}: not an option of {owner}{advice}")


def public(function: Callable[P, R]) -> Callable[P, R]:
    """Answer an unknown keyword with the nearest known one. A function with ``**options`` takes every option."""
    shown = signature(function)
    if any(parameter.kind == Parameter.VAR_KEYWORD for parameter in shown.parameters.values()):
        shown = with_options(function)

    @wraps(function)
    def gate(*arguments: P.args, **keywords: P.kwargs) -> R:
        refuse_unknown(keywords, shown.parameters, function.__name__)
        return function(*arguments, **keywords)

    vars(gate)["__signature__"] = shown
    gate.__doc__ = documented(function.__doc__)
    return gate
