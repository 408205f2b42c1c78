"""Principal component analysis by a randomised range finder (Halko, Martinsson and Tropp, 2011)."""

import numpy as np

from .._base.types import Array


def randomised_pca(centred: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The sums of squares along the first ``count`` axes of the (n, d) points, rising, and those (d, count) axes."""
    basis = np.linalg.qr(centred.T @ (centred @ (centred.T @ rng.standard_normal((len(centred), count), np.float32)))).Q
    seen = centred @ basis
    squares, rotation = np.linalg.eigh(seen.T @ seen)
    return squares, basis @ rotation
