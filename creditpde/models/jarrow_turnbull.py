"""Jarrow and Turnbull: u_τ = Lu − (r + h)u.

In 1995 the hazard h is deterministic and independent of the rate. In 2000 it is
hazard(t) + rate_loading(t)·r + index_loading(t)·Z, with Z a Brownian motion correlated with the rate.
"""

from dataclasses import dataclass, field

from creditpde._parameters import about, correlation
from creditpde.market.curves import Rate, TermRate, deterministic, hazard_rate
from creditpde.market.factors import Factor, HullWhite, short_rate
from creditpde.pricing.dynamics import Dynamics, Traits, riskless_world
from creditpde.pricing.equation import Equation
from creditpde.pricing.model import Model
from creditpde.problems.coefficients import NOTHING, Field, composed
from creditpde.problems.state import State


@dataclass(frozen=True, kw_only=True)
class JarrowTurnbull(Model):
    """A constant or piecewise hazard, which may also load on the short rate and on a market index."""

    hazard: Rate = field(metadata=about(deterministic, "A number, or a Curve of average hazards."))
    rate: Rate | Factor = field(metadata=about(short_rate, "A number, a Curve, or a factor such as Vasicek(...)."))
    rate_loading: Rate = field(default=0.0, metadata=about(deterministic, "The hazard's loading on the short rate."))
    index_loading: Rate = field(default=0.0, metadata=about(deterministic, "Its loading on a Brownian index."))
    rho: float = field(default=0.0, metadata=about(correlation, "The correlation of the index with the rate."))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rate_loading == self.index_loading == 0:
            hazard_rate("hazard", self.hazard)

    def dynamics(self) -> Dynamics:
        return self._with_rate(self.rate)

    def dynamics_for(self, purpose: str) -> Dynamics | None:
        if purpose == "probability" and isinstance(self.rate, Factor) and self.rate_loading == 0:
            return self._with_rate(0.0)
        return riskless_world(self.rate) if purpose == "riskless" else None

    def _with_rate(self, rate: Rate | Factor) -> Dynamics:
        world = riskless_world(rate)
        parts = [TermRate(getattr(self, name), name) for name in ("hazard", "rate_loading", "index_loading")]
        index = [State(start=0.0, diffusion=0.5)] * (self.index_loading != 0)
        curves = all(part.stepwise for part in parts)
        return Dynamics(
            [*world.states, *index],
            rate=world.rate,
            hazard=self._hazard(Equation(world).short_rate(), *(part.field() for part in parts)),
            correlation=self.rho if world.states and index else None,
            dates=[*(date for part in parts for date in part.dates), *world.dates],
            traits=Traits(stepwise=curves and not isinstance(rate, HullWhite)),
        )

    def _hazard(self, short: Field, base: Field, on_rate: Field, on_index: Field) -> Field:
        if self.rate_loading == self.index_loading == 0:
            return base
        index = NOTHING if self.index_loading == 0 else Field.of(lambda states, _: states[-1], True, False)
        return composed(lambda h, a, r, b, z: h + (a * r + b * z), base, on_rate, short, on_index, index)
