"""Coarsen a matrix: group strongly coupled rows, then sum the matrix over the groups."""

from typing import Any

import numpy as np

from .._core.jit import ParallelKernel, chunk_of, parallel, serial
from .._core.sorting import counting_sort, gather
from .._core.storage import stored
from .._core.types import Array, Byte1D, Chunk, Float1D, Index1D, Int1D, Out
from .edges import Edges, in_sweep_order

_FREE, _NONE = -2, -1
_GRAIN = 30_000
_STRONG = 0.25
_MOST_PARTNERS = 8
_DOMINANT = 5  # The smoother alone solves a row whose diagonal is this many times the rest.


@parallel("heads", _GRAIN)
def sum_couplings(
    chunk: Chunk, heads: Index1D, tails: Index1D, weights: Float1D, blocks: Index1D, strength: Out[Float1D],
    total: Out[Float1D],
) -> None:  # fmt: skip
    """Each row's largest weight and the sum of its weights' sizes, from the edges between each two of ``blocks``.

    Both come zeroed. Here and in the next two, the blocks share no row.
    """
    for block in chunk_of(len(blocks) - 1, chunk):
        for edge in range(blocks[block], blocks[block + 1]):
            head, tail, weight = heads[edge], tails[edge], weights[edge]
            strength[head], strength[tail] = max(strength[head], weight), max(strength[tail], weight)
            total[head] += abs(weight)
            total[tail] += abs(weight)


@parallel("heads", _GRAIN)
def find_partners(
    chunk: Chunk, heads: Index1D, tails: Index1D, weights: Float1D, blocks: Index1D, strength: Float1D,
    partner: Out[Index1D],
) -> None:  # fmt: skip
    """The row that each row's largest weight leads to."""
    for block in chunk_of(len(blocks) - 1, chunk):
        for edge in range(blocks[block], blocks[block + 1]):
            head, tail, weight = heads[edge], tails[edge], weights[edge]
            partner[head] = np.uint32(partner[head] + (weight == strength[head]) * (np.int64(tail) - partner[head]))
            partner[tail] = np.uint32(partner[tail] + (weight == strength[tail]) * (np.int64(head) - partner[tail]))


@parallel("heads", _GRAIN)
def aggregate(
    chunk: Chunk, heads: Index1D, tails: Index1D, weights: Float1D, blocks: Index1D, strength: Float1D,
    threshold: float, root: Out[Int1D], sizes: Out[Byte1D],
) -> None:  # fmt: skip
    """Give ``_FREE`` rows the ``root`` of their aggregate, from edges in sweep order. ``sizes`` comes zeroed.

    A coupling founds an aggregate only if it is strong for both of its rows, so none spans a weak edge between two
    stiff regions.
    """
    for block in chunk_of(len(blocks) - 1, chunk):
        for edge in range(blocks[block], blocks[block + 1]):
            head, tail = heads[edge], tails[edge]
            joins = (root[tail] == _FREE) & (weights[edge] >= threshold * max(strength[head], strength[tail]))
            joins &= ((root[head] == _FREE) | (root[head] == head)) & (sizes[head] < _MOST_PARTNERS)
            if joins:
                root[head] = root[tail] = head
                sizes[head] += 1


@serial
def follow_partners(partner: Index1D, root: Out[Int1D]) -> None:
    """A row that is still ``_FREE`` joins the aggregate of its strongest neighbour."""
    for row in range(len(root)):
        end = row
        for _ in range(16):  # Couplings grow along this walk, so it soon meets an aggregate.
            if root[end] != _FREE:
                break
            end = int(np.int64(partner[end]))
        if root[row] == _FREE:
            root[row] = root[end] if root[end] >= 0 else row


def _by_blocks(kernel: ParallelKernel, edges: Edges, *arguments: Any) -> None:
    """Run a kernel on the edges within the blocks side by side, and then on those between them."""
    heads, tails, _, starts = edges.pattern
    kernel(heads, tails, edges.weights, starts[:-1], *arguments)
    kernel.on_one_thread(heads, tails, edges.weights, starts[-2:], *arguments)


