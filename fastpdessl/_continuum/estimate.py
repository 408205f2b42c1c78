"""How wrong a solution is."""

import numpy as np

from .._base.types import Array
from .._gate.checks import frozen
from . import polynomials
from .field import Field

_BEYOND = 0.25


def patch_errors(field: Field) -> Array:
    """Each patch's error, judged by how far its polynomial strays from u a quarter of a width beyond its faces."""
    tree, d, nodes = field.tree, len(field.box), polynomials.lobatto(field.degree)
    local = 0.5 + (0.5 + _BEYOND) * np.r_[np.eye(d), -np.eye(d)]
    growth = np.prod(1 + _BEYOND - nodes) / np.abs(np.prod(np.linspace(0, 1, 41)[:, None] - nodes, axis=1)).max()
    errors = np.zeros(len(tree))
    for points, basis in zip(tree.points(local).swapaxes(0, 1), polynomials.basis_at(local, field.degree), strict=True):
        gaps = np.abs(np.einsum("pct,t->pc", field.coefficients, basis) - field.values(frozen(points))).max(axis=1)
        errors = np.maximum(errors, gaps * ((points > 0) & (points < 1)).all(axis=1) / growth)
    return errors
