"""Points and a few labels in, every point labelled."""

from typing import Any

from .. import _checks as checks
from .._cloud import as_cloud
from .._labels import one_hot
from .._timing import Stopwatch
from .methods import fit
from .results import Classification, Regression


def regress(
    points: Any,
    labelled: Any,
    values: Any,
    p: float | None = None,
    method: str = "auto",
    bounds: Any = None,
    **options: Any,
) -> Regression:
    """Extend ``values``, given at the ``labelled`` rows (indices or a mask) of (n, d) ``points``, to every point.

    The result minimises a p-Dirichlet energy, and stays within the range of ``values``. ``method`` is

    - "continuum" (d <= 3, p > d): estimate the density on ``bounds``, then solve at a cost that does not grow with
      n. Options: ``density`` ("kde", "skde" or a function), ``bandwidth``, ``kernel``, ``boundary``, ``knots``,
      ``smoothing``, and those of ``solve_continuum``;
    - "nonlocal" (d <= 3): the same density options, and those of ``solve_nonlocal``;
    - "graph" (any d): ``k`` and ``weights``, or ``epsilon`` and ``eta``, and the options of ``solve_graph``;
    - "auto": by d, n, the number of labels and the options given. ``report["method"]`` says what ran.

    ``p`` is d + 1 by default, or 3 on a graph. Given a Dask array, the results are lazy Dask arrays.

    >>> fit = regress([0.0, 1.0, 2.0, 3.0, 4.0], [0, 4], [10.0, 20.0])
    >>> fit.values[[0, 2, 4]].round(1)
    array([10., 15., 20.])
    """
    watch, cloud = Stopwatch(), as_cloud(points)
    rows = checks.label_rows(labelled, cloud.n)
    model = fit(cloud, rows, checks.label_values(values, len(rows))[:, None], p, method, bounds, options, watch)
    result = Regression(model, cloud)
    watch.lap("evaluate")
    return result


def classify(
    points: Any,
    labelled: Any,
    classes: Any,
    p: float | None = None,
    method: str = "auto",
    bounds: Any = None,
    **options: Any,
) -> Classification:
    """Extend ``classes`` of any type, given at the ``labelled`` rows of ``points``, to every point.

    Each class's indicator is extended as by ``regress``, whose options apply, and the highest score wins.

    >>> classify([0.0, 0.1, 0.2, 5.0, 5.1, 5.2], [0, 5], ["low", "high"]).labels.tolist()
    ['low', 'low', 'low', 'high', 'high', 'high']
    """
    watch, cloud = Stopwatch(), as_cloud(points)
    rows = checks.label_rows(labelled, cloud.n)
    names, targets = one_hot(classes, len(rows))
    result = Classification(fit(cloud, rows, targets, p, method, bounds, options, watch), cloud, names)
    watch.lap("evaluate")
    return result
