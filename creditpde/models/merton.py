"""Merton (1974): u_τ = σ²V²u_VV/2 + (r − payout)V·u_V − r·u, with default only at maturity, if V < face."""

from dataclasses import dataclass, field
from typing import ClassVar, NoReturn

from numpy.typing import ArrayLike

from creditpde import _checks as check
from creditpde._parameters import about
from creditpde.errors import InputError
from creditpde.market.curves import Rate, deterministic
from creditpde.market.volatility import Volatility, volatility
from creditpde.models.families.firm_value import FirmValueModel
from creditpde.models.families.from_equity import matching_equity
from creditpde.models.families.from_share_prices import TRADING_DAY, FromSharePrices, matching_share_prices


@dataclass(frozen=True, kw_only=True)
class Merton(FirmValueModel):
    """A firm that can default only when its debt is due."""

    QUANTITIES: ClassVar[tuple[str, ...]] = tuple(
        q for q in FirmValueModel.QUANTITIES if q not in ("default_density", "par_spread")
    )

    value: float = field(metadata=about(check.positive, "The firm's value today."))
    sigma: Volatility = field(metadata=about(volatility, "Its volatility."))
    rate: Rate = field(metadata=about(deterministic, "The risk-free rate, or a Curve."))
    face: float = field(metadata=about(check.positive, "What is owed at maturity."))
    payout: float = field(default=0.0, metadata=about(check.number, "The rate at which the firm pays out."))

    @staticmethod
    def from_equity(
        *, equity: float, equity_sigma: float, face: float, maturity: float, rate: Rate, payout: float = 0.0
    ) -> "Merton":
        """The firm whose equity has this value and this volatility."""
        return matching_equity(
            Merton(value=1.0, sigma=1.0, rate=rate, face=face, payout=payout), equity, equity_sigma, maturity
        )

    @staticmethod
    def from_share_prices(
        equities: ArrayLike,
        *,
        face: ArrayLike,
        maturity: float,
        rate: Rate,
        payout: float = 0.0,
        interval: float = TRADING_DAY,
    ) -> "FromSharePrices[Merton]":
        """KMV's (firm, drift, values) from the equity's market values, oldest first and `interval` years apart."""
        firm = Merton(value=1.0, sigma=1.0, rate=rate, face=check.sequence("face", face)[-1], payout=payout)
        return matching_share_prices(firm, equities, face, maturity, interval)

    def default_density(self, *arguments: object, **keywords: object) -> NoReturn:
        raise InputError("Merton defaults only at maturity, so its default time has no density: use BlackCox")
