"""Usage: python -m benchmarks.compare [SECTION ...] [-o DIR] [--data DIR]. Prints and writes each table."""

import argparse
import csv
import warnings
from pathlib import Path

from . import choices, data, drop_ins, jobs, limits, parallel, pools, races, rounds
from .figure import draw

SECTIONS = {
    function.__name__.replace("_", "-"): function
    for function in (
        races.limit, races.density, races.graph_build, races.graph_solve, races.linear_solve,
        drop_ins.drop_ins, drop_ins.whole_script,
        jobs.learning, jobs.cities, jobs.embeddings, jobs.text, jobs.scans, jobs.terrain, jobs.noisy, jobs.files,
        pools.pools,
        rounds.suggestions, rounds.learners, rounds.confidence,
        limits.kernels, parallel.prange, limits.growth, limits.memory, limits.sampled, limits.start,
        choices.method, choices.lu, choices.mesh,
    )
}  # fmt: skip


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.compare", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)} (default: all)")
    parser.add_argument("-o", "--output", type=Path, default=Path(".benchmarks"), metavar="DIR")
    parser.add_argument("--data", type=Path, metavar="DIR", help="real data that no package ships")
    arguments = parser.parse_args()
    data.folder = arguments.data
    warnings.filterwarnings("ignore", "The number of unique classes")  # scikit-learn says so of one label a class.
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in arguments.sections or SECTIONS:
        print(f"\n{name}: {SECTIONS[name].__doc__}")
        rows = []
        for row in SECTIONS[name]():
            rows.append(row)
            print(
                "  " + ", ".join(f"{k} {v:.3g}" if isinstance(v, float) else f"{k} {v}" for k, v in row.items()),
                flush=True,
            )
        with (arguments.output / f"{name}.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
            writer.writeheader()
            writer.writerows(rows)
    draw(arguments.output)


if __name__ == "__main__":
    main()
