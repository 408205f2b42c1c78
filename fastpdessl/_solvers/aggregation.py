"""Kernels that coarsen a matrix: group strongly coupled rows, then sum the matrix over the groups."""

import numpy as np

from .._base.jit import parallel, prange, serial
from .._base.types import Array

_FREE, _NONE = -2, -1


@parallel
def strongest(indptr: Array, indices: Array, data: Array, strength: Array, partner: Array, middle: Array) -> None:
    """Each row's largest negative coupling and its column, and its diagonal's slot.

    Rows that the smoother can solve alone get no partner.
    """
    for row in prange(len(strength)):
        best, column, own, total = 0.0, np.int64(_NONE), indptr[row], 0.0
        for slot in range(indptr[row], indptr[row + 1]):
            value = data[slot]
            own = slot if indices[slot] == row else own
            total += abs(value)
            column = np.int64(indices[slot]) if -value > best else column
            best = max(best, -value)
        strength[row], middle[row] = best, own
        partner[row] = column if total > 1.2 * data[own] else _NONE


@serial
def aggregate(
    indptr: Array, indices: Array, data: Array, strength: Array, partner: Array, threshold: float, group: Array
) -> int:
    """Number the groups. Rows that join none get the number of groups, which is returned.

    A coupling founds a group only if it is strong for both of its rows, so no group spans a weak link between two
    stiff regions. A row with no such coupling left follows its strongest neighbour.
    """
    rows, count = len(group), 0
    for row in range(rows):
        group[row] = _NONE if partner[row] == _NONE else _FREE
    for row in range(rows):
        if group[row] != _FREE:
            continue
        size = 0
        for slot in range(indptr[row], indptr[row + 1]):
            other = indices[slot]
            joins = (group[other] == _FREE) & (-data[slot] >= threshold * max(strength[row], strength[other]))
            joins &= size < 8
            group[other] = count if joins else group[other]
            size += joins
        if size > 0:
            group[row] = count
            count += 1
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


@serial
def list_members(group: Array, starts: Array, members: Array) -> None:
    """Counting sort of rows by group. ``starts`` comes zeroed, with three entries more than there are groups."""
    for row in range(len(group)):
        starts[group[row] + 2] += 1
    for i in range(2, len(starts)):
        starts[i] += starts[i - 1]
    for row in range(len(group)):
        members[starts[group[row] + 1]] = row
        starts[group[row] + 1] += 1


@serial
def coarse_pattern(
    indptr: Array, indices: Array, group: Array, starts: Array, members: Array,
    seen: Array, coarse_indptr: Array, coarse_indices: Array, target: Array,
) -> None:  # fmt: skip
    """The pattern of the summed matrix, and in ``target`` the coarse slot of each fine one.

    ``seen`` comes filled with -1. Columns outside every group are sent to the last slot of ``coarse_indices``.
    """
    groups, used = len(coarse_indptr) - 1, 0
    seen[groups] = len(coarse_indices) - 1
    for coarse_row in range(groups):
        first = used
        coarse_indptr[coarse_row] = first
        seen[coarse_row], coarse_indices[used] = used, coarse_row
        used += 1
        for member in range(starts[coarse_row], starts[coarse_row + 1]):
            row = members[member]
            for slot in range(indptr[row], indptr[row + 1]):
                column = group[indices[slot]]
                new = seen[column] < first
                place = used if new else seen[column]
                coarse_indices[used] = column
                seen[column], target[slot] = place, place
                used += new
    coarse_indptr[groups] = used


@parallel
def coarse_values(
    indptr: Array, data: Array, starts: Array, members: Array, target: Array, coarse_indptr: Array, out: Array
) -> None:
    for coarse_row in prange(len(coarse_indptr) - 1):
        stop = coarse_indptr[coarse_row + 1]
        for slot in range(coarse_indptr[coarse_row], stop):
            out[slot] = 0.0
        for member in range(starts[coarse_row], starts[coarse_row + 1]):
            row = members[member]
            for slot in range(indptr[row], indptr[row + 1]):
                if target[slot] < stop:
                    out[target[slot]] += data[slot]
