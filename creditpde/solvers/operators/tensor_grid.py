"""A problem on a tensor grid of up to three axes."""

import functools
import math
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import numpy as np

from creditpde._types import AnyArray, Array
from creditpde.grids.axis import Axis
from creditpde.grids.gauss import highest_modes
from creditpde.grids.projection import Projection
from creditpde.grids.smoothing import smoothing_rule
from creditpde.grids.weights import NARROW, ONE_SIDED, ROOTED, TAPERED
from creditpde.problems.boundaries import Dirichlet, Natural
from creditpde.problems.coefficients import Values, largest, least
from creditpde.problems.problem import Event, Problem
from creditpde.solvers.kernels.assembly import CUT, ELIMINATED, STABLE_PECLET
from creditpde.solvers.kernels.planes import read_planes
from creditpde.solvers.operators.breaks import Breaks
from creditpde.solvers.operators.grid import (
    Grid,
    Stencils,
    after_update,
    along,
    check_diffusion,
    check_natural,
    inside,
    mesh,
    monotone_diffusion,
    unknowns_of,
)
from creditpde.solvers.operators.pencil import Pencil
from creditpde.solvers.operators.tensor_axis import Stencil, TensorAxis
from creditpde.solvers.operators.tensor_operator import Coefficients, TensorOperator
from creditpde.solvers.operators.walls import Walls

_NO_MODES = np.empty((0, 0))


@functools.lru_cache(64)
def _edge_masks(shape: tuple[int, ...], side: int) -> tuple[Array, Array]:
    """Along one axis: 0 at an end and 1 elsewhere; and a bound on the drift, which holds only there."""
    inner, bound = np.ones(shape), np.full(shape, math.inf if side else -math.inf)
    inner.flat[-side] = bound.flat[-side] = 0.0
    return inner, bound


