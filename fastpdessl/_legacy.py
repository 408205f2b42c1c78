"""All that only opens the pickles and model files of releases up to 0.5.0.

Those pickles name each class by the module that it had then, and hold its attributes as they were. The package imports
this module first, so it imports the rest only when something old is opened.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from hashlib import blake2b
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, Self

from ._core.storage import find, model_part
from ._core.types import Array, State

_GONE = """
_base.errors _base.once _checks _cloud _clouds.cloud _clouds.mapped _clouds.partitioned _clouds.sparse
_continuum.collocation.flow _continuum.collocation.kernels _continuum.estimate _continuum.evaluation
_continuum.fields.evaluation _continuum.fields.field _continuum.fields.sparse_field _continuum.fields.tensor_field
_continuum.fields.tree _continuum.frame _continuum.mesh _continuum.non_local.solve _continuum.on_mesh _continuum.plan
_continuum.refinement _continuum.settings _continuum.sparse_field _continuum.tensor_field _continuum.weak.estimate
_continuum.weak.on_mesh _continuum.weak.refinement _dask _energies _eta _gate.checks _gate.labels _graph.build
_graph.eta _graph.kernels _graph.problem _graph.top_scores _labels _learn.by_density _learn.by_graph
_methods.calibration _methods.kriging _methods.on_field _methods.on_nodes _neighbours _options.table _predictors.blend
_predictors.calibration _predictors.columns _predictors.local_kriging _predictors.on_field _predictors.on_nodes
_predictors.radial _predictors.reach _predictors.reweighted _predictors.tabulated _scans.cloud _scans.workspace
_solvers.pinning _spaces.cosine _spaces.interface _spaces.lonlat _spaces.shape _spaces.standardised
"""
_RENAMED = {"WithStrays": "WithOutliers", "Pipeline": "Spaces"}


class OldModules:
    """The last resort of ``import``: it makes a module that is gone when a pickle asks for it, and no other."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, rest = name.partition(".")
        loader: Any = self
        is_gone = package == "fastpdessl" and any(f"{old}.".startswith(f"{rest}.") for old in _GONE.split())
        return ModuleSpec(name, loader, is_package=True) if is_gone else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = old_name


def old_name(name: str) -> Any:
    """What a pickle means by a name, in whichever module."""
    package = import_module("fastpdessl")
    if name in package.__all__:
        return getattr(package, name)
    today = _RENAMED.get(name, name)
    if name.startswith("__") or not (found := _RETIRED.get(name) or find(lambda _, kind: kind.__name__ == today)):
        raise AttributeError(f"no release of fastpdessl has pickled {name!r}")
    return found


@model_part("calibration")
@dataclass(frozen=True)
class Calibration:
    """How models of release 0.3.0 were calibrated: the chance that the winner is right, as a curve in its margin."""

    knots: Array
    """Margins, rising from 0 to 1."""
    chances: Array

    @classmethod
    def restore(cls, knots: Array, chances: Array) -> Self:
        import numpy as np

        from ._core import checks

        knots, chances = (checks.stored_floats(array, len(knots)) for array in (knots, chances))
        checks.require(
            knots[0] == 0 and knots[-1] == 1 and np.diff(knots).min() > 0, "the calibration's knots do not rise"
        )
        checks.require(0 < chances.min() <= chances.max() <= 1, "the calibration's chances are not from 0 to 1")
        return cls(knots, chances)

    def __call__(self, scores: Array) -> Array:
        """Calibrate the scores in place. The others share the rest as before, or more evenly if one would then win."""
        import numpy as np

        rows = np.arange(len(scores))
        winners = scores.argmax(axis=1)
        others = scores.shape[1] - 1
        best = scores[rows, winners]
        scores[rows, winners] = 0
        second = scores.max(axis=1)
        # Where no other class has any score, as at a label, the chance is 1.
        chance = np.where(best - second < 1, np.interp(best - second, self.knots, self.chances), 1.0)
        total = np.maximum(scores.sum(axis=1), 1e-300)
        room = 0.999 * chance / np.maximum(1 - chance, 1e-300) - 1 / others
        kept = np.clip(np.minimum(room, 1) / np.maximum(second / total - 1 / others, 1e-300), 0, 1) * (second > 0)
        scores /= total[:, None]
        scores *= ((1 - chance) * kept)[:, None]
        scores += ((1 - chance) * (1 - kept) / others)[:, None]
        scores[rows, winners] = chance
        return scores


