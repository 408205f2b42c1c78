"""The non-local method: the paper's model between the graph and the continuum."""

from .._continuum.nonlocal_model import NonlocalSolver
from .._options.table import DENSITY, Options, group
from . import by_density
from .interface import Method, Outline


def _settle(outline: Outline, options: Options) -> by_density.Settings:
    return by_density.Settings.of(options, outline.d, NonlocalSolver.of(options, outline.d))


NONLOCAL = Method(
    name="nonlocal",
    options=(*group(DENSITY), "epsilon", "eta", "resolution", "floor", "tol", "max_steps"),
    rank=lambda outline, options: 0,
    settle=_settle,
    fit=by_density.fit,
)
