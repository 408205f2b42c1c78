"""Spare a process of our own the imports that its libraries make and never use. They are a third of a small job."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any


class _WithoutPandas:
    """Arrow imports pandas if it can, only to test the types of its arguments."""

    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("the command line does not use pandas", name=name)


class _Deferred(ModuleType):
    """Stands in for a module until it is used."""

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self.__name__), name)


def trim_imports() -> None:
    import numpy as np

    sys.meta_path.insert(0, _WithoutPandas())
    for name in ("f2py", "testing"):  # SciPy copies every attribute of NumPy, which would load these.
        vars(np).setdefault(name, _Deferred(f"numpy.{name}"))