class Retired:
    """Holds the attributes of an object whose class is gone, for its owner's new state to be made from."""


def _probability_rows(calibration: Calibration | None, predictor: Any, block: Any) -> Array:
    from ._learn.predictors.calibration import probabilities

    return probabilities(predictor.values(block.points, block.start), calibration).table


def _of_release_0_1(output: str, *arguments: Any) -> Array:
    *classes, model, own, block = arguments
    return old_name(output)(*classes, model.own if own else model.predictor, block)


# The functions are those that lazy Dask results call.
_RETIRED: dict[str, Any] = {
    "Evaluator": Retired,
    "Pins": Retired,
    "OptionError": ValueError,
    "_probability_rows": _probability_rows,
    "_score_rows": partial(_probability_rows, None),
    "_first_column": partial(_of_release_0_1, "_value_column"),
    "_scores": partial(_of_release_0_1, "_score_rows"),
    "_labels": partial(_of_release_0_1, "_class_column"),
}


def _model(model: Any) -> None:
    """In 0.1.0 it held the labels itself."""
    import numpy as np

    if "known" in (state := vars(model)):
        rows, table, known = state.pop("rows"), state.pop("targets"), state.pop("known")
        pinned = old_name("Pinned")(model.predictor, rows, old_name("Targets")(table, np.arange(len(rows))))
        state["own"] = old_name("AtNodes")(*known) if known else pinned


def _interpolant(interpolant: Any) -> None:
    """Before 0.3.0 it held a search, and a digest of the points in case the user changed them."""
    from ._search.copies import row_keys

    if isinstance(old := interpolant._nodes, old_name("Neighbours")):
        fingerprint = vars(interpolant).pop("_fingerprint", None)
        interpolant._nodes = old_name("Nodes")(old.points)
        if fingerprint and fingerprint != blake2b(row_keys(old.points).data).digest():
            interpolant._nodes._keys = ~row_keys(old.points)


def _spaces(spaces: Any) -> None:
    """Up to 0.4.0, some of the names began with an underscore. Up to 0.5.0, the default was by position."""
    state = vars(spaces)
    state.update({name.lstrip("_"): state.pop(name) for name in list(state)}, parts=old_name("Once")(), longitude=None)
    spaces.options = spaces.options.but(features=getattr(spaces.options, "features", None) or "position")


def _graph_energy(energy: Any) -> None:
    """Before 0.3.0 its edges were laid out for another kernel."""
    from scipy.sparse import csr_matrix

    from ._graph.graph import weight_matrix

    if evaluator := vars(energy).pop("_evaluator", None):
        old, p = vars(energy._problem), evaluator.p
        upper = csr_matrix((old["weights"] / (2 * p), (old["_heads"], old["_tails"])), old["matrix"].shape)
        energy._lay_out(weight_matrix(upper + upper.T), p)


def _feature_cloud(cloud: Any) -> None:
    """In 0.2.0 a scan had three features, and no attributes."""
    if "_shelf" in (state := vars(cloud)):
        features = old_name("Pieces")(state.pop("_shelf"), "features", state.pop("_edges"))
        state.update(_tables=[(features, slice(0, 3))], _axes=None)


_RENAMED_ATTRIBUTES = {"_pipeline": "_spaces", "_strays": "_outliers"}
_MIGRATIONS: dict[str, Callable[[Any], None]] = {
    "Model": _model,
    "Interpolant": _interpolant,
    "Spaces": _spaces,
    "GraphEnergy": _graph_energy,
    "FeatureCloud": _feature_cloud,
}


def set_old_state(item: Any, state: State) -> None:
    vars(item).update({_RENAMED_ATTRIBUTES.get(name, name): value for name, value in state.items()})
    if migrate := _MIGRATIONS.get(type(item).__name__):
        migrate(item)


def estimator_state(state: State, defaults: State) -> State:
    """An older estimator lacks the parameters that came later, and may hold some in a dictionary."""
    state = defaults | state
    options = state.pop("options", None) or {}
    return state | {name: value for name, value in options.items() if state.get(name) == defaults.get(name)}
