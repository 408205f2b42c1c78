"""`fastpdessl predict`."""

from argparse import Namespace
from contextlib import ExitStack

from .._base.errors import ConvergenceWarning, warn
from .._io.numbers import Notation
from .._io.table import is_text
from .._learn.saved import read_model
from . import answers, columns, console
from .classes import to_arrow
from .job import Job


def run(arguments: Namespace) -> None:
    model, names = read_model(arguments.model)
    with ExitStack() as stack:
        job = Job(arguments, stack, columns.split(arguments.coords) or model.columns or ())
        classes = typed = None if names is None else to_arrow(names)
        if classes is not None and is_text(classes.type) and not job.outputs.format.holds_text:
            typed = Notation().typed_distinct(classes)
        written = answers.for_output(job, classes, typed)
        cloud = job.read(columns.of_model(job.table, arguments.coords, model.columns, model.dimension))
        if cloud.dimension != model.dimension:
            raise ValueError(
                f"the model takes {model.dimension} coordinate(s), and {', '.join(job.columns[:40])} of"
                f" {job.table.path} make {cloud.dimension}; name the right columns with --coords"
            )
        console.say(f"{job.rows:,} points ({columns.listed(job.columns)})")
        if not model.report["converged"]:
            warn("the model did not converge when it was fitted", ConvergenceWarning)
        seen = model.space.apply(cloud, job.workspace)
        job.watch.lap("features")
        answers.write(job, seen, model.predictor, written)
        answers.plot(job, seen, model.predictor, classes, None)
        job.write_report({"model": model.report, "points": job.rows, "seconds": job.watch.seconds})
    console.say(f"method: {model.report['method']}; {console.stages(job.watch.seconds)}")
    console.say(f"wrote {arguments.output}")
