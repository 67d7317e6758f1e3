"""A one-dimensional problem with jumps on its axis, and its operator."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from creditpde._types import AnyArray, Array, ComplexArray
from creditpde._work import checkpoint
from creditpde.errors import InputError, ToleranceError
from creditpde.solvers.kernels.band import set_offsets
from creditpde.solvers.kernels.jump_integral import DENSE_NODES, cell_stencils, integral, upwind
from creditpde.solvers.operators.grid_1d import LineGrid
from creditpde.solvers.operators.operator import BandOperator, Operator, same_step

MAX_JUMP_NODES = 50_000
# The half width of the band that preconditions an iterative solve.
_BAND = 24


class JumpOperator(Operator):
    """A = near + far @ moments. With no far part `near` is a dense array, and is factored."""

    def __init__(self, near: Any, far: Any, moments: Any, forcing: Array) -> None:
        self.near, self.far, self.moments, self.forcing = near, far, moments, forcing
        self._step = 0.0
        self._solvers: dict[complex, Callable[[AnyArray], AnyArray]] = {}

    def apply(self, u: AnyArray) -> Array:
        if self.far is None:
            return self.near @ u  # type: ignore[no-any-return]
        # A real matrix would be copied to meet a complex vector.
        parts = np.ascontiguousarray(u).view(float).reshape(u.size, -1)
        return (self.near @ parts + self.far @ (self.moments @ parts)).view(u.dtype).ravel()  # type: ignore[no-any-return]

    def solve(self, rhs: Array, step: float, shift: float = 1.0) -> Array:
        return self._solver(shift, step)(rhs)

    def resolvents(self, poles: ComplexArray, step: float) -> Callable[[ComplexArray], ComplexArray]:
        solvers = [self._solver(pole, step) for pole in poles.tolist()]
        return lambda rhs: np.array([solve(row) for solve, row in zip(solvers, rhs, strict=True)])

    def sparse(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array(self.near if self.far is None else self.near + self.far @ self.moments)

    def banded(self) -> tuple[BandOperator, Any, Any]:
        profile = np.zeros((3, self.forcing.size), np.uint32)
        profile[1] = self.forcing.size
        set_offsets(profile)
        return BandOperator(self.sparse().toarray().ravel(), profile, self.forcing), slice(None), slice(None)

    def adjoint(self) -> "JumpOperator":
        from scipy.sparse import csr_array, hstack, vstack

        size = self.forcing.size
        if self.far is None:
            return JumpOperator(
                np.pad(np.vstack([self.near.T, self.forcing]), ((0, 0), (0, 1))), None, None, np.zeros(size + 1)
            )
        near = hstack([vstack([self.near.T, csr_array(self.forcing[None])]), csr_array((size + 1, 1))], format="csr")
        blank = csr_array((1, self.far.shape[1]))
        far, moments = (vstack([part, blank], format="csr") for part in (self.moments.T, self.far))
        return JumpOperator(near, far, moments.T, np.zeros(size + 1))

    def _solver(self, shift: complex, step: float) -> Callable[[AnyArray], AnyArray]:
        if not same_step(self._step, step):
            self._step, self._solvers = step, {}
        if shift not in self._solvers:
            self._solvers[shift] = self._direct(shift, step) if self.far is None else self._iterative(shift, step)
        return self._solvers[shift]

    def _direct(self, shift: complex, step: float) -> Callable[[AnyArray], AnyArray]:
        from scipy.linalg import get_lapack_funcs

        matrix = np.asfortranarray(-step * self.near, dtype=type(shift))
        matrix[np.diag_indices_from(matrix)] += shift
        # Rows differ by many orders of magnitude on a graded axis, which would mislead the pivoting.
        scales = 1 / np.abs(matrix.diagonal())
        matrix *= scales[:, None]
        routines: Any = get_lapack_funcs(("getrf", "getrs"), (matrix,))
        lu, pivots, _ = routines[0](matrix, overwrite_a=True)
        return lambda rhs: routines[1](lu, pivots, scales * rhs)[0]

    def _iterative(self, shift: complex, step: float) -> Callable[[AnyArray], AnyArray]:
        from scipy.sparse import eye_array, tril, triu
        from scipy.sparse.linalg import LinearOperator, gmres, splu

        size, kind = self.forcing.size, np.dtype(type(shift))
        identity: Any = eye_array(size)
        band = splu((shift * identity - step * triu(tril(self.near, _BAND), -_BAND)).tocsc(), permc_spec="NATURAL")
        system: Any = LinearOperator((size, size), lambda u: band.solve(shift * u - step * self.apply(u)), dtype=kind)

        def solve(rhs: AnyArray) -> AnyArray:
            checkpoint()
            target = band.solve(rhs)
            found, _ = gmres(system, target, rtol=1e-13, restart=120, maxiter=3)
            if np.linalg.norm(system @ found - target) > 1e-9 * np.linalg.norm(target):
                raise ToleranceError(
                    f"the jump term's iteration stalled at a step of {step:.3g}: pass more steps", cause="instability"
                )
            return found

        return solve


class JumpGrid(LineGrid):
    def operator(self, t: float) -> Any:
        local, (near, far, moments, to_ends) = super().operator(t), self._integral
        intensity = np.broadcast_to(self.sampled([self.problem.terms.intensity], t)[0], self.x.shape)
        if intensity.min() < 0:
            raise InputError(f"intensity is {intensity.min():g} where the state can go: return 0 or more")
        parts = [(intensity, near, to_ends)]
        if self._pure:
            drift = np.broadcast_to(super().coefficients(t)[1], self.x.shape)
            parts += (
                [(np.maximum(drift, 0), *self._upwind[0]), (np.minimum(drift, 0), *self._upwind[1])]
                if drift.any()
                else []
            )
        ends = self.values(np.zeros(self.x.size), t)[[0, -1]]
        matrix: Any = local.sparse() if far is not None else local.sparse().toarray()
        forcing = local.forcing
        for weight, inner, outer in parts:
            matrix, forcing = matrix + inner * weight[:, None], forcing + weight * (outer @ ends)
        if far is None:
            return JumpOperator(matrix, None, None, forcing)
        return JumpOperator(matrix.tocsr(), (far * intensity[:, None]).tocsr(), moments, forcing)

    def coefficients(self, t: float) -> Array:
        table = super().coefficients(t)
        if self._pure:
            table[1] = 0.0
        return table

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
