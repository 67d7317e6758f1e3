"""Schönbucher (1997): each default cuts every payment by a random quota q, and lifts the intensity h by `jump`:

u_τ = Lu − r·u + h·[(1 − E q)·u(h + jump) − u(h)]

The quota and the rate are independent of the intensity.
"""

import dataclasses
import functools
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from creditpde import _checks as check
from creditpde._parameters import about, fraction, one_of, optional
from creditpde.claims.contracts import Claim, DefaultSecurity, SurvivalSecurity, flows_of
from creditpde.claims.flows import ZERO, Flows
from creditpde.claims.recovery import Recovery
from creditpde.errors import InputError
from creditpde.market.curves import Rate
from creditpde.market.factors import CIR, Factor, factor_of, short_rate
from creditpde.market.laws import distribution, resolving_rule
from creditpde.market.processes import process
from creditpde.pricing.bonds import price_by_dynamics, sum_of_zeros
from creditpde.pricing.composite import Interval, Statement, assembled, evaluate, share, total
from creditpde.pricing.dynamics import Dynamics, Traits, riskless_world
from creditpde.pricing.model import Model
from creditpde.pricing.pricer import Pricer
from creditpde.problems.coefficients import combination
from creditpde.problems.jumps import Jumps
from creditpde.solvers.control.goal import Goal
from creditpde.solvers.method import AUTOMATIC
from creditpde.solvers.result import Result


def _quota(name: str, value: Any) -> Any:
    if not (callable(value) or hasattr(value, "cdf")):
        return fraction(name, value)
    below, above = distribution(name, value)(np.array([-1e-12, 1.0]))
    if below > 1e-9 or above < 1 - 1e-9:
        raise InputError(f"{name} has mass outside [0, 1]: pass the law of a fraction, such as Beta(a, b)")
    return value


class _Pricer(Pricer["MultipleDefaults"]):
    """A bond outlives its defaults. The two securities and a CDS end at the first."""

    def own_price(self, claim: Claim, goal: Goal, orders: tuple[int, ...]) -> Result | None:
        if isinstance(claim, SurvivalSecurity | DefaultSecurity):
            return price_by_dynamics(self, flows_of(claim), claim.maturity, goal, orders)
        return None

    def own_bond(self, flows: Flows, maturity: Any, goal: Goal, orders: tuple[int, ...]) -> Result:
        if not isinstance(self.model.rate, Factor) or flows.running or flows.floating or any(orders[1:]):
            return sum_of_zeros(
                lambda f: Statement(lambda end: self.equation("bond").stating(f)), flows, maturity, goal, orders, True
            )
        dates, amounts = zip(*flows.coupons, (maturity, flows.final), strict=True)
        times: Any = dates if flows.coupons else maturity
        undiscounted, safe = _Pricer(dataclasses.replace(self.model, rate=0.0)), self.riskless()

        def compute(part: Goal) -> Result:
            each = share(part, 0.45 / sum(amounts), 0.45)
            kept = undiscounted.own_bond(ZERO, times, each, orders[:1])
            # A fixed grid is for the intensity's axis.
            riskless = evaluate(
                Statement(lambda _: safe.stating(ZERO)), times, dataclasses.replace(each, method=AUTOMATIC)
            )
            whole = total(
                (np.array(amounts) if flows.coupons else flows.final, (Interval.of(kept) * riskless).result())
            )
            return kept.derived(whole.value, whole.error, solution_of="the undiscounted zero bond")

        return assembled(compute, goal, "price", maturity)

    def own_short_spread(self, recovery: Recovery | None) -> float:
        return self.model.mean_loss * self.model.hazard.initial

    def check_recovery(self, recovery: Recovery | None) -> None:
        if recovery is not None:
            raise InputError(
                f"recovery is {recovery}, but MultipleDefaults has its own loss at each default: leave it out"
            )


@dataclass(frozen=True, kw_only=True)
class MultipleDefaults(Model):
    """A firm that is restructured at each default. Probabilities and a CDS refer to the first."""

    PRICER: ClassVar[type[Pricer[Any]]] = _Pricer

    rate: Rate | Factor = field(metadata=about(short_rate, "A number, a Curve, or a factor such as Vasicek(...)."))
    hazard: CIR = field(metadata=about(factor_of(CIR), "CIR(initial, kappa, theta, sigma)."))
    loss: Any = field(metadata=about(_quota, "The part of all debt that a default takes: a number, or Beta(a, b)."))
    jump: float = field(default=0.0, metadata=about(check.non_negative, "What each default adds to the intensity."))
    seniority: str | None = field(
        default=None, metadata=about(optional(one_of("senior", "junior")), "senior or junior.")
    )
    senior_share: float = field(
        default=0.5,
        metadata=about(lambda n, v: check.between(n, v, 1e-9, 1 - 1e-9), "The part of the debt that is senior."),
    )

    @functools.cached_property
    def mean_loss(self) -> float:
        """Of this seniority, under strict priority."""
        junior = 1 - self.senior_share
        low, high = {None: (0.0, 1.0), "senior": (junior, 1.0), "junior": (0.0, junior)}[self.seniority]
        if isinstance(self.loss, float):
            return min(max((self.loss - low) / (high - low), 0.0), 1.0)
        cdf = distribution("loss", self.loss)
        points, weights, _ = resolving_rule(cdf, [low, high], 1e-15)
        return float(weights @ (1 - cdf(points))) / (high - low)

    def dynamics(self) -> Dynamics:
        """Up to the first default."""
        return self._with_rate(self.rate)

    def dynamics_for(self, purpose: str) -> Dynamics | None:
        if purpose == "bond":
            return self._outliving_defaults()
        if purpose == "probability":
            return self._with_rate(0.0)
        return riskless_world(self.rate) if purpose == "riskless" else None

    def _with_rate(self, rate: Rate | Factor) -> Dynamics:
        hazard = process(self.hazard)
        if not isinstance(rate, Factor):
            return Dynamics((hazard.state(),), rate=rate, hazard=hazard.level(), traits=Traits())
        short = process(rate, 1)
        states, traits = (hazard.state(), short.state()), Traits(stepwise=short.steady)
        return Dynamics(states, rate=short.level(), hazard=hazard.level(), dates=short.dates, traits=traits)

    def _outliving_defaults(self) -> Dynamics:
        loss, level, jumps = self.mean_loss, process(self.hazard).level(), None
        if self.jump and loss < 1:
            if isinstance(self.rate, Factor):
                raise InputError(
                    "jump is above 0 and the rate is stochastic, so only fixed payments on set dates can be priced: "
                    "pass a deterministic rate, or jump=0"
                )
            jumps = Jumps(size=self.jump, intensity=combination((1 - loss, level)))
        return dataclasses.replace(self.dynamics(), hazard=combination((loss, level)), jumps=jumps)
