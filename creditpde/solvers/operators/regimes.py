"""Copies of one grid, one for each state of a Markov chain, coupled through its generator."""

from collections.abc import Sequence

import numpy as np

from creditpde._jit import kernel
from creditpde._types import Array, Indices
from creditpde.problems.coefficients import Values
from creditpde.problems.problem import Event, Problem
from creditpde.solvers.kernels.band import set_offsets
from creditpde.solvers.operators.grid import Grid
from creditpde.solvers.operators.tensor_operator import WideOperator


class Stacked(Grid):
    """The unknowns are [node, regime], flattened. Values are those of the starting regime."""

    def __init__(self, problem: Problem, grids: Sequence[Grid]) -> None:
        assert problem.regimes is not None
        self.problem, self.grids, self.regimes = problem, grids, problem.regimes
        self.own = own = grids[self.regimes.start]
        self.order = own.order
        self.axes, self.unknowns = own.axes, own.unknowns

    def operator(self, t: float) -> WideOperator:
        operators = [grid.operator(t) for grid in self.grids]
        bands = [operator.banded()[0] for operator in operators]
        count, size = len(bands), bands[0].forcing.size
        coupling = np.empty((size, count, count))
        coupling[:] = self.regimes.generator(self.unknowns, t)
        data, profile = _interleave(np.array([band.data for band in bands]), bands[0].profile, coupling)
        scales = np.repeat(getattr(bands[0], "scales", np.ones(size)), count)
        return WideOperator(data, profile, _mixed([operator.forcing for operator in operators]), scales)

    def payoff(self, maturity: float) -> Array:
        return _mixed([grid.payoff(maturity) for grid in self.grids])

    def after_event(self, event: Event, u: Array, t: float, at_maturity: bool) -> Array:
        index = self.problem.events.index(event)
        parts = zip(self.grids, self._apart(u), strict=True)
        return _mixed([grid.after_event(grid.problem.events[index], part, t, at_maturity) for grid, part in parts])

    def obstacles(self, t: float) -> tuple[Array, Array]:
        floors, caps = zip(*(grid.obstacles(t) for grid in self.grids), strict=True)
        return _mixed(floors), _mixed(caps)

    def values(self, u: Array, t: float) -> Array:
        return self.own.values(self._apart(u)[self.regimes.start], t)

    def read(self, values: Array, at: Array, orders: Sequence[int] = ()) -> Array:
        return self.own.read(values, at, orders)

    def point_mass(self, start: Sequence[float]) -> Array:
        return np.outer(self.own.point_mass(start), np.eye(len(self.grids))[self.regimes.start]).ravel()

    def transport(self, t: float) -> list[tuple[Values, Values, Array]]:
        return self.own.transport(t)

    def _apart(self, u: Array) -> Array:
        return np.ascontiguousarray(u.reshape(-1, len(self.grids)).T)


def _mixed(parts: Sequence[Array]) -> Array:
    return np.array(parts).T.ravel()


@kernel
def _interleave(entries: Array, profile: Indices, coupling: Array) -> tuple[Array, Indices]:
    size, count = coupling.shape[:2]
    wider = np.empty((3, size * count), np.uint32)
    for row in range(size * count):
        wider[0, row], wider[1, row] = profile[0, row // count] * count, profile[1, row // count] * count
    data = np.zeros(set_offsets(wider))
    for i in range(size):
        for k in range(count):
            offset = wider[2, i * count + k]
            for j in range(profile[0, i], profile[1, i]):
                data[offset + j * count + k] = entries[k, profile[2, i] + j]
            for other in range(count):
                data[offset + i * count + other] += coupling[i, k, other]
    return data, wider
