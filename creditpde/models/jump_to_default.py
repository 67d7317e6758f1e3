"""A share that loses the fraction `drop` at a default with a deterministic hazard h. On x = ln S:

u_τ = σ²u_xx/2 + (r − payout + h·drop − σ²/2)u_x − (r + h)u + h·(what default leaves)

With no hazard it is Black and Scholes's model. After its one default the share goes on diffusing.
"""

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from creditpde import _checks as check
from creditpde._parameters import about, fraction
from creditpde._types import Array
from creditpde.errors import InputError
from creditpde.market.curves import Rate, TermRate, deterministic, hazard_rate
from creditpde.market.volatility import Volatility, is_timed, log_dynamics, volatility
from creditpde.models.families.asset import AssetModel
from creditpde.pricing.composite import Statement
from creditpde.pricing.dynamics import Setting
from creditpde.problems.coefficients import Coefficient, Field, Values, combination
from creditpde.problems.problem import Problem, Regimes, State


@dataclass(frozen=True, kw_only=True)
class JumpToDefault(AssetModel):
    """A share that drops at default, for convertibles and options."""

    stock: float = field(metadata=about(check.positive, "The share price today."))
    sigma: Volatility = field(metadata=about(volatility, "Its volatility."))
    rate: Rate = field(metadata=about(deterministic, "The risk-free rate, or a Curve."))
    hazard: Rate = field(metadata=about(hazard_rate, "A number, or a Curve of average hazards."))
    payout: float = field(default=0.0, metadata=about(check.number, "The dividend yield."))
    drop: float = field(default=1.0, metadata=about(fraction, "The part of the share's price that default takes."))

    def _spot(self) -> float:
        return self.stock

    def _dynamics(self, maturity: float, per_unit: bool) -> Setting:
        rate, hazard, sigma = TermRate(self.rate), TermRate(self.hazard, "hazard"), self.sigma
        drift, diffusion = log_dynamics(
            sigma, lambda x, t: self.stock * np.exp(x), rate, -self.payout, 1.0 if per_unit else -1.0
        )
        compensated = combination((1.0, Field("drift", drift, 1)), (self.drop, hazard.field()))

        def states(value: Coefficient, kinks: tuple[float, ...]) -> tuple[State]:
            return (State(start=0.0, drift=compensated, diffusion=diffusion, kinks=kinks),)

        return Setting(
            states,
            rate,
            hazard.field(),
            drop=self.drop,
            origin=self.stock,
            payout=self.payout if per_unit else None,
            dates=hazard.dates,
            stepwise=hazard.stepwise and not is_timed(sigma),
            declared=hazard.stepwise and not callable(sigma),
        )

    def _option(self, kind: str, strike: float, rebate: float, american: bool) -> Statement:
        if rebate:
            raise InputError(
                f"rebate is {rebate:g}, but an option on this share outlives default and has no barrier: pass 0"
            )
        alive = super()._option(kind, strike, 0.0, american)
        if self.hazard == 0:
            return alive
        hazard, kept = TermRate(self.hazard, "hazard").field(), 1 - self.drop

        def problem(end: float) -> Problem:
            before = alive.problem(end)
            # Per unit of the share, the rise in its drift offsets that much of the hazard.
            discount = combination((1.0, before.terms.discount), (-self.drop * (kind == "call"), hazard))
            if kept:
                return self._both_regimes(dataclasses.replace(before, discount=discount), kind, strike, american, end)
            source = 0.0 if kind == "call" else self._put_on_nothing(hazard, american, end)
            waits = kind == "put" and source is not hazard
            discount = combination((1.0, discount), (1.0, hazard))
            return dataclasses.replace(before, discount=discount, source=source, stepwise=before.stepwise and not waits)

        return Statement(
            problem, shared=not american or bool(kept) or kind == "call" or (TermRate(self.rate).constant or -1) > 0
        )

    def _put_on_nothing(self, hazard: Field, american: bool, end: float) -> Field:
        """A European put, solved undiscounted, keeps its strike. An American one takes it when that is best."""
        rate = TermRate(self.rate)
        if not american or np.min(rate.at(np.linspace(0, end, 1001))) >= 0:
            return hazard
        dates = np.array(
            [*(date for date in rate.dates if date < end), end] if rate.stepwise else np.linspace(0, end, 201)
        )
        worth = np.array([rate.discount(0.0, date) for date in dates])

        def best(states: object, t: Values) -> Values:
            later = np.where(dates >= np.expand_dims(t, -1), worth, 0.0).max(axis=-1)
            return hazard((), t) * np.maximum(later * rate.discounts(t, 0.0), 1.0)  # type: ignore[no-any-return]

        return Field.of(best, False, True)

    def _both_regimes(self, before: Problem, kind: str, strike: float, american: bool, end: float) -> Problem:
        """After default, x stays the logarithm of the share as it would be without the drop."""
        kept, hazard = 1 - self.drop, TermRate(self.hazard, "hazard")
        sigma = Field("sigma", self.sigma, 1)
        dropped = (lambda s, t: sigma([kept * s], t)) if sigma.timed else (lambda s: sigma([kept * s], 0.0))
        defaulted = dataclasses.replace(self, hazard=0.0, sigma=dropped if sigma.spatial else self.sigma)
        after = defaulted._option(kind, strike / kept, 0.0, american).problem(end)
        kinks = (*before.states[0].kinks, *after.states[0].kinks)
        weight = kept if kind == "call" else 1.0

        def generator(states: object, t: float) -> Array:
            return float(np.max(hazard.at(t))) * np.array([[-1.0, weight], [0.0, 0.0]])  # type: ignore[no-any-return]

        parts = [
            dataclasses.replace(part, state=dataclasses.replace(part.states[0], kinks=kinks), declared=True)
            for part in (before, after)
        ]
        return Regimes(parts, 0, generator, hazard.constant is None).joined()
