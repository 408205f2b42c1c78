"""A neighbour graph may fall into pieces. This finds where they face each other, and joins them there."""

import numpy as np
import scipy.sparse as sp

from .._core.types import Array, Points
from .._search.exact import Neighbours, subset
from .graph import components

# Two pieces lie side by side, as scan lines do, if this fraction of the smaller one's points face the other. Among
# random points on parallel lines about half do, and between blobs only a few on the rim.
_SIDE_BY_SIDE, _FEWEST_FACING = 0.15, 10
_FACING = 1.2  # A point faces its nearest in another piece if that one has no foreign point this many times nearer.
_WIDEST_GAP = 4  # No gap is bridged that is over this many times the usual gap between the lines.
WORTH_JOINING = 0.05
"""The least fraction of the points that no label reaches, for which to look for lines."""


def nearest_foreign(points: Points, piece: Array) -> tuple[Array, Array]:
    """Each point's distance from the nearest point with another number, and its row.

    Two numbers that differ do so in some bit, so each bit takes one search each way.
    """
    squares, rows = np.full(len(piece), np.inf), np.zeros(len(piece), np.int64)
    for bit in range(int(piece.max()).bit_length()):
        sides = np.flatnonzero(piece >> bit & 1), np.flatnonzero(~piece >> bit & 1)
        for ours, theirs in (sides, sides[::-1]) if all(map(len, sides)) else ():
            found, places = _nearest_among(points, theirs, ours)
            nearer = found < squares[ours]
            squares[ours[nearer]], rows[ours[nearer]] = found[nearer], places[nearer]
    return np.sqrt(squares), rows


def _shortest_of_each(piece: Array, lengths: Array) -> Array:
    order = np.lexsort((lengths, piece))
    return order[np.diff(piece[order], prepend=-1) > 0]


def _with_edges(w: sp.csr_matrix, heads: Array, tails: Array, weights: Array) -> sp.csr_matrix:
    half = sp.csr_matrix((weights / 2, (heads, tails)), w.shape)
    return sp.csr_matrix(w + half + half.T)


def bridged(w: sp.csr_matrix, points: Points) -> sp.csr_matrix:
    """The graph with the missing edges of a shortest spanning tree, each as weak as its ends' weakest."""
    while (found := components(w))[0] > 1:
        gaps, nearest = nearest_foreign(points, found[1])
        heads = _shortest_of_each(found[1], gaps)
        weakest = np.minimum.reduceat(w.data, w.indptr[:-1])
        w = _with_edges(w, heads, nearest[heads], 2 * np.minimum(weakest[heads], weakest[nearest[heads]]))
    return w


def across_lines(w: sp.csr_matrix, points: Array, labelled: Array, p: float) -> sp.csr_matrix:
    """The graph with edges between pieces that lie side by side, if several of those have no label.

    Pieces that all have labels may be classes, as two rings are. A new edge carries as much energy for a slope
    across the lines as the point's own edges do for a slope along them.
    """
    n = len(points)
    own = w.tocoo()
    widest = np.inf
    lengths = np.sqrt(sum((points[own.row, axis] - points[own.col, axis]) ** 2 for axis in range(points.shape[1])))
    unit = lengths.mean()
    energies = np.bincount(own.row, own.data * (lengths / unit) ** p, n) / 2
    while (found := components(w))[0] > 1:
        count, piece = found
        gaps, nearest = nearest_foreign(points, piece)
        heads = np.flatnonzero((gaps <= _FACING * gaps[nearest]) & (gaps <= widest) & (gaps > 0))
        tails = nearest[heads]
        sizes = np.bincount(piece)
        pairs, pair = np.unique(piece[heads].astype(np.int64) * count + piece[tails], return_inverse=True)
        faced = np.bincount(np.unique(pair * n + tails) // n, minlength=len(pairs))
        # Once lines are joined, only the outer line of a bundle faces the next bundle.
        wanted = (
            _FEWEST_FACING
            if widest < np.inf
            else _SIDE_BY_SIDE * np.minimum(sizes[pairs // count], sizes[pairs % count])
        )
        kept = (faced >= np.maximum(wanted, _FEWEST_FACING))[pair]
        heads, tails = heads[kept], tails[kept]
        if not len(heads) or (widest == np.inf and len(np.setdiff1d(piece[heads], piece[labelled])) < 2):
            break
        widest = min(widest, _WIDEST_GAP * float(np.median(gaps[heads])))
        w = _with_edges(w, heads, tails, np.maximum(2 * energies[heads] * (unit / gaps[heads]) ** p, 1e-200))
    return w


def adopt_unreached(component: Array, unreached: Array, points: Points) -> tuple[Array, Array]:
    """The ``unreached`` nodes, and for each the node whose values it takes: the other one nearest to its component.

    That is the minimiser if one edge joins them there, since a single bridge carries no flux.
    """
    lost = np.flatnonzero(unreached)
    reached = np.flatnonzero(~unreached)
    _, firsts, piece = np.unique(component[lost], return_index=True, return_inverse=True)
    asked = np.arange(len(lost))
    if points.shape[1] > 3:  # Every pair is measured, so a few points stand for a large piece.
        asked = np.union1d(firsts, asked[:: len(lost) // 1024 + 1])
    squares, nearest = _nearest_among(points, reached, lost[asked])
    return lost, nearest[_shortest_of_each(piece[asked], squares)][piece]


def donors(points: Array, component: Array, inside: Array, reached: Array) -> Array:
    """For each node, the one whose value it takes. Those that a label has ``reached`` keep their own.

    The other components ``inside`` the domain follow ``adopt_unreached``, and a node outside follows the nearest
    inside.
    """
    donor, within = np.arange(len(points)), np.flatnonzero(inside)
    if not reached[within].all():
        lost, found = adopt_unreached(component[within], ~reached[within], points[within])
        donor[within[lost]] = within[found]
    if len(beyond := np.flatnonzero(~inside)):
        donor[beyond] = donor[_nearest_among(points, within, beyond)[1]]
    return donor


def _nearest_among(points: Points, among: Array, asked: Array) -> tuple[Array, Array]:
    """A part at a time, so that wide points are never copied whole."""
    squares = np.full(len(asked), np.inf)
    rows = np.zeros(len(asked), np.int64)
    queries = subset(points, asked)
    step = len(among) if sp.issparse(points) else 2**23 // points.shape[1] + 1
    for part in np.split(among, range(step, len(among), step)):
        found, places = Neighbours(subset(points, part)).query(queries, 1)
        nearer = found[:, 0] < squares
        squares[nearer] = found[nearer, 0]
        rows[nearer] = part[places[nearer, 0]]
    return squares, rows
