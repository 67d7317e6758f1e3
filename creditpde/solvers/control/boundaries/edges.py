"""Where a solution passes from one row to another: off an obstacle, or from one control to the next."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from creditpde._types import EPSILON, Array
from creditpde.grids.weights import RIPPLED
from creditpde.solvers.operators.discrete import DiscreteEquation
from creditpde.solvers.operators.grid import Grid
from creditpde.solvers.operators.nodes.coordinates import along
from creditpde.solvers.operators.nodes.shear import Shear
from creditpde.solvers.operators.nonlinear.newton import BestRows, evaluation_at
from creditpde.solvers.operators.nonlinear.slopes import cell_integrals
from creditpde.solvers.operators.obstacle_levels import obstacles_at

KINDS = ("floor", "cap", "min_slope", "max_slope", "control")

# The nodes in a fit.
_FITTED = 5
# A gap is 0 below the first part of the solution, spread over the whole axis. Below the second, both sides are 0.
_TOUCHING, _BOTH_ZERO = 1e-9, 1e-11
# A difference of two values is known to this part of them.
_ROUNDED = 8 * EPSILON
# Two nodes into a true contact, the gap is below this part of that on the free side.
_FADING = 1e-4
# An edge may lie so many cells from the first free node: toward the contact, and away from it.
_BEHIND, _AHEAD = 2.5, 0.5
# Within this part of an axis from its end the cells can be so small that round-off chooses the control.
_BESIDE_AN_END = 1e-6
# A curve is followed at this many points in each cell.
_FINER = 200


class Line(NamedTuple):
    """Along `axis` through the `point`, in one component at the date t."""

    component: int | None
    axis: int
    point: Array
    t: float = 0.0


def kinds_in(discrete: DiscreteEquation, component: int | None) -> list[str]:
    terms, equation = discrete.equation.component(component).terms, discrete.equation
    present = (terms.floor, terms.cap, *terms.slopes, equation.choices)
    return [kind for kind, there in zip(KINDS, present, strict=True) if there]


def edges_of(
    discrete: DiscreteEquation, values: Array, kind: str, line: Line, contact_below: bool | None = None
) -> list[float]:
    """In rising order. `contact_below` keeps only the edges with the contact below them, or only the others."""
    if (shear := discrete.mesh.options.shear) is None:
        return edges_on_nodes(discrete, values, kind, line, contact_below)
    if line.axis != shear.axis:
        return _crossings(discrete, values, kind, line, shear)
    found = np.array(edges_on_nodes(discrete, values, kind, line, contact_below))
    return shear.to_states(shear.in_order([found, line.point[1 - shear.axis]]))[shear.axis].tolist()  # type: ignore[no-any-return]


def _crossings(discrete: DiscreteEquation, values: Array, kind: str, line: Line, shear: Shear) -> list[float]:
    """Where a line along the other state meets the curves that the grid follows."""
    y, found = discrete.unknowns[line.axis], []
    across = (line._replace(axis=shear.axis, point=np.full(2, each)) for each in y)
    edges = [edges_on_nodes(discrete, values, kind, each) for each in across]
    usual = np.array(list(map(len, edges))) == np.median(list(map(len, edges)))
    fine = np.interp(np.linspace(0, y.size - 1, _FINER * y.size), np.arange(y.size), y)
    places = shear.to_nodes(shear.in_order([line.point[shear.axis], fine]))[shear.axis]
    for curve in np.transpose([each for each, kept in zip(edges, usual, strict=True) if kept]):
        gaps = places - np.interp(fine, y[usual], curve)
        cells = np.flatnonzero(np.diff(gaps > 0))
        found += (fine[cells] - gaps[cells] * np.diff(fine)[cells] / np.diff(gaps)[cells]).tolist()
    return sorted(found)


def edges_on_nodes(
    discrete: DiscreteEquation, values: Array, kind: str, line: Line, contact_below: bool | None = None
) -> list[float]:
    """As `edges_of`, but along a line of the grid and in its own coordinate."""
    if kind == "control":
        return _switches(discrete, values, line)
    (grid, own), nodes = discrete.component(values, line.component), [axis.nodes for axis in discrete.axes]
    # Only in one state are the cells there so small that a fit can afford to pass over the ripples.
    skipped = RIPPLED * (discrete.order > 2 and discrete.mesh.options.steady and len(nodes) == 1)
    if kind.endswith("slope"):
        return _located(*_slope_gaps(grid.own, own[grid.own_nodes], kind == "max_slope", line), contact_below, skipped)
    floor, cap = obstacles_at(grid.problem, discrete.mesh.node_states, line.t)
    far = discrete.far_fields[discrete.equation.index(line.component)]
    usual = np.median(own / far.envelope(discrete.mesh.node_states) if far else own)
    scale = float(np.abs(grid.read(own, line.point))[0] + np.abs(usual))
    unknowns = grid.own.mesh.unknowns[line.axis]
    inner = (unknowns[0] <= nodes[line.axis]) & (nodes[line.axis] <= unknowns[-1])
    # A cut's row has no diffusion, so it may rest on an obstacle that the equation does not touch.
    inner[[0, -1]] &= [end is not None for end in getattr(grid.mesh.directions[line.axis], "ends", (True, True))]
    with np.errstate(invalid="ignore"):
        gap, room = (
            _on_line(each, nodes, line)[inner] for each in (cap - own if kind == "cap" else own - floor, cap - floor)
        )
    return _located(nodes[line.axis][inner], gap, room, scale, contact_below, skipped)


def _slope_gaps(grid: Grid, values: Array, at_most: bool, line: Line) -> tuple[Array, Array, Array, float]:
    """As `_located` takes them. The slopes are those of the cells, at their middles, less what rounding explains."""
    nodes, slope = [axis.nodes for axis in grid.mesh.axes], grid.problem.terms.slopes[at_most]
    bounds, cells = cell_integrals(grid, slope, 0.0, line.t, nodes[1:]), np.diff(grid.mesh.node_states[0], axis=0)
    gaps = (-1 if at_most else 1) * (np.diff(values, axis=0) - bounds)
    gaps = np.where(gaps > _ROUNDED * (np.abs(values[1:]) + np.abs(values[:-1])), gaps / cells, 0.0)
    nodes[0] = (nodes[0][1:] + nodes[0][:-1]) / 2
    # The cells at the ends have a boundary's value in them, or a cut's.
    x, gaps = nodes[line.axis][1:-1], _on_line(gaps, nodes, line)[1:-1]
    return x, gaps, np.ones(x.size), 0.0


def _on_line(values: Any, nodes: Sequence[Array], line: Line) -> Array:
    """Linear interpolation keeps a gap at 0 wherever it is 0 on both neighbouring lines."""
    for k in reversed([k for k in range(len(nodes)) if k != line.axis]):
        place = np.interp(line.point[k], nodes[k], np.arange(nodes[k].size))
        left = min(int(place), nodes[k].size - 2)
        values = values.take(left, k) * (left + 1 - place) + values.take(left + 1, k) * (place - left)
    return values  # type: ignore[no-any-return]


def _located(x: Array, gap: Array, room: Array, scale: float, contact_below: bool | None, skipped: int) -> list[float]:
    """The edges of the set where `gap` is 0. `room` is the distance from the floor to the cap.

    The gap leaves 0 with zero slope, so the edge is where a fit to its free side is flat. That is smooth pasting. It
    has the stencils' order, whereas the fit's root would only have half of it.
    """
    contact, edges = gap <= _TOUCHING * scale * np.abs(np.gradient(x)) / (x[-1] - x[0]), []
    for i in np.flatnonzero(contact[1:] != contact[:-1]).tolist():
        way, first = (1, i + 1) if contact[i] else (-1, i)
        free, cell = np.arange(first, first + way * (_FITTED + skipped), way), x[first] - x[first - way]
        free = free[(free >= 0) & (free < x.size)]
        free = free[: np.append(contact[free], True).argmax()][-_FITTED:]
        least = _BOTH_ZERO * scale * min(cell * x.size / (x[-1] - x[0]), 1.0, key=abs) ** 2
        if contact_below not in (None, contact[i]) or gap[free].max() < least:
            continue
        # A gap that only fades, as a put's does far out, stays well above 0 where it passes for contact.
        behind = first - 2 * way
        if 0 <= behind < x.size and contact[behind] and gap[behind] > max(_FADING * gap[free].max(), _ROUNDED * scale):
            continue
        position = -0.5
        if free.size >= 4 and np.isfinite(gap[free]).all():
            fit = np.polyfit((x[free] - x[first]) / cell, gap[free], 3)
            # Where the floor meets the cap the solution is cornered, and leaves with a slope.
            roots = np.roots(fit if room[first - way] <= 0 else np.polyder(fit)).tolist()
            near = [z.real for z in roots if abs(z.imag) < 1e-9 and -_BEHIND - skipped <= z.real <= _AHEAD + skipped]
            position = min(near, key=lambda root: abs(root + 1), default=position)
        edges.append(float(x[first] + position * cell))
    return edges


def _switches(discrete: DiscreteEquation, values: Array, line: Line) -> list[float]:
    """On the nearest line of nodes. Where an algebraic row holds, no control acts."""
    now, k = evaluation_at(discrete, values, line.t), discrete.equation.index(line.component)
    chooser, x = discrete.equation.choices[k].chooser, discrete.unknowns[line.axis]
    nodes = np.arange(discrete.size).reshape(*discrete.mesh.shape, -1)[..., chooser]
    for j in reversed([j for j in range(len(discrete.axes)) if j != line.axis]):
        nodes = nodes[along(j, int(np.abs(discrete.unknowns[j] - line.point[j]).argmin()))]
    free = ~cast(BestRows, now.rows).in_contact(now.u)[nodes]
    places = now.rows.memory.controls.switches(now.best, nodes, x) if now.best else []
    margin = _BESIDE_AN_END * (x[-1] - x[0])
    return [at for cell, at in places if free[cell] and free[cell + 1] and x[0] + margin < at < x[-1] - margin]


def edge_errors(others: Sequence[Sequence[float]], edges: Array, length: float) -> Array:
    """From the distances of each edge to its match on the other grids, of which the last is the finest.

    An edge falls anywhere in its cell, so it converges erratically, and no contraction is assumed.
    """
    if not others:
        return np.full(edges.size, length)
    distances = [np.abs(np.subtract.outer(edges, np.array(other))).min(axis=1, initial=length) for other in others]
    return np.maximum(np.max(distances, axis=0), 3 * distances[-1])  # type: ignore[no-any-return]
