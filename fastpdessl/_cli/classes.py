"""Classes between Arrow, which files use, and NumPy, which saved models use."""

import numpy as np
import pyarrow as pa

from .._base.types import Array
from .._io.table import is_text


def to_numpy(classes: pa.Array, typed: pa.Array) -> Array:
    """Numbers in a text file are kept as numbers, if those print as the file wrote them."""
    if is_text(classes.type) and typed.cast(pa.string()).equals(classes):
        classes = typed
    if is_text(classes.type):
        return np.array(classes.to_pylist())
    if pa.types.is_integer(classes.type) or pa.types.is_floating(classes.type) or pa.types.is_boolean(classes.type):
        return classes.to_numpy(zero_copy_only=False)
    return np.fromiter(classes.to_pylist(), object, len(classes))


def to_arrow(classes: Array) -> pa.Array:
    """A column has one type, so classes of several types become text."""
    if classes.dtype.kind not in "OSU":
        return pa.array(classes)
    names = classes.tolist()
    if len(set(map(type, names))) == 1 and not isinstance(names[0], tuple):
        return pa.array(names)
    texts = list(map(str, names))
    return pa.array(texts if len(set(texts)) == len(texts) else list(map(repr, names)))
