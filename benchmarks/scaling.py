"""Usage: python -m benchmarks.scaling PICTURE. Plots time against n, from the last commit that asv recorded."""

import json
import sys
from itertools import product
from pathlib import Path

from matplotlib.figure import Figure

RESULTS = Path(".asv/results")


def times(record, name):
    """The sizes and their seconds, in the plane and on two threads."""
    row = dict(zip(record["result_columns"], record["results"][f"bench_jobs.{name}.time_run"], strict=False))
    cases = zip(product(*row["params"]), row["result"], strict=True)
    return zip(*sorted((int(n), t) for (n, d, threads), t in cases if d == threads == "2" and t and t > 0), strict=True)


def main(picture):
    records = [json.loads(path.read_text()) for path in RESULTS.glob("*/*-*.json")]
    record = max(records, key=lambda record: record["date"])
    figure = Figure((5.5, 3.8), layout="constrained")
    panel = figure.subplots()
    for name in ("Graph", "Continuum"):
        panel.loglog(*times(record, name), "o-", label=name.lower())
    panel.set(xlabel="points", ylabel="seconds", title="regress in 2-D, from 16 labels")
    panel.grid(alpha=0.3)
    panel.legend(frameon=False)
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1])
