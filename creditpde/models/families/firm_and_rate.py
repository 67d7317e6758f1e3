"""A firm value and a short rate together, on the states (x, r) with x = ln(V/origin).

x has drift r − payout − σ²/2, and the mixed term is ρ·σ times the rate's volatility.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from creditpde import _checks as check
from creditpde.claims.contracts import Claim
from creditpde.claims.flows import DEFAULT, SURVIVAL, Flows
from creditpde.errors import InputError
from creditpde.market.factors import CIR, Factor
from creditpde.market.processes import process
from creditpde.models.families.asset import AssetModel
from creditpde.pricing.composite import Statement, assembled, evaluate, quotient, relative, share, stacked, total
from creditpde.pricing.dynamics import Setting, riskless_world
from creditpde.pricing.model import Model
from creditpde.problems.boundaries import Dirichlet
from creditpde.problems.coefficients import ONE, Coefficient, Field, combination
from creditpde.problems.problem import State
from creditpde.solvers.method import Method
from creditpde.solvers.result import Result
from creditpde.solvers.solve import Goal

MEASURES = ("risk-neutral", "forward")

# Above this variance of ∫r dt, negative rates make a bond grow by orders of magnitude across the grid.
_WILD_DISCOUNTING = 1.0


@dataclass(frozen=True, kw_only=True)
class FirmAndRate(AssetModel):
    QUANTITIES: ClassVar[tuple[str, ...]] = Model.QUANTITIES

    value: float
    sigma: float
    rate: Factor
    rho: float

    def survival(
        self,
        maturity: ArrayLike,
        *,
        measure: str = "risk-neutral",
        tol: float | None = None,
        rtol: float | None = None,
        method: Method | None = None,
    ) -> Result:
        """With `measure="forward"`, under the forward measure of each maturity: the bond over the risk-free one."""
        return evaluate(self._under(measure, SURVIVAL), maturity, Goal.of(tol, rtol, method).within(0.0, 1.0))

    def default_probability(
        self,
        maturity: ArrayLike,
        *,
        measure: str = "risk-neutral",
        tol: float | None = None,
        rtol: float | None = None,
        method: Method | None = None,
    ) -> Result:
        return evaluate(self._under(measure, DEFAULT), maturity, Goal.of(tol, rtol, method).within(0.0, 1.0))

    def joint_density(
        self, maturity: ArrayLike, rate: ArrayLike, *, tol: float | None = None, method: Method | None = None
    ) -> Result:
        """The density of a default at `maturity` with the short rate at `rate`, per year and per unit of rate."""
        rates = np.array(check.sequence("rate", rate))
        goal = Goal.of(tol, None, method).within(0.0, math.inf)
        statement, level = self._stating(DEFAULT), process(self.rate, 0).level()
        if not level.timed:
            return evaluate(statement, maturity, goal, "payment density", rate)
        # The state differs from the rate by an amount that depends on the time.
        results = [
            evaluate(statement, time, goal, "payment density", np.reshape(rates - level([0.0], time), np.shape(rate)))
            for time in check.times("maturity", maturity)
        ]
        return stacked(results) if check.is_sequence(maturity) else results[0]

    def duration(self, claim: Claim, *, tol: float | None = None, method: Method | None = None) -> Result:
        """−(∂price/∂r)/price, in years, where r is today's short rate."""
        check.instance("claim", claim, Claim, "a claim, such as ZeroBond(5)")

        def compute(goal: Goal) -> Result:
            longest = max(float(np.max(getattr(claim, "maturity", 1.0))), 1.0)
            price = self._price(claim, relative(goal, lambda _: 0.3 * goal.tol / min(longest, 4.0)))
            if np.min(np.abs(price.value)) == 0:
                raise InputError("the claim is worthless, as the firm has defaulted, so it has no duration")
            sensitive = share(goal, 0.5 * max(float(np.min(np.abs(price.value))), 1e-6))
            return quotient(total((-1.0, self._price(claim, sensitive, (0, 1)))), price)

        return assembled(compute, Goal.of(tol, None, method), "duration")

    def _spot(self) -> float:
        return self.value

    def _payout(self) -> float:
        return 0.0

    def _hazard(self) -> Field | None:
        return None

    def _setting(self, maturity: float, discounted: bool) -> Setting:
        rate = self.rate
        wild = (
            rate.sigma * process(rate).duration(maturity)
        ) ** 2 * maturity / 3 > _WILD_DISCOUNTING and not isinstance(rate, CIR)
        # Above a barrier a bond is worth less than the firm, so with that numeraire it stays bounded.
        return self._dynamics(maturity, bool(discounted and wild and self._barrier()[0]))

    def _dynamics(self, maturity: float, per_unit: bool, forward: bool = False) -> Setting:
        factor, origin, barrier = self.rate, self._origin(), self._barrier()[0]
        short, volatility, covariance = (
            process(factor, 1).level(),
            process(factor, 1).volatility(),
            self.rho * self.sigma,
        )
        pull = combination((covariance * per_unit, volatility))
        drift = combination((1.0, short), ((1.0 if per_unit else -1.0) * self.sigma**2 / 2 - self._payout(), ONE))
        countdown = forward and process(factor).steady
        if forward:
            # The bond's own volatility, which is minus its duration times the rate's.
            bond = Field.of(
                lambda states, t: -process(factor).duration(t if countdown else maturity - t) * volatility(states, t),
                True,
                True,
            )
            pull = Field.of(lambda states, t: bond.unchecked(states, t) * volatility(states, t), True, True)
            drift = combination((1.0, drift), (covariance, bond))

        def states(at_barrier: Coefficient, kinks: tuple[float, ...]) -> tuple[State, State]:
            lower = None if barrier is None else Dirichlet(0.0, at_barrier)
            firm = State(
                start=math.log(self.value / origin), drift=drift, diffusion=self.sigma**2 / 2, lower=lower, kinks=kinks
            )
            return firm, process(factor, 1).state(pull)

        return Setting(
            states,
            short,
            self._hazard(),
            correlation=self.rho if factor.sigma else 0.0,
            origin=origin,
            payout=self._payout() if per_unit else None,
            dates=process(factor).dates,
            stepwise=process(factor).steady and not forward,
            countdown=countdown,
        )

    def _riskless_setting(self) -> tuple[Setting, list[int]]:
        return riskless_world(self.rate), [1]

    def _under(self, measure: str, flows: Flows) -> Statement:
        if check.choice("measure", measure, MEASURES) == "risk-neutral":
            return self._stating(flows)
        return Statement(lambda end: self._dynamics(end, False, forward=True).stating(flows), process(self.rate).steady)
