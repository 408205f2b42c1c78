"""The table of searches."""

from .._base.types import Points
from .approximate import APPROXIMATE
from .exact import EXACT
from .interface import Search

SEARCHES = {search.name: search for search in (APPROXIMATE, EXACT)}


def choose_search(name: str, points: Points) -> Search:
    return next(search for search in SEARCHES.values() if search.suits(points)) if name == "auto" else SEARCHES[name]
