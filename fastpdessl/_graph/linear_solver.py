"""Which linear solver suits a graph.

LU's factors hold a dense block about as wide as the graph's widest breadth-first front. The steps of plain conjugate
gradients grow with the hops that a solution must cross, and multigrid's do not, but it takes a column at a time.
"""

from scipy.sparse import csr_matrix

from .._solvers.lu import SparseLU
from .._solvers.multigrid import MultigridCG
from .._solvers.newton import LinearSolver
from .traversal import breadth_first

# These are widths. Up to the first, LU is the faster for a Newton step or close to it, and it copes better with weights
# that differ by many orders of magnitude. Up to the second, it pays on a small graph whose columns share the factors.
_LU_IS_BEST, _LU_PAYS, _LU_FITS = 120, 1500, 20_000
_FEW_NODES = 8000  # On more nodes, factors pay only if several columns share them.
_MANY_COLUMNS = 400
_SHALLOW, _DEEP = 16, 30  # Up to so many hops across a graph, plain CG beats LU on many columns, and beats multigrid.
_CG_COPES = 2e-4  # The steps of plain CG grow like tau^(-1/2). Below this tau, multigrid is the faster.


def for_newton(name: str, width: int) -> LinearSolver:
    """For the Hessians of the p-Dirichlet energy. ``name`` is the option ``solver``."""
    if name == "lu" and width > _LU_FITS:
        raise ValueError(f"LU would need a dense block about {width:,} wide on this graph; use solver='multigrid'")
    return SparseLU() if name == "lu" or (name != "multigrid" and width <= _LU_IS_BEST) else MultigridCG()


def for_screened(w: csr_matrix, columns: int, *, tau: float = 0.0, small: bool = False) -> str:
    """For (L + S) u = b. Give ``tau`` if S is that fraction of the degrees. Only a ``small`` graph is factorised."""
    if tau:
        return "cg" if tau > _CG_COPES else "multigrid"
    if not small:
        return "cg" if columns > 1 and breadth_first(w).hops.max() <= _DEEP else "multigrid"
    across = breadth_first(w)
    if across.width > _LU_PAYS or (columns >= _MANY_COLUMNS and across.hops.max() <= _SHALLOW):
        return "cg"
    return "multigrid" if columns <= 2 and w.shape[0] > _FEW_NODES else "lu"
