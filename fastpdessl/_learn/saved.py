"""A model as the contents of a saved file. docs/models.md describes the format."""

from pathlib import Path
from typing import NamedTuple

from .._base.types import Array
from .._continuum.field import Field
from .._continuum.sparse_field import SparseField
from .._continuum.tensor_field import TensorField
from .._methods.on_field import WithStrays
from .._methods.on_nodes import Interpolant
from .._spaces.cosine import Directions
from .._spaces.interface import Euclidean
from .._spaces.lonlat import Sphere, Stereographic
from .._spaces.shape import Shape
from .._store import archive, classes
from .model import Model

# The names are part of the format. A class may move or change, but its name and its state must keep their meaning.
PARTS: dict[str, type[archive.Part]] = {
    "field": Field,
    "sparse field": SparseField,
    "tensor field": TensorField,
    "field with strays": WithStrays,
    "nodes": Interpolant,
    "euclidean": Euclidean,
    "directions": Directions,
    "shape": Shape,
    "sphere": Sphere,
    "stereographic": Stereographic,
}


class Saved(NamedTuple):
    model: Model
    classes: Array | None
    """None if the model predicts values."""


def write_model(path: Path, model: Model, names: Array | None) -> None:
    contents = {
        "dimension": model.dimension,
        "columns": model.columns,
        "classes": None if names is None else classes.encode(names),
        "space": model.space,
        "predictor": model.predictor,
        "report": model.report,
    }
    archive.write(path, contents, PARTS)


def read_model(path: Path) -> Saved:
    with archive.read(path, PARTS) as contents:
        columns, names = contents["columns"], contents["classes"]
        model = Model(
            contents["predictor"],
            contents["dimension"],
            contents["report"],
            columns and tuple(columns),
            None,
            contents["space"],
        )
        return Saved(model, None if names is None else classes.decode(names))
