"""Points and a few labels in, every point labelled."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from .._base.timing import Stopwatch
from .._base.types import Array, DensityFunction
from .._clouds.convert import as_cloud, column_names
from .._gate import checks
from .._gate.frames import aligned
from .._gate.labels import Labels, Targets, label_classes
from .._options import names
from .._options.table import UNSET, checked, suggesting
from .._spaces.metrics import METRICS
from .pipeline import Task, learn
from .results import Classification, Regression
from .saved import read_model


@suggesting
def regress(
    points: Any,
    labelled: Any,
    values: Any,
    p: float | None = None,
    method: names.MethodName = "auto",
    bounds: Any = None,
    *,
    metric: names.MetricName = "euclidean",
    search: names.SearchName = "auto",
    noise: float | names.Auto | None = None,
    features: names.FeaturesName | None = None,
    density: names.DensityName | DensityFunction | None = None,
    bandwidth: Any = None,
    kernel: names.KernelName | None = None,
    boundary: names.BoundaryName | None = None,
    knots: int | None = None,
    smoothing: float | names.Auto | None = None,
    tol: float | None = None,
    max_steps: int | None = None,
    floor: float | None = None,
    scheme: names.SchemeName | None = None,
    nodes: int | None = None,
    max_unknowns: int | None = None,
    k: int | None = None,
    weights: names.WeightsName | None = None,
    solver: names.SolverName | None = None,
    epsilon: float | names.Auto | None = UNSET,
    eta: names.EtaName | Callable[[Array], Array] | None = None,
    resolution: float | None = None,
) -> Regression:
    """Extend ``values``, given at the ``labelled`` rows (indices or a mask) of (n, d) ``points``, to every point.

    The result minimises a p-Dirichlet energy, and stays within the range of ``values``. ``method`` is

    - "continuum" (d <= 3, p > d): estimate the density on ``bounds``, then solve at a cost that does not grow with
      n. Options: ``density`` ("kde", "skde" or a function), ``bandwidth``, ``kernel``, ``boundary``, ``knots``,
      ``smoothing``, and those of ``solve_continuum``;
    - "nonlocal" (d <= 3): the same density options, and those of ``solve_nonlocal``;
    - "graph" (any d): ``k`` and ``weights``, or ``epsilon`` and ``eta``, and the options of ``solve_graph``;
    - "auto": by d, n, the labels and the options given. ``report["method"]`` says what ran.

    Every method takes

    - ``metric``: "euclidean", "cosine" (which takes sparse rows too) or "lonlat" (degrees on a sphere);
    - ``search``, for neighbours: "exact", "approximate", or "auto" for exact unless that would be slow;
    - ``noise``: None keeps the labels exact. A number lets them be wrong, and "auto" cross-validates it.
      ``report["overruled"]`` lists the likely mistakes;
    - ``features``, for a 3-D scan: "shape" compares points by their surroundings and not by their positions, and
      "auto" lets the labels decide.

    ``p`` is d + 1 by default, or 3 on a graph. Given a Dask array or DataFrame, the results are lazy Dask arrays.

    >>> fit = regress([0.0, 1.0, 2.0, 3.0, 4.0], [0, 4], [10.0, 20.0])
    >>> fit.values[[0, 2, 4]].round(1)
    array([10., 15., 20.])
    """
    options, watch = checked(locals()), Stopwatch()
    cloud = as_cloud(points, sparse=METRICS[options.metric].sparse)
    labelled, values = aligned(points, labelled, values)
    rows = checks.label_rows(labelled, cloud.n)
    labels = Labels(Targets.of_values(values, len(rows)), rows)
    result = Regression(*learn(Task(cloud, labels, classes=False, columns=column_names(points), watch=watch), options))
    watch.lap("evaluate")
    return result


@suggesting
def classify(
    points: Any,
    labelled: Any,
    classes: Any,
    p: float | None = None,
    method: names.MethodName = "auto",
    bounds: Any = None,
    *,
    metric: names.MetricName = "euclidean",
    search: names.SearchName = "auto",
    noise: float | names.Auto | None = None,
    features: names.FeaturesName | None = None,
    density: names.DensityName | DensityFunction | None = None,
    bandwidth: Any = None,
    kernel: names.KernelName | None = None,
    boundary: names.BoundaryName | None = None,
    knots: int | None = None,
    smoothing: float | names.Auto | None = None,
    tol: float | None = None,
    max_steps: int | None = None,
    floor: float | None = None,
    scheme: names.SchemeName | None = None,
    nodes: int | None = None,
    max_unknowns: int | None = None,
    k: int | None = None,
    weights: names.WeightsName | None = None,
    solver: names.SolverName | None = None,
    epsilon: float | names.Auto | None = UNSET,
    eta: names.EtaName | Callable[[Array], Array] | None = None,
    resolution: float | None = None,
) -> Classification:
    """Extend ``classes`` of any type, given at the ``labelled`` rows of ``points``, to every point.

    Each class's indicator is extended as by ``regress``, whose options apply, and the highest score wins.
    There is one more ``method``, "poisson", which "auto" picks in high dimension. It takes the options of a graph.

    >>> classify([0.0, 0.1, 0.2, 5.0, 5.1, 5.2], [0, 5], ["low", "high"]).labels.tolist()
    ['low', 'low', 'low', 'high', 'high', 'high']
    """
    options, watch = checked(locals()), Stopwatch()
    cloud = as_cloud(points, sparse=METRICS[options.metric].sparse)
    labelled, classes = aligned(points, labelled, classes)
    rows = checks.label_rows(labelled, cloud.n)
    distinct, targets = label_classes(classes, len(rows))
    task = Task(cloud, Labels(targets, rows), classes=True, columns=column_names(points), watch=watch)
    result = Classification(*learn(task, options), distinct)
    watch.lap("evaluate")
    return result


def load(path: str | PathLike[str]) -> Any:
    """The ``Classification`` or ``Regression`` that ``save`` wrote. It predicts, but has no fitted points.

    Loading runs no code from the file. One that is damaged, foreign or from a newer version raises ValueError.
    """
    model, classes = read_model(Path(path))
    return Regression(model, None) if classes is None else Classification(model, None, classes)
