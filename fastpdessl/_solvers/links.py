"""Kernels on links. Every energy here is sum(w |g|^p) / p, where g is linear in the unknowns.

A link is a graph edge, a quadrature point or a label's spring; ``g`` is (components, links). Its flux is
|g|^(p-2) g, made linear below ``floor`` so that flat links keep a finite, positive stiffness.

Newton's tangent is a poor guide on a power law: it overshoots from below and creeps from above. So each link also
keeps an ``aim``: the size of g that would carry the flux which the last linear solve sent through it, negative if
that flux opposes g. The stiffness is the secant from g to the aim, which tends to the tangent as the two meet.
"""

import numpy as np

from .._base.jit import inline, parallel, prange, summing
from .._base.types import Array, Static
from .law import CONDUCTANCE, RADIAL, STIFFNESS

PARTS = 16


@inline
def _power(x: float, exponent: float, cubic: bool) -> float:
    if cubic:
        return x
    if exponent == np.floor(exponent):
        return x ** int(exponent)
    return x**exponent


@inline
def _dot(a: Array, b: Array, link: np.uint64, axes: Static) -> float:
    total = a[0, link] * b[0, link]
    for axis in range(1, len(axes)):
        total += a[axis, link] * b[axis, link]
    return total


@inline
def _size(square: float, first: float, axes: Static) -> float:
    return abs(first) if len(axes) == 1 else np.sqrt(square)


@inline
def _span(part: int, count: int) -> range:
    # Unsigned indices spare the test for a negative index, which would stop the loop from vectorising.
    return range(np.uint64(part * count // PARTS), np.uint64((part + 1) * count // PARTS))


@inline
def _respond(links: range, g: Array, aim: Array, p: float, floor: float, law: Array, axes: Static, cubic: bool) -> None:
    for link in links:
        size = max(_size(_dot(g, g, link, axes), g[0, link], axes), floor)
        goal = max(abs(aim[link]), floor)
        here, there = _power(size, p - 2, cubic), _power(goal, p - 2, cubic)
        signed = goal if aim[link] >= 0 else -goal
        apart = abs(size - signed) > 1e-6 * size
        tangent = (p - 1) * here if size > floor else here
        law[CONDUCTANCE, link] = here
        along = (here * size - there * signed) / (size - signed) if apart else tangent
        across = max(here, there) if len(axes) > 1 else along
        law[STIFFNESS, link] = across
        if len(axes) > 1:
            law[RADIAL, link] = (along - across) / (size * size)


@parallel
def respond(g: Array, aim: Array, p: float, floor: float, law: Array, axes: Static) -> None:
    """Fill ``law`` with each link's secant from g to its aim."""
    for part in prange(PARTS):
        if p == 3:
            _respond(_span(part, len(aim)), g, aim, 3.0, floor, law, axes, cubic=True)
        else:
            _respond(_span(part, len(aim)), g, aim, p, floor, law, axes, cubic=False)


@inline
def _advance(
    links: range, g: Array, dg: Array, t: float, law: Array, p: float, floor: float, aim: Array, axes: Static,
    cubic: bool,
) -> None:  # fmt: skip
    least = floor ** (p - 2)
    lowest = 1 - 3 / (p - 1)  # A lower aim would leave the link so much softer than its tangent that steps overshoot.
    for link in links:
        across, along = law[STIFFNESS, link], 0.0
        if len(axes) > 1:
            along = law[RADIAL, link] * _dot(g, dg, link, axes)
        unit = 1 / law[STIFFNESS, link] if len(axes) > 1 else 1.0  # Keeps the squares below in range at large p.
        square, agreement, flux = 0.0, 0.0, 0.0
        for axis in range(len(axes)):
            flux = ((law[CONDUCTANCE, link] + along) * g[axis, link] + across * dg[axis, link]) * unit
            g[axis, link] += t * dg[axis, link]
            square += flux * flux
            agreement += flux * g[axis, link]
        flux = _size(square, flux, axes) / unit
        goal = np.sqrt(flux) if cubic else flux ** (1 / (p - 1))
        goal = goal if flux > least * floor else 0.0
        size = _size(_dot(g, g, link, axes), g[0, link], axes)
        aim[link] = max(goal if agreement >= 0 else -goal, lowest * size)


@parallel
def advance(g: Array, dg: Array, t: float, law: Array, p: float, floor: float, aim: Array, axes: Static) -> None:
    """Move g by t dg, and aim each link at the flux that the full step predicted for it."""
    for part in prange(PARTS):
        if p == 3:
            _advance(_span(part, len(aim)), g, dg, t, law, 3.0, floor, aim, axes, cubic=True)
        else:
            _advance(_span(part, len(aim)), g, dg, t, law, p, floor, aim, axes, cubic=False)


@inline
def _slopes(
    links: range, w: Array, g: Array, dg: Array, t: float, p: float, floor: float, axes: Static, cubic: bool
) -> tuple[float, float, float]:
    slope, curvature, energy = 0.0, 0.0, 0.0
    for link in links:
        square, along, moved = 0.0, 0.0, 0.0
        for axis in range(len(axes)):
            moved = g[axis, link] + t * dg[axis, link]
            square += moved * moved
            along += moved * dg[axis, link]
        size = _size(square, moved, axes)
        weight = w[link] * _power(max(size, floor), p - 2, cubic)
        length = _dot(dg, dg, link, axes)
        radial = length if len(axes) == 1 else along * along / max(square, floor * floor)
        slope += weight * along
        curvature += weight * (length + ((p - 2) * radial if size > floor else 0.0))
        energy += weight * square
    return slope, curvature, energy


@summing
def _sum_slopes(
    part: int, w: Array, g: Array, dg: Array, t: float, p: float, floor: float, axes: Static
) -> tuple[float, float, float]:
    if p == 3:
        return _slopes(_span(part, len(w)), w, g, dg, t, 3.0, floor, axes, cubic=True)
    return _slopes(_span(part, len(w)), w, g, dg, t, p, floor, axes, cubic=False)


@parallel
def slopes(w: Array, g: Array, dg: Array, t: float, p: float, floor: float, out: Array, axes: Static) -> None:
    """Partial sums, at g + t dg, of the energy's first and second derivatives in t and of p times the energy."""
    for part in prange(PARTS):
        out[part, 0], out[part, 1], out[part, 2] = _sum_slopes(np.int64(part), w, g, dg, t, p, floor, axes)
