"""The numbers that instruments and databases write where they have no measurement."""

import numpy as np

from .._base.types import Array

_LARGEST_FLOAT32 = float(np.finfo(np.float32).max)
_HUGE = (1e20, 1e30, 1e38, 9.96921e36, 9.969209968386869e36, 3.4e38, 3.40282e38, 3.4028235e38, _LARGEST_FLOAT32)
_STATED = (-999, -999.25, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -9999999, -32767, -32768)
_STATED_OR_HUGE = (*_STATED, -(2**31), 1 - 2**31, *_HUGE, *(-code for code in _HUGE))
CODES = np.unique(np.r_[_STATED_OR_HUGE, np.array(_STATED_OR_HUGE, np.float32)])
"""These are hardly ever measured."""
_ALSO_MEASURED = np.array([-99, -99.9, -99.99, 999, 999.9, 9999, 9999.9, 99999, 999999, 32767, 65535, 2**31 - 1])


def lies_outside(code: Array, low: Array, high: Array, steps: float) -> Array:
    """Whether a code is beyond [low, high] by more than two of the ``steps`` that divide that range."""
    with np.errstate(over="ignore"):
        return np.maximum(low - code, code - high) > 2 * (high - low) / steps


def code_among(values: Array) -> float | None:
    """A no-data code that lies outside the other values, if there is one.

    A code that is also a usual price or reading must be farther from three others than their whole range.
    """
    distinct = np.unique(values)
    sure, doubtful = np.isin(distinct, CODES), np.isin(distinct, _ALSO_MEASURED)
    if not len(others := distinct[~(sure | doubtful)]):
        return None
    sure &= lies_outside(distinct, others[0], others[-1], len(others))
    doubtful &= lies_outside(distinct, others[0], others[-1], 2) & (len(others) >= 3)
    return next(iter(distinct[sure | doubtful].tolist()), None)


def refuse_code(values: Array, remedy: str) -> None:
    """``remedy`` may hold {code}."""
    if (code := code_among(values)) is not None:
        raise ValueError(
            f"the value {code:.10g} lies outside the others, and is a common code for no data;"
            f" {remedy.format(code=f'{code:.17g}' if abs(code) > 1e10 else f'{code:.10g}')}"
        )
