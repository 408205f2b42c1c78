"""A drop-in for GraphLearning. It needs the extra: pip install 'fastpdessl[graphlearning]'.

``weightmatrix`` and ``ssl`` have faster versions of a few names. Every other name is GraphLearning's own.
"""

import sys
from typing import Any

import graphlearning as _theirs

from . import ssl as ssl
from . import weightmatrix as weightmatrix

__all__ = [name for name in dir(_theirs) if not name.startswith("_")]

# These let `import fastpdessl.graphlearning.utils` and its like find GraphLearning's modules.
for _name in __all__:
    if _module := sys.modules.get(f"graphlearning.{_name}"):
        sys.modules.setdefault(f"{__name__}.{_name}", _module)


def __getattr__(name: str) -> Any:
    return getattr(_theirs, name)


def __dir__() -> list[str]:
    return __all__
