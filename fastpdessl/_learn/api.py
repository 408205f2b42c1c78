"""Points and a few labels in, every point labelled."""

from os import PathLike
from pathlib import Path
from typing import Any, Unpack

from .._base import scalars
from .._base.progress import Stopwatch
from .._base.types import Array, State
from .._gate import checks
from .._gate.frames import aligned, as_positions, as_suggested, lazy_index_of
from .._gate.labels import Labels, Targets, class_shares, label_classes
from .._gate.no_data import refuse_code
from .._options import names
from .._options.signatures import public
from .._options.table import AllKeywords, Keywords, checked
from .._spaces.metrics import METRICS
from .inputs import as_attributes, coordinate_names, own_cloud, refuse_counter
from .pipeline import first_suggestions, learn, learn_columns
from .results import Classification, Regression
from .saved import read_model
from .spaces import Spaces


class PreparedCloud:
    """Points with the work that needs no label, ready for any number of fits.

    ``prepare`` makes one. It may be used from several threads at once, and no fit changes an earlier one.

    Examples
    --------
    >>> cloud = prepare([0.0, 0.1, 0.2, 5.0, 5.1, 5.2])
    >>> cloud.classify([0, 5], ["low", "high"]).labels[[1, 4]].tolist()
    ['low', 'high']
    """

    _spaces: Spaces
    _index: Any

    def __setstate__(self, state: State) -> None:
        vars(self).update({"_spaces" if name == "_pipeline" else name: value for name, value in state.items()})

    def __repr__(self) -> str:
        cloud = self._spaces.cloud
        return f"<PreparedCloud: {cloud.n:,} points in {cloud.dimension}-D>"

    def classify(self, labelled: Any, classes: Any, *, priors: Any = None) -> Classification:
        """Extend classes to every point, as ``fastpdessl.classify`` does.

        Parameters
        ----------
        labelled : array-like of shape (m,) or (n,)
            The labelled rows, as indices or as a mask.
        classes : array-like of shape (m,)
            Their classes, of any type.
        priors : dict or array-like of shape (classes,), optional
            The known share of the points that each class has, by class or in the order of ``classes``. The scores are
            scaled to give those shares. A class that a dict leaves out takes what it wins.

        Returns
        -------
        Classification
            The class and the scores of every point.
        """
        watch = Stopwatch()
        labelled, classes = aligned(self._index, labelled, classes)
        rows = checks.label_rows(labelled, self._spaces.cloud.n)
        distinct, targets = label_classes(classes, len(rows), self._spaces.cloud.n)
        fit = learn(self._spaces, Labels(targets, rows, None, True, class_shares(priors, distinct.tolist())), watch)
        result = Classification(fit.model, fit, distinct)._evaluated(self._index)
        watch.lap("evaluate")
        return result

    def regress(self, labelled: Any, values: Any) -> Regression:
        """Extend values to every point, as ``fastpdessl.regress`` does.

        Parameters
        ----------
        labelled : array-like of shape (m,) or (n,)
            The labelled rows, as indices or as a mask.
        values : array-like of shape (m,) or (m, k)
            Their values. Each of several columns, as of soft labels, is fitted as it would be alone.

        Returns
        -------
        Regression
            The value of every point.
        """
        watch = Stopwatch()
        labelled, values = aligned(self._index, labelled, values)
        rows = checks.label_rows(labelled, self._spaces.cloud.n)
        columns = checks.value_columns(values, len(rows)).T[:, :, None]
        for column in columns:
            refuse_code(column, "leave those rows out, or shift all the values if it was measured")
        fit = learn_columns(self._spaces, [Labels(Targets.of_table(column), rows) for column in columns], watch)
        result = Regression(fit.model, fit)._evaluated(self._index)
        watch.lap("evaluate")
        return result

    def suggest(self, count: int = 10, *, exclude: Any = None) -> Array:
        """Say where to put the first labels: on rows that stand for many others.

        Parameters
        ----------
        count : int, default=10
            How many rows are wanted.
        exclude : array-like of int or bool, optional
            Rows not to suggest, as positions or as a mask, such as those that a person could not label.

        Returns
        -------
        ndarray of int
            Distinct rows, counted from 0, the best first. There are fewer only if no more are left.
        """
        barred = checks.excluded_rows(as_positions(self._index, exclude, "exclude"), self._spaces.cloud.n)
        return as_suggested(self._index, first_suggestions(self._spaces, scalars.whole(count, "count"), barred))


