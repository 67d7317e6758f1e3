"""The test equation u′ = z·u, and the parts of the plane on which a scheme does not amplify it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from creditpde._types import Array, ComplexArray
from creditpde.solvers.operators.operator import Operator

# A factor counts as at most 1 up to this, for round-off.
_UNIT = 1 + 1e-9
# Where a stability function is sampled: sizes of z, and angles over a half turn.
_SIZES, _ANGLES = np.geomspace(1e-3, 1e6, 181), np.linspace(0, math.pi, 61)
# The radii of the discs that are tried.
_RADII = np.geomspace(1e-2, 1e4, 700)

Stability = Callable[[ComplexArray], ComplexArray]


class Modes(Operator):
    """Multiplication by complex numbers, on their real parts followed by their imaginary ones."""

    def __init__(self, z: ComplexArray) -> None:
        self.z, self.forcing = z, np.zeros(2 * z.size)

    def apply(self, u: Array) -> Array:
        product = self.z * (u[: self.z.size] + 1j * u[self.z.size :])
        return np.append(product.real, product.imag)

    def solve(self, rhs: Any, step: float, shift: Any = 1.0) -> Any:
        (first, second), own, turn = np.split(rhs, 2, axis=-1), shift - step * self.z.real, step * self.z.imag
        return np.concatenate([own * first - turn * second, turn * first + own * second], axis=-1) / np.tile(
            own**2 + turn**2, 2
        )

    def resolvents(self, poles: ComplexArray, step: float) -> Callable[[ComplexArray], ComplexArray]:
        return lambda rhs: self.solve(rhs, step, poles[:, None])

    def sparse(self) -> Any:
        from scipy.sparse import block_array, diags_array

        real, imaginary = diags_array(self.z.real), diags_array(self.z.imag)
        return block_array([[real, -imaginary], [imaginary, real]], format="csr")

    def adjoint(self) -> Operator:
        return Modes(self.z.conj())


def _is_stable(stability: Stability, z: Any) -> Any:
    with np.errstate(all="ignore"):
        return np.abs(stability(np.asarray(z, dtype=complex))) <= _UNIT


def covers_left_half_plane(stability: Stability, poles: ComplexArray) -> bool:
    """Sampled on rays, and beside each pole there, around which the unstable part may be tiny."""
    rays = np.outer(_SIZES, 1j * np.exp(0.5j * _ANGLES)).ravel()
    return bool(_is_stable(stability, np.append(rays, poles[poles.real < 0] * (1 + 1e-7))).all())


def stable_radius(stability: Stability) -> float:
    """The largest r for which the disc |z + r| ≤ r is stable, or inf if the whole negative axis is.

    Explicit Euler has 1, so a step of r times its limit is stable too (Jeltsch and Nevanlinna, 1978).
    """
    if _is_stable(stability, -_SIZES).all():
        return math.inf
    stable = _is_stable(stability, np.outer(_RADII, np.exp(1j * _ANGLES) - 1)).all(axis=1)
    failed = int(np.argmin(np.append(stable, False)))
    return float(_RADII[failed - 1]) if failed else 0.0


def largest_roots(alpha: Array, beta: Array, z: ComplexArray) -> ComplexArray:
    """Of Σ (α_j − z·β_j)·ζ^j, for each z."""
    polynomials, size = alpha - z[:, None] * beta, alpha.size - 1
    companions = np.tile(np.eye(size, k=1, dtype=complex), (z.size, 1, 1))
    with np.errstate(all="ignore"):
        companions[:, -1] = -polynomials[:, :-1] / polynomials[:, -1:]
    finite = np.isfinite(companions).all(axis=(1, 2))
    roots = np.full((z.size, size), math.inf, complex)
    roots[finite] = np.linalg.eigvals(companions[finite])
    return np.take_along_axis(roots, np.abs(roots).argmax(axis=1)[:, None], 1)[:, 0]
