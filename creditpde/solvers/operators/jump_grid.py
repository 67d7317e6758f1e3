"""A one-dimensional problem with jumps on its axis."""

import functools
from typing import Any

import numpy as np

from creditpde._types import AnyArray, Array
from creditpde.errors import InputError
from creditpde.problems.problem import Problem
from creditpde.solvers.kernels.jump_integral import DENSE_NODES, cell_stencils, integral, upwind
from creditpde.solvers.operators.grid_1d import LineGrid
from creditpde.solvers.operators.jump_operator import JumpOperator, SplitJumpOperator
from creditpde.solvers.operators.operator import BandOperator

MAX_JUMP_NODES = 50_000


def iterates_on_jumps(problem: Problem) -> bool:
    """With no diffusion the drift's stencils are part of the jump term, and an obstacle needs the whole matrix."""
    terms = problem.terms
    return terms.moving and not (problem.stepwise or terms.constrained or terms.axes[0].diffusion.constant == 0)


class JumpGrid(LineGrid):
    def operator(self, t: float) -> Any:
        local, intensity = self.differential(t), self.sampled([self.problem.terms.intensity], t)[0]
        if intensity.min() < 0:
            raise InputError(f"intensity is {intensity.min():g} where the state can go: return 0 or more")
        if not iterates_on_jumps(self.problem):
            return self._assembled(local, intensity, t)
        near, far, moments, to_ends = self._integral

        def jumps(u: Array, transposed: bool) -> Array:
            if transposed:
                u = intensity * u
                return u @ near if far is None else u @ near + (u @ far) @ moments  # type: ignore[no-any-return]
            return intensity * (near @ u if far is None else near @ u + far @ (moments @ u))  # type: ignore[no-any-return]

        forcing = local.forcing + intensity * (to_ends @ self._end_values(t))
        return SplitJumpOperator(
            BandOperator(local.data, local.profile, forcing), jumps, lambda: self._assembled(local, intensity, t)
        )

    def differential(self, t: float) -> BandOperator:
        return super().operator(t)

    @property
    def _carries_drift(self) -> bool:
        """With no diffusion the drift is differenced upwind, on the jump term's own interpolant."""
        return self._pure

    def _end_values(self, t: float) -> Array:
        return self.values(np.zeros(self.x.size), t)[[0, -1]]

    def _assembled(self, local: BandOperator, intensity: Array, t: float) -> JumpOperator:
        near, far, moments, to_ends = self._integral
        parts = [(intensity, near, to_ends)]
        if self._carries_drift:
            drift = np.broadcast_to(super().coefficients(t)[1], self.x.shape)
            parts += (
                [(np.maximum(drift, 0), *self._upwind[0]), (np.minimum(drift, 0), *self._upwind[1])]
                if drift.any()
                else []
            )
        ends = self._end_values(t)
        matrix: Any = local.sparse() if far is not None else local.sparse().toarray()
        forcing = local.forcing
        for weight, inner, outer in parts:
            matrix, forcing = matrix + inner * weight[:, None], forcing + weight * (outer @ ends)
        if far is None:
            return JumpOperator(matrix, None, None, forcing)
        return JumpOperator(matrix.tocsr(), (far * intensity[:, None]).tocsr(), moments, forcing)

    def coefficients(self, t: float) -> Array:
        table = super().coefficients(t)
        return table * np.array([[1.0], [0.0], [1.0], [1.0]]) if self._carries_drift else table

    @property
    def _pure(self) -> bool:
        return self.problem.terms.axes[0].diffusion.constant == 0

    @functools.cached_property
    def _stencils(self) -> AnyArray:
        """With no diffusion the solution may jump at a boundary, so the value there must not spread."""
        (lower, upper), pure = self.ends, self._pure
        skipped = (pure and lower is not None, pure and upper is not None)
        return cell_stencils(self.axis.size, self.order + 2, (pure or lower is None, pure or upper is None), skipped)

    @functools.cached_property
    def _integral(self) -> tuple[Any, Any, Any, Array]:
        from scipy.sparse import diags_array

        size, jumps = self.axis.size, self.problem.jumps
        assert jumps is not None
        limit = 2 * DENSE_NODES if self.problem.terms.constrained else MAX_JUMP_NODES
        if size > limit:
            raise InputError(f"nodes is {size:,}: keep this problem with jumps within {limit:,}")
        dense = size <= DENSE_NODES or self.problem.terms.constrained
        near, far, moments = integral(self.axis, self._stencils, jumps.table, jumps.size, dense)
        if dense:
            near = near.toarray()
            inner, to_ends = self._eliminated(near - np.diag(near.sum(axis=1)))
            return inner[self.first : self.stop], None, None, to_ends[self.first : self.stop]
        if far is None:
            far, moments = near[:, :0], near[:0]
        near = near - diags_array(near.sum(axis=1) + far @ moments.sum(axis=1))
        (inner, to_ends), (moments, more) = self._eliminated(near), self._eliminated(moments)
        rows = slice(self.first, self.stop)
        return inner[rows], far[rows], moments, (to_ends + far @ more)[rows]

    @functools.cached_property
    def _upwind(self) -> list[tuple[Any, Array]]:
        slopes = [upwind(self.axis, self._stencils, above)[self.first : self.stop] for above in (True, False)]
        return [self._eliminated(slope.toarray() if self._integral[1] is None else slope) for slope in slopes]

    def _eliminated(self, matrix: Any) -> tuple[Any, Array]:
        """A matrix on all the nodes, as one on the unknowns and one on the two ends' values when those are 0."""
        from scipy.sparse import csr_array

        inner, ends = matrix[:, self.first : self.stop], matrix[:, [0, self.axis.size - 1]]
        for side in np.flatnonzero(self.kinds[:, 2]).tolist():
            closure = np.zeros((2, self.x.size))
            weights = self._end_weights(side)[1:]
            closure[side, :: 1 - 2 * side][: weights.size] = weights
            inner = inner + ends @ (closure if isinstance(ends, np.ndarray) else csr_array(closure))
        return inner, ends if isinstance(ends, np.ndarray) else ends.toarray()