@public
def prepare(points: Any, *, attributes: Any = None, **options: Unpack[AllKeywords]) -> PreparedCloud:
    """Get points ready for rounds of labels.

    Features, density, neighbours and graph need no label. Each is made when it is first needed, and then kept.

    Parameters
    ----------
    points : array-like of shape (n, d)
        An array, a table, a column of vectors, a sparse matrix (for the cosine metric), or a Dask array or DataFrame.
        An array of over 32 MB is not copied, and ``scores`` and ``std`` may need it unchanged.
    attributes : array-like of shape (n, a), optional
        What a scan records of each point, such as intensity and colour. They imply ``features="shape"``.
    p : float, optional
        The exponent (default: d + 1, or 3 on a graph).
    method : {"auto", "continuum", "graph", "poisson", "nonlocal", "kriging"}, default="auto"
        The method; auto chooses by the points, the labels and the other options.
    bounds : array-like of shape (d, 2), optional
        The domain (default: a box around each far part of the cloud, less outliers).
    metric : {"auto", "euclidean", "seuclidean", "cosine", "lonlat"}, default="auto"
        The distance: cosine for embeddings; auto takes lonlat for columns named so, and seuclidean for mixed units.
    search : {"auto", "exact", "approximate"}, default="auto"
        The search for neighbours; auto is approximate if exact would be slow.
    noise : float or "auto", optional
        Lets labels be wrong: by how much, or auto to cross-validate that.
    features : {"position", "shape", "auto"}, optional
        Whether a scan's points are alike by position or by shape; auto, the default for classes, weighs both.
    density : {"kde", "skde"} or callable, optional
        The kernel estimate (default), or a spline through it.
    bandwidth : float or array-like, optional
        A length, or one for each axis (default: cross-validated).
    kernel : {"gaussian", "epanechnikov", "uniform"}, optional
        The kernel of the density estimate (default: gaussian).
    boundary : {"reflect", "linear", "none"}, optional
        What the density estimate does at the bounds.
    knots : int, optional
        The spline's knots on each axis (default: 64, or 32 in 3-D).
    smoothing : float or "auto", optional
        The spline's lambda, or auto.
    tol : float, optional
        The error aimed at, as a share of the labels' range.
    max_steps : int, optional
        The limit on the solver's steps.
    floor : float, optional
        Continuum or nonlocal: the least density, as a share of its mean (default: 0.001, and less above p = 3).
    scheme : {"weak", "collocation"}, optional
        Continuum: the weak form (default), or the paper's collocation.
    nodes : int, optional
        Collocation: Chebyshev nodes a side (default: 10).
    max_unknowns : int, optional
        Continuum: the limit on the mesh.
    k : int, optional
        Graph or poisson: neighbours (default: 10, or 15 in high dimension).
    weights : {"gaussian", "uniform", "density", "shared"}, optional
        Graph or poisson: the edges' weights (default: by the data).
    sample : int, optional
        Graph or poisson: fit on this many rows and predict the rest (default: all that fit in memory).
    solver : {"auto", "lu", "multigrid", "gradient-descent", "nesterov", "adam"}, optional
        Graph: Newton's linear solver, or a first-order method.
    epsilon : float or "auto", optional
        Graph or nonlocal: the radius of interaction, or auto.
    eta : {"indicator", "gaussian"} or callable, optional
        The weight function that goes with epsilon (default: indicator).
    resolution : float, optional
        Nonlocal: lattice cells to an epsilon.

    Returns
    -------
    PreparedCloud
        It has ``classify``, ``regress`` and ``suggest``.

    References
    ----------
    .. [1] O. M. Crook, T. Hurst, C.-B. Schönlieb, M. Thorpe and K. C. Zygalakis, "PDE-Inspired Algorithms
       for Semi-Supervised Learning on Point Clouds", 2019.

    Examples
    --------
    >>> cloud = prepare([0.0, 0.1, 0.2, 5.0, 5.1, 5.2])
    >>> rows = sorted(cloud.suggest(2))
    >>> cloud.classify(rows, ["low", "high"]).labels.tolist()
    ['low', 'low', 'low', 'high', 'high', 'high']
    """
    settings = checked(options)
    cloud = own_cloud(points, sparse=settings.metric != "auto" and METRICS[settings.metric].sparse)
    columns = coordinate_names(points, cloud)
    if settings.metric == "auto":
        refuse_counter(cloud, columns)
    prepared = PreparedCloud()
    prepared._spaces = Spaces(cloud, settings, columns, as_attributes(attributes, points, cloud))
    prepared._index = lazy_index_of(points)
    return prepared


