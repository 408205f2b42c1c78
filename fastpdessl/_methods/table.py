"""The table of methods, and the choice among them."""

from typing import Any

from .._base.errors import OptionError
from .._options.table import Options
from .continuum import CONTINUUM
from .graph import GRAPH
from .interface import Method, Outline
from .non_local import NONLOCAL
from .poisson import POISSON

METHODS: dict[str, Method[Any]] = {method.name: method for method in (CONTINUUM, GRAPH, POISSON, NONLOCAL)}


def choose(outline: Outline, options: Options) -> Method[Any]:
    """The method that the options name, or the best that takes them all."""
    if options.method == "auto":
        method = max(METHODS.values(), key=lambda m: (set(options.named) <= set(m.options), m.rank(outline, options)))
    else:
        method = METHODS[options.method]
    if foreign := [name for name in options.named if name not in method.options]:
        homes = " or ".join(repr(other.name) for other in METHODS.values() if foreign[0] in other.options)
        raise OptionError(
            f"{', '.join(foreign)}: not an option of method={method.name!r}, which takes {', '.join(method.options)};"
            f" {foreign[0]} belongs to method={homes}"
        )
    return method
