"""A one-dimensional problem on one axis."""

import functools
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from creditpde._types import Array
from creditpde.grids.axis import Axis
from creditpde.grids.projection import Projection
from creditpde.grids.smoothing import smoothing_rule
from creditpde.grids.weights import stencil_table
from creditpde.problems.boundaries import Boundary, Natural, robin_form
from creditpde.problems.coefficients import Field, Values
from creditpde.problems.events import SAME_TIME
from creditpde.problems.problem import Event, Problem
from creditpde.problems.settlement import Settlement
from creditpde.solvers.kernels.assembly import CUT, ELIMINATED, FREE, STABLE_PECLET, assemble, end_weights, linear_parts
from creditpde.solvers.operators.breaks import Breaks
from creditpde.solvers.operators.grid import (
    Averaging,
    Grid,
    Stencils,
    after_update,
    check_diffusion,
    check_natural,
    inside,
    monotone_diffusion,
)
from creditpde.solvers.operators.lookahead import Lookahead
from creditpde.solvers.operators.operator import BandOperator
from creditpde.solvers.operators.pencil import Pencil

# Two breaks within this part of a cell are one.
_SAME_PLACE = 1e-3
# Added diffusion is this much more than is needed, so that round-off leaves no cell Péclet number above 2.
_PAST_THE_LIMIT = 1e-9


