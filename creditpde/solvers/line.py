"""A one-dimensional problem on one axis."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from creditpde._types import Array
from creditpde.errors import InputError
from creditpde.grids.axis import Axis
from creditpde.grids.edges import find_edges
from creditpde.grids.smoothing import smoothing_rule
from creditpde.grids.weights import stencil_table
from creditpde.solvers.assembly import CUT, ELIMINATED, FREE, STABLE_PECLET, assemble, end_weights
from creditpde.solvers.boundaries import Boundary, Natural, robin_form
from creditpde.solvers.fields import Values, describe, evaluate
from creditpde.solvers.method import Method
from creditpde.solvers.operator import BandOperator
from creditpde.solvers.problem import Problem


def _end_row(end: Boundary | None) -> tuple[float, float, float]:
    if end is None:
        return CUT, 0.0, 0.0
    return (FREE, 0.0, 0.0) if isinstance(end, Natural) else (ELIMINATED, *robin_form(end))


class Line:
    """Vectors called `u` hold the unknowns; `values` also hold the ends that were eliminated.

    `seams` are the points at which the coefficients themselves have kinks or jumps.
    """

    __slots__ = (
        "axis",
        "ends",
        "first",
        "kinds",
        "method",
        "natural",
        "order",
        "problem",
        "seams",
        "steady",
        "stop",
        "table",
        "x",
    )

    def __init__(
        self,
        problem: Problem,
        axis: Axis,
        ends: tuple[Boundary | None, Boundary | None],
        method: Method,
        seams: list[float],
        steady: bool,
    ) -> None:
        self.problem, self.axis, self.ends, self.method = problem, axis, ends, method
        self.seams, self.steady = seams, steady
        self.order = method.stencil_order
        self.table = stencil_table(self.order)
        rows = _end_row(ends[0]), _end_row(ends[1])
        self.kinds = np.array(rows, dtype=float)
        self.first = int(rows[0][0] == ELIMINATED)
        self.stop = axis.size - int(rows[1][0] == ELIMINATED)
        self.natural = FREE in (rows[0][0], rows[1][0])
        self.x = axis.nodes[self.first : self.stop]

    def operator(self, t: float) -> BandOperator:
        peclet = math.inf if self.steady else STABLE_PECLET
        lower, upper = self._boundary_values(t)
        return BandOperator(
            *assemble(self.axis.geometry, self.coefficients(t), self.table, self.kinds, lower, upper, peclet)
        )

    def coefficients(self, t: float) -> Array:
        """Rows diffusion, drift, discount and source, with one column if they are all constant."""
        rows = self._evaluate(self.x, t)
        if not self.problem.terms.varying and not self.natural:
            return np.array(rows).reshape(4, 1)
        table = np.empty((4, self.x.size))
        table[0], table[1], table[2], table[3] = rows
        if table[0].min() < 0:
            raise InputError(
                f"diffusion is {table[0][table[0] < 0][0]:g} at {describe([self.x], t, table[0] < 0, True)}: "
                "it must not be negative; if the state cannot go there, give it a Natural boundary"
            )
        for end, column, inward in ((self.ends[0], 0, 1), (self.ends[1], -1, -1)):
            if isinstance(end, Natural):
                check_natural(end, table[0, column], table[1, column] * inward, table[0], table[1])
        if self.seams:
            self._average_across_seams(table, t)
        return table

    def payoff(self, maturity: float) -> Array:
        payoff = self.problem.terms.payoff
        u = np.empty(self.x.size)
        kinks = self._inside(self.problem.terms.axes[0].state.kinks)
        if kinks and self.method.smoothing and payoff.constant is None:
            nodes, points, matrix = smoothing_rule(self.axis, np.array(kinks), self.order + 2)
            samples = np.empty(u.size + points.size)
            samples[:] = payoff([np.concatenate((self.x, points))], maturity)
            u[:] = samples[: u.size]
            u[nodes - self.first] = matrix @ samples[u.size :]
        else:
            u[:] = payoff([self.x], maturity)
        return u

    def after_event(self, update: Callable[..., Any], u: Array, t: float, at_maturity: bool) -> Array:
        """Apply an event, and smooth the kinks that it leaves as a payoff's are."""
        before: Callable[[Array], Values]
        if at_maturity:
            u = np.zeros_like(u) + self.problem.terms.payoff([self.x], t)

            def before(x: Array) -> Values:
                return self.problem.terms.payoff([x], t) + np.zeros_like(x)
        else:
            from scipy.interpolate import make_interp_spline

            if not np.isfinite(u).all():
                return u
            # Piecewise Lagrange interpolation would show a small kink at every node.
            before = make_interp_spline(
                self.axis.nodes, self.values(u, t), k=min(7, self.axis.size - 1 - self.axis.size % 2)
            )

        def after(x: Array, values: Values) -> Array:
            updated = evaluate("an event's update", update, [x, values]) + np.zeros_like(x)
            if not np.isfinite(updated).all():
                raise InputError(
                    f"the event at time {t:g} returned {updated[~np.isfinite(updated)][0]}: return finite numbers"
                )
            return updated

        result = after(self.x, u)
        kinks = self._inside(find_edges(lambda x: after(x, before(x)), self.x[0], self.x[-1]) or [])
        if kinks and self.method.smoothing:
            nodes, points, matrix = smoothing_rule(self.axis, np.array(kinks), self.order + 2)
            result[nodes - self.first] = matrix @ after(points, before(points))
        return result

    def values(self, u: Array, t: float) -> Array:
        values = np.empty(self.axis.size)
        values[self.first : self.stop] = u
        lower, upper = self._boundary_values(t)
        if self.first:
            values[0] = self._end_value(0, lower, values)
        if self.stop < values.size:
            values[-1] = self._end_value(1, upper, values[::-1])
        return values

    def read(self, values: Array, at: Array) -> Array:
        return self.axis.read(values, at, self.order)

    def point_mass(self, x: float) -> tuple[Array, tuple[float, float]]:
        """Weights on the unknowns, and on the two boundary values, that read a solution at x."""
        columns, weights = self.axis.weights(np.array([x]), self.order)
        masses = np.zeros(self.axis.size)
        masses[columns[0]] = weights[0, 0]
        shares = [0.0, 0.0]
        for side, view in enumerate((masses, masses[::-1])):
            if self.kinds[side, 0] == ELIMINATED:
                closure = view[0] * self._end_weights(side)
                shares[side] = closure[0]
                view[1 : closure.size] += closure[1:]
        return masses[self.first : self.stop], (shares[0], shares[1])

    def boundary_total(self, shares: tuple[float, float], t: float) -> float:
        lower, upper = self._boundary_values(t)
        return shares[0] * lower + shares[1] * upper

    def stable_step(self, operator: BandOperator, t: float) -> float:
        """The longest explicit Euler step that is sure not to amplify any mode."""
        diffusion, drift = self.coefficients(t)[:2]
        moving = (drift != 0) & (diffusion > 0)
        convective = (2 * diffusion[moving] / drift[moving] ** 2).min(initial=math.inf)
        return float(min(2 / abs(operator.sparse()).sum(axis=1).max(), convective))

    def peclet(self, t: float) -> Array:
        """The cell Péclet number |drift|·Δx/diffusion at each unknown."""
        diffusion, drift = self.coefficients(t)[:2]
        return np.abs(drift) * self.axis.geometry[1, self.first : self.stop] / np.maximum(diffusion, 1e-300)  # type: ignore[no-any-return]

    def _evaluate(self, x: Array, t: float) -> tuple[Values, Values, Values, Values]:
        terms, states = self.problem.terms, [x]
        axis = terms.axes[0]
        return (axis.diffusion(states, t), axis.drift(states, t), terms.discount(states, t), terms.source(states, t))

    def _average_across_seams(self, table: Array, t: float) -> None:
        """u and u_x are continuous, so it is the equation divided by its diffusion that can be averaged."""
        seams = self._inside(self.seams)
        if seams and self.method.smoothing:
            nodes, points, matrix = smoothing_rule(self.axis, np.array(seams), 2)
            samples = np.array(np.broadcast_arrays(*self._evaluate(points, t), points)[:4])
            if samples[0].min() > 0:
                weights = matrix / samples[0]
                table[:, nodes - self.first] = samples @ weights.T / weights.sum(axis=1)

    def _inside(self, points: Any) -> list[float]:
        """Those on the axis, but for any so close to a cut that they cannot matter."""
        if not points:
            return []
        nodes, margin = self.axis.nodes, min(self.order, self.axis.size // 8)
        lower = nodes[margin if self.ends[0] is None else 0]
        upper = nodes[-1 - margin if self.ends[1] is None else -1]
        return [point for point in points if lower < point < upper]

    def _boundary_values(self, t: float) -> tuple[float, float]:
        lower, upper = self.problem.terms.axes[0].data
        return float(lower((), t)) if self.first else 0.0, float(upper((), t)) if self.stop < self.axis.size else 0.0

    def _end_weights(self, side: int) -> Array:
        return end_weights(self.axis.geometry[1, -side], self.table, self.kinds[side], side)

    def _end_value(self, side: int, given: float, inward: Array) -> float:
        if self.kinds[side, 2] == 0:
            return given
        weights = self._end_weights(side)
        return float(weights[0] * given + weights[1:] @ inward[1 : weights.size])


def check_natural(
    end: Natural, diffusion: Values, inward_drift: Values, all_diffusion: Values, all_drift: Values
) -> None:
    if np.max(diffusion) > 1e-12 * np.max(all_diffusion) or np.min(inward_drift) < -1e-12 * np.abs(all_drift).max():
        raise InputError(
            f"the Natural boundary at {end.at:g} has diffusion {np.max(diffusion):g} and inward drift "
            f"{np.min(inward_drift):g}, so the state can cross it: give a Dirichlet, Neumann or Robin condition"
        )
