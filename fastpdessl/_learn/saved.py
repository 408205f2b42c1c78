"""A model as the contents of a saved file. docs/models.md describes the format."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from .._base import scalars
from .._base.results import summary
from .._base.types import Array, State
from .._continuum.fields.field import Field
from .._continuum.fields.sparse_field import SparseField
from .._continuum.fields.tensor_field import TensorField
from .._gate import checks
from .._graph.top_scores import TopScores
from .._predictors.blend import Blend
from .._predictors.by_part import ByPart
from .._predictors.calibration import Calibration, Temperature
from .._predictors.columns import Columns
from .._predictors.local_kriging import ErrorBars, LocalKriging
from .._predictors.on_field import WithOutliers
from .._predictors.on_nodes import Interpolant
from .._predictors.radial import RadialSum
from .._predictors.reach import Reach
from .._predictors.reweighted import Reweighted
from .._predictors.tabulated import Tabulated
from .._search.cells import CellIndex
from .._spaces.cosine import Directions
from .._spaces.interface import Euclidean
from .._spaces.lonlat import Sphere, Stereographic
from .._spaces.metrics import METRICS
from .._spaces.shape import Shape
from .._spaces.standardised import Standardised
from .._store import archive, classes
from .model import Model

# The names are part of the format. A class may move or change, but its name and its state must keep their meaning.
PARTS: dict[str, type[archive.Part]] = {
    "field": Field,
    "sparse field": SparseField,
    "tensor field": TensorField,
    "field with strays": WithOutliers,
    "nodes": Interpolant,
    "euclidean": Euclidean,
    "directions": Directions,
    "shape": Shape,
    "sphere": Sphere,
    "stereographic": Stereographic,
    "standardised": Standardised,
    "top scores": TopScores,
    "cell index": CellIndex,
    "radial sum": RadialSum,
    "calibration": Calibration,
    "temperature": Temperature,
    "blend": Blend,
    "local kriging": LocalKriging,
    "reach": Reach,
    "error bars": ErrorBars,
    "columns": Columns,
    "reweighted": Reweighted,
    "tabulated": Tabulated,
    "by part": ByPart,
}


_PARTS_OF_A_MODEL = ("space", "predictor", "calibration", "reach", "error_bars", "no_error_bars")


class Saved(NamedTuple):
    model: Model
    classes: Array | None
    """The classes, or None if the model predicts values."""


def _parts(model: Model) -> State:
    return {name: getattr(model, name) for name in _PARTS_OF_A_MODEL}


def write_model(path: Path, model: Model, names: Array | None) -> None:
    contents = {
        "dimension": model.dimension,
        "columns": model.columns,
        "classes": None if names is None else classes.encode(names),
        **_parts(model),
        "elsewhere": model.elsewhere and _parts(model.elsewhere),
        "report": model.report,
    }
    archive.write(path, contents, PARTS)


def _require_agreement(model: Model, names: Array | None) -> None:
    """Each part has checked itself. A part in another's place lacks what is asked of it, which is damage too."""
    d = scalars.whole(model.dimension, "the dimension")
    predictor: Any = model.predictor
    taken, given = model.space.dimensions(d)
    checks.require(callable(predictor.winners), "it has no predictor")
    checks.require(taken == d and given == predictor.shape[0], f"its parts disagree with its dimension, {d}")
    checks.require(names is None or names.ndim == 1, "its classes are no list")
    several = isinstance(predictor, Columns)
    wanted = len(names) if names is not None else predictor.shape[1] if several else 1
    checks.require(predictor.shape[1] == wanted, "its classes and its scores differ in number")
    columns = model.columns or ("",)
    checks.require(
        len(columns) <= d and all(isinstance(name, str) for name in columns), "its columns are no names of coordinates"
    )
    if model.calibration is not None:
        least = 1.0 if isinstance(model.calibration, Temperature) else model.calibration.chances.min()
        checks.require(
            predictor.shape[1] > 1 and least >= 1 / predictor.shape[1], "its calibration is not of its classes"
        )
    judges = [model.reach.sites] if model.reach else []
    if bars := model.error_bars:
        checks.require(bars.shape[1] == wanted, "its error bars and its values differ in number")
        judges += [part.kriging.sites for part in (bars.parts if isinstance(bars, Columns) else [bars])]
    for sites in judges:
        checks.require(
            sites.points.shape[0] > 0 and 0 < sites.points.shape[1] <= given, "its labels are of another space"
        )
    located = isinstance(model.space, Shape) and model.space.picks is not None
    checks.require(located == bool(model.elsewhere), "its model for other scans is missing, or has no place")
    if model.elsewhere:
        _require_agreement(model.elsewhere, names)
    report = model.report
    checks.require(
        isinstance(report["converged"], bool) and report.get("metric", "euclidean") in METRICS, "its report is wrong"
    )
    summary(model, report)


def read_model(path: Path) -> Saved:
    with archive.read(path, PARTS) as contents:
        model = Model(
            predictor=contents["predictor"],
            dimension=contents["dimension"],
            report=contents["report"],
            columns=tuple(contents["columns"]) if contents["columns"] else None,
            space=contents["space"],
        )
        model = replace(model, **{name: contents[name] for name in _PARTS_OF_A_MODEL if name in contents})
        if other := contents.get("elsewhere"):
            model = replace(model, elsewhere=replace(model, **{name: other[name] for name in _PARTS_OF_A_MODEL}))
        names = None if contents["classes"] is None else classes.decode(contents["classes"])
        _require_agreement(model, names)
        return Saved(model, names)