class LineGrid(Grid):
    """`seams` are the points at which the coefficients themselves have kinks or jumps."""

    _ahead: Lookahead | None = None
    _ends_ahead: Lookahead | None = None

    def __init__(
        self,
        problem: Problem,
        axis: Axis,
        ends: tuple[Boundary | None, Boundary | None],
        method: Stencils,
        seams: Sequence[float],
        steady: bool,
        breaks: Breaks | None = None,
    ) -> None:
        self.problem, self.axis, self.ends = problem, axis, ends
        self.method, self.seams, self.steady, self.breaks = method, seams, steady, breaks
        self.order = order = method.stencil_order
        self.table = stencil_table(order)
        self.kinds, self.first, last, self.has_slope_condition, self.natural = kinds_of(*map(end_row, ends))
        self.stop = axis.size - last
        self.x = axis.nodes[self.first : self.stop]
        self.axes, self.unknowns = (axis,), (self.x,)
        self.averaging = Averaging.across(self._inside(seams), axis, self.first) if seams and method.smoothing else None
        self.beside_obstacles = problem.terms.constrained
        if self.averaging:
            self.seamed = {0: self.averaging}

    def operator(self, t: float) -> BandOperator:
        peclet = math.inf if self.steady else STABLE_PECLET
        lower, upper = self.boundary_values(t)
        coefficients, kinds = self.coefficients(t), self.kinds
        if self.monotone:
            coefficients, kinds = coefficients + np.zeros(self.x.size), kinds.copy()
            geometry = self.axis.geometry[:, self.first : self.stop]
            # A Natural end takes one upwind difference, as a cut does.
            kinds[kinds[:, 0] == FREE, 0] = CUT
            coefficients[0] = (1 + _PAST_THE_LIMIT) * monotone_diffusion(
                coefficients[0] / (1 + _PAST_THE_LIMIT), coefficients[1], geometry
            )
        return BandOperator(*assemble(self.axis.geometry, coefficients, self.table, kinds, lower, upper, peclet))

    def coefficients(self, t: float) -> Array:
        """Rows diffusion, drift, discount and source, with one column if they are all constant."""
        terms = self.problem.terms
        if not terms.inner and not self.natural:
            return np.array([field.constant for field in self._fields()])[:, None]
        table = self._ahead(t) if self._ahead else self.sampled(self._fields(), t)
        self._check(table[0], table[1], t)
        return table

    def _check(self, diffusion: Array, drift: Array, t: Values) -> None:
        check_diffusion(diffusion, [self.x], t)
        for end, column, inward in ((self.ends[0], 0, 1), (self.ends[1], -1, -1)):
            if isinstance(end, Natural):
                check_natural(end, diffusion[..., column], drift[..., column] * inward, diffusion, drift)

    def pencil(self, dates: Array) -> Pencil | None:
        if type(self) is not LineGrid:
            return None
        table, size = _table(self._fields(), *self._sampling(), dates[:, None]), self.x.size
        self._check(table[:, 0], table[:, 1], dates[:, None])
        ends = _end_data(self.problem.terms.axes[0].data, (self.first, self.stop < self.axis.size), dates[:, None])
        found, profile, units, forcing = linear_parts(
            self.axis.geometry, table, self.table, self.kinds, ends, STABLE_PECLET
        )
        moving = [
            k
            for k, field in enumerate(self._fields()[:3])
            if field.timed or (self.averaging and self._fields()[0].timed)
        ]
        rows = np.repeat(np.arange(size), profile[1] - profile[0])
        steady = sum((units[k] * table[0, k, rows] for k in range(3) if k not in moving), np.zeros(rows.size))
        return Pencil(steady, profile, np.ones(size), units[moving], table.take(moving, 1), forcing) if found else None

    def expect(self, dates: Array) -> None:
        terms = self.problem.terms
        if any(field.timed for field in self._fields()):
            self._ahead = Lookahead(dates, partial(_table, self._fields(), *self._sampling()), 4 * self.x.size)
        if any(data.timed for data in terms.axes[0].data):
            given = terms.axes[0].data
            self._ends_ahead = Lookahead(dates, partial(_end_data, given, (self.first, self.stop < self.axis.size)), 2)

    def sampled(self, fields: Sequence[Field], t: float) -> Array:
        """Coefficients at the unknowns, averaged across the seams."""
        return _table(fields, *self._sampling(), t)

    def _fields(self) -> tuple[Field, ...]:
        terms = self.problem.terms
        return terms.axes[0].diffusion, terms.axes[0].drift, terms.discount, terms.source

    def _sampling(self) -> tuple[Array, Averaging | None, Field]:
        return self.x, self.averaging, self.problem.terms.axes[0].diffusion

    def payoff(self, maturity: float) -> Array:
        payoff = self.problem.terms.payoff
        u = np.empty(self.x.size)
        if payoff.constant is not None:
            u.fill(payoff.constant)
            return u
        kinks = self._inside(self.problem.terms.axes[0].state.kinks)
        apart = [kink for kink in kinks if not self._is_seam(kink)] if self.averaging else kinks
        kinks, on_seams = apart, len(apart) < len(kinks)
        if kinks and self.method.smoothing:
            nodes, points, matrix = smoothing_rule(self.axis, np.array(kinks), self.order + 2)
            samples = np.empty(u.size + points.size)
            samples[:] = payoff([np.concatenate((self.x, points))], maturity)
            u[:] = samples[: u.size]
            u[nodes - self.first] = matrix @ samples[u.size :]
        else:
            u[:] = payoff([self.x], maturity)
        if on_seams and self.averaging:
            # Like the coefficients there, it must be weighted by the time that paths spend on each side.
            rows = self.averaging.rows
            u[rows] = self.sampled([payoff], maturity * (1 - SAME_TIME))[0, rows]
        return u

    def after_event(self, event: Event, u: Array, t: float, at_maturity: bool) -> Array:
        update = event.update
        if isinstance(update, Settlement) and not (event.smooth or at_maturity) and self.projection is not None:
            found = self.projection.clipped(self.values(u, t), update.floor, update.cap)
            return found[self.first : self.stop] + update.paid
        return after_update(self, None if event.smooth else self.projection, event, u, t, at_maturity)

    @functools.cached_property
    def projection(self) -> Projection | None:
        return self.breaks.projection([self.axis], [self.ends]) if self.breaks else None

    def values(self, u: Array, t: float) -> Array:
        values = np.empty(self.axis.size)
        values[self.first : self.stop] = u
        lower, upper = self.boundary_values(t)
        if self.first:
            values[0] = self._end_value(0, lower, values)
        if self.stop < values.size:
            values[-1] = self._end_value(1, upper, values[::-1])
        return values

    def read(self, values: Array, at: Array, orders: Sequence[int] = ()) -> Array:
        if not orders or not orders[0]:
            return self.axis.read(values, at.ravel(), self.read_order())
        columns, weights = self.axis.weights(at.ravel(), self.read_order(orders))
        return (weights[orders[0]] * values[columns]).sum(axis=1)  # type: ignore[no-any-return]

    def point_mass(self, start: Sequence[float]) -> Array:
        columns, weights = self.axis.weights(np.array(start), self.order)
        masses = np.zeros(self.axis.size)
        masses[columns[0]] = weights[0, 0]
        for side, view in enumerate((masses, masses[::-1])):
            if self.kinds[side, 0] == ELIMINATED:
                closure = view[0] * self._end_weights(side)
                view[1 : closure.size] += closure[1:]
        return masses[self.first : self.stop]

    def transport(self, t: float) -> list[tuple[Values, Values, Array]]:
        diffusion, drift = self.coefficients(t)[:2]
        return [(diffusion, drift, self.axis.geometry[1, self.first : self.stop])]

    def _is_seam(self, x: float) -> bool:
        return any(abs(self.axis.index(x) - self.axis.index(seam)) < _SAME_PLACE for seam in self.seams)

    def _inside(self, points: Sequence[float]) -> list[float]:
        return inside(points, self.axis, self.ends, self.order)

    def boundary_values(self, t: float) -> tuple[float, float]:
        lower, upper = self.problem.terms.axes[0].data
        if lower.constant is not None and upper.constant is not None:
            return lower.constant, upper.constant
        held = self.first, self.stop < self.axis.size
        found = self._ends_ahead(t) if self._ends_ahead else _end_data((lower, upper), held, t)
        return found.item(0), found.item(1)

    def _end_weights(self, side: int) -> Array:
        return end_weights(self.axis.geometry[1, -side], self.table, self.kinds[side], side)

    def _end_value(self, side: int, given: float, inward: Array) -> float:
        if self.kinds[side, 2] == 0:
            return given
        weights = self._end_weights(side)
        return float(weights[0] * given + weights[1:] @ inward[1 : weights.size])


