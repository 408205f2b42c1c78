"""A drop-in for GraphLearning. It needs the extra: pip install 'fastpdessl[graphlearning]'.

``graph``, ``weightmatrix`` and ``ssl`` have faster versions of a few names. Every other name is GraphLearning's own.
"""

import sys
from typing import Any

import graphlearning as _theirs

from .._drop_in import learners as _learners
from .._drop_in.overlay import original as _original
from .._drop_in.overlay import trying as _trying
from . import ssl as ssl
from . import weightmatrix as weightmatrix

__all__ = [name for name in dir(_theirs) if not name.startswith("_")]

# These let `import fastpdessl.graphlearning.utils` and its like find GraphLearning's modules.
for _name in __all__:
    if _module := sys.modules.get(f"graphlearning.{_name}"):
        sys.modules.setdefault(f"{__name__}.{_name}", _module)


class _AsTheirs(type):
    """GraphLearning asks whether ``type(W) == graph``, and makes graphs of its own that programs test likewise."""

    def __eq__(cls, other: object) -> bool:
        return cls is other or (cls is graph and other is _theirs.graph)

    def __instancecheck__(cls, instance: object) -> bool:
        return type.__instancecheck__(_theirs.graph if cls is graph else cls, instance)

    __hash__ = type.__hash__


class graph(_theirs.graph, metaclass=_AsTheirs):
    """``graphlearning.graph``, with a faster ``plaplace``, and a faster ``amle`` for ``weighted=False``."""

    __ccode_init__ = _trying(_learners.list_edges, _original(_theirs.graph.__ccode_init__))
    plaplace = _trying(_learners.plaplace, _original(_theirs.graph.plaplace))
    amle = _trying(_learners.amle, _original(_theirs.graph.amle))


def __getattr__(name: str) -> Any:
    return getattr(_theirs, name)


def __dir__() -> list[str]:
    return __all__
