"""What `label` and `predict` share: a model's answers as columns of the output, and as a picture."""

from functools import partial

import numpy as np
import pyarrow as pa

from .._base.types import Array
from .._clouds.cloud import Block, Cloud
from .._io.formats import Format
from .._io.table import is_number, is_text
from .._io.text_output import defused
from .._learn.model import to_scores
from .._methods.interface import Predictor
from .job import Job
from .writing import Addition

_SCORES_AT_ONCE = 2**21


def _values(predictor: Predictor, block: Block) -> list[pa.Array]:
    return [pa.array(predictor.values(block.points, block.start)[:, 0])]


def _classes(predictor: Predictor, classes: pa.Array, block: Block) -> list[pa.Array]:
    step, (start, points, _) = _SCORES_AT_ONCE // len(classes), block
    winners, confidence = np.empty(len(points), np.int32), np.empty(len(points))
    for i in range(0, len(points), step):
        scores = to_scores(predictor.values(points[i : i + step], start + i))
        winners[i : i + step] = best = scores.argmax(axis=1)
        confidence[i : i + step] = np.take_along_axis(scores, best[:, None], 1)[:, 0]
    return [classes.take(winners), pa.array(confidence.round(6))]


def for_output(classes: pa.Array, typed: pa.Array, kind: Format) -> pa.Array:
    """The classes as the format will hold them. ``typed`` has numbers where ``classes`` may have their text."""
    if not kind.typed:
        return defused(classes) if is_text(classes.type) else classes
    if not (kind.holds_text or is_number(typed.type)):
        raise ValueError(
            f"{kind.name} holds only numbers, so it cannot hold the class {typed[0].as_py()!r}; write CSV or Parquet"
        )
    return typed


def write(job: Job, cloud: Cloud, predictor: Predictor, classes: pa.Array | None) -> None:
    if classes is None:
        job.write(cloud, Addition(job.free_names(["prediction"]), partial(_values, predictor)))
    else:
        job.write(cloud, Addition(job.free_names(["prediction", "confidence"]), partial(_classes, predictor, classes)))


def plot(
    job: Job,
    cloud: Cloud,
    seen: Cloud,
    predictor: Predictor,
    classes: pa.Array | None,
    marked: tuple[Array, Array] | None,
) -> None:
    """``seen`` is the cloud in the predictor's space. ``marked`` are the labels' points, and their values or codes."""
    if job.outputs.plot is None:
        return
    from .plot import scatter

    points, names = cloud.sample.points, None if classes is None else classes.to_pylist()
    shown = predictor.values(seen.sample.points)[:, 0] if names is None else predictor.winners(seen.sample.points)
    title = f"{job.table.path.name}: {job.rows:,} points" + (f" from {len(marked[0]):,} labels" if marked else "")
    scatter(job.outputs.plot, job.outputs.plot_format, title, job.axes, points, shown, marked, names)
    job.watch.lap("plot")