@public
def regress(
    points: Any,
    labelled: Any,
    values: Any,
    p: float | None = None,
    method: names.MethodName = "auto",
    bounds: Any = None,
    *,
    attributes: Any = None,
    **options: Unpack[Keywords],
) -> Regression:
    """Extend values, given at a few rows, to every point.

    The result stays within the range of the values. "continuum" (d <= 3, p > d) minimises a p-Dirichlet energy at a
    cost that does not grow with n, "graph" does so in any dimension, and "nonlocal" lies between the two. Under "auto",
    held-out labels weigh the minimiser against "kriging". ``report["method"]`` and ``report["learners"]`` say what ran.

    Parameters
    ----------
    points : array-like of shape (n, d)
        An array, a table, a column of vectors, a sparse matrix (for the cosine metric), or a Dask array or DataFrame.
        An array of over 32 MB is not copied, and ``scores`` and ``std`` may need it unchanged.
    labelled : array-like of shape (m,) or (n,)
        The labelled rows, as indices or as a mask.
    values : array-like of shape (m,) or (m, k)
        Their values. Each of several columns, as of soft labels, is fitted as it would be alone.
    p : float, optional
        The exponent (default: d + 1, or 3 on a graph).
    method : {"auto", "continuum", "graph", "poisson", "nonlocal", "kriging"}, default="auto"
        The method; auto chooses by the points, the labels and the other options.
    bounds : array-like of shape (d, 2), optional
        The domain (default: a box around each far part of the cloud, less outliers).
    attributes : array-like of shape (n, a), optional
        What a scan records of each point, such as intensity and colour. They imply ``features="shape"``.
    metric : {"auto", "euclidean", "seuclidean", "cosine", "lonlat"}, default="auto"
        The distance: cosine for embeddings; auto takes lonlat for columns named so, and seuclidean for mixed units.
    search : {"auto", "exact", "approximate"}, default="auto"
        The search for neighbours; auto is approximate if exact would be slow.
    noise : float or "auto", optional
        Lets labels be wrong: by how much, or auto to cross-validate that.
    features : {"position", "shape", "auto"}, optional
        Whether a scan's points are alike by position or by shape; auto, the default for classes, weighs both.
    density : {"kde", "skde"} or callable, optional
        The kernel estimate (default), or a spline through it.
    bandwidth : float or array-like, optional
        A length, or one for each axis (default: cross-validated).
    kernel : {"gaussian", "epanechnikov", "uniform"}, optional
        The kernel of the density estimate (default: gaussian).
    boundary : {"reflect", "linear", "none"}, optional
        What the density estimate does at the bounds.
    knots : int, optional
        The spline's knots on each axis (default: 64, or 32 in 3-D).
    smoothing : float or "auto", optional
        The spline's lambda, or auto.
    tol : float, optional
        The error aimed at, as a share of the labels' range.
    max_steps : int, optional
        The limit on the solver's steps.
    floor : float, optional
        Continuum or nonlocal: the least density, as a share of its mean (default: 0.001, and less above p = 3).
    scheme : {"weak", "collocation"}, optional
        Continuum: the weak form (default), or the paper's collocation.
    nodes : int, optional
        Collocation: Chebyshev nodes a side (default: 10).
    max_unknowns : int, optional
        Continuum: the limit on the mesh.
    k : int, optional
        Graph or poisson: neighbours (default: 10, or 15 in high dimension).
    weights : {"gaussian", "uniform", "density", "shared"}, optional
        Graph or poisson: the edges' weights (default: by the data).
    sample : int, optional
        Graph or poisson: fit on this many rows and predict the rest (default: all that fit in memory).
    solver : {"auto", "lu", "multigrid", "gradient-descent", "nesterov", "adam"}, optional
        Graph: Newton's linear solver, or a first-order method.
    epsilon : float or "auto", optional
        Graph or nonlocal: the radius of interaction, or auto.
    eta : {"indicator", "gaussian"} or callable, optional
        The weight function that goes with epsilon (default: indicator).
    resolution : float, optional
        Nonlocal: lattice cells to an epsilon.

    Returns
    -------
    Regression
        The value of every point. For Dask points it is a lazy Dask array.

    References
    ----------
    .. [1] O. M. Crook, T. Hurst, C.-B. Schönlieb, M. Thorpe and K. C. Zygalakis, "PDE-Inspired Algorithms
       for Semi-Supervised Learning on Point Clouds", 2019.

    Examples
    --------
    >>> fit = regress([0.0, 1.0, 2.0, 3.0, 4.0], [0, 4], [10.0, 20.0])
    >>> fit.values[[0, 2, 4]].round(1)
    array([10., 15., 20.])
    """
    return prepare(points, attributes=attributes, p=p, method=method, bounds=bounds, **options).regress(
        labelled, values
    )


