"""The commands and their flags. This imports nothing heavy, so that --help answers at once."""

import argparse
import codecs
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from .._core.options import BOUNDS, COUNT, DENSITY, GENERAL, OPTIONS, SOLVER, Kind, group

SUGGESTIONS = 20
_FORMATS = "CSV, TSV, XYZ, JSON Lines (each also .gz), Parquet, Arrow, NPY, NPZ, LAS, LAZ or PLY, by suffix"
_EXAMPLES = {
    "run": ["run script.py --its --own arguments", "run -m module"],
    "demo": ["demo", "demo --scan"],
    "label": [
        "label points.csv --coords x,y --label class -o out.csv",
        "label scan.laz --labels picks.csv -o out.laz --plot out.png",
        "label vectors.parquet --metric cosine --labels first.csv -o out.parquet --suggest next.csv",
        "label depths.parquet --coords lon,lat --label depth --task values -o out.parquet",
        "label parts/ --coords x,y --label class -o labelled/ --scheduler tcp://127.0.0.1:8786",
    ],
    "predict": ["predict town.model tiles/ -o labelled/"],
    "density": [
        "density points.csv --coords x,y -o out.csv",
        "density points.parquet --coords x,y --grid 512 -o grid.npz --plot grid.png",
    ],
    "compile": ["compile"],
    "reproduce": ["reproduce -o figures --quick"],
}


def _reading(kind: Kind) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            return kind.parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return read


_count = _reading(COUNT)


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


def _priors(text: str) -> dict[str, float]:
    """A class's name may hold commas."""
    pairs = re.findall(r"(.+?)=\s*([\d.]+(?:[eE][-+]?\d+)?)\s*(%?)\s*(?:,|$)", text)
    with suppress(ValueError):
        fractions = {name.strip(): float(fraction) / (100 if percent else 1) for name, fraction, percent in pairs}
        if len(fractions) == text.count("=") > 0 and re.search(r"[\d%]\s*$", text.rpartition(",")[2].partition("=")[2]):
            return fractions
    raise argparse.ArgumentTypeError("give each class once with its fraction, such as a=0.9,b=0.1")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """The usage is too long to help, and would push the cause off the screen."""
        self.exit(2, f"{self.prog}: error: {message}; see {self.prog} --help\n")


class _MorePriors(argparse.Action):
    def __call__(self, parser: Any, arguments: argparse.Namespace, fractions: Any, flag: str | None = None) -> None:
        if again := set(fractions) & set(earlier := arguments.priors or {}):
            raise argparse.ArgumentError(self, f"the class {min(again)!r} is given twice")
        arguments.priors = earlier | fractions