@functools.lru_cache(64)
def kinds_of(lower: tuple[float, ...], upper: tuple[float, ...]) -> tuple[Array, int, int, bool, bool]:
    """For the kernels; 1 for each end that is eliminated; and whether either has a slope, or is Natural."""
    eliminated = int(lower[0] == ELIMINATED), int(upper[0] == ELIMINATED)
    return np.array((lower, upper), dtype=float), *eliminated, bool(lower[2] or upper[2]), FREE in (lower[0], upper[0])


def _table(fields: Sequence[Field], x: Array, averaging: Averaging | None, diffusion: Field, t: Values) -> Array:
    """As [field, unknown]; or as [date, field, unknown] for a column of dates."""
    table = np.empty((*np.shape(t)[:1], len(fields), x.size))
    points = x if averaging is None else np.concatenate((x, averaging.points))
    states = [points[None] if np.ndim(t) else points]
    weight = 1.0 if averaging is None else diffusion(states, t)
    for k, field in enumerate(fields):
        values = weight if averaging is not None and field is diffusion else field(states, t)
        table[..., k, :] = values if averaging is None else averaging.reduced(values, weight, table.ndim - 2)
    return table


def _end_data(data: Sequence[Field], held: Sequence[int], t: Values) -> Array:
    table = np.zeros((*np.shape(t)[:1], 2))
    for side in (0, 1):
        if held[side]:
            table[..., side : side + 1] = data[side]((), t)
    return table


def end_row(end: Boundary | None) -> tuple[float, float, float]:
    """An end as the kernels take it: its kind, alpha and beta."""
    if end is None:
        return CUT, 0.0, 0.0
    return (FREE, 0.0, 0.0) if isinstance(end, Natural) else (ELIMINATED, *robin_form(end))
