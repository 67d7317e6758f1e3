"""Schönbucher's (1997) defaultable HJM model, with volatilities that decay exponentially in the time to maturity.

His drift conditions (42) and (56) then leave two Markov states, the short rate and the short spread, each less the
change since today in its mean. The short spread is the default intensity, as default recovers nothing.
"""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from creditpde import _checks as check
from creditpde._parameters import about, correlation
from creditpde.claims.contracts import BondOption, Claim
from creditpde.claims.flows import ZERO
from creditpde.market.curves import Curve, TermRate
from creditpde.market.factors import HullWhite, curve_or_number
from creditpde.market.processes import Process, process
from creditpde.pricing.bonds import bond_price
from creditpde.pricing.composite import assembled, share, total
from creditpde.pricing.dynamics import Dynamics, Traits, riskless_world
from creditpde.pricing.model import Model
from creditpde.pricing.pricer import Pricer
from creditpde.problems.coefficients import Field, Values
from creditpde.problems.frame import Frame
from creditpde.problems.problem import Problem, VouchedProblem
from creditpde.problems.state import State
from creditpde.solvers.control.goal import Goal
from creditpde.solvers.method import AUTOMATIC
from creditpde.solvers.result import Result
from creditpde.solvers.solve import answer


class _Pricer(Pricer["DefaultableHJM"]):
    def riskless_zeros(self, times: list[float], goal: Goal) -> Result:
        return Result(np.array([TermRate(self.model.rate).discount(0.0, time) for time in times]), np.zeros(len(times)))

    def own_price(self, claim: Claim, goal: Goal, orders: tuple[int, ...]) -> Result | None:
        if not isinstance(claim, BondOption) or any(orders):
            return None
        option, expiry = _bond_option(self.model, claim), claim.maturity
        if claim.kind == "call" or claim.knock_out:
            return answer(option, expiry, goal.within(0.0, math.inf))

        def compute(part: Goal) -> Result:
            alive = answer(option, expiry, share(part, 0.5))
            risky = bond_price(
                self, ZERO, expiry, dataclasses.replace(share(part, 0.4 / claim.strike), method=AUTOMATIC)
            )
            safe = Result(TermRate(self.model.rate).discount(0.0, expiry), 0.0)
            whole = total((1.0, alive), (claim.strike, safe), (-claim.strike, risky))
            return alive.derived(whole.value, whole.error, solution_of="the put that is knocked out at default")

        return assembled(compute, goal, "price", expiry)


@dataclass(frozen=True, kw_only=True)
class DefaultableHJM(Model):
    """Gaussian risk-free forwards and forward spreads, fitted to both of today's curves."""

    PRICER: ClassVar[type[Pricer[Any]]] = _Pricer

    rate: Curve | float = field(metadata=about(curve_or_number, "The risk-free zero curve."))
    risky_rate: Curve | float = field(metadata=about(curve_or_number, "The zero curve of bonds that recover nothing."))
    sigma: float = field(metadata=about(check.non_negative, "The volatility of the short rate."))
    kappa: float = field(metadata=about(check.non_negative, "Its decay along the forward curve."))
    spread_sigma: float = field(metadata=about(check.non_negative, "The volatility of the short spread."))
    spread_kappa: float = field(metadata=about(check.non_negative, "Its decay along the forward curve."))
    rho: float = field(default=0.0, metadata=about(correlation, "The correlation of rates with spreads."))

    def dynamics(self) -> Dynamics:
        rate, spread = (process(factor, k) for k, factor in enumerate(_factors(self)))
        return Dynamics(
            (rate.state(), spread.state()),
            rate=rate.level(),
            hazard=self._hazard(rate, spread),
            correlation=self.rho if self.sigma and self.spread_sigma else 0.0,
            dates=spread.dates,
            traits=Traits(stepwise=False),
        )

    def dynamics_for(self, purpose: str) -> Dynamics | None:
        if purpose == "probability":
            rate, spread = map(process, _factors(self))
            return Dynamics(
                (spread.state(),), hazard=self._hazard(rate, spread), dates=spread.dates, traits=Traits(stepwise=False)
            )
        return riskless_world(_factors(self)[0]) if purpose == "riskless" else None

    def _hazard(self, rate: Process, spread: Process) -> Field:
        """The short spread, with the cross term of condition (56)."""
        own, covariance = spread.level(), self.rho * self.sigma * self.spread_sigma
        return Field.of(
            lambda x, t: own.unchecked(x, t) + covariance * rate.duration(t) * spread.duration(t), True, True
        )


def _factors(model: DefaultableHJM) -> tuple[HullWhite, HullWhite]:
    safe, risky = TermRate(model.rate), TermRate(model.risky_rate)
    dates = sorted({*safe.dates, *risky.dates})
    gaps = [float(risky.at(t) - safe.at(t)) for t in (0.0, *dates)]
    spreads = Curve.from_forwards([*dates, max(dates, default=0.0) + 1], gaps)
    return HullWhite(model.rate, model.kappa, model.sigma), HullWhite(spreads, model.spread_kappa, model.spread_sigma)


def _bond_option(model: DefaultableHJM, claim: BondOption) -> Problem:
    """With the defaultable bond of the option's maturity as numeraire, the forward bond price is the only state."""
    risky, sign = TermRate(model.risky_rate), 1.0 if claim.kind == "call" else -1.0
    forward = risky.discount(claim.maturity, claim.bond_maturity)

    def diffusion(t: Values) -> Any:
        first, second = (
            f.sigma * (process(f).duration(claim.bond_maturity - t) - process(f).duration(claim.maturity - t))
            for f in factors
        )
        return np.maximum(first**2 + 2 * model.rho * first * second + second**2, 0.0) / 2

    factors = _factors(model)
    state = State(
        start=math.log(forward / claim.strike), drift=lambda t: -diffusion(t), diffusion=diffusion, kinks=(0.0,)
    )
    numeraire = claim.strike * risky.discount(0.0, claim.maturity)
    return VouchedProblem(
        state,
        payoff=lambda x: np.maximum(sign * np.expm1(x), 0.0),
        frame=Frame(origin=claim.strike, scale=lambda t, end: numeraire),
    )
