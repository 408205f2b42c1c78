"""Points and a few labels in, every point labelled."""

from os import PathLike
from pathlib import Path
from typing import Any, Unpack

from .._core import checks, scalars
from .._core.conventions import refuse_code
from .._core.inputs import aligned, as_positions, as_suggested, lazy_index_of
from .._core.labels import Labels, Targets, class_fractions, label_classes
from .._core.options import AllKeywords, Keywords, MethodName, checked, documented, public
from .._core.reporting import Stopwatch
from .._core.storage import stored
from .._core.types import Array
from .feature_spaces.metrics import METRICS
from .model import read_model
from .pipeline import first_suggestions, learn, learn_columns
from .results import Classification, Regression
from .spaces import Spaces, as_attributes, coordinate_names, own_cloud, refuse_counter


@stored("prepared cloud")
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

    def __repr__(self) -> str:
        cloud = self._spaces.cloud
        return f"<PreparedCloud: {cloud.n:,} points in {cloud.dimension}-D>"

    @documented
    def classify(self, labelled: Any, classes: Any, *, priors: Any = None) -> Classification:
        """Extend classes to every point, as ``fastpdessl.classify`` does.

        Parameters
        ----------
        {labelled}
        {classes}
        {priors}

        Returns
        -------
        Classification
            The class and the scores of every point.
        """
        watch = Stopwatch()
        labelled, classes = aligned(self._index, labelled, classes)
        rows = checks.label_rows(labelled, self._spaces.cloud.n)
        distinct, targets = label_classes(classes, len(rows), self._spaces.cloud.n)
        fit = learn(self._spaces, Labels(targets, rows, None, True, class_fractions(priors, distinct.tolist())), watch)
        result = Classification(fit.model, fit, distinct)._evaluated(self._index)
        watch.lap("evaluate")
        return result

    @documented
    def regress(self, labelled: Any, values: Any) -> Regression:
        """Extend values to every point, as ``fastpdessl.regress`` does.

        Parameters
        ----------
        {labelled}
        {values}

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

    @documented
    def suggest(self, count: int = 10, *, exclude: Any = None) -> Array:
        """Say where to put the first labels: on rows that stand for many others.

        Parameters
        ----------
        {suggestions}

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
    {points}
    {attributes}
    {p_method_bounds}
    {options}

    Returns
    -------
    PreparedCloud
        It has ``classify``, ``regress`` and ``suggest``.

    {paper}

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
    method: MethodName = "auto",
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
    {points}
    {labelled}
    {values}
    {p_method_bounds}
    {attributes}
    {options}

    Returns
    -------
    Regression
        The value of every point. For Dask points it is a lazy Dask array.

    {paper}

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
    method: MethodName = "auto",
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
    {points}
    {labelled}
    {classes}
    {p_method_bounds}
    {attributes}
    {priors}
    {options}

    Returns
    -------
    Classification
        The class and the scores of every point. For Dask points they are lazy Dask arrays.

    {paper}
    {poisson_learning}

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
