"""One firm value, dV/V = (r − payout)dt + σ dW, with default at a barrier, at maturity, or both.

The state is x = ln(V/origin) + growth·τ, in which a moving barrier stands still at 0. Claims that grow
with V are solved per unit of V, which keeps them between 0 and 1 at any volatility.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from creditpde import _checks as check
from creditpde._types import Array
from creditpde.errors import InputError
from creditpde.models.claims import DEFAULT, SURVIVAL, Claim, Flows, Option
from creditpde.models.curve import Rate, TermRate
from creditpde.models.model import Model, Statement, evaluate, scaled
from creditpde.models.recovery import Recovery
from creditpde.models.volatility import Volatility, is_timed, log_dynamics
from creditpde.solvers.boundaries import Dirichlet
from creditpde.solvers.fields import Coefficient, Values
from creditpde.solvers.frame import Frame
from creditpde.solvers.method import Method
from creditpde.solvers.problem import Problem, State
from creditpde.solvers.result import Result
from creditpde.solvers.solve import Goal

PREDICTABLE = (
    "recovery is Market, which means nothing where default can be seen coming: just before default the "
    "claim is already worth its recovery (Schönbucher, 1997); use Treasury or Face"
)

_NO_RATE = TermRate(0.0)


@dataclass(frozen=True, kw_only=True)
class FirmValueModel(Model):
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
        return evaluate(self._call(self._face("equity"), 0.0), maturity, self._money(tol, rtol, method))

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
        return evaluate(self._flows(SURVIVAL), maturity, goal, "density", at)

    def _headline(self) -> tuple[str, ...]:
        return super()._headline() + (() if self.face is None else ("debt", "equity"))

    def _barrier(self) -> tuple[float | None, float]:
        """Its level at maturity, and its growth rate."""
        return None, 0.0

    def _problem(
        self,
        maturity: float,
        payoff: Coefficient,
        kinks: tuple[float, ...],
        at_barrier: Coefficient,
        *,
        discount: Coefficient = 0.0,
        scale: Callable[[float, float], float] | None = None,
        per_unit: bool = False,
    ) -> Problem:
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
        state = State(
            start=math.log(self.value / origin),
            drift=drift,
            diffusion=diffusion,
            lower=None if barrier is None else Dirichlet(0.0, at_barrier),
            kinks=kinks,
        )
        smooth_data = barrier is None or not callable(at_barrier)
        return Problem(
            state,
            payoff=payoff,
            discount=self.payout if per_unit else discount,
            dates=rate.dates,
            stepwise=rate.stepwise and smooth_data and not is_timed(sigma) and not (growth and callable(sigma)),
            declared=rate.stepwise and smooth_data and not callable(sigma),
            frame=Frame(origin=origin, shift=shift, scale=scale, per_unit=per_unit),
        )

    def _flows(self, flows: Flows) -> Statement:
        if flows.kept is not None:
            raise InputError(PREDICTABLE)
        rate, barrier = TermRate(self.rate), self._barrier()[0]
        payoff: Coefficient = flows.final
        kinks: tuple[float, ...] = ()
        if self.face is not None and (barrier is None or self.face > barrier):
            kinks = (math.log(self.face / self._origin()),)

            def payoff(x: Array) -> Array:
                return np.where(x < kinks[0], flows.at_default, flows.final)

        # What is paid only at maturity is discounted outside the equation.
        early = flows.paid == "at once" and barrier is not None
        discount = rate.coefficient() if early else 0.0
        scale = None if early or flows.paid == "never" else rate.discount
        return self._statement(
            lambda end: self._problem(end, payoff, kinks, flows.at_default, discount=discount, scale=scale)
        )

    def _price(self, claim: Claim, goal: Goal) -> Result:
        if not isinstance(claim, Option):
            return super()._price(claim, goal)
        goal.unit = self.value
        statement = (self._call if claim.kind == "call" else self._put)(claim.strike, claim.rebate)
        return evaluate(statement, claim.maturity, goal.within(0.0, math.inf))

    def _call(self, strike: float, rebate: float) -> Statement:
        kink = math.log(strike / self._origin())
        moving = bool(rebate and self._barrier()[1])

        def problem(end: float) -> Problem:
            at_barrier = self._per_unit_at_default(end, lambda level, t: rebate / level, moving) if rebate else 0.0
            return self._problem(
                end, lambda x: -np.expm1(np.minimum(kink - x, 0.0)), (kink,), at_barrier, per_unit=True
            )

        return self._statement(problem, shared=not moving)

    def _put(self, strike: float, rebate: float) -> Statement:
        kink, rate = math.log(strike / self._origin()), TermRate(self.rate)
        early = bool(rebate) and self._barrier()[0] is not None

        def problem(end: float) -> Problem:
            return self._problem(
                end,
                lambda x: -np.expm1(np.minimum(x - kink, 0.0)),
                (kink,),
                rebate / strike,
                discount=rate.coefficient() if early else 0.0,
                scale=lambda t, maturity: strike if early else strike * rate.discount(t, maturity),
            )

        return self._statement(problem)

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
            return self._problem(end, payoff, (lower, upper) if ahead else (upper,), at_barrier, per_unit=True)

        return self._statement(problem, shared=not split)

    def _per_unit_at_default(
        self, maturity: float, share: Callable[[Values, Values], Values], timed: bool
    ) -> Coefficient:
        """`share(V, t)` at the barrier, or at today's value if the firm is already under it."""
        barrier, growth = self._barrier()
        if barrier is None:
            return 0.0
        if math.log(self.value / barrier) + growth * maturity <= 0:
            return float(share(self.value, 0.0))
        return (lambda t: share(barrier * np.exp(-growth * (maturity - t)), t)) if timed else float(share(barrier, 0.0))

    def _statement(self, problem: Callable[[float], Problem], shared: bool = True) -> Statement:
        return Statement(problem, shared and not (self._barrier()[1] and callable(self.sigma)))

    def _default_timing(self) -> Statement:
        if self._barrier()[0] is None:
            raise InputError(f"{type(self).__name__} defaults only at maturity, so its default time has no density")
        return self._flows(DEFAULT)

    def _riskless(self, maturity: float) -> float:
        return TermRate(self.rate).discount(0.0, maturity)

    def _bond_ratio(self, times: list[float], recovery: Recovery | None, goal: Goal) -> Result:
        face = self.face
        if recovery is not None or face is None:
            return super()._bond_ratio(times, recovery, goal)
        return scaled(
            lambda: evaluate(self._tranche(0.0, face), times, goal), [1 / (face * self._riskless(t)) for t in times]
        )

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
