"""Models whose first state is the logarithm of a traded value, so that they can price options on it.

A call is solved per unit of that value, which keeps it between 0 and 1 at any volatility.
"""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from creditpde import _checks as check
from creditpde.claims.contracts import Claim, Convertible, Option
from creditpde.market.curves import TermRate
from creditpde.pricing.composite import Statement, evaluate, total
from creditpde.pricing.dynamics import Setting
from creditpde.pricing.model import Model
from creditpde.pricing.redeemable import redeemable
from creditpde.problems.coefficients import ONE, Coefficient, Field, Values, combination
from creditpde.problems.problem import Problem
from creditpde.solvers.method import Method
from creditpde.solvers.result import Result
from creditpde.solvers.solve import Goal


@dataclass(frozen=True, kw_only=True)
class AssetModel(Model):
    def delta(self, claim: Claim, *, tol: float | None = None, method: Method | None = None) -> Result:
        """The derivative of the price in the firm's value. `tol` is that of the price, divided by the value."""
        return self.state_derivative(claim, tol=tol, method=method)

    def gamma(self, claim: Claim, *, tol: float | None = None, method: Method | None = None) -> Result:
        return self.state_derivative(claim, order=2, tol=tol, method=method)

    def _level(self) -> float:
        return self._spot()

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

    def _in_money(self, maturity: float) -> Setting:
        return self._dynamics(maturity, False)

    def _price(self, claim: Claim, goal: Goal, orders: tuple[int, ...] = ()) -> Result:
        failed = (
            orders
            and orders[0]
            and all(map(self._has_failed, check.times("maturity", getattr(claim, "maturity", 0.0))))
        )
        if failed and not isinstance(claim, Convertible):
            # What default pays does not depend on the firm's value.
            return total((0.0, self.price(claim)))
        if isinstance(claim, Convertible):
            statement = Statement(lambda _: self._convertible(claim))
        elif isinstance(claim, Option):
            statement = self._option(claim.kind, claim.strike, claim.rebate, claim.exercise == "american")
        else:
            return super()._price(claim, goal, orders)
        goal = dataclasses.replace(goal, unit=goal.unit * self._spot())
        return evaluate(statement, claim.maturity, goal if orders else goal.within(0.0, math.inf), orders=orders)

    def _convertible(self, bond: Convertible) -> Problem:
        setting = self._in_money(bond.maturity)
        shares = combination((bond.ratio * self._origin() / bond.face, _growth(setting, bond.maturity, 1.0)))
        problem = redeemable(bond, setting, bond.face, shares)
        return dataclasses.replace(problem, frame=dataclasses.replace(problem.frame, scale=lambda t, end: bond.face))

    def _option(self, kind: str, strike: float, rebate: float, american: bool) -> Statement:
        """A call is per unit of the underlying, and a put per unit of the strike."""
        kink, sign = math.log(strike / self._origin()), 1.0 if kind == "put" else -1.0
        payoff = Field.of(lambda states, _: -np.expm1(np.minimum(sign * (states[0] - kink), 0.0)), True, False)
        barrier, growth = self._barrier()
        moving = bool(growth) and (american or (bool(rebate) and kind == "call"))

        def at_barrier(level: Values, t: Values) -> Values:
            # An American holder exercises just before the barrier if that beats the rebate.
            paid = np.maximum(rebate, sign * (strike - level)) if american else rebate
            return paid / (level if kind == "call" else strike)

        def problem(end: float) -> Problem:
            setting = self._dynamics(end, kind == "call")
            curve = setting.rate
            paid = self._per_unit_at_default(end, at_barrier, moving) if rebate or american else 0.0
            if self._has_failed(end):
                paid = rebate / (self._spot() if kind == "call" else strike)
            if kind == "call":
                problem = setting.problem(payoff, (kink,), paid, setting.payout or 0.0)
            elif isinstance(curve, TermRate) and not american and not (rebate and barrier):
                problem = setting.problem(
                    payoff, (kink,), 0.0, 0.0, scale=lambda t, end: strike * curve.discount(t, end)
                )
            else:
                problem = setting.problem(payoff, (kink,), paid, setting.short_rate(), scale=lambda t, end: strike)
            if not american:
                return problem
            floor = combination((1.0, ONE), (-math.exp(-sign * kink), _growth(setting, end, sign)))
            return dataclasses.replace(problem, floor=floor)

        shifted = american and self._dynamics(1.0, False).shift is not None
        return Statement(problem, self._one_problem() and not (moving or shifted))

    def _has_failed(self, maturity: float) -> bool:
        barrier, growth = self._barrier()
        return barrier is not None and math.log(self._spot() / barrier) + growth * maturity <= 0

    def _per_unit_at_default(
        self, maturity: float, share: Callable[[Values, Values], Values], timed: bool
    ) -> Coefficient:
        """`share(V, t)` at the barrier, or at today's value if the firm is already under it."""
        barrier, growth = self._barrier()
        if barrier is None:
            return 0.0
        if self._has_failed(maturity):
            return float(share(self._spot(), 0.0))
        return (lambda t: share(barrier * np.exp(-growth * (maturity - t)), t)) if timed else float(share(barrier, 0.0))


def _growth(setting: Setting, maturity: float, power: float) -> Field:
    """(the underlying over its origin)^power."""
    if setting.shift is None:
        return Field.of(lambda states, _: np.exp(power * states[0]), True, False)
    shift = np.vectorize(setting.shift)
    return Field.of(lambda states, t: np.exp(power * (states[0] - shift(t, maturity))), True, True)