@public
def classify(
    points: Any,
    labelled: Any,
    classes: Any,
    p: float | None = None,
    method: names.MethodName = "auto",
    bounds: Any = None,
    *,
    attributes: Any = None,
    priors: Any = None,
    **options: Unpack[Keywords],
) -> Classification:
    """Extend classes, given at a few rows, to every point.

    Each class's indicator is extended as by ``regress``, and the highest score wins. There is one more method,
    "poisson", from which "auto" starts in high dimension. Under "auto" the scores are calibrated probabilities.

    Parameters
    ----------
    points : array-like of shape (n, d)
        An array, a table, a column of vectors, a sparse matrix (for the cosine metric), or a Dask array or DataFrame.
        An array of over 32 MB is not copied, and ``scores`` and ``std`` may need it unchanged.
    labelled : array-like of shape (m,) or (n,)
        The labelled rows, as indices or as a mask.
    classes : array-like of shape (m,)
        Their classes, of any type.
    p : float, optional
        The exponent (default: d + 1, or 3 on a graph).
    method : {"auto", "continuum", "graph", "poisson", "nonlocal", "kriging"}, default="auto"
        The method; auto chooses by the points, the labels and the other options.
    bounds : array-like of shape (d, 2), optional
        The domain (default: a box around each far part of the cloud, less outliers).
    attributes : array-like of shape (n, a), optional
        What a scan records of each point, such as intensity and colour. They imply ``features="shape"``.
    priors : dict or array-like of shape (classes,), optional
        The known share of the points that each class has, by class or in the order of ``classes``. The scores are
        scaled to give those shares. A class that a dict leaves out takes what it wins.
    metric : {"auto", "euclidean", "seuclidean", "cosine", "lonlat"}, default="auto"
        The distance: cosine for embeddings; auto takes lonlat for columns named so, and seuclidean for mixed units.
    search : {"auto", "exact", "approximate"}, default="auto"
        The search for neighbours; auto is approximate if exact would be slow.
    noise : float or "auto", optional
        Lets labels be wrong: by how much, or auto to cross-validate that.
    features : {"position", "shape", "auto"}, optional
        Whether a scan's points are alike by position or by shape; auto, the default for classes, weighs both.
    density : {"kde", "skde"} or callable, optional
        The kernel estimate (default), or a spline through it.
    bandwidth : float or array-like, optional
        A length, or one for each axis (default: cross-validated).
    kernel : {"gaussian", "epanechnikov", "uniform"}, optional
        The kernel of the density estimate (default: gaussian).
    boundary : {"reflect", "linear", "none"}, optional
        What the density estimate does at the bounds.
    knots : int, optional
        The spline's knots on each axis (default: 64, or 32 in 3-D).
    smoothing : float or "auto", optional
        The spline's lambda, or auto.
    tol : float, optional
        The error aimed at, as a share of the labels' range.
    max_steps : int, optional
        The limit on the solver's steps.
    floor : float, optional
        Continuum or nonlocal: the least density, as a share of its mean (default: 0.001, and less above p = 3).
    scheme : {"weak", "collocation"}, optional
        Continuum: the weak form (default), or the paper's collocation.
    nodes : int, optional
        Collocation: Chebyshev nodes a side (default: 10).
    max_unknowns : int, optional
        Continuum: the limit on the mesh.
    k : int, optional
        Graph or poisson: neighbours (default: 10, or 15 in high dimension).
    weights : {"gaussian", "uniform", "density", "shared"}, optional
        Graph or poisson: the edges' weights (default: by the data).
    sample : int, optional
        Graph or poisson: fit on this many rows and predict the rest (default: all that fit in memory).
    solver : {"auto", "lu", "multigrid", "gradient-descent", "nesterov", "adam"}, optional
        Graph: Newton's linear solver, or a first-order method.
    epsilon : float or "auto", optional
        Graph or nonlocal: the radius of interaction, or auto.
    eta : {"indicator", "gaussian"} or callable, optional
        The weight function that goes with epsilon (default: indicator).
    resolution : float, optional
        Nonlocal: lattice cells to an epsilon.

    Returns
    -------
    Classification
        The class and the scores of every point. For Dask points they are lazy Dask arrays.

    References
    ----------
    .. [1] O. M. Crook, T. Hurst, C.-B. Schönlieb, M. Thorpe and K. C. Zygalakis, "PDE-Inspired Algorithms
       for Semi-Supervised Learning on Point Clouds", 2019.
    .. [2] J. Calder, B. Cook, M. Thorpe and D. Slepčev, "Poisson Learning: Graph Based Semi-Supervised
       Learning at Very Low Label Rates", 2020.

    Examples
    --------
    >>> classify([0.0, 0.1, 0.2, 5.0, 5.1, 5.2], [0, 5], ["low", "high"]).labels.tolist()
    ['low', 'low', 'low', 'high', 'high', 'high']
    """
    return prepare(points, attributes=attributes, p=p, method=method, bounds=bounds, **options).classify(
        labelled, classes, priors=priors
    )


def load(path: str | PathLike[str]) -> Any:
    """Read a model that ``save`` wrote. No code from the file is run.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    Classification or Regression
        It predicts, but has no fitted points.

    Raises
    ------
    ValueError
        If the file is damaged, foreign or from a newer version.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     regress([0.0, 1.0, 2.0], [0, 2], [10.0, 20.0]).save(f"{folder}/line.model")
    ...     load(f"{folder}/line.model").predict([2.0])
    array([20.])
    """
    model, classes = read_model(Path(path))
    return Regression(model, None) if classes is None else Classification(model, None, classes)
