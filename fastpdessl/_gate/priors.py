"""The gate for the known shares of the classes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.types import Array
from .checks import numeric
from .labels import DENSE_CLASSES


def class_shares(priors: Any, classes: Sequence[Any]) -> Array | None:
    """The share of each class, and NaN for one that a mapping leaves out. A full set is scaled to sum to 1."""
    if priors is None:
        return None
    if len(classes) > DENSE_CLASSES:
        raise ValueError(f"priors take up to {DENSE_CLASSES:,} classes, and there are {len(classes):,}")
    places = {name: place for place, name in enumerate(classes)}
    named = dict(priors.items()) if hasattr(priors, "items") else None
    if unknown := [name for name in named or () if name not in places]:
        raise ValueError(f"priors name the class {unknown[0]!r}, which has no label; the classes are {classes[:20]}")
    given = numeric(priors if named is None else list(named.values()), "priors").astype(float)
    if given.shape != (len(classes if named is None else named),):
        raise ValueError(f"priors must map classes to shares, or list one share for each of {len(classes)} classes")
    if not (np.isfinite(given).all() and given.min(initial=0) >= 0 and given.sum() > 0):
        raise ValueError(f"priors must be finite, non-negative and not all 0, not {given.tolist()}")
    if len(given) < len(classes) and given.sum() > 1 + 1e-6:
        raise ValueError(f"priors that leave out a class must sum to at most 1, not {given.sum():g}")
    shares = np.full(len(classes), np.nan)
    shares[slice(None) if named is None else [places[name] for name in named]] = given
    return None if len(classes) == 1 else shares / shares.sum() if len(given) == len(classes) else shares
