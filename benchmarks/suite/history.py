"""What lets one suite measure any commit, and tells asv when a benchmark's own history has ended."""

import ast
import inspect
import re
import sys
from functools import wraps
from importlib import import_module
from pathlib import Path

import fastpdessl

from .inputs import SMALL

_BENCHMARK = re.compile("(time|timeraw|peakmem|track)_")


def private(name, hint=""):
    """A private function or class of the package, in whichever module this commit defines it.

    If several modules define the name, ``hint`` is a part of the right one's path.
    """
    root = Path(fastpdessl.__file__).parent
    definition = re.compile(rf"^(def|class) {name}\b", re.MULTILINE)
    paths = [path.relative_to(root) for path in root.rglob("*.py") if definition.search(path.read_text("utf-8"))]
    paths = paths if len(paths) == 1 else [path for path in paths if hint in path.as_posix()]
    if len(paths) != 1:
        raise LookupError(f"this commit does not define {name} in exactly one module")
    return getattr(import_module(".".join(["fastpdessl", *paths[0].with_suffix("").parts])), name)


def _code(function):
    """Its source without the comments, the docstring and the layout, none of which changes what is measured."""
    source = inspect.getsource(function)
    node = ast.parse(f"class Owner:\n{source}").body[0].body[0] if source[0] == " " else ast.parse(source).body[0]
    if ast.get_docstring(node):
        del node.body[0]
    return ast.unparse(node)


def _collect(value, found):
    """Add the code of the suite's functions that ``value`` is or holds, and of those that they name."""
    if isinstance(value, dict | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            _collect(item, found)
    elif inspect.isfunction(value) and value not in found and value.__module__.startswith(f"{__package__}."):
        if value.__module__ == __name__ or value.__name__ == "<lambda>":
            return
        found[value] = _code(value)
        inputs = sys.modules[f"{__package__}.inputs"]
        for word in re.findall(r"\w+", found[value]):
            _collect(value.__globals__.get(word, getattr(inputs, word, None)), found)


def workload_code(cls):
    """All of the suite's code that the class's benchmarks run, but for those methods themselves."""
    found = {}
    members = {name: value for name, value in inspect.getmembers(cls) if not name.startswith("__")}
    _collect({name: inspect.unwrap(value) for name, value in members.items() if inspect.isfunction(value)}, found)
    tables = [f"{name} = {value!r}" for name, value in members.items() if name.isupper()]
    code = sorted(code for function, code in found.items() if not _BENCHMARK.match(function.__name__))
    return "\n\n".join([f"SMALL = {SMALL}", *tables, *code])


class Benchmarks:
    """The base of every class in the suite.

    asv drops a benchmark's old results when the source of its method or of ``setup`` changes. Here the source that
    it sees for ``setup`` is the whole workload, so a changed ``prepare`` or input counts too.
    """

    # asv's test needs seven samples a side to reach its threshold. Rounds matter more, as each is a new process.
    number, repeat, rounds, warmup_time = 1, (3, 5, 1.5), 4, 0

    def __init_subclass__(cls):
        inner = inspect.unwrap(cls.setup)

        @wraps(inner)
        def setup(self, *parameters):
            """asv calls this before every sample, and once is enough."""
            if vars(self).get("_ready") != parameters:
                inner(self, *parameters)
                self._ready = parameters

        cls.setup = setup
        setup.pretty_source = workload_code(cls)

    def setup(self, *parameters):
        pass
