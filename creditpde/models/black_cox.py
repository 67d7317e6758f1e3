"""Black and Cox (1976): Merton's equation, absorbed at V = barrier·exp(−barrier_growth·τ)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from numpy.typing import ArrayLike

from creditpde import _checks as check
from creditpde._parameters import about, optional
from creditpde.market.curves import Rate, deterministic
from creditpde.market.volatility import Volatility, volatility
from creditpde.models.families.firm_value import FirmValueModel
from creditpde.models.families.from_equity import matching_equity
from creditpde.models.families.from_share_prices import TRADING_DAY, FromSharePrices, matching_share_prices
from creditpde.pricing.dynamics import Dynamics


@dataclass(frozen=True, kw_only=True)
class BlackCox(FirmValueModel):
    """A firm that defaults when its value first meets a barrier."""

    value: float = field(metadata=about(check.positive, "The firm's value today."))
    sigma: Volatility = field(metadata=about(volatility, "Its volatility."))
    rate: Rate = field(metadata=about(deterministic, "The risk-free rate, or a Curve."))
    face: float | None = field(
        default=None, metadata=about(optional(check.positive), "What is owed at maturity; less is default too.")
    )
    payout: float = field(default=0.0, metadata=about(check.number, "The rate at which the firm pays out."))
    barrier: float = field(metadata=about(check.positive, "The default barrier's level at maturity."))
    barrier_growth: float = field(
        default=0.0, metadata=about(check.number, "The rate at which it rises to that level.")
    )

    @staticmethod
    def from_equity(
        *,
        equity: float,
        equity_sigma: float,
        face: float,
        barrier: float,
        maturity: float,
        rate: Rate,
        payout: float = 0.0,
        barrier_growth: float = 0.0,
    ) -> "BlackCox":
        """The firm whose equity has this value and this volatility. If two do, the wilder, with a warning."""
        firm = BlackCox(
            value=1.0, sigma=1.0, rate=rate, face=face, payout=payout, barrier=barrier, barrier_growth=barrier_growth
        )
        return matching_equity(firm, equity, equity_sigma, maturity)

    @staticmethod
    def from_share_prices(
        equities: ArrayLike,
        *,
        face: ArrayLike,
        barrier: float,
        maturity: float,
        rate: Rate,
        payout: float = 0.0,
        barrier_growth: float = 0.0,
        interval: float = TRADING_DAY,
    ) -> "FromSharePrices[BlackCox]":
        """As Merton's. `barrier` is that of the last date, and on the others it is the same part of the face."""
        last = check.sequence("face", face)[-1]
        firm = BlackCox(
            value=1.0, sigma=1.0, rate=rate, face=last, payout=payout, barrier=barrier, barrier_growth=barrier_growth
        )
        return matching_share_prices(firm, equities, face, maturity, interval)

    def dynamics_for(self, purpose: str) -> Dynamics | Callable[[float], Dynamics] | None:
        if purpose == "swap" and self.face is None and not callable(self.sigma):
            return self._standing_still
        return super().dynamics_for(purpose)

    def _standing_still(self, maturity: float) -> Dynamics:
        """A barrier that grows stands still beside a firm that pays out that much more."""
        today = self.barrier * math.exp(-self.barrier_growth * maturity)
        return replace(self, barrier=today, barrier_growth=0.0, payout=self.payout + self.barrier_growth).dynamics()

    def _barrier(self) -> tuple[float, float]:
        return self.barrier, self.barrier_growth
