"""What every search gives: for each point, a list of the nearest others."""

from dataclasses import dataclass

from .._base.types import Array


@dataclass(frozen=True)
class Lists:
    """Each point's own row and k others, nearest first, as (n, k + 1) arrays."""

    squares: Array
    """Squared distances, in float64. A pair has the same one in both of its lists."""
    rows: Array
    """The neighbours' rows, as uint32."""
    recall: float | None = None
    """The estimated fraction of the true neighbours that were found, unless the search was exact."""
    order: Array | None = None
    """The rows in an order that keeps neighbours close, if the search came upon one."""
