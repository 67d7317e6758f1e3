"""Madan and Unal (1998): ψ_τ = σ²s²ψ_ss/2 − c·ψ/ln²(s/δ), with ψ = 1 at τ = 0 and ψ = 0 at s = δ.

s is the equity in units of the money-market account, so the rate only discounts. The state is x = ln(s/δ).
"""

import math
from dataclasses import dataclass, field

import numpy as np

from creditpde import _checks as check
from creditpde.models.claims import Flows
from creditpde.models.curve import Rate, TermRate, deterministic
from creditpde.models.model import Model, Statement
from creditpde.models.parameters import about
from creditpde.models.volatility import Volatility, is_timed, log_dynamics, volatility
from creditpde.solvers.boundaries import Dirichlet
from creditpde.solvers.fields import Coefficient
from creditpde.solvers.frame import Frame
from creditpde.solvers.problem import Problem, State


@dataclass(frozen=True, kw_only=True)
class MadanUnal(Model):
    """A hazard that grows without bound as the equity nears δ, from either side."""

    equity: float = field(metadata=about(check.positive, "The equity's value today."))
    delta: float = field(metadata=about(check.positive, "The level at which default is certain."))
    c: float = field(metadata=about(check.non_negative, "The hazard is c/ln²(equity/delta)."))
    sigma: Volatility = field(metadata=about(volatility, "The equity's volatility."))
    rate: Rate = field(default=0.0, metadata=about(deterministic, "The risk-free rate, or a Curve."))

    def _flows(self, flows: Flows) -> Statement:
        rate, sigma, start = TermRate(self.rate), self.sigma, math.log(self.equity / self.delta)
        c = self.c * (1 - (flows.kept or 0.0))
        # A claim that loses nothing at default does not notice δ.
        lost = flows.final if flows.kept == 1 else flows.at_default
        # Beside δ the solution departs from its boundary value as |x|^(1/2 + ν).
        exponent = 1.0 if callable(sigma) else 0.5 + math.sqrt(0.25 + 2 * c / sigma**2)
        edge = Dirichlet(0.0, lost, exponent=exponent if c else None)
        drift, diffusion = log_dynamics(sigma, lambda x, t: self.delta * np.exp(x), TermRate(0.0), 0.0, -1.0)

        early = flows.paid == "at once"
        discount: Coefficient
        if early and rate.constant is None:
            discount = lambda x, t: c / (x * x) + rate.at(t)  # noqa: E731
        else:
            level = (rate.constant or 0.0) * early
            discount = (lambda x: c / (x * x) + level) if c else level
        problem = Problem(
            State(
                start=start,
                drift=drift,
                diffusion=diffusion,
                lower=edge if start >= 0 else None,
                upper=edge if start < 0 else None,
            ),
            payoff=flows.final,
            discount=discount,
            source=(lambda x: c * lost / (x * x)) if c * lost else 0.0,
            dates=rate.dates if early else (),
            stepwise=(rate.stepwise or not early) and not is_timed(sigma),
            declared=(rate.stepwise or not early) and not callable(sigma),
            frame=Frame(origin=self.delta, scale=rate.discount if flows.paid == "at maturity" else None),
        )
        return Statement(lambda _: problem)

    def _riskless(self, maturity: float) -> float:
        return TermRate(self.rate).discount(0.0, maturity)

    def _hazard_now(self) -> float:
        return math.inf if self.equity == self.delta else self.c / math.log(self.equity / self.delta) ** 2
