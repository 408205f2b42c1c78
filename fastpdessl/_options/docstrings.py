"""The passages that several public docstrings hold. In a docstring, a line such as {points} stands for one."""

import re
from collections.abc import Iterable
from textwrap import indent
from typing import TypeVar

from .table import OPTIONS, Keywords

T = TypeVar("T")

_PLACEHOLDER = re.compile(r"^( *)\{(\w+)\}$", re.MULTILINE)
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
{kernel_estimate}
points : array-like of shape (n, d)
    The sample, in 1, 2 or 3 dimensions. It may be a Dask array.
bandwidth : float, array-like of shape (d,) or (d, d), optional
    H, as a length, a length for each axis, or a symmetric positive definite matrix. It is the standard deviation of
    the Gaussian kernel, and the radius of the others. By default it is cross-validated.
bounds : array-like of shape (d, 2), optional
    The domain. By default each far part of the cloud has its own bounding box, and outliers keep their kernels.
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
