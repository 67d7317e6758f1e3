"""A problem with jumps on its one axis."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from creditpde._types import Array, Indices
from creditpde.errors import InputError
from creditpde.problems.coefficients import Values
from creditpde.problems.problem import Problem
from creditpde.solvers.operators.grid_1d import LineGrid
from creditpde.solvers.operators.jumps.operators import DenseOperator, JumpOperator
from creditpde.solvers.operators.jumps.overshoots import Overshoots
from creditpde.solvers.operators.jumps.term import MOST_DENSE_NODES, JumpTerm
from creditpde.solvers.operators.operator import BandOperator

# Up to this many nodes, a dense factorisation costs less than the iterations of one step.
_CHEAP_FACTORS = 200


def iterates_on_jumps(problem: Problem, nodes: int) -> bool:
    """For a single step, only small dense factors repay their cost."""
    return nodes > _CHEAP_FACTORS and problem.terms.matrix_moves and not problem.stepwise


def check_intensity(intensity: Values) -> None:
    if np.min(intensity) < 0:
        raise InputError(f"intensity is {np.min(intensity):g} where the state can go: return 0 or more")


class JumpGrid(LineGrid):
    """With no diffusion the drift is differenced upwind, on the jump term's own interpolant."""

    _band: tuple[Indices, BandOperator] | None = None

    def operator(self, t: float) -> Any:
        local, term, intensity = self.differential(t), self.term, self._intensity(t)
        slopes, band = self._slopes(t), self._within(local.profile)
        ends, first, stop = self.values(np.zeros(self.x.size), t)[[0, -1]], *local.profile[:2].astype(int)
        forcing = local.forcing + intensity * (term.to_ends @ ends + self._overshoots(t))
        added = np.repeat(intensity, stop - first) * band.data
        for side, (weight, _, to_ends) in slopes.items():
            forcing = forcing + weight * (to_ends @ ends)
            self._add_first_order(added, local.profile, weight, side)
        inner = BandOperator(added, local.profile, forcing)
        flipped = functools.cache(inner.adjoint)

        def rest(u: Array, transposed: bool) -> Array:
            if transposed:
                total = term.apply(intensity * u, True) + sum(
                    (weight * u) @ matrix for weight, matrix, _ in slopes.values()
                )
                return total - [flipped().apply(np.append(row, 0.0))[:-1] for row in u]  # type: ignore[no-any-return]
            total = intensity * term.apply(u) + sum(weight * (matrix @ u.T).T for weight, matrix, _ in slopes.values())
            return total - [inner.apply(row) for row in np.ascontiguousarray(u)]  # type: ignore[no-any-return]

        def assemble() -> DenseOperator:
            matrix = intensity[:, None] * term.matrix
            rows = np.repeat(np.arange(first.size), stop - first)
            matrix[rows, np.arange(rows.size) - local.profile[2, rows]] += local.data
            return DenseOperator(matrix + sum(slope * weight[:, None] for weight, slope, _ in slopes.values()), forcing)

        near, direct = (
            BandOperator(local.data + added, local.profile, forcing),
            term.tree is None and not iterates_on_jumps(self.problem, term.size),
        )
        return JumpOperator(near, rest, assemble if term.size <= MOST_DENSE_NODES else None, direct)

    def differential(self, t: float) -> BandOperator:
        return super().operator(t)

    def coefficients(self, t: float) -> Array:
        table = self._with_compensation(t)
        return table * np.array([[1.0], [0.0], [1.0], [1.0]]) if self._pure else table

    @functools.cached_property
    def term(self) -> JumpTerm:
        assert self.problem.jumps is not None
        eliminated = self.first > 0, self.stop < self.axis.size
        closing = [self._end_weights(side) if eliminated[side] else None for side in (0, 1)]
        return JumpTerm(self.problem.jumps, self.axis, self.ends, closing, self.order, self._pure)

    def _with_compensation(self, t: float) -> Array:
        table = super().coefficients(t)
        if self.problem.jumps is not None and self.problem.jumps.compensated:
            table = table + np.zeros(self.x.size)
            table[1] += self._intensity(t) * self.term.drift
        return table

    def _intensity(self, t: float) -> Array:
        check_intensity(intensity := self.sampled([self.problem.terms.intensity], t)[0])
        return intensity  # type: ignore[no-any-return]

    def _slopes(self, t: float) -> dict[int, tuple[Array, Any, Array]]:
        return self._upwinded(np.broadcast_to(self._with_compensation(t)[1], self.x.shape)) if self._pure else {}

    def _upwinded(self, drift: Array) -> dict[int, tuple[Array, Any, Array]]:
        """For each side whose slope the drift takes: that drift, and `JumpTerm.one_sided`."""
        weights = np.minimum(drift, 0), np.maximum(drift, 0)
        return {side: (weight, *self._one_sided(side)) for side, weight in enumerate(weights) if weight.any()}

    @functools.cached_property
    def _one_sided(self) -> Callable[[int], tuple[Any, Array]]:
        return functools.cache(self.term.one_sided)

    def _add_first_order(self, data: Array, profile: Indices, drift: Array, side: int) -> None:
        """The band keeps a monotone difference for the drift, and the rest corrects that."""
        nodes, way = np.arange(self.x.size), 2 * side - 1
        rates = way * drift / np.diff(self.axis.nodes).take(nodes + self.first - 1 + side, mode="clip")
        inside = (nodes + way >= 0) & (nodes + way < nodes.size)
        eliminated = self.stop < self.axis.size if side else self.first > 0
        data[profile[2] + nodes] -= rates * (inside | eliminated)
        data[(profile[2] + nodes + way)[inside]] += rates[inside]

    def _within(self, profile: Indices) -> BandOperator:
        if self._band is None or not np.array_equal(self._band[0], profile):
            self._band = profile, BandOperator(self.term.band(profile), profile, self.x)
        return self._band[1]

    @functools.cached_property
    def _overshoots(self) -> Overshoots:
        return Overshoots(self.problem, self.unknowns)

    @property
    def _pure(self) -> bool:
        return self.problem.terms.axes[0].diffusion.constant == 0
