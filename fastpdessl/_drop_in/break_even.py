"""Whether a call is worth the compiled kernels, which take about half a second to load.

Calls go to the original until it would have spent as long as that, counting the call at hand. No script then loses
much, whatever it goes on to do. The work is counted and not timed, so a script takes the same way in every run.

Nothing that a drop-in imports before it asks here may import Numba.
"""

import sys

_LOADING = 0.5
_spent = 0.0


def kernels_pay(seconds: float, least: float) -> bool:
    """``seconds`` is the original's time for this call, from its size. The kernels need ``least`` to gain on it."""
    global _spent
    if seconds < least:
        return False
    _spent += seconds
    return _spent >= _LOADING or "fastpdessl._base.jit" in sys.modules


def tree_seconds(n: int, d: int) -> float:
    """The time of one query to the k-d tree of SciPy or scikit-learn, as measured on normal clouds."""
    return min(1.5e-6 * 1.5 ** min(d, 50), 1e-9 * n * d)
