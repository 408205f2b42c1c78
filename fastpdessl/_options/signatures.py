"""Show the options in a public function's signature, and refuse any other keyword."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import Any, ParamSpec, TypeVar

from .._base.scalars import hint
from .docstrings import documented
from .table import OPTIONS, AllKeywords

P = ParamSpec("P")
R = TypeVar("R")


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
