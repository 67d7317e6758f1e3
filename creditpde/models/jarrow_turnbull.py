"""Jarrow and Turnbull: u_τ = Lu − (r + h)u.

In 1995 the hazard h is deterministic and independent of the rate. In 2000 it is
hazard(t) + rate_loading(t)·r + index_loading(t)·Z, with Z a Brownian motion correlated with the rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from creditpde._parameters import about, correlation
from creditpde.market.curves import Rate, TermRate, deterministic, hazard_rate
from creditpde.market.factors import Factor
from creditpde.market.processes import process
from creditpde.pricing.dynamics import Setting, riskless_world
from creditpde.pricing.model import Model
from creditpde.problems.coefficients import Coefficient, Field, Values, combination
from creditpde.problems.problem import State


def short_rate(name: str, value: Any) -> Rate | Factor:
    return value if isinstance(value, Factor) else deterministic(name, value)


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

    def _setting(self, maturity: float, discounted: bool) -> Setting:
        parts = [TermRate(getattr(self, name), name) for name in ("hazard", "rate_loading", "index_loading")]
        base, on_rate, on_index = (part.field() for part in parts)
        factor = self.rate if isinstance(self.rate, Factor) and (discounted or self.rate_loading != 0) else None
        rate = process(factor, 0).level() if factor else TermRate(0.0 if isinstance(self.rate, Factor) else self.rate)
        short = rate if isinstance(rate, Field) else rate.field()
        indexed = self.index_loading != 0

        def states(value: Coefficient, kinks: tuple[float, ...]) -> list[State]:
            return ([process(factor, 0).state()] if factor else []) + [State(start=0.0, diffusion=0.5)] * indexed

        def loaded(x: Sequence[Values], t: Values) -> Values:
            return on_rate(x, t) * short.unchecked(x, t) + (on_index(x, t) * x[-1] if indexed else 0.0)

        timed = on_rate.timed or on_index.timed or short.timed
        loading = Field.of(loaded, bool(factor) or indexed, timed)
        return Setting(
            states,
            rate,
            combination((1.0, base), (self.rate_loading != 0 or indexed, loading)),
            correlation=self.rho if factor and indexed else None,
            dates=[date for part in parts for date in part.dates] + list(process(factor).dates if factor else ()),
            stepwise=all(part.stepwise for part in parts) and (factor is None or process(factor).steady),
            declared=all(part.stepwise for part in parts),
        )

    def _riskless_setting(self) -> tuple[Setting, list[int]]:
        return (riskless_world(self.rate), [0]) if isinstance(self.rate, Factor) else super()._riskless_setting()
