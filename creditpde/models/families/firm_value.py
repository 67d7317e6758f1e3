"""One firm value, dV/V = (r − payout)dt + σ dW, with default at a barrier, at maturity, or both.

The state is x = ln(V/origin) + growth·τ, in which a moving barrier stands still at 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from creditpde import _checks as check
from creditpde._types import Array
from creditpde.claims.flows import SURVIVAL
from creditpde.claims.recovery import Recovery
from creditpde.errors import InputError
from creditpde.market.curves import Rate, TermRate
from creditpde.market.volatility import Volatility, is_timed, log_dynamics
from creditpde.models.families.asset import AssetModel
from creditpde.pricing.composite import Statement, evaluate, quotient
from creditpde.pricing.dynamics import Setting
from creditpde.pricing.model import Model
from creditpde.problems.boundaries import Dirichlet
from creditpde.problems.coefficients import Coefficient, Values
from creditpde.problems.problem import Problem, State
from creditpde.solvers.method import Method
from creditpde.solvers.result import Result
from creditpde.solvers.solve import Goal

_NO_RATE = TermRate(0.0)


@dataclass(frozen=True, kw_only=True)
class FirmValueModel(AssetModel):
    QUANTITIES: ClassVar[tuple[str, ...]] = (*Model.QUANTITIES, "debt", "equity", "senior_debt", "junior_debt")

    value: float
    sigma: Volatility
    rate: Rate
    face: float | None
    payout: float

    def debt(
        self, maturity: ArrayLike, *, tol: float | None = None, rtol: float | None = None, method: Method | None = None
    ) -> Result:
        """min(V, face) at maturity, or the whole firm at an earlier default. `tol` is relative to `value`."""
        return evaluate(self._tranche(0.0, self._face("debt")), maturity, self._money(tol, rtol, method))

    def equity(
        self, maturity: ArrayLike, *, tol: float | None = None, rtol: float | None = None, method: Method | None = None
    ) -> Result:
        """max(V − face, 0) at maturity if there was no default. Payouts before then are not included."""
        return evaluate(
            self._option("call", self._face("equity"), 0.0, False), maturity, self._money(tol, rtol, method)
        )

    def senior_debt(
        self,
        maturity: ArrayLike,
        *,
        senior: float,
        tol: float | None = None,
        rtol: float | None = None,
        method: Method | None = None,
    ) -> Result:
        """The first `senior` of the face. At an early default it is paid its risk-free value first."""
        statement = self._tranche(0.0, self._senior(senior), ranked=True)
        return evaluate(statement, maturity, self._money(tol, rtol, method))

    def junior_debt(
        self,
        maturity: ArrayLike,
        *,
        senior: float,
        tol: float | None = None,
        rtol: float | None = None,
        method: Method | None = None,
    ) -> Result:
        """The rest of the debt, behind the first `senior` of the face."""
        statement = self._tranche(self._senior(senior), self._face("junior_debt"), ranked=True)
        return evaluate(statement, maturity, self._money(tol, rtol, method))

    def density(
        self, maturity: ArrayLike, at: ArrayLike, *, tol: float | None = None, method: Method | None = None
    ) -> Result:
        """The density of V at `maturity` among firms that have met no barrier. `tol` is relative to 1/`value`."""
        goal = Goal.of(tol, None, method, 1 / self.value).within(0.0, math.inf)
        return evaluate(self._stating(SURVIVAL), maturity, goal, "density", at)

    def real_world(self, drift: float) -> Self:
        """The firm with this expected return in place of the rate. Its probabilities are real-world ones; its
        prices mean nothing.
        """
        return replace(self, rate=check.number("drift", drift))

    def distance_to_default(self, maturity: float, *, drift: float) -> float:
        """KMV's: the standard deviations by which ln V is expected to end above the face, or else the barrier."""
        if callable(self.sigma):
            raise InputError("sigma is a function, so there is no one standard deviation to count in: pass a number")
        time, point = check.positive("maturity", maturity), max(self.face or 0.0, self._barrier()[0] or 0.0)
        growth, variance = self._log_moments(self.sigma)
        return (
            math.log(self.value / point) + (check.number("drift", drift) - self.payout + growth) * time
        ) / math.sqrt(variance * time)

    def _log_moments(self, sigma: float) -> tuple[float, float]:
        """The yearly mean and variance of ln V, if V has no drift."""
        return -(sigma**2) / 2, sigma**2

    def _headline(self) -> tuple[str, ...]:
        return super()._headline() + (() if self.face is None else ("debt", "equity"))

    def _spot(self) -> float:
        return self.value

    def _dynamics(self, maturity: float, per_unit: bool) -> Setting:
        barrier, growth = self._barrier()
        origin, sigma, rate = self._origin(), self.sigma, TermRate(self.rate)
        shift: Callable[[float, float], float] | None = (lambda t, end: growth * (end - t)) if growth else None
        carry = rate
        if barrier is None and rate.constant is None and not callable(sigma):
            # In terms of the forward value the curve drops out, and one solve serves every maturity.
            shift, carry = rate.integral, _NO_RATE

        def level(x: Array, t: Values) -> Array:
            return origin * np.exp(x - growth * (maturity - t))

        drift, diffusion = log_dynamics(
            sigma, level, carry, -self.payout - growth, 1.0 if per_unit else -1.0, bool(growth)
        )

        def states(at_barrier: Coefficient, kinks: tuple[float, ...]) -> tuple[State]:
            lower = None if barrier is None else Dirichlet(0.0, at_barrier)
            return (
                State(start=math.log(self.value / origin), drift=drift, diffusion=diffusion, lower=lower, kinks=kinks),
            )

        tested = self.face is not None and (barrier is None or self.face > barrier)
        return Setting(
            states,
            rate,
            solvent=math.log(self._face("") / origin) if tested else None,
            origin=origin,
            shift=shift,
            payout=self.payout if per_unit else None,
            stepwise=not callable(sigma) or not (growth or is_timed(sigma)),
            declared=not callable(sigma),
        )

    def _one_problem(self) -> bool:
        return not (self._barrier()[1] and callable(self.sigma))

    def _maturity_free(self) -> bool:
        return self.face is None and not self._barrier()[1]

    def _tranche(self, ahead: float, top: float, ranked: bool = False) -> Statement:
        """The part of the face from `ahead` to `top`. The last tranche takes all that is left at a default."""
        origin, rate = self._origin(), TermRate(self.rate)
        upper = math.log(top / origin)
        lower = math.log(ahead / origin) if ahead else -math.inf
        split = ranked and (bool(ahead) or top < self._face("debt")) and self._barrier()[0] is not None

        def payoff(x: Array) -> Array:
            covered = np.exp(np.minimum(upper - x, 0.0))
            return covered - np.exp(np.minimum(lower - x, 0.0)) if ahead else covered

        def problem(end: float) -> Problem:
            def share(level: Values, t: Values) -> Values:
                owed = (ahead or top) * rate.discounts(t, end)
                return 1 - np.minimum(owed / level, 1.0) if ahead else np.minimum(owed / level, 1.0)

            at_barrier = self._per_unit_at_default(end, share, True) if split else 1.0
            return self._dynamics(end, True).problem(
                payoff, (lower, upper) if ahead else (upper,), at_barrier, self.payout
            )

        return Statement(problem, self._one_problem() and not split)

    def _bond_ratio(self, times: list[float], recovery: Recovery | None, goal: Goal) -> Result:
        face = self.face
        if recovery is not None or face is None:
            return super()._bond_ratio(times, recovery, goal)
        owed = self._riskless(times, goal)
        return quotient(evaluate(self._tranche(0.0, face), times, goal), Result(face * owed.value, owed.error))

    def _short_spread(self, ratio: float, recovery: Recovery | None) -> float:
        limit = super()._short_spread(ratio, recovery)
        # At V = face half of the paths default, however short the maturity.
        return (
            math.inf if limit == 0 and self.value == self.face and not (recovery and recovery.fraction == 1) else limit
        )

    def _origin(self) -> float:
        return self._barrier()[0] or self.face or self.value

    def _money(self, tol: float | None, rtol: float | None, method: Method | None) -> Goal:
        return Goal.of(tol, rtol, method, self.value).within(0.0, math.inf)

    def _face(self, quantity: str) -> float:
        if self.face is None:
            raise InputError(f"face is None, and {quantity} needs the amount that is owed: build the model with face=")
        return self.face

    def _senior(self, senior: Any) -> float:
        face = self._face("senior debt")
        if check.positive("senior", senior) > face:
            raise InputError(f"senior is {senior}: pass the senior part of the face, at most {face:g}")
        return float(senior)
