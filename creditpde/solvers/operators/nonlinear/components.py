"""Obstacles in a system, one component at a time: a sweep of Gauss and Seidel's iteration.

Each component is then a plain complementarity problem, which can follow a floor that meets a cap between nodes. And
where one rests on an obstacle, those that follow it get their values.
"""

import numpy as np

from creditpde._types import AnyArray, Array
from creditpde.problems.system import System, links_of
from creditpde.solvers.kernels.blocks import separated
from creditpde.solvers.kernels.complementarity import CAP, FLOOR, follow
from creditpde.solvers.operators.grid import Grid, mesh
from creditpde.solvers.operators.obstacle import Banded, Constrained
from creditpde.solvers.operators.operator import Operator
from creditpde.solvers.operators.tensor_operator import WideOperator


class Sweeps:
    """Arrays are [component, node], with the nodes in the band's order."""

    def __init__(self, grid: Grid, system: System, solver: str) -> None:
        self.links, self.count, self.solver, self.states = (
            links_of(system),
            len(system.problems),
            solver,
            mesh(grid.unknowns),
        )
        self.turns = sorted(range(self.count), key=lambda k: any(link.follower == k for link in self.links))
        self.zeros = np.zeros([x.size for x in grid.unknowns] or 1)
        self.policies = np.zeros((self.count, self.zeros.size), np.int8)
        self._matrix: Operator | None = None

    def begin(self, matrix: Operator, floor: Array, cap: Array, t: float) -> None:
        """Before the sweeps for one solve."""
        self._take(matrix)
        self.own = self._apart(floor), self._apart(cap)
        self.bounds = np.array(self.own)
        self.values = [(link.value(self.states, t) + self.zeros).ravel()[self.nodes] for link in self.links]

    def sweep(self, matrix: Operator, u: Array, rhs: Array, step: float, shift: float, frozen: bool) -> Array:
        """Once `frozen`, the followers' bounds stay as they are."""
        self._take(matrix)
        parts, given = self._apart(u), self._apart(rhs)
        for k in self.turns:
            if not frozen:
                self._follow(k, parts)
            own = Constrained(
                self.bands[k], given[k], self.bounds[0, k], self.bounds[1, k], self.policies[k], self.solver
            )
            parts[k] = own.solve(given[k] + step * np.einsum("jn,jn->n", self.blocks[k], parts), step, shift)
        return parts.T.ravel()[self.inverse]  # type: ignore[no-any-return]

    def _follow(self, k: int, parts: Array) -> None:
        (floors, caps), (low, high) = self.own, self.bounds[:, k]
        low[:], high[:] = floors[k], caps[k]
        for (leader, follower, on_cap, _), value in zip(self.links, self.values, strict=True):
            policy, side = self.policies[leader], CAP if on_cap else FLOOR
            if follower == k and len(self.states) == 1:
                follow(policy, side, parts[leader], floors[leader], caps[leader], value, parts[k], low, high)
            elif follower == k:
                low[policy == side] = high[policy == side] = value[policy == side]

    def _take(self, matrix: Operator) -> None:
        if matrix is not self._matrix:
            band, self.order, self.inverse = matrix.banded()
            entries, profile, self.blocks = separated(band.data, band.profile, self.count)
            scales = np.ascontiguousarray(getattr(band, "scales", np.ones(band.forcing.size))[:: self.count])
            self.bands = [Banded(WideOperator(data, profile, self.zeros.ravel(), scales)) for data in entries]
            self.nodes: slice | AnyArray = (
                self.order if isinstance(self.order, slice) else self.order[:: self.count] // self.count
            )
            self._matrix = matrix

    def _apart(self, u: Array) -> Array:
        return u[self.order].reshape(-1, self.count).T.copy()  # type: ignore[no-any-return]
