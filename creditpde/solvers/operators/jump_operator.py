"""The operator of a problem with jumps: assembled, or as a band and a jump term."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from creditpde._types import AnyArray, Array, ComplexArray
from creditpde._work import checkpoint
from creditpde.errors import ToleranceError
from creditpde.solvers.kernels.band import set_offsets
from creditpde.solvers.operators.operator import BandOperator, Operator, same_step

# The half width of the band that preconditions an iterative solve.
_BAND = 24
# A fixed-point iteration ends at this relative change; or fails, if a change is above the second part of the last.
_CONVERGED, _SLOWEST = 1e-14, 0.5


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


class SplitJumpOperator(Operator):
    """A = local + jumps, for an operator that serves one step and so does not repay a dense factorisation.

    Solves iterate on the jump term (d'Halluin, Forsyth and Vetzal, 2005). Where jumps are too frequent for that, they
    fall back on `assemble`. `jumps` applies that term, or its transpose.
    """

    def __init__(
        self, local: BandOperator, jumps: Callable[[Array, bool], Array], assemble: Callable[[], JumpOperator]
    ) -> None:
        self.local, self.jumps, self.forcing, self.assembled = local, jumps, local.forcing, functools.cache(assemble)

    def apply(self, u: Array) -> Array:
        return self.local.apply(u) + self.jumps(u, False)

    def solve(self, rhs: Array, step: float, shift: float = 1.0) -> Array:
        found = _iterated(lambda b: self.local.solve(b, step, shift), lambda u: step * self.jumps(u, False), rhs)
        return self.assembled().solve(rhs, step, shift) if found is None else found

    def resolvents(self, poles: ComplexArray, step: float) -> Callable[[ComplexArray], ComplexArray]:
        return self.assembled().resolvents(poles, step)

    def sparse(self) -> Any:
        return self.assembled().sparse()

    def adjoint(self) -> "SplitJumpOperator":
        def jumps(masses: Array, _: bool) -> Array:
            return np.append(self.jumps(masses[:-1], True), 0.0)

        return SplitJumpOperator(self.local.adjoint(), jumps, lambda: self.assembled().adjoint())


def _iterated(solve: Callable[[Array], Array], rest: Callable[[Array], Array], rhs: Array) -> Array | None:
    total = change = solve(rhs)
    last = size = np.abs(total).max()
    while last > _CONVERGED * size:
        change = solve(rest(change))
        total, (before, last) = total + change, (last, np.abs(change).max())
        if not last <= _SLOWEST * before:
            return None
    return total
