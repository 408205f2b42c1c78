"""What a fit keeps, and that as the contents of a saved file. docs/models.md describes the format."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from .._core import archive, checks, scalars
from .._core.archive import decode_classes, encode_classes
from .._core.clouds import Cloud
from .._core.reporting import warn
from .._core.storage import stored, summary
from .._core.types import Array, Report, State
from .._scans.attributes import Attributes, Scales
from .._scans.tiles import Workspace
from .feature_spaces import Euclidean, Space
from .feature_spaces.metrics import METRICS, Directions
from .feature_spaces.shape import Shape
from .predictors import Predictor
from .predictors.calibration import Calibration, Reach, Temperature
from .predictors.combined import Columns
from .predictors.kriging import ErrorBars, Tabulated

_AS_GIVEN = Euclidean()


_PARTS_OF_A_MODEL = ("space", "predictor", "calibration", "reach", "error_bars", "no_error_bars")


@stored("model")
@dataclass(frozen=True)
class Model:
    predictor: Predictor
    dimension: int
    report: Report
    columns: tuple[str, ...] | None = None
    """The names of the coordinates, if they had any."""
    own: Predictor | None = None
    """Answers at the rows that were fitted. A saved model has none."""
    space: Space = _AS_GIVEN
    """Where the predictors work."""
    calibration: Calibration | None = None
    reach: Reach | None = None
    error_bars: ErrorBars | Tabulated | Columns | None = None
    no_error_bars: str = "the model is from a release that had none; fit it again"
    """The reason, if there are no error bars."""
    elsewhere: "Model | None" = None
    """For a scan whose positions count: the model by shape alone, which labels other scans."""

    @property
    def attributes(self) -> Scales | None:
        return self.space.attributes if isinstance(self.space, Shape) else None

    @property
    def takes_sparse_rows(self) -> bool:
        return isinstance(self.space, Directions)

    def require_error_bars(self) -> ErrorBars | Tabulated | Columns:
        if not self.error_bars:
            raise ValueError(f"there are no error bars: {self.no_error_bars}")
        return self.error_bars

    def in_feature_space(
        self, cloud: Cloud, attributes: Attributes | None, workspace: Workspace | None = None
    ) -> tuple["Model", Cloud]:
        """The model that suits new points, and the points in its space."""
        if attributes and not self.attributes:
            warn("the model uses no attributes, so these are left out")
        if not isinstance(self.space, Shape):
            return self, self.space.apply(cloud)
        if self.elsewhere and not self.space.holds_its_picks(cloud):
            return self.elsewhere.in_feature_space(cloud, attributes, workspace)
        return self, self.space.apply(cloud, attributes, workspace)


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
        "classes": None if names is None else encode_classes(names),
        **_parts(model),
        "elsewhere": model.elsewhere and _parts(model.elsewhere),
        "report": model.report,
    }
    archive.write(path, contents)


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
        least = 1.0 if isinstance(model.calibration, Temperature) else vars(model.calibration)["chances"].min()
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
    with archive.read(path) as contents:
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
        names = None if contents["classes"] is None else decode_classes(contents["classes"])
        _require_agreement(model, names)
        return Saved(model, names)
