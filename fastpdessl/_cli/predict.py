"""`fastpdessl predict`."""

from argparse import Namespace
from contextlib import ExitStack

from .._core.reporting import ConvergenceWarning, warn
from .._learn.model import Model, read_model
from . import answers, columns, console
from .answers import to_arrow
from .formats.numbers import Notation
from .formats.table import Table, is_text, listed
from .job import Job


def _attributes(table: Table, names: str | None, model: Model) -> list[int]:
    """The columns that --attributes names, in the model's order, or else the columns that the model names."""
    if names is not None or not model.attributes:
        return columns.attributes(table, names or "none", [], None)
    if not (needed := model.attributes.names):
        raise ValueError(
            f"the model needs {len(model.attributes.mean)} attribute(s); name their columns with --attributes"
        )
    if missing := [name for name in needed if table.lookup(name) is None]:
        raise ValueError(
            f"the model needs the attributes {listed(needed)}, and {table.path} has no {missing[0]!r};"
            " name others, in that order, with --attributes"
        )
    return list(map(table.find, needed))


def run(arguments: Namespace) -> None:
    if arguments.bounds and not arguments.grid:
        raise ValueError("--bounds are those of a map, and need --grid")
    model, names = read_model(arguments.model)
    with ExitStack() as stack:
        job = Job(arguments, stack, columns.split(arguments.coords) or model.columns or ())
        classes = typed = None if names is None else to_arrow(names)
        if classes is not None and is_text(classes.type) and not job.outputs.format.holds_text:
            typed = Notation().typed_distinct(classes)
        written = answers.for_output(job, classes, typed)
        coords = columns.of_model(job.table, arguments.coords, model.columns, model.dimension)
        cloud = job.read(
            coords, attributes=_attributes(job.table, arguments.attributes, model), cosine=model.takes_sparse_rows
        )
        if job.attributes and model.attributes and set(job.attributes.names or ()) != set(model.attributes.names or ()):
            job.attributes.names = None  # The names differ from the model's, so the attributes go by their order.
        if cloud.dimension != model.dimension:
            raise ValueError(
                f"the model takes {model.dimension} coordinate(s), and {listed(job.columns)} of"
                f" {job.table.path} make {cloud.dimension}; name the right columns with --coords"
            )
        console.say(f"{job.rows:,} points ({listed(job.columns, 6)})")
        if not model.report["converged"]:
            warn("the model did not converge when it was fitted", ConvergenceWarning)
        answers.check_flags(job, arguments, classes=classes is not None)
        model, seen = model.in_feature_space(cloud, job.attributes, job.workspace)
        job.watch.lap("features")
        answers.write(job, arguments, seen, model, written)
        answers.plot(job, arguments, seen, model, classes, None)
        job.write_report({"model": model.report, "points": job.rows, "seconds": job.watch.seconds})
    console.say(f"method: {model.report['method']}; {console.stages(job.watch.seconds)}")
    console.say(f"wrote {arguments.output}")
