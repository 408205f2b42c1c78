"""Coarsen a matrix: group strongly coupled rows, then sum the matrix over the groups."""

import numpy as np

from .._base.jit import serial
from .._base.types import Array
from .edges import Edges

_FREE, _NONE = -2, -1
_STRONG = 0.25
_MOST_PARTNERS = 8
_DOMINANT = 5  # The smoother alone solves a row whose diagonal is this many times the rest.


@serial
def strongest(heads: Array, tails: Array, weights: Array, strength: Array, total: Array, partner: Array) -> None:
    """Each row's largest weight, the row that it leads to, and the sum of its weights' sizes. They come zeroed."""
    for edge in range(len(weights)):
        head, tail, weight = heads[edge], tails[edge], weights[edge]
        strength[head], strength[tail] = max(strength[head], weight), max(strength[tail], weight)
        total[head] += abs(weight)
        total[tail] += abs(weight)
    spare = np.uint32(len(strength))  # A write there stands in for a branch.
    for edge in range(len(weights)):
        head, tail, weight = heads[edge], tails[edge], weights[edge]
        partner[head if weight == strength[head] else spare] = tail
        partner[tail if weight == strength[tail] else spare] = head


@serial
def aggregate(
    heads: Array, tails: Array, weights: Array, strength: Array, partner: Array, threshold: float, group: Array
) -> int:
    """Number the groups, from edges sorted by head. Rows that join none get the number of groups, which is returned.

    A coupling founds a group only if it is strong for both of its rows, so no group spans a weak link between two
    stiff regions. A row with no such coupling left follows its strongest neighbour.
    """
    rows, count, edge = len(group), 0, np.uint64(0)
    for row in range(rows):
        size, free = 0, group[row] == _FREE
        while edge < len(heads) and heads[edge] == row:
            other = tails[edge]
            joins = (group[other] == _FREE) & (weights[edge] >= threshold * max(strength[row], strength[other]))
            joins &= free & (size < _MOST_PARTNERS)
            group[other] = count if joins else group[other]
            size += joins
            edge += np.uint64(1)
        group[row] = count if size else group[row]
        count += size > 0
    for row in range(rows):
        if group[row] == _FREE:
            end = np.int64(row)
            for _ in range(16):  # Couplings grow along this walk, so it soon meets a group.
                if group[end] != _FREE:
                    break
                end = np.int64(partner[end])
            if group[end] >= 0:
                group[row] = group[end]
            else:
                group[row] = count
                count += 1
    for row in range(rows):
        if group[row] == _NONE:
            group[row] = count
    return count


def grouped(edges: Edges) -> tuple[Array, int]:
    """Each row's group, as in ``aggregate``, and the number of groups."""
    rows = len(edges.diagonal)
    (strength, total), partner = np.zeros((2, rows)), np.zeros(rows + 1, np.uint32)
    strongest(edges.heads, edges.tails, edges.weights, strength, total, partner)
    coupled = (strength > 0) & (_DOMINANT * total > edges.diagonal)
    for threshold in (_STRONG, _STRONG / 4):
        group = np.where(coupled, np.int32(_FREE), np.int32(_NONE))
        groups = aggregate(edges.heads, edges.tails, edges.weights, strength, partner, threshold, group)
        if groups < rows / 3:
            break
    return group.view(np.uint32), groups


@serial
def join_groups(
    heads: Array, tails: Array, group: Array, starts: Array, seen: Array, order: Array,
    new_heads: Array, new_tails: Array, target: Array,
) -> int:  # fmt: skip
    """List the edges between groups, by head, and count them. ``starts`` comes zeroed, and ``seen`` filled with -1.

    ``target`` gets each edge's place in the ``totals`` of ``sum_over_groups``.
    """
    groups, outer = len(seen), np.uint64(0)
    for edge in range(len(heads)):
        low, high = min(group[heads[edge]], group[tails[edge]]), max(group[heads[edge]], group[tails[edge]])
        between = (low != high) & (high < groups)
        target[edge], new_heads[outer] = high, edge
        starts[low + 2] += between
        outer += np.uint64(between)
    for i in range(2, len(starts)):
        starts[i] += starts[i - 1]
    for edge in new_heads[:outer]:
        cursor = min(group[heads[edge]], group[tails[edge]]) + 1
        order[starts[cursor]] = edge
        starts[cursor] += 1
    used = 0
    for low in range(groups):
        first = used
        for place in range(starts[low], starts[low + 1]):
            high = target[order[place]]
            new = seen[high] < first
            seen[high] = used if new else seen[high]
            new_heads[used], new_tails[used], target[order[place]] = low, high, groups + 1 + seen[high]
            used += new
    return used


@serial
def sum_over_groups(weights: Array, diagonal: Array, target: Array, group: Array, groups: int, totals: Array) -> None:
    """``totals`` comes zeroed. It gets the coarse diagonal, one entry for all that is in no group, and the weights."""
    for edge in range(len(weights)):
        totals[target[edge]] += weights[edge]
    for row in range(groups):
        totals[row] *= -2
    for row in range(len(diagonal)):
        totals[group[row]] += diagonal[row]


@serial
def relabel(values: Array, new: Array) -> None:
    for i in range(len(values)):
        values[i] = new[values[i]]


class Coarsening:
    """Sums a matrix with the pattern of ``edges`` over groups of its rows."""

    def __init__(self, edges: Edges, group: Array, groups: int) -> None:
        self._group, self._groups, count = group, groups, len(edges.heads)
        self._target, order, heads, tails = (np.empty(count + spare, np.uint32) for spare in (0, 0, 1, 1))
        starts, seen = np.zeros(groups + 3, np.uint32), np.full(groups, -1, np.int32)
        self._used = join_groups(edges.heads, edges.tails, group, starts, seen, order, heads, tails, self._target)
        self.pattern = heads[: self._used].copy(), tails[: self._used].copy()

    def move(self, places: Array) -> None:
        """From now on, give each coarse weight in its new place."""
        relabel(self._target, np.r_[np.arange(self._groups + 1, dtype=np.uint32), places + np.uint32(self._groups + 1)])

    def __call__(self, weights: Array, diagonal: Array) -> tuple[Array, Array]:
        """The coarse weights and diagonal."""
        totals = np.zeros(self._groups + 1 + self._used)
        sum_over_groups(weights, diagonal, self._target, self._group, self._groups, totals)
        return totals[self._groups + 1 :], totals[: self._groups]
