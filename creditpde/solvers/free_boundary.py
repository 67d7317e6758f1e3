"""Where a solution leaves its floor or its cap, between nodes."""

from collections.abc import Sequence

import numpy as np

from creditpde._types import Array

_FITTED = 5


def locate(x: Array, gap: Array, room: Array, scale: float, contact_below: bool | None) -> list[float]:
    """The edges of the set where `gap` is 0. `room` is the distance from the floor to the cap.
    `contact_below` keeps only the edges that have that set below them, or only the others.

    The gap leaves 0 with zero slope, so the edge is where a fit to its free side is flat. That is
    second order, whereas the fit's root would only be first.
    """
    contact = gap <= 1e-9 * scale * np.abs(np.gradient(x)) / (x[-1] - x[0])
    edges = []
    for i in np.flatnonzero(contact[1:] != contact[:-1]).tolist():
        way, first = (1, i + 1) if contact[i] else (-1, i)
        if contact_below not in (None, contact[i]):
            continue
        free = np.arange(first, first + way * _FITTED, way)
        free = free[(free >= 0) & (free < x.size)]
        free = free[: np.append(contact[free], True).argmax()]
        if gap[free].max() < 1e-11 * scale:
            continue  # Both are zero here, to round-off.
        cell = x[first] - x[first - way]
        position = -0.5
        if free.size >= 4 and np.isfinite(gap[free]).all():
            fit = np.polyfit((x[free] - x[first]) / cell, gap[free], 3)
            # Where the floor meets the cap the solution is cornered, and leaves with a slope.
            roots = np.roots(fit if room[first - way] <= 0 else np.polyder(fit)).tolist()
            near = [root.real for root in roots if abs(root.imag) < 1e-9 and -2.5 <= root.real <= 0.5]
            position = min(near, key=lambda root: abs(root + 1), default=position)
        edges.append(float(x[first] + position * cell))
    return edges


def edge_errors(others: Sequence[Sequence[float]], edges: Array, length: float) -> Array:
    """The furthest that each edge lies from its match on the other grids.

    An edge falls anywhere in its cell, so it converges erratically, and no contraction is assumed.
    """
    if not others:
        return np.full(edges.size, length)
    distances = [np.abs(np.subtract.outer(edges, np.array(other))).min(axis=1, initial=length) for other in others]
    return np.maximum(np.max(distances, axis=0), 3 * distances[-1])  # type: ignore[no-any-return]