def _examples(lines: list[str]) -> dict[str, Any]:
    epilog = "examples:\n" + "\n".join(f"  fastpdessl {line}" for line in lines)
    return {"epilog": epilog, "formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}


def _add_files(parser: argparse.ArgumentParser, *, optional: bool = False) -> None:
    add = parser.add_argument
    add("input", type=Path, help=f"{_FORMATS}; or a folder of Parquet or LAS files")
    add(
        "-o",
        "--output",
        type=Path,
        required=not optional,
        help="any of those formats; a folder if the input is one" + "; not needed with --suggest" * optional,
    )
    add(
        "--coords",
        metavar="X,Y",
        help="columns by name, number from 1 or pattern (default: x,y,z, lon,lat or the one column of vectors)",
    )
    add("--skip-invalid", action="store_true", help="copy rows with no usable coordinates, with empty results")
    add("--overwrite", action="store_true", help="replace files that are no earlier results of the same kind")
    add("--plot", type=Path, metavar="PNG", help="also draw the result")
    add("--report", type=Path, metavar="JSON", help="also write what ran and how long it took")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler; its workers must see the same files")
    add = parser.add_argument_group("text files").add_argument
    add("--encoding", type=_encoding, help="of every text input and of a sheet, such as cp1252 (default: utf-8)")
    add("--delimiter", type=_delimiter, help="one character, tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")


def _add_options(parser: argparse.ArgumentParser, title: str, names: Iterable[str]) -> None:
    """A flag for each of these Python options. It shows among the arguments only if it is given."""
    add = parser.add_argument_group(title).add_argument
    for name in names:
        kind = OPTIONS[name].kind
        flag = "--" + name.replace("_", "-")
        add(
            *["-p"] * (name == "p"), flag, type=_reading(kind), choices=kind.choices, metavar=kind.metavar,
            default=argparse.SUPPRESS if name != "bounds" else None, help=OPTIONS[name].help,
        )  # fmt: skip


def build() -> argparse.ArgumentParser:
    about = "Label millions of points from a handful of labels."
    parser = _Parser("fastpdessl", description=about, **_examples([e[0] for e in _EXAMPLES.values()]))
    parser.add_argument("--version", action="version", version=f"fastpdessl {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=summary, description=summary.capitalize() + ".", **_examples(_EXAMPLES[name])
        )
        sub.add_argument("--threads", type=_count, metavar="N", help="use at most N threads (default: every core)")
        return sub

    summary = "run a Python program with a faster SciPy, scikit-learn and GraphLearning"
    run = commands.add_parser(
        "run", help=summary, description=f"R{summary[1:]}.", usage="%(prog)s (SCRIPT | -m MODULE) [ARGUMENT ...]",
        **_examples(_EXAMPLES["run"]),
    )  # fmt: skip
    run.add_argument("SCRIPT", help="a script, or -m and a module; all that follows goes to the program")

    add = command("demo", "make a million points, label them from two labels, and draw them").add_argument
    add("--scan", action="store_true", help="a lidar scan of a town, labelled by shape from five picks a class")
    add("-n", "--points", type=_count, default=10**6, metavar="N")
    add("-o", "--output", type=Path, default=Path("demo.png"), metavar="PNG", help="(default: demo.png)")

    label = command("label", "copy a file, adding a prediction for every row and, for classes, its confidence")
    _add_files(label, optional=True)
    add = label.add_argument_group("labels").add_argument
    add(
        "--label",
        action="append",
        metavar="COLUMN",
        help="the column of labels; an empty cell is unlabelled; may repeat for values",
    )
    add(
        "--labels",
        type=Path,
        action="append",
        metavar="FILE",
        help="a file of labels with ids, rows or coordinates; may repeat, and the last wins",
    )
    add(
        "--id",
        metavar="COLUMN",
        help="the column by which --labels are matched to the input (default: all that both have must agree)",
    )
    add("--suggest", type=Path, metavar="CSV", help="write a sheet of the rows to label next, or first")
    add("--suggest-count", type=_count, metavar="N", help=f"how many (default: {SUGGESTIONS})")
    add(
        "--unlabelled",
        action="append",
        metavar="MARKER",
        help="a cell like this is unlabelled too, such as -1; '' says that no other is; may repeat",
    )
    add(
        "--priors",
        type=_priors,
        action=_MorePriors,
        metavar="CLASS=FRACTION,...",
        help="the known fractions of the classes, such as a=0.9,b=0.1; may repeat",
    )
    add(
        "--task",
        choices=("classes", "values"),
        help="(default: words and 0 to 20 are classes, and fractions are values)",
    )
    label.add_argument(
        "--save-model", type=Path, metavar="MODEL", help="also write the model, for `fastpdessl predict`"
    )
    for title in (GENERAL, DENSITY, SOLVER):
        _add_options(label, title, group(title))

    predict = command("predict", "copy a file, adding the prediction of a saved model for every row")
    predict.add_argument("model", type=Path, help="from `label --save-model`, or from fit.save in Python")
    _add_files(predict)
    predict.add_argument(
        "--bounds", type=_reading(BOUNDS), metavar=BOUNDS.metavar, help="of the map that --grid writes"
    )

    for sub, usual in ((label, "a scan's intensity, returns and colour"), (predict, "the model's")):
        sub.add_argument("--attributes", metavar="A,B", help=f"columns to use beside shape, or none (default: {usual})")
        sub.add_argument(
            "--write-classification", action="store_true", help="LAS: also fill the standard field for classes"
        )
        sub.add_argument("--std", action="store_true", help="for values: also write their error bars")

    density = command("density", "copy a file, adding the density of points at every row")
    _add_files(density)
    for sub in (label, predict, density):
        sub.add_argument(
            "--grid", type=_count, metavar="N", help="write a grid of N points an axis, not the input's rows"
        )
    density.add_argument("--weights", metavar="COLUMN", help="a column of sample weights")
    density.add_argument(
        "--metric",
        choices=("auto", "euclidean", "lonlat"),
        default="auto",
        help="auto takes lonlat for columns named so",
    )
    _add_options(density, "estimate", ("bounds", *group(DENSITY)))

    command("compile", "compile every kernel now, so that no later run waits for one")
    add = command("reproduce", "write each of the paper's experiments as a figure and a table").add_argument
    add("-o", "--output", type=Path, required=True, metavar="DIR")
    add("--quick", action="store_true", help="small sizes, for a check")
    return parser


def names_a_program(words: list[str]) -> bool:
    """Whether it is `run` with a script or a module. No word after that is ours to read."""
    return (
        words[:1] == ["run"] and len(words) > 1 + (words[1:2] == ["-m"]) and (words[1] == "-m" or words[1][:1] != "-")
    )


def parse(words: list[str]) -> argparse.Namespace:
    joined: list[str] = []
    for word in words:  # argparse would take a value such as -5,5 for a flag.
        if (
            joined
            and joined[-1] in ("--bounds", "--unlabelled", "--priors")
            and not (word.startswith("--") or word == "-o")
        ):
            joined[-1] += "=" + word
        else:
            joined.append(word)
    arguments = (parser := build()).parse_args(joined)
    if arguments.command == "run":
        parser.error("run needs a script, or -m and a module")
    if arguments.command == "label" and not (arguments.output or arguments.suggest):
        parser.error("label needs -o/--output, or --suggest")
    return arguments
