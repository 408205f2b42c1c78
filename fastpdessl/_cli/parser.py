"""The commands and their flags. This imports nothing heavy, so that --help answers at once."""

import argparse
import codecs
from pathlib import Path
from typing import Any

from .. import __version__

_FORMATS = "CSV, TSV, XYZ (each also .gz), Parquet, NPY, NPZ, LAS or LAZ, by suffix"
_EXAMPLES = {
    "demo": ["demo"],
    "label": [
        "label points.csv --coords x,y --label class -o out.csv",
        "label scan.laz --labels picks.csv -o out.laz --plot out.png",
        "label depths.parquet --coords lon,lat --label depth --task values -o out.parquet",
        "label parts/ --coords x,y --label class -o labelled/ --scheduler tcp://127.0.0.1:8786",
    ],
    "density": [
        "density points.csv --coords x,y -o out.csv",
        "density points.parquet --coords x,y --grid 512 -o grid.npz --plot grid.png",
    ],
    "reproduce": ["reproduce -o figures --quick"],
}
_TASKS = {"classify": "classes", "classification": "classes", "regress": "values", "regression": "values"}


def _count(text: str) -> int:
    try:
        if (value := float(text)) >= 1 and value.is_integer():
            return int(value)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.replace(":", ",").split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers with commas between") from None


def _bounds(text: str) -> list[list[float]]:
    if len(values := _numbers(text)) % 2:
        raise argparse.ArgumentTypeError("give a low and a high for each axis, such as 0,1,-5,5")
    return [values[i : i + 2] for i in range(0, len(values), 2)]


def _bandwidth(text: str) -> float | list[float]:
    return values[0] if len(values := _numbers(text)) == 1 else values


def _smoothing(text: str) -> float | None:
    return None if text == "auto" else _numbers(text)[0]


def _delimiter(text: str) -> str:
    if (
        len(mark := {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)) != 1
        or not mark.isascii()
        or mark in '"\r\n'
    ):
        raise argparse.ArgumentTypeError("give one character, or tab, or space")
    return mark


def _encoding(text: str) -> str:
    try:
        "".encode(text)
    except LookupError:
        raise argparse.ArgumentTypeError(f"there is no encoding called {text!r}") from None
    return codecs.lookup(text).name