class TensorGrid(Grid):
    """A payoff is `crossed` if it breaks across the axes."""

    def __init__(
        self,
        problem: Problem,
        directions: Sequence[TensorAxis],
        method: Stencils,
        steady: bool,
        breaks: Breaks | None = None,
        crossed: bool = False,
    ) -> None:
        self.breaks, self.crossed = breaks, crossed
        self._faces: dict[float, Array] = {}
        self.problem, self.directions, self.method, self.steady = problem, directions, method, steady
        self.order, self.beside_obstacles = method.stencil_order, problem.terms.constrained
        self.axes = [direction.axis for direction in directions]
        self.unknowns = [direction.x for direction in directions]
        self.mesh = mesh(self.unknowns)
        self.shape = tuple(x.size for x in self.unknowns) or (1,)
        self.inner = tuple(slice(direction.first, direction.stop) for direction in directions)
        self.seamed = {k: d.averaging for k, d in enumerate(directions) if d.averaging and method.smoothing}
        self._matrix: tuple[Coefficients, list[Stencil], Walls | None] | None = None
        self._source: Values = 0.0

    def operator(self, t: float) -> TensorOperator:
        terms = self.problem.terms
        if self._matrix is None or terms.matrix_moves:
            given, self._source = self._coefficients(t)
            self._matrix = self._with_walls(*self._with_closures(given))
        elif terms.source.timed:
            self._source = self._coefficients(t)[1] if self.seamed else terms.source(self.mesh, t)
        return self._operator(*self._matrix, self._source, t)

    def _operator(
        self, coefficients: Coefficients, stencils: list[Stencil], walls: Walls | None, source: Values, t: float
    ) -> TensorOperator:
        forcing = np.zeros(self.shape)
        if not isinstance(source, float) or source:
            forcing += source
        operator = TensorOperator(stencils, coefficients, forcing.reshape(-1))
        if walls is not None:
            operator.boundary_terms = walls.terms
            for _, near, term in walls.terms(self.faces(t)):
                forcing[near] += term
        return operator

    def pencil(self, dates: Array) -> Pencil | None:
        if type(self) is not TensorGrid or not self.axes or self.seamed or self.problem.terms.ends_move:
            return None
        given, source = self._coefficients(dates.reshape(-1, *[1] * len(self.shape)))
        coefficients, stencils = self._with_closures(given)
        terms = coefficients.listed()
        moving = [k for k, term in enumerate(terms) if np.ndim(term) > len(self.shape)]

        def part(chosen: list[Values]) -> TensorOperator:
            return self._operator(*self._with_walls(coefficients.but(chosen), stencils), 0.0, dates[0])

        if (small := part([0.0 if k in moving else term for k, term in enumerate(terms)]).small_band()) is None:
            return None
        (steady, order, inverse), size = small, math.prod(self.shape)
        table, units = np.empty((dates.size, len(moving), *self.shape)), np.empty((len(moving), steady.data.size))
        forcing = steady.forcing + (source + np.zeros(self.shape)).reshape(-1, size)[:, order]
        for j, k in enumerate(moving):
            unit = part([1.0 * (k == other) for other in range(len(terms))]).banded()[0]
            table[:, j], units[j] = terms[k], unit.data
            if unit.forcing.any():
                forcing = forcing + table[:, j].reshape(-1, size)[:, order] * unit.forcing
        table = np.ascontiguousarray(table.reshape(dates.size, len(moving), size)[..., order])
        return Pencil(
            steady.data, steady.profile, steady.scales, units, table, np.ascontiguousarray(forcing), order, inverse
        )

    def _with_closures(self, given: Coefficients) -> tuple[Coefficients, list[tuple[Stencil, Stencil]]]:
        """And the stencils that suit them, on all the nodes and on the unknowns."""
        coefficients, stencils = given._replace(diffusion=list(given.diffusion), drift=list(given.drift)), []
        for k, direction in enumerate(self.directions):
            ordinary = isinstance(direction.axis, Axis)
            lower, upper = (self._closure(coefficients, k, side) if ordinary else ONE_SIDED for side in (0, 1))
            if direction.carried:
                coefficients.diffusion[k] = np.abs(coefficients.drift[k])
            stencils.append(direction.stencils((lower, upper)))
        return coefficients, stencils

    def _with_walls(
        self, coefficients: Coefficients, stencils: list[tuple[Stencil, Stencil]]
    ) -> tuple[Coefficients, list[Stencil], Walls | None]:
        """The stencils on the unknowns, and what takes in any boundary values."""
        walls = (
            Walls(self.directions, coefficients, [full for full, _ in stencils]) if self._has_boundary_data() else None
        )
        return coefficients, [folded for _, folded in stencils], walls

    def faces(self, t: float) -> Array:
        """The values on all the nodes when the unknowns are 0. The last few are kept, as steps share their ends."""
        if t not in self._faces:
            self._faces = {**dict(list(self._faces.items())[-2:]), t: self.values(np.zeros(self.shape), t)}
        return self._faces[t]

    def _closure(self, coefficients: Coefficients, k: int, side: int) -> int:
        """The stencils at one end of an axis. The coefficients beside it are changed to keep them stable."""
        diffusion, drift, _, _ = coefficients
        direction, kind = self.directions[k], self.directions[k].kinds.item(side, 0)
        if self.monotone and isinstance(direction.axis, Axis) and not direction.is_rooted(side):
            diffusion[k] = monotone_diffusion(
                diffusion[k], drift[k], direction.axis.geometry[:, self.inner[k]], self.mesh[k].shape
            )
            if kind != ELIMINATED:
                self._cut(coefficients, k, side)
            return TAPERED
        if kind == ELIMINATED:
            if direction.carried:
                return TAPERED
            if self.order > 2 and not self.steady:
                # One-sided stencils need a small cell Péclet number. The layout sees to that on the
                # lines that matter; this keeps the others stable.
                rows, cells = self._end_cells(k, side)
                if largest(drift[k]) * max(cells.tolist()) > STABLE_PECLET * least(diffusion[k]):
                    padded = np.zeros(self.shape[k])
                    padded[rows] = cells / STABLE_PECLET
                    diffusion[k] = np.maximum(diffusion[k], np.abs(drift[k]) * padded.reshape(self.mesh[k].shape))
            if direction.skewed and isinstance(direction.ends[side], Dirichlet):
                return NARROW
        elif kind == CUT and not self._is_outflow(k, side, diffusion[k], drift[k]):
            self._cut(coefficients, k, side)
            return TAPERED
        return ROOTED if direction.is_rooted(side) else ONE_SIDED

    def _cut(self, coefficients: Coefficients, k: int, side: int) -> None:
        """The last node before a cut keeps only an inward drift."""
        _, drift, _, mixed = coefficients
        inner, bound = _edge_masks(self.mesh[k].shape, side)
        drift[k] = (np.minimum if side else np.maximum)(drift[k], bound)
        for pair in mixed:
            mixed[pair] = mixed[pair] * inner if k in pair else mixed[pair]

    def _kinks(self, k: int) -> Sequence[float]:
        return self.problem.terms.axes[k].state.kinks

    def payoff(self, maturity: float) -> Array:
        payoff = self.problem.terms.payoff
        if payoff.constant is not None:
            return np.full(math.prod(self.shape), payoff.constant)
        if self.crossed and self.projection is not None:
            return unknowns_of(self, self.projection(lambda states, _: payoff(states, maturity)))
        return self._smoothed(lambda states: payoff(states, maturity))

    def after_event(self, event: Event, u: Array, t: float, at_maturity: bool) -> Array:
        return after_update(self, None if event.smooth else self.projection, event, u, t, at_maturity)

    @functools.cached_property
    def projection(self) -> Projection | None:
        return self.breaks and self.breaks.projection(self.axes, [direction.ends for direction in self.directions])

    def values(self, u: Array, t: float) -> Array:
        if not self.directions:
            return u
        values = np.zeros([axis.size for axis in self.axes])
        values[self.inner] = u.reshape(self.shape)
        for k, (direction, dynamics) in enumerate(zip(self.directions, self.problem.terms.axes, strict=True)):
            for side, eliminated in enumerate((direction.first > 0, direction.stop < direction.axis.size)):
                if eliminated and (dynamics.data[side].constant != 0 or direction.kinds[side, 2] or k):
                    order, others = self._facing[k]
                    inward, weights = values.transpose(order)[:: 1 - 2 * side], direction.closing[side]
                    inward[0] = weights[0] * dynamics.data[side](others, t)
                    if direction.kinds[side, 2]:
                        inward[0] += np.tensordot(weights[1:], inward[1 : weights.size], 1)
        return values

    def values_of_all(self, unknowns: Array) -> Array:
        """For unknowns [time, unknown], if nothing depends on the time."""
        if len(unknowns) == 1:
            return self.values(unknowns[0], 0.0)[None]
        if any(each.kinds[:, 2].any() for each in self.directions if isinstance(each.axis, Axis)):
            return np.array([self.values(u, 0.0) for u in unknowns])
        values = np.repeat(self.faces(0.0)[None], len(unknowns), 0)
        values[:, *self.inner] = unknowns.reshape(-1, *self.shape)
        return values

    def read_each(self, values: Array, at: Array, firsts: AnyArray, judged: Collection[int]) -> Array:
        """In one or two states, values[k] at the coordinates from firsts[k] on.

        A second row has the size of the highest terms along the Gauss axes that are `judged`.
        """
        at, order = at.reshape(-1, len(self.directions)), self.read_order()
        weights = [each.weights(np.ascontiguousarray(at[:, k]), 0, order) for k, each in enumerate(self.directions)]
        modes = [highest_modes(self.axes[k].size) if k in judged else _NO_MODES for k in range(2)]
        planes, across = values.reshape(*values.shape[:2], -1), weights[1] if weights[1:] else np.ones((len(at), 1))
        return read_planes(planes, firsts // len(weights), weights[0], across, *modes)

    @functools.cached_property
    def _facing(self) -> list[tuple[list[int], list[Array]]]:
        """For each axis: the order that puts it first, and the nodes of its faces."""
        others = [[j for j in range(len(self.axes)) if j != k] for k in range(len(self.axes))]
        return [([k, *rest], mesh([self.axes[j].nodes for j in rest])) for k, rest in enumerate(others)]

    def read(self, values: Array, at: Array, orders: Sequence[int] = ()) -> Array:
        if not self.directions:
            return np.repeat(values, len(at))
        at = at.reshape(-1, len(self.directions))
        result = values
        for k, direction in enumerate(self.directions):
            weights = direction.weights(
                np.ascontiguousarray(at[:, k]), orders[k] if orders else 0, self.read_order(orders)
            )
            if k == 0:
                result = weights @ values.reshape(values.shape[0], -1)
            else:
                result = (weights[:, None] @ result.reshape(*weights.shape, -1))[:, 0]
        return result[:, 0]

    def point_mass(self, start: Sequence[float]) -> Array:
        masses = np.ones(())
        for x, direction in zip(start, self.directions, strict=True):
            weights = direction.weights(np.array([x]), 0, self.read_order())[0].copy()
            for side, view in enumerate((weights, weights[::-1]) if isinstance(direction.axis, Axis) else ()):
                view[1 : direction.closing.shape[1]] += (
                    view[0] * direction.closing[side, 1:] * (direction.kinds[side, 0] == ELIMINATED)
                )
            masses = np.multiply.outer(masses, weights[direction.first : direction.stop])
        return masses.ravel()

    def transport(self, t: float) -> list[tuple[Values, Values, Array]]:
        diffusion, drift, _, _ = self._coefficients(t)[0]
        return [
            (diffusion[k], drift[k], np.gradient(self.axes[k].nodes)[self.inner[k]].reshape(self.mesh[k].shape))
            for k in range(len(self.directions))
        ]

    def _coefficients(self, t: Values) -> tuple[Coefficients, Values]:
        """With the source, and averaged across any seams."""
        terms, states = self.problem.terms, self.sample_points() if self.seamed else self.mesh
        diffusion = [axis.diffusion(states, t) for axis in terms.axes]
        drift = [axis.drift(states, t) for axis in terms.axes]
        for k, axis in enumerate(terms.axes):
            if axis.diffusion.constant is None:
                check_diffusion(diffusion[k], states, t)
            for end, inward in zip(axis.ends, (1, -1), strict=True):
                if isinstance(end, Natural):
                    face = [np.full((1,) * len(states), end.at) if j == k else x for j, x in enumerate(states)]
                    check_natural(end, axis.diffusion(face, t), inward * axis.drift(face, t), diffusion[k], drift[k])
        mixed = {
            (k, j): 2 * terms.correlation.item(k, j) * (diffusion[k] * diffusion[j]) ** 0.5 for k, j in terms.pairs
        }
        discount, source = terms.discount(states, t), terms.source(states, t)
        for k, averaging in self.seamed.items():
            mean = partial(averaging.reduced, diffusion=diffusion[k], k=k)
            diffusion, drift, discount, source = (
                list(map(mean, diffusion)),
                list(map(mean, drift)),
                mean(discount),
                mean(source),
            )
            mixed = {pair: mean(value) for pair, value in mixed.items()}
        return Coefficients(diffusion, drift, discount, mixed), source

    def _end_cells(self, k: int, side: int) -> tuple[slice, Array]:
        """The rows at an end whose stencils are not central, and the sizes of their cells."""
        axis, rows = self.axes[k], slice(-(self.order // 2), None) if side else slice(self.order // 2)
        assert isinstance(axis, Axis)
        return rows, axis.geometry[1, self.inner[k]][rows]

    def _is_outflow(self, k: int, side: int, diffusion: Values, drift: Values) -> bool:
        """Whether the drift at a cut is strongly inward on every line; see `assembly.closure_for`."""
        sign = 1 - 2 * side
        if self.order == 2 or sign * (drift if isinstance(drift, float) else drift.item(-side)) <= 0:
            return False
        rows, cells = self._end_cells(k, side)
        inward = sign * self._rows(drift, k, rows) * cells.reshape(-1, *self.mesh[k].shape[k + 1 :])
        return bool((inward > STABLE_PECLET * self._rows(diffusion, k, rows)).all())

    def _rows(self, term: Any, k: int, rows: slice) -> Any:
        """Along axis k, of a term that may be the same on all of them and may have dates first."""
        later = len(self.shape) - 1 - k
        varies = np.ndim(term) > later and term.shape[-1 - later] > 1
        return term[..., rows, *[slice(None)] * later] if varies else term

    def _has_boundary_data(self) -> bool:
        return any(data.constant != 0 for axis in self.problem.terms.axes for data in axis.data)

    def _smoothed(self, function: Callable[[list[Array]], Values]) -> Array:
        """Nodal values of `function`, smoothed along each axis that has kinks."""
        coordinates, rules = list(self.unknowns), []
        for k, direction in enumerate(self.directions):
            if isinstance(direction.axis, Axis) and self.method.smoothing:
                kinks = inside(self._kinks(k), direction.axis, direction.ends, self.order)
                if kinks:
                    nodes, points, matrix = smoothing_rule(direction.axis, np.array(kinks), self.order + 2)
                    coordinates[k] = np.concatenate((direction.x, points))
                    rules.append((k, nodes - direction.first, matrix))
        samples = np.zeros([x.size for x in coordinates] or 1)
        samples += function(mesh(coordinates))
        for k, nodes, matrix in rules:
            moved = np.moveaxis(samples, k, 0)
            moved[nodes] = np.tensordot(matrix, moved[self.shape[k] :], 1)
            samples = samples[along(k, slice(self.shape[k]))]
        return samples.ravel()
