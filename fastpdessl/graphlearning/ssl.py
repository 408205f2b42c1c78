"""GraphLearning's ``ssl``, with a faster ``laplace``, ``poisson``, ``plaplace`` and ``amle``."""

from typing import Any

import graphlearning
from graphlearning import ssl as _theirs

from .._drop_in import learners
from .._drop_in.overlay import original, overlay, trying

__all__ = [name for name in dir(_theirs) if not name.startswith("_")]


class _Faster:
    """What the faster learners share."""

    def set_graph(self, W: Any) -> None:
        """Set the graph, or its weight matrix."""
        from . import graph

        theirs: Any = super()
        theirs.set_graph(W if isinstance(W, graphlearning.graph) else graph(W))

    volume_label_projection = trying(learners.volume_label_projection, original(_theirs.ssl.volume_label_projection))


class laplace(_Faster, _theirs.laplace):
    """``graphlearning.ssl.laplace``, which is faster for the combinatorial Laplacian of order 1."""

    _fit = trying(learners.laplace, original(_theirs.laplace._fit))


class poisson(_Faster, _theirs.poisson):
    """``graphlearning.ssl.poisson``, which is faster by conjugate gradients and by gradient descent."""

    _fit = trying(learners.poisson, original(_theirs.poisson._fit))


class plaplace(_Faster, _theirs.plaplace):
    """``graphlearning.ssl.plaplace``, which is faster for the default ``fast=True``."""

    fit = trying(learners.fit_plaplace, original(_theirs.plaplace.fit))


class amle(_Faster, _theirs.amle):
    """``graphlearning.ssl.amle``, which is faster for the default ``weighted=False``."""

    fit = trying(learners.fit_amle, original(_theirs.amle.fit))


overlay(__name__, _theirs)
