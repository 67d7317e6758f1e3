"""An operator whose implicit solves keep the solution between a floor and a cap."""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from creditpde._types import AnyArray, Array, ComplexArray
from creditpde._work import checkpoint
from creditpde.errors import ToleranceError
from creditpde.solvers.kernels import complementarity
from creditpde.solvers.kernels.band import AT_ONCE
from creditpde.solvers.kernels.complementarity import CAP, FREE
from creditpde.solvers.operators.operator import BandOperator, Operator

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SOLVERS = ("policy", "penalty", "psor")

# Relative to a row's diagonal. The obstacle is then missed by about this little of the equation's residual.
_PENALTY = 1e10
_SWEEPS = 200_000


def unsolved(solver: str, size: int) -> ToleranceError:
    cause = f"it was still moving after {_SWEEPS:,} sweeps" if solver == "psor" else "its contact set kept changing"
    return ToleranceError(
        f"the obstacle solver {solver!r} failed on {size:,} unknowns, as {cause}: it needs a nearly "
        "monotone matrix, so use order 2 with more steps, or another obstacle solver",
        cause="instability",
    )


class Banded:
    """An operator's matrix in the forms that the obstacle solvers need."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self.band, self.order, self.inverse = operator.banded()
        first, stop, offset = self.band.profile.astype(int)
        self.rows = np.repeat(np.arange(first.size), stop - first)
        self.diagonal = offset + np.arange(first.size)
        offsets = np.arange(self.rows.size) - self.diagonal[self.rows]
        near = np.abs(offsets) <= 1
        self.tridiagonal = None
        if not self.band.data[~near].any():
            self.tridiagonal = np.zeros((3, first.size))
            self.tridiagonal[offsets[near] + 1, self.rows[near]] = self.band.data[near]
        self._held: tuple[AnyArray, float, float, BandOperator] | None = None

    @functools.cached_property
    def magnitude(self) -> BandOperator:
        return BandOperator(np.abs(self.band.data), self.band.profile, self.band.forcing)

    def holding(self, contact: AnyArray, step: float, shift: float, penalised: bool) -> BandOperator:
        """A matrix whose rows in `contact` hold their values. It is kept, with its factors, until they change."""
        held = self._held
        if held is None or held[1:3] != (step, shift) or not np.array_equal(held[0], contact):
            data = self.band.data.copy()
            own = self.diagonal[contact]
            if penalised:
                data[own] -= _PENALTY * np.abs(shift / step - data[own])
            else:
                data[contact[self.rows]] = 0.0
                data[own] = (shift - 1) / step
            held = self._held = contact, step, shift, self.band.with_entries(data)
        return held[3]


class Constrained(Operator):
    """`policy` carries the contact set from one solve to the next, in the band's order."""

    __slots__ = ("banded_form", "cap", "floor", "forcing", "policy", "solver")

    def __init__(self, banded: Banded, forcing: Array, floor: Array, cap: Array, policy: AnyArray, solver: str) -> None:
        self.banded_form, self.policy, self.solver = banded, policy, solver
        self.floor, self.cap, self.forcing = floor[banded.order], cap[banded.order], forcing

    def apply(self, u: Array) -> Array:
        form = self.banded_form
        if self.solver == "policy" and form.tridiagonal is not None:
            u = complementarity.continued(u[form.order], self.floor, self.cap)[form.inverse]
        return form.operator.apply(u)

    def solve(self, rhs: Array, step: float, shift: float = 1.0) -> Array:
        form = self.banded_form
        rhs = rhs[form.order]
        if self.solver == "psor":
            u, solved = self._relaxed(rhs, step, shift)
        elif self.solver == "policy" and form.tridiagonal is not None:
            u, solved = complementarity.solve_tridiagonal(
                form.tridiagonal, shift, step, rhs, self.floor, self.cap, self.policy, rhs.size + 2
            )
        else:
            u, solved = self._iterated(rhs, step, shift)
        if not solved and np.isfinite(u).all():
            raise unsolved(self.solver, u.size)
        return u[form.inverse]  # type: ignore[no-any-return]

    def held(self, u: Array) -> Array:
        form = self.banded_form
        return np.clip(u[form.order], self.floor, self.cap)[form.inverse]  # type: ignore[no-any-return]

    def _iterated(self, rhs: Array, step: float, shift: float) -> tuple[Array, bool]:
        form, policy, penalised = self.banded_form, self.policy, self.solver == "penalty"
        policy[np.isinf(np.where(policy == CAP, self.cap, self.floor))] = FREE
        # A front can move by one node an iteration, and no front is longer than the grid's longest axis.
        for _ in range(
            20 + rhs.size * 3 // int(form.band.profile[1, rhs.size // 2] - form.band.profile[0, rhs.size // 2])
        ):
            checkpoint()
            contact = policy != FREE
            level = np.where(contact, np.where(policy == CAP, self.cap, self.floor), 0.0)
            if penalised:
                target = rhs + level * _PENALTY * np.abs(shift - step * form.band.data[form.diagonal])
            else:
                target = np.where(contact, level, rhs)
            u = form.holding(contact, step, shift, penalised).solve(target, step, shift)
            residual = shift * u - step * form.band.apply(u) - rhs
            sizes = 10 * (step * form.magnitude.apply(np.abs(u)) + np.abs(rhs))
            if complementarity.improve(policy, u, residual, sizes, self.floor, self.cap) == 0:
                return (u if penalised else np.where(contact, level, u)), True
        return u, False

    def _relaxed(self, rhs: Array, step: float, shift: float) -> tuple[Array, bool]:
        band = self.banded_form.band
        stiffness = -step * band.data[self.banded_form.diagonal]
        # The best factor for the Jacobi radius of a typical row.
        radius = min(float(np.quantile(stiffness / (shift + stiffness), 0.9)), math.cos(math.pi / rhs.size))
        u = np.clip(band.solve(rhs, step, shift), self.floor, self.cap)
        factor = 2 / (1 + math.sqrt(1 - radius**2))
        sweeps = min(max(AT_ONCE // band.data.size, 1), _SWEEPS)
        system = band.data, band.profile, shift, step, rhs, self.floor, self.cap
        for _ in range(_SWEEPS // sweeps):
            checkpoint()
            if complementarity.relax(*system, u, factor, sweeps):
                return u, True
        return u, False

    def resolvents(self, poles: ComplexArray, step: float) -> Callable[[ComplexArray], ComplexArray]:
        raise TypeError("an obstacle problem is not linear")

    def sparse(self) -> "csr_array":
        return self.banded_form.operator.sparse()

    def adjoint(self) -> Operator:
        raise TypeError("an obstacle problem is not linear")
