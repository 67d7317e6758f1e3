"""A system on a grid: one copy of the grid for each component."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from creditpde._types import Array
from creditpde.problems.coefficients import Values
from creditpde.problems.events import SAME_TIME, parts_of
from creditpde.problems.moves import after_moves
from creditpde.problems.problem import Event, Problem
from creditpde.problems.reaction import each_of
from creditpde.problems.system import System
from creditpde.solvers.kernels.blocks import add_blocks, interleaved
from creditpde.solvers.operators.alignment import Aligned
from creditpde.solvers.operators.grid import Grid, finite_after_event, mesh, read_anywhere, unknowns_of
from creditpde.solvers.operators.jumps.operators import JumpOperator
from creditpde.solvers.operators.jumps.term import MOST_DENSE_NODES
from creditpde.solvers.operators.operator import Operator


class Stacked(Grid):
    """The unknowns are [node, component], flattened, and values are [component, node]. `read` gives the lead's."""

    def __init__(self, problem: Problem, system: System, grids: Sequence[Grid]) -> None:
        self.problem, self.system, self.parts, self.own = problem, system, grids, grids[system.lead]
        self.order, self.axes, self.unknowns = self.own.order, self.own.axes, self.own.unknowns
        for grid in grids:
            grid.beside_obstacles = problem.terms.constrained
        self.beside_obstacles = problem.terms.constrained

    def operator(self, t: float) -> Operator:
        operators = [grid.operator(t) for grid in self.parts]
        jumping = [each for each in operators if isinstance(each, JumpOperator)]
        if not jumping:
            return self._coupled(operators, t)

        def rest(u: Array, transposed: bool) -> Array:
            total, count = np.zeros(u.shape), len(operators)
            for k, each in enumerate(operators):
                if isinstance(each, JumpOperator):
                    total[:, k::count] = each.rest(u[:, k::count], transposed)
            return total

        def whole(assembled: bool) -> Operator:
            return self._coupled([each.apart(assembled)[0] for each in operators], t)

        small = all(each.assembled for each in jumping) and len(operators) * jumping[0].forcing.size <= MOST_DENSE_NODES
        return JumpOperator(whole(False), rest, partial(whole, True) if small else None)

    def _coupled(self, operators: Sequence[Operator], t: float) -> Operator:
        (entries, profile, scales, order), count = Aligned.of(operators), len(operators)
        data, profile = interleaved(entries, profile)
        add_blocks(data, profile, np.ascontiguousarray(self._coupling(t)[order]))
        if not isinstance(order, slice):
            order = (order[:, None] * count + np.arange(count)).ravel()
        whole = Aligned(data, profile, np.repeat(scales, count), order)
        return whole.operator(data, mixed([operator.forcing for operator in operators]))

    def _coupling(self, t: float) -> Array:
        """As [node, row, column]. Across a seam each row is averaged as its own equation is."""
        count, states = len(self.parts), self.own.sample_points()
        matrix = self.system.coupling.values.unchecked(states, t) + np.zeros((*np.broadcast(0, *states).shape, 1, 1))
        if self.own.seamed:
            rows = [[grid.averaged(matrix[..., i, j], t) for j in range(count)] for i, grid in enumerate(self.parts)]
            matrix = np.moveaxis(np.array(rows), (0, 1), (-2, -1))
        return matrix.reshape(-1, count, count)  # type: ignore[no-any-return]

    def expect(self, dates: Array) -> None:
        for grid in self.parts:
            grid.expect(dates)

    def payoff(self, maturity: float) -> Array:
        return mixed([grid.payoff(maturity) for grid in self.parts])

    def after_event(self, event: Event, u: Array, t: float, at_maturity: bool) -> Array:
        index, parts = self.problem.events.index(event), self.apart(u)
        own = [grid.problem.events[index] for grid in self.parts]
        joint = [e for e in self.system.events if abs(e.time - event.time) <= SAME_TIME * self.problem.events[-1].time]
        if not joint or not np.isfinite(u).all():
            return mixed(
                [g.after_event(e, part, t, at_maturity) for g, e, part in zip(self.parts, own, parts, strict=True)]
            )
        reads = [
            partial(grid.problem.terms.payoff, t=t)
            if at_maturity
            else partial(read_anywhere, grid, grid.values(part, t))
            for grid, part in zip(self.parts, parts, strict=True)
        ]

        def updated(states: Sequence[Array]) -> Array:
            values: Any = [
                after_moves(grid.problem, parts_of(each), read, states)
                for grid, each, read in zip(self.parts, own, reads, strict=True)
            ]
            for each in joint:
                values = each_of("an event's update", each.update, len(parts), [*states, *values])
            return finite_after_event(values, t)

        if (projection := self.own.projection) is None:
            return mixed(list(updated(mesh(self.unknowns)).reshape(len(parts), -1)))
        return mixed([unknowns_of(self.own, each) for each in projection.of_each(updated, len(parts))])

    def obstacles(self, t: float) -> tuple[Array, Array]:
        floors, caps = zip(*(grid.obstacles(t) for grid in self.parts), strict=True)
        return mixed(floors), mixed(caps)

    def values(self, u: Array, t: float) -> Array:
        return np.array([grid.values(part, t) for grid, part in zip(self.parts, self.apart(u), strict=True)])

    def component(self, values: Array, k: int | None) -> tuple[Grid, Array]:
        k = self.system.lead if k is None else k
        return self.parts[k], values[k]

    def read(self, values: Array, at: Array, orders: Sequence[int] = ()) -> Array:
        return self.own.read(values[self.system.lead], at, orders)

    def point_mass(self, start: Sequence[float]) -> Array:
        return np.outer(self.own.point_mass(start), np.eye(len(self.parts))[self.system.lead]).ravel()

    def transport(self, t: float) -> list[tuple[Values, Values, Array]]:
        return [along for grid in self.parts for along in grid.transport(t)]

    def apart(self, u: Array) -> Array:
        return np.ascontiguousarray(u.reshape(-1, len(self.parts)).T)


def mixed(parts: Sequence[Array]) -> Array:
    return np.array(parts).T.ravel()