def grouped(edges: Edges) -> tuple[Array, int]:
    """Each row's group, and the number of groups. Rows that join none get that number."""
    rows = len(edges.diagonal)
    strength, total = np.zeros((2, rows))
    partner = np.zeros(rows, np.uint32)
    _by_blocks(sum_couplings, edges, strength, total)
    _by_blocks(find_partners, edges, strength, partner)
    coupled = (strength > 0) & (_DOMINANT * total > edges.diagonal)
    for threshold in (_STRONG, _STRONG / 4):
        root = np.where(coupled, np.int32(_FREE), np.int32(_NONE))
        _by_blocks(aggregate, edges, strength, threshold, root, np.zeros(rows, np.uint8))
        follow_partners(partner, root)
        roots = np.flatnonzero(root == np.arange(rows, dtype=np.int32))
        if len(roots) < rows / 3:
            break
    number = np.full(rows + 1, len(roots), np.uint32)
    number[roots] = np.arange(len(roots))
    return number[root], len(roots)


@parallel("heads", 50_000)
def group_pairs(
    chunk: Chunk, heads: Index1D, tails: Index1D, group: Index1D, groups: int, low: Out[Index1D], high: Out[Index1D]
) -> None:
    """The two groups that each edge joins. ``low`` is ``groups`` unless they are two proper ones."""
    for edge in chunk_of(len(heads), chunk):
        first, second = group[heads[edge]], group[tails[edge]]
        high[edge] = max(first, second)
        low[edge] = min(first, second) if (first != second) & (high[edge] < groups) else groups


@serial
def join_groups(
    order: Index1D, starts: Index1D, seen: Out[Int1D], heads: Out[Index1D], tails: Out[Index1D], target: Out[Index1D]
) -> int:
    """List and count the coarse edges, from fine ones in the ``order`` of their low groups. ``seen`` comes as -1.

    ``target`` comes as each fine edge's high group, and gets its place in the ``totals`` of ``sum_over_groups``.
    """
    groups = len(seen)
    used = 0
    for low in range(groups):
        first = used
        for place in range(starts[low], starts[low + 1]):
            high = target[order[place]]
            new = seen[high] < first
            seen[high] = used if new else seen[high]
            heads[used] = low
            tails[used] = high
            target[order[place]] = groups + 1 + seen[high]
            used += new
    return used


@serial
def sum_over_groups(
    weights: Float1D, diagonal: Float1D, target: Index1D, group: Index1D, groups: int, totals: Out[Float1D]
) -> None:
    """``totals`` comes zeroed. It gets the coarse diagonal, one entry for all that is in no group, and the weights."""
    for edge in range(len(weights)):
        totals[target[edge]] += weights[edge]
    for row in range(groups):
        totals[row] *= -2
    for row in range(len(diagonal)):
        totals[group[row]] += diagonal[row]


@stored("coarsening")
class Coarsening:
    """The Galerkin product P^T A P for matrices with these edges, where P is constant on each group."""

    def __init__(self, heads: Array, tails: Array, group: Array, groups: int) -> None:
        self._group = group
        self._groups = groups
        low, target = np.empty_like(heads), np.empty_like(heads)
        group_pairs(heads, tails, group, groups, low, target)
        order, starts = counting_sort(low, groups + 1)
        del low
        heads, tails = (np.empty(starts[groups] + 1, np.uint32) for _ in range(2))
        used = join_groups(order, starts, np.full(groups, -1, np.int32), heads, tails, target)
        del order
        self.pattern, order = in_sweep_order(heads[:used], tails[:used], groups)
        places = np.arange(groups + 1 + used, dtype=np.uint32)
        places[groups + 1 :][order] = places[groups + 1 :].copy()
        self._target = gather(places, target, target)

    def __call__(self, weights: Array, diagonal: Array) -> Edges:
        totals = np.zeros(self._groups + 1 + len(self.pattern.heads))
        sum_over_groups(weights, diagonal, self._target, self._group, self._groups, totals)
        return Edges(self.pattern, totals[self._groups + 1 :], totals[: self._groups])
