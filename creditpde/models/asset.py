"""Models whose first state is the logarithm of a traded value, so that they can price options on it.

A call is solved per unit of that value, which keeps it between 0 and 1 at any volatility.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from creditpde import _checks as check
from creditpde.models.claims import Claim, Option
from creditpde.models.composite import Statement, evaluate
from creditpde.models.curve import TermRate
from creditpde.models.model import Model
from creditpde.models.setting import Setting
from creditpde.solvers.fields import Coefficient, Field, Values
from creditpde.solvers.method import Method
from creditpde.solvers.problem import Problem
from creditpde.solvers.result import Result
from creditpde.solvers.solve import Goal


@dataclass(frozen=True, kw_only=True)
class AssetModel(Model):
    def delta(self, claim: Claim, *, tol: float | None = None, method: Method | None = None) -> Result:
        """The derivative of the price in the firm's value. `tol` is that of the price, divided by the value."""
        check.instance("claim", claim, Claim, "a claim, such as ZeroBond(5)")
        return self._price(claim, Goal.of(tol, None, method, 1 / self._spot()), self._orders(0))

    @abstractmethod
    def _spot(self) -> float: ...

    @abstractmethod
    def _dynamics(self, maturity: float, per_unit: bool) -> Setting:
        """With money as numeraire, or with the first state."""

    def _barrier(self) -> tuple[float | None, float]:
        """Its level at maturity, and its growth rate."""
        return None, 0.0

    def _origin(self) -> float:
        return self._barrier()[0] or self._spot()

    def _setting(self, maturity: float, discounted: bool) -> Setting:
        return self._dynamics(maturity, False)

    def _orders(self, state: int) -> tuple[int, ...]:
        return tuple(int(k == state) for k in range(len(self._dynamics(1.0, False).states(0.0, ()))))

    def _price(self, claim: Claim, goal: Goal, orders: tuple[int, ...] = ()) -> Result:
        if not isinstance(claim, Option):
            return super()._price(claim, goal, orders)
        goal.unit *= self._spot()
        statement = (self._call if claim.kind == "call" else self._put)(claim.strike, claim.rebate)
        return evaluate(statement, claim.maturity, goal if orders else goal.within(0.0, math.inf), orders=orders)

    def _call(self, strike: float, rebate: float) -> Statement:
        kink = math.log(strike / self._origin())
        moving = bool(rebate and self._barrier()[1])
        payoff = of_first(lambda x: -np.expm1(np.minimum(kink - x, 0.0)))

        def problem(end: float) -> Problem:
            at_barrier = self._per_unit_at_default(end, lambda level, t: rebate / level, moving) if rebate else 0.0
            setting = self._dynamics(end, True)
            return setting.problem(payoff, (kink,), at_barrier, setting.payout or 0.0)

        return Statement(problem, self._one_problem() and not moving)

    def _put(self, strike: float, rebate: float) -> Statement:
        kink = math.log(strike / self._origin())
        payoff = of_first(lambda x: -np.expm1(np.minimum(x - kink, 0.0)))

        def problem(end: float) -> Problem:
            setting = self._dynamics(end, False)
            curve = setting.rate
            if isinstance(curve, TermRate) and not (rebate and self._barrier()[0]):
                return setting.problem(payoff, (kink,), 0.0, 0.0, scale=lambda t, end: strike * curve.discount(t, end))
            return setting.problem(payoff, (kink,), rebate / strike, setting.short_rate(), scale=lambda t, end: strike)

        return Statement(problem, self._one_problem())

    def _per_unit_at_default(
        self, maturity: float, share: Callable[[Values, Values], Values], timed: bool
    ) -> Coefficient:
        """`share(V, t)` at the barrier, or at today's value if the firm is already under it."""
        barrier, growth = self._barrier()
        if barrier is None:
            return 0.0
        if math.log(self._spot() / barrier) + growth * maturity <= 0:
            return float(share(self._spot(), 0.0))
        return (lambda t: share(barrier * np.exp(-growth * (maturity - t)), t)) if timed else float(share(barrier, 0.0))


def of_first(function: Callable[[Values], Values]) -> Field:
    """A field that depends only on the first state."""
    return Field.of(lambda states, _: function(states[0]), True, False)