def _examples(lines: list[str]) -> dict[str, Any]:
    epilog = "examples:\n" + "\n".join(f"  fastpdessl {line}" for line in lines)
    return {"epilog": epilog, "formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}


def _add_files(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, help=f"{_FORMATS}; or a folder of Parquet files")
    add("-o", "--output", type=Path, required=True, help="any of those formats; a folder if the input is one")
    add(
        "--coords",
        metavar="X,Y",
        help="columns of coordinates, by name or by number from 1 (default: x,y,z or lon,lat)",
    )
    add("--bounds", type=_bounds, metavar="LOW,HIGH,...", help="the domain (default: the bounding box, less outliers)")
    add("--plot", type=Path, metavar="PNG", help="also draw the result")
    add("--report", type=Path, metavar="JSON", help="also write what ran and how long it took")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler; its workers must see the same files")
    add = parser.add_argument_group("text files (all detected by default)").add_argument
    add("--encoding", type=_encoding, help="such as cp1251")
    add("--delimiter", type=_delimiter, help="one character, tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")


# These flags become keyword arguments of the same names, and only if they are given.
DENSITY_FLAGS: dict[str, dict[str, Any]] = {
    "density": {"choices": ("kde", "skde"), "help": "kernel estimate (default), or a spline through it"},
    "bandwidth": {"type": _bandwidth, "help": "a length, or one for each axis (default: cross-validated)"},
    "kernel": {"choices": ("gaussian", "epanechnikov", "uniform")},
    "boundary": {"choices": ("reflect", "linear", "none")},
    "knots": {"type": _count, "help": "of the spline, on each axis"},
    "smoothing": {"type": _smoothing, "help": "the spline's lambda, or auto"},
}
SOLVER_FLAGS: dict[str, dict[str, Any]] = {
    "tol": {"type": float, "help": "the error aimed at, as a share of the labels' range"},
    "max_steps": {"type": _count},
    "scheme": {"choices": ("weak", "collocation"), "help": "continuum"},
    "nodes": {"type": _count, "help": "collocation: Chebyshev nodes a side"},
    "max_unknowns": {"type": _count, "help": "continuum: the limit on the mesh"},
    "k": {"type": _count, "help": "graph: neighbours (default: 10)"},
    "weights": {"choices": ("gaussian", "uniform", "density"), "help": "graph"},
    "solver": {"choices": ("auto", "lu", "multigrid", "gradient-descent", "nesterov", "adam"), "help": "graph"},
    "epsilon": {"type": float, "help": "graph or nonlocal: the radius of interaction"},
    "eta": {"choices": ("indicator", "gaussian"), "help": "the weight function that goes with epsilon"},
}


def _add_options(parser: argparse.ArgumentParser, title: str, flags: dict[str, dict[str, Any]]) -> None:
    group = parser.add_argument_group(title)
    for name, settings in flags.items():
        group.add_argument("--" + name.replace("_", "-"), default=argparse.SUPPRESS, **settings)


def given(arguments: argparse.Namespace, flags: dict[str, dict[str, Any]]) -> dict[str, Any]:
    return {name: value for name, value in vars(arguments).items() if name in flags}


def build() -> argparse.ArgumentParser:
    about = "Label millions of points from a handful of labels."
    parser = argparse.ArgumentParser("fastpdessl", description=about, **_examples([e[0] for e in _EXAMPLES.values()]))
    parser.add_argument("--version", action="version", version=f"fastpdessl {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=summary, description=summary.capitalize() + ".", **_examples(_EXAMPLES[name])
        )
        sub.add_argument("--threads", type=_count, metavar="N", help="use at most N threads (default: every core)")
        return sub

    add = command("demo", "make a million points, label them from two labels, and draw them").add_argument
    add("-n", "--points", type=_count, default=10**6, metavar="N")
    add("-o", "--output", type=Path, default=Path("demo.png"), metavar="PNG", help="(default: demo.png)")

    label = command("label", "copy a file, adding a prediction for every row and, for classes, its confidence")
    _add_files(label)
    add = label.add_argument_group("labels").add_argument
    add("--label", metavar="COLUMN", help="the column of labels; an empty cell is unlabelled")
    add("--labels", type=Path, metavar="FILE", help="take the labels from this small file of coordinates and labels")
    add(
        "--unlabelled",
        action="append",
        metavar="MARKER",
        help="a cell like this is unlabelled too, such as -1; may repeat",
    )
    add("--task", type=lambda text: _TASKS.get(text, text), choices=("classes", "values"), help="(default: guessed)")
    add = label.add_argument_group("method").add_argument
    add("--method", choices=("auto", "continuum", "graph", "nonlocal"), default="auto")
    add("-p", "--p", type=float, help="the exponent (default: d + 1, or 3 on a graph)")
    _add_options(label, "density (continuum and nonlocal)", DENSITY_FLAGS)
    _add_options(label, "solver", SOLVER_FLAGS)

    density = command("density", "copy a file, adding the density of points at every row")
    _add_files(density)
    density.add_argument(
        "--grid", type=_count, metavar="N", help="write a grid of N points an axis, not the input's rows"
    )
    density.add_argument("--weights", metavar="COLUMN", help="a column of sample weights")
    _add_options(density, "estimate", DENSITY_FLAGS)

    add = command("reproduce", "write each of the paper's experiments as a figure and a table").add_argument
    add("-o", "--output", type=Path, required=True, metavar="DIR")
    add("--quick", action="store_true", help="small sizes, for a check")
    return parser


def parse(words: list[str]) -> argparse.Namespace:
    joined: list[str] = []
    for word in words:  # argparse would take a value such as -5,5 for a flag.
        if joined and joined[-1] in ("--bounds", "--unlabelled") and not (word.startswith("--") or word == "-o"):
            joined[-1] += "=" + word
        else:
            joined.append(word)
    return build().parse_args(joined)
