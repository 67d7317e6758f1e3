"""The choice between a linear differential row and the algebraic ones of a floor and a cap: complementarity."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from creditpde import _costs as costs
from creditpde._types import AnyArray, Array
from creditpde._work import checkpoint
from creditpde.errors import ToleranceError
from creditpde.solvers.kernels import complementarity
from creditpde.solvers.kernels.band import AT_ONCE
from creditpde.solvers.kernels.complementarity import DOWN, FREE, UP, pushed, three_diagonals
from creditpde.solvers.operators.discrete import DiscreteEquation
from creditpde.solvers.operators.iteration import FREE_ITERATIONS, Iteration, size_of
from creditpde.solvers.operators.nonlinear.slopes import SlopeRows, with_slope_rows
from creditpde.solvers.operators.operator import BandOperator, Operator

__all__ = ["DOWN", "SOLVERS", "UP", "Banded", "Bounds", "Contact", "Iterate", "ObstacleSolver", "bounds_of", "unsolved"]

SOLVERS = ("policy", "penalty", "psor")

# The default, relative to a row's diagonal. The obstacle is then missed by about this little of the residual.
_PENALTY = 1e10
# A finished solution is on an obstacle if within this part of itself.
TOUCHING = 1e-13
# A row's terms count this many times in its slack, as [steady]. A steady grid's cells can be tiny at a free boundary.
_SLACKS = (10.0, 0.05)
# A front that creeps changes the solution by this many times its last step, at most.
_CREEPING = 50.0
_SWEEPS = 200_000
# Sweeps are counted as work so many at a time.
_COUNTED_SWEEPS = 50


class ObstacleSolver(NamedTuple):
    """One of `SOLVERS`. A `penalty` is added to the diagonal as it is, as in Forsyth and Vetzal (2002)."""

    name: str = "policy"
    penalty: float | None = None

    def weights(self, diagonal: Array) -> Array:
        """Of the penalty, in rows that have this diagonal."""
        return _PENALTY * np.abs(diagonal) if self.penalty is None else np.full(diagonal.size, self.penalty)


POLICY = ObstacleSolver()


class Bounds(NamedTuple):
    """The floor, the cap and any bounds on the slope at the unknowns, on the date t."""

    floor: Array
    cap: Array
    t: float
    slopes: SlopeRows | None = None

    def projected(self, u: Array) -> Array:
        u = np.clip(u, self.floor, self.cap)
        return u if self.slopes is None else np.clip(pushed(u, *self.slopes), self.floor, self.cap)

    def touches(self, u: Array) -> AnyArray:
        slack = TOUCHING * np.abs(u)
        held = (u - slack <= self.floor) | (u + slack >= self.cap)
        return held if self.slopes is None else held | (self.slopes.signs * u - slack <= self.slopes.levels(u))


def bounds_of(discrete: DiscreteEquation, t: float) -> Bounds:
    floor, cap = discrete.obstacles(t)
    if not discrete.equation.slope_bounded:
        return Bounds(floor, cap, t)
    floor, cap, slopes = with_slope_rows(discrete, floor, cap, t)
    return Bounds(floor, cap, t, slopes)


class Iterate(NamedTuple):
    """Where an iteration stands. Once it is `late`, whatever may flicker stays as it is."""

    u: Array
    late: bool = False


class Watch(NamedTuple):
    """The unknowns that are `likely` to be reached, and those where u is `read`; with the account of what is left.

    Far out, a front can creep on for many iterations, or cycle, with no effect on them.
    """

    likely: AnyArray
    read: AnyArray
    iteration: Iteration

    def taken(self, unknowns: Any) -> "Watch":
        return Watch(self.likely[unknowns], self.read[unknowns], self.iteration)

    def is_settled(self, changed: AnyArray, u: Array, before: Array, count: int) -> bool:
        """After so many iterations. If so, what the front can still change is booked."""
        left = _CREEPING * size_of((u - before)[self.read], u[self.read])
        if settled := left <= self.iteration.allowed(math.inf) and (
            count > FREE_ITERATIONS or not changed[self.likely].any()
        ):
            self.iteration.error += left
        return settled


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
        diagonals = np.zeros((3, self.band.forcing.size))
        self.tridiagonal = diagonals if three_diagonals(self.band.data, self.band.profile, diagonals) else None
        self._held: tuple[AnyArray, float, float, BandOperator] | None = None

    @functools.cached_property
    def diagonal(self) -> AnyArray:
        """Its places among the entries."""
        return self.band.profile[2].astype(int) + np.arange(self.band.forcing.size)  # type: ignore[no-any-return]

    @functools.cached_property
    def magnitude(self) -> BandOperator:
        return BandOperator(np.abs(self.band.data), self.band.profile, self.band.forcing)

    def holding(
        self, policy: AnyArray, step: float, shift: float, penalties: Array | None, slopes: SlopeRows | None
    ) -> BandOperator:
        """With the algebraic rows of that policy. It is kept, with its factors, until they change."""
        held = self._held
        if held is None or held[1:3] != (step, shift) or not np.array_equal(held[0], policy):
            data, contact = self.band.data.copy(), policy != FREE
            own = self.diagonal[contact]
            if penalties is not None:
                data[own] -= penalties[contact] / step
            else:
                data[contact.repeat((self.band.profile[1] - self.band.profile[0]).astype(int))] = 0.0
                data[own] = (shift - 1) / step
            if slopes is not None:
                rows = np.flatnonzero(policy >= DOWN)
                data[self.diagonal[rows] - rows + slopes.neighbours[policy[rows] - DOWN, rows]] = 1 / step
            held = self._held = policy.copy(), step, shift, self.band.with_entries(data)
        return held[3]


class Contact:
    """It carries the contact set from one solve to the next, as `policy`, in the band's order."""

    # Whether one solve settles all the algebraic rows.
    is_exact = True
    # In the order of the unknowns.
    watch: Watch | None = None

    def __init__(self, size: int, solver: ObstacleSolver, iteration: Iteration) -> None:
        self.solver, self.iteration, self.policy = solver, iteration, np.zeros(size, np.int8)
        self._form: Banded | None = None
        self._start: AnyArray | None = None

    def start_from(self, labels: AnyArray) -> None:
        """A guess at the policy, in the order of the unknowns."""
        self._start = labels

    def labels(self) -> AnyArray:
        """The policy in that order."""
        return self.policy if self._form is None else self.policy[self._form.inverse]

    def banded(self, matrix: Operator) -> Banded:
        if self._form is None or self._form.operator is not matrix:
            self._form = Banded(matrix)
        return self._form

    def solve(self, matrix: Operator, rhs: Array, step: float, shift: float, bounds: Bounds, last: Iterate) -> Array:
        """(shift − step·A)·u = rhs, wherever u is not on its floor or its cap."""
        form = self.banded(matrix)
        if self._start is not None:
            self.policy[:], self._start = self._start[form.order], None
        rhs, floor, cap = rhs[form.order], bounds.floor[form.order], bounds.cap[form.order]
        if bounds.slopes is not None:
            u, count = self._iterated(form, rhs, step, shift, floor, cap, bounds.slopes.taken(form.order))
        elif self.solver.name == "psor":
            u, count = _relaxed(form, rhs, step, shift, floor, cap)
        elif self.solver == POLICY and form.tridiagonal is not None:
            u, count = complementarity.solve_tridiagonal(
                form.tridiagonal, shift, step, rhs, floor, cap, self.policy, rhs.size + 2
            )
        else:
            u, count = self._iterated(form, rhs, step, shift, floor, cap)
        if not count and np.isfinite(u).all():
            raise unsolved(self.solver.name, u.size)
        self.iteration.count += count
        return u[form.inverse]  # type: ignore[no-any-return]

    def _iterated(
        self,
        form: Banded,
        rhs: Array,
        step: float,
        shift: float,
        floor: Array,
        cap: Array,
        slopes: SlopeRows | None = None,
    ) -> tuple[Array, int]:
        """With the number of linear solves, or 0 if it failed."""
        policy, penalised, rows = self.policy, self.solver.name == "penalty", np.arange(rhs.size)
        penalties = self.solver.weights(shift - step * form.band.data[form.diagonal]) if penalised else None
        # For each entry of a policy, the right side of its row.
        levels = np.array([np.zeros(rhs.size), floor, cap, *(() if slopes is None else slopes.steps)])
        policy[np.isinf(levels[policy, rows])] = FREE
        watch, u = self.watch and self.watch.taken(form.order), np.full(rhs.size, math.inf)
        # A front can move by one node an iteration, and no front is longer than the grid's longest axis.
        for count in range(
            20 + rhs.size * 3 // int(form.band.profile[1, rhs.size // 2] - form.band.profile[0, rhs.size // 2])
        ):
            checkpoint(
                costs.ITERATION + form.band.data.size * (4 * costs.ENTRY + costs.FACTORED_ENTRY * form.band.width())
            )
            contact, level = policy != FREE, levels[policy, rows]
            target = np.where(contact, level, rhs) if penalties is None else rhs + level * penalties
            before, tried, u = (
                u,
                policy.copy(),
                form.holding(policy, step, shift, penalties, slopes).solve(target, step, shift),
            )
            residual = shift * u - step * form.band.apply(u) - rhs
            sizes = _SLACKS[not shift] * (step * form.magnitude.apply(np.abs(u)) + np.abs(rhs))
            state = policy, u, residual, sizes, floor, cap
            changes = complementarity.improve_pushes(*state, *slopes) if slopes else complementarity.improve(*state)
            if not changes or (watch and watch.is_settled(policy != tried, u, before, count)):
                policy[:] = tried
                return (u if penalised else np.where(contact & (policy < DOWN), level, u)), count + 1
        return u, 0


def _relaxed(form: Banded, rhs: Array, step: float, shift: float, floor: Array, cap: Array) -> tuple[Array, int]:
    band = form.band
    stiffness = -step * band.data[form.diagonal]
    # The best factor for the Jacobi radius of a typical row.
    radius = min(float(np.quantile(stiffness / (shift + stiffness), 0.9)), math.cos(math.pi / rhs.size))
    u = np.clip(band.solve(rhs, step, shift), floor, cap)
    factor = 2 / (1 + math.sqrt(1 - radius**2))
    sweeps = min(max(AT_ONCE // band.data.size, 1), _COUNTED_SWEEPS)
    system = band.data, band.profile, shift, step, rhs, floor, cap
    for done in range(0, _SWEEPS, sweeps):
        checkpoint(sweeps * band.data.size * costs.ENTRY)
        if count := complementarity.relax(*system, u, factor, sweeps):
            return u, done + count
    return u, 0
